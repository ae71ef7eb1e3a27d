"""Share a budget of dose among the candidates."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...fast.exposure import Response, response
from ...fast.goal import Goal, Weights
from ...fast.search import start_search
from ...geometry.base import Geometry, first_best
from ...geometry.grid import as_mask
from ...geometry.projection import unmeasured
from ...priors.base import Prior
from ...support import checks as check
from ...support.checks import Array, Index
from ...support.progress import showing
from ...support.ties import SLACK, TINY
from ..approximation import modelled
from ..state import check_problem
from . import dose
from .protocols import view_numbers
from .result import Allocation
from .rounding import supports
from .solver import Budget, Solution, relative_gap, solve

_LEAST_COST = 0.01  # of the mean: a ray through air is not free, or it would get any exposure


def _costs(scanner: Geometry, prior: Prior, cost: str, sensitive: ArrayLike | None) -> Array:
    grid = scanner.grid
    if sensitive is not None and cost != "absorbed":
        raise ValueError("sensitive marks where absorbed photons count; pass cost='absorbed'.")
    region = as_mask(grid, "sensitive", np.ones(grid.shape) if sensitive is None else sensitive)
    costs = dose.costs(scanner, cost, prior.mean_image.clip(0), region)
    if not costs.any():
        raise ValueError(
            f"cost is {cost!r}, but no candidate has any; give the prior the object's attenuation "
            "as its mean, and check sensitive and the obstruction."
        )
    costs = np.maximum(costs, _LEAST_COST * costs.mean())
    return costs / costs.mean()


def _refuse_impossible(budget: Budget, view_of: Index, most_views: int) -> None:
    if budget.least > budget.most:
        raise ValueError("min_exposure is above max_exposure; lower the one, or raise the other.")
    if budget.least * budget.costs.min() > budget.total * (1 + SLACK):
        raise ValueError("min_exposure costs more than the whole budget; lower it.")
    room = budget.most * np.sort(np.bincount(view_of, budget.costs))[-most_views:].sum()
    if room * (1 + SLACK) < budget.total:
        raise ValueError(
            f"max_exposure lets {most_views} views spend only {room:g} of the budget of "
            f"{budget.total:g}; raise it, allow more views, or lower the budget."
        )


def _greedy_set(scanner: Any, prior: Prior, goal: Goal, count: int, total: float) -> Index:
    """The different candidates that a greedy search picks, if they share the budget evenly."""
    scanner = replace(scanner, noise=scanner.noise * np.sqrt(count / total), repeats=False)
    search = start_search(scanner, prior, goal, room=count)
    chosen = []
    for _ in range(count):
        chosen.append(scanner.best(search.gains()))
        search = search.taking(unmeasured(scanner, chosen[-1:], prior.mean_image))
    return np.sort(np.ravel(chosen))


def _rounded(
    model: Response,
    budget: Budget,
    sets: list[Index],
    best: Solution,
    trace: float | None,
    gap: float,
) -> Solution:
    """The optimum on the most promising of some sets of candidates."""
    if not sets:
        raise ValueError(
            "No exposures between min_exposure and max_exposure add up to the budget; widen them."
        )

    def promise(kept: Index) -> float:
        shapes = best.exposures[kept], np.ones(len(kept))
        return max(model.among(kept).gain(budget.among(kept).spent(shape)) for shape in shapes)

    kept = sets[first_best([promise(one) for one in sets])]
    exposures = np.zeros(len(budget.costs))
    exposures[kept], gain, _ = solve(model.among(kept), budget.among(kept), trace, gap)
    return Solution(exposures, gain, max(best.ceiling, gain))


def allocate(
    scanner: Geometry,
    prior: Prior,
    budget: float,
    criterion: str = "A",
    roi: ArrayLike | None = None,
    *,
    weights: Weights | None = None,
    cost: str = "exposure",
    sensitive: ArrayLike | None = None,
    max_exposure: float | None = None,
    min_exposure: float | None = None,
    max_views: int | None = None,
    gap: float = 0.01,
    tolerance: float | None = None,
    progress: bool = True,
) -> Allocation:
    """Share a dose among all candidates.

    Args:
        scanner: The geometry, the noise and the candidate beams, or `Candidates`.
        prior: What is believed before any projection, on the scanner's grid.
        budget: The dose, as a number of average candidates at an exposure of 1.
        criterion: "A" lowers the expected squared error, and "D" gains the most information.
        roi: The mask of the pixels that matter; by default all that are unobstructed.
        weights: In place of `roi`, a (k, pixels) matrix A, or an image as its diagonal.
        cost: What counts as dose: "exposure", "incident" photons, or photons "absorbed" by the
            prior's mean.
        sensitive: A mask. Only the photons that it absorbs count.
        max_exposure: The most that one candidate may get. Without repeats, it is 1 by default.
        min_exposure: A candidate gets this much, or nothing.
        max_views: The most directions of the source that may be used.
        gap: Stop once no allocation can improve Phi_A, or the information, by this share.
        tolerance: The share by which scores may be off, for speed.
        progress: Show a bar if the work is long.

    Returns:
        An `Allocation`, with an exposure for each candidate.

    Raises:
        ValueError: If an argument is out of range, or does not fit the grid.
        MemoryError: Before any work, if it would not fit the memory budget.

    Example:
        >>> import oedlib as oed
        >>> grid = oed.Grid(16)
        >>> scanner = oed.ParallelBeam(grid, detectors=9, angles=range(0, 180, 15))
        >>> prior = oed.SquaredExponential(grid, length=0.2)
        >>> shares = oed.allocate(scanner, prior, budget=4)
        >>> round(float(shares.exposures.sum()), 6)
        4.0
    """
    check_problem(scanner, prior)
    goal = Goal(scanner, check.choice("criterion", criterion, ("A", "D")), roi, weights, tolerance)
    scanner = modelled(scanner, prior, goal)
    total = check.positive("budget", budget)
    least = check.positive("min_exposure", min_exposure or 0.0, or_zero=True)
    once = np.inf if scanner.most_views == np.inf else 1.0
    most = once if max_exposure is None else check.positive("max_exposure", max_exposure)
    view_of = view_numbers(scanner)
    gap = check.positive("gap", gap)
    views = int(view_of.max()) + 1
    most_views = views if max_views is None else min(check.count("max_views", max_views), views)
    with showing(progress):
        costs = _costs(scanner, prior, check.choice("cost", cost, dose.KINDS), sensitive)
        limited = Budget(costs, total, least, most)
        _refuse_impossible(limited, view_of, most_views)
        model = response(scanner, prior, goal, total)
        convex = replace(limited, least=0.0)
        trace = goal.prior_trace(prior) if criterion == "A" else None
        best = found = solve(model, convex, trace, gap)
        if least or most_views < views:
            sets = list(supports(best.exposures, limited, view_of, most_views))
            if not scanner.has_rays:  # the order of such candidates says nothing of their places
                count = int(min(most_views, total / least if least else np.inf))
                kept = _greedy_set(scanner, prior, goal, max(count, 1), total)
                sets += [kept] if limited.among(kept).can_be_met else []
            found = _rounded(model, limited, sets, best, trace, gap)
    if (left := relative_gap(best.gain, best.ceiling, trace)) > gap:
        warnings.warn(f"The gap closed only to {left:.2g}; the bound still holds.", stacklevel=2)
    if trace is None:
        loss = 1 - found.gain / best.gain if best.gain else 0.0
    else:
        loss = np.sqrt(max(trace - found.gain, 0) / max(trace - best.gain, TINY)) - 1
    return Allocation(scanner, prior, goal, model, convex, found, max(float(loss), 0.0))
