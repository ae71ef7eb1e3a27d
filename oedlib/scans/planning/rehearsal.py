"""The plans that a recorded scan offers, and the three grids on which they are tried.

Plans are searched for on a coarse grid, since that is quick. Their errors are stated on the user's
grid, and their gain on a fine one, because a plan can fit the coarse pixels and not the object.

A plan is chosen on its own views, and judged on those a little to either side. Fitted beams are
offered only some of the angles, so the views that judge them took no part in any choice.
"""

from functools import cached_property

import numpy as np

from ...design.protocols import shadow, simple_protocols
from ...geometry.base import Geometry, View
from ...support.checks import Array, Mask
from .judging import Judge, Plan, Shot
from .problem import ScanProblem
from .virtual import VirtualScanner

JUDGED_TURN = 1.0  # degrees: a plan is judged as if the next object were mounted about this far off
MOUNTING_TURN = 3.0  # degrees: the summary also gives the error at about this turn
_VIEWS_A_BEAM = 4  # that a scan needs, so that some can be held back


class Rehearsal:
    """Plans for a scan, whose narrow beams are aimed at a mask.

    Attributes:
        search, own, fine: The judges on the coarse grid, the user's and the fine one.
        turn, mounting_turn: The two turns in degrees. Each is a whole number of the scan's steps,
            so that every plan gets the same.
    """

    def __init__(self, problem: ScanProblem, aim: Mask) -> None:
        self.virtual = virtual = problem.virtual
        self.aim = aim
        self.angles = np.sort(virtual.angles)
        self.step = float(np.median(np.diff(self.angles))) if len(self.angles) > 1 else 180.0
        self._turn_steps = max(round(JUDGED_TURN / self.step), 1)
        self.turn = self._turn_steps * self.step
        self.mounting_turn = max(round(MOUNTING_TURN / self.step), self._turn_steps + 1) * self.step
        self.own = Judge(virtual, virtual.scan)
        self.search = self._judge_on(problem.coarse)
        self.fine = self._judge_on(problem.fine)
        self._scanners: dict[int, Geometry] = {}

    def _judge_on(self, other: VirtualScanner) -> Judge:
        return self.own if other is self.virtual else Judge(other, self.virtual.scan)

    def hurry(self) -> None:
        """Work out no more errors on grids that are slow."""
        for judge in self.own, self.fine:
            judge.is_hurried = judge is not self.search

    def holds_back(self, count: int) -> bool:
        """Whether the scan has enough views to judge a plan on other ones than it was chosen on."""
        span = min(float(np.ptp(self.angles)) + self.step, self.virtual.scan.arc)
        return bool(span / self.step >= _VIEWS_A_BEAM * count)

    def candidates(self, count: int) -> Array:
        """The angles on which plans of so many beams are fitted."""
        return self.angles[:: 2 * self._turn_steps] if self.holds_back(count) else self.angles

    def judged(self, plan: Plan) -> float:
        """A plan's held-out error on the user's grid."""
        return self.own.judged(plan, self.turn)

    def finely_judged(self, plan: Plan) -> float:
        """The same on the fine grid."""
        return self.fine.judged(plan, self.turn)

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
        scanner = self.scanner(columns)
        table = self._table(columns).tolist()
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
