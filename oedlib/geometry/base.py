"""What every geometry supplies: candidate views, and the rays of any view."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..support import checks as check
from ..support.checks import Argument, Array, Index, Mask, Seed
from .grid import Grid, as_image, as_mask
from .noise import Noise, NoiseModel, PhotonNoise, model_of, simulate_noise

View: TypeAlias = tuple[float, ...]  # the numbers that place one projection, such as a `Beam`
ViewT = TypeVar("ViewT", bound=View)
TIE = 1e-9  # gains within this share of each other are equal
SAME_VIEW = 1e-11  # of a pixel or a degree: a file's fifteen digits give a view back more closely


def all_best(gains: ArrayLike) -> Index:
    """The indices of the gains that tie with the largest, so that round-off never decides."""
    top = np.max(gains)
    return np.flatnonzero(~np.less(gains, top - TIE * abs(top)))


def first_best(gains: ArrayLike) -> int:
    """The first of `all_best`."""
    return int(all_best(gains)[0])


class Traced(NamedTuple):
    """One row of R a ray, which is zero where the ray is not open but obstructed."""

    matrix: sparse.csr_array
    is_open: Mask

    @classmethod
    def only_open(cls, matrix: sparse.csr_array, is_open: Mask) -> Traced:
        """Zero the other rows of a matrix, in place."""
        if not is_open.all():
            matrix.data *= np.repeat(is_open, np.diff(matrix.indptr))
            matrix.eliminate_zeros()
        return cls(matrix, is_open)


class Sharing(NamedTuple):
    """How the candidates, as a table, share rays.

    Each row of the table has a few groups of rays, and each group begins with the rays of a view
    in `starts`, (rows, groups, numbers). The candidate in column j is the run of rays that lies
    `shift[j]` rays into group `group[j]` of its row.
    """

    starts: Array
    group: Index
    shift: Index


class Geometry(ABC, Generic[ViewT]):
    """A set of candidate measurements, as the search sees it: a matrix for each of some views.

    A subclass supplies the five abstract members. One whose rows are lines through the image also
    supplies `rays_to`, `directions` and `ray_spacing`, which tolerances and photon doses need.
    """

    grid: Grid
    default_tolerance: ClassVar[float] = 0.0
    has_rays: ClassVar[bool] = True

    @property
    @abstractmethod
    def detector_shape(self) -> tuple[int, ...]:
        """The shape of one view's readings."""

    @property
    @abstractmethod
    def candidates(self) -> Array:
        """The views to choose from, shaped like the gains, with their numbers on a last axis."""

    @abstractmethod
    def as_view(self, value: ArrayLike, name: str = "beam") -> ViewT:
        """A view from what a user passed."""

    @abstractmethod
    def trace(self, views: Array, rays: int | None = None) -> Traced:
        """The rays of a stack of views. More `rays` than detectors continue each one's group."""

    @abstractmethod
    def describe(self, views: Array) -> dict[str, Array]:
        """Views as the named columns of a table. The first two say roughly where they are."""

    def _no_rays(self) -> ValueError:
        return ValueError(
            f"{type(self).__name__} has no source and no rays; use a scanner for this."
        )

    def rays_to(self, view: View, places: Array) -> sparse.csr_array:
        """One view's rays to any places on its detector, (axes, rays), whatever obstructs them."""
        raise self._no_rays()

    def places_within(self, spacing: float) -> Array:
        """Places about a detector's middle, (axes, places), whose `rays_to` average to its reading.

        They pass the grid's centre at most `spacing` apart.
        """
        return np.zeros((len(self.detector_shape), 1))

    @property
    def has_strips(self) -> bool:
        """Whether a detector is modelled as at least a pixel wide, however narrow it is."""
        return False

    @property
    def interpolating(self) -> Geometry[ViewT]:
        """The geometry with rays that cannot read the steps of an image, if its own can."""
        return self

    def noise_of(self, view: View) -> NoiseModel:
        """What supplies the variances of one view's readings."""
        return self.noise_model

    def signature(self, view: View) -> Array:
        """Numbers that two geometries share if they take the same measurement at a view."""
        return np.array(self.detector_shape, float)

    def as_given(self, view: View, values: Array) -> np.ndarray:
        """The inverse of `as_readings`."""
        return values.copy()

    def directions(self, views: Array) -> Array:
        """For each view, the unit vector from the grid's centre towards the source."""
        raise self._no_rays()

    @property
    def ray_spacing(self) -> tuple[float, ...]:
        """How far apart neighbouring rays pass the grid's centre, along each detector axis."""
        raise self._no_rays()

    @property
    def entries_per_ray(self) -> float:
        """About how many pixels a row of R touches; by default all."""
        return self.grid.size

    def refuse_mask(self, name: str, places: Any) -> None:
        """Refuse one mark for each candidate, which would pass for the numbers 0 and 1."""
        if len(np.shape(places[:1] if isinstance(places, list) else places)) != 1:
            return
        marks = np.asarray(places)
        has_one_each = 2 < len(marks) == len(self.views) and np.isin(marks, (0, 1)).all()
        if marks.dtype == bool or has_one_each:
            raise ValueError(
                f"{name} is a mask of the candidates; pass those that it marks, such as "
                "np.flatnonzero(mask) or scanner.angles[mask]."
            )

    def as_views(self, places: ArrayLike, offsets: ArrayLike | None = None) -> list[ViewT]:
        """Views from the lists that `evaluate` takes."""
        if offsets is not None:
            raise ValueError("offsets has no meaning here; leave it out, and name roi=.")
        self.refuse_mask("views", places)
        table = check.numbers("views", places).reshape(-1, self.candidates.shape[-1])
        if not len(table):
            raise ValueError("views is empty; pass at least one.")
        return [self.as_view(place) for place in table]

    def as_readings(self, view: View, y: ArrayLike) -> Array:
        """One value a detector, with NaN where it is missing or obstructed, from a user's own."""
        count = self.detector_count
        is_open = self.open_detectors(view)
        if np.shape(y) == self.detector_shape:
            y = np.ravel(y)
        if np.shape(y) == (count,) and np.asarray(y).dtype.kind == "f":
            y = np.ma.masked_where(~is_open, y)  # what is obstructed may read anything
        given = check.numbers("y", y, missing=True)
        if given.ndim > 1 or given.size not in (count, is_open.sum()):
            raise ValueError(
                f"y has shape {given.shape}; pass one value a detector, {count} in all."
            )
        values = np.full(count, np.nan)
        values[is_open] = np.ravel(given)[is_open] if given.size == count else given
        return values

    # Subclasses are dataclasses with these fields, or set them as attributes.
    noise: Argument[ArrayLike | PhotonNoise, Noise]
    obstruction: Argument[ArrayLike | None, Mask]

    @cached_property
    def noise_model(self) -> NoiseModel:
        """What supplies the variances of the readings."""
        return model_of(self.noise)

    @property
    def most_views(self) -> float:
        """How many views a design can hold."""
        return np.inf

    @property
    def detector_count(self) -> int:
        """The readings in one view."""
        return int(np.prod(self.detector_shape))

    @property
    def beam_width(self) -> float:
        """From edge to edge; infinite if beams are whole views."""
        return np.inf

    @property
    def views(self) -> Array:
        """The candidates, one a row."""
        return self.candidates.reshape(-1, self.candidates.shape[-1])

    @property
    def sharing(self) -> Sharing:
        """By default candidates share no rays."""
        only = np.zeros(1, dtype=np.intp)
        return Sharing(self.views[:, None], only, only)

    def table_of(self, views: Iterable[View]) -> Array:
        """Any views, one a row."""
        return np.reshape(list(views), (-1, self.candidates.shape[-1]))

    def index_of(self, view: View) -> int | None:
        """The flat index of a view among the candidates, if it is one."""
        same = np.flatnonzero((np.abs(self.views - view) < self._resolution).all(axis=1))
        return int(same[0]) if len(same) else None

    @property
    def _resolution(self) -> Array | float:
        """Views whose numbers are closer than this are the same."""
        return SAME_VIEW * self.grid.pixel_size

    def best(self, gains: Array) -> ViewT:
        """The candidate with the largest gain. Those with a gain of NaN are left out."""
        if (top := np.nanmax(gains)) == -np.inf:
            raise ValueError("Every candidate is dead or used up; stop here, or undo one.")
        return self._break_tie(self.candidates[gains >= top - TIE * abs(top)])

    def _break_tie(self, tied: Array) -> ViewT:
        return self.as_view(tied[0])

    def is_mirrored(self) -> bool:
        """Whether most candidate rays have all their mirror images among the others."""
        return False

    def half_turn_reverses(self, others: Sequence[View]) -> bool:
        """Whether a half turn reverses every candidate and `others`."""
        return False

    def open_detectors(self, view: View) -> Mask:
        """Which of a view's detectors receive their rays."""
        if not self.is_obstructed:
            return np.ones(self.detector_count, dtype=bool)
        return self.trace(np.array([view])).is_open

    def project(self, image: Array, view: View) -> Array:
        """R x for one view, with NaN where it is obstructed."""
        matrix, is_open = self.trace(np.array([view]))
        return np.where(is_open, matrix @ image.ravel(), np.nan)

    def measure(
        self, image: ArrayLike, beam: ArrayLike, *, seed: Seed = None, exposure: float = 1.0
    ) -> Array:
        """Simulate noisy readings of an image, one a detector, with NaN where obstructed.

        Args:
            image: Attenuations on the grid, per unit of its length.
            beam: An (angle, offset), a pose, or the index of one of your own candidates.
            seed: Of the noise. With None, each call has new noise.
            exposure: As a multiple of the usual one. It divides the noise's variance.

        Returns:
            The line integrals with their noise.

        Raises:
            ValueError: If the image is not on the grid, or the beam is malformed.
        """
        view = self.as_view(beam)
        exact = self.project(as_image(self.grid, "image", image), view)
        spread = self.noise_of(view).spread(exact) / check.positive("exposure", exposure)
        return exact + simulate_noise(spread, 1, np.random.default_rng(seed))[:, 0]

    @cached_property
    def is_obstructed(self) -> bool:
        """Whether any pixel stops rays."""
        return bool(self.obstruction.any())

    @cached_property
    def _obstacle(self) -> Array:
        return self.obstruction.ravel().astype(float)

    def _blocked(self, matrix: sparse.csr_array) -> Traced:
        """Zero the rays that cross the obstruction."""
        if not self.is_obstructed:
            return Traced(matrix, np.ones(matrix.shape[0], dtype=bool))
        return Traced.only_open(matrix, matrix @ self._obstacle == 0)


def as_obstruction(grid: Grid, value: ArrayLike | None) -> Mask:
    """Check a mask that rays cannot cross."""
    mask = as_mask(grid, "obstruction", np.zeros(grid.shape, bool) if value is None else value)
    if mask.all():
        raise ValueError("obstruction covers every pixel; leave part of the grid free.")
    return mask


def source_distances(origin: float | None, detector: float | None) -> tuple[float, float]:
    """Check how far a point source is from the grid's centre, and from the detector."""
    near = check.positive("source_origin", origin)
    far = check.positive("source_detector", detector)
    if far < near:
        raise ValueError(
            f"source_detector is {far:g}, less than source_origin; "
            "measure it from the source, not from the rotation axis."
        )
    return near, far
