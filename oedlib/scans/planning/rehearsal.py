"""Try plans on a recorded scan: reconstruct from their views, and compare with the image from all.

The recorded views are dealt into two sets. Plans are chosen on the one, and judged on the other.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from ...design.protocols import shadow, simple_protocols
from ...geometry.angles import apart
from ...geometry.base import Geometry, View
from ...inference import variation
from ...support.checks import Array, Index, Mask
from .virtual import Revealed, VirtualScanner

JUDGED_TURN = 1.0  # degrees: a plan is judged as if the next object were mounted this far off
_ROUGH = 4 * variation.TOLERANCE  # for images that are only ranked against each other


class Shot(NamedTuple):
    """A beam of a plan: a recorded angle, and a run of the binned scan's columns."""

    angle: float
    first: int
    columns: int


Plan: TypeAlias = tuple[Shot, ...]


class Rehearsal:
    """Plans for a virtual scanner, whose narrow beams are aimed at a mask."""

    def __init__(self, virtual: VirtualScanner, aim: Mask) -> None:
        self.virtual, self.aim = virtual, aim
        self.rows = virtual.rows[np.argsort(virtual.angles, kind="stable")]
        self.angles = virtual.scan.angles[self.rows]
        self.step = float(np.median(np.diff(self.angles))) if len(self.rows) > 1 else 180.0
        self._judged: dict[tuple[Plan, float], float] = {}
        self._scanners: dict[int, Geometry] = {}

    def holds_back(self, count: int) -> bool:
        """Whether the scan has enough views to judge a plan on other ones than it was chosen on."""
        span = min(float(np.ptp(self.angles)) + self.step, self.virtual.scan.arc)
        return bool(span / self.step >= 4 * count)

    def _pool(self, count: int, judging: bool) -> Index:
        if not self.holds_back(count):
            return self.rows
        every = max(round(2 * JUDGED_TURN / self.step), 2)
        is_rehearsed = np.arange(len(self.rows)) % every == 0
        return self.rows[is_rehearsed != judging]

    def candidates(self, count: int) -> Array:
        """The angles on which plans of so many beams are chosen."""
        return self.virtual.scan.angles[self._pool(count, judging=False)]

    def _revealed(self, plan: Plan, pool: Index, turn: float = 0.0) -> list[Revealed]:
        """The readings of a plan's beams, from the nearest views in a pool after a turn."""
        angles, offered = np.array([shot.angle for shot in plan]), self.virtual.scan.angles[pool]
        turns = apart(angles + turn, offered, 360)
        if not self.virtual.scan.source_origin and plan[0].columns == self.virtual.columns:
            turns = np.minimum(turns, 180 - turns + self.step)  # past the scan's end, look back
        rows = pool[(turns + 1e-3 * apart(angles, offered, 360)).round(6).argmin(axis=1)]
        return [self.virtual.window(row, *shot[1:]) for row, shot in zip(rows, plan, strict=True)]

    def errors(self, plans: Sequence[Plan]) -> Array:
        """The errors by which plans are chosen. Those that share most beams are solved together."""
        virtual, pool = self.virtual, self._pool(len(plans[0]), judging=False)
        readings = [virtual.readings(self._revealed(plan, pool)) for plan in plans]
        views = {row: virtual.scan.sinogram[row] for one in readings for row in one}
        if len(plans) > 1 and len(views) > 2.5 * len(plans[0]):
            return np.concatenate([self.errors([plan]) for plan in plans])
        absent = np.full(virtual.scan.sinogram.shape[1:], np.nan)
        uses = [np.isfinite([one.get(row, absent) for row in views]) for one in readings]
        images = virtual.images(views, uses, _ROUGH).image
        return np.array([virtual.error(image) for image in images])

    def image(self, plan: Plan, turn: float = 0.0) -> Array:
        """What `reconstruct` makes of a plan, on views that took no part in any choice."""
        revealed = self._revealed(plan, self._pool(len(plan), judging=True), turn)
        return self.virtual.image(self.virtual.readings(revealed)).image

    def judged(self, plan: Plan, turn: float = JUDGED_TURN) -> float:
        """The mean error of that image, with the object turned to either side."""
        if (plan, turn) not in self._judged:
            errors = [self.virtual.error(self.image(plan, side * turn)) for side in (-1, 1)]
            self._judged[plan, turn] = float(np.mean(errors))
        return self._judged[plan, turn]

    def scanner(self, columns: int) -> Geometry:
        """The scanner whose beams are runs of so many columns, at every recorded angle."""
        if columns not in self._scanners:
            noise = self.virtual.noise(self.virtual.peak)
            self._scanners[columns] = self.virtual.scanner(columns, angles=self.angles, noise=noise)
        return self._scanners[columns]

    def _table(self, columns: int) -> Array:
        """That scanner's views, by their angles and their first columns."""
        views = self.scanner(columns).views
        return views.reshape(len(self.angles), -1, views.shape[1])

    def view_of(self, shot: Shot) -> View:
        """A beam, as that scanner describes it."""
        numbers = self._table(shot.columns)[np.searchsorted(self.angles, shot.angle), shot.first]
        return self.scanner(shot.columns).as_view(numbers)

    def simple(self, count: int, columns: int, aim: Mask) -> dict[str, list[Plan]]:
        """Each kind of simple protocol from every start, with narrow beams aimed at a mask."""
        scanner, table = self.scanner(columns), self._table(columns).tolist()
        shots = {
            tuple(view): Shot(angle, first, columns)
            for angle, views in zip(self.angles.tolist(), table, strict=True)
            for first, view in enumerate(views)
        }
        protocols = simple_protocols(scanner, aim, count).items()
        return {
            name: [tuple(sorted(shots[view] for view in one)) for one in versions]
            for name, versions in protocols
        }

    @cached_property
    def _middles(self) -> Array:
        """The column of the middle of the mask's shadow, at each recorded angle."""
        scan = self.virtual.scan
        low, high = shadow(self.virtual.slice_scanner(), self.aim, self.angles)
        return (low + high) / 2 / scan.pixel_size + scan.centre

    def aimed(self, angle: float, columns: int, aside: int = 0) -> Shot:
        """The beam at a recorded angle that is centred on the mask, or some columns beside that."""
        if columns == self.virtual.columns:
            return Shot(float(angle), 0, columns)
        first = round(np.interp(angle, self.angles, self._middles) - (columns - 1) / 2) + aside
        return Shot(float(angle), int(np.clip(first, 0, self.virtual.columns - columns)), columns)
