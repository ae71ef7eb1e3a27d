"""A researcher's forward model: real rows, and which of them each candidate reads."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..support import checks as check
from ..support import memory
from ..support.checks import Array, Index, Mask
from ..support.models import Matrix, real_rows, split

_SPARSE = 0.1  # the share of entries that are not zero, below which sparse products are quicker
_REMEDY = "pass a sparse matrix or a LinearOperator"


def _compact(matrix: Array | sparse.csr_array) -> Array | sparse.csr_array:
    """The matrix in the form that suits its share of zeros."""
    is_sparse = sparse.issparse(matrix) or np.count_nonzero(matrix) < _SPARSE * matrix.size
    return sparse.csr_array(matrix) if is_sparse else matrix


def _real_operator(operator: LinearOperator) -> LinearOperator:
    """A complex operator's real parts, above its imaginary parts."""
    count, unknowns = operator.shape

    def forward(images: Array) -> Array:
        return split(np.asarray(operator @ images, complex))

    def back(readings: Array) -> Array:
        return (operator.H @ (readings[:count] + 1j * readings[count:])).real

    return LinearOperator((2 * count, unknowns), forward, back, forward, float, back)


def _check_adjoint(operator: LinearOperator) -> None:
    """Refuse an operator whose transpose is missing or wrong, by the dot-product test."""
    rng = np.random.default_rng(0)
    readings, image = (rng.standard_normal(side) for side in operator.shape)
    forward = check.numbers("matrices", operator @ image)
    try:
        back = check.numbers("matrices", operator.T @ readings)
    except (NotImplementedError, TypeError):
        raise ValueError("matrices has no adjoint; give the LinearOperator an rmatvec.") from None
    size = np.linalg.norm(forward) + np.linalg.norm(back)
    if abs(forward @ readings - back @ image) > 1e-3 * size:
        raise ValueError("matrices has an rmatvec that is not the adjoint of its matvec; mend it.")


def _groups(rows: Iterable[ArrayLike], count: int) -> list[Index]:
    """The rows that each candidate reads, checked."""
    if not isinstance(rows, Iterable):
        raise TypeError("rows is not a list; pass the row numbers that each candidate reads.")
    numbers = np.arange(count)
    groups = [numbers[one] if isinstance(one, slice) else np.atleast_1d(one) for one in rows]
    for place, one in enumerate(groups or [numbers[:0]]):
        is_numbers = one.ndim == 1 and one.size and one.dtype.kind in "iu"
        if not is_numbers or one.min() < 0 or one.max() >= count:
            raise ValueError(
                f"rows[{place}] is {one!s:.40}; pass at least one row number, 0 to {count - 1}."
            )
    return groups


@dataclass(frozen=True, eq=False)
class Stacked:
    """The readings of all candidates, one below another. Number i has those from `starts[i]` on.

    Attributes:
        rows: The real matrix or operator.
        starts: One a candidate, and then the number of readings.
        is_complex: Whether a candidate's real parts are followed by as many imaginary ones.
        picks: The row of each reading; by default all rows in order.
    """

    rows: Array | sparse.csr_array | LinearOperator
    starts: Index
    is_complex: Mask
    picks: Index | None = None

    @classmethod
    def of_list(cls, matrices: Iterable[Matrix], unknowns: int) -> Stacked:
        """From one matrix for each candidate."""
        blocks = []
        is_complex = []
        size = 0.0
        for number, given in enumerate(matrices):
            block, was_complex = real_rows(f"matrices[{number}]", given)
            if block.shape[1] != unknowns or not block.shape[0]:
                raise ValueError(
                    f"matrices[{number}] has shape {np.shape(given)}; pass at least one row, with "
                    f"one column for each of the {unknowns} pixels."
                )
            blocks.append(_compact(block))
            is_complex.append(was_complex)
            size += memory.of(blocks[-1].size, copies=2)  # the blocks, and then their stack
            memory.require(size, "Keeping these matrices", _REMEDY)
        if not blocks:
            raise ValueError("matrices is empty; pass one matrix for each candidate.")
        starts = np.cumsum([0, *(block.shape[0] for block in blocks)])
        if sum(block.size for block in blocks) < _SPARSE * starts[-1] * unknowns:
            rows = sparse.vstack(list(map(sparse.csr_array, blocks)), format="csr")
        else:
            rows = np.vstack([b if isinstance(b, np.ndarray) else b.toarray() for b in blocks])
        return cls(rows, starts, np.array(is_complex))

    @classmethod
    def of_one(cls, forward: Matrix, rows: Iterable[ArrayLike] | None, unknowns: int) -> Stacked:
        """From one matrix or operator, and the rows of it that each candidate reads."""
        if len(shape := np.shape(forward)) != 2 or shape[1] != unknowns or not shape[0]:
            raise ValueError(
                f"matrices has shape {shape}; pass at least one row, with one column for each of "
                f"the {unknowns} pixels."
            )
        if isinstance(forward, LinearOperator):
            is_complex = forward.dtype.kind == "c"
            real = _real_operator(forward) if is_complex else forward
            _check_adjoint(real)
        else:
            if isinstance(forward, np.ndarray) and forward.dtype.kind != "c":
                forward = _compact(forward)  # before it is copied
            memory.require(memory.of(np.size(forward), copies=4), "Keeping this matrix", _REMEDY)
            real, is_complex = real_rows("matrices", forward)
            real = _compact(real)
        count = shape[0]
        groups = list(np.arange(count)[:, None]) if rows is None else _groups(rows, count)
        if is_complex:
            groups = [np.append(group, group + count) for group in groups]
        starts = np.cumsum([0, *map(len, groups)])
        return cls(real, starts, np.full(len(groups), is_complex), np.concatenate(groups))

    @cached_property
    def _picks(self) -> Index:
        return np.arange(self.starts[-1]) if self.picks is None else self.picks

    def readings_of(self, candidates: Iterable[int]) -> Index:
        """The places of some candidates' readings."""
        ranges = (np.arange(self.starts[one], self.starts[one + 1]) for one in candidates)
        return np.concatenate([self.starts[:0], *ranges])

    @cached_property
    def by_length(self) -> list[tuple[Index, Index]]:
        """The candidates that have as many readings, and the places of those, one row each."""
        lengths = np.diff(self.starts)
        order = np.argsort(lengths, kind="stable")
        ends = [0, *np.flatnonzero(np.diff(lengths[order])) + 1, len(order)]
        classes = [order[first:last] for first, last in pairwise(ends)]
        return [(one, self.starts[one, None] + np.arange(lengths[one[0]])) for one in classes]

    def times(self, columns: Array) -> Array:
        """All readings, for each column."""
        return np.asarray(self.rows @ columns, float)[self._picks]

    def some(self, readings: Index) -> Array | sparse.csr_array:
        """The rows of some readings."""
        picked = self._picks[readings]
        if not isinstance(self.rows, LinearOperator):
            return self.rows[picked]
        units = np.zeros((self.rows.shape[0], len(picked)))
        units[picked, np.arange(len(picked))] = 1
        return np.asarray(self.rows.T @ units, float).T
