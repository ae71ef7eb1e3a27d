"""A set of rays in equal groups, with the structure that every prior can reuse."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..geometry.tracing import ENTRY_BYTES
from ..support.checks import Array, Index, Mask
from ..support.memory import FLOAT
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

        each(add, len(chosen), FLOAT * self.count)

    def _meetings(self, pixels: slice) -> list[tuple[Index, Array]]:
        """R_ip R_jp for the rays i < j of one group that meet in a pixel p.

        Each product comes with its place in the flattened blocks of the groups.
        """
        by_pixel = self._by_pixel
        starts = by_pixel.indptr[pixels.start : pixels.stop + 1]
        entries = slice(starts[0], starts[-1])
        ray = by_pixel.indices[entries]
        length = by_pixel.data[entries]

        # A pixel lists its rays in order, so the rays of one group are neighbours.
        meets_next = np.append(np.diff(ray // self.size) == 0, False)
        last_in_pixel = starts[1:] - starts[0] - 1
        meets_next[last_in_pixel] = False

        found = []
        first = np.flatnonzero(meets_next)
        gap = 1
        while len(first):
            second = first + gap
            place = ray[first].astype(np.intp) * self.size + ray[second] % self.size
            found.append((place, length[first] * length[second]))
            first = first[meets_next[second]]
            gap += 1
        return found

    @cached_property
    def own_overlap(self) -> Array:
        """R_g R_g^T for each group g."""
        upper = np.zeros((self.groups, self.size, self.size))
        pixels = self.matrix.shape[1]
        for found in each(self._meetings, pixels, ENTRY_BYTES * self.matrix.nnz / pixels):
            for place, product in found:
                np.add.at(upper.reshape(-1), place, product)

        diagonal = np.zeros(self.count)
        filled = np.flatnonzero(np.diff(self.matrix.indptr))
        diagonal[filled] = np.add.reduceat(self.matrix.data**2, self.matrix.indptr[filled])
        return upper + upper.mT + diagonal.reshape(-1, self.size, 1) * np.eye(self.size)

    def mirrors(self, transposes: bool) -> Mirrors:
        """Which rays are mirror images of which."""
        if transposes not in self._mirrors:
            self._mirrors[transposes] = find_mirrors(self.matrix, self.shape, transposes)
        return self._mirrors[transposes]
