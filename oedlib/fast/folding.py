"""Split a problem that a half turn leaves unchanged into two of half the size.

A half turn of the image reverses the rays of a centred parallel beam. If it also keeps the prior
and the goal, the sums of opposite rays are uncorrelated with their differences, in S and in T,
and stay so whichever beams are taken. That leaves a quarter of the work of elimination.
"""

import numpy as np

from ..priors.base import Prior
from ..support.checks import Array, Index
from ..support.threads import each
from .blocks import RayCovariances
from .goal import Goal
from .layout import Layout
from .symmetry import keeps


def can_fold(layout: Layout, prior: Prior, goal: Goal) -> bool:
    """Whether the problem has the symmetry, with the same noise on every ray."""
    scanner, noise = layout.scanner, layout.scanner.noise_model
    if not layout.searching or noise.follows_image or not noise.is_uniform:
        return False
    if not scanner.half_turn_reverses(list(layout.others)):
        return False
    # Noise near round-off needs the care that the search takes with single rays.
    largest_reading = np.sqrt(prior.variance.max()) * sum(prior.grid.sides)
    deviation = np.sqrt(noise.spread(np.zeros(())))
    return bool(deviation > 3e-4 * largest_reading) and keeps(np.flip, prior, goal)


class Folded:
    """`RayCovariances` of the first half of each group, with an axis for sums and differences.

    An odd group's middle ray is its own sum, and its difference is a ray that crosses nothing.
    """

    def __init__(self, blocks: RayCovariances, size: int) -> None:
        self.blocks, self.size, self.half = blocks, size, (size + 1) // 2
        self.scale = np.where(2 * np.arange(self.half) == size - 1, np.sqrt(0.5), 1)

    def _fold(self, rows: Array) -> Array:
        """Fold the last axis. By symmetry that folds the rows too, up to their `scale`."""
        near, far = rows[..., : self.half], rows[..., : -self.half - 1 : -1]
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
