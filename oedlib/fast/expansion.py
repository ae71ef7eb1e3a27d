"""A prior in its leading modes: x = std Phi L z + a rest, with z standard normal.

Each column of Phi is a product of one function for each axis, so nothing here grows with the
number of pixels times the number of modes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np
from scipy import fft, sparse
from scipy.linalg import eigh, toeplitz

from ..priors.base import Prior
from ..priors.kernels import Kernel, SquaredExponential, along_axes
from ..support.checks import Array, Index
from ..support.cholesky import stable_root
from ..support.threads import each

MOST_PER_AXIS = 160
_NODES_PER_MODE = 2  # points along a ray, for each function along the axis that has most


def leading_vectors(correlations: Sequence[Array]) -> list[Array]:
    """Each axis's eigenvectors, the smoothest first."""
    found: dict[bytes, Array] = {}
    for matrix in correlations:
        if (key := matrix[0].tobytes()) not in found:
            n = len(matrix)
            # A trace of a rough kernel keeps them in order where the eigenvalues reach round-off.
            rough = 1e-7 * toeplitz(np.exp(-np.arange(n) / n))
            _, vectors = eigh(matrix + rough, subset_by_index=(max(n - MOST_PER_AXIS, 0), n - 1))
            found[key] = vectors[:, ::-1]
    return [found[matrix[0].tobytes()] for matrix in correlations]


@dataclass(frozen=True, eq=False)
class ProductBasis:
    """Orthonormal images. Mode k is the product of column `kept[a, k]` of each of the `axes`."""

    axes: list[Array]
    kept: Index

    @classmethod
    def smoothest(cls, axes: Sequence[Array], steps: Array, count: int) -> "ProductBasis":
        """The modes of lowest frequency in correlation lengths, with ties kept together."""
        waves = [
            np.arange(a.shape[1]) / (len(a) * step) for a, step in zip(axes, steps, strict=True)
        ]
        squares = reduce(np.add.outer, [wave**2 for wave in waves])
        last = min(count, squares.size) - 1
        kept = np.array(np.nonzero(squares <= np.partition(squares, last, None)[last] * (1 + 1e-9)))
        used = zip(axes, kept.max(axis=1) + 1, strict=True)
        return cls([np.ascontiguousarray(axis[:, :n]) for axis, n in used], kept)

    def __len__(self) -> int:
        return self.kept.shape[1]

    @property
    def resolution(self) -> float:
        """Half the shortest wavelength, in pixels."""
        return min(len(axis) / axis.shape[1] for axis in self.axes)

    def _between_modes(self, image: Array, tables: Sequence[Array]) -> Array:
        """For each two modes, the sum over an image times each axis's table (i, j, pixel)."""
        first, *others = tables
        rest = along_axes(
            [table.reshape(-1, table.shape[-1]) for table in others],
            image.reshape(len(image), -1).T,
        )
        row = 0 * self.kept[0]
        column = 0 * self.kept[0]
        for table, kept in zip(others, self.kept[1:], strict=True):
            row = (row * len(table) + kept) * len(table)
            column = column * len(table) ** 2 + kept
        result = np.empty((len(self), len(self)))

        def fill(part: slice) -> None:
            for i in range(part.start, part.stop):
                here = self.kept[0] == i
                sums = rest @ first[i].T
                result[here] = sums.take((row[here, None] + column) * len(first) + self.kept[0])

        each(fill, len(first), 8 * len(rest) * len(first))
        return result

    def gram(self, weights: Array) -> Array:
        """Phi^T diag(weights) Phi."""
        return self._between_modes(weights, [axis.T[:, None] * axis.T for axis in self.axes])

    def stationary(self, correlation: Array) -> Array:
        """Phi^T K Phi, for a K that is given at each lag from zero on."""
        tables = []
        for axis in self.axes:
            waves = fft.rfft(axis.T, 2 * len(axis))
            both_ways = 2 * fft.irfft((waves[:, None] * waves.conj()).real)[..., : len(axis)]
            both_ways[..., 0] /= 2
            tables.append(both_ways)
        return self._between_modes(correlation, tables)

    def _nodes(self, rays: sparse.csr_array) -> tuple[Array, list[Array]]:
        """Cut each ray into stretches, and give the length and the centre of mass of each."""
        shape = [len(axis) for axis in self.axes]
        sizes = np.diff(rays.indptr)
        nodes = min(_NODES_PER_MODE * max(axis.shape[1] for axis in self.axes), max(shape))
        places = np.unravel_index(rays.indices, shape)
        starts = rays.indptr[:-1][sizes > 0]
        reach = [np.maximum.reduceat(x, starts) - np.minimum.reduceat(x, starts) for x in places]
        along = np.choose(np.argmax(reach, axis=0).repeat(sizes[sizes > 0]), places)
        node = along * nodes // max(shape) + nodes * np.arange(len(sizes)).repeat(sizes)

        def totals(values: Array) -> Array:
            sums = np.bincount(node, values, nodes * len(sizes))
            return np.asarray(sums, float).reshape(-1, nodes)

        lengths = totals(rays.data)
        return lengths, [totals(rays.data * x) / np.where(lengths, lengths, 1) for x in places]

    def features(self, rays: sparse.csr_array) -> Array:
        """R Phi, from a few points along each ray."""
        if not rays.nnz:
            return np.zeros((rays.shape[0], len(self)))
        lengths, centres = self._nodes(rays)
        values = []
        for axis, centre in zip(self.axes, centres, strict=True):
            below = centre.astype(np.intp)
            slopes = np.diff(axis, axis=0, append=axis[-1:])
            values.append(axis[below] + (centre - below)[..., None] * slopes[below])
        # Products over all but the last axis are formed only for the combinations in use.
        heads, head_of = np.unique(self.kept[:-1], axis=1, return_inverse=True)
        left = values[0][..., heads[0]] * lengths[..., None]
        for value, head in zip(values[1:-1], heads[1:], strict=True):
            left *= value[..., head]
        sums = (left.mT @ values[-1]).reshape(len(left), -1)
        return sums.take(head_of * values[-1].shape[-1] + self.kept[-1], axis=1)


