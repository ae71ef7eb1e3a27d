"""Improve a whole design: take each beam out in turn, and put the best one back.

This is Fedorov's exchange algorithm (Theory of Optimal Experiments, 1972).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fast.search import Search, in_greedy_order
from ..geometry.base import TIE, Geometry, View, first_best
from ..geometry.projection import Projection, unmeasured
from ..support import checks as check
from ..support.checks import Array
from ..support.progress import bar

_WORTH_MOVING = 100 * TIE  # of a beam's gain, so that round-off cannot swap two beams for ever


class Refined(NamedTuple):
    """Beams, and the total gain of the search that has taken them."""

    gain: float
    beams: list[View]


class Exchange:
    """Works on the beams that follow the fixed ones in `base`, within a dose."""

    def __init__(self, scanner: Geometry, base: Search, mean: Array, dose: float) -> None:
        self.scanner = scanner
        self.base = base
        self.mean = mean
        self.dose = dose
        self.costs = base.doses

    def best_from(self, starts: Sequence[Sequence[View]], most: int | None = None) -> list[View]:
        """The best design that exchange reaches from any of some starts, in greedy order."""
        if most is not None:
            starts = self.ranked(starts)[: check.count("best_of", most)] or starts
        results = [self._refine(start) for start in starts]
        best = results[first_best([result.gain for result in results])]
        return in_greedy_order(self.base, self._projections(best.beams))

    def ranked(self, starts: Sequence[Sequence[View]]) -> list[Sequence[View]]:
        """The starts that keep to the dose, the best first."""
        totals = np.array([self._total(start) for start in starts])
        left = np.flatnonzero(np.isfinite(totals)).tolist()
        return [starts[left.pop(first_best(totals[left]))] for _ in range(len(left))]

    def _total(self, beams: Sequence[View]) -> float:
        taken = self._projections(beams)
        fits = sum(one.dose for one in taken) <= self.dose
        return sum(self.base.taking(taken).gained) if fits else -np.inf

    def _projections(self, beams: Sequence[View]) -> list[Projection]:
        return unmeasured(self.scanner, beams, self.mean)

    def _at(self, gains: Array, beam: View) -> float:
        return float(gains.ravel()[self.scanner.index_of(beam)])

    def _without(self, search: Search, taken: list[Projection], i: int) -> Search:
        if search.can_remove(taken[i]):
            return search.taking([taken[i]], sign=-1)
        return self.base.taking(taken[:i] + taken[i + 1 :])

    def _refine(self, beams: Sequence[View]) -> Refined:
        """Exchange beams until no single exchange helps."""
        taken = self._projections(beams)
        best = Refined(-np.inf, list(beams))
        if sum(one.dose for one in taken) > self.dose:
            return best
        unmoved = 0
        while True:
            search = self.base.taking(taken)  # afresh each pass, so round-off cannot build up
            if (total := sum(search.gained)) <= best.gain:
                return best
            best = Refined(total, [one.beam for one in taken])
            for i in bar(range(len(taken)), "exchange"):
                if unmoved >= len(taken):
                    break
                rest = self._without(search, taken, i)
                spare = self.dose - sum(one.dose for one in taken) + taken[i].dose
                gains = np.where(self.costs <= spare, rest.gains(self.mean), np.nan)
                unmoved += 1
                if np.nanmax(gains) > self._at(gains, taken[i].beam) * (1 + _WORTH_MOVING):
                    (taken[i],) = self._projections([self.scanner.best(gains)])
                    search = rest.taking([taken[i]])
                    unmoved = 1
            if best.beams == [one.beam for one in taken]:
                return best
