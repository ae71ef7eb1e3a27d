"""Choose how a prior's covariances between rays are computed, and say what that will cost."""

import numpy as np

from ._checks import Array, Mask
from ._goal import Goal
from ._modes import Basis
from ._products import Blocks, Products, SingularRegion
from ._rays import Rays
from ._regional import Given, WeightedModes, WeightedPixels
from ._separable import Separable
from ._threads import workers
from .kernels import Kernel, SquaredExponential
from .priors import Prior

_MOST_MODES = 6000  # past this, products with images are no slower and need far less memory
_UNSEEN = 1e-6  # a mode this far below the nugget's standard deviation in a region is not seen


def _modes(prior: Prior, goal: Goal | None = None) -> int:
    """The number of modes if the eigenbasis is to be used, and otherwise 0."""
    if not isinstance(prior, SquaredExponential) or (goal and goal.diagonal is None):
        return 0
    count = len(prior.modes)
    return count if count <= _MOST_MODES else 0


def _given(prior: Prior, goal: Goal) -> Mask | None:
    """The uncertain pixels of the ROI, or None if no uncertain pixel lies outside it."""
    if goal.roi.all():
        return None
    uncertain = prior.variance > 0
    if not (uncertain & ~goal.roi).any():
        return None
    if isinstance(prior, Kernel) and not prior.nugget:
        raise SingularRegion
    return goal.roi & uncertain


def _weights(prior: SquaredExponential, goal: Goal) -> Array:
    """The diagonal of W, with a varying standard deviation moved into it."""
    return np.asarray(goal.diagonal) * (prior.std**2 if np.ndim(prior.std) else 1)


def _box_is_large(prior: SquaredExponential, weights: Array) -> bool:
    """Whether images inside the box around W cost more than a dense matrix over the modes."""
    box = weights.any(axis=0).sum() * weights.any(axis=1).sum()
    return bool(2 * box * prior.modes.across.shape[1] > len(prior.modes) ** 2 + 10**6)


def _seen(prior: SquaredExponential, given: Mask) -> Basis:
    return prior.modes.seen_in(given, _UNSEEN * np.sqrt(prior.nugget))


def between(prior: Prior, rays: Rays, goal: Goal | None = None) -> Blocks:
    """S, and T if there is a goal."""
    if not isinstance(prior, SquaredExponential) or not _modes(prior, goal):
        return Products(prior, rays, goal)
    if goal is None:
        return Separable(prior, rays)
    weights = _weights(prior, goal)
    if np.ptp(weights) == 0:
        return Separable(prior, rays, float(weights.flat[0]))
    kind = WeightedModes if _box_is_large(prior, weights) else WeightedPixels
    return kind(Separable(prior, rays), weights)


def for_criterion(prior: Prior, rays: Rays, goal: Goal, criterion: str) -> list[Blocks]:
    """For A: S and T. For D: S, and S given the ROI unless that is zero."""
    if criterion == "A":
        return [between(prior, rays, goal)]
    given, plain = _given(prior, goal), between(prior, rays)
    if given is None or not given.any():
        return [plain] if given is None else [plain, plain]
    if isinstance(plain, Separable) and isinstance(prior, SquaredExponential):
        return [plain, Given(plain, given, _seen(prior, given))]
    return [plain, Products(prior, rays, given=given)]


def footprint(
    prior: Prior, goal: Goal, criterion: str, rays: int, size: int, mirrored: bool
) -> tuple[int, float]:
    """The layers of S and T that `for_criterion` makes, and the bytes that it needs."""
    given = _given(prior, goal) if criterion == "D" else None
    layers = 1 if criterion == "D" and given is None else 2
    modes = _modes(prior, goal if criterion == "A" else None)
    if not modes or not isinstance(prior, SquaredExponential):
        known = 0 if given is None else int(given.sum())
        return layers, 8 * (workers() * prior.grid.size * (4 * size + 16) + (rays + known) * known)
    images = 4 if prior.modes.transposed is None else 7
    numbers = rays * modes / (images if mirrored and not np.ndim(prior.std) else 1)
    if criterion == "A" and np.ptp(weights := _weights(prior, goal)) > 0:
        large = _box_is_large(prior, weights)
        numbers += (rays + modes) * modes if large else workers() * size * 3 * prior.grid.size
    if given is not None and given.any():
        numbers += len(_seen(prior, given)) ** 2
    return layers, 8 * numbers


def whole(blocks: Blocks, count: int) -> Array:
    """S, and T if there is one, between all of `count` rays."""
    parts = np.array_split(np.arange(count), count // 512 + 1)
    return np.concatenate([blocks.cross(part) for part in parts], axis=1)
