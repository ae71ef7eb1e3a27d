"""The set-ups of the tests in Burger, Hauptmann, Helin, Hyvönen and Puska (2021)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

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


def region_of(grid: Grid, numbers: Sequence[float]) -> Mask:
    """A disk, (x1, x2, radius), or a box, (left, bottom, right, top)."""
    if len(numbers) not in (3, 4):
        raise ValueError(f"region is {numbers}; pass x1,x2,radius or left,bottom,right,top.")
    if len(numbers) == 3:
        return grid.disk(numbers[:2], numbers[2])
    return grid.box(numbers[:2], numbers[2:])


def problem(
    test: str,
    *,
    pixels: int | None = None,
    detectors: int | None = None,
    length: float = 0.05,
    nugget: float = 1e-4,
    width: float | None = None,
    noise: float | None = None,
    std: float = 1.0,
    region: Sequence[float] | None = None,
    rays_per_detector: int = 1,
    angles: Sequence[float] | None = None,
) -> Problem:
    """Test "1.1", "1.2", "1.3", "2" or "3", by default as the paper has it.

    The `region` goes to `region_of`.
    """
    check.choice("test", test, ("1.1", "1.2", "1.3", "2", "3"))
    size, rays = {"1.1": (100, 45), "3": (75, 39)}.get(test, (100, 23))
    usual_width, usual_noise = (1.0, 0.05) if test in ("1.1", "3") else (0.5, 0.02)
    grid = Grid(size if pixels is None else check.count("pixels", pixels))
    obstruction = None
    if test in ("1.3", "2"):
        x1, x2 = grid.points
        obstruction = (x1 < 0.5 - 1e-12) & (abs(x2 - 0.5) < 0.05 - 1e-12)
    scanner = ParallelBeam(
        grid,
        rays if detectors is None else detectors,
        usual_width if width is None else width,
        usual_noise if noise is None else noise,
        angles=angles,
        obstruction=obstruction,
        rays_per_detector=rays_per_detector,
    )
    place = region or ((0.6, 0.6, 0.25) if test == "1.2" else (0, 0, 1, 1))
    prior = SquaredExponential(grid, length, std, nugget=nugget)
    return Problem(scanner, prior, region_of(grid, place) & ~scanner.obstruction)


def settings_of(scanner: ParallelBeam, prior: SquaredExponential) -> dict[str, Any]:
    """The options with which `problem` builds the same scanner and prior in another process."""
    sizes = {"pixels": scanner.grid.shape[0], "detectors": scanner.detectors}
    beam = {"width": scanner.width, "noise": np.asarray(scanner.noise).item()}
    candidates = {"rays_per_detector": scanner.rays_per_detector, "angles": scanner.angles.tolist()}
    return sizes | beam | candidates | prior.parameters | {"nugget": prior.nugget}


def is_as_published(test: str, given: Problem, length: float = 0.05) -> bool:
    """Whether a set-up is the paper's own, so that its claims apply."""
    own = problem(test, length=length)
    return (
        settings_of(*given[:2]) == settings_of(*own[:2])
        and np.array_equal(given.scanner.obstruction, own.scanner.obstruction)
        and np.array_equal(given.roi, own.roi)
    )
