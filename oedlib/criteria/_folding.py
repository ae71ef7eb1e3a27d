"""Split a problem that a half turn leaves unchanged into two of half the size.

A half turn of the image reverses the rays of a centred parallel beam. If it also keeps the prior
and the goal, the sums of opposite rays are uncorrelated with their differences, in S and in T,
and stay so whichever beams are taken. That leaves a quarter of the work of elimination.
"""

import numpy as np

from ._candidates import Candidates
from ._checks import Array, Index
from ._goal import Goal
from ._products import Blocks
from ._threads import each
from .kernels import Kernel
from .noise import PhotonNoise
from .priors import Prior


def can_fold(layout: Candidates, prior: Prior, goal: Goal) -> bool:
    """Whether the problem has the symmetry, with the same noise on every ray."""
    noise = layout.scanner.noise
    if not isinstance(prior, Kernel) or goal.diagonal is None or not layout.centred:
        return False
    if isinstance(noise, PhotonNoise) or np.ndim(noise):
        return False
    # Noise near round-off needs the care that the search takes with single rays.
    return bool(noise > 1e-5 * np.max(prior.std) * sum(prior.grid.sides)) and all(
        np.array_equal(image, np.flip(image)) for image in (prior.std, goal.diagonal)
    )


class Folded:
    """`Blocks` with a second axis, for sums and differences, over the first half of each group.

    An odd group's middle ray is its own sum, and its difference is a ray that crosses nothing.
    """

    def __init__(self, blocks: Blocks, size: int) -> None:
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
