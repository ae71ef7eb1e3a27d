"""Number the rays of all candidates, in groups of equal size that neighbouring candidates share."""

from collections.abc import Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from ..geometry.base import Geometry, View
from ..geometry.tracing import ENTRY_BYTES
from ..support import memory
from ..support.checks import Array, Index
from .rays import Rays

_traced: WeakKeyDictionary[Geometry, Rays] = WeakKeyDictionary()


class Layout:
    """The groups of the scanner's candidates, followed by one group for each other view.

    With `searching` off there are only those other groups, which is all that scoring needs.

    Attributes:
        rows: Of the table of candidates; for a slice, its angles.
        groups: Of the candidates, `groups_per_row` in each row.
        size: The rays in a group. A candidate is a window of consecutive ones.
        others: The group of each view that is not a candidate.
        count: All rays.
    """

    def __init__(self, scanner: Geometry, views: Sequence[View], *, searching: bool = True) -> None:
        self.scanner = scanner
        self.searching = searching
        self.sharing = scanner.sharing
        self.rows = 0
        self.groups_per_row = 0
        self.size = scanner.detector_count
        if searching:
            self.rows, self.groups_per_row = self.sharing.starts.shape[:2]
            self.size += int(self.sharing.shift.max())
        self.groups = self.rows * self.groups_per_row
        self.others: dict[View, int] = {}
        for view in views:
            if self.find(view) is None:
                self.others[view] = self.groups + len(self.others)
        self.count = (self.groups + len(self.others)) * self.size

    @property
    def matrix_bytes(self) -> float:
        """About the size of the matrix of all rays."""
        return ENTRY_BYTES * self.count * self.scanner.entries_per_ray

    @property
    def doses(self) -> Array:
        """The open detectors of each candidate, shaped like them."""
        counts = self.by_candidate(self.rays.is_open, 1).sum(axis=-1)
        return counts.reshape(self.scanner.candidates.shape[:-1])

    def find(self, view: View) -> Index | None:
        """The rays of a view, if they are here."""
        window = np.arange(self.scanner.detector_count)
        if view in self.others:
            return self.others[view] * self.size + window
        index = self.scanner.index_of(view) if self.searching else None
        if index is None:
            return None
        row, column = divmod(index, len(self.sharing.shift))
        group = row * self.groups_per_row + self.sharing.group[column]
        return group * self.size + self.sharing.shift[column] + window

    def _trace(self, views: Array) -> Rays:
        matrix, is_open = self.scanner.trace(views.reshape(-1, views.shape[-1]), self.size)
        return Rays(matrix, self.scanner.grid.shape, self.size, is_open)

    @cached_property
    def rays(self) -> Rays:
        """All rays. A scanner's own are traced once, for every prior."""
        # The pieces and the joined matrix are held together.
        memory.require(2 * self.matrix_bytes, "Tracing these rays", "use fewer pixels or beams")
        parts = []
        if self.searching:
            if self.scanner not in _traced:
                _traced[self.scanner] = self._trace(self.sharing.starts)
            parts.append(_traced[self.scanner])
        if self.others:
            parts.append(self._trace(np.array(list(self.others))))
        if len(parts) == 1:
            return parts[0]
        matrix = sparse.vstack([part.matrix for part in parts], format="csr")
        is_open = np.concatenate([part.is_open for part in parts])
        return Rays(matrix, self.scanner.grid.shape, self.size, is_open)

    def by_group(self, values: np.ndarray, axes: int, rows: slice = slice(None)) -> np.ndarray:
        """Values for each ray (1 axis) or blocks for each group (2), as (rows, groups, ...)."""
        shape = (self.rows, self.groups_per_row, *[self.size] * axes)
        of_candidates = values.reshape(-1, *shape[2:])[: self.groups]
        return of_candidates.reshape(shape)[rows]

    def by_candidate(self, values: np.ndarray, axes: int, rows: slice = slice(None)) -> np.ndarray:
        """The same cut into candidates, as (rows, columns, ...)."""
        groups = self.by_group(values, axes, rows)
        width = self.scanner.detector_count
        group = self.sharing.group
        shift = self.sharing.shift
        if axes == 1:
            return sliding_window_view(groups, width, axis=2)[:, group, shift]
        return sliding_window_view(groups, (width, width), axis=(2, 3))[:, group, shift, shift]
