"""Find the resolution that a tolerance needs, by adding modes until the scores settle."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..geometry.base import Geometry
from ..geometry.projection import Projection, unmeasured
from ..priors.base import Prior
from ..support import tuned
from ..support.checks import Array
from . import pixels
from .covariances import uncertain_region
from .eigenbasis import eigenbasis_of
from .expansion import has_expansion
from .goal import Goal
from .layout import Layout
from .model import Model
from .reduced import gains_in_turn

MODES = (200, 350, 600, 1000, 1600, 2500, 3800, 5500)  # the resolutions that are tried
_RANKING_MODES = 1000  # the most for a model that only ranks
_SEARCH_SLACK = 2  # a model's error is much the same for all candidates, so it ranks them well
_TRIAL_VIEWS = 10, 40  # the least and the most
# Sizes of an exact search, in rays times pixels and in rays times detectors times views.
_QUICK = np.array([3e7, 1e7])
_BEARABLE = np.array([3e9, 1e8])
# Limits at a tolerance of 0.01; they grow as it falls.
_MOST_FEATURES = 5e7  # of a search: candidates times bins times modes
_MOST_ROUND = 5e9  # of a search: the same, times bins again
_MOST_WORK = 2.5e10  # to score one view: bins times modes squared


class Scored(NamedTuple):
    """What some readings gain in a model, and by about what share their scores may be off."""

    model: Model
    gained: tuple[float, ...]
    doubt: float


def _exact_size(layout: Layout, views: int) -> Array:
    scanner = layout.scanner
    return layout.count * np.array([scanner.grid.size, scanner.detector_count * views], float)


def _is_bearable(layout: Layout, views: int) -> bool:
    """Whether the exact search takes under about a minute. A voxel costs more than a pixel."""
    dearer = 10 if layout.scanner.grid.ndim == 3 else 1
    return bool((_exact_size(layout, views) * [dearer, 1] <= _BEARABLE).all())


def _exact_serves(layout: Layout, prior: Prior, goal: Goal, views: int, times: int = 1) -> bool:
    """That is so with no tolerance, for what has no reduced form, and where it is quick."""
    if not goal.tolerance or goal.diagonal is None or layout.scanner.noise_model.is_correlated:
        return True
    has_fast_way = eigenbasis_of(prior) is not None or layout.size > layout.scanner.detector_count
    size = times * _exact_size(layout, views)
    is_quick = (size <= (_BEARABLE if has_fast_way else _QUICK)).all()
    return bool(is_quick) or not has_expansion(prior)


def _spread_out(scanner: Geometry, prior: Prior, count: int) -> list[Projection]:
    """Candidates that lie far apart in direction, as those of a good design do."""
    table = np.random.default_rng(0).permutation(scanner.views)
    directions = scanner.directions(table)
    nearness = np.zeros(len(table))
    chosen = []
    for _ in range(count):
        chosen.append(i := int(nearness.argmin()))
        nearness += np.abs(directions @ directions[i]) ** (4 * count)
    return unmeasured(scanner, map(scanner.as_view, table[chosen]), prior.mean_image)


def _apart(one: Sequence[float], other: Sequence[float], prior_trace: float | None) -> float:
    """The largest share by which two runs' errors differ, or with no trace their information."""
    scores = np.cumsum([one, other], axis=1)
    if prior_trace is not None:
        scores = np.sqrt(np.maximum(prior_trace - scores, 1e-12 * prior_trace))
    return float((np.ptp(scores, axis=0) / scores[1].clip(1e-300)).max())


def _trace(model: Model) -> float | None:
    return model.prior_trace if model.criterion == "A" else None


def _still_to_come(coarse: Scored, fine: Model, gained: Sequence[float]) -> float:
    """How far more modes would move the finer model's scores, from how far the last ones did.

    Where the variance outside the modes is a small part of what is left, it is all that can move.
    """
    moved = _apart(coarse.gained, gained, _trace(fine))
    to_come = tuned.STEPS_TO_COME[fine.criterion] * moved
    if fine.criterion == "D":
        return to_come
    left = max(fine.prior_trace - sum(gained), 1e-12 * fine.prior_trace)
    return min(to_come, max(moved / 4, fine.left_out / left / 2))


def _refined(
    models: Callable[[int], Model],
    projections: Sequence[Projection],
    tolerance: float,
    fits: Callable[[Model], bool],
) -> Scored | None:
    """The first model whose scores are within the tolerance, or else the finest that fits."""
    last = None
    for model in map(models, MODES):
        if not fits(model) or (last and model.size == last.model.size):
            break
        gained = gains_in_turn(model, projections)
        last = Scored(model, gained, _still_to_come(last, model, gained) if last else np.inf)
        if last.doubt <= tolerance:
            break
    return last


