"""The exact search: the gain of every candidate, given the beams taken so far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from . import _blocks, _memory
from ._candidates import Candidates
from ._checks import Array, Index, Mask
from ._elimination import Elimination, Pivot, page_rows, window_shares
from ._folding import Folded, can_fold
from ._goal import Goal
from ._threads import each, single_blas, workers
from .noise import PhotonNoise, noise_covariance
from .priors import Prior
from .scanners import Beam, Scanner

TIE = 1e-9


class Reading(NamedTuple):
    """A beam taken: the detectors that count, their noise covariance, and any data."""

    beam: Beam
    used: Mask
    noise: Array
    dose: int
    values: Array | None = None


def reading(scanner: Scanner, beam: Beam, values: Array | None, mean: Array) -> Reading:
    """A beam with its data, or with none and the attenuation expected from a mean image."""
    used: Mask = np.ones(scanner.detectors, dtype=bool)
    level: Array = np.zeros(scanner.detectors)
    if scanner.obstruction.any():
        used = scanner.unobstructed(*beam)
    dose = int(used.sum())
    if values is not None:
        used, level = used & ~np.isnan(values), values
    elif isinstance(scanner.noise, PhotonNoise):
        level[used] = scanner.matrix(*beam) @ mean.ravel()
    noise = noise_covariance(scanner.noise, level)[np.ix_(used, used)]
    return Reading(beam, used, noise, dose, values)


def best_beam(scanner: Scanner, gains: Array) -> Beam:
    """The first candidate in (angle, offset) order among those that tie for the largest gain."""
    top = np.nanmax(gains)
    angles, offsets = np.nonzero(gains >= top - TIE * abs(top))
    return min(map(Beam, scanner.angles[angles].tolist(), scanner.offsets[offsets].tolist()))


def peak_bytes(
    layout: Candidates, prior: Prior, goal: Goal, criterion: str, beams: int, folded: bool
) -> float:
    """The most memory that a search will hold on its way to a number of beams."""
    m, rays = layout.scanner.detectors, layout.count
    layers, blocks = _blocks.footprint(prior, goal, criterion, rays, layout.size, layout.mirrored)
    copies = 2 if goal.roi.all() else 3
    width = (m + 1) // 2 if folded else m
    columns = -(-beams * width // page_rows(width)) * page_rows(width) + 2 * m + 2 * layout.size
    windows = max(_memory.BLOCK, 80 * len(layout.shift) * m * m)
    return (
        12 * copies * layout.entries
        + blocks
        + 8 * layers * rays * columns
        + 64 * prior.grid.size
        + (2 + 5 * workers()) * windows
    )


@dataclass(frozen=True)
class Search:
    """An immutable state, so that an interrupted or undone step leaves the last one whole."""

    layout: Candidates
    criterion: str
    states: tuple[Elimination, ...]
    folded: bool
    gained: tuple[float, ...] = ()  # one entry a beam: the fall of tr(W Gamma), or nats
    taken: tuple[int, ...] = ()

    @classmethod
    @single_blas()
    def start(
        cls, layout: Candidates, prior: Prior, goal: Goal, criterion: str, beams: int, gaps: bool
    ) -> "Search":
        """Set up, with room for a number of beams, and with `gaps` for missing readings."""
        task = f"A search over {layout.count} rays and {prior.grid.size} pixels for {beams} beams"
        remedy = "use fewer pixels, detectors, candidates or rounds"
        _memory.require(24 * layout.entries, task, remedy)
        folded = not gaps and can_fold(layout, prior, goal)
        _memory.require(peak_bytes(layout, prior, goal, criterion, beams, folded), task, remedy)
        blocks = _blocks.for_criterion(prior, layout.traced[0], goal, criterion)
        whole, *given = (Folded(one, layout.size) if folded else one for one in blocks)
        first = Elimination.start(whole)
        states = first, *(Elimination.start(one, first.floor) for one in given)
        return cls(layout, criterion, states, folded)

    def admits(self, one: Reading) -> bool:
        """Whether a reading can be taken without setting up again."""
        return self.layout.find(one.beam) is not None and (not self.folded or bool(one.used.all()))

    @single_blas()
    def taking(self, readings: Sequence[Reading], sign: int = 1) -> "Search":
        """The state with some beams added, or with sign -1 taken out."""
        width = self.states[0].own.shape[-1] if self.folded else self.layout.scanner.detectors
        search, total, step = self, len(self.gained) + len(readings), max(128 // width, 1)
        numbers = sum(len(s.own) for s in self.states) * self.layout.count * width
        _memory.require(8 * numbers * total, f"A search with {total} beams", "stop sooner")
        for first in range(0, len(readings), step):
            search = search._batch(readings[first : first + step], sign)
        return search

    def _batch(self, readings: Sequence[Reading], sign: int) -> "Search":
        rows, noises = zip(*map(self._model, readings), strict=True)
        chosen = np.concatenate(rows)
        if not len(chosen):
            return replace(self, gained=self.gained + (0.0,) * len(readings))
        noise = block_diag(*noises)
        states, shares = zip(*(s.taking(chosen, noise, sign) for s in self.states), strict=True)
        ends = np.cumsum([len(r) for r in rows[:-1]])
        gains = np.split(self._by_ray(chosen, noise, shares), ends, axis=-1)
        totals = (sign * max(sign * float(part.sum()), 0.0) for part in gains)
        taken = (*self.taken, *chosen.tolist())
        return replace(self, states=states, taken=taken, gained=(*self.gained, *totals))

    def gain_of(self, one: Reading) -> float:
        """What one more beam would gain, without the cost of taking it."""
        chosen, noise = self._model(one)
        if not len(chosen):
            return 0.0
        shares = [state.shares(chosen, noise) for state in self.states]
        return max(float(self._by_ray(chosen, noise, shares).sum()), 0.0)

    def _model(self, one: Reading) -> tuple[Index, Array]:
        """A reading's rays, as the states number them, and their noise."""
        rays, half = np.asarray(self.layout.find(one.beam)), self.states[0].own.shape[-1]
        if self.folded:
            return rays[0] // len(rays) * half + np.arange(half), one.noise[:half, :half]
        return rays[one.used], one.noise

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
        """The gain of each candidate, as (angles, offsets). Photon noise needs the mean image.

        For A it is tr(S^-1 T), and for D (log det S - log det S given the ROI) / 2, with the
        noise included in S.
        """
        layout, scanner = self.layout, self.layout.scanner
        if self.folded:
            cost = 40 * self.states[0].own.shape[-1] ** 2
            return np.concatenate(each(self._folded_gains, layout.groups, cost)).clip(0)
        (rays, is_open), m, noise = layout.traced, scanner.detectors, scanner.noise
        level = np.zeros(layout.count)
        if isinstance(noise, PhotonNoise):
            level = rays.matrix @ np.asarray(mean).ravel()
        # When a ray's noise is the same in every beam that holds it, beams can share work.
        shared = not np.ndim(noise.incident if isinstance(noise, PhotonNoise) else noise)
        split = layout.lattices if shared else layout.windows
        level, is_open = split(level, 1), split(is_open, 1)
        floor = self.states[0].floor

        def score(angles: slice) -> Array:
            eye = np.eye(level.shape[-1], dtype=bool)
            total = noise_covariance(noise, level[angles])
            if not shared:  # a blocked detector tells nothing about its neighbours' noise
                total = total * (is_open[angles, :, :, None] & is_open[angles, :, None] | eye)
            total = np.maximum(total, np.where(eye, 100 * floor, -np.inf))
            shares = []
            for state in self.states:
                blocks = np.array([split(layer, 2, angles) for layer in state.own])
                blocks[0] += total
                shares.append(window_shares(blocks, m, floor))
            if self.criterion == "D" and len(shares) == 1:
                shares.append(_noise_shares(total, m, shared))
            gains = shares[0] - shares[1] if self.criterion == "D" else shares[0]
            return gains[:, layout.lattice, layout.shift] if shared else gains[..., 0]

        cost = 20 * level[0].size * level.shape[-1]
        return np.concatenate(each(score, len(layout.angles), cost)).clip(0)

    def _folded_gains(self, angles: slice) -> Array:
        stacks = [state.own[:, :, angles] for state in self.states]
        noise = noise_covariance(self.layout.scanner.noise, np.zeros(stacks[0].shape[-1]))
        shares = [Pivot(own, own[0] + noise, self.states[0].floor).shares for own in stacks]
        return self._by_ray(np.arange(0), noise, shares).sum(axis=(0, 2))[:, None]


def _noise_shares(noise: Array, width: int, diagonal: bool) -> Array:
    """Half the log-determinant of the noise on each run of `width` rays."""
    root = np.sqrt(noise) if diagonal else np.linalg.cholesky(noise)
    logs = np.log(np.diagonal(root, axis1=-2, axis2=-1))
    return np.lib.stride_tricks.sliding_window_view(logs, width, axis=-1).sum(axis=-1)
