"""The edge-promoting prior: total variation, approximated by a Gaussian at the current image.

After Helin, Hyvönen and Puska, "Edge-promoting adaptive Bayesian experimental design for
X-ray imaging" (2022).
"""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from . import _checks as check
from . import _memory
from ._checks import Array
from ._posterior import Data, Posterior
from .grid import Grid, as_image, coarsened
from .priors import Prior


@dataclass(frozen=True, eq=False, repr=False)
class EdgePromoting(Prior):
    """The precision (strength / scale^2) D^T W D, with W = 1 / sqrt(smoothing^2 + |grad u|^2).

    D takes differences between neighbouring pixels, with zero outside the grid. The gradient is
    that of u / scale on a grid of side 1, so the defaults suit any units and any resolution.
    An `Experiment` moves u to the smoothed total-variation reconstruction after each reading.

    Args:
        grid: The pixels.
        scale: A typical attenuation of the object.
        strength: The weight of the total variation.
        smoothing: Gradients well below this count as flat.
        iterations: The most steps of lagged diffusivity after each reading.
        coarsen: Beams are chosen on a grid this many times coarser.
        image: The image u. Without one, the gradient is taken to be 1 everywhere.
    """

    scale: float = 1.0
    _: KW_ONLY
    strength: float = 30.0
    smoothing: float = 0.1
    iterations: int = 10
    coarsen: int = 1
    image: Any = None

    def __post_init__(self) -> None:
        check.instance("grid", self.grid, Grid, "a Grid, such as Grid(64)")
        for name in ("scale", "strength", "smoothing"):
            self._put(name, check.positive(name, getattr(self, name)))
        for name in ("iterations", "coarsen"):
            self._put(name, check.count(name, getattr(self, name)))
        if any(side % self.coarsen for side in self.grid.shape):
            raise ValueError(f"coarsen is {self.coarsen}; pass a divisor of {self.grid.shape}.")
        if self.image is not None:
            self._put("image", as_image(self.grid, "image", self.image))
        size = 16 * self.grid.size * self.grid.shape[1]
        _memory.require(size, "The edge-promoting prior on this grid", "use fewer pixels")

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        """The precision of each difference: down (rows + 1, cols) and across (rows, cols + 1)."""
        slope = np.ones(np.add(self.grid.shape, 1))
        if self.image is not None:
            u = np.pad(self.image, 1) * max(self.grid.shape) / self.scale
            slope = np.hypot(u[1:, :-1] - u[:-1, :-1], u[:-1, 1:] - u[:-1, :-1])
        weights = self.strength / self.scale**2 / np.hypot(self.smoothing, slope)
        return weights[:, 1:], weights[1:]

    @cached_property
    def _pivots(self) -> Array:
        """The precision is block tridiagonal in image rows: its inverse Schur complements."""
        down, across = self._weights
        rows, cols = self.grid.shape
        pivots, j = np.zeros((rows, cols, cols)), np.arange(cols)
        pivots[:, j, j] = down[:-1] + down[1:] + across[:, :-1] + across[:, 1:]
        pivots[:, j[1:], j[:-1]] = pivots[:, j[:-1], j[1:]] = -across[:, 1:-1]
        for i, block in enumerate(pivots):
            if i:
                block -= down[i, :, None] * pivots[i - 1] * down[i]
            whiten = dtrtri(dpotrf(block.T, lower=True)[0], lower=True, overwrite_c=True)[0]
            np.matmul(whiten.T, whiten, out=block)
        return pivots

    @cached_property
    def _links(self) -> Array:
        return self._pivots * self._weights[0][1:, None]

    def apply(self, columns: Array) -> Array:
        """The covariance times a (pixels, k) matrix: one sweep down the rows and one up."""
        given, down = columns.reshape(*self.grid.shape, -1), self._weights[0][:, :, None]
        rows, work = np.empty(given.shape), np.zeros(given.shape[1:])
        for i, pivot in enumerate(self._pivots):
            work += given[i]
            np.multiply(np.matmul(pivot, work, out=rows[i]), down[i + 1], out=work)
        for i in reversed(range(len(rows) - 1)):
            rows[i] += np.matmul(self._links[i], rows[i + 1], out=work)
        return rows.reshape(columns.shape)

    @cached_property
    def variance(self) -> Array:
        """The variance at each pixel."""
        block, diagonals = np.zeros_like(self._pivots[0]), []
        for pivot, link in zip(self._pivots[::-1], self._links[::-1], strict=True):
            block = pivot + link @ block @ link.T
            diagonals.append(block.diagonal().copy())
        return np.array(diagonals[::-1])

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        pushes = sum(
            np.diff(np.sqrt(w)[..., None] * rng.standard_normal((*w.shape, count)), axis=axis)
            for axis, w in enumerate(self._weights)
        )
        return self.apply(np.reshape(pushes, (-1, count))).T


def refitted(prior: EdgePromoting, data: Data) -> EdgePromoting:
    """Lagged diffusivity: reconstruct, move the weights to the result, and repeat."""
    for _ in range(prior.iterations if data.count else 0):
        before, prior = prior.image, replace(prior, image=Posterior(prior, data).mean)
        change = np.inf if before is None else np.linalg.norm(prior.image - before)
        if change <= 1e-3 * np.linalg.norm(prior.image):
            break
    return prior


def on_design_grid(prior: EdgePromoting) -> EdgePromoting:
    """The same prior on the coarser grid where beams are chosen."""
    (rows, cols), factor = prior.grid.shape, prior.coarsen
    grid = Grid((rows // factor, cols // factor), prior.grid.pixel_size * factor)
    image = None if prior.image is None else coarsened(prior.image, factor)
    return replace(prior, grid=grid, coarsen=1, image=image)
