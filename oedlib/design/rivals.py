"""Set a greedy design beside the simple protocols, and keep whichever is best."""

from collections.abc import Sequence
from typing import NamedTuple

from ..fast.goal import Goal
from ..fast.search import in_greedy_order, rough_totals, search_among
from ..geometry.base import Geometry, View, first_best
from ..geometry.projection import Projection, unmeasured
from ..priors.base import Prior
from .protocols import simple_protocols
from .simple import some_versions

# A score moves slowly with the start, so every third is tried, within these numbers.
_FEWEST_STARTS = 6
_MOST_STARTS = 30
_AIMS = 3  # versions of each start behind an obstruction


def _starts(versions: int) -> int:
    return min(max(versions // 3, _FEWEST_STARTS), _MOST_STARTS)


class Rival(NamedTuple):
    """A kind of design, and its beams after the fixed ones."""

    kind: str
    beams: list[View]


class Rivals:
    """The simple protocols that could follow some fixed beams, within a dose."""

    def __init__(
        self, scanner: Geometry, prior: Prior, goal: Goal, fixed: Sequence[View], dose: float
    ) -> None:
        self.scanner = scanner
        self.prior = prior
        self.goal = goal
        self.fixed = list(fixed)
        self.dose = dose
        self._known: dict[View, Projection] = {}

    def _projections(self, beams: Sequence[View]) -> list[Projection]:
        """The fixed beams and some more. Designs share them, and so the work on them."""
        views = [*self.fixed, *beams]
        new = unmeasured(self.scanner, set(views) - set(self._known), self.prior.mean_image)
        self._known |= {one.beam: one for one in new}
        return [self._known[view] for view in views]

    def _simple(self, count: int) -> list[Rival]:
        """Protocols of so many beams, and longer ones that the fixed beams have begun."""
        roi = self.goal.roi
        aims = _AIMS if self.scanner.is_obstructed else 1
        rivals = [
            Rival(kind, beams)
            for kind, versions in simple_protocols(self.scanner, roi, count).items()
            for beams in some_versions(versions, aims * _starts(len(versions) // aims))
        ]
        if self.fixed:
            longer = simple_protocols(self.scanner, roi, count + len(self.fixed))
            for kind, versions in longer.items():
                rests = ([view for view in one if view not in self.fixed] for one in versions)
                rivals += [Rival(kind, rest) for rest in rests if len(rest) == count][
                    :_FEWEST_STARTS
                ]
        doses = (sum(one.dose for one in self._projections(beams)) for _, beams in rivals)
        return [rival for rival, dose in zip(rivals, doses, strict=True) if dose <= self.dose]

    def beating(self, greedy: Sequence[View]) -> Rival | None:
        """The best protocol of as many beams, with its best ones first, if it beats greedy ones."""
        if len(greedy) < 2:
            return None
        rivals = [Rival("greedy", list(greedy)), *self._simple(len(greedy))]
        if len(rivals) == 1:
            return None
        problem = self.scanner, self.prior, self.goal
        designs = [self._projections(beams) for _, beams in rivals]
        best = first_best(rough_totals(*problem, designs))
        if not best:
            return None
        search = search_among(*problem, designs[best]).taking(designs[best][: len(self.fixed)])
        return Rival(rivals[best].kind, in_greedy_order(search, designs[best][len(self.fixed) :]))
