"""Priors from a correlation function of distance: squared exponential and Matérn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.linalg import toeplitz

from ..geometry.grid import pixel_means
from ..support import checks as check
from ..support import memory
from ..support.checks import Argument, Array, default
from ..support.cholesky import low_rank_root
from .base import Field, Prior, Usual

FARTHEST = 20  # lengths, beyond which the squared exponential is zero and would only underflow
_ROUND_OFF = 1e-15  # of a correlation, whose diagonal is 1
_NEGATIVE_SHARE = 1e-8  # of a spectrum, which can be dropped from a draw without a visible effect


def along_axes(matrices: Sequence[Array], columns: Array) -> Array:
    """The Kronecker product of one matrix an axis, times a (pixels, k) matrix."""
    result = columns
    before = 1
    for matrix in matrices:
        result = matrix @ result.reshape(before, matrix.shape[1], -1)
        before *= len(matrix)
    return result.reshape(before, -1)


@dataclass(frozen=True, eq=False, repr=False)
class Kernel(Prior):
    """The covariance diag(std) (correlation + nugget I) diag(std)."""

    length: Argument[ArrayLike, float | tuple[float, ...]] = default(Usual(0.05))
    std: Field = default(Usual(1.0))
    mean: Field = default(Usual(0.0))
    nugget: float = 1e-4

    is_radial = True  # whether `correlation` is all there is to it

    def __post_init__(self) -> None:
        super().__post_init__()
        self.grid.require_shape(type(self).__name__)
        if isinstance(self.length, Usual):  # with a length of your own, std is in your unit too
            self._in_grid_units("length", 1)
            self._in_grid_units("std", -1)
        if np.ndim(self.length):
            lengths = check.vector("length", self.length)
            if len(lengths) != self.grid.ndim:
                raise ValueError(f"length has {len(lengths)} entries; pass one, or one an axis.")
            self._put("length", tuple(check.positive("length", one) for one in lengths))
        else:
            self._put("length", check.positive("length", self.length))
        self._put("std", self._field("std"))
        if np.min(self.std) < 0 or not np.any(self.std):
            raise ValueError("std is negative, or zero everywhere; pass positive values.")
        self._put("nugget", check.positive("nugget", self.nugget, or_zero=True))

    @cached_property
    def variance(self) -> Array:
        """The variance at each pixel."""
        return np.broadcast_to(self.std**2 * (1 + self.nugget), self.grid.shape)

    @cached_property
    def typical_std(self) -> float:
        """The largest of any pixel."""
        return float(np.max(self.std))

    def variance_of_means(self, factor: int) -> Array:
        """All squares have the correlations of the first, so only that one is worked out."""
        squares = pixel_means(self.grid.shape, factor).sorted_indices()
        members = squares.indices.reshape(squares.shape[0], -1)
        first = members[0]
        correlations = replace(self, std=1.0).columns(first)[first]
        weights = np.broadcast_to(self.std, self.grid.shape).ravel()[members] / len(first)
        variances = np.vecdot(weights @ correlations, weights)
        return variances.reshape([side // factor for side in self.grid.shape])

    @property
    def steps(self) -> Array:
        """One pixel along each axis of the image, in correlation lengths."""
        return self.grid.pixel_size / np.broadcast_to(self.length, self.grid.ndim)[::-1]

    def correlation(self, distance: Array) -> Array:
        """The correlation at some distances, which are in correlation lengths."""
        raise NotImplementedError

    def at_lags(self, lags: Sequence[Array]) -> Array:
        """The correlation on a lattice, given by its steps in pixels along each axis."""
        squares = [(lag * step) ** 2 for lag, step in zip(lags, self.steps, strict=True)]
        return self.correlation(np.sqrt(reduce(np.add.outer, squares)))

    @cached_property
    def axis_correlations(self) -> list[Array]:
        """The correlation matrix of one line of pixels along each axis."""
        sizes = zip(self.grid.shape, self.steps, strict=True)
        return [toeplitz(self.correlation(np.arange(side) * step)) for side, step in sizes]

    @property
    def has_density(self) -> bool:
        """Without a nugget the covariance is singular in floating point."""
        return self.nugget > 0

    @property
    def parameters(self) -> dict[str, float]:
        """The length along x1 and the largest standard deviation, which data can estimate."""
        return {"length": float(np.ravel(self.length)[0]), "std": float(np.max(self.std))}

    def with_parameters(self, **values: float) -> Self:
        """The prior with other `parameters`. Further lengths and deviations keep their ratios.

        Args:
            values: A new `length`, in the grid's units, or a new `std`, or both.

        Returns:
            A new prior of the same kind.
        """
        now = self.parameters
        changes: dict[str, Any] = {
            name: np.divide(getattr(self, name), now[name]) * value
            for name, value in values.items()
        }
        return replace(self, **changes)

    def _correlate(self, columns: Array) -> Array:
        raise NotImplementedError

    def _smooth_draw(self, count: int, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def apply(self, columns: Array) -> Array:
        """Multiply by the covariance, without forming it.

        Args:
            columns: A (pixels, k) matrix of flattened images.

        Returns:
            The product, of the same shape.
        """
        std = np.reshape(self.std, (-1, 1))
        scaled = std * columns
        result = self._correlate(scaled)
        scaled *= self.nugget
        result += scaled
        result *= std
        return result

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        draws = self._smooth_draw(count, rng)
        draws += np.sqrt(self.nugget) * rng.standard_normal(draws.shape)
        return draws * np.ravel(self.std)


class SquaredExponential(Kernel):
    """The smooth prior std^2 (exp(-d^2 / 2 length^2) + nugget I).

    Args:
        grid: The pixels.
        length: The correlation length in the grid's units, or one along each of x1, x2 and x3.
            Without it, the length is 0.05 of the grid's side, and `std` is by default 1 / side.
        std: The standard deviation of the attenuation, as a number or an image. Zero marks
            pixels that are known.
        mean: The expected attenuation, as a number or an image.
        nugget: The share of variance that is independent between pixels.

    Raises:
        ValueError: If an argument is out of range, or does not fit the grid.

    Example:
        >>> import oedlib as oed
        >>> oed.SquaredExponential(oed.Grid(16), length=0.1).sample(seed=0).shape
        (16, 16)
    """

    def correlation(self, distance: Array) -> Array:
        """exp(-distance^2 / 2)."""
        return np.exp(-0.5 * np.minimum(distance, FARTHEST) ** 2)

    @cached_property
    def _roots(self) -> list[Array]:
        """For each axis, an L with L L^T its correlation. A smooth kernel needs few columns."""
        return [low_rank_root(matrix, _ROUND_OFF) for matrix in self.axis_correlations]

    def _correlate(self, columns: Array) -> Array:
        if any(2 * root.shape[1] > len(root) for root in self._roots):
            return along_axes(self.axis_correlations, columns)
        return along_axes(self._roots, along_axes([root.T for root in self._roots], columns))

    @cached_property
    def _symmetric_roots(self) -> list[Array]:
        """These do not depend on the signs that LAPACK gives eigenvectors, so nor do draws."""
        spectra = map(np.linalg.eigh, self.axis_correlations)
        return [vectors * np.sqrt(values.clip(0)) @ vectors.T for values, vectors in spectra]

    def _smooth_draw(self, count: int, rng: np.random.Generator) -> Array:
        return along_axes(self._symmetric_roots, rng.standard_normal((count, self.grid.size)).T).T


@dataclass(frozen=True, eq=False, repr=False)
class Matern(Kernel):
    """The rougher Matérn prior, of smoothness `nu` = 0.5, 1.5 or 2.5.

    With t = sqrt(2 nu) d / length, the correlation is exp(-t) times 1, 1 + t or
    1 + t + t^2 / 3.

    Args:
        grid: The pixels.
        length: The correlation length in the grid's units, or one along each axis.
        std: The standard deviation of the attenuation, as a number or an image.
        mean: The expected attenuation, as a number or an image.
        nugget: The share of variance that is independent between pixels.
        nu: The smoothness. Smaller is rougher.

    Raises:
        ValueError: If an argument is out of range, or does not fit the grid.

    Example:
        >>> import oedlib as oed
        >>> prior = oed.Matern(oed.Grid(10), length=0.1, nu=0.5)
        >>> round(float(prior.dense()[0, 1]), 3)  # neighbours are one length apart
        0.368
    """

    _: KW_ONLY
    nu: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        self._put("nu", float(check.choice("nu", self.nu, (0.5, 1.5, 2.5))))

    def correlation(self, distance: Array) -> Array:
        """exp(-t) times a polynomial."""
        t = np.sqrt(2 * self.nu) * distance
        polynomial = np.ones_like(t)
        if self.nu >= 1.5:
            polynomial += t
        if self.nu >= 2.5:
            polynomial += t**2 / 3
        return polynomial * np.exp(-t)

    def _embedding(self, factor: int) -> tuple[tuple[int, ...], Array]:
        """The shape and spectrum of the correlation on a torus `factor` times the grid."""
        shape = tuple(fft.next_fast_len(factor * side, real=True) for side in self.grid.shape)
        lags = [np.minimum(np.arange(side), side - np.arange(side)) for side in shape]
        return shape, fft.rfftn(self.at_lags(lags)).real

    @cached_property
    def _torus(self) -> tuple[tuple[int, ...], Array]:
        return self._embedding(2)

    def _filter(self, images: Array, shape: tuple[int, ...], spectrum: Array) -> Array:
        """Multiply on the torus, one axis at a time so that the padding is seldom transformed."""
        waves = fft.rfft(images, shape[-1])
        others = range(-self.grid.ndim, -1)
        for axis in others:
            waves = fft.fft(waves, shape[axis], axis=axis)
        waves *= spectrum
        for axis in others:
            kept = (..., slice(self.grid.shape[axis]), *[slice(None)] * (-1 - axis))
            waves = fft.ifft(waves, axis=axis, overwrite_x=True)[kept]
        return fft.irfft(waves, shape[-1])[..., : self.grid.shape[-1]].reshape(-1, self.grid.size)

    def _correlate(self, columns: Array) -> Array:
        images = columns.T.reshape(-1, *self.grid.shape)
        result = np.empty(columns.shape)
        torus = 2**self.grid.ndim * self.grid.size
        step = int(memory.block() // memory.of(torus, copies=4)) + 1  # two complex arrays
        for i in range(0, len(images), step):
            result[:, i : i + step] = self._filter(images[i : i + step], *self._torus).T
        return result

    def _smooth_draw(self, count: int, rng: np.random.Generator) -> Array:
        # Products are exact on any torus, but a draw needs one with no negative eigenvalue.
        factor = 2
        shape, spectrum = self._torus
        while -spectrum.clip(max=0).sum() > _NEGATIVE_SHARE * spectrum.sum():
            factor *= 2
            size = memory.of(factor**self.grid.ndim * self.grid.size, copies=8)
            memory.require(size, "Drawing with so long a length", "shorten it")
            shape, spectrum = self._embedding(factor)
        root = np.sqrt(spectrum.clip(0))
        return np.vstack(
            [self._filter(rng.standard_normal(shape), shape, root) for _ in range(count)]
        )
