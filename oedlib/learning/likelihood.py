"""The marginal likelihood of a kernel prior's length and standard deviation.

With Sigma = std^2 G(length) + noise, G the correlation between rays and r = y - R mean,
the cost is (log det Sigma + r^T Sigma^-1 r) / 2, summed over independent blocks of rays.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, toeplitz

from ..fast.covariances import all_pairs
from ..inference.posterior import Data
from ..priors.kernels import Kernel, SquaredExponential
from ..support import memory
from ..support.checks import Array
from ..support.cholesky import stable_root

# (length, with derivatives?) -> for each block, G alone or stacked with G' and G''.
Correlations: TypeAlias = Callable[[float, bool], Sequence[Array]]


def length_derivatives(prior: Kernel, matrix: sparse.csr_array) -> Array:
    """R Gamma R^T, with its first two derivatives in the length."""
    if not isinstance(prior, SquaredExponential):
        raise ValueError("method 'newton' needs a SquaredExponential prior; use method 'bounded'.")
    if prior.grid.ndim == 3:
        raise ValueError("method 'newton' is for slices; use method 'bounded'.")
    count = matrix.shape[0]
    # Eight images a ray: the ray, its three products along each axis, and a copy.
    memory.require(64 * count * prior.grid.size, "method 'newton'", "use method 'bounded'")
    images = matrix.toarray().reshape(-1, *prior.grid.shape) * prior.std
    length = prior.parameters["length"]
    factors = []
    for side, step in zip(prior.grid.shape, prior.steps, strict=True):
        t = toeplitz(np.minimum(np.arange(side) * step, 20) ** 2)
        factors.append(np.exp(-t / 2) * np.array([t**0, t / length, t * (t - 3) / length**2]))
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

    def _terms(self, length: float, std: float, derivatives: bool) -> Iterator[tuple[Array, ...]]:
        for g, noise, r in zip(
            self.correlations(length, derivatives), self.noises, self.residuals, strict=True
        ):
            root = stable_root(std**2 * g[0] + noise, 1e-13 * std**2 * g[0].max())
            yield g, root, r, cho_solve((root, True), r, check_finite=False)

    def cost(self, length: float, std: float) -> float:
        """The negative log-likelihood, up to a constant."""
        terms = self._terms(length, std, False)
        return float(sum(np.log(root.diagonal()).sum() + r @ a / 2 for _, root, r, a in terms))

    def slopes(self, name: str, length: float, std: float) -> tuple[float, float]:
        """The first and second derivatives of the cost in one parameter."""
        first = second = 0.0
        for g, root, _, a in self._terms(length, std, name == "length"):
            one, two = std**2 * g[1:] if name == "length" else (2 * std * g[0], 2 * g[0])
            inverse = cho_solve((root, True), np.eye(len(a)), check_finite=False)
            b = inverse @ one
            first += (np.trace(b) - a @ one @ a) / 2
            second += ((inverse * two).sum() - (b * b.T).sum() - a @ two @ a) / 2 + a @ one @ b @ a
        return float(first), float(second)
