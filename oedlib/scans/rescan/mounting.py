"""Find how a part is mounted: sweep the turn and the shift coarsely, then refine the best few."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...geometry.angles import apart
from ...support.checks import Array, Mask
from ...support.ties import TINY
from ..calibration import levels
from ..calibration.levels import BRIGHTEST_AIR, MEDIAN_TO_STD
from ..scan import Scan
from .reference import Mounting, Rays, Reference, frames_of

_COARSE_COLUMNS = {2: 128, 3: 40}  # of the sweep, for a slice and for a volume
_LEAST_COLUMNS = 20  # that binning must leave of a narrow beam, so that it still has a shape
_SEARCH_VIEWS = 8  # more add time to the search, and no certainty
_SECTOR = 10  # degrees. The best turn of each sector is refined, so no symmetric twin is lost.
_FINALISTS = 8  # turns that are refined on all the readings
_NEAR = 2.5  # times the best misfit, beyond which a turn is dropped
_SAME_TURN = 3.0  # degrees within which two refined turns count as one
_OUTLIER = 3.0  # standard deviations at which a reading's weight has halved
_SETTLED = 0.01  # pixels: a step that moves nothing farther ends a refinement
_EQUAL_CHANCE = 5.0  # standard errors, and...
_EQUAL_SHARE = 1.3  # ...a factor, within which two misfits are equally good
_SLIGHT = "axis", "lean1", "lean2"  # the numbers that are near zero, and that few views leave open
_PULL = 1e-6  # to where a number is, as a share of what the views say of it...
_SLIGHT_PULL = 1e-3  # ...and more for one of those
_LONGEST_MOVE = 3  # pixels in one step, since the slopes hold no farther
_LEVEL_BIAS = 0.01  # of the worst miss, at the largest rise, so that a tie stays level
_TURNS_A_SECTOR = 3, 20  # the least and the most; between them, each moves the rim by a pixel
_COARSE_STEPS = 4  # of a refinement on the coarse views
_FINE_STEPS = 2, 8  # on all the readings: a few to drop poor turns, and then enough to settle


class Match(NamedTuple):
    """A mounting, and what it leaves unexplained.

    Attributes:
        misfit: The mean square of the residuals.
        lasting: Their mean product two columns apart. Noise cancels in that, so it does not favour
            a mounting whose interpolation happens to smooth the reference's noise.
        chance: The standard error of `lasting`.
    """

    mounting: Mounting
    misfit: float = np.inf
    lasting: float = np.inf
    chance: float = 0.0

    def equals(self, best: "Match") -> bool:
        """Whether this match is as good as the best one, but for noise."""
        limit = max(_EQUAL_SHARE * best.lasting, 0) + _EQUAL_CHANCE * best.chance
        return self.misfit <= _EQUAL_SHARE**2 * best.misfit and self.lasting <= limit


def spread_of(values: Array) -> float:
    """A standard deviation about zero that ignores outliers."""
    return float(MEDIAN_TO_STD * np.median(np.abs(values))) if values.size else 0.0


def in_shadow(predicted: Array, is_used: Mask) -> Mask:
    """Those of some readings whose rays cross the part."""
    if not is_used.any():
        return is_used
    peak = predicted[is_used].max()
    return is_used & (predicted >= min(BRIGHTEST_AIR * peak, peak))


def _pixel_steps(reference: Reference) -> dict[str, float]:
    """For each number of a mounting, the change that moves the part's rim by about a pixel."""
    pixel = reference.pixel
    radians = pixel / reference.scan.radius
    steps = {"turn": np.degrees(radians), "x1": pixel, "x2": pixel, "axis": reference.pitch}
    if reference.scan.is_volume:
        steps |= {"x3": pixel, "lean1": radians, "lean2": radians}
    return steps


def _moved(mounting: Mounting, name: str, step: float) -> Mounting:
    return mounting._replace(**{name: float(getattr(mounting, name) + step)})


def _less_view_means(values: Array, weights: Array) -> Array:
    """Each view less its own weighted mean, since air may read another level in each."""
    totals = np.sum(weights * values, axis=(-2, -1), keepdims=True)
    return values - totals / np.maximum(weights.sum(axis=(-2, -1), keepdims=True), TINY)


def _match(mounting: Mounting, residuals: Array, is_used: Mask) -> Match:
    both = is_used[..., 2:] & is_used[..., :-2]
    products = (residuals[..., 2:] * residuals[..., :-2])[both]
    if len(products) < _LEAST_COLUMNS:
        return Match(mounting)
    chance = products.std() / np.sqrt(len(products))
    return Match(mounting, float(np.mean(residuals[is_used] ** 2)), products.mean(), chance)


