"""A set of rays in equal groups, with the structure that every prior can reuse."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..support.checks import Array, Index, Mask
from ..support.threads import each
from .mirrors import Mirrors, find_mirrors


class Rays:
    """A sparse matrix R whose consecutive rows form groups of `size`, such as one angle's."""

    def __init__(
        self,
        matrix: sparse.csr_array,
        shape: tuple[int, ...],
        size: int,
        is_open: Mask | None = None,
    ) -> None:
        self.matrix = matrix
        self.shape = shape
        self.size = size
        self.count: int = matrix.shape[0]
        self.is_open = np.ones(self.count, dtype=bool) if is_open is None else is_open
        self.groups = self.count // size
        self._mirrors: dict[bool, Mirrors] = {}

    def rows(self, groups: slice) -> slice:
        """The rays of some groups."""
        return slice(groups.start * self.size, groups.stop * self.size)

    def scaled(self, image: Array | Mask) -> "Rays":
        """The rays R diag(image)."""
        matrix = self.matrix.copy()
        matrix.data *= image.ravel()[matrix.indices]
        matrix.eliminate_zeros()
        return Rays(matrix, self.shape, self.size, self.is_open)

    @cached_property
    def _by_pixel(self) -> sparse.csr_array:
        return self.matrix.T.tocsr()

    def add_overlap(self, layers: Array, chosen: Index, scales: list[float]) -> None:
        """Add a multiple of R[chosen] R^T to each layer."""
        by_pixel = self._by_pixel

        def add(part: slice) -> None:
            overlap = (self.matrix[chosen[part]] @ by_pixel).toarray()
            for layer, scale in zip(layers, scales, strict=True):
                layer[part] += scale * overlap

        each(add, len(chosen), 8 * self.count)

    @cached_property
    def own_overlap(self) -> Array:
        """R_g R_g^T for each group g."""
        size = self.size
        by_pixel = self._by_pixel
        upper = np.zeros((self.groups, size, size))
        mass = np.zeros(self.count)

        def pairs(pixels: slice) -> list[tuple[Index, Array]]:
            # A pixel lists its rays in order, so the rays of one group are neighbours.
            starts = by_pixel.indptr[pixels.start : pixels.stop + 1]
            ray, length = (a[starts[0] : starts[-1]] for a in (by_pixel.indices, by_pixel.data))
            same = np.append(np.diff(ray // size) == 0, False)
            same[starts[1:] - starts[0] - 1] = False
            found = []
            first = np.flatnonzero(same)
            gap = 1
            while len(first):
                place = ray[first].astype(np.intp) * size + ray[first + gap] % size
                found.append((place, length[first] * length[first + gap]))
                first = first[same[first + gap]]
                gap = gap + 1
            return found

        pixels = by_pixel.shape[0]
        for found in each(pairs, pixels, 12 * by_pixel.nnz / pixels):
            for place, product in found:
                np.add.at(upper.reshape(-1), place, product)
        filled = np.flatnonzero(np.diff(self.matrix.indptr))
        mass[filled] = np.add.reduceat(self.matrix.data**2, self.matrix.indptr[filled])
        return upper + upper.mT + mass.reshape(-1, size, 1) * np.eye(size)

    def mirrors(self, transposes: bool) -> Mirrors:
        """Which rays are mirror images of which."""
        if transposes not in self._mirrors:
            self._mirrors[transposes] = find_mirrors(self.matrix, self.shape, transposes)
        return self._mirrors[transposes]
