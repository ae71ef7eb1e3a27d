"""The non-negative image of least total variation, for slices and volumes.

It minimises  sum (R x - y)^2 / 2 variance  +  sum |grad x|  +  pull |x - start|^2 / 2  over x >= 0,
by Chambolle and Pock's primal-dual method, with their diagonal step sizes and over-relaxation.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..support.checks import Array
from ..support.progress import bar
from ..support.threads import each, workers

TOLERANCE = 2e-3  # the share by which the image may still move in one `_STRIDE` of steps
MOST_STEPS = 3000
_STRIDE = 20
_FLAT = 0.003  # steps below this are penalised by their square, which makes the solution unique
_RELAXATION = 1.8  # below 2, which is the limit of convergence
_LARGE = 1e6  # entries of a matrix whose products are worth sharing among threads


class Solution(NamedTuple):
    """The image, the steps taken, and the share by which the last few of them moved it."""

    image: Array
    steps: int
    moved: float


def gradient(image: Array, axes: int | None = None) -> Array:
    """The step to the next pixel along each of the first axes, and zero at the far end."""
    steps = np.zeros((axes or image.ndim, *image.shape), image.dtype)
    for axis, step in enumerate(steps):
        along = image.swapaxes(0, axis)
        np.subtract(along[1:], along[:-1], out=step.swapaxes(0, axis)[:-1])
    return steps


def _less_divergence(total: Array, steps: Array) -> None:
    for axis, step in enumerate(steps):
        total -= step
        total.swapaxes(0, axis)[1:] += step.swapaxes(0, axis)[:-1]


def _product(matrix: sparse.csr_array) -> Callable[[Array], Array]:
    """Multiplication by a matrix, on all cores if it is large."""
    if matrix.nnz < _LARGE or workers() == 1:
        return matrix.__matmul__
    ends = np.linspace(0, matrix.shape[0], workers() + 1).astype(int)
    parts = [matrix[first:last] for first, last in zip(ends, ends[1:], strict=False)]

    def times(columns: Array) -> Array:
        done = each(lambda some: [part @ columns for part in parts[some]], len(parts), _LARGE)
        return np.concatenate([rows for some in done for rows in some])

    return times


def least_variation(
    matrix: sparse.csr_array,
    values: Array,
    variances: Array,
    start: Array,
    *,
    pull: float = 0.0,
    tolerance: float = TOLERANCE,
) -> Solution:
    """Solve for an image whose levels are of order one.

    `variances` may have several columns, each a problem of its own in which the rays of infinite
    variance are absent. The images then lie along a last axis.
    """
    columns = variances.reshape(len(values), -1)
    shape = (*start.shape, columns.shape[1])
    is_used = np.isfinite(columns).astype(np.float32)
    # These two set the pace, and not the result. They were timed for 10 to 120 views.
    views = float(is_used.sum(axis=0).mean()) / start.size * start.shape[-1]
    balance = float(np.clip(1.5 * views**0.5, 3, 16))  # of dual against primal step sizes
    ray_weight = 6 * max(views, 1) ** 0.25  # a column's sum in R, beside 4 or 6 in the gradient
    gain = np.float32(ray_weight * start.size / (matrix.sum(axis=1) @ is_used).mean())
    rays = gain * matrix.astype(np.float32)
    project = _product(rays)
    back_project = _product(rays.T.tocsr())

    target = (gain * values[:, None]).astype(np.float32)
    ray_step = is_used * balance / np.maximum(rays.sum(axis=1), 1e-6)[:, None]
    ray_shrink = 1 / (1 + ray_step * gain**2 * np.nan_to_num(columns, posinf=0).astype(np.float32))
    image_step = 1 / (balance * (2 * start.ndim + back_project(is_used).reshape(shape)))

    image = np.broadcast_to(start[..., None], shape).astype(np.float32)
    anchor: Array = image.copy()
    earlier = anchor
    ray_force = np.zeros_like(ray_step)
    edge_force = gradient(0 * image, start.ndim)
    for step in bar(iter(range(1, MOST_STEPS + 1)), "reconstruction"):
        force = back_project(ray_force).reshape(shape)
        _less_divergence(force, edge_force)
        moved: Array = image - image_step * force
        if pull:
            moved = (moved + image_step * pull * anchor) / (1 + image_step * pull)
        np.maximum(moved, 0, out=moved)
        change = moved - image
        ahead = moved + change
        image += _RELAXATION * change

        misfit = project(ahead.reshape(start.size, -1)) - target
        ray_force += _RELAXATION * ((ray_force + ray_step * misfit) * ray_shrink - ray_force)
        edges = gradient(ahead * (balance / 2), start.ndim)
        edges += edge_force
        sizes = np.sqrt(np.einsum("a...,a...->...", edges, edges))
        edges *= _RELAXATION / np.maximum(sizes, 1 + balance / 2 * _FLAT)
        edge_force *= 1 - _RELAXATION
        edge_force += edges

        if step % _STRIDE == 0:
            share = float(np.sqrt(np.sum((moved - earlier) ** 2) / (np.sum(moved**2) or 1)))
            if share <= tolerance:
                break
            earlier = moved
    else:
        warnings.warn(
            f"The reconstruction has not converged: it still moved by {share:.2%} in the last "
            f"{_STRIDE} of {MOST_STEPS} steps; use fewer pixels, or more views.",
            stacklevel=2,
        )
    return Solution(moved.reshape(start.shape + variances.shape[1:]).astype(float), step, share)


def peak_of(values: Array) -> float:
    """The size of the larger readings, which noise and air hardly move."""
    y = np.nan_to_num(values).clip(0)
    return float(np.sqrt((y**4).sum() / (y**2).sum())) if y.any() else 1.0
