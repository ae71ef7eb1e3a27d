"""Measures of how a design's angles are spread. Directions repeat every 180 degrees."""

import numpy as np
from numpy.typing import ArrayLike

from ..support.checks import Array


def gaps(angles: ArrayLike) -> Array:
    """The widths of the sectors between neighbouring directions."""
    ordered = np.sort(np.mod(angles, 180))
    return np.diff(ordered, append=ordered[0] + 180)


def turns(angles: ArrayLike) -> Array:
    """For each beam after the first, the angle to the nearest earlier one."""
    values = np.asarray(angles, dtype=float)
    apart = np.abs((values[:, None] - values + 90) % 180 - 90)
    return np.array([apart[i, :i].min() for i in range(1, len(values))])


def centrality(angles: ArrayLike) -> Array:
    """Each of `turns` as a share of the most possible, which the widest gap's middle has."""
    values = np.asarray(angles, dtype=float)
    return turns(values) / [gaps(values[:i]).max() / 2 for i in range(1, len(values))]
