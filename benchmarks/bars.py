"""How well the error bars of `reconstruct` hold on edges and on flat parts. Needs `OEDLIB_DATA`.

python benchmarks/bars.py held-out    (or tuning)
"""

import warnings

import cases
import numpy as np
from scipy.ndimage import binary_dilation

import oedlib as oed

PIXELS = 192


def rows(name: str, scan: oed.Scan) -> None:
    reference = cases.reference(scan, PIXELS)
    truth = reference.mean
    grid = reference.grid
    seen = grid.disk(np.divide(grid.sides, 2), scan.radius)
    top = np.percentile(truth[seen], 99)
    is_edge = seen & (np.hypot(*np.gradient(truth)) > 0.08 * top)
    is_flat = seen & (truth > 0.25 * top) & ~binary_dilation(is_edge, iterations=2)
    for count in 10, 20:
        angles = scan.angles.min() + 4 + np.arange(count) * 180 / count
        image = oed.reconstruct(scan, angles, PIXELS)
        cells = [name, str(count)]
        for where in is_edge, is_flat:
            miss = (image.mean - truth)[where]
            std = image.std[where]
            cells.append(f"{np.mean(np.abs(miss) <= 1.96 * std):.0%}")
            cells.append(f"{np.linalg.norm(std) / np.linalg.norm(miss):.1f}")
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # that the nearest recorded views stand in
    print("| Scan | Views | Edges held | Bars over error | Flat parts held | Bars over error |")
    for name, scan in cases.measured().items():
        rows(name, scan)
