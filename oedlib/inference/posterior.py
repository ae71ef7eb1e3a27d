"""The posterior given all readings at once: images, draws and simulated errors."""

from collections.abc import Sequence
from functools import cached_property
from threading import Lock

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, cho_solve

from ..fast.covariances import all_pairs
from ..fast.goal import Goal
from ..fast.rays import Rays
from ..geometry.base import Geometry
from ..geometry.noise import simulate_noise
from ..geometry.projection import Projection
from ..priors.base import Prior
from ..support import memory
from ..support.checks import Array
from ..support.cholesky import ROUND_OFF, equilibrated_root, lower_inverse, stable_root
from ..support.threads import each

_SQUARES = 6  # matrices between all readings: S, T, the noise, G, its root and that inverted
Z95 = 1.96  # standard deviations to each side of a 95% interval


def posterior_bytes(readings: int) -> float:
    """The memory that a `Posterior` needs."""
    return _SQUARES * memory.FLOAT * readings**2


class Data:
    """Readings stacked into one linear model, y = R x + noise."""

    def __init__(self, scanner: Geometry, projections: Sequence[Projection]) -> None:
        self.scanner = scanner
        self.projections = projections
        self.ends = np.cumsum([one.used.sum() for one in projections], dtype=int)
        self.count = int(self.ends[-1]) if projections else 0

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """R."""
        if not self.count:
            return sparse.csr_array((0, self.scanner.grid.size))
        matrix = self.scanner.trace(np.array([one.beam for one in self.projections])).matrix
        return matrix[np.concatenate([one.used for one in self.projections])]

    @cached_property
    def rays(self) -> Rays:
        """R, as one group."""
        return Rays(self.matrix, self.scanner.grid.shape, max(self.count, 1))

    @cached_property
    def noise(self) -> Array:
        """The covariance of all the noise."""
        return block_diag(np.empty((0, 0)), *(one.covariance for one in self.projections))

    @cached_property
    def values(self) -> Array:
        """y."""
        return np.concatenate([[], *(np.asarray(one.values)[one.used] for one in self.projections)])

    @cached_property
    def variances(self) -> Array:
        """The variance of the noise on each reading."""
        return np.concatenate([[], *(one.variances for one in self.projections)])

    @cached_property
    def views_per_pixel(self) -> float:
        """How many views cross a pixel, on average."""
        by_view = np.split(self.matrix.indices, self.matrix.indptr[self.ends[:-1]])
        return sum(len(np.unique(pixels)) for pixels in by_view) / self.scanner.grid.size

    def root_of(self, signal: Array, noise: Array) -> Array:
        """The Cholesky factor of the readings' covariance. Only rays all have the same unit."""
        if self.scanner.has_rays:
            return stable_root(signal + noise, ROUND_OFF * signal.max())
        return equilibrated_root(signal + noise, abs(signal.diagonal()) + noise.diagonal())

    def surprise(self, image: Array) -> Array:
        """y - R x. An empty image needs no rays."""
        return self.values - self.matrix @ image.ravel() if image.any() else self.values

    def simulate_noise(self, count: int, rng: np.random.Generator) -> Array:
        """Columns of noise."""
        return np.vstack([simulate_noise(one.noise, count, rng) for one in self.projections])


class Posterior:
    """With G = R Gamma R^T + noise, the mean is mu + Gamma R^T G^-1 (y - R mu)."""

    def __init__(self, prior: Prior, data: Data, goal: Goal | None = None) -> None:
        self.prior = prior
        self.data = data
        self.blocks: Array = np.empty((0, 0))
        self.root: Array = self.blocks
        if data.count:
            size = posterior_bytes(data.count)
            memory.require(size, f"A posterior from {data.count} readings", "use fewer")
            self.blocks = all_pairs(prior, data.rays, goal)
            self.root = data.root_of(self.blocks[0], data.noise)

    def _spread(self, residuals: Array) -> Array:
        """Gamma R^T G^-1 residuals, as images."""
        weights = cho_solve((self.root, True), residuals, check_finite=False)
        return self.prior.apply(self.data.matrix.T @ weights).T.reshape(-1, *self.prior.grid.shape)

    @cached_property
    def mean(self) -> Array:
        """The posterior mean."""
        return self.mean_from(self.prior.mean_image)

    def mean_from(self, start: Array) -> Array:
        """The posterior mean, had the prior's mean been another image."""
        if not self.data.count:
            return start
        return start + self._spread(self.data.surprise(start)[:, None])[0]

    def explained(self, functionals: sparse.csr_array | None = None) -> Array:
        """How far the readings lower the variance of each pixel, or of each row times the image."""
        pixels = self.prior.grid.size
        total = np.zeros(pixels if functionals is None else functionals.shape[0])
        if not self.data.count:
            return total
        whiten = lower_inverse(self.root)
        back = self.data.matrix.T
        lock = Lock()

        def explain(part: slice) -> None:
            spread = self.prior.apply(back @ whiten[part].T)
            spread = spread if functionals is None else functionals @ spread
            squares = np.einsum("ij,ij->i", spread, spread)
            with lock:
                total[:] += squares

        each(explain, len(whiten), memory.FLOAT * pixels)
        return total

    @cached_property
    def std(self) -> Array:
        """The posterior standard deviation."""
        variance = self.prior.variance - self.explained().reshape(self.prior.grid.shape)
        return np.sqrt(variance.clip(0))

    def deviations(self, count: int, rng: np.random.Generator) -> Array:
        """Zero-mean draws: prior draws less their own reconstructions."""
        draws = self.prior.sample(count, seed=rng) - self.prior.mean_image
        if self.data.count:
            seen = self.data.matrix @ draws.reshape(count, -1).T
            draws -= self._spread(seen + self.data.simulate_noise(count, rng))
        return draws
