"""Gaussians whose precision couples only neighbouring pixels, as edge-aware priors have."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..geometry.grid import Grid
from ..priors.base import Prior
from ..support import checks as check
from ..support import memory
from ..support.checks import Array


class Precisions(NamedTuple):
    """The precision of each difference between neighbours, with zero outside the grid."""

    down: Array  # (rows + 1, cols)
    across: Array  # (rows, cols + 1)
    pixel: Array | float = 0.0  # and that of each pixel by itself


@dataclass(frozen=True, eq=False, repr=False)
class MarkovField(Prior):
    """The precision D^T W D + P, with differences D and a diagonal P: block tridiagonal in rows."""

    adapts = True

    @property
    @abstractmethod
    def _weights(self) -> Precisions:
        """The diagonal of W."""

    def __post_init__(self) -> None:
        check.instance("grid", self.grid, Grid, "a Grid, such as Grid(64)")
        if self.grid.ndim != 2:
            raise ValueError(
                f"grid is a volume, but {type(self).__name__} is a prior for slices; "
                "use Matern or SquaredExponential."
            )
        blocks = 2 * self.grid.size * self.grid.shape[1]  # a pivot and a link for each row
        memory.require(
            memory.FLOAT * blocks,
            f"The {type(self).__name__} prior on this grid",
            "use fewer pixels",
        )

    @cached_property
    def _pivots(self) -> Array:
        """The inverse Schur complement of each row of the image."""
        down, across, pixel = self._weights
        rows, cols = self.grid.shape
        pivots = np.zeros((rows, cols, cols))

        # The precision's diagonal blocks A_i. Those beside them are -D_i, with D_i = diag(down[i]).
        j = np.arange(cols)
        pivots[:, j, j] = down[:-1] + down[1:] + across[:, :-1] + across[:, 1:] + pixel
        pivots[:, j[1:], j[:-1]] = pivots[:, j[:-1], j[1:]] = -across[:, 1:-1]

        # P_i = (A_i - D_i P_(i-1) D_i)^-1
        for i, block in enumerate(pivots):
            if i:
                block -= down[i, :, None] * pivots[i - 1] * down[i]
            root, _ = dpotrf(block.T, lower=True)
            whiten, _ = dtrtri(root, lower=True, overwrite_c=True)
            np.matmul(whiten.T, whiten, out=block)
        return pivots

    @cached_property
    def _links(self) -> Array:
        """L_i = P_i D_(i+1)."""
        return self._pivots * self._weights.down[1:, None]

    def apply(self, columns: Array) -> Array:
        """The covariance times a (pixels, k) matrix: one sweep down the rows and one up."""
        given = columns.reshape(*self.grid.shape, -1)
        down = self._weights.down[:, :, None]
        rows = np.empty(given.shape)
        work = np.zeros(given.shape[1:])
        for i, pivot in enumerate(self._pivots):
            # x_i = P_i (b_i + D_i x_(i-1))
            work += given[i]
            np.matmul(pivot, work, out=rows[i])
            np.multiply(rows[i], down[i + 1], out=work)
        for i in reversed(range(len(rows) - 1)):
            # x_i gains L_i x_(i+1)
            rows[i] += np.matmul(self._links[i], rows[i + 1], out=work)
        return rows.reshape(columns.shape)

    @cached_property
    def marginals(self) -> Array:
        """The variance of each pixel, and then of each of the grid's `differences`."""
        block = np.zeros_like(self._pivots[0])
        own = []
        below = []
        beside = []
        for pivot, link in zip(self._pivots[::-1], self._links[::-1], strict=True):
            # Row i has the covariance C_i = P_i + L_i C_(i+1) L_i^T, and L_i C_(i+1) with the next.
            with_next_row = link @ block
            block = pivot + with_next_row @ link.T
            own.append(block.diagonal().copy())
            below.append(with_next_row.diagonal().copy())
            beside.append(block.diagonal(1).copy())
        variance = np.array(own[::-1])

        # var(a - b) = var a + var b - 2 cov(a, b)
        down = variance[1:] + variance[:-1] - 2 * np.array(below[::-1])[:-1]
        across = variance[:, 1:] + variance[:, :-1] - 2 * np.array(beside[::-1])
        return np.concatenate([variance.ravel(), down.ravel(), across.ravel()])

    @cached_property
    def variance(self) -> Array:
        """The variance at each pixel."""
        return self.marginals[: self.grid.size].reshape(self.grid.shape)

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        def noise(precision: Array) -> Array:
            return np.sqrt(precision)[..., None] * rng.standard_normal((*precision.shape, count))

        down, across, pixel = self._weights
        pushes = np.diff(noise(down), axis=0) + np.diff(noise(across), axis=1)
        if isinstance(pixel, np.ndarray):
            pushes += noise(pixel)
        return self.apply(pushes.reshape(-1, count)).T
