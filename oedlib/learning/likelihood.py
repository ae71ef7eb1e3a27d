"""The marginal likelihood of a kernel's length and standard deviation, and of the noise's level.

With Sigma = std^2 G(length) + rest + noise, G the correlation between rays and r = y - R mean,
the cost is (log det Sigma + r^T Sigma^-1 r) / 2, summed over independent blocks of rays. The rest
is what the other terms of a sum of priors add, and the pixels' own error.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, toeplitz

from ..fast.covariances import all_pairs
from ..geometry.base import Geometry
from ..geometry.noise import level_of
from ..geometry.projection import projection_of
from ..inference.posterior import Data
from ..priors.base import Prior, parts_of
from ..priors.kernels import FARTHEST, Kernel, SquaredExponential
from ..support import memory
from ..support.checks import Array

_IMAGES_PER_RAY = 8  # the ray, its three products along each axis, and a copy


def length_derivatives(prior: Kernel, matrix: sparse.csr_array) -> Array:
    """R Gamma R^T, with its first two derivatives in the length."""
    if not isinstance(prior, SquaredExponential):
        raise ValueError("method 'newton' needs a SquaredExponential prior; use method 'bounded'.")
    if prior.grid.ndim == 3:
        raise ValueError("method 'newton' is for slices; use method 'bounded'.")
    count = matrix.shape[0]
    needed = _IMAGES_PER_RAY * memory.FLOAT * count * prior.grid.size
    memory.require(needed, "method 'newton'", "use method 'bounded'")
    images = matrix.toarray().reshape(-1, *prior.grid.shape) * prior.std
    length = prior.parameters["length"]
    factors = []
    for side, step in zip(prior.grid.shape, prior.steps, strict=True):
        # With t = (distance / length)^2 and k = exp(-t / 2),
        # k' = k t / length  and  k'' = k t (t - 3) / length^2.
        t = toeplitz(np.minimum(np.arange(side) * step, FARTHEST) ** 2)
        ratios = [np.ones_like(t), t / length, t * (t - 3) / length**2]
        factors.append(np.exp(-t / 2) * np.array(ratios))

    # The kernel is the product of the two axes' factors, so the product rule applies.
    left = (factors[0][:, None] @ images).reshape(3, count, -1)
    right = (images @ factors[1][:, None]).reshape(3, count, -1).mT
    flat = images.reshape(count, -1)
    value = left[0] @ right[0] + prior.nugget * flat @ flat.T
    slope = left[1] @ right[0] + left[0] @ right[1]
    bend = left[2] @ right[0] + 2 * left[1] @ right[1] + left[0] @ right[2]
    return np.array([value, slope, bend])


def correlation(prior: Kernel, data: Data, length: float, derivatives: bool) -> Array:
    """G, or G with its first two derivatives in the length."""
    prior = prior.with_parameters(length=length, std=1.0)
    return length_derivatives(prior, data.matrix) if derivatives else all_pairs(prior, data.rays)


def _stated_noise(scanner: Geometry, data: Data) -> Array:
    """The covariance of a scanner's own noise on some readings, without the pixels' error."""
    mean = np.zeros(())  # which readings that were measured do not need
    stated = (projection_of(scanner, p.beam, p.values, mean, p.exposure) for p in data.projections)
    return Data(scanner, list(stated)).noise


class _Term(NamedTuple):
    """One block at some parameters."""

    correlations: Array  # G, and its derivatives if they were asked for
    root: Array  # of Sigma
    residual: Array  # r
    weights: Array  # a = Sigma^-1 r


class Likelihood:
    """The cost over blocks: one for the joint likelihood, or one a projection for the product."""

    def __init__(self, prior: Prior, blocks: Sequence[Data], scanner: Geometry) -> None:
        self.blocks = [data for data in blocks if data.count]
        kernels = [part for part in parts_of(prior) if prior.parameters and part.parameters]
        others = [part for part in parts_of(prior) if part not in kernels]
        self.level = level_of(scanner.noise)
        self.residuals = [data.surprise(prior.mean_image) for data in self.blocks]
        self.noises = [_stated_noise(scanner, data) for data in self.blocks]
        self.rests = [
            sum((all_pairs(part, data.rays)[0] for part in others), data.noise - noise)
            for data, noise in zip(self.blocks, self.noises, strict=True)
        ]

        def correlations(length: float, derivatives: bool) -> list[Array]:
            if not kernels:
                return [np.zeros((1, 1, 1)) for _ in self.blocks]
            (kernel,) = kernels
            assert isinstance(kernel, Kernel)
            return [correlation(kernel, data, length, derivatives) for data in self.blocks]

        self.correlations = lru_cache(3)(correlations)

    def _terms(
        self, length: float, std: float, noise: float | None, derivatives: bool
    ) -> Iterator[_Term]:
        factor = (noise / self.level) ** 2 if noise and self.level else 1
        for i, correlations in enumerate(self.correlations(length, derivatives)):
            signal = std**2 * correlations[0] + self.rests[i]
            root = self.blocks[i].root_of(signal, factor * self.noises[i])
            weights = cho_solve((root, True), self.residuals[i], check_finite=False)
            yield _Term(correlations, root, self.residuals[i], weights)

    def cost(self, length: float = 0.0, std: float = 0.0, noise: float | None = None) -> float:
        """The negative log-likelihood, up to a constant."""
        total = 0.0
        for term in self._terms(length, std, noise, False):
            total += np.log(term.root.diagonal()).sum() + term.residual @ term.weights / 2
        return float(total)

    def slopes(
        self, name: str, length: float, std: float, noise: float | None = None
    ) -> tuple[float, float]:
        """The first and second derivatives of the cost in the length or in the deviation."""
        first = 0.0
        second = 0.0
        for correlations, root, _, a in self._terms(length, std, noise, name == "length"):
            # Sigma' and Sigma''
            if name == "length":
                slope, bend = std**2 * correlations[1:]
            else:
                slope = 2 * std * correlations[0]
                bend = 2 * correlations[0]
            inverse = cho_solve((root, True), np.eye(len(a)), check_finite=False)
            b = inverse @ slope

            # cost' = (tr B - a^T Sigma' a) / 2, with B = Sigma^-1 Sigma'
            first += (np.trace(b) - a @ slope @ a) / 2
            # cost'' = (tr(Sigma^-1 Sigma'') - tr(B B) - a^T Sigma'' a) / 2 + a^T Sigma' B a
            traces = (inverse * bend).sum() - (b * b.T).sum()
            second += (traces - a @ bend @ a) / 2 + a @ slope @ b @ a
        return float(first), float(second)
