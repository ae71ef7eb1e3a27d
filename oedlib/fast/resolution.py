"""Find the resolution that a tolerance needs, by adding modes until the scores settle."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..geometry.base import Geometry
from ..geometry.projection import Projection, unmeasured
from ..priors.base import Prior
from ..support import tuned
from ..support.checks import Array
from ..support.ties import TINY
from . import pixels
from .covariances import uncertain_region
from .eigenbasis import eigenbasis_of
from .expansion import has_expansion
from .goal import Goal
from .layout import Layout
from .model import Model
from .reduced import gains_in_turn

MODES = (200, 350, 600, 1000, 1600, 2500, 3800, 5500)  # tried in turn, each about 1.6 of the last
_FEWEST_ROUGH = 600  # modes, used even if they pass the limits below; fewer would rank badly
_CORRECTING_MODES = 600  # of the model that finds what finer bins change
_RANKING_MODES = 1000  # the most for a model that only ranks
_TIED_MODES = 1.2  # a model has up to this many times the modes asked for, since ties stay together
_TRIAL_VIEWS = 10, 40  # the least and the most on which a model for a search is tried
_MOST_REFINEMENTS = 11  # of the bins, each of which doubles their number

# Multiples of the tolerance.
_SEARCH_SLACK = 2  # a model's error is much the same for all candidates, so it ranks them well
_RANKING_SLACK = 3  # whole designs differ more than candidates do
_MOST_OFF = 2  # beyond which a score is refused; the estimate of its error is a cautious one
_BINS_SETTLED = 1 / 4  # finer bins that move the scores by less leave the rest to the modes

_LEAST_STEP = 1 / 4  # of the last step in modes, which is always taken to be still to come
_LEAST_LEFT = 1e-12  # of tr(W Gamma), below which what is left of it is round-off

# Limits at the usual tolerance; they grow as it falls.
_USUAL_TOLERANCE = 0.01
_MOST_FEATURES = 5e7  # of a search: candidates times bins times modes
_MOST_ROUND = 5e9  # of a search: the same, times bins again
_MOST_WORK = 2.5e10  # to score one view: bins times modes squared
_LAST_RESORT = 3  # times that, which pays for one more step in modes


class _Size(NamedTuple):
    """The work of an exact search."""

    set_up: float  # rays times pixels
    rounds: float  # rays times detectors times views

    def is_within(self, limit: "_Size") -> bool:
        return self.set_up <= limit.set_up and self.rounds <= limit.rounds


_QUICK = _Size(3e7, 1e7)  # about a second
_BEARABLE = _Size(3e9, 1e8)  # about a minute
_VOXEL_COST = 10  # in pixels, since a volume has no symmetry or eigenbasis to use


class Scored(NamedTuple):
    """What some readings gain in a model, and by about what share their scores may be off."""

    model: Model
    gained: tuple[float, ...]
    doubt: float


def _exact_size(layout: Layout, views: int, designs: int = 1) -> _Size:
    scanner = layout.scanner
    rays = designs * layout.count
    return _Size(rays * scanner.grid.size, rays * scanner.detector_count * views)


def _is_bearable(layout: Layout, views: int) -> bool:
    """Whether the exact search takes under about a minute."""
    size = _exact_size(layout, views)
    if layout.scanner.grid.ndim == 3:
        size = size._replace(set_up=_VOXEL_COST * size.set_up)
    return size.is_within(_BEARABLE)


def _exact_serves(layout: Layout, prior: Prior, goal: Goal, views: int, designs: int = 1) -> bool:
    """That is so with no tolerance, for what has no reduced form, and where it is quick."""
    if not goal.tolerance or goal.diagonal is None or layout.scanner.noise_model.is_correlated:
        return True
    shares_rays = layout.size > layout.scanner.detector_count
    has_fast_way = shares_rays or eigenbasis_of(prior) is not None
    limit = _BEARABLE if has_fast_way else _QUICK
    return _exact_size(layout, views, designs).is_within(limit) or not has_expansion(prior)


def _spread_out(scanner: Geometry, prior: Prior, count: int) -> list[Projection]:
    """Candidates that lie far apart in direction, as those of a good design do."""
    table = np.random.default_rng(0).permutation(scanner.views)
    directions = scanner.directions(table)
    power = 4 * count  # of the cosine, so that more views make the nearness fall off sooner
    nearness = np.zeros(len(table))
    chosen = []
    for _ in range(count):
        farthest = int(nearness.argmin())
        chosen.append(farthest)
        nearness += np.abs(directions @ directions[farthest]) ** power
    return unmeasured(scanner, map(scanner.as_view, table[chosen]), prior.mean_image)


def _left(model: Model, total_gain: Array | float) -> Array:
    """tr(W Gamma) after a gain."""
    return np.maximum(model.prior_trace - total_gain, _LEAST_LEFT * model.prior_trace)


def _apart(model: Model, one: Sequence[float], other: Sequence[float]) -> float:
    """The largest share by which two runs' expected errors, or their information, differ."""
    scores = np.cumsum([one, other], axis=1)
    if model.criterion == "A":
        scores = np.sqrt(_left(model, scores))
    differences = np.abs(scores[0] - scores[1])
    return float((differences / scores[1].clip(TINY)).max())


