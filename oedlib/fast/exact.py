"""The exact search: the gain of every candidate, given the beams taken so far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ..geometry.projection import Projection
from ..priors.base import Prior
from ..support import memory
from ..support.checks import Array, Index
from ..support.threads import each, single_blas, workers
from . import covariances
from .elimination import Elimination, page_rows, window_shares
from .goal import Goal
from .layout import Layout

_PROBLEM_IMAGES = 8  # the prior's mean and variance, the goal's masks and weights, the obstruction
_WINDOW_COPIES = 10  # of every candidate's block in one row, while its gain is computed
_BLOCKS_PER_THREAD = 5  # a block of work holds this many arrays of its own size


def peak_bytes(layout: Layout, prior: Prior, goal: Goal, criterion: str, beams: int) -> float:
    """The most memory that a search will hold on its way to a number of beams."""
    m = layout.scanner.detector_count
    has_second = criterion == "A" or covariances.uncertain_region(prior, goal) is not None
    matrices = 2 if has_second else 1  # S, and T or S given the ROI
    ray_copies = 2 if goal.roi.all() else 3  # by ray, by pixel, and cropped to the ROI
    history = -(-beams * m // page_rows(m)) * page_rows(m)
    rows = history + 2 * m + 2 * layout.size  # and, old and new, a beam's rows and a group's block
    block = max(memory.BLOCK, 8 * _WINDOW_COPIES * len(layout.sharing.shift) * m * m)
    return (
        ray_copies * layout.matrix_bytes
        + 8 * covariances.numbers_held(prior, layout, goal, criterion)
        + 8 * matrices * layout.count * rows
        + 8 * _PROBLEM_IMAGES * prior.grid.size
        + (2 + _BLOCKS_PER_THREAD * workers()) * block
    )


@dataclass(frozen=True)
class ExactSearch:
    """An immutable state, so that an interrupted or undone step leaves the last one whole."""

    layout: Layout
    criterion: str
    states: tuple[Elimination, ...]
    gained: tuple[float, ...] = ()  # one entry a beam: the fall of tr(W Gamma), or nats
    taken: tuple[int, ...] = ()

    is_exact = True
    is_rough = False

    @classmethod
    @single_blas()
    def start(
        cls, layout: Layout, prior: Prior, goal: Goal, criterion: str, beams: int
    ) -> "ExactSearch":
        """Set up, with room for a number of beams."""
        task = f"A search over {layout.count} rays and {prior.grid.size} pixels for {beams} beams"
        remedy = "use fewer pixels, detectors, candidates or rounds, or pass a tolerance"
        memory.require(2 * layout.matrix_bytes, task, remedy)
        memory.require(peak_bytes(layout, prior, goal, criterion, beams), task, remedy)
        plain, *given = covariances.for_criterion(prior, layout.rays, goal, criterion)
        first = Elimination.start(plain)
        if criterion == "A":
            # T's round-off, divided by a pivot, must stay far below the error that is left.
            rounding = 1e-10 * layout.scanner.detector_count * first.own[1].max()
            floor = max(first.floor, rounding / (goal.prior_trace(prior) or 1))
            first = replace(first, floor=floor)
        states = first, *(Elimination.start(one, first.floor) for one in given)
        return cls(layout, criterion, states)

    def admits(self, one: Projection) -> bool:
        """Whether a projection can be taken without setting up again."""
        return self.layout.find(one.beam) is not None

    def can_remove(self, one: Projection) -> bool:
        """Taking a beam out subtracts nearly equal numbers, which fails when the noise is tiny."""
        return bool(one.variances.min(initial=np.inf) > 1e5 * self.states[0].floor)

    @property
    def doses(self) -> Array:
        """The open detectors of each candidate."""
        return self.layout.doses

    @single_blas()
    def taking(self, projections: Sequence[Projection], sign: int = 1) -> "ExactSearch":
        """The state with some beams added, or with sign -1 taken out."""
        width = self.layout.scanner.detector_count
        search = self
        total = len(self.gained) + len(projections)
        step = max(128 // width, 1)
        numbers = sum(len(s.own) for s in self.states) * self.layout.count * width
        memory.require(8 * numbers * total, f"A search with {total} beams", "stop sooner")
        for first in range(0, len(projections), step):
            search = search._batch(projections[first : first + step], sign)
        return search

    def _batch(self, projections: Sequence[Projection], sign: int) -> "ExactSearch":
        rows, noises = zip(*map(self._model, projections), strict=True)
        chosen = np.concatenate(rows)
        if not len(chosen):
            return replace(self, gained=self.gained + (0.0,) * len(projections))
        noise = block_diag(*noises)
        states, shares = zip(*(s.taking(chosen, noise, sign) for s in self.states), strict=True)
        ends = np.cumsum([len(r) for r in rows[:-1]])
        gains = np.split(self._by_ray(chosen, noise, shares), ends, axis=-1)
        totals = (sign * max(sign * float(part.sum()), 0.0) for part in gains)
        taken = (*self.taken, *chosen.tolist())
        return replace(self, states=states, taken=taken, gained=(*self.gained, *totals))

    def gain_of(self, one: Projection) -> float:
        """What one more beam would gain, without the cost of taking it."""
        chosen, noise = self._model(one)
        if not len(chosen):
            return 0.0
        shares = [state.shares(chosen, noise) for state in self.states]
        return max(float(self._by_ray(chosen, noise, shares).sum()), 0.0)

    def _model(self, one: Projection) -> tuple[Index, Array]:
        """A projection's rays, as the states number them, and their noise."""
        rays = np.asarray(self.layout.find(one.beam))
        return rays[one.used], one.covariance

    def _by_ray(self, chosen: Index, noise: Array, shares: Sequence[Array]) -> Array:
        """Each ray's gain, from its shares in the states."""
        if self.criterion == "A":
            return shares[0]
        if len(shares) == 2:
            return shares[0] - shares[1]
        gains = shares[0] - np.log(np.linalg.cholesky(noise).diagonal())
        # Below round-off a pivot says nothing, but the k-th repeat of a ray gains a known sum.
        for i in np.flatnonzero(np.exp(2 * shares[0]) < 5 * self.states[0].floor):
            repeats = (*self.taken, *chosen[:i]).count(chosen[i])
            gains[i] = np.log1p(1 / repeats) / 2 if repeats else 0
        return gains

    @single_blas()
    def gains(self, mean: Array | None = None) -> Array:
        """The gain of each candidate, shaped like them. Photon noise needs the mean image.

        For A it is tr(S^-1 T), and for D (log det S - log det S given the ROI) / 2, with the
        noise included in S.
        """
        layout = self.layout
        scanner = self.layout.scanner
        rays = layout.rays
        m = scanner.detector_count
        noise = scanner.noise_model
        level = np.zeros(layout.count)
        if noise.follows_image:
            level = rays.matrix @ np.asarray(mean).ravel()
        # When a ray's noise is the same in every beam that holds it, beams can share work.
        shared = noise.is_uniform
        split = layout.by_group if shared else layout.by_candidate
        level = split(level, 1)
        is_open = split(rays.is_open, 1)
        floor = self.states[0].floor

        def score(rows: slice) -> Array:
            eye = np.eye(level.shape[-1], dtype=bool)
            total = noise.covariance(level[rows])
            if not shared:  # a blocked detector tells nothing about its neighbours' noise
                total = total * (is_open[rows, :, :, None] & is_open[rows, :, None] | eye)
            total = np.maximum(total, np.where(eye, 100 * floor, -np.inf))
            shares = []
            for state in self.states:
                blocks = np.array([split(layer, 2, rows) for layer in state.own])
                blocks[0] += total
                shares.append(window_shares(blocks, m, floor))
            if self.criterion == "D" and len(shares) == 1:
                shares.append(_noise_shares(total, m, shared))
            gains = shares[0] - shares[1] if self.criterion == "D" else shares[0]
            return gains[:, layout.sharing.group, layout.sharing.shift] if shared else gains[..., 0]

        cost = 20 * level[0].size * level.shape[-1]
        gains = np.concatenate(each(score, layout.rows, cost))
        return gains.reshape(scanner.candidates.shape[:-1]).clip(0)


def _noise_shares(noise: Array, width: int, diagonal: bool) -> Array:
    """Half the log-determinant of the noise on each run of `width` rays."""
    root = np.sqrt(noise) if diagonal else np.linalg.cholesky(noise)
    logs = np.log(np.diagonal(root, axis1=-2, axis2=-1))
    return np.lib.stride_tricks.sliding_window_view(logs, width, axis=-1).sum(axis=-1)
