"""Examine some views: register them, then take out the strongest change until none is left.

That is orthogonal matching pursuit (Pati, Rezaiifar and Krishnaprasad, Asilomar, 1993).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...support import tuned
from ...support.checks import Array
from ...support.progress import bar
from ..calibration.levels import SURE
from ..scan import Scan
from .changes import Change, ball_measure, fitted, shadow_of
from .mounting import find_mountings, in_shadow, spread_of
from .reference import Mounting
from .scores import Scores, shapes_for
from .sound import Fit, SoundParts

MOST_CHANGES = 10  # with more, few views cannot tell changes from the crossings of their streaks
_MOST_STEPS = 5  # of Gauss and Newton's method
_PROMISING = 0.7  # of the threshold: what a blob may score before its place and size are fitted
_FEW_TWINS = 3  # turns. A part with more is round, and they are all alike.


@dataclass(frozen=True, eq=False)
class Findings:
    """The outcome of an examination.

    Attributes:
        scores: Of the views, with the changes taken out.
        changes: The most certain first. There are none if the match is poor.
        mismatch: Why the views are not of this part; or nothing.
        twins: Other mountings that explain the views as well.
    """

    scores: Scores
    changes: list[Change]
    mismatch: str
    twins: tuple[Mounting, ...] = ()


def _settled(fit: Fit, most: int = _MOST_STEPS) -> Fit:
    for _ in range(most - 1):
        if fit.is_settled:
            break
        fit = fit.improved
    return fit


def _scored(scores: Scores, starts: list[Change], known: Array | float = 0.0) -> list[Change]:
    """Some changes, fitted together. Each has the score that it adds to the others."""
    shapes = [one for one in shapes_for(scores.part) if one.length == one.width]
    changes = []
    for one, variance in zip(*fitted(starts, scores.fit, known), strict=True):
        nearest = min(shapes, key=lambda shape: abs(np.log(shape.width**2 / one.size / one.width)))
        variance += scores.least_variance(ball_measure(one.semi_axes))
        square = one.mass**2 / variance / scores.of(nearest).scatter ** 2
        score = np.sqrt(max(square - 3 * (len(one.position) - 1), 0))  # what its free shape gains
        changes.append(replace(one, score=float(score)))
    return changes


def _strongest(scores: Scores, threshold: float) -> list[Change]:
    """The change that scores highest, if that is certain."""
    shapes = shapes_for(scores.part)
    peaks = scores.peaks([one for one in shapes if one.length == one.width])
    if peaks[0][0] < 2 * threshold:  # or else the fit will find any crack's length
        peaks = scores.peaks(shapes)
    promising = [peak for peak in peaks[:3] if peak[0] > _PROMISING * max(threshold, peaks[0][0])]
    starts = [Change(tuple(at), shape.semi_axes(len(at)), 1.0) for _, at, shape in promising]
    found = [one for start in starts for one in _scored(scores, [start]) if one.score >= threshold]
    return [max(found, key=lambda one: one.score)] if found else []


def _without(fit: Fit, changes: list[Change]) -> Fit:
    """The next fit, with some changes taken out. No large one is an exact ellipse."""
    known = unsure = np.zeros(fit.predicted.shape)
    for one in changes:
        shadow = one.mass * shadow_of(one, fit)
        pixels = one.size / fit.model.reference.pixel
        near = ndimage.maximum_filter(abs(shadow), (1, *[3 + int(pixels / 5)] * 2))
        known = known + shadow
        unsure = np.hypot(unsure, tuned.SHAPE_ERROR * near * pixels / (pixels + 10))
    return replace(fit.improved, known=known, unsure=unsure)


def _distinct(changes: list[Change], margin: float) -> list[Change]:
    """The largest piece of each change that was fitted in several, such as a ring."""
    kept: list[Change] = []
    for one in sorted(changes, key=lambda one: -abs(one.mass)):
        outline = one.position + np.vstack([one.semi_axes.T, -one.semi_axes.T, 0 * one.semi_axes])
        if not any(
            host.holds(outline, host.width if host.stray else margin).any() for host in kept
        ):
            kept.append(one)
    return kept


def _strayed(scores: Scores, threshold: float) -> list[Change]:
    """The stretches of edge that surely lie beyond the play."""
    fit = scores.fit.improved
    edges = fit.model.edges
    grid = scores.part.grid
    errors = np.sqrt(np.mean((edges.fields @ scores.errors[: len(fit.coefficients)]) ** 2, axis=1))
    labels = np.zeros(len(errors), int)
    for sign in 1, -1:
        is_beyond = np.zeros(grid.shape, bool)
        is_beyond[edges.mask] = sign * fit.moves - SURE * errors > fit.model.play
        stretches = ndimage.label(ndimage.binary_dilation(is_beyond, iterations=4))[0][edges.mask]
        labels += sign * stretches * (sign * fit.moves > fit.model.play)
    changes = []
    for label in np.unique(labels[labels != 0]):
        on = labels == label
        move = np.average(fit.moves[on], weights=edges.masses[on])
        error = np.average(errors[on], weights=edges.masses[on])
        if on.sum() > 10 and abs(move) > max(fit.model.play + SURE * error, threshold * error):
            points = edges.points[:, on]
            reach = 2 * np.cov(points) + grid.pixel_size**2 * np.eye(grid.ndim)
            semi_axes = np.linalg.cholesky(reach)
            contrast = -move * edges.masses[on].sum() / ball_measure(semi_axes)
            position = tuple(points.mean(axis=1).tolist())
            changes.append(Change(position, semi_axes, contrast, abs(move) / error, abs(move)))
    return changes


def _mismatch(fit: Fit, changes: list[Change]) -> str:
    """Why the views cannot be those of this part with a few flaws, if so."""
    part = fit.model.part
    matter = part.image[part.solid].sum() * part.grid.pixel_measure
    if (share := sum(abs(one.mass) for one in changes) / matter) > tuned.MOST_CHANGED:
        return f"{share:.0%} of the matter would have to have changed"
    if len(changes) > MOST_CHANGES:
        return f"it differs in over {MOST_CHANGES} places"
    return ""


def _misfit(fit: Fit, changes: list[Change]) -> str:
    """The same, from what is left when the changes are taken out."""
    gain = fit.improved.gain
    drift = tuned.SPECTRUM_GAIN if fit.model.other_spectrum else tuned.TUBE_GAIN
    if not 1 / drift < gain < drift:
        return f"it attenuates {gain:.2f} times as much, as another material or voltage would"
    model = fit.model
    moves = abs(fit.improved.moves)
    usual = np.quantile(moves, 0.5, weights=model.edges.masses, method="inverted_cdf")
    if usual > model.play / (SURE if changes else 1):  # few views cannot tell flaws from such moves
        return f"its edges stray all over, by {usual:.2g} at a usual place"
    sizes = fit.residuals / fit.deviations
    if (rough := spread_of(sizes[in_shadow(fit.predicted, ~np.isnan(sizes))])) > tuned.ROUGH:
        return f"the differences are {rough:.1f} times those of a sound part, all over it"
    return ""


def _pursued(fit: Fit, threshold: float) -> Findings:
    scores = Scores(_settled(fit))
    changes: list[Change] = []
    for _ in bar(iter(range(MOST_CHANGES + SURE)), "changes"):
        if not (strongest := _strongest(scores, threshold)):
            break
        changes = _scored(scores, changes + strongest, scores.fit.known) if changes else strongest
        if mismatch := _mismatch(scores.fit, changes):
            return Findings(scores, [], mismatch)
        is_large = changes[-1].size > scores.part.width / 20  # and so has pulled edges along
        scores = Scores(_settled(_without(scores.fit, changes), 3 if is_large else 1))
        # A ghost, where the streaks of others cross, loses its score once they are taken out.
        pairs = zip(changes, _scored(scores, changes, scores.fit.known), strict=True)
        lasting = [(old, new) for old, new in pairs if new.score > _PROMISING * threshold]
        changes = [replace(new, score=max(old.score, new.score)) for old, new in lasting]
        if not changes:
            scores = Scores(_without(scores.fit, []))
            break
    certain = [one for one in changes if one.score >= threshold]
    changes = _distinct(certain + _strayed(scores, threshold), fit.model.play)
    if mismatch := _mismatch(scores.fit, changes) or _misfit(scores.fit, changes):
        return Findings(scores, [], mismatch)
    return Findings(scores, sorted(changes, key=lambda one: -one.score), "")


def examine(model: SoundParts, scan: Scan, threshold: float) -> Findings:
    """All that some views say of the part. Of twin turns, the one with least change is taken."""
    mountings = find_mountings(model.reference, scan)
    tried = []
    for mounting in mountings if len(mountings) <= _FEW_TWINS else mountings[:1]:
        tried.append(_pursued(model.start(scan, mounting), threshold))
        if not tried[-1].changes and not tried[-1].mismatch:
            break
    ranks = [(bool(one.mismatch), len(one.changes)) for one in tried]
    best = ranks.index(min(ranks))
    worse = [i for i, rank in enumerate(ranks) if rank > ranks[best]]
    twins = [one for i, one in enumerate(mountings) if i not in (best, *worse)]
    return replace(tried[best], twins=tuple(twins))
