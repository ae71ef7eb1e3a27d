"""Images from more readings than a dense matrix between them could hold."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..geometry.bins import Bins
from ..geometry.noise import simulate_noise
from ..priors.base import Prior
from ..support.checks import Array
from ..support.progress import bar
from .posterior import Data

MOST_DENSE = 4000  # readings
MOST_DENSE_MEAN = 400  # for the mean of a volume, where each reading costs as much as a step
_MOST_STEPS = 400


class BinnedData(Data):
    """The means of neighbouring readings, with the means of their rays: still an exact model."""

    def __init__(self, data: Data, spacing: float) -> None:
        self.scanner, self.readings = data.scanner, data.readings
        bins = Bins(data.scanner, spacing)
        self._means = [bins.averaging(one.variances, one.used) for one in data.readings]
        self.ends = np.cumsum([mean.shape[0] for mean in self._means], dtype=int)
        self.count = int(self.ends[-1])

    @classmethod
    def within(cls, data: Data, most: int) -> "BinnedData":
        """Bins just wide enough to leave `most` readings, or else one a view."""
        axes = len(data.scanner.detector_shape)
        spacing = min(data.scanner.ray_spacing) * (data.count / most) ** (1 / axes)
        while (binned := cls(data, spacing)).count > max(most, len(data.readings)):
            spacing *= 1.05
        return binned

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """R, traced one view at a time."""
        pairs = zip(self._means, self.readings, strict=True)
        return sparse.vstack(
            [mean @ Data(self.scanner, [one]).matrix for mean, one in pairs], format="csr"
        )

    @cached_property
    def values(self) -> Array:
        """y."""
        return sparse.block_diag(self._means) @ Data(self.scanner, self.readings).values

    @cached_property
    def variances(self) -> Array:
        """The variance of each mean."""
        return sparse.block_diag(self._means).power(2) @ Data(self.scanner, self.readings).variances

    @cached_property
    def noise(self) -> Array:
        """The covariance of all the noise."""
        return np.diag(self.variances)

    def simulate_noise(self, count: int, rng: np.random.Generator) -> Array:
        """Columns of noise."""
        return simulate_noise(self.variances, count, rng)


def iterative_mean(prior: Prior, data: Data) -> Array:
    """The posterior mean, by conjugate gradients on Gamma^-1 + R^T noise^-1 R.

    Gamma is the preconditioner, so Gamma^-1 times each direction follows without being applied.
    The steps end once ten of them have together moved the image by under a thousandth.
    """
    matrix, start = data.matrix, prior.mean_image.ravel()
    residual = matrix.T @ ((data.values - matrix @ start) / data.variances)
    image, direction, unspread, earlier = np.zeros((4, len(start)))
    size = np.inf
    for step in bar(range(1, _MOST_STEPS + 1), "reconstruction"):
        spread = prior.apply(residual[:, None])[:, 0]
        before, size = size, residual @ spread
        if size <= 0:
            break
        direction, unspread = (
            spread + size / before * direction,
            residual + size / before * unspread,
        )
        product = unspread + matrix.T @ (matrix @ direction / data.variances)
        length = size / (direction @ product)
        image, residual = image + length * direction, residual - length * product
        if step % 10 == 0:
            if np.linalg.norm(image - earlier) < 1e-3 * np.linalg.norm(image):
                break
            earlier = image
    return (start + image).reshape(prior.grid.shape)
