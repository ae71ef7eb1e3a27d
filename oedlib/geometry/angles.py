"""Angles on a circle, in degrees. Directions repeat every 180, and a source's places every 360."""

import numpy as np
from numpy.typing import ArrayLike

from ..support.checks import Array

_WIDE_GAP = 3  # usual steps, so that a dropped frame or two does not end a whole turn
_NARROW_GAP = 10  # degrees that are never wide, however fine the steps


def apart(angles: ArrayLike, others: ArrayLike, period: float = 180) -> Array:
    """The turn from each angle to each of the others."""
    return np.abs((np.subtract.outer(angles, others) + period / 2) % period - period / 2)


def gaps(angles: ArrayLike, period: float = 180) -> Array:
    """The widths of the sectors between neighbouring angles."""
    ordered = np.sort(np.mod(angles, period))
    return np.diff(ordered, append=ordered[0] + period)


def is_whole_turn(angles: Array) -> bool:
    """Whether the views go all the way round, with no wide gap."""
    widths = gaps(np.unique(angles % 360), 360)
    allowed = max(_WIDE_GAP * np.median(widths), _NARROW_GAP)
    return bool(widths.max() < min(allowed, 90))
