"""Settle a scan's axis and its sense of rotation, from what is stated and what the views show.

What the user states wins. Then comes what the views clearly show, and then what the file says.
"""

from typing import NamedTuple

import numpy as np

from ...support import checks as check
from ...support.checks import Array
from ..readers.raw import Raw
from . import levels
from .axis import find_axis
from .evidence import Evidence, Verdict
from .fit import Optics
from .readings import Part

_SAME_AXIS = 0.75  # columns, by which a stated axis may be off without a word
_POOR_FIT = 0.06  # the measured scans of the tests have 0.5 to 3.2%, beside their noise
_NOISY = 0.25  # of the mean view's contrast, from which a single view hardly shows an edge
_NEAR_LEVEL = 0.2  # of a cone's rows, around its level: those are nearly a flat fan
_LEAST_COLUMNS = 8  # that show anything of a geometry


class Settled(NamedTuple):
    """The geometry to use, and the share of the readings that it leaves unexplained."""

    optics: Optics
    misfit: float | None


def telling_rows(views: Array, level_row: float | None) -> Array:
    """One sinogram, from the rows that change most. Of a cone, those near its level are better."""
    motion = np.nan_to_num(views).std(axis=0).sum(axis=1)
    if level_row is not None:
        from_level = (np.arange(len(motion)) - level_row) / len(motion)
        motion *= np.exp(-((from_level / _NEAR_LEVEL) ** 2))
    liveliest_quarter = np.argsort(-motion)[: len(motion) // 4 + 1]
    return levels.mean_of_present(views[:, liveliest_quarter], 1)


class Check:
    """The check of one sinogram's geometry. What it finds is added to a file's notes and doubts."""

    def __init__(self, evidence: Evidence, raw: Raw, binning: int) -> None:
        self.evidence = evidence
        self.raw = raw
        self.binning = binning

    def _in_file(self, column: float) -> str:
        return f"{levels.binned_place(column, 1 / self.binning):.1f}"

    def sense(self, guess: Optics, is_stated: bool) -> tuple[Optics, float | None]:
        """The guess with the sense of rotation to use, and the axis that the views show for it."""
        found = find_axis(self.evidence, guess)
        if np.isinf(guess.source_detector):  # for parallel rays, the other sense is a mirror image
            return guess, found
        other = guess._replace(sense=-guess.sense)
        other_found = find_axis(self.evidence, other)
        rival = other._replace(centre=other_found or found or guess.centre)
        standing = guess._replace(centre=found or other_found or guess.centre)
        verdict = self.evidence.verdict(rival, standing)
        if verdict is Verdict.BETTER and not is_stated:
            self.raw.doubts.append(
                "The views fit the other direction of rotation clearly better, so that is used and "
                "the angles keep their values; pass clockwise (--clockwise) to choose."
            )
            return other, other_found

        is_unknown = not is_stated and self.raw.clockwise is None
        unshown = "The views do not show the direction of rotation; check clockwise (--clockwise)."
        if verdict is Verdict.BETTER or (verdict is Verdict.UNDECIDED and not is_stated):
            self.raw.doubts.append(
                f"The other direction of rotation fits {verdict.value}; check clockwise "
                "(--clockwise)."
            )
        elif verdict is Verdict.LEVEL and is_unknown and self.evidence.is_poor:
            self.raw.doubts.append(unshown)
        elif verdict is Verdict.LEVEL and not is_stated:  # with views enough, it hardly matters
            self.raw.notes.append(unshown)
        return guess, found

    def _verdict(self, optics: Optics, rival: float, standing: float) -> Verdict:
        if abs(rival - standing) <= _SAME_AXIS:
            return Verdict.LEVEL
        return self.evidence.verdict(
            optics._replace(centre=rival), optics._replace(centre=standing)
        )

    def _unconfirmed(self, optics: Optics, offered: list[float]) -> float:
        """The axis where the views show none of their own. They may still choose among a file's."""
        source = self.raw.centre_source
        if not (source and offered):
            self.raw.doubts.append(
                "The rotation centre cannot be found from these views, so the middle column is "
                "used; pass centre (--centre)."
            )
            return optics.centre
        best = min(offered, key=lambda one: self.evidence.fit.misfit(optics._replace(centre=one)))
        open_ = [
            self._in_file(other)
            for other in dict.fromkeys(offered)
            if abs(other - best) > _SAME_AXIS
            and self._verdict(optics, best, other) is not Verdict.BETTER
        ]
        if open_:
            self.raw.doubts.append(
                f"By {source} the axis is at column {self._in_file(best)}, which is used, or at "
                f"{' or '.join(open_)}. The views cannot decide; pass centre (--centre)."
            )
        else:
            self.raw.notes.append(f"Took the axis from {source}; these views cannot confirm it.")
        return best

    def axis(self, optics: Optics, found: float | None, offered: list[float]) -> float:
        """The axis that the file offers, or its format implies, unless the views show another."""
        raw = self.raw
        source = self.raw.centre_source
        if found is None:
            return self._unconfirmed(optics, offered)
        if not offered:
            raw.notes.append("Found the axis from the data.")
            return found
        nearest = min(offered, key=lambda column: abs(column - found))
        verdict = self._verdict(optics, found, nearest)
        stated = self._in_file(nearest)
        seen = self._in_file(found)
        if verdict in (Verdict.LEVEL, Verdict.WORSE):
            middle = "The data agree that the axis is in the middle column."
            raw.notes.append(f"Took the axis from {source}." if source else middle)
            return nearest
        if not source:  # only a habit of the format spoke against the views
            raw.notes.append("Found the axis from the data.")
            return found
        if verdict is Verdict.UNDECIDED:
            raw.doubts.append(
                f"By {source} the axis is at column {stated}, which is used. The data lean to "
                f"{seen}, but cannot decide; pass centre (--centre) to choose."
            )
            return nearest
        raw.doubts.append(
            f"By {source} the axis is at column {stated}, but the data show it at {seen}, which "
            "is used; pass centre (--centre) to choose."
        )
        return found

    def stated_axis(self, optics: Optics, found: float | None) -> None:
        """Warn if the views speak against the user's own axis."""
        if found is None:
            return
        if self._verdict(optics, found, optics.centre) in (Verdict.BETTER, Verdict.UNDECIDED):
            self.raw.doubts.append(
                f"The data show the axis at column {self._in_file(found)}, not at the "
                "centre that was passed; leave centre (--centre) out to use theirs."
            )

    def noise(self) -> None:
        """Warn if the views are so noisy that none of these checks is sure."""
        sinogram = self.evidence.sinogram
        signal = np.ptp(np.mean(self.evidence.views, axis=0))
        if levels.find_noise(sinogram) > _NOISY * signal > 0:
            self.raw.doubts.append(
                "The noise of a reading is large beside the object's shadow, so the axis and the "
                "object's edges are uncertain; check them with `oedlib inspect`, or bin the scan."
            )

    def misfit(self, optics: Optics) -> float:
        """The share of the readings that the geometry leaves unexplained. A large one is named."""
        fit = self.evidence.fit
        misfit = fit.misfit(optics)
        if misfit > np.hypot(_POOR_FIT, 2 * fit.noise) and not self.raw.starved:
            self.raw.doubts.append(
                f"No object explains these views well: a coarse fit leaves {misfit:.0%}. Check the "
                "angles and their unit, the order of the frames, the axis and the distances."
            )
        return misfit


def settled(
    raw: Raw,
    part: Part,
    views: Array | None,
    angles: Array,
    centre: float | None,
    clockwise: bool | None,
) -> Settled:
    """The geometry, in the binned columns of a part. Without whole `views`, it is as stated."""

    def binned(column: float) -> float:
        return levels.binned_place(column, part.binning)

    offered = [binned(column) for column in raw.centres if 0 <= column <= 2 * raw.middle]
    first = offered[0] if offered else binned(raw.middle)
    if centre is not None:
        first = binned(check.number("centre", centre))
    is_clockwise = raw.clockwise if clockwise is None else clockwise
    far = (raw.source_detector or np.inf) / (raw.pitch or 1) / part.binning
    optics = Optics(first, far, -1 if is_clockwise else 1)
    if views is None or views.shape[2] < _LEAST_COLUMNS:
        return Settled(optics, None)

    is_cone = raw.source_origin and part.row is None
    sinogram = telling_rows(views, binned(raw.middle_row) if is_cone else None)
    checker = Check(Evidence(sinogram, angles), raw, part.binning)
    optics, found = checker.sense(optics, is_stated=clockwise is not None)
    if centre is None:
        optics = optics._replace(centre=checker.axis(optics, found, offered))
    else:
        checker.stated_axis(optics, found)
    checker.noise()
    return Settled(optics, checker.misfit(optics))
