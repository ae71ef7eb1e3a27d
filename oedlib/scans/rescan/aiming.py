"""Which places are still in doubt, and which beam removes most of their variance for its dose.

A void of the wanted size is expected to score A at a place, where the views so far score z. It is
ruled out where z lies well below A. The margin allows for the many times that a run looks, as in
repeated confidence intervals (Jennison and Turnbull, J. R. Statist. Soc. B, 1989).
"""

from math import ceil

import numpy as np
from scipy import signal

from ...geometry.angles import apart
from ...support import tuned
from ...support.checks import Array, Mask
from .reference import Rays
from .scores import Scores, blob
from .sound import Fit

_RULED_OUT = 2.33  # deviations: one void in ten is missed over ten independent looks, by Bonferroni
_ANGLES_A_ROUND = 45  # of the reference's, which are weighed for one beam
_MOST_PLACES = 3000  # that stand for all those in doubt
_TIE = 1e-6  # the share within which two beams gain the same, in single precision


def void_scores(scores: Scores, void: float) -> tuple[Array, Array]:
    """z and A at each place, for a void of a diameter."""
    found = scores.of_void(void)
    return -scores.on_grid(found.scores, found.stride), scores.void_scores(void)


def is_possible(scores: Scores, void: float, margin: float) -> Mask:
    """Where the void is not ruled out, with some more deviations to spare."""
    found, expected = void_scores(scores, void)
    return found > expected - _RULED_OUT - margin


def _information(fit: Fit, angle: float, void: float) -> Array:
    """What a whole view would add to the precision of a void's mass, behind each reading."""
    reference = fit.model.reference
    rays = Rays.of(fit.scan, np.array([angle]))
    (predicted,) = reference.predict(rays, fit.mounting)
    weights = np.isfinite(predicted) / fit.variances(rays, predicted).sum(axis=0)
    return signal.convolve(weights, blob(void, reference.pixel, 2) ** 2, "same").ravel()


def best_beam(
    scores: Scores, void: float, is_in_doubt: Mask, widths: list[int]
) -> tuple[float, int, int]:
    """The angle, first column and width of the widest beam that is nearly the best for its dose."""
    fit = scores.fit
    reference = fit.model.reference
    places = np.flatnonzero(is_in_doubt)
    places = places[:: len(places) // _MOST_PLACES + 1]
    points = scores.part.points.reshape(2, -1)[:, places]
    masses = scores.void_masses(void).flat[places]
    found, expected = (values.flat[places] for values in void_scores(scores, void))
    # What A² must still gain. A likely void matters more, since confirming it ends the run.
    needs = np.clip((found.clip(0) + _RULED_OUT + 1) ** 2 - expected**2, 2, tuned.MOST_NEEDED)
    odds = np.exp(np.minimum(expected * found - expected**2 / 2, 30))
    blobs = scores.part.solid.sum() * len(places) / is_in_doubt.sum()
    worth = 1 / len(places) + tuned.SUSPICION * odds / (blobs + odds.sum())

    recorded = np.unique(reference.scan.angles)
    stride = ceil(len(recorded) / _ANGLES_A_ROUND)
    angles = recorded[len(fit.scan.angles) % stride :: stride]
    by_column = []
    for angle in angles:
        rays = Rays.of(fit.scan, np.array([angle]))
        shadows = reference.matrix(points, rays, fit.mounting) * reference.pixel
        added = masses**2 * (_information(fit, angle, void) @ shadows)
        by_column.append(shadows @ (worth * added / (added + needs)))
    # Views from one direction cannot tell where along their rays a change lies.
    nearest = apart(angles, fit.scan.angles[-tuned.RECENT_BEAMS :]).min(axis=1)
    fresh = 1 - tuned.SAME_DIRECTION * np.exp(-nearest / tuned.SAME_EDGE)
    running = np.pad(np.cumsum(by_column * fresh[:, None], axis=1), [(0, 0), (1, 0)])

    columns = running.shape[1] - 1
    beams = []
    rates = []
    for width in widths:
        # A void at a beam's very edge has no level beside it to stand out from.
        edge = 0 if width == columns else min(round(void / reference.pixel), (width - 1) // 4)
        firsts = np.arange(columns - width + 1)
        inside = running[:, firsts + width - edge] - running[:, firsts + edge]
        is_best = inside >= inside.max() * (1 - _TIE)
        row = is_best.any(axis=1).argmax()
        tied = np.flatnonzero(is_best[row])
        beams.append((float(angles[row]), int(tied[len(tied) // 2]), width))
        rates.append(inside.max() / width)
    return beams[np.flatnonzero(np.greater_equal(rates, tuned.WIDE_ENOUGH * max(rates)))[-1]]
