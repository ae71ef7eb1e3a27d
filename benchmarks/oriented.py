"""Fitted and learnt angles against equiangular ones, as ratios of real errors.

Only `plan_scan`, `replay` and `reconstruct` are used. Plans are made with the defaults, and scored
again here on 192 pixels, against even views from 12 starts. Pass "tuning", "held-out" or "phantoms"
for some of the objects.
"""

import sys
import warnings

import cases
import numpy as np

import oedlib as oed

STARTS = 12
LEARNT_STARTS = 3
PIXELS = 192


def rows(name: str, scan: oed.Scan) -> None:
    reference = cases.reference(scan, PIXELS)
    x1, x2 = (x - reference.grid.sides[0] / 2 for x in reference.grid.points)
    seen = (np.hypot(x1, x2) <= scan.radius) | (scan.reach == 1)

    def error(angles: np.ndarray) -> float:
        miss = oed.reconstruct(scan, angles, PIXELS).mean - reference.mean
        return np.linalg.norm(miss[seen]) / np.linalg.norm(reference.mean[seen])

    for count in 10, 20:
        even = [error((np.arange(count) + i / STARTS) * 180 / count) for i in range(STARTS)]
        protocol = oed.plan_scan(scan, count, width=1)
        planned = error(protocol.design.angles)
        stated = f"{1 - protocol.gain:.2f}" if protocol.chosen == "optimised" else "even views"
        names = ["oriented", "equiangular"]
        curves = oed.replay(
            scan, [count], prior="variation", strategies=names, repeats=LEARNT_STARTS
        ).curves
        learnt = curves["oriented"].error.mean() / curves["equiangular"].error.mean()
        ratios = planned / np.min(even), planned / np.mean(even), learnt
        cells = name, str(count), f"{np.min(even):.3f}", stated, *(f"{x:.2f}" for x in ratios)
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # that the nearest recorded views stand in
    scans = cases.simulated() if "phantoms" in sys.argv else cases.measured()
    print("| Scan | Views | Best even error | Stated | Over the best | Over the mean | Learnt |")
    for name, scan in scans.items():
        rows(name, scan)
