"""The search over candidates, as the rest of the library uses it."""

from collections.abc import Sequence
from itertools import chain
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag, cho_solve

from ..geometry.base import Geometry, View, first_best
from ..geometry.candidates import Candidates
from ..geometry.projection import Projection
from ..priors.base import Prior
from ..support import memory
from ..support.checks import Array
from ..support.cholesky import stable_root
from ..support.progress import bar
from ..support.threads import each
from .covariances import all_pairs
from .exact import ExactSearch
from .folding import FoldedSearch, can_fold
from .goal import Goal
from .layout import Layout
from .operators import OperatorSearch
from .rays import Rays
from .reduced import ReducedSearch
from .resolution import for_ranking, for_search, score
from .variances import VarianceSearch

_FEW_RAYS = 1000  # of a whole design, up to which one solve beats taking its beams in turn
_RANKING_FLOOR = 1e-10  # of S's largest entry: ranking needs few digits, so stay clear of round-off


class Search(Protocol):
    """An immutable state of knowledge. Gains are the fall of tr(W Gamma), or nats."""

    @property
    def gained(self) -> tuple[float, ...]:
        """What each projection so far gained."""

    @property
    def is_exact(self) -> bool:
        """Whether `gained` is a score. If not, `gains_of` must measure it on the chosen beams."""

    @property
    def is_rough(self) -> bool:
        """Whether even its ranking of designs may be off by more than the tolerance."""

    @property
    def doses(self) -> Array:
        """The open detectors of each candidate."""

    def gains(self, mean: Array | None = None) -> Array:
        """What each candidate would gain. Photon noise needs the mean image."""

    def gain_of(self, one: Projection) -> float:
        """What one more projection would gain, without the cost of taking it."""

    def admits(self, one: Projection) -> bool:
        """Whether a projection can be taken without setting up again."""

    def can_remove(self, one: Projection) -> bool:
        """Whether a projection can be taken out again accurately."""

    def taking(self, projections: Sequence[Projection], sign: int = 1) -> "Search":
        """The state with some projections added, or with sign -1 taken out."""


def start_search(
    scanner: Geometry,
    prior: Prior,
    goal: Goal,
    projections: Sequence[Projection] = (),
    room: int = 0,
) -> Search:
    """A search with nothing taken, which admits `projections`, with `room` for that many beams."""
    beams = max(room, len(projections))
    if isinstance(scanner, Candidates):
        return OperatorSearch.start(scanner, prior, goal, beams)
    layout = Layout(scanner, [one.beam for one in projections])
    task = f"A search over {layout.count} rays"
    if not goal.tolerance:  # before any work on them, such as finding their symmetry
        memory.require(2 * layout.matrix_bytes, task, "use fewer pixels, detectors or candidates")
    if goal.function is not None:
        return VarianceSearch.start(layout, prior, goal, beams)
    if model := for_search(layout, prior, goal, beams):
        return ReducedSearch.start(model)
    exact = FoldedSearch if can_fold(layout, prior, goal, projections) else ExactSearch
    return exact.start(layout, prior, goal, goal.criterion, beams)


def search_among(
    scanner: Geometry, prior: Prior, goal: Goal, projections: Sequence[Projection]
) -> Search:
    """A search that admits just some projections, and is good enough to rank them."""
    if isinstance(scanner, Candidates):
        return OperatorSearch.among(scanner, prior, goal, goal.as_given)
    layout = Layout(scanner, [one.beam for one in projections], searching=False)
    if goal.function is not None:
        return VarianceSearch.start(layout, prior, goal, len(projections))
    if model := for_ranking(layout, prior, goal, [projections]):
        return ReducedSearch.start(model)
    return ExactSearch.start(layout, prior, goal, goal.criterion, len(projections))


def in_greedy_order(search: Search, projections: Sequence[Projection]) -> list[View]:
    """The beams, each the best after those before it, so that the first ones are good alone."""
    left = sorted(projections, key=lambda one: one.beam)
    order = []
    while left:
        chosen = left.pop(first_best([search.gain_of(one) for one in left]))
        order.append(chosen.beam)
        search = search.taking([chosen]) if left else search
    return order


def gains_of(
    scanner: Geometry, prior: Prior, goal: Goal, readings: Sequence[Projection], criterion: str
) -> tuple[float, ...]:
    """What each of some beams gains in turn, with no search over the others."""
    if not readings:
        return ()
    if isinstance(scanner, Candidates):
        return OperatorSearch.among(scanner, prior, goal, criterion).taking(readings).gained
    layout = Layout(scanner, [one.beam for one in readings], searching=False)
    if gained := score(layout, prior, goal, criterion, readings):
        return gained
    search = ExactSearch.start(layout, prior, goal, criterion, len(readings))
    return search.taking(readings).gained


def _total(scanner: Geometry, prior: Prior, goal: Goal, design: Sequence[Projection]) -> float:
    """What some projections gain together. For a few rays, tr(S^-1 T) is quickest in one piece."""
    if goal.function is not None:
        return sum(search_among(scanner, prior, goal, design).taking(design).gained)
    used = np.concatenate([one.used for one in design])
    if goal.criterion == "D" or not 0 < used.sum() <= _FEW_RAYS:
        return sum(gains_of(scanner, prior, goal, design, goal.criterion))
    matrix = scanner.trace(np.array([one.beam for one in design])).matrix[used]
    rays = Rays(matrix, scanner.grid.shape, matrix.shape[0])
    spread, pull = all_pairs(prior, rays, goal)  # S and T
    noise = block_diag(*(one.covariance for one in design))
    root = stable_root(spread + noise, _RANKING_FLOOR * spread.max())
    return float(cho_solve((root, True), pull, check_finite=False).trace())


def rough_totals(
    scanner: Geometry, prior: Prior, goal: Goal, designs: Sequence[Sequence[Projection]]
) -> list[float]:
    """What each of many designs gains in all; under a tolerance, just well enough to rank them."""
    layout = Layout(scanner, [one.beam for one in designs[0]], searching=False)
    if goal.function is None and (model := for_ranking(layout, prior, goal, designs)):
        return [model.total_gain(design) for design in bar(designs, "baselines")]

    def totals(part: slice) -> list[float]:
        return [_total(scanner, prior, goal, design) for design in designs[part]]

    return list(chain(*each(totals, len(designs), memory.BLOCK, "baselines")))
