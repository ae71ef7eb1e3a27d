"""The search over candidates, as the rest of the library uses it."""

from collections.abc import Sequence
from typing import Protocol

from ..geometry.base import Geometry
from ..geometry.layout import Layout
from ..geometry.readings import Reading
from ..priors.base import Prior
from ..support.checks import Array
from ..support.progress import bar
from .exact import ExactSearch
from .goal import Goal
from .reduced import ReducedSearch
from .resolution import for_ranking, for_search, score


class Search(Protocol):
    """An immutable state of knowledge. Gains are the fall of tr(W Gamma), or nats."""

    @property
    def gained(self) -> tuple[float, ...]:
        """What each reading so far gained."""

    @property
    def is_rough(self) -> bool:
        """Whether `gained` may be off by more than the tolerance, so that `gains_of` must score."""

    @property
    def doses(self) -> Array:
        """The open detectors of each candidate."""

    def gains(self, mean: Array | None = None) -> Array:
        """What each candidate would gain. Photon noise needs the mean image."""

    def gain_of(self, one: Reading) -> float:
        """What one more reading would gain, without the cost of taking it."""

    def admits(self, one: Reading) -> bool:
        """Whether a reading can be taken without setting up again."""

    def can_remove(self, one: Reading) -> bool:
        """Whether a reading can be taken out again accurately."""

    def taking(self, readings: Sequence[Reading], sign: int = 1) -> "Search":
        """The state with some readings added, or with sign -1 taken out."""


def start_search(
    scanner: Geometry, prior: Prior, goal: Goal, readings: Sequence[Reading] = (), room: int = 0
) -> Search:
    """A search with nothing taken, which admits `readings` and has `room` for that many beams."""
    layout = Layout(scanner, [one.beam for one in readings])
    if model := for_search(layout, prior, goal, max(room, len(readings))):
        return ReducedSearch.start(model)
    gaps = not all(one.used.all() for one in readings)
    return ExactSearch.start(layout, prior, goal, goal.criterion, max(room, len(readings)), gaps)


def gains_of(
    scanner: Geometry, prior: Prior, goal: Goal, readings: Sequence[Reading], criterion: str
) -> tuple[float, ...]:
    """What each of some beams gains in turn, with no search over the others."""
    if not readings:
        return ()
    layout = Layout(scanner, [one.beam for one in readings], searching=False)
    if scored := score(layout, prior, goal, criterion, readings):
        return scored.gained
    search = ExactSearch.start(layout, prior, goal, criterion, len(readings), gaps=True)
    return search.taking(readings).gained


def rough_totals(
    scanner: Geometry, prior: Prior, goal: Goal, designs: Sequence[Sequence[Reading]]
) -> list[float]:
    """What each of many designs gains in all; under a tolerance, just well enough to rank them."""
    layout = Layout(scanner, [one.beam for one in designs[0]], searching=False)
    if model := for_ranking(layout, prior, goal, designs):
        return [model.total_gain(design) for design in bar(designs, "baselines")]
    gains = (
        gains_of(scanner, prior, goal, one, goal.criterion) for one in bar(designs, "baselines")
    )
    return list(map(sum, gains))
