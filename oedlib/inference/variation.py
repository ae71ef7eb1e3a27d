"""The non-negative image of least total variation, for slices and volumes.

It minimises  sum (R x - y)^2 / 2 variance  +  sum |grad x|  +  pull |x - start|^2 / 2  over x >= 0,
by Chambolle and Pock's primal-dual method, with their diagonal step sizes and over-relaxation.
"""

import warnings
from collections.abc import Callable
from itertools import pairwise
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

# These set the pace, and not the result. They were timed for 10 to 120 views.
_BALANCE = 1.5  # of dual against primal step sizes, times the root of the number of views
_BALANCE_RANGE = 3, 16
_RAY_WEIGHT = 6  # a column's sum in R, beside 4 or 6 in the gradient, times the views' fourth root
_SHORTEST_RAY = 1e-6  # keeps the step of a ray that misses the grid finite
_UPPER_PERCENTILE = 99  # of an image, which leaves out its streaks and single bright pixels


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
    parts = [matrix[first:last] for first, last in pairwise(ends)]

    def times(columns: Array) -> Array:
        done = each(lambda some: [part @ columns for part in parts[some]], len(parts), _LARGE)
        return np.concatenate([rows for some in done for rows in some])

    return times


class _Iteration:
    """The unknowns of the method, for several problems along a last axis.

    With K the stack of R and the gradient, and "forces" for the dual unknowns, one step is

        x' = the prox of (x - image_step K^T forces),
        forces' = the prox of (forces + their steps K (2 x' - x)),

    after which both are moved `_RELAXATION` times as far.
    """

    def __init__(
        self, matrix: sparse.csr_array, values: Array, variances: Array, start: Array, pull: float
    ) -> None:
        self.axes = start.ndim
        self.pull = pull
        shape = (*start.shape, variances.shape[1])
        is_used = np.isfinite(variances).astype(np.float32)
        views = float(is_used.sum(axis=0).mean()) / start.size * start.shape[-1]
        self.balance = float(np.clip(_BALANCE * views**0.5, *_BALANCE_RANGE))

        # Scale the rays, so that they and the gradient both converge at one pace.
        ray_weight = _RAY_WEIGHT * max(views, 1) ** 0.25
        gain = np.float32(ray_weight * start.size / (matrix.sum(axis=1) @ is_used).mean())
        rays = gain * matrix.astype(np.float32)
        self.project = _product(rays)
        self.back_project = _product(rays.T.tocsr())
        self.target = (gain * values[:, None]).astype(np.float32)

        # Each step size is one over the sum of its row, or its column, of |K|.
        lengths = np.maximum(rays.sum(axis=1), _SHORTEST_RAY)
        self.ray_step = is_used * self.balance / lengths[:, None]
        self.edge_step = self.balance / 2
        crossed = self.back_project(is_used).reshape(shape)
        self.image_step = 1 / (self.balance * (2 * self.axes + crossed))
        finite = np.nan_to_num(variances, posinf=0).astype(np.float32)
        self.ray_shrink = 1 / (1 + self.ray_step * gain**2 * finite)

        self.image = np.broadcast_to(start[..., None], shape).astype(np.float32)
        self.anchor: Array = self.image.copy()
        self.ray_force = np.zeros_like(self.ray_step)
        self.edge_force = np.zeros((self.axes, *shape), np.float32)

    def step(self) -> Array:
        """Take one step, and give its x', which is never negative."""
        force = self.back_project(self.ray_force).reshape(self.image.shape)
        _less_divergence(force, self.edge_force)
        moved: Array = self.image - self.image_step * force
        if self.pull:
            pull = self.image_step * self.pull
            moved = (moved + pull * self.anchor) / (1 + pull)
        np.maximum(moved, 0, out=moved)

        change = moved - self.image
        self.image += _RELAXATION * change
        ahead = moved + change
        self._move_ray_force(ahead)
        self._move_edge_force(ahead)
        return moved

    def _move_ray_force(self, ahead: Array) -> None:
        misfit = self.project(ahead.reshape(-1, ahead.shape[-1])) - self.target
        wanted = (self.ray_force + self.ray_step * misfit) * self.ray_shrink
        self.ray_force += _RELAXATION * (wanted - self.ray_force)

    def _move_edge_force(self, ahead: Array) -> None:
        # The prox holds each pixel's force inside the unit ball. All is in place, for speed.
        wanted = gradient(ahead * self.edge_step, self.axes)
        wanted += self.edge_force
        sizes = np.sqrt(np.einsum("a...,a...->...", wanted, wanted))
        wanted *= _RELAXATION / np.maximum(sizes, 1 + self.edge_step * _FLAT)
        self.edge_force *= 1 - _RELAXATION
        self.edge_force += wanted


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
    iteration = _Iteration(matrix, values, variances.reshape(len(values), -1), start, pull)
    earlier = iteration.anchor
    for step in bar(iter(range(1, MOST_STEPS + 1)), "reconstruction"):
        moved = iteration.step()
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


def upper_level(image: Array) -> float:
    """The level of an image's denser parts."""
    return float(np.percentile(image, _UPPER_PERCENTILE))


def peak_of(values: Array) -> float:
    """The size of the larger readings, which noise and air hardly move."""
    y = np.nan_to_num(values).clip(0)
    return float(np.sqrt((y**4).sum() / (y**2).sum())) if y.any() else 1.0
