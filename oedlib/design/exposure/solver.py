"""The exposures that gain most within a budget, and the certificate of how near they are."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ...fast.exposure import Response, Slopes
from ...support.checks import Array, Index
from ...support.progress import bar

_MOST_STEPS = 500
_FIRST_POWER = 0.7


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
        return bool(
            price and self.least / (1 + 1e-9) <= self.total / price <= self.most * (1 + 1e-9)
        )

    def spent(self, shape: Array) -> Array:
        """The multiple of a shape that, held within the limits, spends the budget."""
        shape = (shape / shape.max()).clip(1e-100)
        plain = shape * self.total / (self.costs @ shape)
        if self.least <= plain.min() and plain.max() <= self.most:
            return plain

        def held(log_factor: float) -> Array:
            return (plain * np.exp(log_factor)).clip(self.least, self.most)

        def excess(log_factor: float) -> float:
            return float(self.costs @ held(log_factor) - self.total)

        if excess(-300) >= 0 or excess(300) <= 0:  # every exposure is at one limit
            return held(-300 if excess(-300) >= 0 else 300)
        return held(brentq(excess, -300, 300, xtol=1e-14))

    def headroom(self, slopes: Array, exposures: Array) -> float:
        """The most that any exposures gain over these along the tangent, and so at all."""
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
    return (ceiling - gain) / max(size, 1e-300)


def solve(response: Response, budget: Budget, prior_trace: float | None, gap: float) -> Solution:
    """Multiply each exposure by a power of its slope for its cost, until the gap closes.

    The power grows while the steps gain, and shrinks when one does not.
    """
    exposures = budget.spent(np.ones(len(budget.costs)))
    power = _FIRST_POWER
    now: Slopes = response.slopes(exposures)
    ceiling = now.gain + budget.headroom(now.slopes, exposures)
    for _ in bar(iter(range(_MOST_STEPS)), "exposures"):  # with no total: it ends far sooner
        if relative_gap(now.gain, ceiling, prior_trace) <= gap or power < 1e-3:
            break
        worth = now.slopes / budget.costs
        moved = budget.spent((exposures + 1e-9 * exposures.max()) * (worth / worth.max()) ** power)
        then = response.slopes(moved)
        ceiling = min(ceiling, then.gain + budget.headroom(then.slopes, moved))
        if then.gain >= now.gain:
            exposures = moved
            now = then
            power = min(1.4 * power, 30)
        else:
            power /= 3
    return Solution(exposures, now.gain, max(ceiling, now.gain))
