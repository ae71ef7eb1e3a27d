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
from ..support.cholesky import ROUND_OFF, stable_root
from ..support.memory import FLOAT
from ..support.threads import each
from ..support.ties import SLACK

MOST_PER_AXIS = 160  # twice what the finest resolution needs on a square
_NODES_PER_MODE = 2  # points along a ray, for each function along the axis that has most
_ROUGH_TRACE = 1e-7  # of a rough kernel, which orders the vectors whose eigenvalues are round-off


def _smoothest_vectors(correlation: Array) -> Array:
    n = len(correlation)
    rough = toeplitz(np.exp(-np.arange(n) / n))
    largest = max(n - MOST_PER_AXIS, 0), n - 1
    _, vectors = eigh(correlation + _ROUGH_TRACE * rough, subset_by_index=largest)
    return vectors[:, ::-1]


def leading_vectors(correlations: Sequence[Array]) -> list[Array]:
    """Each axis's eigenvectors, the smoothest first. Axes that are alike share theirs."""
    keys = [matrix[0].tobytes() for matrix in correlations]  # a Toeplitz matrix is its first row
    distinct = dict(zip(keys, correlations, strict=True))
    vectors = {key: _smoothest_vectors(matrix) for key, matrix in distinct.items()}
    return [vectors[key] for key in keys]


@dataclass(frozen=True, eq=False)
class ProductBasis:
    """Orthonormal images. Mode k is the product of column `kept[a, k]` of each of the `axes`."""

    axes: list[Array]
    kept: Index

    @classmethod
    def smoothest(cls, axes: Sequence[Array], steps: Array, count: int) -> "ProductBasis":
        """The modes of lowest frequency in correlation lengths, with ties kept together."""
        squares_by_axis = []
        for axis, step in zip(axes, steps, strict=True):
            pixels, vectors = axis.shape
            frequencies = np.arange(vectors) / (pixels * step)  # vector k has k half waves
            squares_by_axis.append(frequencies**2)
        squares = reduce(np.add.outer, squares_by_axis)
        last = min(count, squares.size) - 1
        highest = np.partition(squares, last, axis=None)[last]
        kept = np.array(np.nonzero(squares <= highest * (1 + SLACK)))
        used = zip(axes, kept.max(axis=1) + 1, strict=True)
        return cls([np.ascontiguousarray(axis[:, :n]) for axis, n in used], kept)

    def __len__(self) -> int:
        return self.kept.shape[1]

    @property
    def resolution(self) -> float:
        """Half the shortest wavelength, in pixels."""
        return min(len(axis) / axis.shape[1] for axis in self.axes)

    def _between_modes(self, image: Array, tables: Sequence[Array]) -> Array:
        """For each two modes i and j, a sum over an image that separates by axis.

        It is the sum over the pixels p of image[p] times the product, over the axes a, of
        tables[a][i_a, j_a, p_a].
        """
        first, *others = tables
        # Sum over the other axes. That leaves a row for each (i_1, j_1, i_2, j_2, ...).
        by_pair = [table.reshape(-1, table.shape[-1]) for table in others]
        rest = along_axes(by_pair, image.reshape(len(image), -1).T)

        # The number of that row is one part that depends on i, plus one that depends on j.
        from_i = np.zeros(len(self), dtype=np.intp)
        from_j = np.zeros(len(self), dtype=np.intp)
        for table, kept in zip(others, self.kept[1:], strict=True):
            side = len(table)
            from_i = from_i * side**2 + kept * side
            from_j = from_j * side**2 + kept
        result = np.empty((len(self), len(self)))

        def fill(part: slice) -> None:
            for i_0 in range(part.start, part.stop):
                sums = rest @ first[i_0].T  # over the first axis, as (row, j_0)
                here = self.kept[0] == i_0
                rows = from_i[here, None] + from_j
                result[here] = sums.take(rows * len(first) + self.kept[0])

        each(fill, len(first), FLOAT * len(rest) * len(first))
        return result

    def gram(self, weights: Array) -> Array:
        """Phi^T diag(weights) Phi."""
        return self._between_modes(weights, [axis.T[:, None] * axis.T for axis in self.axes])

    def stationary(self, correlation: Array) -> Array:
        """Phi^T K Phi, for a K that is given at each lag from zero on."""
        tables = []
        for axis in self.axes:
            # table[i, j, lag] is the sum of v_i[p] v_j[q] over the p and q that are `lag` apart.
            pixels = len(axis)
            waves = fft.rfft(axis.T, 2 * pixels)  # padded, so that no lag wraps round
            cross_spectra = (waves[:, None] * waves.conj()).real
            table = 2 * fft.irfft(cross_spectra)[..., :pixels]
            table[..., 0] /= 2  # every other lag occurs in both directions
            tables.append(table)
        return self._between_modes(correlation, tables)

    def _nodes(self, rays: sparse.csr_array) -> tuple[Array, list[Array]]:
        """Cut each ray into stretches, and give the length and the centre of mass of each."""
        shape = [len(axis) for axis in self.axes]
        most_vectors = max(axis.shape[1] for axis in self.axes)
        nodes = min(_NODES_PER_MODE * most_vectors, max(shape))

        # A ray is cut evenly along the axis on which it reaches farthest.
        entries = np.diff(rays.indptr)
        places = np.unravel_index(rays.indices, shape)
        starts = rays.indptr[:-1][entries > 0]
        reach = [np.maximum.reduceat(x, starts) - np.minimum.reduceat(x, starts) for x in places]
        main_axis = np.argmax(reach, axis=0).repeat(entries[entries > 0])
        stretch = np.choose(main_axis, places) * nodes // max(shape)
        ray = np.arange(len(entries)).repeat(entries)
        node = ray * nodes + stretch

        def totals(values: Array) -> Array:
            sums = np.bincount(node, values, nodes * len(entries))
            return np.asarray(sums, float).reshape(-1, nodes)

        lengths = totals(rays.data)
        divisors = np.where(lengths, lengths, 1)
        return lengths, [totals(rays.data * x) / divisors for x in places]

    def features(self, rays: sparse.csr_array) -> Array:
        """R Phi, as the sum over a ray's stretches of each one's length times Phi at its centre."""
        if not rays.nnz:
            return np.zeros((rays.shape[0], len(self)))
        lengths, centres = self._nodes(rays)
        first, *middle, last = map(_interpolated, self.axes, centres)  # as (ray, node, vector)

        # Products over all but the last axis are formed only for the combinations in use.
        heads, head_of = np.unique(self.kept[:-1], axis=1, return_inverse=True)
        left = first[..., heads[0]] * lengths[..., None]
        for values, head in zip(middle, heads[1:], strict=True):
            left *= values[..., head]
        sums = left.mT @ last  # as (ray, head, last axis's vector)
        places = head_of * last.shape[-1] + self.kept[-1]
        return sums.reshape(len(sums), -1).take(places, axis=1)


