"""The search over a researcher's own candidates, whose cost follows their rows.

Each candidate keeps S = R Γ Rᵀ and, under the A-criterion, T = R Γ W Γ Rᵀ. Taking one lowers Γ by
B Bᵀ, where B = Γ Rᵀ L⁻ᵀ and L Lᵀ = S + noise. With U = R B and V = R Γ W B, which are two products
with the whole forward operator, every S loses U Uᵀ, and every T loses U Vᵀ + V Uᵀ − U Bᵀ W B Uᵀ.
The D-criterion also follows a second Γ, which starts as the prior's given the goal.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from ..geometry.candidates import Candidates
from ..geometry.projection import Projection
from ..priors.base import Prior
from ..support import memory
from ..support.checks import Array, Index, Mask
from ..support.cholesky import equilibrated_root, lower_inverse
from ..support.progress import bar
from .covariances import explained_by, goal_rows
from .goal import Goal
from .variances import MOST_KEPT, own_gains

_RANKING_FLOOR = 1e-11  # of a reading's prior variance: candidates are ranked as if this noisy
_ROWS_AT_ONCE = 64  # for fast products, if they fit
_COPIES = 6  # of the candidates' blocks: S and T, old and new, and their factors


def _pieces(scanner: Candidates) -> Iterator[tuple[int, slice, Index]]:
    """A length's number, some candidates of that length, and the places of their readings."""
    fitting = int(memory.budget() / memory.of(scanner.grid.size, copies=4 * _COPIES))
    most = min(max(_ROWS_AT_ONCE, int(memory.block() / memory.of(scanner.grid.size))), fitting)
    for number, (_, readings) in enumerate(scanner.matrices.by_length):
        step = max(most // readings.shape[1], 1)
        for first in range(0, len(readings), step):
            yield number, slice(first, first + step), readings[first : first + step]


def _by_candidate(rows: Array, length: int) -> Array:
    return rows.reshape(-1, length, rows.shape[-1])


def _own_blocks(rows: Array | sparse.csr_array, spread: Array, length: int) -> Array:
    """R Γ Rᵀ for each candidate, from their stacked R and R Γ."""
    dense = rows if isinstance(rows, np.ndarray) else rows.toarray()
    return _by_candidate(dense, length) @ _by_candidate(spread, length).mT


@dataclass(frozen=True, eq=False)
class _Belief:
    """The prior's covariance less `known` knownᵀ, with the candidates' blocks under it.

    Attributes:
        S, T: One stack for each length of candidate. They are empty where they are not needed.
    """

    prior: Prior
    known: Array
    S: Sequence[Array] = ()
    T: Sequence[Array] = ()

    def taking(
        self, scanner: Candidates, goal: Goal, step: _Step, is_searching: bool
    ) -> tuple[_Belief, Array, Array]:
        """The next belief, with B and L."""
        seen = step.rows @ self.known
        spread = step.spread - seen @ self.known.T
        root = equilibrated_root(step.rows @ spread.T + step.noise, step.sizes)
        B = solve_triangular(root, spread, lower=True, check_finite=False).T
        after = replace(self, known=np.hstack([self.known, B]))
        if not is_searching:
            return after, B, root
        forward = scanner.matrices
        seen = forward.times(B)
        U = [seen[readings] for _, readings in forward.by_length]
        S = [block - u @ u.mT for block, u in zip(self.S, U, strict=True)]
        if not self.T:
            return replace(after, S=S), B, root
        weighted = goal.weigh(B)
        pulled = self.prior.apply(weighted) - self.known @ (self.known.T @ weighted)
        half = forward.times(pulled) - seen @ (B.T @ weighted) / 2  # V − U Bᵀ W B / 2
        cross = [u @ half[places].mT for u, (_, places) in zip(U, forward.by_length, strict=True)]
        T = [block - one - one.mT for block, one in zip(self.T, cross, strict=True)]
        return replace(after, S=S, T=T), B, root


@dataclass(frozen=True, eq=False)
class _Step:
    """A projection's R, R Γ and noise, with each reading's variance, all under the prior."""

    rows: Array | sparse.csr_array
    spread: Array
    noise: Array
    sizes: Array


@dataclass(frozen=True, eq=False)
class OperatorSearch:
    """An immutable state.

    Attributes:
        beliefs: The present one, and for D the same given the goal, unless that leaves nothing.
        floors: For each length of candidate, the variance of each reading that is round-off.
        is_open: Which readings have never come back missing.
    """

    scanner: Candidates
    goal: Goal
    criterion: str | Callable[[Array], float]
    beliefs: tuple[_Belief, ...]
    floors: Sequence[Array]
    is_open: Mask
    taken: tuple[int, ...] = ()
    gained: tuple[float, ...] = ()
    kept: dict[int, Array] = field(default_factory=dict)  # R Γ by piece, shared by all states

    is_rough = False

    @classmethod
    def among(
        cls,
        scanner: Candidates,
        prior: Prior,
        goal: Goal,
        criterion: str | Callable[[Array], float],
    ) -> OperatorSearch:
        """A search that scores the projections that it is given, and no others."""
        beliefs = [_Belief(prior, np.zeros((prior.grid.size, 0)))]
        if criterion == "D" and (rows := goal_rows(prior, goal)) is not None:
            beliefs.append(_Belief(prior, explained_by(prior, rows)))
        is_open = np.ones(scanner.matrices.starts[-1], dtype=bool)
        return cls(scanner, goal, criterion, tuple(beliefs), (), is_open)

    @classmethod
    def start(cls, scanner: Candidates, prior: Prior, goal: Goal, beams: int) -> OperatorSearch:
        """A search over all candidates, with room for a number of them."""
        lengths = np.diff(scanner.matrices.starts)
        rows = np.sort(lengths)[::-1][: beams + 1].sum() if beams else lengths.max()
        numbers = _COPIES * (lengths @ lengths + lengths.max() * lengths.sum())
        size = memory.of(numbers + 4 * (rows + lengths.max()) * prior.grid.size)
        memory.require(size, f"A search over {lengths.sum()} rows", "use fewer rows a candidate")
        search = cls.among(scanner, prior, goal, goal.as_given)
        shapes = [(*places.shape, places.shape[1]) for _, places in scanner.matrices.by_length]
        S = [np.empty(shape) for shape in shapes]
        T = [np.empty(shape) for shape in shapes if search.criterion == "A"]
        for number, part, readings in bar(list(_pieces(scanner)), "set-up"):
            rows = scanner.matrices.some(readings.ravel())
            spread = prior.left_times(rows)
            S[number][part] = _own_blocks(rows, spread, readings.shape[1])
            if T:
                rooted = _by_candidate(goal.rooted(spread), readings.shape[1])
                T[number][part] = rooted @ rooted.mT
        first, *given = search.beliefs
        beliefs = [replace(first, S=S, T=T)]
        for belief in given:
            seen = scanner.matrices.times(belief.known)
            U = (seen[readings] for _, readings in scanner.matrices.by_length)
            beliefs.append(replace(belief, S=[s - u @ u.mT for s, u in zip(S, U, strict=True)]))
        floors = [_RANKING_FLOOR * np.diagonal(blocks, axis1=1, axis2=2) for blocks in S]
        return replace(search, beliefs=tuple(beliefs), floors=floors)

    @property
    def is_exact(self) -> bool:
        """A user's own criterion is neither of the two scores."""
        return not callable(self.criterion)

    @property
    def doses(self) -> Array:
        """The readings of each candidate."""
        return np.diff(self.scanner.matrices.starts).astype(float)

    def admits(self, one: Projection) -> bool:
        """Any candidate can be taken."""
        return True

    def can_remove(self, one: Projection) -> bool:
        """None is taken out again; the others are taken afresh instead."""
        return False

    def _variance(self, belief: _Belief) -> Array:
        return belief.prior.variance.ravel() - np.vecdot(belief.known, belief.known)

    def _taking(self, one: Projection, is_searching: bool) -> OperatorSearch:
        number = int(one.beam[0])
        readings = self.scanner.matrices.readings_of([number])
        is_open = self.is_open.copy()
        is_open[readings] = one.used
        search = replace(self, is_open=is_open, taken=(*self.taken, number))
        if not one.used.any():
            return replace(search, gained=(*self.gained, 0.0))
        rows = self.scanner.matrices.some(readings[one.used])
        spread = self.beliefs[0].prior.left_times(rows)
        sizes = _own_blocks(rows, spread, 1).ravel() + one.variances
        step = _Step(rows, spread, one.covariance, sizes)
        steps = [old.taking(self.scanner, self.goal, step, is_searching) for old in self.beliefs]
        beliefs, (B, *_), roots = zip(*steps, strict=True)
        if self.criterion == "A":
            gain = float(np.sum(self.goal.rooted(B.T) ** 2))
        elif self.criterion == "D":
            given = roots[1].diagonal() if len(roots) == 2 else np.sqrt(one.variances)
            gain = max(np.log(roots[0].diagonal() / given).sum(), 0)
        else:
            before, after = (self._variance(pair[0]) for pair in (self.beliefs, beliefs))
            gain = self.goal.score(before) - self.goal.score(after)
        return replace(search, beliefs=beliefs, gained=(*self.gained, float(gain)))

    def taking(self, projections: Sequence[Projection], sign: int = 1) -> OperatorSearch:
        """The state with some candidates added."""
        search = self
        for one in projections:
            search = search._taking(one, is_searching=bool(self.floors))
        return search

    def gain_of(self, one: Projection) -> float:
        """What one more candidate would gain."""
        return self._taking(one, is_searching=False).gained[-1]

    def _noise(self, number: int) -> Array:
        """The variance of each reading of the candidates of one length."""
        _, readings = self.scanner.matrices.by_length[number]
        return np.maximum(self.scanner.variances[readings], self.floors[number])

    def _roots(self, belief: _Belief, number: int) -> Array:
        """L for the candidates of one length, of which a missing reading is noise alone."""
        _, readings = self.scanner.matrices.by_length[number]
        is_open = self.is_open[readings]
        noise = self._noise(number)
        total = belief.S[number] * is_open[:, :, None] * is_open[:, None]
        total += noise[..., None] * np.eye(noise.shape[1])
        return equilibrated_root(total, self.floors[number] / _RANKING_FLOOR + noise)

    def _whiteners(self, number: int) -> Array:
        _, readings = self.scanner.matrices.by_length[number]
        return lower_inverse(self._roots(self.beliefs[0], number)) * self.is_open[readings][:, None]

    def _gains_of_length(self, number: int) -> Array:
        if self.criterion == "A":
            whiten = self._whiteners(number)
            return np.sum(whiten @ self.beliefs[0].T[number] * whiten, axis=(1, 2))
        first, *given = (np.diagonal(self._roots(one, number), 0, 1, 2) for one in self.beliefs)
        return np.log(first / (given[0] if given else np.sqrt(self._noise(number)))).sum(axis=1)

    def _own_gains(self) -> Array:
        """The fall of a user's criterion, for which each candidate's whole B is needed."""
        forward = self.scanner.matrices
        belief = self.beliefs[0]
        variance = self._variance(belief)
        seen = forward.times(belief.known) if belief.known.size else None
        whiteners = [self._whiteners(number) for number in range(len(forward.by_length))]
        scores = np.empty((len(self.doses), 2))
        room = min(MOST_KEPT, memory.budget() / 4)
        for number, part, readings in _pieces(self.scanner):
            if (spread := self.kept.get(readings[0, 0])) is None or len(spread) != readings.size:
                spread = belief.prior.left_times(forward.some(readings.ravel()))
                if sum(one.nbytes for one in self.kept.values()) + spread.nbytes < room:
                    self.kept[readings[0, 0]] = spread
            if seen is not None:
                spread = spread - seen[readings.ravel()] @ belief.known.T
            added = whiteners[number][part] @ _by_candidate(spread, readings.shape[1])
            falls = np.sum(added**2, axis=1)
            scores[forward.by_length[number][0][part]] = self.goal.scores_after(variance, falls)
        scores[self._is_spent, 0] = np.inf
        return own_gains(self.goal.score(variance), scores)

    @property
    def _is_spent(self) -> Mask:
        """The candidates that are dead, or that may not be taken again."""
        is_spent = ~np.logical_or.reduceat(self.is_open, self.scanner.matrices.starts[:-1])
        if not self.scanner.repeats:
            is_spent[list(self.taken)] = True
        return is_spent

    def gains(self, mean: Array | None = None) -> Array:
        """The gain of each candidate, or minus infinity for one that is no longer on offer."""
        if callable(self.criterion):
            return self._own_gains()
        gains = np.empty(len(self.doses))
        for number, (candidates, _) in enumerate(self.scanner.matrices.by_length):
            gains[candidates] = self._gains_of_length(number).clip(0)
        return np.where(self._is_spent, -np.inf, gains)
