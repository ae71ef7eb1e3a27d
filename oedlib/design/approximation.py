"""The model of the readings that holds for objects finer than the pixels.

What pixels miss counts as noise: the approximation error of Kaipio and Somersalo (Statistical and
Computational Inverse Problems, 2005). It is put at a twelfth of the second difference across a
ray, which is the mean error of linear interpolation. The k readings that cross the same pixels
share it, so its variance is multiplied by k, or it would average out among them.

In a volume, rays also interpolate, since thin ones take the steps between voxels for depth. In a
slice, strips are right while detectors lie a pixel apart. Closer ones are modelled as wider than
they are, by a share 1 − 1/k² of the pixel's second moment, and that much is a floor to their noise.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.ndimage import laplace

from ..fast.goal import Goal
from ..geometry.base import Geometry
from ..geometry.noise import with_error
from ..priors.base import Prior
from ..support.ties import SLACK

_MEAN_MISS = 1 / 12  # the mean of t (1 − t) / 2
_SAMPLED_VIEWS = 4  # whose middle rays stand for all


def modelled(scanner: Geometry, prior: Prior, goal: Goal) -> Geometry:
    """The scanner whose rays and noise make the scores and the images."""
    if goal.given_tolerance == 0 or not scanner.has_rays:
        return scanner
    return _modelled(scanner, prior)


@lru_cache(4)
def _modelled(scanner: Geometry, prior: Prior) -> Geometry:
    sharing = max(float(np.prod(scanner.grid.pixel_size / np.array(scanner.ray_spacing))), 1)
    model = scanner.interpolating
    variance = 0.0
    if model is not scanner:
        variance = sharing * _squared_miss(model, prior)
    elif scanner.has_strips and sharing > 1 + SLACK and not prior.adapts:
        least_noise = scanner.noise_model.covariance(np.zeros(scanner.detector_count)).diagonal()
        variance = (sharing - 1 / sharing) * _squared_miss(model, prior) - least_noise.min()
    if variance <= 0:
        return model
    return replace(model, noise=with_error(model.noise, np.sqrt(variance)))  # type: ignore[type-var]


def _squared_miss(scanner: Geometry, prior: Prior) -> float:
    """The variance of what interpolation misses in one reading."""
    middle = (np.array(scanner.detector_shape)[:, None] - 1) / 2
    sampled = scanner.views[np.arange(_SAMPLED_VIEWS) * len(scanner.views) // _SAMPLED_VIEWS]
    variances = []
    for view in sampled:
        ray = scanner.rays_to(tuple(view), middle).toarray().reshape(scanner.grid.shape)
        second_difference = laplace(ray, mode="nearest").reshape(1, -1)
        variances.append(prior.variances_of(second_difference))
    return float(_MEAN_MISS**2 * np.mean(variances))