def _interpolated(vectors: Array, places: Array) -> Array:
    """An axis's vectors at some places between its pixels."""
    below = places.astype(np.intp)
    slopes = np.diff(vectors, axis=0, append=vectors[-1:])
    return vectors[below] + (places - below)[..., None] * slopes[below]


@dataclass(frozen=True, eq=False)
class Expansion:
    """`root` is L, or its diagonal if that is all. The `nugget` is the least of the rest."""

    basis: ProductBasis
    std: Array | float
    root: Array
    nugget: float

    def _times_root(self, rows: Array) -> Array:
        return rows * self.root if self.root.ndim == 1 else rows @ self.root

    def _gram(self, weights: Array) -> Array:
        """L^T Phi^T diag(weights) Phi L."""
        return self._times_root(self._times_root(self.basis.gram(weights)).T)

    def without_nugget(self) -> "Expansion":
        """The same with all of the nugget in the rest, which is then nearly white."""
        if self.root.ndim == 1:
            return replace(self, root=np.sqrt((self.root**2 - self.nugget).clip(0)))
        covariance = self.root @ self.root.T - self.nugget * np.eye(len(self.root))
        return replace(self, root=stable_root(covariance, ROUND_OFF * covariance.max()))

    def features(self, rays: sparse.csr_array) -> Array:
        """F = R diag(std) Phi L, with which the rays read F z."""
        std = self.std.ravel()[rays.indices] if isinstance(self.std, np.ndarray) else self.std
        scaled = sparse.csr_array((rays.data * std, rays.indices, rays.indptr), rays.shape)
        return self._times_root(self.basis.features(scaled))

    def weight(self, weights: Array) -> Array:
        """The matrix that measures z as an image of weights measures x."""
        return self._gram(weights * self.std**2)

    def revealed_by(self, region: Array) -> Array:
        """The precision that z gains when a region is known. See `without_nugget`."""
        # Each known pixel reads a row of Phi L z, with the rest as its white noise.
        in_modes = (self.root**2).sum() / region.size
        rest = self.nugget + max(1 - in_modes, 0)
        is_read = region * self.std > 0
        return self._gram(is_read.astype(float)) / rest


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
    # L L^T = Phi^T K Phi + nugget I
    if isinstance(prior, SquaredExponential):
        # The basis holds its eigenvectors, so that is diagonal: a product of each axis's v^T K v.
        by_axis = zip(basis.axes, prior.axis_correlations, basis.kept, strict=True)
        values = [np.vecdot(axis.T, axis.T @ matrix)[kept] for axis, matrix, kept in by_axis]
        root = np.sqrt(np.prod(values, axis=0).clip(0) + prior.nugget)
    else:
        lags = [np.arange(side, dtype=float) for side in prior.grid.shape]
        matrix = basis.stationary(prior.at_lags(lags))
        matrix[np.diag_indices_from(matrix)] += prior.nugget + ROUND_OFF * matrix[0, 0]
        root = np.linalg.cholesky(matrix)
    return Expansion(basis, prior.std, root, prior.nugget)
