"""What every prior supplies: products with its covariance. The rest is optional."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..geometry.grid import Grid, as_image, pixel_means
from ..support import checks as check
from ..support import memory
from ..support.checks import Argument, Array, Index, default
from ..support.threads import each

Field: TypeAlias = Argument[ArrayLike, Array | float]  # one number, or an image
Matrix: TypeAlias = Array | sparse.sparray | LinearOperator

_PROBES = 4  # random images, from which an operator is checked
_PROBE_ROUNDS = 16  # products with each, enough to bring out a clearly negative eigenvalue


class Usual(float):
    """A default that is stated for a grid of side 1, and follows the grid to any other unit."""


@dataclass(frozen=True, eq=False, repr=False)
class Prior(ABC):
    """A Gaussian distribution of images, with a `mean` that is a number or an image."""

    grid: Grid

    adapts = False  # whether `refit` changes it
    remembers = True  # whether `refit` goes on from the last fit, and so needs each view in turn

    @abstractmethod
    def apply(self, columns: Array) -> Array:
        """The covariance times a (pixels, k) matrix."""

    @abstractmethod
    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        """Zero-mean draws, as (count, pixels) or as images."""

    def __post_init__(self) -> None:
        check.instance("grid", self.grid, Grid, "a Grid, such as Grid(100)")
        self._put("mean", self._field("mean"))

    def _put(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _field(self, name: str) -> Array | float:
        """An argument that is a number or an image, checked."""
        given = getattr(self, name)
        image = as_image(self.grid, name, given)
        return image if np.ndim(given) else float(given)

    def _in_grid_units(self, name: str, power: int) -> None:
        """Scale an argument that was left at its default, and is a length to some power."""
        if isinstance(value := getattr(self, name), Usual):
            self._put(name, value * max(self.grid.sides) ** power)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} prior on {' x '.join(map(str, self.grid.shape))}>"

    @property
    def mean_image(self) -> Array:
        """The mean at each pixel."""
        return np.broadcast_to(getattr(self, "mean", 0.0), self.grid.shape)

    def columns(self, pixels: Index) -> Array:
        """Some columns of the covariance."""
        units = np.zeros((self.grid.size, len(pixels)))
        units[pixels, np.arange(len(pixels))] = 1
        return self.apply(units)

    def dense(self) -> Array:
        """The whole covariance, with one row and column a pixel, for `oedlib.formulas`.

        Returns:
            A square array, with the pixels in C order.

        Raises:
            MemoryError: If it would not fit.
        """
        n = self.grid.size
        task = f"A dense covariance of {n} pixels"
        memory.require(memory.of(n * n, copies=4), task, "use a coarser grid")
        return self.columns(np.arange(n))

    @cached_property
    def variance(self) -> Array:
        """The variance at each pixel."""
        return self.variances_of(pixel_means(self.grid.shape, 1)).reshape(self.grid.shape)

    @cached_property
    def typical_std(self) -> float:
        """Roughly the root mean variance of a pixel, by Hutchinson's estimate of the trace."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, self.grid.size))
        return float(np.sqrt(abs(self.variances_of(signs).mean()) / self.grid.size))

    def variances_of(self, rows: Array | sparse.csr_array) -> Array:
        """The variance aᵀ Γ a of each row a of a matrix times the image."""

        def variances(part: slice) -> Array:
            columns = sparse.csr_array(rows[part]).T.toarray(order="C")
            return np.einsum("ij,ij->j", columns, self.apply(columns))

        return np.concatenate(each(variances, rows.shape[0], memory.of(self.grid.size)))

    def variance_of_means(self, factor: int) -> Array:
        """The variance of the mean over each square, or cube, of `factor` pixels a side."""
        if factor == 1:
            return self.variance
        variances = self.variances_of(pixel_means(self.grid.shape, factor))
        return variances.reshape([side // factor for side in self.grid.shape])

    @property
    def has_density(self) -> bool:
        """False if the covariance is known to be singular over any region of some size."""
        return True

    @property
    def is_code(self) -> bool:
        """Whether the prior holds a function, which no file can store."""
        return False

    def refit(self, data: Any) -> Prior:
        """The prior that has learnt from an experiment's stacked readings. Most learn nothing."""
        return self

    @property
    def reconstruction(self) -> Array | None:
        """The image that `refit` found, if it is to stand in for the Gaussian posterior's mean."""
        return None

    def for_design(self) -> Prior:
        """The prior under which beams are chosen. It may lie on a coarser grid."""
        return self

    def sample(self, count: int | None = None, *, seed: check.Seed = None) -> Array:
        """One random image, or a stack of `count`.

        Args:
            count: How many to draw. With None, there is no axis for them.
            seed: Of the draws. With None, each call gives new ones.

        Returns:
            Attenuations on the grid.
        """
        total = 1 if count is None else check.count("count", count)
        needed = memory.of(total * self.grid.size, copies=4)
        memory.require(needed, "This count of draws", "ask for fewer")
        draws = self._draw(total, np.random.default_rng(seed)).reshape(total, *self.grid.shape)
        draws += self.mean_image
        return draws[0] if count is None else draws


@dataclass(frozen=True, eq=False, repr=False)
class Covariance(Prior):
    """A prior from your own covariance over the pixels in C order.

    Args:
        grid: The pixels.
        matrix: An array, a sparse matrix or a `LinearOperator`, in attenuation squared. An array
            is checked in full. The others are probed, which finds all but slight faults.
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
        dense = self.matrix if isinstance(self.matrix, np.ndarray) else self._probe()
        check.covariance("The covariance matrix", dense, definite=False)

    @property
    def is_code(self) -> bool:
        """An operator is code."""
        return isinstance(self.matrix, LinearOperator)

    def _probe(self) -> Array:
        """The operator on a small Krylov space, which shows its extreme eigenvalues."""
        basis = np.random.default_rng(0).standard_normal((self.grid.size, _PROBES))
        for _ in range(_PROBE_ROUNDS):
            basis = np.linalg.qr(basis)[0]
            product = check.numbers("The covariance matrix", self.apply(basis[:, -_PROBES:]))
            basis = np.hstack([basis, product])
        basis = np.linalg.qr(basis)[0]
        return basis.T @ self.apply(basis)

    def apply(self, columns: Array) -> Array:
        """The covariance times a (pixels, k) matrix."""
        return np.array(self.matrix @ columns, dtype=float)

    @cached_property
    def _root(self) -> Array:
        n = self.grid.size
        needed = memory.of(n * n, copies=5)
        memory.require(needed, "Drawing from a general covariance", "use a coarser grid")
        values, vectors = np.linalg.eigh(self.dense())
        return vectors * np.sqrt(values.clip(0))

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((count, self.grid.size)) @ self._root.T
