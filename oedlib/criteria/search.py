"""The search over candidates, as the rest of the library uses it."""

from collections.abc import Sequence
from typing import Protocol

from ..geometry.base import Geometry
from ..geometry.layout import Layout
from ..geometry.readings import Reading
from ..priors.base import Prior
from ..support.checks import Array
from .exact import ExactSearch
from .goal import Goal


class Search(Protocol):
    """An immutable state of knowledge. Gains are the fall of tr(W Gamma), or nats."""

    @property
    def gained(self) -> tuple[float, ...]:
        """What each reading so far gained."""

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
    gaps = not all(one.used.all() for one in readings)
    return ExactSearch.start(layout, prior, goal, goal.criterion, max(room, len(readings)), gaps)


def gains_of(
    scanner: Geometry, prior: Prior, goal: Goal, readings: Sequence[Reading], criterion: str
) -> tuple[float, ...]:
    """What each of some beams gains in turn, with no search over the others."""
    if not readings:
        return ()
    layout = Layout(scanner, [one.beam for one in readings], searching=False)
    search = ExactSearch.start(layout, prior, goal, criterion, len(readings), gaps=True)
    return search.taking(readings).gained