def refine(
    reference: Reference,
    rays: Rays,
    readings: Array,
    start: Mounting,
    steps: int,
    held: tuple[str, ...] = (),
) -> Match:
    """Gauss and Newton's method on the readings, with outliers weighed down.

    Each step solves  readings ≈ cubic(predicted) + each view's level + J · (change of mounting).
    """
    sizes = {name: size for name, size in _pixel_steps(reference).items() if name not in held}
    mounting = start
    trust = np.ones(readings.shape)
    for _ in range(steps):
        predicted = reference.predict(rays, mounting)
        slopes = [
            2 * (reference.predict(rays, _moved(mounting, name, size / 2)) - predicted)
            for name, size in sizes.items()
        ]
        is_used = np.isfinite(readings + sum(slopes))
        if is_used.sum() < _LEAST_COLUMNS:
            return Match(mounting)
        weights = trust * is_used
        table = np.nan_to_num([readings - predicted, *slopes, *(predicted**n for n in (1, 2, 3))])
        target, *columns = _less_view_means(table, weights)
        basis = np.reshape(columns, (len(columns), -1))
        normal = (basis * weights.ravel()) @ basis.T
        # A slight pull to where they are settles the numbers that the views leave open.
        pull = np.diag(_PULL * normal.diagonal() + TINY)
        for index, name in enumerate(sizes):
            if name in _SLIGHT:
                pull[index, index] += _SLIGHT_PULL * normal[index, index]
        solution = np.linalg.solve(normal + pull, basis @ (weights * target).ravel())

        residuals = target - (solution @ basis).reshape(target.shape)
        spread = spread_of(residuals[in_shadow(predicted, is_used)]) or 1.0
        trust = 1 / (1 + (residuals / (_OUTLIER * spread)) ** 2)
        moves = solution[: len(sizes)].clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        for (name, size), move in zip(sizes.items(), moves, strict=True):
            mounting = _moved(mounting, name, move * size)
        if np.abs(moves).max() < _SETTLED:
            break
    return _match(mounting, residuals, is_used)


def _mismatches(profile: Array, predicted: Array) -> Array:
    """How far a profile is from each run of as many predicted readings, apart from its level."""
    lit = np.flatnonzero(~np.isnan(profile))
    lags = predicted.shape[-1] - len(profile) + 1
    if not len(lit):
        return np.zeros((*predicted.shape[:-1], lags))
    near = predicted[..., lit[0] : lit[-1] + lags].astype(np.float32)
    runs = sliding_window_view(near, lit[-1] - lit[0] + 1, axis=-1)
    misses = runs - profile[lit[0] : lit[-1] + 1].astype(np.float32)
    counts = np.sum(~np.isnan(misses), axis=-1)
    np.nan_to_num(misses, copy=False)
    means = misses.sum(axis=-1) / np.maximum(counts, 1)
    squares = np.einsum("...i,...i->...", misses, misses) / np.maximum(counts, 1)
    spreads = np.sqrt(np.maximum(squares - means**2, 0))
    return np.where(counts > len(lit) / 2, spreads, np.median(spreads))


def _rise(reference: Reference, scan: Scan) -> float:
    """The shift along the axis, from the mean reading of each row, which no turn changes."""
    if not scan.is_volume:
        return 0.0
    rays = Rays.of(scan)
    reach = len(scan.heights) // 4
    up = scan.heights[0] - np.arange(-reach, len(scan.heights) + reach) * scan.pixel_size
    predicted = reference.predict(rays._replace(up=up[:, None]), Mounting())
    profiles = (levels.mean_of_present(views, (0, 2)) for views in (scan.sinogram, predicted))
    lags = np.arange(-reach, reach + 1)
    misses = _mismatches(*profiles)
    misses = misses + _LEVEL_BIAS * misses.max() * np.abs(lags) / max(reach, 1)
    return float(lags[misses.argmin()] * reference.pixel)


