"""The exposures that gain most within a budget, and the certificate of how near they are."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ...fast.exposure import Response, Slopes
from ...support.checks import Array, Index
from ...support.progress import bar
from ...support.ties import SLACK, TINY

_MOST_STEPS = 500  # the gap usually closes within fifty
_FAINTEST = 1e-100  # of the largest exposure, so that some factor lifts any of them to a limit
_LOG_RANGE = 300  # of that factor, which is more than the faintest needs and does not overflow
_LOG_ACCURACY = 1e-14  # so that the budget is spent to round-off
_REVIVAL = 1e-9  # of the largest exposure, added to all so that none stays at zero for good

# The power of a step sets the pace, and not the result.
_FIRST_POWER = 0.7
_GROWTH = 1.4  # after a step that gains
_SHRINKAGE = 3  # after one that does not
_MOST_POWER = 30  # beyond which a step puts the whole budget on one candidate
_LEAST_POWER = 1e-3  # below which only round-off decides whether a step gains


@dataclass(frozen=True, eq=False)
class Budget:
    """The exposures w with costs . w = total, and each of them from `least` to `most`."""

    costs: Array
    total: float
    least: float = 0.0
    most: float = np.inf

    def among(self, candidates: Index) -> "Budget":
        """The same budget, spent on some candidates alone."""
        return replace(self, costs=self.costs[candidates])

    @property
    def can_be_met(self) -> bool:
        """Whether any exposures spend it."""
        price = self.costs.sum()
        if not price:
            return False
        return bool(self.least / (1 + SLACK) <= self.total / price <= self.most * (1 + SLACK))

    def spent(self, shape: Array) -> Array:
        """The multiple of a shape that, held within the limits, spends the budget."""
        shape = (shape / shape.max()).clip(_FAINTEST)
        plain = shape * self.total / (self.costs @ shape)
        if self.least <= plain.min() and plain.max() <= self.most:
            return plain

        def held(log_factor: float) -> Array:
            return (plain * np.exp(log_factor)).clip(self.least, self.most)

        def excess(log_factor: float) -> float:
            return float(self.costs @ held(log_factor) - self.total)

        if excess(-_LOG_RANGE) >= 0:  # every exposure is at its least
            return held(-_LOG_RANGE)
        if excess(_LOG_RANGE) <= 0:  # or at its most
            return held(_LOG_RANGE)
        return held(brentq(excess, -_LOG_RANGE, _LOG_RANGE, xtol=_LOG_ACCURACY))

    def headroom(self, slopes: Array, exposures: Array) -> float:
        """The most that any exposures gain over these along the tangent, and so at all."""
        # Along the tangent it is best to fill the candidates in the order of slope for cost.
        order = np.argsort(-slopes / self.costs)
        spare = self.total - self.least * self.costs.sum()
        room = np.minimum((self.most - self.least) * self.costs[order], spare)
        paid = np.diff(np.minimum(np.cumsum(room), spare), prepend=0)
        best = self.least * slopes.sum() + paid @ (slopes / self.costs)[order]
        return max(float(best - slopes @ exposures), 0.0)


class Solution(NamedTuple):
    """No exposures within the budget gain more than `ceiling`."""

    exposures: Array
    gain: float
    ceiling: float


def relative_gap(gain: float, ceiling: float, prior_trace: float | None) -> float:
    """The duality gap as a share of Phi_A, or with no `prior_trace` of the information."""
    size = gain if prior_trace is None else prior_trace - gain
    return (ceiling - gain) / max(size, TINY)


def solve(response: Response, budget: Budget, prior_trace: float | None, gap: float) -> Solution:
    """Multiply each exposure by a power of its slope for its cost, until the gap closes.

    The power grows while the steps gain, and shrinks when one does not.
    """
    exposures = budget.spent(np.ones(len(budget.costs)))
    power = _FIRST_POWER
    now: Slopes = response.slopes(exposures)
    ceiling = now.gain + budget.headroom(now.slopes, exposures)
    for _ in bar(iter(range(_MOST_STEPS)), "exposures"):  # with no total: it ends far sooner
        if relative_gap(now.gain, ceiling, prior_trace) <= gap or power < _LEAST_POWER:
            break
        worth = now.slopes / budget.costs
        revived = exposures + _REVIVAL * exposures.max()
        moved = budget.spent(revived * (worth / worth.max()) ** power)
        then = response.slopes(moved)
        ceiling = min(ceiling, then.gain + budget.headroom(then.slopes, moved))
        if then.gain >= now.gain:
            exposures = moved
            now = then
            power = min(_GROWTH * power, _MOST_POWER)
        else:
            power /= _SHRINKAGE
    return Solution(exposures, now.gain, max(ceiling, now.gain))
