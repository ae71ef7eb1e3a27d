"""Scanner geometries. A geometry supplies the line of each ray, and nothing else."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import cosdg, sindg

from . import _checks as check
from . import _memory
from ._checks import Array, Mask
from ._tracing import trace
from .grid import Grid, as_image, as_mask
from .noise import as_noise, noise_covariance


class Beam(NamedTuple):
    """One projection: its angle in degrees, and the offset of its middle."""

    angle: float
    offset: float = 0.0


def as_beam(value: Any, name: str = "beam") -> Beam:
    """A `Beam` from one, or from (angle, offset)."""
    return Beam(*check.pair(f"{name} (angle, offset)", value))


@dataclass(frozen=True, eq=False, repr=False)
class Scanner(ABC):
    """What all geometries share; see `ParallelBeam` for the arguments."""

    grid: Grid
    detectors: int = 45
    width: Any = None
    noise: Any = 0.05
    _: KW_ONLY
    obstruction: Any = None
    angles: Any = None
    offsets: Any = None
    span: Any = None
    rays_per_detector: int = 1

    period = 180.0

    @abstractmethod
    def lines(self, angle: Array, position: Array) -> tuple[Array, Array, Array]:
        """(cos, sin, s) of the line that reaches a detector position at an angle."""

    @abstractmethod
    def position(self, angle: Any, x1: Any, x2: Any) -> Array:
        """Where a point, measured from the grid's centre, falls on the detector."""

    def _default_span(self) -> float:
        return max(self.grid.sides)

    def __post_init__(self) -> None:
        def put(name: str, default: Any, clean: Any) -> None:
            given = getattr(self, name)
            object.__setattr__(self, name, clean(name, default if given is None else given))

        check.instance("grid", self.grid, Grid, "a Grid, such as Grid(100)")
        put("detectors", None, check.count)
        put("rays_per_detector", None, check.count)
        _memory.require(32 * self.detectors**2, "This number of detectors", "use fewer")
        put("span", self._default_span(), check.positive)
        put("width", self.span, lambda n, v: check.positive(n, v, or_zero=self.detectors == 1))
        if self.width > self.span * (1 + 1e-9):
            raise ValueError(
                f"width is {self.width:g}, wider than the {self.span:g} that the scanner spans; "
                "narrow the beam, or pass a larger span."
            )
        put("noise", None, lambda _, v: as_noise(v, self.detectors))
        put("obstruction", np.zeros(self.grid.shape), lambda n, v: as_mask(self.grid, n, v))
        if self.obstruction.all():
            raise ValueError("obstruction covers every pixel; leave part of the grid free.")
        put("angles", np.arange(self.period) - self.period / 2, check.vector)
        steps = int((self.span - self.width) / self.spacing + 1e-9) if self.offsets is None else 0
        _memory.require(8 * steps * len(self.angles), "This width", "widen it, or pass offsets")
        put("offsets", (np.arange(steps + 1) - steps / 2) * self.spacing, check.vector)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.detectors} detectors, width {self.width:g}, "
            f"{len(self.angles)} angles x {len(self.offsets)} offsets>"
        )

    @property
    def spacing(self) -> float:
        """The distance between neighbouring detectors, which is also the width of one."""
        return float(self.width / max(self.detectors - 1, 1) or self.grid.pixel_size)

    def positions(self, offset: float = 0.0) -> Array:
        """The detector positions of a beam."""
        return offset + (np.arange(self.detectors) - (self.detectors - 1) / 2) * self.spacing

    def rays(self, angles: Any, positions: Any) -> tuple[sparse.csr_array, Mask]:
        """One row for each angle and position, zero where obstructed, and which rows are open."""
        parts = self.rays_per_detector
        within = ((np.arange(parts) + 0.5) / parts - 0.5) * self.spacing
        angle, position = np.broadcast_arrays(
            np.asarray(angles, float)[..., None], np.asarray(positions, float)[..., None] + within
        )
        matrix = trace(self.grid, *self.lines(angle.ravel(), position.ravel()))
        if parts > 1:
            matrix = sparse.csr_array(
                (matrix.data / parts, matrix.indices, matrix.indptr[::parts].copy()),
                shape=(matrix.shape[0] // parts, self.grid.size),
            )
            matrix.sum_duplicates()
        is_open = np.ones(matrix.shape[0], dtype=bool)
        if self.obstruction.any():
            is_open = matrix @ self.obstruction.ravel().astype(float) == 0
            matrix.data *= np.repeat(is_open, np.diff(matrix.indptr))
            matrix.eliminate_zeros()
        return matrix, is_open

    def _beam(self, angle: float, offset: float) -> tuple[sparse.csr_array, Mask]:
        positions = self.positions(check.number("offset", offset))
        return self.rays(check.number("angle", angle), positions)

    def matrix(self, angle: float, offset: float = 0.0) -> sparse.csr_array:
        """The lengths of a beam's unobstructed rays (rows) in the pixels (columns)."""
        matrix, is_open = self._beam(angle, offset)
        return matrix[is_open].sorted_indices()

    def unobstructed(self, angle: float, offset: float = 0.0) -> Mask:
        """Which of a beam's detectors receive their rays."""
        return self._beam(angle, offset)[1]

    def measure(self, image: Any, beam: Any, *, seed: check.Seed = None) -> Array:
        """Simulate noisy readings of an image, one a detector, with NaN where obstructed."""
        matrix, is_open = self._beam(*as_beam(beam))
        exact = matrix @ as_image(self.grid, "image", image).ravel()
        root = np.linalg.cholesky(noise_covariance(self.noise, exact))
        errors = root @ np.random.default_rng(seed).standard_normal(self.detectors)
        return np.where(is_open, exact + errors, np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class ParallelBeam(Scanner):
    """Parallel rays (x - centre) . (cos angle, sin angle) = s.

    Args:
        grid: The pixels.
        detectors: Rays in a beam, at s = offset + linspace(-width / 2, width / 2). A single
            detector sits at the offset.
        width: From the first ray to the last; by default the whole span.
        noise: A standard deviation, one a detector, a covariance, or `PhotonNoise`.
        obstruction: A mask. Rays that cross it are dropped.
        angles: Candidate angles in degrees; by default -90, -89, ..., 89.
        offsets: Candidate offsets; by default one detector spacing apart, across the span.
        span: The range of s that beams move in; by default the grid's longer side.
        rays_per_detector: Each detector averages this many rays across its own width.
    """

    def lines(self, angle: Array, position: Array) -> tuple[Array, Array, Array]:
        """The position on the detector is s itself."""
        return cosdg(angle), sindg(angle), position

    def position(self, angle: Any, x1: Any, x2: Any) -> Array:
        """The point's component along the detector."""
        return x1 * cosdg(angle) + x2 * sindg(angle)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FanBeam(Scanner):
    """Rays from a point source to a flat detector.

    The source is at `source_origin` x (sin angle, -cos angle) from the grid's centre, and the
    detector lies `source_detector` from it, along (cos angle, sin angle). The other arguments
    are those of `ParallelBeam`, with `width`, `offsets` and `span` measured on the detector.
    By default the angles are -180, ..., 179, and the span is the shadow of the disk whose
    diameter is the grid's longer side.
    """

    source_origin: float
    source_detector: float

    period = 360.0

    def _default_span(self) -> float:
        radius = max(self.grid.sides) / 2
        near = check.positive("source_origin", self.source_origin)
        far = check.positive("source_detector", self.source_detector)
        if near <= (corner := np.hypot(*self.grid.sides) / 2):
            raise ValueError(
                f"source_origin is {near:g}, which puts the source inside the grid; "
                f"pass more than {corner:g}, in the grid's units."
            )
        if far < near:
            raise ValueError(
                f"source_detector is {far:g}, less than source_origin; "
                "measure it from the source, not from the rotation axis."
            )
        return float(2 * far * radius / np.sqrt(near**2 - radius**2))

    def lines(self, angle: Array, position: Array) -> tuple[Array, Array, Array]:
        """A ray leans from the central one by atan(position / source_detector)."""
        lean = np.degrees(np.arctan2(position, self.source_detector))
        return cosdg(angle - lean), sindg(angle - lean), self.source_origin * sindg(lean)

    def position(self, angle: Any, x1: Any, x2: Any) -> Array:
        """The point's component along the detector, magnified by its depth."""
        cos, sin = cosdg(angle), sindg(angle)
        depth = self.source_origin - x1 * sin + x2 * cos
        return self.source_detector * (x1 * cos + x2 * sin) / depth
