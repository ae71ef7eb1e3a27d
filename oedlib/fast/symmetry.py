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
from .mirrors import SAME_SUM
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
    products = [prior.apply(both)]
    if goal is not None:
        products.append(goal.weigh(both))
    for result in products:
        plain, moved = result.T.reshape(2, *picture.shape)
        if np.abs(symmetry(plain) - moved).max() > SAME_SUM * np.abs(plain).max():
            return False
    return True


def _mirrored(image: Array, down: int, across: int, transposed: bool) -> Array:
    return (image.mT if transposed else image)[..., ::down, ::across]


def _symmetries_of(shape: tuple[int, ...]) -> list[Callable[[Array], Array]]:
    """The ways to mirror a slice onto itself: three, or seven if it is square."""
    transposes = [False, True] if shape[-1] == shape[-2] else [False]
    _identity, *others = product((1, -1), (1, -1), transposes)
    return [
        partial(_mirrored, down=down, across=across, transposed=transposed)
        for down, across, transposed in others
    ]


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
    round_off = SAME_SUM * np.abs(sums).max()
    for symmetry in _symmetries_of(picture.shape):
        if not keeps(symmetry, prior, goal):
            continue
        moved = (rays.matrix @ symmetry(picture).ravel()).reshape(sums.shape)
        for step in 1, -1:  # a mirror may also reverse a group's rays
            _, twin = tree.query(moved[:, ::step], p=np.inf, distance_upper_bound=round_off)
            earlier = twin < alike.source  # with no match, the twin is past the last group
            alike.source[earlier] = twin[earlier]
            alike.is_reversed[earlier] = step < 0
    return alike
