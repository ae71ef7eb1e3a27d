"""How time and peak memory grow from Test 1.1, one size at a time, as a Markdown table."""

import numpy as np
from speed import apart, seconds

import oedlib as oed

PRIORS = {
    "squared exponential, 0.05": lambda grid: oed.SquaredExponential(grid, 0.05),
    "squared exponential, 0.01": lambda grid: oed.SquaredExponential(grid, 0.01),
    "Matérn 3/2, 0.05": lambda grid: oed.Matern(grid, 0.05),
}
SIZES = {
    "Test 1.1": {},
    "pixels × 3": {"side": 173},
    "pixels × 10": {"side": 316},
    "detectors × 3": {"detectors": 135},
    "detectors × 10": {"detectors": 450},
    "candidates × 3": {"angles": 540},
    "candidates × 10": {"angles": 1800},
    "rounds × 3": {"rounds": 30},
    "rounds × 10": {"rounds": 100},
}


def timed(
    prior: str,
    side: int = 100,
    detectors: int = 45,
    angles: int = 180,
    rounds: int = 10,
    tolerance: float = 0,
) -> float:
    grid = oed.Grid(side)
    scanner = oed.ParallelBeam(grid, detectors, angles=np.arange(angles) * 180 / angles - 90)
    options = {"tolerance": tolerance, "progress": False}
    return seconds(lambda: oed.plan(scanner, PRIORS[prior](grid), rounds, **options).expected_error)


def unit() -> float:
    """Test 1.1, timed as the other cases are: once in a new process. The median of five."""
    return float(np.median([apart(timed, "squared exponential, 0.05")[0] for _ in range(5)]))


if __name__ == "__main__":
    print("| Size |", " | ".join(PRIORS), "|\n" + "|---" * 4 + "|")
    for label, size in SIZES.items():
        cells = ["{:.1f} s, {:.2f} GB".format(*apart(timed, prior, **size)) for prior in PRIORS]
        print(f"| {label} |", " | ".join(cells), "|", flush=True)
