"""Find the resolution that a tolerance needs, by adding modes until the scores settle."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..geometry.base import Geometry
from ..geometry.layout import Layout
from ..geometry.noise import is_correlated
from ..geometry.readings import Reading, reading
from ..priors.base import Prior
from ..support.checks import Array
from .goal import Goal
from .reduced import Model, ReducedSearch

MODES = (200, 350, 600, 1000, 1600, 2500, 3800, 5500)  # the resolutions that are tried
_RANKING_MODES = 1000  # the most for a model that only ranks
_TRIAL_VIEWS = 10, 40  # the least and the most
# Sizes of an exact search, in rays times pixels and in rays times detectors times views.
_QUICK, _BEARABLE = np.array([3e7, 1e7]), np.array([3e9, 1e8])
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
    if not goal.tolerance or goal.diagonal is None or is_correlated(layout.scanner.noise):
        return True
    has_fast_way = prior.shortcut is not None or layout.size > layout.scanner.detector_count
    size = times * _exact_size(layout, views)
    is_quick = (size <= (_BEARABLE if has_fast_way else _QUICK)).all()
    return bool(is_quick) or prior.expansion(1) is None


def _spread_out(scanner: Geometry, prior: Prior, count: int) -> list[Reading]:
    """Candidates that lie far apart in direction, as those of a good design do."""
    table = np.random.default_rng(0).permutation(scanner.views)
    directions, nearness, chosen = scanner.directions(table), np.zeros(len(table)), []
    for _ in range(count):
        chosen.append(i := int(nearness.argmin()))
        nearness += np.abs(directions @ directions[i]) ** (4 * count)
    return [reading(scanner, scanner.as_view(table[i]), None, prior.mean_image) for i in chosen]


def _doubt(coarse: Scored, fine: Model, gained: Sequence[float]) -> float:
    """How far the finer model's scores may be off, judged by how far they moved."""
    scores = np.cumsum([coarse.gained, gained], axis=1)
    if fine.target is None:  # information settles slowly, so more is still to come
        return 2 * float((np.ptp(scores, axis=0) / scores[1].clip(1e-300)).max())
    left = np.maximum(fine.prior_trace - scores, 1e-12 * fine.prior_trace)
    moved = float(np.abs(np.sqrt(left[0] / left[1]) - 1).max())
    # Once the modes hold nearly all that is left to learn, little can still move.
    return min(1.5 * moved, max(moved / 4, fine.left_out / left[1, -1] / 2))


def _refined(
    models: Callable[[int], Model],
    readings: Sequence[Reading],
    tolerance: float,
    fits: Callable[[Model], bool],
) -> Scored | None:
    """The first model whose scores are within the tolerance, or else the finest that fits."""
    last = None
    for model in map(models, MODES):
        if not fits(model) or (last and model.size == last.model.size):
            break
        gained = ReducedSearch.start(model).taking(readings).gained
        last = Scored(model, gained, _doubt(last, model, gained) if last else np.inf)
        if last.doubt <= tolerance:
            break
    return last


def score(
    layout: Layout, prior: Prior, goal: Goal, criterion: str, readings: Sequence[Reading]
) -> Scored | None:
    """What some readings gain, within the tolerance; or None if the exact search should say."""
    if _exact_serves(layout, prior, goal, len(readings)):
        return None
    most = _MOST_WORK * 0.01 / goal.tolerance
    found = _refined(
        lambda modes: Model(layout.scanner, prior, goal, criterion, modes),
        readings,
        goal.tolerance,
        lambda model: model.bins.count * model.size**2 <= most,
    )
    if found is None or found.doubt <= goal.tolerance:
        return found
    if _is_bearable(layout, len(readings)):
        return None
    score_name = "expected error" if criterion == "A" else "information gain"
    warnings.warn(
        f"The {score_name} may be off by {found.doubt:.1%}, more than the tolerance, at "
        f"{found.model.size} modes; pass a smaller tolerance to spend more time on it.",
        stacklevel=2,
    )
    return found


def for_search(layout: Layout, prior: Prior, goal: Goal, views: int) -> Model | None:
    """The model to search in, or None if the exact search should serve.

    Where no model that fits meets the tolerance, the result is `rough`. It then only ranks the
    candidates, and `score` gives the scores.
    """
    if _exact_serves(layout, prior, goal, max(views, 1)):
        return None
    scanner, slack = layout.scanner, max(0.01 / goal.tolerance, 1)

    def fits(model: Model) -> bool:
        features = len(scanner.views) * model.bins.count * model.size / slack
        return features <= _MOST_FEATURES and features * model.bins.count <= _MOST_ROUND

    def models(modes: int, rough: bool = False) -> Model:
        return Model(scanner, prior, goal, goal.criterion, modes, rough)

    finest = models(MODES[0], rough=True)
    finest.require_memory()
    trial = _spread_out(scanner, prior, int(np.clip(views, *_TRIAL_VIEWS)))
    found = _refined(models, trial, goal.tolerance, fits)
    if found and found.doubt <= goal.tolerance:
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
    layout: Layout, prior: Prior, goal: Goal, designs: Sequence[Sequence[Reading]]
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
