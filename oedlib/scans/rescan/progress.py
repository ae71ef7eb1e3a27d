"""How far a rescan has got: its posterior, kept up to date view by view.

A round adds one view to the linear model. Only a verdict needs all the views examined afresh,
exactly as `compare` examines them.
"""

from dataclasses import replace

import numpy as np
from scipy.stats import qmc

from ...support.checks import Array, Mask
from ..scan import Scan
from .aiming import best_beam, is_possible
from .comparison import ANOTHER_PART, CHANGED, FEWEST_VIEWS, Comparison, directions_in
from .scores import Scores, threshold_for
from .sound import SoundParts

CLEARED = "cleared"
_BELIEVED_AT = 6  # views, before which a poor match may be a wrong turn
_MARGIN = 0.3  # deviations that a running fit keeps to spare, as it drifts from a fresh one
_LOOKS = 100  # of a long run at all sizes and shapes, which share its false alarms
_WIDER = 1.5  # from one width of beam to the next


class Progress:
    """The views of a rescan so far, and what follows from them.

    Attributes:
        outcome: "cleared", "changed" or "another part", once the views say so.
    """

    def __init__(self, model: SoundParts, false_alarms: float, void: float, narrowest: int) -> None:
        self.model = model
        self.false_alarms = false_alarms
        self.void = void
        self.narrowest = narrowest
        self.angles: list[float] = []
        self.views: list[Array] = []
        self.outcome: str | None = None
        self._certain = threshold_for(model.part, false_alarms / _LOOKS)
        self._scores: Scores | None = None
        self._examined: Comparison | None = None

    def _scan(self) -> Scan:
        scan = self.model.reference.scan
        views, angles = np.array(self.views), np.array(self.angles)
        return replace(scan, sinogram=views, angles=angles, format="rescan", notes=())

    def comparison(self) -> Comparison:
        """What `compare` makes of all the views."""
        if self._examined is None:
            self._examined = Comparison(self.model, self._scan(), self.false_alarms)
        return self._examined

    @property
    def examined(self) -> Mask:
        """The places that have room for the void, and are clear of the rim."""
        part = self.model.part
        rim = part.rim(self._scores.fit.stray if self._scores else 0)
        return part.depth >= min(max(rim, self.void / 2), part.depth.max())

    def in_doubt(self, margin: float = 0.0) -> Mask:
        """Those of them at which the void is not ruled out."""
        if self._scores is None:
            return self.examined
        return self.examined & is_possible(self._scores, self.void, margin)

    def add(self, angle: float, view: Array) -> None:
        """Take one more view into account."""
        self.angles.append(angle)
        self.views.append(view)
        self._examined = None
        is_waiting = not self._scores and FEWEST_VIEWS < len(self.views) < _BELIEVED_AT
        if is_waiting or directions_in(self.angles) < FEWEST_VIEWS:
            return
        if self._scores and not self.outcome and len(self.views) != _BELIEVED_AT:
            self._scores = Scores(self._scores.fit.adding(self._scan()))
            is_certain = abs(self._scores.of_void(self.void).scores).max() >= self._certain
            if not is_certain and self.in_doubt(_MARGIN).any():
                return
        self._examine()

    def _examine(self) -> None:
        found = self.comparison()
        self.outcome = self._scores = None
        is_poor = found.verdict == ANOTHER_PART or len(found.changes) > 1
        if is_poor and len(self.views) < _BELIEVED_AT:
            return
        if found.verdict == ANOTHER_PART:
            self.outcome = ANOTHER_PART
            return
        fit = found.scores.fit
        # A change that is not yet certain stays in the readings, so that beams go there.
        with_them = replace(fit, known=0.0, unsure=0.0)
        self._scores = Scores(with_them) if found.changes else found.scores
        if found.changes and found.changes[0].score >= self._certain:
            self.outcome = CHANGED
        elif not found.changes and not self.in_doubt().any():
            self.outcome = CLEARED

    def next_beam(self, spare: int) -> tuple[float, int, int] | None:
        """The angle, first column and width of a beam of at most `spare` columns, if any."""
        scan = self.model.reference.scan
        columns = len(scan.positions)
        steps = np.arange(np.log(columns / self.narrowest) / np.log(_WIDER))
        widths = [w for w in (*np.rint(self.narrowest * _WIDER**steps), columns) if w <= spare]
        is_in_doubt = self.in_doubt(_MARGIN)
        if self._scores and self.narrowest < columns and widths and is_in_doubt.any():
            return best_beam(self._scores, self.void, is_in_doubt, list(map(int, widths)))
        if spare < columns:
            return None
        # Whole views come in even threes, each between the earlier ones: van der Corput's sequence.
        three, turn = divmod(len(self.views), FEWEST_VIEWS)
        between = qmc.Halton(1, scramble=False).random(three + 1)[-1, 0]
        wanted = scan.angles.min() + (turn + between) * scan.arc / FEWEST_VIEWS
        return float(scan.angles[np.abs(scan.angles - wanted).argmin()]), 0, columns
