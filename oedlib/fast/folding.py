"""Split a problem that a half turn leaves unchanged into two of half the size.

A half turn of the image reverses the rays of a centred parallel beam. If it also keeps the prior
and the goal, the sums of opposite rays are uncorrelated with their differences, in S and in T,
and stay so whichever beams are taken. That halves the work and the memory of elimination.
"""

from collections.abc import Sequence

import numpy as np

from ..geometry.projection import Projection
from ..priors.base import Prior
from ..support.checks import Array, Index
from ..support.threads import each, single_blas
from .blocks import RayCovariances
from .elimination import Pivot
from .exact import SCORING_BYTES, ExactSearch
from .goal import Goal
from .layout import Layout
from .symmetry import keeps

_QUIETEST = 3e-4  # of the largest reading. Less noise needs the care that single rays are given.


def can_fold(layout: Layout, prior: Prior, goal: Goal, projections: Sequence[Projection]) -> bool:
    """Whether the problem has the symmetry, with the same noise on every ray and none missing."""
    noise = layout.scanner.noise_model
    if noise.follows_image or not noise.is_uniform:
        return False
    if not all(one.used.all() for one in projections):
        return False
    if not layout.scanner.half_turn_reverses(list(layout.others)):
        return False
    largest_reading = np.sqrt(prior.variance.max()) * sum(prior.grid.sides)
    deviation = np.sqrt(noise.spread(np.zeros(())))
    return bool(deviation > _QUIETEST * largest_reading) and keeps(np.flip, prior, goal)


class Folded:
    """`RayCovariances` of (ray ± its opposite) / √2, for the first half of each group.

    The arrays gain a second axis, for the sums and then the differences. An odd group's middle
    ray is its own sum, and its difference is a ray that crosses nothing.
    """

    def __init__(self, blocks: RayCovariances, size: int) -> None:
        self.blocks = blocks
        self.size = size
        self.half = (size + 1) // 2
        is_middle = 2 * np.arange(self.half) == size - 1
        self.scale = np.where(is_middle, np.sqrt(0.5), 1)

    def _fold(self, rows: Array) -> Array:
        """Fold the last axis. By symmetry that folds the rows too, up to their `scale`."""
        # With ' for the opposite ray, S_ij = S_i'j', so the folded entry is S_ij ± S_ij'.
        near = rows[..., : self.half]
        far = rows[..., ::-1][..., : self.half]
        result = np.empty((len(rows), 2, *near.shape[1:]))

        def fill(part: slice) -> None:
            np.add(near[:, part], far[:, part], out=result[:, 0, part])
            np.subtract(near[:, part], far[:, part], out=result[:, 1, part])
            result[:, 0, part, ..., -1] *= self.scale[-1]

        each(fill, rows.shape[1], rows[:, 0].nbytes)
        return result

    def own(self) -> Array:
        """The diagonal blocks."""
        return self._fold(self.blocks.own()[..., : self.half, :]) * self.scale[:, None]

    def cross(self, chosen: Index) -> Array:
        """The chosen rows."""
        groups, within = np.divmod(chosen, self.half)
        rows = self.blocks.cross(groups * self.size + within)
        rows[:, within == self.half - 1] *= self.scale[-1]
        folded = self._fold(rows.reshape(len(rows), len(chosen), -1, self.size))
        return folded.reshape(*folded.shape[:3], -1)


class FoldedSearch(ExactSearch):
    """The exact search of a problem that `can_fold`. Each group of rays is one candidate."""

    @staticmethod
    def _width(layout: Layout) -> int:
        return (layout.size + 1) // 2

    @staticmethod
    def _covariances(layout: Layout, prior: Prior, goal: Goal, criterion: str) -> list[Folded]:
        whole = ExactSearch._covariances(layout, prior, goal, criterion)
        return [Folded(one, layout.size) for one in whole]

    def _rays_and_noise(self, one: Projection) -> tuple[Index, Array]:
        rays, noise = super()._rays_and_noise(one)
        group = rays[0] // self.layout.size
        half = self._width(self.layout)
        return group * half + np.arange(half), noise[:half, :half]

    def admits(self, one: Projection) -> bool:
        """A missing reading breaks the symmetry."""
        return super().admits(one) and bool(one.used.all())

    @single_blas()
    def gains(self, mean: Array | None = None) -> Array:
        """The gain of each candidate, shaped like them."""
        half = self._width(self.layout)
        noise = self.layout.scanner.noise_model.covariance(np.zeros(half))

        def score(groups: slice) -> Array:
            blocks = [state.own[:, :, groups] for state in self.states]
            shares = [Pivot(own, own[0] + noise, self.floor).shares for own in blocks]
            by_ray = self._by_ray(np.arange(0), noise, shares)  # as (sum or difference, group, ray)
            return by_ray.sum(axis=(0, 2))

        gains = np.concatenate(each(score, self.layout.groups, SCORING_BYTES * 2 * half**2))
        return gains[:, None].clip(0)
