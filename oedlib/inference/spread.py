"""Error bars for an edge-preserving image at any size, from how it changes without some views.

This is an estimate, and no posterior. Its blur and its `TEXTURE` were chosen on the tuning cases of
benchmarks/images.py, which also measures it on other scans.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from ..support.checks import Array

FOLDS = 4  # each leaves out every fourth view
TEXTURE = 0.03  # of the local attenuation: the fine detail that the solver flattens in every fold
_BLUR = 1 / 32  # of the grid's side: a fold shows where errors are likely, not the very pixel


def deviation(image: Array, without: Array) -> Array:
    """The standard deviation of an image, given those that each lack one fold of the views."""
    squares = np.mean((without - image) ** 2, axis=0) + (TEXTURE * image) ** 2
    return np.sqrt(gaussian_filter(squares, _BLUR * image.shape[-1]))
