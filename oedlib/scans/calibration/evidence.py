"""The one rule by which the views decide between two geometries.

Each geometry leaves a misfit. A rival replaces the one that stands only if its misfit is clearly
smaller, and what counts as clear depends on how telling the views are. If the rival is better, but
not clearly, the views cannot decide, and the user is warned.
"""

from enum import Enum
from functools import cached_property

import numpy as np
from scipy.ndimage import map_coordinates

from ...geometry.angles import gaps, is_whole_turn
from ...support.checks import Array
from ...support.ties import rounded
from . import levels
from .fit import CoarseFit, Optics, filled

# Ratios of misfits that are clear, for ever poorer sets of views. They lie below the least that a
# wrong geometry reached on parts of the measured discs.
_CLEAR = 0.95, 0.85, 0.7
_FULL_ARC = 190  # degrees, under which no ray is seen twice
_SHORT_ARC = 150  # degrees, under which a whole range of directions is missing
_FEW_VIEWS = 16
_VERY_FEW_VIEWS = 10
_LEVEL = 0.97  # a ratio nearer to 1 than this is chance
_FLOOR = 1e-4  # is added to misfits, so that two perfect fits are level

_NEAR = 3.0  # degrees past the end of a scan at which its last view may stand in
_HALF_TURN = 179.9  # degrees, past which some parallel views are true opposites
_OPPOSED_VIEWS = 30  # from which a whole turn has an opposite for every ray
_MOST_VIEWS = 64  # whose rays are matched with their opposites
_LEAST_RAYS = 12  # fewer agree by chance
_LEAST_COLUMNS = 4  # that have an opposite
_COLUMNS_A_RAY = 8  # a wide detector needs a matched ray for every so many of its columns
_AS_NEAR = 1.2  # times the nearest ray's miss, plus...
_ANGLE_JITTER = 0.02  # ...these degrees, by which recorded angles waver
_AIR_SPREAD = 1e-3  # of the contrast, added to both sides so that air against air is no match
_SAMPLED_VIEWS = 8  # which show that contrast


class Verdict(Enum):
    """What the views say of a rival geometry, beside the one that stands."""

    BETTER = "clearly better"
    UNDECIDED = "better, but not clearly"
    LEVEL = "as good"
    WORSE = "worse"


def mismatch(views: Array, angles: Array, optics: Optics) -> float:
    """How much the readings of a ray from its two ends differ, as a share of their variance."""
    last = views.shape[1] - 1
    first = np.ceil(max(2 * optics.centre - last, 0))
    final = float(np.floor(rounded(min(2 * optics.centre, last))))
    columns = np.arange(first, final + 1)  # that have an opposite
    rows = levels.evenly_picked(len(angles), _MOST_VIEWS)

    # The ray (angle, lean) is also the ray (angle + 180° - 2 lean, -lean).
    lean = np.degrees(np.arctan((columns - optics.centre) / optics.source_detector))
    wanted = angles[rows, None] + 180 - 2 * optics.sense * lean
    wanted = (wanted - angles[0] + _NEAR) % 360 + angles[0] - _NEAR
    beyond = np.maximum(angles[0] - wanted, wanted - angles[-1])
    nearest = max(beyond.min(initial=np.inf), 0)
    is_seen = beyond <= min(_AS_NEAR * nearest + _ANGLE_JITTER, _NEAR)
    # Many rays agree by chance far less than a few do, so they may overlap in fewer columns.
    if len(columns) < _LEAST_COLUMNS or is_seen.sum() < max(last / _COLUMNS_A_RAY, _LEAST_RAYS):
        return np.inf

    row, column = (x[is_seen] for x in np.meshgrid(rows, columns, indexing="ij"))
    opposite_row = np.interp(wanted[is_seen], angles, np.arange(len(angles)))
    opposite_column = 2 * optics.centre - column
    one = map_coordinates(views, (row, column), order=1, mode="nearest")
    other = map_coordinates(views, (opposite_row, opposite_column), order=1, mode="nearest")
    contrast = np.ptp(views[:: len(angles) // _SAMPLED_VIEWS + 1])
    floor = (_AIR_SPREAD * contrast) ** 2
    difference = np.mean((one - other) ** 2)
    return float((difference + floor) / (2 * np.var([one, other]) + floor))


class Evidence:
    """What a sinogram, (views, columns), says of its geometry.

    Attributes:
        views, angles: Its views that are mostly present, with their gaps filled.
        clear: The ratio of two misfits below which the one geometry is surely the better.
    """

    def __init__(self, sinogram: Array, angles: Array) -> None:
        self.sinogram = sinogram
        self.fit = CoarseFit(sinogram, angles)
        self.views, self.angles = filled(sinogram, angles)
        arc = 360 - gaps(angles, 360).max()
        count = len(angles)
        lacks = arc < _FULL_ARC, arc < _SHORT_ARC, count < _FEW_VIEWS, count < _VERY_FEW_VIEWS
        self.clear = _CLEAR[min(sum(lacks), len(_CLEAR) - 1)]

    @property
    def is_poor(self) -> bool:
        """Whether the views are so few, or so close together, that a wrong geometry may fit."""
        return self.clear == _CLEAR[-1]

    @cached_property
    def _is_whole_turn(self) -> bool:
        return is_whole_turn(self.angles) and len(self.angles) >= _OPPOSED_VIEWS

    def ratio(self, rival: Optics, standing: Optics) -> float:
        """The rival's misfit over the other's: by the fit, or by opposite rays if clearer."""
        ratios = [(self.fit.misfit(rival) + _FLOOR) / (self.fit.misfit(standing) + _FLOOR)]
        has_opposites = np.isinf(rival.source_detector) and np.ptp(self.angles) > _HALF_TURN
        if self._is_whole_turn or has_opposites:
            first, second = (mismatch(self.views, self.angles, one) for one in (rival, standing))
            if np.isfinite(first):
                ratios.append(np.sqrt(first / second))
        return float(max(ratios, key=lambda ratio: abs(ratio - 1) / (ratio + 1)))

    def verdict(self, rival: Optics, standing: Optics) -> Verdict:
        """What the views say of a rival."""
        ratio = self.ratio(rival, standing)
        if ratio < self.clear:
            return Verdict.BETTER
        if ratio < _LEVEL:
            return Verdict.UNDECIDED
        return Verdict.LEVEL if ratio < 1 / self.clear**0.5 else Verdict.WORSE
