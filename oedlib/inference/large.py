"""Images from more readings than a dense matrix between them could hold."""

import warnings
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..fast.bins import Bins
from ..geometry.noise import simulate_noise
from ..priors.base import Prior
from ..support import memory
from ..support.checks import Array
from ..support.progress import bar
from .posterior import Data, Posterior, posterior_bytes

MOST_DENSE = 4000  # readings
MOST_DENSE_MEAN = 400  # for the mean of a volume, where each reading costs as much as a step
_MOST_DIRECT = 6000  # readings whose matrix is still solved in under a minute
_MOST_STEPS = 2000  # of conjugate gradients, which is far more than ordinary noise needs
_WIDER = 1.05  # each try at bins, so that they end only a little wider than they must be

# Shares of the noise, by which the readings that a mean stands for may be off.
_AIMED_AT = 0.002  # which moves its error by under a thousandth, so that machines agree on it
_GOOD_ENOUGH = 0.02  # which moves its error by about a hundredth


class BinnedData(Data):
    """The means of neighbouring readings, with the means of their rays: still an exact model."""

    def __init__(self, data: Data, spacing: float) -> None:
        self.scanner = data.scanner
        self.projections = data.projections
        self._unbinned = data
        bins = Bins(data.scanner, spacing)
        self._means = [bins.averaging(one.variances, one.used) for one in data.projections]
        self.ends = np.cumsum([mean.shape[0] for mean in self._means], dtype=int)
        self.count = int(self.ends[-1])

    @classmethod
    def within(cls, data: Data, most: int) -> "BinnedData":
        """Bins just wide enough to leave `most` readings, or else one a view."""
        axes = len(data.scanner.detector_shape)
        spacing = min(data.scanner.ray_spacing) * (data.count / most) ** (1 / axes)
        while (binned := cls(data, spacing)).count > max(most, len(data.projections)):
            spacing *= _WIDER
        return binned

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """R, traced one view at a time."""
        pairs = zip(self._means, self.projections, strict=True)
        return sparse.vstack(
            [mean @ Data(self.scanner, [one]).matrix for mean, one in pairs], format="csr"
        )

    @cached_property
    def values(self) -> Array:
        """y."""
        return sparse.block_diag(self._means) @ self._unbinned.values

    @cached_property
    def variances(self) -> Array:
        """The variance of each mean."""
        return sparse.block_diag(self._means).power(2) @ self._unbinned.variances

    @cached_property
    def noise(self) -> Array:
        """The covariance of all the noise."""
        return np.diag(self.variances)

    def simulate_noise(self, count: int, rng: np.random.Generator) -> Array:
        """Columns of noise."""
        return simulate_noise(self.variances, count, rng)


def iterative_mean(prior: Prior, data: Data) -> Array:
    """The posterior mean mu + Gamma R^T w, by conjugate gradients on (R Gamma R^T + noise) w = r.

    Each step gives the exact mean for readings that are changed by its residual. So the steps end
    when that is a small share of the noise. If they do not get there, few readings are solved for
    directly, and many get a warning.
    """
    white = sparse.diags_array(data.variances**-0.5) @ data.matrix
    surprise = data.surprise(prior.mean_image) / np.sqrt(data.variances)

    def spread(weights: Array) -> Array:
        return prior.apply((white.T @ weights)[:, None])[:, 0]

    system = LinearOperator((data.count,) * 2, lambda w: white @ spread(w) + w, dtype=float)
    has_direct_way = data.count <= _MOST_DIRECT and posterior_bytes(data.count) < memory.budget()
    most = min(data.count // 2, _MOST_STEPS) if has_direct_way else _MOST_STEPS
    steps = iter(bar(range(most), "reconstruction"))
    noise = np.sqrt(data.count)
    weights, _ = cg(
        system,
        surprise,
        rtol=0,
        atol=_AIMED_AT * noise,
        maxiter=most,
        callback=lambda _: next(steps),
    )
    off = np.linalg.norm(system @ weights - surprise) / noise
    if off > _GOOD_ENOUGH:
        if has_direct_way:
            return Posterior(prior, data).mean
        warnings.warn(
            f"The reconstruction has not converged in {most} steps: it is that of readings that "
            f"are off by {off:.2g} times their noise. Allow for more noise, or use "
            "oed.reconstruct.",
            stacklevel=2,
        )
    return prior.mean_image + spread(weights).reshape(prior.grid.shape)
