"""Measures of how a design's angles are spread. Directions repeat every 180 degrees."""

import numpy as np
from numpy.typing import ArrayLike

from oedlib.geometry.angles import apart, gaps
from oedlib.support.checks import Array


def turns(angles: ArrayLike) -> Array:
    """For each beam after the first, the angle to the nearest earlier one."""
    table = apart(angles, angles).astype(float)
    return np.array([table[i, :i].min() for i in range(1, len(table))])


def centrality(angles: ArrayLike) -> Array:
    """Each of `turns` as a share of the most possible, which the widest gap's middle has."""
    values = np.asarray(angles, dtype=float)
    return turns(values) / [gaps(values[:i]).max() / 2 for i in range(1, len(values))]
