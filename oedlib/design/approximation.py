"""The model of a volume's readings under a tolerance, which holds for objects finer than voxels.

Thin rays read the steps between voxels, and take them for depth. So rays interpolate instead, and
what interpolation misses counts as noise: the approximation error of Kaipio and Somersalo
(Statistical and Computational Inverse Problems, 2005). Between two voxels, linear interpolation is
off by a twelfth of the second difference on average.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.ndimage import laplace

from ..fast.goal import Goal
from ..geometry.base import Geometry
from ..geometry.noise import with_error
from ..priors.base import Prior

_MEAN_MISS = 1 / 12  # the mean of t (1 − t) / 2
_SAMPLED_VIEWS = 4  # whose middle rays stand for all


def modelled(scanner: Geometry, prior: Prior, goal: Goal) -> Geometry:
    """The scanner whose rays and noise make the scores and the images."""
    if not goal.tolerance or scanner.interpolating is scanner:
        return scanner
    return _with_approximation_error(scanner.interpolating, prior)


@lru_cache(2)
def _with_approximation_error(scanner: Geometry, prior: Prior) -> Geometry:
    grid = scanner.grid
    middle = (np.array(scanner.detector_shape)[:, None] - 1) / 2
    sampled = scanner.views[np.arange(_SAMPLED_VIEWS) * len(scanner.views) // _SAMPLED_VIEWS]
    variances = []
    for view in sampled:
        ray = scanner.rays_to(tuple(view), middle).toarray().reshape(grid.shape)
        second_difference = laplace(ray, mode="nearest").reshape(-1, 1)
        variances.append(np.sum(second_difference * prior.apply(second_difference)))

    # Rays through the same voxels share their error, so it must not average out among them.
    sharing = max(float(np.prod(grid.pixel_size / np.array(scanner.ray_spacing))), 1)
    error = _MEAN_MISS * np.sqrt(sharing * max(np.mean(variances), 0))
    return replace(scanner, noise=with_error(scanner.noise, error))  # type: ignore[type-var]
