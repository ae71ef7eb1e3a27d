"""Choose the candidates to keep, where there is a least exposure or a most number of views.

The optimum often spreads the dose almost evenly, so its largest exposures would lie side by side.
Candidates are therefore also kept at even steps of the accumulated dose, from several starts.
"""

from collections.abc import Iterator

import numpy as np

from ...support.checks import Array, Index
from ...support.ties import SLACK
from .solver import Budget

_STARTS = 8  # of those steps; each costs one score


def _at_even_steps(odds: Array, start: float) -> Index:
    """Keep each item with its odds, which are at most 1, in step and not at random."""
    return np.flatnonzero(np.diff(np.floor(np.append(0, np.cumsum(odds)) + start)))


def _views_kept(doses: Array, count: int, start: float | None) -> Index:
    if start is None or count >= len(doses):
        return np.argsort(-doses, kind="stable")[:count]
    odds = Budget(np.ones(len(doses)), count, most=1).spent(doses)
    return _at_even_steps(odds, start)[:count]


def _repaired(kept: Index, offered: Index, exposures: Array, budget: Budget) -> Index:
    """Add the next brightest candidates, or drop the faintest, until the budget can be spent."""
    by_exposure = offered[np.argsort(-exposures[offered], kind="stable")]
    order = by_exposure[np.argsort(~np.isin(by_exposure, kept), kind="stable")]
    prices = np.cumsum(budget.costs[order])
    fewest = np.searchsorted(prices * budget.most, budget.total * (1 - SLACK)) + 1
    most = np.searchsorted(prices * budget.least, budget.total * (1 + SLACK), side="right")
    return np.sort(order[: min(max(len(kept), fewest), most)])


def supports(exposures: Array, budget: Budget, view_of: Index, most_views: int) -> Iterator[Index]:
    """Sets of candidates near the optimum `exposures`, on each of which the limits can be met."""
    doses = np.bincount(view_of, budget.costs * exposures).astype(float)
    for start in None, *(np.arange(_STARTS) + 0.5) / _STARTS:
        offered = kept = np.flatnonzero(np.isin(view_of, _views_kept(doses, most_views, start)))
        if budget.least:
            wanted = exposures[offered] * budget.total / (budget.costs * exposures)[offered].sum()
            odds = (wanted / budget.least).clip(max=1)
            kept = offered[odds > 0.5 if start is None else _at_even_steps(odds, start)]
        kept = _repaired(kept, offered, exposures, budget)
        if budget.among(kept).can_be_met:
            yield kept
