"""Fitted and learnt angles against equiangular ones, as ratios of real errors on 64 x 64 pixels.

Only `plan_scan`, `replay` and `reconstruct` are used. A plan is scored on the views a degree to
either side of its own. Pass "tuning", "held-out" or "phantoms" for some of the objects.
"""

import sys
import warnings

import cases
import numpy as np
from joblib import Parallel, delayed

import oedlib as oed
from oedlib.learning import directions

STARTS = 12


def row(name: str, scan: oed.Scan) -> str:
    warnings.simplefilter("ignore")  # that the nearest recorded views stand in
    reference = oed.reconstruct(scan)
    x1, x2 = (x - reference.grid.sides[0] / 2 for x in reference.grid.points)
    seen = (np.hypot(x1, x2) <= scan.radius) | (scan.reach == 1)

    def error(angles: np.ndarray) -> float:
        miss = oed.reconstruct(scan, angles).mean - reference.mean
        return np.linalg.norm(miss[seen]) / np.linalg.norm(reference.mean[seen])

    power = directions.of_image(reference.mean)
    cells = [name, f"{power.max() / power.min():.1f}"]
    for count in 6, 10, 16:
        even = [error((np.arange(count) + i / STARTS) * 180 / count) for i in range(STARTS)]
        angles = oed.plan_scan(scan, count, width=1).design.angles
        fitted = np.mean([error(angles + turn) for turn in (-1, 1)])
        cells += [f"{fitted / np.mean(even):.2f}, {fitted / np.min(even):.2f}"]
        if count == 10:
            cells.insert(2, f"{np.mean(even):.3f}")
    names = ["oriented", "equiangular"]
    curves = oed.replay(scan, [10], prior="edge", strategies=names, repeats=STARTS).curves
    cells += [f"{curves['oriented'].error.mean() / curves['equiangular'].error.mean():.2f}"]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    scans = cases.simulated() if "phantoms" in sys.argv else cases.measured()
    print("| Scan | max e / min e | 10 even views | Fitted: 6 | 10 | 16 | Learnt: 10 |")
    print("Fitted plans are set against the mean over the starts, and then against the best start.")
    for line in Parallel(-1, return_as="generator")(delayed(row)(*one) for one in scans.items()):
        print(line, flush=True)
