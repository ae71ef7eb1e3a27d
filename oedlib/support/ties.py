"""Choices that round-off must not make, so that every machine makes the same."""

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array

_DECIMALS = 6  # of an angle in degrees or a cost near one: above round-off, and below any real gap


def rounded(values: ArrayLike) -> Array:
    """Values of a size near one or more, in which those that differ only by round-off are equal."""
    return np.round(np.asarray(values, float), _DECIMALS) + 0.0  # which turns -0.0 into 0.0


def first_least(values: ArrayLike) -> int:
    """The place of the first value that is the least, but for round-off."""
    return int(rounded(values).argmin())
