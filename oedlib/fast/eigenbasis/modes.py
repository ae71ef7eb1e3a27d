"""The eigenbasis of a separable correlation, K_rows (x) K_cols, cut where it reaches round-off."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...support.checks import Array, Index, Mask
from ...support.memory import FLOAT
from ...support.threads import each
from ..mirrors import FLIPS

# A mode is dropped if its eigenvalue is far below both the nugget and the top of the spectrum.
_BELOW_NUGGET = 1e-6
_BELOW_TOP = 1e-13
_EPSILON = 2e-16  # of the top, below which an eigenvalue is round-off whatever the nugget
_TABLE_ROWS = 300  # about the most that a ray's table and its packed copy have together


class Basis:
    """Images Phi that are outer products of a column of `down` and a column of `across`.

    Coefficients laid out as a *table* X, with a row for each column of `down`, give the image
    down X across^T. `kept` lists the pairs in use, as flat indices into that table. Several images
    or tables are stacked on their middle axis, so that each product with an axis is one product.
    """

    def __init__(self, down: Array, across: Array, kept: Index) -> None:
        self.down = down
        self.across = np.ascontiguousarray(across)
        self.kept = kept
        self.table_shape = down.shape[1], across.shape[1]
        self.pairs = np.divmod(kept, across.shape[1])

    def __len__(self) -> int:
        return len(self.kept)

    def _pack(self, tables: Array) -> Array:
        """(down, k, across) tables as k rows over the kept pairs."""
        _, count, wide = tables.shape
        places = self.pairs[0] * count * wide + self.pairs[1]  # of the first table's kept pairs
        flat = tables.reshape(-1)
        rows = np.empty((count, len(self)))
        for i, row in enumerate(rows):
            flat[i * wide :].take(places, out=row, mode="clip")  # "clip" needs no copy
        return rows

    def cropped(self, rows: Index, cols: Index) -> "Basis":
        """The same images on some rows and columns."""
        return Basis(self.down[rows], self.across[cols], self.kept)

    def synthesise(self, features: Array) -> Array:
        """Images Phi f for k rows f, as (rows, k, cols)."""
        count = len(features)
        high, wide = self.table_shape
        tables = np.zeros((count, high * wide))
        tables[:, self.kept] = features
        # down (X across^T)
        halfway = tables.reshape(-1, wide) @ self.across.T
        halfway = halfway.reshape(count, high, -1).swapaxes(0, 1)
        images = self.down @ halfway.reshape(high, -1)
        return images.reshape(len(self.down), count, -1)

    def analyse(self, images: Array) -> Array:
        """Rows Phi^T x for images stacked as (rows, k, cols)."""
        return self._from_strips(images.reshape(-1, images.shape[-1]))

    def _from_strips(self, strips: Array | sparse.coo_array) -> Array:
        """Rows Phi^T x for images stacked as (rows x k, cols)."""
        high, wide = self.table_shape
        # X = down^T (x across)
        halfway = strips @ self.across
        tables = self.down.T @ halfway.reshape(len(self.down), -1)
        return self._pack(tables.reshape(high, -1, wide))

    def strips(self, rays: sparse.csr_array) -> sparse.coo_array:
        """k rays as sparse images, stacked as (rows x k, cols)."""
        count = rays.shape[0]
        cols = len(self.across)
        row, col = np.divmod(rays.indices, cols)
        ray = np.repeat(np.arange(count, dtype=row.dtype), np.diff(rays.indptr))
        shape = len(self.down) * count, cols
        return sparse.coo_array((rays.data, (row * count + ray, col)), shape=shape)

    def features(self, rays: sparse.csr_array) -> Array:
        """R Phi, at a cost linear in the side of the grid."""
        result = np.empty((rays.shape[0], len(self)))

        def fill(part: slice) -> None:
            result[part] = self._from_strips(self.strips(rays[part]))

        # On a large grid only part of a ray's rows count, or the blocks would be too thin.
        rows = len(self.down)
        rows_held = min(2 * rows, _TABLE_ROWS + rows // 4)
        each(fill, len(result), FLOAT * rows_held * self.table_shape[1])
        return result

    def gram(self, weights: Array | Mask) -> Array:
        """Phi^T diag(weights) Phi, for an image of weights.

        Between the modes (i, j) and (k, l) it is the sum over the rows r and the columns c of
        down[r, i] down[r, k] weights[r, c] across[c, j] across[c, l]. The columns go first.
        """
        high, wide = self.table_shape
        across_pairs = self.across[:, :, None] * self.across[:, None]
        used = np.flatnonzero(weights.any(axis=1))
        by_row = weights[used].astype(float) @ across_pairs.reshape(len(self.across), -1)
        down = self.down[used]
        result = np.empty((len(self), len(self)))

        def fill(part: slice) -> None:
            for i in range(part.start, part.stop):
                down_pairs = down * down[:, [i]]
                tables = (down_pairs.T @ by_row).reshape(high, wide, wide)  # as (k, j, l)
                here = self.pairs[0] == i
                result[here] = self._pack(tables)[self.pairs[1][here]]

        each(fill, high, FLOAT * high * wide * wide)
        return result


class _Axis(NamedTuple):
    """The eigenvalues and eigenvectors of one axis's correlation, with 1 for each odd vector."""

    values: Array
    vectors: Array
    is_odd: Index


