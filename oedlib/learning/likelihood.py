"""The marginal likelihood of a kernel prior's length and standard deviation.

With Sigma = std^2 G(length) + noise, G the correlation between rays and r = y - R mean,
the cost is (log det Sigma + r^T Sigma^-1 r) / 2, summed over independent blocks of rays.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, toeplitz

from ..fast.covariances import all_pairs
from ..inference.posterior import Data
from ..priors.kernels import FARTHEST, Kernel, SquaredExponential
from ..support import memory
from ..support.checks import Array
from ..support.cholesky import ROUND_OFF, stable_root

# (length, with derivatives?) -> for each block, G alone or stacked with G' and G''.
Correlations: TypeAlias = Callable[[float, bool], Sequence[Array]]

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


class _Term(NamedTuple):
    """One block at some parameters."""

    correlations: Array  # G, and its derivatives if they were asked for
    root: Array  # of Sigma
    residual: Array  # r
    weights: Array  # a = Sigma^-1 r


class Likelihood:
    """The cost over blocks: one for the joint likelihood, or one a projection for the product."""

    def __init__(
        self, prior: Kernel, blocks: Sequence[Data], correlations: Correlations | None = None
    ) -> None:
        blocks = [data for data in blocks if data.count]
        self.noises = [data.noise for data in blocks]
        self.residuals = [data.surprise(prior.mean_image) for data in blocks]

        def exact(length: float, derivatives: bool) -> list[Array]:
            return [correlation(prior, data, length, derivatives) for data in blocks]

        self.correlations = lru_cache(2)(correlations or exact)

    def _terms(self, length: float, std: float, derivatives: bool) -> Iterator[_Term]:
        blocks = self.correlations(length, derivatives)
        for correlations, noise, residual in zip(blocks, self.noises, self.residuals, strict=True):
            signal = std**2 * correlations[0]
            root = stable_root(signal + noise, ROUND_OFF * signal.max())
            weights = cho_solve((root, True), residual, check_finite=False)
            yield _Term(correlations, root, residual, weights)

    def cost(self, length: float, std: float) -> float:
        """The negative log-likelihood, up to a constant."""
        total = 0.0
        for term in self._terms(length, std, False):
            total += np.log(term.root.diagonal()).sum() + term.residual @ term.weights / 2
        return float(total)

    def slopes(self, name: str, length: float, std: float) -> tuple[float, float]:
        """The first and second derivatives of the cost in one parameter."""
        first = 0.0
        second = 0.0
        for correlations, root, _, a in self._terms(length, std, name == "length"):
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
