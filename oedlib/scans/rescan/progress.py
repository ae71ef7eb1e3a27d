"""How far a rescan has got: its evidence, kept up to date view by view.

Adding a view costs the same in every round. Only a verdict needs all the views examined afresh,
exactly as `compare` examines them.
"""

from dataclasses import replace

import numpy as np

from ...support.checks import Array, Mask
from ..scan import Scan
from .aiming import RULED_OUT, Aim, Aimer, void_ratios
from .changes import Change
from .comparison import ANOTHER_PART, UNCHANGED, Comparison
from .examination import Examiner
from .reference import Rays, frames_of

CLEARED = "cleared"
# After so many views the mounting is found, and then found again. Three fix it, and a poor match
# is believed only at six.
_MOUNTED_AT = 3, 6
# The running sums drift a little from a fresh examination, so they must clear a place by this much
# more, or each examination would bring a few places back.
_MARGIN = 0.5
_BEYOND_DOUBT = 1.5  # times the threshold, which a misplaced change does not reach


class Progress:
    """The views of a rescan so far, and what follows from them.

    Attributes:
        outcome: "cleared", "changed" or "another part", once the views say so.
        suspect: A change that one more beam is to confirm.
    """

    def __init__(self, examiner: Examiner, void: float, narrowest: int) -> None:
        self.examiner = examiner
        self.void = void
        self.narrowest = narrowest
        self.angles: list[float] = []
        self.views: list[Array] = []
        self.outcome: str | None = None
        self.suspect: Change | None = None
        self._aimer: Aimer | None = None
        self._examined: tuple[int, Comparison] | None = None

    def _scan(self, first: int = 0) -> Scan:
        views = np.array(self.views[first:])
        angles = np.array(self.angles[first:])
        reference = self.examiner.reference.scan
        return replace(reference, sinogram=views, angles=angles, format="rescan", notes=())

    def comparison(self) -> Comparison:
        """What `compare` makes of all the views."""
        if self._examined is None or self._examined[0] != len(self.views):
            self._examined = len(self.views), Comparison(self.examiner, self._scan())
        return self._examined[1]

    @property
    def ratios(self) -> Array:
        """The log likelihood ratio of the void at each searched place."""
        if self._aimer is None:
            return np.zeros(len(self.examiner.inner))
        return void_ratios(self._aimer.look, self.void)

    def in_doubt(self, margin: float = 0.0) -> Mask:
        """The searched places at which the void is not ruled out."""
        return self.examiner.inner & (self.ratios > RULED_OUT - margin)

    def add(self, angle: float, view: Array) -> None:
        """Take one more view into account."""
        self.angles.append(angle)
        self.views.append(view)
        count = len(self.views)
        if count < _MOUNTED_AT[0]:
            return
        is_due = self._aimer is None or count in _MOUNTED_AT or self.outcome or self.suspect
        if is_due or self._seems_settled():
            self._examine()

    def _seems_settled(self) -> bool:
        """Add the last view to the running sums, and say whether they point to a verdict."""
        assert self._aimer is not None
        examiner = self.examiner
        look = self._aimer.look
        last = self._scan(-1)
        rays = Rays.of(last)
        prediction = examiner.predict(rays, look.mounting)
        difference = look.calibration.difference(frames_of(last), prediction).view(0)
        angles = last.sense * np.array(self.angles)
        is_lit = np.isfinite(self.views).reshape(len(angles), *difference.values.shape)
        difference = examiner.shared(difference, angles[-1], angles, is_lit)
        look.evidence.add(angles[-1], examiner.sieve.sums(difference))
        is_certain = look.evidence.peak().score >= examiner.threshold
        return is_certain or not self.in_doubt(_MARGIN).any()

    def _is_confirmed(self, change: Change, earlier: Change | None) -> bool:
        """Whether a change is beyond doubt, or has stayed in place after a beam was aimed at it.

        A few views can be sure of a change, and still misplace it along the rays of one of them.
        """
        if change.score > _BEYOND_DOUBT * self.examiner.threshold:
            return True
        if earlier is None:
            return False
        moved = np.linalg.norm(np.subtract(change.position, earlier.position))
        return bool(moved < max(change.size, self.void))

    def _examine(self) -> None:
        found = self.comparison()
        earlier = self.suspect
        self.outcome = self.suspect = None
        if found.verdict == ANOTHER_PART and len(self.views) < _MOUNTED_AT[-1]:
            self._aimer = None
            return
        look = replace(found.look, evidence=found.look.evidence.copy())
        self._aimer = Aimer(self.examiner, look, self.void, self.narrowest)
        if found.changes and not self._is_confirmed(found.changes[0], earlier):
            self.suspect = found.changes[0]
        elif found.verdict != UNCHANGED:
            self.outcome = found.verdict
        elif not self.in_doubt().any():
            self.outcome = CLEARED

    def next_beam(self, spare: int) -> Aim | None:
        """The beam to take next, of at most `spare` columns, or None if there is none."""
        scan = self.examiner.reference.scan
        if self._aimer is not None and self.suspect:
            return self._aimer.through(self.suspect, np.array(self.angles), spare)
        if self._aimer is not None:
            return self._aimer.best(
                self.ratios, self.in_doubt(_MARGIN), np.array(self.angles), spare
            )
        if spare < len(scan.positions):
            return None
        # Three whole views evenly over half a turn, and then the three between them.
        count = len(self.views)
        step = 180 / _MOUNTED_AT[0]
        turn = step * (count + count // _MOUNTED_AT[0] / 2) % 180
        nearest = np.abs(scan.angles - (scan.angles.min() + turn)).argmin()
        return Aim(float(scan.angles[nearest]), 0, len(scan.positions))
