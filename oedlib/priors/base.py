"""What every prior supplies: products with its covariance. The rest is optional."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..geometry.grid import Grid, as_image, pixel_means
from ..support import checks as check
from ..support import memory
from ..support.checks import Argument, Array, Index
from ..support.threads import each

Field: TypeAlias = Argument[ArrayLike, Array | float]  # one number, or an image

_PROBES = 4  # random images, from which a typical variance is estimated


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

    def __add__(self, other: Prior) -> Sum:
        """The prior of the sum of two independent images."""
        if not isinstance(other, Prior):
            return NotImplemented
        if self.adapts or other.adapts:
            raise TypeError("A prior that learns is no fixed Gaussian; add only Gaussian priors.")
        if other.grid != self.grid:
            raise ValueError(f"The priors are on {self.grid} and {other.grid}; use one grid.")
        return Sum(self.grid, [*parts_of(self), *parts_of(other)])

    @property
    def parameters(self) -> dict[str, float]:
        """What data can estimate, by name."""
        return {}

    def with_parameters(self, **values: float) -> Prior:
        """The prior with other `parameters`."""
        return self

    def left_times(self, rows: Array | sparse.csr_array) -> Array:
        """Some rows times the covariance."""
        columns = rows.T if isinstance(rows, np.ndarray) else rows.T.toarray(order="C")
        return self.apply(columns).T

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
class Sum(Prior):
    """The prior of a sum of independent images: means add, and so do covariances."""

    parts: Sequence[Prior]

    @cached_property
    def mean(self) -> Array:
        """The mean at each pixel."""
        return self._total(part.mean_image for part in self.parts)

    @staticmethod
    def _total(terms: Iterable[Array]) -> Array:
        return reduce(np.add, terms)

    def apply(self, columns: Array) -> Array:
        """The covariance times a (pixels, k) matrix."""
        return self._total(part.apply(columns) for part in self.parts)

    def left_times(self, rows: Array | sparse.csr_array) -> Array:
        """Some rows times the covariance."""
        return self._total(part.left_times(rows) for part in self.parts)

    @cached_property
    def variance(self) -> Array:
        """The variance at each pixel."""
        return self._total(part.variance for part in self.parts)

    def variance_of_means(self, factor: int) -> Array:
        """The variance of the mean over each square, or cube, of `factor` pixels a side."""
        return self._total(part.variance_of_means(factor) for part in self.parts)

    @property
    def is_code(self) -> bool:
        """Whether any part is."""
        return any(part.is_code for part in self.parts)

    @property
    def has_density(self) -> bool:
        """It has one if any part has."""
        return any(part.has_density for part in self.parts)

    @property
    def parameters(self) -> dict[str, float]:
        """Those of the one part that has any."""
        found = [part.parameters for part in self.parts if part.parameters]
        return found[0] if len(found) == 1 else {}

    def with_parameters(self, **values: float) -> Sum:
        """The sum in which that part has other `parameters`."""
        parts = [part.with_parameters(**values) if part.parameters else part for part in self.parts]
        return Sum(self.grid, parts)

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._total(part._draw(count, rng).reshape(count, -1) for part in self.parts)


def parts_of(prior: Prior) -> Sequence[Prior]:
    """The terms of a sum, or else the prior itself."""
    return prior.parts if isinstance(prior, Sum) else [prior]