def _still_to_come(coarse: Sequence[float], fine: Model, gained: Sequence[float]) -> float:
    """How far more modes would move the finer model's scores, from how far the last ones did.

    Where the variance outside the modes is a small part of what is left, it is all that can move.
    """
    moved = _apart(fine, coarse, gained)
    to_come = tuned.STEPS_TO_COME[fine.criterion] * moved
    if fine.criterion == "D":
        return to_come
    outside = fine.left_out / float(_left(fine, sum(gained))) / 2  # halved by the error's root
    return min(to_come, max(_LEAST_STEP * moved, outside))


def _refined(
    models: Callable[[int], Model],
    projections: Sequence[Projection],
    tolerance: float,
    fits: Callable[[Model], bool],
    barely_fits: Callable[[Model], bool] = lambda _: False,
) -> Scored | None:
    """The first model whose scores are within the tolerance, or else the finest that fits.

    One that `barely_fits` is tried only if the score would otherwise be refused.
    """
    last = None
    for model in map(models, MODES):
        is_needed = last is not None and last.doubt > _MOST_OFF * tolerance and barely_fits(model)
        if not (fits(model) or is_needed) or (last and model.size == last.model.size):
            break
        gained = gains_in_turn(model, projections)
        doubt = np.inf
        if last:  # with the same bins, so that only the modes differ
            fewer = last.gained
            if last.model.bins.count != model.bins.count:
                fewer = gains_in_turn(last.model.with_spacing(model.spacing), projections)
            doubt = _still_to_come(fewer, model, gained)
        last = Scored(model, gained, doubt)
        if last.doubt <= tolerance:
            break
    return last


def _with_finer_bins(found: Scored, projections: Sequence[Projection], most_work: float) -> Scored:
    """Halve the bins until that no longer matters, or each is a detector.

    Finer bins matter where rays graze the image's outline, and there few modes show by how much.
    So a small model works out the correction.
    """
    model, gained, doubt = found
    detectors = model.scanner.detector_count
    small = model
    start = gained
    if model.size > _TIED_MODES * _CORRECTING_MODES and model.bins.count < detectors:
        small = Model(model.scanner, model.prior, model.goal, model.criterion, _CORRECTING_MODES)
        small = small.with_spacing(model.spacing)
        start = gains_in_turn(small, projections)
    corrected = gained
    moved = 0.0
    halving = 2 ** (1 / len(model.bins.shape))  # of each side, which halves a bin's area
    for fineness in halving ** np.arange(1, _MOST_REFINEMENTS + 1):
        finer = small.with_spacing(model.spacing / fineness)
        if finer.bins.count == small.bins.count:
            continue
        if moved and finer.bins.count * finer.size**2 > most_work:
            break
        small = finer
        before = corrected
        corrected = tuple((np.add(gained, gains_in_turn(small, projections)) - start).tolist())
        moved = _apart(model, before, corrected)
        if moved <= _BINS_SETTLED * model.goal.tolerance:
            break
    return Scored(model, corrected, doubt + moved * (small.bins.count < detectors))


def score(
    layout: Layout, prior: Prior, goal: Goal, criterion: str, projections: Sequence[Projection]
) -> tuple[float, ...] | None:
    """What some projections gain, within the tolerance; or None to be exact.

    The error is measured on those very projections: against the exact score where that can be had,
    and otherwise against models with more modes and with finer bins.
    """
    if _exact_serves(layout, prior, goal, len(projections)):
        return None
    scanner = layout.scanner
    has_few_pixels = prior.grid.size < 2 * layout.count  # beside the rays
    if has_few_pixels and pixels.is_affordable(prior):
        if criterion == "D":
            uncertain_region(prior, goal)  # refuses a singular one
        return pixels.InPixels(scanner, prior, goal, criterion).gains_of(projections)
    most = _MOST_WORK * _USUAL_TOLERANCE / goal.tolerance
    found = _refined(
        lambda modes: Model(scanner, prior, goal, criterion, modes),
        projections,
        goal.tolerance,
        lambda model: model.bins.count * model.size**2 <= most,
        lambda model: model.bins.count * model.size**2 <= _LAST_RESORT * most,
    )
    if found is None:
        return None
    found = _with_finer_bins(found, projections, most)
    if found.doubt > goal.tolerance and _is_bearable(layout, len(projections)):
        return None
    if found.doubt > _MOST_OFF * goal.tolerance:
        score_name = "expected error" if criterion == "A" else "information gain"
        raise ValueError(
            f"The {score_name} may be off by {found.doubt:.1%} at {found.model.size} modes, so a "
            f"tolerance of {goal.tolerance:g} cannot be met; pass tolerance={2 * found.doubt:.1g}, "
            "or use a smoother prior or fewer pixels."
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
    slack = max(_USUAL_TOLERANCE / goal.tolerance, 1)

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
        is_affordable = fits(model) and modes <= _RANKING_MODES * slack
        if modes > _FEWEST_ROUGH and not is_affordable:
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
        _RANKING_SLACK * goal.tolerance,
        lambda model: model.size < _TIED_MODES * _RANKING_MODES,
    )
    return found.model if found else None
