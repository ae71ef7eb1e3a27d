"""Scanners of slices. Each says where the line of a ray lies; the rest is shared."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import cosdg, sindg

from ..support import checks as check
from ..support import limits, memory
from ..support.checks import Argument, Array, Mask, default
from ..support.ties import SLACK
from .base import SAME_VIEW, Geometry, Sharing, Traced, View, as_obstruction, source_distances
from .footprints import trace_strips
from .grid import Grid
from .noise import Noise, PhotonNoise, as_noise
from .tracing import trace

_CROSSED = 0.6  # of the rows and of the columns, by an average line
_ON_LATTICE = 1e-10  # of a spacing, within which two beams' rays are the same lines
_PIXELS_MET = 1.3  # by a step of a strip, beyond its own width
_WIDEST_WEDGE = 1.0  # degrees between a strip's edges, within which its rays count as parallel
_NEAR_AXIS = 1e-6  # of a pixel: where the magnification is measured
_MOSTLY = 0.9  # of the angles; a few without a mirror image hardly change the work


class Beam(NamedTuple):
    """One projection of a slice.

    Args:
        angle: In degrees. At 0 the rays run along x2.
        offset: How far the beam's middle is slid sideways, in the grid's units.

    Example:
        >>> import oedlib as oed
        >>> oed.Beam(30, 0.1).angle
        30
    """

    angle: float
    offset: float = 0.0


def _middles(parts: int) -> Array:
    """The middles of some equal parts of the interval from -1/2 to 1/2."""
    return (np.arange(parts) + 0.5) / parts - 0.5


def as_beam(value: ArrayLike, name: str = "beam") -> Beam:
    """A `Beam` from one, or from (angle, offset)."""
    return Beam(*check.pair(f"{name} (angle, offset)", value))


@dataclass(frozen=True, eq=False, repr=False)
class Scanner(Geometry[Beam]):
    """What all scanners of slices share; see `ParallelBeam` for the arguments."""

    grid: Grid
    detectors: int = 45
    width: Argument[float | None, float] = default(None)
    noise: Argument[ArrayLike | PhotonNoise, Noise] = default(0.05)
    _: KW_ONLY
    obstruction: Argument[ArrayLike | None, Mask] = default(None)
    angles: Argument[ArrayLike | None, Array] = default(None)
    offsets: Argument[ArrayLike | None, Array] = default(None)
    span: Argument[float | None, float] = default(None)
    rays_per_detector: int | None = None

    period = 180.0

    @abstractmethod
    def lines(self, angle: Array, position: Array) -> tuple[Array, Array, Array]:
        """(cos, sin, s) of the line that reaches a detector position at an angle."""

    @abstractmethod
    def position(self, angle: Array | float, x1: Array, x2: Array) -> Array:
        """Where a point, measured from the grid's centre, falls on the detector."""

    def signature(self, view: View) -> Array:
        """The lines of a beam."""
        positions = self.positions(view[1])
        cos, sin, s = self.lines(np.full(len(positions), view[0]), positions)
        return np.concatenate([cos, sin, s / max(self.grid.sides)])

    def _default_span(self) -> float:
        return max(self.grid.sides)

    def __post_init__(self) -> None:
        def put(name: str, usual: object, clean: Callable[..., object]) -> None:
            given = getattr(self, name)
            object.__setattr__(self, name, clean(name, usual if given is None else given))

        check.instance("grid", self.grid, Grid, "a Grid, such as Grid(100)")
        if self.grid.ndim != 2:
            raise ValueError(
                f"grid is a volume, but {type(self).__name__} scans slices; use ConeBeam."
            )
        put("detectors", None, check.count)
        if self.rays_per_detector is not None:
            put("rays_per_detector", None, check.count)
        memory.require(
            memory.of(self.detectors**2, copies=4), "This number of detectors", "use fewer"
        )
        put("span", self._default_span(), check.positive)
        put("width", self.span, lambda n, v: check.positive(n, v, or_zero=self.detectors == 1))
        if self.width > self.span * (1 + SLACK):
            raise ValueError(
                f"width is {self.width:g}, wider than the {self.span:g} that the scanner spans; "
                "narrow the beam, or pass a larger span."
            )
        put("noise", None, lambda _, v: as_noise(v, self.detectors))
        put("obstruction", None, lambda _, v: as_obstruction(self.grid, v))
        put("angles", np.arange(self.period) - self.period / 2, check.degrees)
        limits.within("angles", len(self.angles))
        steps = int((self.span - self.width) / self.spacing + SLACK) if self.offsets is None else 0
        limits.within("offsets", steps + 1, "widen the beam, or pass offsets")
        put("offsets", (np.arange(steps + 1) - steps / 2) * self.spacing, check.vector)
        limits.within("candidates", len(self.angles) * len(self.offsets), "pass fewer offsets")

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.detectors} detectors, width {self.width:g}, "
            f"{len(self.angles)} angles x {len(self.offsets)} offsets>"
        )

    @property
    def spacing(self) -> float:
        """The distance between neighbouring detectors."""
        return float(self.width / max(self.detectors - 1, 1) or self.grid.pixel_size)

    @cached_property
    def _pixel_shadow(self) -> float:
        """How wide a pixel at the rotation axis appears on the detector."""
        near = _NEAR_AXIS * self.grid.pixel_size
        _, _, s = self.lines(np.zeros(1), np.array([near]))
        return float(self.grid.pixel_size * near / abs(s[0]))

    @property
    def has_strips(self) -> bool:
        """They are, unless thin rays were chosen."""
        return self.rays_per_detector is None

    @property
    def strip_width(self) -> float:
        """Of a default detector: the larger of its spacing and a pixel, on the detector."""
        return max(self.spacing, self._pixel_shadow)

    @property
    def beam_width(self) -> float:
        """From edge to edge; infinite if beams are whole views, with no room to slide."""
        is_whole = len(self.offsets) == 1 and self.width > self.span / 2
        return np.inf if is_whole else self.detectors * self.spacing

    def positions(self, offset: float = 0.0) -> Array:
        """The detector positions of a beam.

        Args:
            offset: Of the beam's middle from the grid's centre, in the grid's units.

        Returns:
            One position a detector, in the grid's units.
        """
        return offset + (np.arange(self.detectors) - (self.detectors - 1) / 2) * self.spacing

    def rays(self, angles: ArrayLike, positions: ArrayLike) -> Traced:
        """One row for each angle and position, zero where obstructed, and which rows are open."""
        return self._blocked(self._lengths(angles, positions, self.strip_width))

    def _lengths(self, angles: ArrayLike, positions: ArrayLike, strip: float) -> sparse.csr_array:
        """Each row is the mean of some thin rays, or of some wedges that make up a strip."""
        parts = self.rays_per_detector or self._wedges_in(strip)
        whole = self.spacing if self.rays_per_detector else strip
        within = _middles(parts) * whole
        pairs = np.broadcast_arrays(
            np.asarray(angles, float)[..., None], np.asarray(positions, float)[..., None] + within
        )
        angle, position = (x.ravel() for x in pairs)
        middle = self.lines(angle, position)
        if self.rays_per_detector:
            matrix = trace(self.grid, *middle)
        else:
            edges = (self.lines(angle, position + side * strip / parts) for side in (-0.5, 0.5))
            matrix = trace_strips(self.grid, middle, *edges)
        if parts > 1:
            matrix = sparse.csr_array(
                (matrix.data / parts, matrix.indices, matrix.indptr[::parts].copy()),
                shape=(matrix.shape[0] // parts, self.grid.size),
            )
            matrix.sum_duplicates()
        return matrix

    def _wedges_in(self, strip: float) -> int:
        """Into how many parts a strip must be cut, for each to have nearly parallel edges."""
        cos, sin, _ = self.lines(np.zeros(2), np.array([-strip, strip]) / 2)
        return int(np.degrees(np.ptp(np.arctan2(sin, cos))) / _WIDEST_WEDGE) + 1

    def _beam(self, angle: float, offset: float) -> Traced:
        positions = self.positions(check.number("offset", offset))
        return self.rays(check.number("angle", angle), positions)

    def matrix(self, angle: float, offset: float = 0.0) -> sparse.csr_array:
        """The lengths of a beam's unobstructed rays (rows) in the pixels (columns).

        Args:
            angle: In degrees.
            offset: Of the beam's middle from the grid's centre, in the grid's units.

        Returns:
            A sparse array, in the grid's units. Its pixels are in C order.
        """
        matrix, is_open = self._beam(angle, offset)
        return matrix[is_open].sorted_indices()

    def unobstructed(self, angle: float, offset: float = 0.0) -> Mask:
        """Which of a beam's detectors receive their rays.

        Args:
            angle: In degrees.
            offset: Of the beam's middle from the grid's centre, in the grid's units.

        Returns:
            One boolean a detector.
        """
        return self._beam(angle, offset).is_open

    @property
    def detector_shape(self) -> tuple[int, ...]:
        """One row of detectors."""
        return (self.detectors,)

    @cached_property
    def candidates(self) -> Array:
        """(angle, offset) for every angle and offset."""
        return np.stack(np.meshgrid(self.angles, self.offsets, indexing="ij"), axis=-1)

    def as_view(self, value: ArrayLike, name: str = "beam") -> Beam:
        """A `Beam`."""
        return as_beam(value, name)

    def trace(self, views: Array, rays: int | None = None) -> Traced:
        """The rays of some beams. Further rays go on along the detector."""
        steps = np.arange(rays or self.detectors) - (self.detectors - 1) / 2
        return self.rays(views[..., :1], views[..., 1:] + steps * self.spacing)

    def rays_to(self, view: View, places: Array) -> sparse.csr_array:
        """A beam's rays to places that are counted in detectors. A strip is one pixel wide."""
        angle, offset = view
        positions = self.positions(offset)[0] + places[0] * self.spacing
        return self._lengths(angle, positions, self._pixel_shadow)

    def places_within(self, spacing: float) -> Array:
        """Even steps across a strip."""
        parts = 1 if self.rays_per_detector else int(self.ray_spacing[0] / spacing) + 1
        return _middles(parts)[None]

    def as_views(self, places: ArrayLike, offsets: ArrayLike | None = None) -> list[Beam]:
        """Beams from angles, with one offset, one an angle, or none."""
        self.refuse_mask("angles", places)
        angles = check.vector("angles", places)
        if not np.isin(angles, self.angles).all():
            check.degrees("angles", angles)
        shifts = check.vector("offsets", 0.0 if offsets is None else offsets)
        if len(shifts) not in (1, len(angles)):
            raise ValueError(
                f"offsets has {len(shifts)} entries; pass one, or one an angle, {len(angles)}."
            )
        return list(map(Beam, angles.tolist(), np.broadcast_to(shifts, angles.shape).tolist()))

    def describe(self, views: Array) -> dict[str, Array]:
        """The angles and the offsets."""
        return {"angle_deg": views[:, 0], "offset": views[:, 1]}

    def directions(self, views: Array) -> Array:
        """(sin, -cos) of each angle."""
        return np.column_stack([sindg(views[:, 0]), -cosdg(views[:, 0])])

    @property
    def ray_spacing(self) -> tuple[float, ...]:
        """The detectors' spacing, less any magnification."""
        _, _, s = self.lines(np.zeros(1), np.array([self.spacing]))
        return (float(s[0]),)

    @property
    def entries_per_ray(self) -> float:
        """About how many pixels a detector's rays cross."""
        across = self.rays_per_detector or self.strip_width / self._pixel_shadow + _PIXELS_MET
        return min(_CROSSED * sum(self.grid.shape) * across, self.grid.size)

    @cached_property
    def sharing(self) -> Sharing:
        """Offsets a whole number of spacings apart share their rays.

        A group is at most four beams long, since its blocks grow with the square of its length.
        """
        firsts: list[float] = []
        group, shift = np.zeros((2, len(self.offsets)), dtype=np.intp)
        for i in np.argsort(self.offsets):
            steps = (self.offsets[i] - np.array(firsts)) / self.spacing
            on_lattice = np.abs(steps - np.rint(steps)) < _ON_LATTICE
            fits = np.flatnonzero(on_lattice & (steps < 3 * self.detectors + 0.5))
            if len(fits):
                group[i] = fits[0]
                shift[i] = np.rint(steps[fits[0]])
            else:
                group[i] = len(firsts)
                firsts.append(self.offsets[i])
        starts = np.stack(np.meshgrid(self.angles, firsts, indexing="ij"), axis=-1)
        return Sharing(starts, group, shift)

    @property
    def _resolution(self) -> Array:
        return SAME_VIEW * np.array([1, self.spacing])

    def _break_tie(self, tied: Array) -> Beam:
        """The least (angle, offset), however the candidates are listed."""
        return Beam(*min(tied.tolist()))

    def is_mirrored(self) -> bool:
        """Whether the angles and offsets are symmetric about the axes and the diagonals."""
        angles = self.angles % self.period
        return bool(
            np.isin(-self.angles % self.period, angles).mean() > _MOSTLY
            and np.isin((90 - self.angles) % self.period, angles).mean() > _MOSTLY
            and not self.obstruction.any()
            and np.allclose(np.sort(self.offsets), np.sort(-self.offsets))
        )

    def half_turn_reverses(self, others: Sequence[View]) -> bool:
        """Whether every beam is centred, and has open parallel rays in opposite pairs."""
        beams = np.vstack([self.views, *np.reshape(others, (-1, 2))])
        if len(self.offsets) > 1 or self.obstruction.any() or beams[:, 1].any():
            return False
        parts = self.rays_per_detector or 1
        rays = self.detectors * parts
        positions = (np.arange(rays) - (rays - 1) / 2) * self.spacing / parts
        lines = self.lines(beams[:, 0].repeat(rays), np.tile(positions, len(beams)))
        table = np.reshape(lines, (3, -1, rays))
        return np.array_equal(table[..., ::-1], table * np.reshape([1, 1, -1], (3, 1, 1)))


class ParallelBeam(Scanner):
    """Parallel rays (x - centre) . (cos angle, sin angle) = s.

    Args:
        grid: The pixels. Widths, offsets and spans are in its units.
        detectors: Rays in a beam, at s = offset + linspace(-width / 2, width / 2). A single
            detector sits at the offset.
        width: From the first ray to the last; by default the whole span.
        noise: A standard deviation, one a detector, a covariance, or `PhotonNoise`.
        obstruction: A mask. Rays that cross it are dropped.
        angles: Candidate angles in degrees; by default -90, -89, ..., 89.
        offsets: Candidate offsets; by default one detector spacing apart, across the span.
        span: The range of s that beams move in; by default the grid's longer side.
        rays_per_detector: By default a detector is the mean over a strip, as wide as the larger of
            its spacing and a pixel. With a number, it is the mean of so many thin rays.

    Raises:
        ValueError: If an argument is out of range, or does not fit the grid.

    Example:
        >>> import oedlib as oed
        >>> scanner = oed.ParallelBeam(oed.Grid(16), detectors=9, width=0.5)
        >>> scanner.matrix(30, 0.1).shape
        (9, 256)
    """

    def lines(self, angle: Array, position: Array) -> tuple[Array, Array, Array]:
        """The position on the detector is s itself."""
        return cosdg(angle), sindg(angle), position

    def position(self, angle: Array | float, x1: Array, x2: Array) -> Array:
        """The point's component along the detector."""
        return x1 * cosdg(angle) + x2 * sindg(angle)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FanBeam(Scanner):
    """Rays from a point source to a flat detector.

    The source is at `source_origin` x (sin angle, -cos angle) from the grid's centre, and the
    detector runs along (cos angle, sin angle). Lengths are in the grid's units.

    Args:
        grid: The pixels.
        detectors: The rays in a beam.
        width: From the first ray to the last, on the detector; by default the whole span.
        noise: A standard deviation, one a detector, a covariance, or `PhotonNoise`.
        obstruction: A mask. Rays that cross it are dropped.
        angles: Candidate angles in degrees; by default -180, ..., 179.
        offsets: Candidate offsets on the detector; by default one detector spacing apart.
        span: The part of the detector that beams move in. By default it is the shadow of the disk
            whose diameter is the grid's longer side.
        rays_per_detector: By default a detector is the mean over a strip, as wide as the larger of
            its spacing and a pixel. With a number, it is the mean of so many thin rays.
        source_origin: From the source to the grid's centre.
        source_detector: From the source to the detector.
        clockwise: Whether the angles count the other way round.

    Raises:
        ValueError: If the source lies inside the grid, or another argument is out of range.

    Example:
        >>> import oedlib as oed
        >>> fan = oed.FanBeam(oed.Grid(16), detectors=9, source_origin=2, source_detector=4)
        >>> len(fan.angles)
        360
    """

    source_origin: float
    source_detector: float
    clockwise: bool = False

    period = 360.0

    def _default_span(self) -> float:
        radius = max(self.grid.sides) / 2
        near, far = source_distances(self.source_origin, self.source_detector)
        if near <= (corner := float(np.linalg.norm(self.grid.sides)) / 2):
            raise ValueError(
                f"source_origin is {near:g}, which puts the source inside the grid; "
                f"pass more than {corner:g}, in the grid's units."
            )
        return float(2 * far * radius / np.sqrt(near**2 - radius**2))

    def _counter_clockwise(self, angle: Array | float) -> Array:
        return np.multiply(angle, -1 if self.clockwise else 1)

    def directions(self, views: Array) -> Array:
        """Towards each source."""
        return super().directions(self._counter_clockwise(views))

    def lines(self, angle: Array, position: Array) -> tuple[Array, Array, Array]:
        """A ray leans from the central one by atan(position / source_detector)."""
        lean = np.degrees(np.arctan2(position, self.source_detector))
        normal = self._counter_clockwise(angle) - lean
        return cosdg(normal), sindg(normal), self.source_origin * sindg(lean)

    def position(self, angle: Array | float, x1: Array, x2: Array) -> Array:
        """The point's component along the detector, magnified by its depth."""
        cos = cosdg(angle)
        sin = sindg(self._counter_clockwise(angle))
        depth = self.source_origin - x1 * sin + x2 * cos
        return self.source_detector * (x1 * cos + x2 * sin) / depth
