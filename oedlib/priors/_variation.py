"""The non-negative image of least total variation, by Chambolle and Pock's primal-dual method."""

import numpy as np
from scipy import sparse

from ..support.checks import Array

_FLAT = 0.003  # steps below this are penalised by their square, which makes the solution unique
_BALANCE = 3.0  # of dual against primal step sizes; it sets the pace, and not the result


def gradient(image: Array) -> Array:
    """The steps to the next pixel down and across, and zero on the last row and column."""
    steps = np.zeros((2, *image.shape), image.dtype)
    steps[0, :-1] = image[1:] - image[:-1]
    steps[1, :, :-1] = image[:, 1:] - image[:, :-1]
    return steps


def _divergence(steps: Array) -> Array:
    total = steps[0] + steps[1]
    total[1:] -= steps[0, :-1]
    total[:, 1:] -= steps[1, :, :-1]
    return total


def least_variation(
    matrix: sparse.csr_array, values: Array, variances: Array, start: Array, pull: float, steps: int
) -> Array:
    """Minimise sum (R x - y)^2 / 2 variance + sum |grad x| + pull |x - start|^2 / 2, for x >= 0.

    Levels are of order one. Step sizes come from the sums of the operator's rows and columns.
    """
    gain = 8 / matrix.sum(axis=0).mean()  # so that the readings weigh twice as much as the gradient
    forward = (gain * matrix).astype(np.float32)
    backward = forward.T.tocsr()
    target, slack = (gain * values).astype(np.float32), (gain**2 * variances).astype(np.float32)
    image_step = 1 / (_BALANCE * (4 + forward.sum(axis=0).reshape(start.shape)))
    ray_step = _BALANCE / np.maximum(forward.sum(axis=1), 1e-6)
    image = ahead = anchor = start.astype(np.float32)
    ray_force, edge_force = np.zeros_like(target), gradient(0 * image)
    for _ in range(steps):
        ray_force += ray_step * (forward @ ahead.ravel() - target)
        ray_force /= 1 + ray_step * slack
        edge_force += _BALANCE / 2 * gradient(ahead)
        edge_force /= np.maximum(1 + _BALANCE / 2 * _FLAT, np.sqrt((edge_force**2).sum(axis=0)))
        force = (
            _divergence(edge_force) - (backward @ ray_force).reshape(start.shape) + pull * anchor
        )
        moved = np.maximum((image + image_step * force) / (1 + image_step * pull), 0)
        image, ahead = moved, 2 * moved - image
    return image.astype(float)