def _swept(reference: Reference, scan: Scan, axis: float) -> list[Mounting]:
    """The best turn of each sector with its shift, if a shift only slides each shadow sideways."""
    reach = _COARSE_COLUMNS[scan.sinogram.ndim] // 4
    per_sector = int(np.clip(_SECTOR / _pixel_steps(reference)["turn"], *_TURNS_A_SECTOR))
    turns = np.arange(0, 360, _SECTOR / per_sector)
    slides = np.arange(-reach, reach + 1)
    x1, x2 = (x.ravel() for x in np.meshgrid(slides, slides))
    x1, x2 = (x[np.hypot(x1, x2) <= reach] for x in (x1, x2))

    rays = Rays.of(scan)
    start = Mounting(x3=_rise(reference, scan), axis=axis)
    across = scan.positions[0] + np.arange(-reach, len(scan.positions) + reach) * scan.pixel_size
    totals = np.zeros((len(turns), len(x1)), dtype=np.float32)
    for angle, view in zip(rays.angles.ravel(), frames_of(scan), strict=True):
        turned = Rays((angle - turns)[:, None, None], rays.up, across)
        predicted = levels.mean_of_present(reference.predict(turned, start), 1)
        misses = _mismatches(levels.mean_of_present(view, 0), predicted)
        slide = np.rint(x1 * np.cos(np.radians(angle)) + x2 * np.sin(np.radians(angle)))
        totals += misses[:, reach - slide.astype(int)]

    starts = []
    for sector, table in enumerate(totals.reshape(-1, per_sector, len(x1))):
        within, place = np.unravel_index(table.argmin(), table.shape)
        shift = {"x1": x1[place] * reference.pixel, "x2": x2[place] * reference.pixel}
        starts.append(start._replace(turn=turns[sector * per_sector + within], **shift))
    return starts


def _distinct(matches: list[Match]) -> list[Match]:
    """The matches from best to worst, without those that repeat a better one's turn."""
    kept: list[Match] = []
    for match in sorted(matches, key=lambda one: one.misfit):
        turns = [one.mounting.turn for one in kept]
        if not (apart(match.mounting.turn, turns, 360) < _SAME_TURN).any():
            kept.append(match)
    return kept


def _near_the_best(matches: list[Match]) -> list[Match]:
    ranked = _distinct(matches)[:_FINALISTS]
    return [one for one in ranked if one.misfit <= _NEAR * ranked[0].misfit]


def _for_the_search(scan: Scan) -> Scan:
    """A few views from all round, the widest ones first."""
    present = np.isfinite(frames_of(scan)).sum(axis=(1, 2))
    wide = np.flatnonzero(present > present.max() / 2)
    wide = wide if len(wide) >= 3 else np.flatnonzero(present)
    wide = wide[np.argsort(scan.angles[wide] % 180, kind="stable")]
    some = wide[np.unique(np.arange(_SEARCH_VIEWS) * len(wide) // _SEARCH_VIEWS)]
    return replace(scan, sinogram=scan.sinogram[some], angles=scan.angles[some])


def _axes(reference: Reference, scan: Scan) -> list[float]:
    """Where the axis may lie beside the scan's own, which a few views may have misplaced."""
    earlier = reference.scan
    left, own_left = (one.positions[0] - one.pixel_size / 2 for one in (earlier, scan))
    widths = [len(one.positions) * one.pixel_size for one in (earlier, scan)]
    is_same_detector = abs(widths[0] - widths[1]) <= reference.pitch
    if is_same_detector and abs(own_left - left) > reference.pitch:
        return [0.0, float(own_left - left)]
    return [0.0]


def find_mountings(reference: Reference, scan: Scan) -> list[Mounting]:
    """The mounting that explains a scan best, and then any other turns that are as good."""
    scan = _for_the_search(scan)
    lit_columns = np.isfinite(frames_of(scan)).any(axis=1).sum(axis=1)
    wanted = len(scan.positions) / _COARSE_COLUMNS[scan.sinogram.ndim]
    factor = max(min(round(wanted), int(np.median(lit_columns)) // _LEAST_COLUMNS), 1)
    coarse = scan.binned(factor)
    blurred = reference.for_pitch(coarse.pixel_size)
    rough = [
        refine(blurred, Rays.of(coarse), frames_of(coarse), start, _COARSE_STEPS, held=_SLIGHT)
        for axis in _axes(reference, scan)
        for start in _swept(blurred, coarse, axis)
    ]
    # The coarse views hide detail, so a turn stays in the running if it is anywhere near.
    finalists = _near_the_best(rough)
    for steps in _FINE_STEPS:
        refined = [
            refine(reference, Rays.of(scan), frames_of(scan), one.mounting, steps)
            for one in finalists
        ]
        finalists = _near_the_best(refined)
    best, *others = finalists
    return [best.mounting, *(one.mounting for one in others if one.equals(best))]
