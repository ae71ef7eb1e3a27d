"""Priors from a researcher's own covariance, or from training images."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..geometry.grid import Grid
from ..support import checks as check
from ..support import memory
from ..support.checks import Array, default
from .base import Field, Prior

Matrix: TypeAlias = Array | sparse.sparray | LinearOperator

_PROBES = 12  # steps of Lanczos' method, enough to bring out a clearly negative eigenvalue
_OPERATOR_SLACK = 1e-3  # of the largest eigenvalue: what an iterative solver may get wrong
_MOST_FACTORED = 2500  # unknowns, up to which draws come from the whole matrix
_DRAW_ACCURACY = 1e-4  # the share by which a draw may still move in ten more steps
_MOST_STEPS = 1000
_INVARIANT = 1e-10  # of a product, below which what is new in it is round-off


@dataclass(frozen=True, eq=False, repr=False)
class Factored(Prior):
    """The covariance F Fᵀ, where the `factor` F has one row a pixel."""

    factor: Array
    mean: Field = default(0.0)

    def apply(self, columns: Array) -> Array:
        """The covariance times a (pixels, k) matrix."""
        return self.factor @ (self.factor.T @ columns)

    def left_times(self, rows: Array | sparse.csr_array) -> Array:
        """Some rows times the covariance."""
        return rows @ self.factor @ self.factor.T

    def variances_of(self, rows: Array | sparse.csr_array) -> Array:
        """The variance of each row times the image."""
        return np.sum((rows @ self.factor) ** 2, axis=1)

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((count, self.factor.shape[1])) @ self.factor.T


@dataclass(frozen=True, eq=False, repr=False)
class Covariance(Prior):
    """A prior from your own covariance over the pixels in C order.

    Args:
        grid: The pixels.
        matrix: An array, a sparse matrix or a `LinearOperator`, in attenuation squared. It may have
            a low rank, or single precision. An array is checked in full. The others are probed,
            which finds all but slight faults.
        mean: The expected attenuation, as a number or an image.

    Raises:
        ValueError: If the matrix is not symmetric and positive semidefinite, or has another size.

    Example:
        >>> import numpy as np
        >>> import oedlib as oed
        >>> oed.Covariance(oed.Grid(2), 4 * np.eye(4)).variance.tolist()
        [[4.0, 4.0], [4.0, 4.0]]
    """

    matrix: Matrix
    mean: Field = default(0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        n = self.grid.size
        if np.shape(self.matrix) != (n, n):
            raise ValueError(
                f"matrix has shape {np.shape(self.matrix)}; "
                f"pass a covariance with one row and column a pixel, {(n, n)}."
            )
        if sparse.issparse(self.matrix):
            self._put("matrix", sparse.csr_array(self.matrix, dtype=float, copy=True))
        elif not isinstance(self.matrix, LinearOperator):
            needed = memory.of(n * n, copies=4)
            memory.require(needed, "Checking this covariance matrix", "pass a LinearOperator")
            self._put("matrix", check.numbers("matrix", self.matrix))
        if isinstance(self.matrix, np.ndarray):
            small, slack = self.matrix, check.round_off(self.matrix)
        else:
            start = np.random.default_rng(0).standard_normal(n)
            *_, (_, small) = islice(self._lanczos(start), _PROBES)
            slack = _OPERATOR_SLACK
        if small.any():
            check.covariance("The covariance matrix", small, definite=False, slack=slack)

    @staticmethod
    def from_samples(grid: Grid, images: ArrayLike) -> Factored:
        """The prior with the mean and the sample covariance of some images, kept as a factor.

        Its rank is below their number, so it rules out most images. Add a kernel to allow the rest.

        Args:
            grid: The pixels.
            images: Two or more along the first axis, each of the grid's shape or flat.

        Returns:
            A Gaussian prior, in the images' unit.

        Raises:
            ValueError: If the images do not fit the grid, or are all the same.
        """
        check.instance("grid", grid, Grid, "a Grid, such as Grid(100)")
        stack = check.numbers("images", images)
        if stack.shape[1:] not in (grid.shape, (grid.size,)) or not np.ptp(stack, axis=0).any():
            raise ValueError(
                f"images has shape {stack.shape}; pass two or more different images of shape "
                f"{grid.shape}, along a first axis."
            )
        flat = stack.reshape(len(stack), -1)
        mean = flat.mean(axis=0)
        factor = np.ascontiguousarray((flat - mean).T / np.sqrt(len(flat) - 1))
        return Factored(grid, check.frozen(factor), mean.reshape(grid.shape))

    @property
    def is_code(self) -> bool:
        """An operator is code."""
        return isinstance(self.matrix, LinearOperator)

    def apply(self, columns: Array) -> Array:
        """The covariance times a (pixels, k) matrix."""
        return np.array(self.matrix @ columns, dtype=float)

    def left_times(self, rows: Array | sparse.csr_array) -> Array:
        """Some rows times the covariance."""
        return (
            rows @ self.matrix if isinstance(self.matrix, np.ndarray) else super().left_times(rows)
        )

    @cached_property
    def variance(self) -> Array:
        """The variance at each pixel. An operator is applied once for each."""
        if self.is_code:
            return super().variance
        return self.matrix.diagonal().reshape(self.grid.shape)

    def _lanczos(self, start: Array) -> Iterator[tuple[Array, Array]]:
        """Ever larger orthonormal bases Q of a Krylov space, as rows, each with Q Γ Qᵀ."""
        basis = start[None] / np.linalg.norm(start)
        products = basis[:0]
        small = np.zeros((0, 0))
        while True:
            new = check.numbers("The covariance matrix", self.apply(basis[-1][:, None]))[:, 0]
            small = np.column_stack([np.vstack([small, products @ basis[-1]]), basis @ new])
            products = np.vstack([products, new])
            yield basis, small
            for _ in range(2):  # once leaves round-off along the basis
                new = new - (basis @ new) @ basis
            if np.linalg.norm(new) <= _INVARIANT * np.abs(small).max():
                return
            memory.require(4 * basis.nbytes, "Drawing from this operator", "pass a factor")
            basis = np.vstack([basis, new / np.linalg.norm(new)])

    def _root_times(self, white: Array) -> Array:
        """The covariance's root times a vector, after Chow and Saad (SIAM J. Sci. Comp., 2014)."""
        before = np.zeros_like(white)
        for basis, small in islice(self._lanczos(white), _MOST_STEPS):
            if len(basis) % 10 == 0:
                draw = _root(small)[0] @ basis
                if np.linalg.norm(draw - before) < _DRAW_ACCURACY * np.linalg.norm(draw):
                    break
                before = draw
        return np.linalg.norm(white) * _root(small)[0] @ basis

    @cached_property
    def _whole_root(self) -> Array:
        return _root(self.dense())

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        white = rng.standard_normal((count, self.grid.size))
        if self.grid.size <= _MOST_FACTORED:
            return white @ self._whole_root
        return np.array([self._root_times(one) for one in white])


def _root(matrix: Array) -> Array:
    """The symmetric square root."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T