@dataclass(frozen=True, eq=False)
class Expansion:
    """`root` is L, or its diagonal if that is all. The `nugget` is the least of the rest."""

    basis: ProductBasis
    std: Array | float
    root: Array
    nugget: float

    def _times_root(self, rows: Array) -> Array:
        return rows * self.root if self.root.ndim == 1 else rows @ self.root

    def without_nugget(self) -> "Expansion":
        """The same with all of the nugget in the rest, which is then nearly white."""
        if self.root.ndim == 1:
            return replace(self, root=np.sqrt((self.root**2 - self.nugget).clip(0)))
        covariance = self.root @ self.root.T - self.nugget * np.eye(len(self.root))
        return replace(self, root=stable_root(covariance, 1e-13 * covariance.max()))

    def features(self, rays: sparse.csr_array) -> Array:
        """F, with which the rays read F z."""
        std = self.std.ravel()[rays.indices] if isinstance(self.std, np.ndarray) else self.std
        scaled = sparse.csr_array((rays.data * std, rays.indices, rays.indptr), rays.shape)
        return self._times_root(self.basis.features(scaled))

    def weight(self, weights: Array) -> Array:
        """The matrix that measures z as an image of weights measures x."""
        return self._times_root(self._times_root(self.basis.gram(weights * self.std**2)).T)

    def revealed_by(self, region: Array) -> Array:
        """The precision that z gains when a region is known. See `without_nugget`."""
        rest = self.nugget + max(1 - (self.root**2).sum() / region.size, 0)
        gram = self.basis.gram((region * self.std > 0).astype(float))
        return self._times_root(self._times_root(gram).T) / rest


@lru_cache(2)
def _axis_modes(prior: Kernel) -> list[Array]:
    return leading_vectors(prior.axis_correlations)


def has_expansion(prior: Prior) -> bool:
    """Whether a prior is a kernel of distance alone, which is what has smooth modes."""
    return isinstance(prior, Kernel) and prior.is_radial


def expansion_of(prior: Prior, count: int) -> Expansion:
    """A prior that `has_expansion`, in about `count` of its smoothest modes."""
    assert isinstance(prior, Kernel)
    basis = ProductBasis.smoothest(_axis_modes(prior), prior.steps, count)
    if isinstance(prior, SquaredExponential):  # the basis holds its eigenvectors
        pairs = zip(basis.axes, prior.axis_correlations, basis.kept, strict=True)
        values = [np.vecdot(axis.T, axis.T @ matrix)[kept] for axis, matrix, kept in pairs]
        root = np.sqrt(np.prod(values, axis=0).clip(0) + prior.nugget)
    else:
        lags = [np.arange(side, dtype=float) for side in prior.grid.shape]
        matrix = basis.stationary(prior.at_lags(lags))
        matrix.flat[:: len(matrix) + 1] += prior.nugget + 1e-13 * matrix[0, 0]
        root = np.linalg.cholesky(matrix)
    return Expansion(basis, prior.std, root, prior.nugget)
