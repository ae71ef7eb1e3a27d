"""The marginal likelihood of a kernel prior's length and standard deviation.

With Sigma = std^2 G(length) + noise, G the correlation between rays and r = y - R mean,
the cost is (log det Sigma + r^T Sigma^-1 r) / 2, summed over independent blocks of rays.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import cho_solve

from ..criteria.covariances import all_pairs
from ..priors.kernels import Kernel
from ..support.checks import Array
from ..support.cholesky import stable_root
from .posterior import Data

# (length, with derivatives?) -> for each block, G alone or stacked with G' and G''.
Correlations: TypeAlias = Callable[[float, bool], Sequence[Array]]


def correlation(prior: Kernel, data: Data, length: float, derivatives: bool) -> Array:
    """G, or G with its first two derivatives in the length."""
    prior = prior.with_parameters(length=length, std=1.0)
    return prior.length_derivatives(data.matrix) if derivatives else all_pairs(prior, data.rays)


class Likelihood:
    """The cost over blocks: one for the joint likelihood, or one a projection for the product."""

    def __init__(
        self, prior: Kernel, blocks: Sequence[Data], correlations: Correlations | None = None
    ) -> None:
        blocks = [data for data in blocks if data.count]
        self.noises = [data.noise for data in blocks]
        self.residuals = [data.values - data.matrix @ prior.mean_image.ravel() for data in blocks]

        def exact(length: float, derivatives: bool) -> list[Array]:
            return [correlation(prior, data, length, derivatives) for data in blocks]

        self.correlations = lru_cache(2)(correlations or exact)

    def _terms(self, length: float, std: float, derivatives: bool) -> Any:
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
