"""Improve a whole design: take each beam out in turn, and put the best one back."""

from collections.abc import Sequence

import numpy as np

from ._checks import Array
from ._progress import bar
from ._search import TIE, Reading, Search, best_beam, reading
from .scanners import Beam


class Exchange:
    """Works on the beams that follow the fixed ones in `base`, within a dose."""

    def __init__(self, base: Search, mean: Array, dose: float) -> None:
        self.base, self.mean, self.dose = base, mean, dose
        self.scanner = base.layout.scanner
        self.costs = base.layout.windows(base.layout.traced[1], 1).sum(axis=-1)

    def _readings(self, beams: Sequence[Beam]) -> list[Reading]:
        return [reading(self.scanner, beam, None, self.mean) for beam in beams]

    def _at(self, table: Array, beam: Beam) -> float:
        where = np.ix_(self.scanner.angles == beam.angle, self.scanner.offsets == beam.offset)
        return float(table[where].flat[0])

    def _without(self, search: Search, taken: list[Reading], i: int) -> Search:
        # Taking a beam out subtracts nearly equal numbers, which fails when the noise is tiny.
        if taken[i].noise.diagonal().min(initial=np.inf) > 1e7 * search.states[0].floor:
            return search.taking([taken[i]], sign=-1)
        return self.base.taking(taken[:i] + taken[i + 1 :])

    def refine(self, beams: Sequence[Beam]) -> tuple[float, list[Beam]]:
        """The total gain and the beams, once no single exchange helps."""
        taken = self._readings(beams)
        if sum(one.dose for one in taken) > self.dose:
            return -np.inf, list(beams)
        best, still = (-np.inf, list(beams)), 0
        while True:
            search = self.base.taking(taken)  # afresh each pass, so round-off cannot build up
            if (total := sum(search.gained)) <= best[0]:
                return best
            best = total, [one.beam for one in taken]
            for i in bar(range(len(taken)), "exchange"):
                if still >= len(taken):
                    break
                rest = self._without(search, taken, i)
                spare = self.dose - sum(one.dose for one in taken) + taken[i].dose
                gains = np.where(self.costs <= spare, rest.gains(self.mean), np.nan)
                still += 1
                if np.nanmax(gains) > self._at(gains, taken[i].beam) * (1 + 100 * TIE):
                    taken[i], still = self._readings([best_beam(self.scanner, gains)])[0], 1
                    search = rest.taking([taken[i]])
            if best[1] == [one.beam for one in taken]:
                return best

    def ordered(self, beams: Sequence[Beam]) -> list[Beam]:
        """The beams in greedy order, so that stopping early still leaves a good design."""
        left, order, search = sorted(beams), [], self.base
        while left:
            table = search.gains(self.mean)
            gains = np.array([self._at(table, beam) for beam in left])
            order.append(left.pop(int(np.argmax(gains >= gains.max() * (1 - TIE)))))
            search = search.taking(self._readings(order[-1:]))
        return order
