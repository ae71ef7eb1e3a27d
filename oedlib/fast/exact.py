"""The exact search: the gain of every candidate, given the beams taken so far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag

from ..geometry.projection import Projection
from ..priors.base import Prior
from ..support import memory
from ..support.checks import Array, Index
from ..support.memory import FLOAT
from ..support.threads import each, single_blas, workers
from . import covariances
from .blocks import RayCovariances, among_open
from .elimination import Elimination, page_rows, window_shares
from .goal import Goal
from .layout import Layout

_PROBLEM_IMAGES = 8  # the prior's mean and variance, the goal's masks and weights, the obstruction
_WINDOW_COPIES = 10  # of every candidate's block in one row, while its gain is computed
_BLOCKS_PER_THREAD = 5  # a block of work holds this many arrays of its own size
_BATCH_RAYS = 128  # taken at once: enough for fast products, and few enough for a small pivot
SCORING_BYTES = 20  # for each entry of a block: S, T and half as much for their factors

# T's round-off, divided by a pivot, must stay far below the error that is left.
_T_ROUND_OFF = 1e-10  # of T's largest entry for each detector, with that margin

# Multiples of the floor, which is the variance below which a pivot is round-off.
_DROWNED = 5  # a smaller pivot has less than one digit
_LEAST_NOISE = 100  # candidates are ranked as if this noisy, which leaves two digits
_REMOVABLE = 1e5  # a beam this noisy can be taken out again, and leave five digits


def peak_bytes(
    layout: Layout, prior: Prior, goal: Goal, criterion: str, beams: int, width: int
) -> float:
    """The most memory that a search will hold on its way to some beams of `width` pivots."""
    detectors = layout.scanner.detector_count
    has_second = criterion == "A" or covariances.goal_rows(prior, goal) is not None
    matrices = 2 if has_second else 1  # S, and T or S given the ROI
    ray_copies = 2 if goal.roi.all() else 3  # by ray, by pixel, and cropped to the ROI
    history = page_rows(width) * ceil(beams * width / page_rows(width))
    rows = history + 2 * (detectors + layout.size)  # old and new, a beam's rows and a group's block
    windows = _WINDOW_COPIES * len(layout.sharing.shift) * detectors**2
    block = max(memory.BLOCK, FLOAT * windows)
    return (
        ray_copies * layout.matrix_bytes
        + FLOAT * covariances.numbers_held(prior, layout, goal, criterion)
        + FLOAT * matrices * layout.count * rows
        + FLOAT * _PROBLEM_IMAGES * prior.grid.size
        + (2 + _BLOCKS_PER_THREAD * workers()) * block
    )


@dataclass(frozen=True)
class ExactSearch:
    """An immutable state, so that an interrupted or undone step leaves the last one whole.

    Attributes:
        states: For A, one with S and T. For D, one with S, and one with S given the ROI unless
            that is zero.
        gained: For each beam so far, the fall of tr(W Gamma), or nats.
        taken: The rays of those beams.
    """

    layout: Layout
    criterion: str
    states: tuple[Elimination, ...]
    gained: tuple[float, ...] = ()
    taken: tuple[int, ...] = ()

    is_exact = True
    is_rough = False

    @classmethod
    @single_blas()
    def start(cls, layout: Layout, prior: Prior, goal: Goal, criterion: str, beams: int) -> Self:
        """Set up, with room for a number of beams."""
        task = f"A search over {layout.count} rays and {prior.grid.size} pixels for {beams} beams"
        remedy = "use fewer pixels, detectors, candidates or rounds, or pass a tolerance"
        memory.require(2 * layout.matrix_bytes, task, remedy)  # before the estimate's own work
        peak = peak_bytes(layout, prior, goal, criterion, beams, cls._width(layout))
        memory.require(peak, task, remedy)

        plain, *given = cls._covariances(layout, prior, goal, criterion)
        first = Elimination.start(plain)
        if criterion == "A":
            largest = first.own[1].max()
            round_off = _T_ROUND_OFF * layout.scanner.detector_count * largest
            floor = round_off / (goal.prior_trace(prior) or 1)
            first = replace(first, floor=max(first.floor, floor))
        others = [Elimination.start(one, first.floor) for one in given]
        return cls(layout, criterion, (first, *others))

    @staticmethod
    def _width(layout: Layout) -> int:
        """How many pivots a whole beam has."""
        return layout.scanner.detector_count

    @staticmethod
    def _covariances(
        layout: Layout, prior: Prior, goal: Goal, criterion: str
    ) -> Sequence[RayCovariances]:
        return covariances.for_criterion(prior, layout.rays, goal, criterion)

    def _rays_and_noise(self, one: Projection) -> tuple[Index, Array]:
        """A projection's rays, as the states number them, and their noise."""
        rays = np.asarray(self.layout.find(one.beam))
        return rays[one.used], one.covariance

    @property
    def floor(self) -> float:
        """The variance below which a pivot is round-off."""
        return self.states[0].floor

    @property
    def doses(self) -> Array:
        """The open detectors of each candidate."""
        return self.layout.doses

    def admits(self, one: Projection) -> bool:
        """Whether a projection can be taken without setting up again."""
        return self.layout.find(one.beam) is not None

    def can_remove(self, one: Projection) -> bool:
        """Taking a beam out subtracts nearly equal numbers, which fails when the noise is tiny."""
        return bool(one.variances.min(initial=np.inf) > _REMOVABLE * self.floor)

    @single_blas()
    def taking(self, projections: Sequence[Projection], sign: int = 1) -> Self:
        """The state with some beams added, or with sign -1 taken out."""
        width = self._width(self.layout)
        beams = len(self.gained) + len(projections)
        matrices = sum(len(state.own) for state in self.states)
        history = matrices * beams * width * self.layout.count
        memory.require(FLOAT * history, f"A search with {beams} beams", "stop sooner")

        search = self
        step = max(_BATCH_RAYS // width, 1)
        for first in range(0, len(projections), step):
            search = search._batch(projections[first : first + step], sign)
        return search

    def _batch(self, projections: Sequence[Projection], sign: int) -> Self:
        """Take several beams with one pivot."""
        rays, noises = zip(*map(self._rays_and_noise, projections), strict=True)
        chosen = np.concatenate(rays)
        if not len(chosen):
            return replace(self, gained=self.gained + (0.0,) * len(projections))
        noise = block_diag(*noises)
        steps = [state.taking(chosen, noise, sign) for state in self.states]
        states, shares = zip(*steps, strict=True)

        # A ray's share is what it gains after the rays before it, so a beam's is their sum.
        by_ray = self._by_ray(chosen, noise, shares)
        ends = np.cumsum([len(one) for one in rays[:-1]])
        by_beam = [float(part.sum()) for part in np.split(by_ray, ends, axis=-1)]
        by_beam = [sign * max(sign * gain, 0.0) for gain in by_beam]  # no loss from round-off
        taken = (*self.taken, *chosen.tolist())
        return replace(self, states=states, taken=taken, gained=(*self.gained, *by_beam))

    def gain_of(self, one: Projection) -> float:
        """What one more beam would gain, without the cost of taking it."""
        chosen, noise = self._rays_and_noise(one)
        if not len(chosen):
            return 0.0
        shares = [state.shares(chosen, noise) for state in self.states]
        return max(float(self._by_ray(chosen, noise, shares).sum()), 0.0)

    def _by_ray(self, chosen: Index, noise: Array, shares: Sequence[Array]) -> Array:
        """Each ray's gain, from its shares in the states."""
        if self.criterion == "A":
            return shares[0]
        # (log det (S + noise) - log det (S given the ROI + noise)) / 2
        if len(shares) == 2:
            return shares[0] - shares[1]
        gains = shares[0] - np.log(np.linalg.cholesky(noise).diagonal())

        # Below round-off a pivot says nothing, but the k-th repeat of a ray gains log(1 + 1/k) / 2.
        pivots = np.exp(2 * shares[0])
        for i in np.flatnonzero(pivots < _DROWNED * self.floor):
            repeats = (*self.taken, *chosen[:i]).count(chosen[i])
            gains[i] = np.log1p(1 / repeats) / 2 if repeats else 0
        return gains

    @single_blas()
    def gains(self, mean: Array | None = None) -> Array:
        """The gain of each candidate, shaped like them. Photon noise needs the mean image."""
        layout = self.layout
        noise_model = layout.scanner.noise_model
        levels = np.zeros(layout.count)
        if noise_model.follows_image:
            levels = layout.rays.matrix @ np.asarray(mean).ravel()

        # When a ray's noise is the same in every beam that holds it, a group's beams share work.
        shares_work = noise_model.is_uniform
        split = layout.by_group if shares_work else layout.by_candidate
        levels = split(levels, 1)
        is_open = split(layout.rays.is_open, 1)

        def score(rows: slice) -> Array:
            noise = noise_model.covariance(levels[rows])
            blocks = [
                np.array([split(matrix, 2, rows) for matrix in state.own]) for state in self.states
            ]
            if shares_work:
                by_window = self._window_gains(blocks, noise)
                return by_window[:, layout.sharing.group, layout.sharing.shift]
            return self._window_gains(blocks, among_open(noise, is_open[rows]))[..., 0]

        entries = levels[0].size * levels.shape[-1]  # in the blocks of one row of candidates
        gains = np.concatenate(each(score, layout.rows, SCORING_BYTES * entries))
        return gains.reshape(layout.scanner.candidates.shape[:-1]).clip(0)

    def _window_gains(self, blocks: Sequence[Array], noise: Array) -> Array:
        """The gain of each beam's worth of consecutive rays, in each state's blocks.

        With the noise added to S, it is tr(S^-1 T) for A, and for D it is
        (log det S - log det S given the ROI) / 2. The blocks are used up.
        """
        scanner = self.layout.scanner
        width = scanner.detector_count
        is_diagonal = np.eye(noise.shape[-1], dtype=bool)
        least = np.where(is_diagonal, _LEAST_NOISE * self.floor, -np.inf)
        noise = np.maximum(noise, least)
        for stack in blocks:
            stack[0] += noise

        first, *given = (window_shares(stack, width, self.floor) for stack in blocks)
        if self.criterion == "A":
            return first
        if given:
            return first - given[0]
        # The ROI is all that is uncertain, so given the ROI only the noise is left.
        return first - _noise_shares(noise, width, scanner.noise_model.is_uniform)


def _noise_shares(noise: Array, width: int, is_diagonal: bool) -> Array:
    """Half the log-determinant of the noise on each run of `width` rays."""
    root = np.sqrt(noise) if is_diagonal else np.linalg.cholesky(noise)
    logs = np.log(np.diagonal(root, axis1=-2, axis2=-1))
    return sliding_window_view(logs, width, axis=-1).sum(axis=-1)