def _of_one_parity(kernel: Array, sign: int) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors v of a symmetric Toeplitz K whose reverse is sign v."""
    n = len(kernel)
    half = (n + 1) // 2 if sign > 0 else n // 2
    is_middle = 2 * np.arange(half) == n - 1
    scale = np.where(is_middle, np.sqrt(0.5), 1)  # the middle entry would be counted twice

    # With J the reversal, such a v is (u, sign J u) / √2, and u an eigenvector of K + sign K J.
    folded = (kernel + sign * kernel[:, ::-1])[:half, :half]
    values, halves = np.linalg.eigh(folded * np.outer(scale, scale))
    padded = np.zeros((n, half))
    padded[:half] = halves * (scale[:, None] * np.sqrt(0.5))
    return values, padded + sign * padded[::-1]


def _axis(kernel: Array, cut: float) -> _Axis:
    """Even and odd vectors are solved for apart, so that mirroring changes only signs."""
    even_values, even_vectors = _of_one_parity(kernel, 1)
    odd_values, odd_vectors = _of_one_parity(kernel, -1)
    values = np.concatenate([even_values, odd_values])
    vectors = np.hstack([even_vectors, odd_vectors])
    kept = np.flatnonzero(values > cut * values.max())
    is_odd = kept >= len(even_values)
    return _Axis(values[kept], vectors[:, kept], is_odd.astype(np.intp))


class Modes(Basis):
    """Orthonormal Phi with K = Phi diag(values) Phi^T.

    Attributes:
        classes: The modes of each parity, which is numbered like the flips that change its sign.
        transposed: Each mode's transpose, if the two axes are alike.
    """

    def __init__(self, rows: Array, cols: Array, nugget: float) -> None:
        top = rows.sum(axis=1).max() * cols.sum(axis=1).max()  # no eigenvalue is larger
        cut = float(np.clip(_BELOW_NUGGET * nugget / top, _EPSILON, _BELOW_TOP))
        down = _axis(rows, cut)
        across = down if cols is rows else _axis(cols, cut)
        self._axes = down, across

        # The eigenvalues of a Kronecker product are the products of its factors' eigenvalues.
        values = np.outer(down.values, across.values).ravel()
        parity = (2 * down.is_odd[:, None] + across.is_odd).ravel()
        kept = np.flatnonzero(values > cut * values.max())
        kept = kept[np.argsort(parity[kept], kind="stable")]
        super().__init__(down.vectors, across.vectors, kept)
        self.values: Array = values[kept]
        edges = np.searchsorted(parity[kept], np.arange(FLIPS + 1))
        self.classes = [slice(first, last) for first, last in pairwise(edges)]

        self.transposed: Index | None = None
        if cols is rows:
            place = np.zeros(self.table_shape, dtype=np.intp)
            place[self.pairs] = np.arange(len(self))
            self.transposed = place.T[self.pairs]

    def coefficients(self, basis: Basis, features: Array) -> Array:
        """Phi^T Psi f, for rows f over another basis Psi that lies within the span of Phi."""
        change = Basis(self.down.T @ basis.down, self.across.T @ basis.across, basis.kept)
        return self._pack(change.synthesise(features))

    def seen_in(self, region: Mask, least: float) -> Basis:
        """Psi with K = Psi Psi^T + a rest whose modes are below `least` in the region's box."""
        down, down_sizes = _turned_to(self._axes[0], np.flatnonzero(region.any(axis=1)))
        across, across_sizes = _turned_to(self._axes[1], np.flatnonzero(region.any(axis=0)))
        sizes = np.outer(down_sizes, across_sizes)
        is_seen = sizes >= min(least, sizes[0, 0])  # always at least one
        high = is_seen.any(axis=1).sum()
        wide = is_seen.any(axis=0).sum()
        return Basis(down[:, :high], across[:, :wide], np.flatnonzero(is_seen[:high, :wide]))


def _turned_to(axis: _Axis, inside: Index) -> tuple[Array, Array]:
    """A root of an axis's correlation, with its columns in order of their size `inside`."""
    root = axis.vectors * np.sqrt(axis.values)
    _, sizes, turn = np.linalg.svd(root[inside], full_matrices=False)
    return root @ turn.T, sizes
