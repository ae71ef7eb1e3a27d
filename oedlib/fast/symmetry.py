"""Find the symmetries of a problem, and the groups of rays that they make alike."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..priors.base import Prior
from ..support.checks import Array, Index, Mask
from .goal import Goal
from .rays import Rays

_FEW_GROUPS = 16  # are computed sooner than compared


class Alike(NamedTuple):
    """Group g has the covariances of group source[g], with its rays in reverse if so marked."""

    source: Index
    is_reversed: Mask


def _picture(prior: Prior) -> Array:
    return np.random.default_rng(0).standard_normal(prior.grid.shape)


def keeps(symmetry: Callable[[Array], Array], prior: Prior, goal: Goal | None) -> bool:
    """Whether Gamma and W commute with a rearrangement of pixels, as a random picture shows."""
    picture = _picture(prior)
    both = np.column_stack([picture.ravel(), symmetry(picture).ravel()])
    for result in [prior.apply(both), *([goal.weigh(both)] if goal else [])]:
        plain, moved = result.T.reshape(2, *picture.shape)
        if np.abs(symmetry(plain) - moved).max() > 1e-12 * np.abs(plain).max():
            return False
    return True


def _mirrored(image: Array, down: int, across: int, transposed: bool) -> Array:
    return (image.mT if transposed else image)[..., ::down, ::across]


def unrelated(groups: int) -> Alike:
    """Each group stands for itself."""
    return Alike(np.arange(groups), np.zeros(groups, dtype=bool))


def alike_groups(rays: Rays, prior: Prior, goal: Goal | None) -> Alike:
    """For each group, the first that is its mirror image, as their sums over a picture show."""
    alike = unrelated(rays.groups)
    picture = _picture(prior)
    if rays.groups <= _FEW_GROUPS:
        return alike
    sums = (rays.matrix @ picture.ravel()).reshape(rays.groups, -1)
    tree = KDTree(sums)
    round_off = 1e-12 * np.abs(sums).max()
    transposes = [False, True] if picture.shape[-1] == picture.shape[-2] else [False]
    for down, across, transposed in list(product((1, -1), (1, -1), transposes))[1:]:
        symmetry = partial(_mirrored, down=down, across=across, transposed=transposed)
        if not keeps(symmetry, prior, goal):
            continue
        moved = (rays.matrix @ symmetry(picture).ravel()).reshape(sums.shape)
        for step in 1, -1:
            _, twin = tree.query(moved[:, ::step], p=np.inf, distance_upper_bound=round_off)
            earlier = twin < alike.source  # with no match, the twin is past the last group
            alike.source[earlier] = twin[earlier]
            alike.is_reversed[earlier] = step < 0
    return alike
