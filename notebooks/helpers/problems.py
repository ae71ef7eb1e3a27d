"""The set-ups of the tests in Burger, Hauptmann, Helin, Hyvönen and Puska (2021)."""

import zlib
from pathlib import Path
from typing import Any, NamedTuple

import nbformat
import numpy as np

import oedlib as oed
from oedlib.support.checks import Mask

_NOTEBOOKS = {"1.1": "01", "1.2": "02", "1.3": "03", "2": "04", "3": "05"}

# The `_digest` of each set-up as published. A reader who edits a parameter no longer matches it.
_DIGESTS = {"1.1": 195144031, "1.2": 574309740, "1.3": 1127202524, "2": 1272331864, "3": 839388454}


class Problem(NamedTuple):
    """What `plan` needs."""

    scanner: oed.ParallelBeam
    prior: oed.SquaredExponential
    roi: Mask


def parameters_of(test: str) -> dict[str, Any]:
    """The values in the parameters cell of a test's notebook."""
    file = min(Path(__file__).parent.parent.glob(f"{_NOTEBOOKS[test]}_*.ipynb"))
    cells = nbformat.read(file, 4).cells
    values: dict[str, Any] = {}
    exec(next(c.source for c in cells if "parameters" in c.metadata.get("tags", ())), {}, values)
    return values


def problem(test: str, **changes: Any) -> Problem:
    """Test "1.1", "1.2", "1.3", "2" or "3", as its notebook has it but for some parameters."""
    given = parameters_of(test) | changes
    grid = oed.Grid(given["pixels"])

    def mask(place: list[float]) -> Mask:
        return grid.disk(place[:2], place[2]) if len(place) == 3 else grid.box(place[:2], place[2:])

    first = given["first_angle"]
    scanner = oed.ParallelBeam(
        grid,
        given["detectors"],
        given["width"],
        given["noise"],
        angles=given.get("angles", np.arange(first, first + 180, given["angle_step"])),
        obstruction=mask(given["bar"]) if "bar" in given else None,
        rays_per_detector=given["rays_per_detector"],
    )
    prior = oed.SquaredExponential(grid, given["length"], given["std"], nugget=given["nugget"])
    return Problem(scanner, prior, mask(given.get("region", [0, 0, 1, 1])) & ~scanner.obstruction)


def _digest(scanner: oed.ParallelBeam, prior: oed.SquaredExponential, roi: Mask) -> int:
    beam = scanner.detectors, scanner.width, scanner.noise, scanner.rays_per_detector or 0
    parts = *beam, scanner.angles, scanner.obstruction, prior.length, prior.std, prior.nugget, roi
    return zlib.crc32(np.concatenate([np.ravel(part) for part in parts]).astype("<f4").tobytes())


def is_as_published(test: str, given: Problem) -> bool:
    """Whether a set-up is the paper's own, so that its claims apply."""
    return _digest(*given) == _DIGESTS[test]
