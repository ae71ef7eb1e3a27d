"""The set-ups of the tests in Burger, Hauptmann, Helin, Hyvönen and Puska (2021)."""

from typing import NamedTuple

from ..geometry.grid import Grid
from ..geometry.scanners import ParallelBeam
from ..priors.kernels import SquaredExponential
from ..support import checks as check
from ..support.checks import Mask


class Problem(NamedTuple):
    """What `plan` needs."""

    scanner: ParallelBeam
    prior: SquaredExponential
    roi: Mask


def problem(
    test: str,
    *,
    pixels: int | None = None,
    detectors: int | None = None,
    length: float = 0.05,
    nugget: float = 1e-4,
) -> Problem:
    """Test "1.1", "1.2", "1.3", "2" or "3", by default at the paper's size."""
    check.choice("test", test, ("1.1", "1.2", "1.3", "2", "3"))
    size, rays = {"1.1": (100, 45), "3": (75, 39)}.get(test, (100, 23))
    width, noise = (1.0, 0.05) if test in ("1.1", "3") else (0.5, 0.02)
    grid = Grid(size if pixels is None else check.count("pixels", pixels))
    obstruction = None
    if test in ("1.3", "2"):
        x1, x2 = grid.points
        obstruction = (x1 < 0.5 - 1e-12) & (abs(x2 - 0.5) < 0.05 - 1e-12)
    rays = rays if detectors is None else detectors
    scanner = ParallelBeam(grid, rays, width, noise, obstruction=obstruction)
    roi = grid.disk((0.6, 0.6), 0.25) if test == "1.2" else ~scanner.obstruction
    return Problem(scanner, SquaredExponential(grid, length, nugget=nugget), roi)
