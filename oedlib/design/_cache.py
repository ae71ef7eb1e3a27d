"""Keep a search in step with an experiment's state, redoing as little as possible."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..fast.search import Search, start_search
from ..geometry.grid import coarsened
from ..support.checks import Array, frozen
from .state import State


class _Step(NamedTuple):
    state: State
    search: Search


class _Gains(NamedTuple):
    state: State
    values: Array


class SearchCache:
    """Holds only finished searches, so an interrupt costs time and nothing else."""

    def __init__(self) -> None:
        self._start: Search | None = None
        self._last: _Step | None = None
        self._gains: _Gains | None = None

    def _fits(self, state: State) -> bool:
        """Whether the search was set up for this prior and goal, and admits the projections."""
        if self._start is None or self._last is None:
            return False
        known = self._last.state
        same_problem = known.prior is state.prior and known.goal is state.goal
        return same_problem and all(map(self._start.admits, state.projections))

    def is_set_up(self, state: State) -> bool:
        """Whether the search is set up for this state's problem, on its own grid."""
        return self._fits(state) and state.for_design.coarsening == 1

    def can_score(self, state: State) -> bool:
        """Whether it is set up, and its scores are exact."""
        return self._start is not None and self._start.is_exact and self.is_set_up(state)

    def search(self, state: State, room: int = 0) -> Search:
        """The search given the state's projections, with `room` for that many beams in all."""
        projections = state.projections
        if self._start is None or not self._fits(state):
            self._start = self._last = None  # free the old search before building
            scanner, prior, goal, _ = state.for_design
            self._start = start_search(scanner, prior, goal, projections, room)
        search = self._start
        done = 0
        if self._last is not None:
            known = self._last.state.projections
            if list(map(id, known)) == list(map(id, projections[: len(known)])):
                search = self._last.search
                done = len(known)
        self._last = _Step(state, search.taking(projections[done:]))
        return self._last.search

    def gained(self, state: State) -> tuple[float, ...]:
        """What each projection gained. The last is only scored, in case no search follows it."""
        is_current = self._last and self._last.state.projections is state.projections
        if is_current or not state.projections:
            return self.search(state).gained
        search = self.search(replace(state, projections=state.projections[:-1]))
        return (*search.gained, search.gain_of(state.projections[-1]))

    def gains(self, state: State, room: int = 0) -> Array:
        """The gain of each candidate, with Phi_A counted on the state's own grid."""
        if self._gains is None or self._gains.state is not state:
            factor = state.for_design.coarsening
            gains = self.search(state, room).gains(coarsened(state.expected, factor))
            for one in state.projections:  # a beam that gave no readings is not asked for again
                is_dead = one.dose and not one.used.any()
                if is_dead and (index := state.scanner.index_of(one.beam)) is not None:
                    gains.flat[index] = -np.inf
            fine_pixels = factor**2 if state.goal.criterion == "A" else 1
            self._gains = _Gains(state, frozen(gains * fine_pixels))
        return self._gains.values
