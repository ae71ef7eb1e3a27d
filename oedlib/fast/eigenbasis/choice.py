"""Pick the form of S and T that is cheapest in a squared exponential's modes."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ...priors.base import Prior
from ...priors.kernels import SquaredExponential
from ...support.checks import Array, Mask
from ...support.threads import workers
from ..blocks import RayCovariances
from ..layout import Layout
from ..rays import Rays
from .modes import Basis, Modes
from .regional import Conditioned, WeightedModes, WeightedPixels
from .separable import Separable

MOST_MODES = 6000  # past this, products with images are no slower and need far less memory
_UNSEEN = 1e-6  # a mode this far below the nugget's standard deviation in a region is not seen
_IMAGES_PER_RAY = 3  # that `WeightedPixels` holds at once: synthesised, reordered and cropped
_FEW_PRODUCTS = 10**6  # for each ray; within this margin the images are kept, as they save memory
_RAYS_PER_ORIGINAL = 4  # a ray and its flips
_WITH_TRANSPOSES = 7  # one less than twice that, since some rays are their own transposes


@dataclass(frozen=True)
class Eigenbasis:
    """The covariance diag(std) (Phi diag(values) Phi^T + nugget I) diag(std)."""

    modes: Modes
    std: Array | float
    nugget: float

    def _plain(self, rays: Rays, weight: float | None = None) -> Separable:
        return Separable(self.modes, self.std, self.nugget, rays, weight)

    def _scaled(self, weights: Array) -> Array:
        """The diagonal of W, with a varying standard deviation moved into it."""
        return weights * (self.std**2 if np.ndim(self.std) else 1)

    def _box_is_large(self, weights: Array) -> bool:
        """Whether images inside the box around W cost more than a dense matrix over the modes."""
        box = weights.any(axis=0).sum() * weights.any(axis=1).sum()
        by_images = 2 * box * self.modes.across.shape[1]  # products for one ray, there and back
        by_matrix = len(self.modes) ** 2
        return bool(by_images > by_matrix + _FEW_PRODUCTS)

    def _seen(self, region: Mask) -> Basis:
        return self.modes.seen_in(region, _UNSEEN * np.sqrt(self.nugget))

    def between(self, rays: Rays, weights: Array | None = None) -> RayCovariances:
        """S, and T if there are weights."""
        if weights is None:
            return self._plain(rays)
        weights = self._scaled(weights)
        if np.ptp(weights) == 0:
            return self._plain(rays, float(weights.flat[0]))
        kind = WeightedModes if self._box_is_large(weights) else WeightedPixels
        return kind(self._plain(rays), weights)

    def with_and_without(self, rays: Rays, region: Mask) -> list[RayCovariances]:
        """S, and S given the pixels of a region."""
        plain = self._plain(rays)
        return [plain, Conditioned(plain, region, self._seen(region))]

    def numbers(self, layout: Layout, weights: Array | None, region: Mask | None) -> float:
        """The rays' coefficients in the modes, and what the weights or the region add."""
        modes = len(self.modes)
        rays_per_row = 1
        if layout.searching and layout.scanner.is_mirrored() and not np.ndim(self.std):
            rays_per_row = _RAYS_PER_ORIGINAL if self.modes.transposed is None else _WITH_TRANSPOSES
        total = layout.count * modes / rays_per_row
        if weights is not None and np.ptp(weights := self._scaled(weights)) > 0:
            if self._box_is_large(weights):
                total += (layout.count + modes) * modes
            else:
                total += workers() * layout.size * _IMAGES_PER_RAY * weights.size
        if region is not None:
            total += len(self._seen(region)) ** 2
        return total


_known: WeakKeyDictionary[Prior, Modes] = WeakKeyDictionary()


def modes_of(prior: SquaredExponential) -> Modes:
    """The eigenbasis of the correlation of a slice."""
    if prior not in _known:
        down, across = prior.axis_correlations
        if np.array_equal(down, across):
            across = down  # which tells `Modes` that the axes are alike
        _known[prior] = Modes(down, across, prior.nugget)
    return _known[prior]


def eigenbasis_of(prior: Prior) -> Eigenbasis | None:
    """A prior's eigenbasis, if it is that of a squared exponential on a slice, and small."""
    if not isinstance(prior, SquaredExponential) or prior.grid.ndim == 3:
        return None
    modes = modes_of(prior)
    return Eigenbasis(modes, prior.std, prior.nugget) if len(modes) <= MOST_MODES else None
