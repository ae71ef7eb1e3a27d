"""Keep round-off from deciding anything, so that every machine makes the same choices."""

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array

SLACK = 1e-9  # the share by which round-off may pass a limit
TINY = 1e-300  # added to a divisor that may be zero, and far below any that is not
_DECIMALS = 6  # of an angle in degrees or a cost near one: above round-off, and below any real gap


def rounded(values: ArrayLike) -> Array:
    """Values of a size near one or more, in which those that differ only by round-off are equal."""
    return np.round(np.asarray(values, float), _DECIMALS) + 0.0  # which turns -0.0 into 0.0


def first_least(values: ArrayLike) -> int:
    """The place of the first value that is the least, but for round-off."""
    return int(rounded(values).argmin())
