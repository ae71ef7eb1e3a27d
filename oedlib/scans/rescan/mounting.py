"""Register two scans: sweep the turn and the shift coarsely, then refine the best few."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from ...geometry.angles import apart
from ...support.checks import Array, Mask
from ...support.ties import TINY
from ..calibration import levels
from ..calibration.levels import BRIGHTEST_AIR, MEDIAN_TO_STD, SURE
from ..scan import Scan
from .reference import Mounting, Rays, Reference, frames_of

_COARSE_COLUMNS = {2: 112, 3: 32}  # of the sweep, for a slice and for a volume
_FINE_COLUMNS = {2: 1024, 3: 64}  # on which the best few are refined
_LEAST_COLUMNS = 20  # that binning must leave of a narrow beam, so that it still has a shape
_SEARCH_VIEWS = 8  # more add time to the search, and no certainty
_SECTORS = 36  # the best turn of each is kept, so that no symmetric twin is lost
_FINALISTS = 12, 6  # turns that are refined on the coarse views, and on the fine ones
_SAME_TURN = 3.0  # degrees within which two refined turns count as one
_TWIN = 1.1  # times the least misfit, within which two turns are equally good


class Match(NamedTuple):
    """A mounting, and the mean size of what it leaves unexplained."""

    mounting: Mounting
    misfit: float = np.inf


def spread_of(values: Array) -> float:
    """A standard deviation about zero that ignores outliers."""
    return float(MEDIAN_TO_STD * np.median(np.abs(values))) if values.size else 0.0


def in_shadow(predicted: Array, is_used: Mask) -> Mask:
    """Those of some readings whose rays cross the part."""
    if not is_used.any():
        return is_used
    peak = predicted[is_used].max()
    return is_used & (predicted >= min(BRIGHTEST_AIR * peak, peak))


def pixel_steps(reference: Reference) -> dict[str, float]:
    """For each number of a mounting, the change that moves the part's rim by about a pixel."""
    pixel = reference.pixel
    radians = pixel / reference.scan.radius
    steps = {"turn": np.degrees(radians), "x1": pixel, "x2": pixel}
    if reference.scan.is_volume:
        steps |= {"x3": pixel, "lean1": radians, "lean2": radians}
    return steps | {"axis": reference.pitch}


def moved(reference: Reference, mounting: Mounting, steps: Array) -> Mounting:
    """A mounting after so many `pixel_steps`. Slopes hold no farther than a few."""
    pairs = zip(pixel_steps(reference).items(), steps.clip(-SURE, SURE), strict=True)
    return mounting._replace(
        **{name: float(getattr(mounting, name) + size * step) for (name, size), step in pairs}
    )


def _slopes(reference: Reference, rays: Rays, mounting: Mounting, predicted: Array) -> Array:
    """The change of the predicted readings for each of the `pixel_steps`."""
    nudged = (moved(reference, mounting, step / 2) for step in np.eye(len(pixel_steps(reference))))
    return np.array([2 * (reference.predict(rays, one) - predicted) for one in nudged])


def _less_view_means(values: Array, weights: Array) -> Array:
    """Each view less its own weighted mean, since air may read another level in each."""
    totals = np.sum(weights * values, axis=(-2, -1), keepdims=True)
    return values - totals / np.maximum(weights.sum(axis=(-2, -1), keepdims=True), TINY)


def _refined(reference: Reference, scan: Scan, mounting: Mounting, steps: int) -> Match:
    """Gauss and Newton's method on the readings, with Cauchy's weights for outliers.

    Each step solves  readings ≈ cubic(predicted) + each view's level + J · (change of mounting).
    """
    rays = Rays.of(scan)
    readings = frames_of(scan)
    trust = np.ones(readings.shape)
    for _ in range(steps):
        predicted = reference.predict(rays, mounting)
        slopes = _slopes(reference, rays, mounting, predicted)
        is_used = np.isfinite(readings + slopes.sum(axis=0))
        if is_used.sum() < _LEAST_COLUMNS:
            return Match(mounting)
        weights = trust * is_used
        table = np.nan_to_num([readings - predicted, *slopes, *(predicted**n for n in (1, 2, 3))])
        target, *columns = _less_view_means(table, weights)
        basis = np.reshape(columns, (len(columns), -1))
        normal = (basis * weights.ravel()) @ basis.T
        # A slight pull to where they are settles the numbers that the views leave open.
        pull = np.where(np.arange(len(normal)) < len(slopes), 1e-3, 1e-9) * normal.diagonal() + TINY
        solution = np.linalg.solve(normal + np.diag(pull), basis @ (weights * target).ravel())
        residuals = (target - (solution @ basis).reshape(target.shape)) * is_used
        spread = spread_of(residuals[in_shadow(predicted, is_used)]) or 1.0
        trust = 1 / (1 + (residuals / (SURE * spread)) ** 2)
        mounting = moved(reference, mounting, solution[: len(slopes)])
        if np.abs(solution[: len(slopes)]).max() < 0.05:
            break
    # Noise averages out along a row, so it does not favour a mounting that happens to smooth it.
    lasting = uniform_filter1d(residuals, 5)[is_used]
    explained = is_used.sum() / np.isfinite(readings).sum()  # or leaving the detector would pay
    return Match(mounting, float(np.mean(abs(lasting)) / explained**2))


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
    misses = misses + 0.01 * misses.max() * np.abs(lags) / max(reach, 1)  # a tie stays level
    return float(lags[misses.argmin()] * reference.pixel)


def _swept(reference: Reference, scan: Scan, axis: float) -> list[Match]:
    """The best turn of each sector with its shift, if a shift only slides each shadow sideways."""
    reach = min(_COARSE_COLUMNS[scan.sinogram.ndim], len(scan.positions)) // 4
    per_sector = int(np.clip(360 / _SECTORS / pixel_steps(reference)["turn"], 3, 20))
    turns = np.linspace(0, 360, _SECTORS * per_sector, endpoint=False)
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
        mounting = start._replace(turn=turns[sector * per_sector + within], **shift)
        starts.append(Match(mounting, float(table.min())))
    return starts


def _distinct(matches: list[Match]) -> list[Match]:
    """The matches from best to worst, without those that repeat a better one's turn."""
    kept: list[Match] = []
    for match in sorted(matches, key=lambda one: one.misfit):
        turns = [one.mounting.turn for one in kept]
        if not (apart(match.mounting.turn, turns, 360) < _SAME_TURN).any():
            kept.append(match)
    return kept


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
    lit_columns = int(np.median(np.isfinite(frames_of(scan)).any(axis=1).sum(axis=1)))
    matches: list[Match] = []
    for columns, most, steps in zip(
        (_COARSE_COLUMNS, _FINE_COLUMNS), _FINALISTS, (4, 6), strict=True
    ):
        wanted = round(len(scan.positions) / columns[scan.sinogram.ndim])
        binned = scan.binned(max(min(wanted, lit_columns // _LEAST_COLUMNS), 1))
        blurred = reference.for_pitch(binned.pixel_size)
        if matches:  # the coarse views hide detail, so a turn goes on if it is anywhere near
            starts = [one for one in matches if one.misfit <= 2 * matches[0].misfit][:most]
        else:
            sweeps = (_swept(blurred, binned, axis) for axis in _axes(reference, scan))
            starts = [one for sweep in sweeps for one in _distinct(sweep)[:most]]
        matches = _distinct([_refined(blurred, binned, one.mounting, steps) for one in starts])
    return [one.mounting for one in matches if one.misfit <= _TWIN * matches[0].misfit]
