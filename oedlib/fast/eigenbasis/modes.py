"""The eigenbasis of a separable correlation, K_rows (x) K_cols, cut where it reaches round-off."""

import numpy as np
from scipy import sparse

from ...support.checks import Array, Index, Mask
from ...support.threads import each


class Basis:
    """Images Phi that are outer products of a column of `down` and a column of `across`.

    `kept` lists the pairs in use, as flat indices into the table of all pairs.
    """

    def __init__(self, down: Array, across: Array, kept: Index) -> None:
        self.down = down
        self.across = np.ascontiguousarray(across)
        self.kept = kept
        self.pairs = np.divmod(kept, across.shape[1])

    def __len__(self) -> int:
        return len(self.kept)

    def _pack(self, tables: Array) -> Array:
        """(down, k, across) tables as k rows over the kept pairs."""
        _, count, wide = tables.shape
        places = self.pairs[0] * count * wide + self.pairs[1]
        flat = tables.reshape(-1)
        rows = np.empty((count, len(self)))
        for i, row in enumerate(rows):
            flat[i * wide :].take(places, out=row, mode="clip")
        return rows

    def cropped(self, rows: Index, cols: Index) -> "Basis":
        """The same images on some rows and columns."""
        return Basis(self.down[rows], self.across[cols], self.kept)

    def synthesise(self, features: Array) -> Array:
        """Images Phi f for k rows f, as (rows, k, cols)."""
        high = self.down.shape[1]
        wide = self.across.shape[1]
        tables = np.zeros((len(features), high * wide))
        tables[:, self.kept] = features
        across = (tables.reshape(-1, wide) @ self.across.T).reshape(len(features), high, -1)
        images = self.down @ across.swapaxes(0, 1).reshape(high, -1)
        return images.reshape(len(self.down), len(features), -1)

    def analyse(self, images: Array) -> Array:
        """Rows Phi^T x for images stacked as (rows, k, cols)."""
        rows, count, cols = images.shape
        return self._from_strips((images.reshape(-1, cols) @ self.across).reshape(rows, count, -1))

    def _from_strips(self, strips: Array) -> Array:
        tables = self.down.T @ strips.reshape(len(strips), -1)
        return self._pack(tables.reshape(-1, *strips.shape[1:]))

    def strips(self, rays: sparse.csr_array) -> sparse.coo_array:
        """k rays as sparse images, stacked as (rows x k, cols)."""
        count = rays.shape[0]
        cols = len(self.across)
        row, col = np.divmod(rays.indices, cols)
        row *= count
        row += np.repeat(np.arange(count, dtype=row.dtype), np.diff(rays.indptr))
        return sparse.coo_array((rays.data, (row, col)), shape=(len(self.down) * count, cols))

    def features(self, rays: sparse.csr_array) -> Array:
        """R Phi, at a cost linear in the side of the grid."""
        rows = len(self.down)
        wide = self.across.shape[1]
        result = np.empty((rays.shape[0], len(self)))

        def fill(part: slice) -> None:
            strips = self.strips(rays[part]) @ self.across
            result[part] = self._from_strips(strips.reshape(rows, -1, wide))

        each(fill, len(result), 8 * wide * min(2 * rows, 300 + rows // 4))
        return result

    def gram(self, weights: Array | Mask) -> Array:
        """Phi^T diag(weights) Phi, for an image of weights."""
        high = self.down.shape[1]
        wide = self.across.shape[1]
        across = (self.across[:, :, None] * self.across[:, None]).reshape(len(self.across), -1)
        used = np.flatnonzero(weights.any(axis=1))
        by_row = weights[used].astype(float) @ across
        down = self.down[used]
        result = np.empty((len(self), len(self)))

        def fill(part: slice) -> None:
            for i in range(part.start, part.stop):
                table = ((down * down[:, [i]]).T @ by_row).reshape(high, wide, wide)
                here = self.pairs[0] == i
                result[here] = self._pack(table)[self.pairs[1][here]]

        each(fill, high, 8 * high * wide * wide)
        return result


def _axis(kernel: Array, cut: float) -> tuple[Array, Array, Index]:
    """Eigenvalues, eigenvectors and parities of a symmetric Toeplitz matrix.

    Even and odd vectors are solved for apart, so that mirroring changes signs and nothing else.
    """
    n = len(kernel)
    values = []
    vectors = []
    for sign, half in ((1, (n + 1) // 2), (-1, n // 2)):
        scale = np.where(2 * np.arange(half) == n - 1, np.sqrt(0.5), 1)
        folded = (kernel + sign * kernel[:, ::-1])[:half, :half] * np.outer(scale, scale)
        value, vector = np.linalg.eigh(folded)
        whole = np.zeros((n, half))
        whole[:half] = vector * (scale[:, None] * np.sqrt(0.5))
        values.append(value)
        vectors.append(whole + sign * whole[::-1])
    value = np.concatenate(values)
    keep = np.flatnonzero(value > cut * value.max())
    return value[keep], np.hstack(vectors)[:, keep], (keep >= len(values[0])).astype(np.intp)


class Modes(Basis):
    """Orthonormal Phi and `values` with K = Phi diag(values) Phi^T, in `classes` of one parity."""

    def __init__(self, rows: Array, cols: Array, nugget: float) -> None:
        # Modes far below both the top of the spectrum and the nugget change no result.
        top = rows.sum(axis=1).max() * cols.sum(axis=1).max()
        cut = float(np.clip(1e-6 * nugget / top, 2e-16, 1e-13))
        high, down, odd_down = _axis(rows, cut)
        wide, across, odd_across = (high, down, odd_down) if cols is rows else _axis(cols, cut)
        self._axes = (high, wide)
        self._table = np.outer(high, wide)
        self._table[self._table <= cut * self._table.max()] = 0
        parity = (2 * odd_down[:, None] + odd_across).ravel()
        kept = np.flatnonzero(self._table)
        super().__init__(down, across, kept[np.argsort(parity[kept], kind="stable")])
        self.values: Array = self._table.ravel()[self.kept]
        edges = np.searchsorted(parity[self.kept], np.arange(5))
        self.transposed: Index | None = None  # each mode's transpose, if the axes are alike
        if cols is rows:
            place = np.zeros(self._table.shape, dtype=np.intp)
            place[self.pairs] = np.arange(len(self))
            self.transposed = place.T[self.pairs]
        self.classes = [slice(edges[i], edges[i + 1]) for i in range(4)]

    def coefficients(self, basis: Basis, features: Array) -> Array:
        """Rows over these modes, for the images of rows over another basis within their span."""
        change = Basis(self.down.T @ basis.down, self.across.T @ basis.across, basis.kept)
        return self._pack(change.synthesise(features))

    def seen_in(self, region: Mask, least: float) -> Basis:
        """Psi with K = Psi Psi^T + a rest whose modes are below `least` in the region's box."""
        factors = []
        sizes = []
        for vectors, values, axis in zip((self.down, self.across), self._axes, (1, 0), strict=True):
            root = vectors * np.sqrt(values)
            _, size, turn = np.linalg.svd(root[region.any(axis=axis)], full_matrices=False)
            factors.append(root @ turn.T)
            sizes.append(size)
        seen = np.outer(*sizes) >= min(least, sizes[0][0] * sizes[1][0])
        high = seen.any(axis=1).sum()
        wide = seen.any(axis=0).sum()
        return Basis(factors[0][:, :high], factors[1][:, :wide], np.flatnonzero(seen[:high, :wide]))
