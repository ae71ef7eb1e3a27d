"""The set-ups of the tests in Burger, Hauptmann, Helin, Hyvönen and Puska (2021)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from oedlib.geometry.grid import Grid
from oedlib.geometry.scanners import ParallelBeam
from oedlib.priors.kernels import SquaredExponential
from oedlib.support import checks as check
from oedlib.support.checks import Mask
from oedlib.support.ties import SLACK


class _SetUp(NamedTuple):
    """The numbers that the paper gives for one of its tests."""

    pixels: int
    detectors: int
    width: float
    noise: float
    region: tuple[float, ...] = (0, 0, 1, 1)
    is_obstructed: bool = False


_PUBLISHED = {
    "1.1": _SetUp(pixels=100, detectors=45, width=1.0, noise=0.05),
    "1.2": _SetUp(pixels=100, detectors=23, width=0.5, noise=0.02, region=(0.6, 0.6, 0.25)),
    "1.3": _SetUp(pixels=100, detectors=23, width=0.5, noise=0.02, is_obstructed=True),
    "2": _SetUp(pixels=100, detectors=23, width=0.5, noise=0.02, is_obstructed=True),
    "3": _SetUp(pixels=75, detectors=39, width=1.0, noise=0.05),
}
_WALL_THICKNESS = 0.1  # of the obstruction, which reaches from the left side to the middle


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
    rays_per_detector: int | None = None,
    angles: Sequence[float] | None = None,
) -> Problem:
    """Test "1.1", "1.2", "1.3", "2" or "3", by default as the paper has it.

    The `region` goes to `region_of`.
    """
    published = _PUBLISHED[check.choice("test", test, tuple(_PUBLISHED))]
    grid = Grid(published.pixels if pixels is None else check.count("pixels", pixels))
    obstruction = None
    if published.is_obstructed:
        x1, x2 = grid.points
        obstruction = (x1 < 0.5 - SLACK) & (abs(x2 - 0.5) < _WALL_THICKNESS / 2 - SLACK)
    scanner = ParallelBeam(
        grid,
        published.detectors if detectors is None else detectors,
        published.width if width is None else width,
        published.noise if noise is None else noise,
        angles=angles,
        obstruction=obstruction,
        rays_per_detector=rays_per_detector,
    )
    place = region or published.region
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
