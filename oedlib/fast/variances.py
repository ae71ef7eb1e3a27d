"""The search under a user's own criterion, which is any function of the posterior variance image.

The beams so far have lowered the covariance to  Γ − Kᵀ K.  For a candidate with the rows R, let

    C = R (Γ − Kᵀ K),    L Lᵀ = C Rᵀ + Γ_noise,    Y = L⁻¹ C.

Taking it appends Y to K, and lowers each pixel's variance by the sum of squares down its column of
Y. Candidates that share rays share the rows of C. The prior's part of C is the same in every round,
and is kept for as many groups of rays as there is room for.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from ..geometry.base import TIE, all_best
from ..geometry.projection import Projection
from ..priors.base import Prior
from ..support import memory
from ..support.checks import Array
from ..support.cholesky import ROUND_OFF, lower_inverse, stable_root
from ..support.memory import FLOAT
from ..support.threads import each, single_blas, workers
from .blocks import among_open
from .goal import Goal
from .layout import Layout

_ARRAYS_PER_GROUP = 4  # of a group's rows, while Γ Rᵀ is made: R, and the prior's work on it
_TILE = 1024  # pixels that are worked on together, so that their columns of C stay in the cache
MOST_KEPT = 8e8  # bytes of Γ Rᵀ: enough for the paper's tests, and it leaves room in Binder's 2 GB


@dataclass(frozen=True, eq=False)
class VarianceSearch:
    """An immutable state. A gain is the fall of the criterion."""

    layout: Layout
    prior: Prior
    goal: Goal
    known: Array  # Kᵀ
    variance: Array
    kept_groups: int
    kept: dict[int, Array] = field(default_factory=dict)  # Γ Rᵀ by group, shared by all states
    gained: tuple[float, ...] = ()

    is_exact = False  # its gains are neither of the two scores
    is_rough = False

    @classmethod
    def start(cls, layout: Layout, prior: Prior, goal: Goal, beams: int) -> "VarianceSearch":
        """Set up, with room for a number of beams."""
        working = workers() * (_ARRAYS_PER_GROUP * layout.size + len(layout.sharing.shift))
        images = 2 * beams * layout.scanner.detector_count + working
        size = 2 * layout.matrix_bytes + FLOAT * images * prior.grid.size
        memory.require(size, "A search under this criterion", "use fewer pixels or rounds")
        room = min(MOST_KEPT, (memory.budget() - size) / 2)
        kept_groups = int(room // memory.of(layout.size * prior.grid.size))
        known = np.zeros((prior.grid.size, 0))
        return cls(layout, prior, goal, known, prior.variance.ravel(), kept_groups)

    @property
    def doses(self) -> Array:
        """The open detectors of each candidate."""
        return self.layout.doses

    def _spread(self, rows: sparse.csr_array, group: int | None = None) -> Array:
        """Γ Rᵀ, for some rows of R, which may be those of a group."""
        if group in self.kept:
            return self.kept[group]
        spread = self.prior.apply(rows.T.toarray(order="C"))
        if group is not None and group < self.kept_groups:
            self.kept[group] = spread
        return spread

    def admits(self, one: Projection) -> bool:
        """Any view can be taken."""
        return True

    def can_remove(self, one: Projection) -> bool:
        """None is taken out again; the others are taken afresh instead."""
        return False

    def taking(self, projections: Sequence[Projection], sign: int = 1) -> "VarianceSearch":
        """The state with some beams added."""
        search = self
        for one in projections:
            rows = self.layout.scanner.trace(np.array([one.beam])).matrix[one.used]
            # Cᵀ = Γ Rᵀ − Kᵀ (R Kᵀ)ᵀ,  and then  Yᵀ = Cᵀ L⁻ᵀ
            spread = self._spread(rows)
            added = spread - search.known @ (rows @ search.known).T
            if rows.shape[0]:
                floor = ROUND_OFF * (rows @ spread + one.covariance).max()
                added = added @ _whitener(rows @ added + one.covariance, floor).T
            variance = search.variance - np.sum(added**2, axis=1)
            gain = self.goal.score(search.variance) - self.goal.score(variance)
            known = np.hstack([search.known, added])
            search = replace(search, known=known, variance=variance, gained=(*search.gained, gain))
        return search

    def gain_of(self, one: Projection) -> float:
        """What one more beam would gain."""
        return self.taking([one]).gained[-1]

    def _scores_in(self, row: int, group: int, mean: Array | None) -> Array:
        """The criterion after each candidate that lies in one group of rays."""
        layout = self.layout
        scanner = self.layout.scanner
        first = row * layout.groups_per_row + group
        rays = layout.rays.rows(slice(first, first + 1))
        rows = layout.rays.matrix[rays]
        # C Rᵀ = R Γ Rᵀ − (R Kᵀ) (R Kᵀ)ᵀ
        spread = self._spread(rows, first)
        seen = rows @ self.known
        before = rows @ spread
        between = before - seen @ seen.T
        level = np.zeros(layout.size)
        if scanner.noise_model.follows_image:
            level = rows @ np.ravel(np.asarray(mean))

        shifts = layout.sharing.shift[layout.sharing.group == group]
        windows = shifts[:, None] + np.arange(scanner.detector_count)
        is_open = layout.rays.is_open[rays][windows]
        noise = among_open(scanner.noise_model.covariance(level[windows]), is_open)
        floor = ROUND_OFF * (before.max() + noise.max())
        whiteners = _whitener(between[windows[:, :, None], windows[:, None]] + noise, floor)

        # Each pixel's variance falls by the sum of squares down its column of Y = L⁻¹ C.
        falls = np.empty((len(shifts), len(spread)))
        for start in range(0, len(spread), _TILE):
            tile = slice(start, start + _TILE)
            columns = np.ascontiguousarray(spread[tile].T) - seen @ self.known[tile].T
            for fall, shift, whitener in zip(falls, shifts, whiteners, strict=True):
                added = whitener @ columns[shift : shift + len(whitener)]
                np.einsum("ij,ij->j", added, added, out=fall[tile])
        return self.goal.scores_after(self.variance, falls)

    @single_blas()
    def gains(self, mean: Array | None = None) -> Array:
        """The gain of each candidate, shaped like them. Photon noise needs the mean image."""
        layout = self.layout
        scores = np.empty((layout.rows, len(layout.sharing.shift), 2))

        def fill(part: slice) -> None:
            for row in range(part.start, part.stop):
                for group in range(layout.groups_per_row):
                    scores[row, layout.sharing.group == group] = self._scores_in(row, group, mean)

        _ = layout.rays  # before the threads, or each would trace them
        each(fill, layout.rows, FLOAT * layout.size * self.prior.grid.size, "candidates")
        gains = own_gains(self.goal.score(self.variance), scores.reshape(-1, 2))
        return gains.reshape(self.doses.shape)


def own_gains(before: float, scores: Array) -> Array:
    """The fall of a criterion, from each candidate's `Goal.scores_after`.

    A criterion such as a maximum often ties. The tied candidate that lowers Phi_A most is then
    put just ahead of the others.
    """
    left, falls = scores.T
    if (least := left.min()) == np.inf:
        return -left
    gains = before - left
    tied = all_best(-left)
    gains[tied] = before - least - 2 * TIE * (abs(before) + abs(least))
    gains[tied[all_best(falls[tied])]] = before - least
    return gains


def _whitener(total: Array, floor: float) -> Array:
    """L⁻¹, for one matrix L Lᵀ or a stack of them."""
    return lower_inverse(stable_root(total, floor))
