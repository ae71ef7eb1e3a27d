"""Gaussians whose precision couples only neighbouring pixels, as edge-aware priors have."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..support import memory
from ..support.checks import Array
from .base import Prior


class Precisions(NamedTuple):
    """The precision of each difference between neighbours, with zero outside the grid."""

    down: Array  # (rows + 1, cols)
    across: Array  # (rows, cols + 1)


@dataclass(frozen=True, eq=False, repr=False)
class MarkovField(Prior):
    """The precision D^T W D, where D takes differences. It is block tridiagonal in image rows."""

    adapts = True

    @property
    @abstractmethod
    def _weights(self) -> Precisions:
        """The diagonal of W."""

    def _check_size(self) -> None:
        blocks = 2 * 8 * self.grid.size * self.grid.shape[1]  # a pivot and a link for each row
        memory.require(blocks, f"The {type(self).__name__} prior on this grid", "use fewer pixels")

    @cached_property
    def _pivots(self) -> Array:
        """The inverse Schur complement of each row of the image."""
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
        return self._pivots * self._weights.down[1:, None]

    def apply(self, columns: Array) -> Array:
        """The covariance times a (pixels, k) matrix: one sweep down the rows and one up."""
        given, down = columns.reshape(*self.grid.shape, -1), self._weights.down[:, :, None]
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