def _with_finer_bins(found: Scored, projections: Sequence[Projection], most_work: float) -> Scored:
    """Halve the bins until that no longer matters, or each is a detector.

    If even one halving is too slow, doubling them shows how much they matter.
    """
    coarse, gained, doubt = found
    moved: float | None = None
    model = coarse
    modes = coarse.size
    halving = 2 ** (1 / len(coarse.bins.shape))
    for fineness in halving ** np.arange(1, 12):
        if model.bins.count == coarse.scanner.detector_count:
            return Scored(model, gained, doubt)
        finer = coarse.with_fineness(fineness)
        if finer.bins.count * modes * max(modes, finer.bins.count) > most_work:
            break
        if finer.bins.count > model.bins.count:
            before = gained
            gained = gains_in_turn(finer, projections)
            model = finer
            moved = _apart(before, gained, _trace(finer))
            if moved <= coarse.goal.tolerance / 4:
                break
    if moved is None:
        doubled = gains_in_turn(coarse.with_fineness(1 / halving), projections)
        moved = _apart(doubled, gained, _trace(coarse))
    return Scored(model, gained, doubt + moved)


def score(
    layout: Layout, prior: Prior, goal: Goal, criterion: str, projections: Sequence[Projection]
) -> tuple[float, ...] | None:
    """What some projections gain, within the tolerance or with a warning; or None to be exact.

    The error is measured on those very projections: against the exact score where that can be had,
    and otherwise against models with more modes and with finer bins.
    """
    if _exact_serves(layout, prior, goal, len(projections)):
        return None
    scanner = layout.scanner
    count = len(projections)
    if pixels.is_affordable(prior) and prior.grid.size < 2 * layout.count:
        if criterion == "D":
            uncertain_region(prior, goal)  # refuses a singular one
        return pixels.InPixels(scanner, prior, goal, criterion).gains_of(projections)
    most = _MOST_WORK * 0.01 / goal.tolerance
    found = _refined(
        lambda modes: Model(scanner, prior, goal, criterion, modes),
        projections,
        goal.tolerance,
        lambda model: model.bins.count * model.size**2 <= most,
    )
    found = found and _with_finer_bins(found, projections, most / 8)
    if found is None or (found.doubt > goal.tolerance and _is_bearable(layout, count)):
        return None
    if found.doubt > goal.tolerance:
        score_name = "expected error" if criterion == "A" else "information gain"
        warnings.warn(
            f"The {score_name} may be off by {found.doubt:.1%}, more than the tolerance, at "
            f"{found.model.size} modes; pass a smaller tolerance to spend more time on it.",
            stacklevel=2,
        )
    return found.gained


def for_search(layout: Layout, prior: Prior, goal: Goal, views: int) -> Model | None:
    """The model to search in, or None if the exact search should serve.

    It only ranks the candidates, and `score` gives the scores. Where no model that fits comes near
    the tolerance, the result is `rough`.
    """
    if _exact_serves(layout, prior, goal, max(views, 1)):
        return None
    scanner = layout.scanner
    slack = max(0.01 / goal.tolerance, 1)

    def fits(model: Model) -> bool:
        features = len(scanner.views) * model.bins.count * model.size / slack
        return features <= _MOST_FEATURES and features * model.bins.count <= _MOST_ROUND

    def models(modes: int, rough: bool = False) -> Model:
        return Model(scanner, prior, goal, goal.criterion, modes, rough)

    finest = models(MODES[0], rough=True)
    finest.require_memory()
    trial = _spread_out(scanner, prior, int(np.clip(views, *_TRIAL_VIEWS)))
    found = _refined(models, trial, _SEARCH_SLACK * goal.tolerance, fits)
    if found and found.doubt <= _SEARCH_SLACK * goal.tolerance:
        return found.model
    if _is_bearable(layout, max(views, 1)):
        return None
    for modes in MODES[1:]:
        model = models(modes, rough=True)
        if modes > MODES[2] and not (fits(model) and modes <= _RANKING_MODES * slack):
            break
        finest = model
    return finest


def for_ranking(
    layout: Layout, prior: Prior, goal: Goal, designs: Sequence[Sequence[Projection]]
) -> Model | None:
    """A model that can tell the good designs from the bad, or None to score them exactly."""
    if _exact_serves(layout, prior, goal, len(designs[0]), len(designs)):
        return None
    found = _refined(
        lambda modes: Model(layout.scanner, prior, goal, goal.criterion, modes, rough=True),
        designs[0],
        3 * goal.tolerance,
        lambda model: model.size < 1.2 * _RANKING_MODES,
    )
    return found.model if found else None
