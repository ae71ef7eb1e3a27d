"""Keep a search in step with an experiment's record, redoing as little as possible."""

from dataclasses import dataclass, replace

import numpy as np

from ._candidates import Candidates
from ._checks import Array, frozen
from ._record import Record
from ._search import Search
from .grid import coarsened


@dataclass(frozen=True)
class _Step:
    record: Record
    search: Search


class Adviser:
    """Holds only finished states, so an interrupt costs time and nothing else."""

    def __init__(self) -> None:
        self._start: Search | None = None
        self._last: _Step | None = None
        self._gains: tuple[Record, Array] | None = None

    def _same_problem(self, record: Record) -> bool:
        last = self._last
        return (
            last is not None
            and last.record.prior is record.prior
            and last.record.goal is record.goal
        )

    def is_near(self, record: Record) -> bool:
        """Whether the search is set up for this record's problem, on its own grid."""
        if not self._same_problem(record) or self._start is None or record.for_design[3] > 1:
            return False
        return all(map(self._start.admits, record.readings))

    def search(self, record: Record, beams: int = 0) -> Search:
        """The search given the record's readings, with room for `beams` in all."""
        readings, start = record.readings, self._start
        if start is None or not self._same_problem(record) or not all(map(start.admits, readings)):
            self._start = self._last = start = None  # free the old search before building
            scanner, prior, goal, _ = record.for_design
            layout = Candidates(scanner, [one.beam for one in readings])
            room, gaps = max(beams, len(readings)), not all(one.used.all() for one in readings)
            self._start = start = Search.start(layout, prior, goal, goal.criterion, room, gaps)
        search, done = start, 0
        if self._last is not None:
            known = self._last.record.readings
            if list(map(id, known)) == list(map(id, readings[: len(known)])):
                search, done = self._last.search, len(known)
        self._last = _Step(record, search.taking(readings[done:]))
        return self._last.search

    def gained(self, record: Record) -> tuple[float, ...]:
        """What each reading gained. The last is only scored, in case no search follows it."""
        if not record.readings or (self._last and self._last.record.readings is record.readings):
            return self.search(record).gained
        search = self.search(replace(record, readings=record.readings[:-1]))
        return (*search.gained, search.gain_of(record.readings[-1]))

    def gains(self, record: Record, beams: int = 0) -> Array:
        """The gain of each candidate, with Phi_A counted on the record's own grid."""
        if self._gains is None or self._gains[0] is not record:
            factor = record.for_design[3]
            gains = self.search(record, beams).gains(coarsened(np.asarray(record.expected), factor))
            self._gains = record, frozen(gains * (factor**2 if record.goal.criterion == "A" else 1))
        return self._gains[1]
