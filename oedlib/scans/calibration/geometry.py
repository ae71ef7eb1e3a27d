"""Settle a scan's axis and its sense of rotation, from what is stated and what the views show."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...geometry.angles import gaps, is_whole_turn
from ...support import checks as check
from ...support.checks import Array
from ..readers.raw import Raw
from . import axis, levels
from .fit import CoarseFit, Optics, filled
from .readings import Part

_SAME_AXIS = 0.75  # columns
_DECISIVE = 0.95, 0.85, 0.7  # ratios of misfits, for ever poorer sets of views
_SLIGHTLY_BETTER = 0.97
_POOR_FIT = 0.06  # the measured scans of the tests have 0.5 to 3.2%, beside their noise


class Settled(NamedTuple):
    """The geometry to use, and the share of the readings that it leaves unexplained."""

    optics: Optics
    misfit: float | None


def telling_rows(views: Array, level_row: float | None) -> Array:
    """One sinogram, from the rows that change most. Of a cone, those near its level are better."""
    motion = np.nan_to_num(views).std(axis=0).sum(axis=1)
    if level_row is not None:
        motion *= np.exp(-(((np.arange(len(motion)) - level_row) / (0.2 * len(motion))) ** 2))
    return levels.mean_of_present(views[:, np.argsort(-motion)[: len(motion) // 4 + 1]], 1)


def _decisive_ratio(angles: Array) -> float:
    """The ratio of two misfits below which the one geometry is surely the better.

    Views that are few, or that see no ray twice, fit a wrong geometry nearly as well as the right
    one. These ratios lie below the least that a wrong one reached on parts of the measured discs.
    """
    arc = 360 - gaps(angles, 360).max()
    lacks = sum([arc < 190, arc < 150, len(angles) < 16, len(angles) < 10])
    return _DECISIVE[min(lacks, 2)]


class Check:
    """The check of one sinogram's geometry. What it finds is added to a file's notes and doubts."""

    def __init__(self, sinogram: Array, angles: Array, raw: Raw, binning: int) -> None:
        self.sinogram, self.angles, self.raw, self.binning = sinogram, angles, raw, binning
        self.fit = CoarseFit(sinogram, angles)
        self.decisive = _decisive_ratio(angles)
        self.doubtful = (1 + 2 * self.decisive) / 3

    def _in_file(self, column: float) -> str:
        return f"{levels.binned_place(column, 1 / self.binning):.1f}"

    def _found(self, guess: Optics) -> float | None:
        return axis.find_axis(self.sinogram, self.fit, self.angles, guess)

    def _ratio(self, one: Optics, other: Optics) -> float:
        """One geometry's misfit over another's, by the fit or by opposite rays if clearer."""
        ratios = [(self.fit.misfit(one) + 1e-4) / (self.fit.misfit(other) + 1e-4)]
        views, angles = filled(self.sinogram, self.angles)
        if is_whole_turn(angles) and len(angles) >= 30:
            first, second = (axis.mismatch(views, angles, optics) for optics in (one, other))
            if np.isfinite(first):
                ratios.append(np.sqrt(first / second))
        return float(max(ratios, key=lambda ratio: abs(ratio - 1) / (ratio + 1)))

    def _turned(self, guess: Optics, stated: int | None) -> tuple[Optics, float | None]:
        """The guess with the sense of rotation that fits, and the axis that goes with that."""
        found = self._found(guess)
        if np.isinf(guess.source_detector):  # for parallel rays, the other sense is a mirror image
            return guess, found
        other = guess._replace(sense=-guess.sense)
        other_found = self._found(other)
        ratio = self._ratio(
            other._replace(centre=other_found or found or guess.centre),
            guess._replace(centre=found or other_found or guess.centre),
        )
        if ratio < self.decisive and stated is None:
            self.raw.doubts.append(
                f"The views fit the other direction of rotation, with {ratio:.2f} of the misfit, "
                "so that is used and the angles keep their values; pass clockwise (--clockwise) "
                "to choose."
            )
            return other, other_found
        is_unknown = stated is None and self.raw.clockwise is None
        worrying = _SLIGHTLY_BETTER if is_unknown else self.decisive if stated else self.doubtful
        if ratio < worrying:
            self.raw.doubts.append(
                f"The other direction of rotation has {ratio:.2f} of the misfit; check clockwise "
                "(--clockwise)."
            )
        elif stated is None and ratio < 1 / self.doubtful:
            # With views enough, that means that the direction hardly matters.
            matters = is_unknown and self.decisive == _DECISIVE[-1]
            (self.raw.doubts if matters else self.raw.notes).append(
                "The views do not show the direction of rotation; check clockwise (--clockwise)."
            )
        return guess, found

    def _disagrees(self, optics: Optics, found: float) -> bool:
        if abs(found - optics.centre) <= _SAME_AXIS:
            return False
        return self._ratio(optics._replace(centre=found), optics) < self.doubtful

    def _axis(self, optics: Optics, found: float | None, offered: list[float]) -> float:
        """The axis that the file offers, or its format implies, unless the views show another."""
        raw, source = self.raw, self.raw.centre_source
        if found is None:
            if source and offered:
                raw.notes.append(f"Took the axis from {source}; these views cannot confirm it.")
            else:
                raw.doubts.append(
                    "The rotation centre cannot be found from these views, so the middle column is "
                    "used; pass centre (--centre)."
                )
            return optics.centre
        nearest = min(offered, key=lambda column: abs(column - found), default=None)
        if nearest is not None and not self._disagrees(optics._replace(centre=nearest), found):
            middle = "The data agree that the axis is in the middle column."
            raw.notes.append(f"Took the axis from {source}." if source else middle)
            return nearest
        if nearest is not None and source:
            stated, seen = (self._in_file(column) for column in (nearest, found))
            raw.doubts.append(
                f"By {source} the axis is at column {stated}, but the data show it at "
                f"{seen}, which is used; pass centre (--centre) to choose."
            )
        else:
            raw.notes.append("Found the axis from the data.")
        return found

    def settle(
        self, guess: Optics, offered: list[float], centre: float | None, sense: int | None
    ) -> Settled:
        """What the user states wins, then what the views show, and then what the file offers."""
        optics, found = self._turned(guess, sense)
        if centre is None:
            optics = optics._replace(centre=self._axis(optics, found, offered))
        elif found is not None and self._disagrees(optics, found):
            self.raw.doubts.append(
                f"The data show the axis at column {self._in_file(found)}, not at the "
                "centre that was passed; leave centre (--centre) out to use theirs."
            )
        misfit = self.fit.misfit(optics)
        if misfit > np.hypot(_POOR_FIT, 2 * self.fit.noise) and not self.raw.starved:
            self.raw.doubts.append(
                f"No object explains these views well: a coarse fit leaves {misfit:.0%}. Check the "
                "angles and their unit, the order of the frames, the axis and the distances."
            )
        return Settled(optics, misfit)


def settled(
    raw: Raw,
    part: Part,
    views: Array,
    angles: Array,
    centre: float | None,
    clockwise: bool | None,
    is_narrow: bool,
) -> Settled:
    """The geometry, in the binned columns of a part. Narrow beams show too little to check it."""
    binned = partial(levels.binned_place, factor=part.binning)
    offered = [binned(column) for column in raw.centres if 0 <= column <= 2 * raw.middle]
    stated = None if centre is None else binned(check.number("centre", centre))
    far = (raw.source_detector or np.inf) / (raw.pitch or 1) / part.binning
    sense = None if clockwise is None else -1 if clockwise else 1
    first = [*offered, binned(raw.middle)][0] if stated is None else stated
    guess = Optics(first, far, sense or (-1 if raw.clockwise else 1))
    if is_narrow or views.shape[2] < 8:
        return Settled(guess, None)
    is_cone = raw.source_origin and part.row is None
    sinogram = telling_rows(views, binned(raw.middle_row) if is_cone else None)
    return Check(sinogram, angles, raw, part.binning).settle(guess, offered, stated, sense)
