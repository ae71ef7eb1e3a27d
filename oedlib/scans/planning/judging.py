"""The real error of a plan: its image from recorded views, against the image from all of them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...geometry.angles import apart
from ...inference import variation
from ...support import memory, tuned
from ...support.checks import Array, Index
from ...support.threads import each
from ...support.ties import rounded
from ..imaging import Views
from ..scan import Scan
from .virtual import VirtualScanner

_ROUGH = 4 * variation.TOLERANCE  # for images that are only ranked against each other
_SHARED_VIEWS = 2.5  # times one plan's, up to which solving several plans together is quicker


class Shot(NamedTuple):
    """A beam of a plan: a recorded angle, and a run of the binned scan's columns."""

    angle: float
    first: int
    columns: int


Plan: TypeAlias = tuple[Shot, ...]


def side_by_side(work: Callable[[int], float], count: int) -> Array:
    """`work` of 0, 1, ..., on all cores."""
    parts = each(lambda part: [work(i) for i in range(count)[part]], count, memory.BLOCK)
    return np.concatenate(parts)


class Judge:
    """Measures plans on one grid. Their beams count in the columns of the scan `planned`.

    Attributes:
        is_hurried: After Ctrl-C, errors that are not yet known are NaN, and not worked out.
    """

    def __init__(self, virtual: VirtualScanner, planned: Scan) -> None:
        self.virtual = virtual
        self.planned = planned
        self.pixels = virtual.grid.shape[-1]
        self.is_hurried = False
        self._judged: dict[tuple[Plan, float], float] = {}

    @property
    def has_judged(self) -> bool:
        """Whether the reference image is there, so that another plan takes only a moment."""
        return bool(self._judged)

    def rows_of(self, plan: Plan, turn: float) -> tuple[Index, Array]:
        """The recorded views nearest to a plan's after a turn, and the turn each really has."""
        virtual = self.virtual
        angles = np.array([shot.angle for shot in plan])
        misses = apart(angles + turn, virtual.angles, 360)
        period = 360
        if not virtual.scan.has_two_sides and plan[0].columns == len(self.planned.positions):
            period = 180
            misses = np.minimum(misses, 180 - misses + tuned.OTHER_SIDE)  # look back from the end
        nearest = rounded(misses).argmin(axis=1)
        return virtual.rows[nearest], apart(angles, virtual.angles[nearest], period).diagonal()

    def readings(self, plan: Plan, turn: float = 0.0) -> Views:
        """What a plan's beams read of the object, were that turned."""
        scan = self.virtual.scan
        planned = self.planned
        views: dict[int, Array] = {}
        for row, shot in zip(self.rows_of(plan, turn)[0].tolist(), plan, strict=True):
            middle = planned.positions[shot.first] + (shot.columns - 1) / 2 * planned.pixel_size
            is_lit = np.abs(scan.positions - middle) <= shot.columns / 2 * planned.pixel_size
            is_lit |= shot.columns == len(planned.positions)
            is_lit[np.abs(scan.positions - middle).argmin()] = True
            views[row] = np.where(is_lit, scan.sinogram[row], views.get(row, np.nan))
        return views

    def _rough_errors(self, readings: list[Views], tolerance: float = _ROUGH) -> list[float]:
        virtual = self.virtual
        views = {row: virtual.scan.sinogram[row] for one in readings for row in one}
        absent = np.full(virtual.scan.sinogram.shape[1:], np.nan)
        uses = [np.isfinite([one.get(row, absent) for row in views]) for one in readings]
        return [virtual.error(image) for image in virtual.images(views, uses, tolerance).image]

    def errors(self, plans: Sequence[Plan]) -> Array:
        """Rough errors on the plans' own views, by which they are chosen."""
        readings = [self.readings(plan) for plan in plans]
        if len(set().union(*readings)) <= _SHARED_VIEWS * len(plans[0]):
            return np.array(self._rough_errors(readings))
        return self.errors_apart(plans)

    def errors_apart(
        self, plans: Sequence[Plan], turn: float = 0.0, tolerance: float = _ROUGH
    ) -> Array:
        """The same, from one image at a time, and with the object turned to one side."""
        _ = self.virtual.reference  # before the threads, or each would make it
        readings = [self.readings(plan, turn) for plan in plans]
        return side_by_side(lambda i: self._rough_errors([readings[i]], tolerance)[0], len(plans))

    def image(self, plan: Plan, turn: float) -> Array:
        """What `reconstruct` makes of a plan's beams, with the object turned."""
        return self.virtual.image(self.readings(plan, turn)).image

    def judged(self, plan: Plan, turn: float) -> float:
        """The mean error of that image, with the object turned to either side."""
        if (plan, turn) not in self._judged and not self.is_hurried:
            virtual = self.virtual
            turns = (-turn, turn)
            truth = virtual.reference
            errors = side_by_side(lambda i: virtual.error(self.image(plan, turns[i]), truth), 2)
            self._judged[plan, turn] = float(errors.mean())
        return self._judged.get((plan, turn), np.nan)
