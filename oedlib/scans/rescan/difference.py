"""What a later scan's views read, less what the reference predicts, and how large that may be."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy import ndimage

from ...support import tuned
from ...support.checks import Array, Mask
from ...support.ties import TINY
from ..calibration.levels import SURE, range_of
from .mounting import in_shadow, spread_of
from .reference import Mounting, Rays, Reference, frames_of

_NOISE_BANDS = 8  # of attenuation, each with a noise of its own
_NOISE_VIEWS = 32  # of the reference, which are plenty to measure that
_LEAST_NOISE = 3e-4  # of the peak reading: interpolation is no better, even with no noise at all
_GRAIN_PIXELS = 5  # wider than a scintillator's blur
_STEEPEST = 0.1  # the share of the readings that count as edges
_SPIKE = 8.0  # standard deviations, above which one lone reading is a detector's fault
_LONE = 3  # times its largest neighbour, which no real change is, since the detector blurs it
_REWEIGHINGS = 4  # of the cubic's fit, by which the outliers' weights have settled
_GAIN_RANGE = 1, 99  # the percentiles of the readings between which a gain is measured


def _bends(values: Array, axis: int = -1) -> Array:
    """Second differences, scaled so that white noise keeps its size. They are NaN at the ends."""
    kernel = np.array([1, -2, 1]) / np.sqrt(6)
    return ndimage.convolve1d(values, kernel, axis, mode="constant", cval=np.nan)


class NoiseCurve(NamedTuple):
    """The standard deviation of a reading at some attenuations."""

    attenuations: Array
    deviations: Array

    @classmethod
    def of(cls, reference: Reference) -> "NoiseCurve":
        """The reference's own noise, which grows where fewer photons get through."""
        frames = frames_of(reference.scan)
        frames = frames[:: len(frames) // _NOISE_VIEWS + 1]
        bends = _bends(frames)
        is_known = ~np.isnan(bends)
        smooth = ndimage.uniform_filter1d(np.nan_to_num(frames), 3)[is_known]
        low, high = range_of(smooth)
        bands = np.digitize(smooth, np.linspace(low, high, _NOISE_BANDS + 1)[1:-1])
        filled = [bands == band for band in np.unique(bands)]
        middles = np.array([smooth[band].mean() for band in filled])
        spreads = np.array([spread_of(bends[is_known][band]) for band in filled])
        # Faint readings lie on the part's outline, whose bends are no noise.
        rising = np.minimum.accumulate(spreads[::-1])[::-1]
        return cls(middles, np.maximum(rising, _LEAST_NOISE * high))

    def __call__(self, attenuation: Array) -> Array:
        """The standard deviation at any attenuations."""
        return np.interp(np.nan_to_num(attenuation), self.attenuations, self.deviations)


def grain_of(reference: Reference, noise: NoiseCurve) -> float:
    """How much more a few neighbouring readings scatter together than independent ones would.

    A scintillator spreads each photon over several pixels, but not from one view to the next.
    """
    frames = frames_of(reference.scan)
    middles = np.unique(np.linspace(1, len(frames) - 2, _NOISE_VIEWS // 4).astype(int))
    bends = (frames[middles - 1] - 2 * frames[middles] + frames[middles + 1]) / np.sqrt(6)
    scaled = np.nan_to_num(bends / noise(frames[middles]))
    together = ndimage.uniform_filter1d(scaled, _GRAIN_PIXELS) * np.sqrt(_GRAIN_PIXELS)
    return max(spread_of(together[~np.isnan(bends)]), 1.0)


class Prediction(NamedTuple):
    """Views of the unchanged part, as (views, rows, columns), and how they could be wrong.

    Attributes:
        values: The readings, with NaN where the reference lacks their lines.
        slopes: Their change for each unit of length that an edge strays, across and up.
        errors: Patterns that interpolation may leave: between views, and in a cone.
        pixel: The width of a reading at the rotation axis.
    """

    values: Array
    slopes: Array
    errors: Array
    pixel: float


def _without_gaps(values: Array) -> Array:
    """Each missing reading replaced by the nearest one of its view."""
    is_missing = np.isnan(values)
    if not is_missing.any():
        return values
    between_views = max(values.shape)  # farther than any reading of the same view
    nearest = ndimage.distance_transform_edt(
        is_missing, (between_views, 1, 1), return_distances=False, return_indices=True
    )
    return np.nan_to_num(values[tuple(nearest)])


def predict(reference: Reference, rays: Rays, mounting: Mounting, radius: float) -> Prediction:
    """The prediction for some rays, of a part that reaches `radius` from the axis."""
    values = reference.predict(rays, mounting)
    filled = _without_gaps(values)
    axes = (2, 1) if values.shape[1] > 1 else (2,)
    slopes = np.array([np.gradient(filled, reference.pixel, axis=axis) for axis in axes])
    before, after = (
        reference.predict(rays, mounting._replace(turn=mounting.turn + step))
        for step in (-reference.step, reference.step)
    )
    errors = [tuned.BEND_ERROR * np.nan_to_num(before + after - 2 * values)]
    if len(axes) == 2:
        # A line that climbs at another rate meets the part's edges at another height.
        errors.append(slopes[1] * reference.climb_error(rays, mounting) * radius / 2)
    return Prediction(values, slopes, np.array(errors), reference.pixel)


class Difference(NamedTuple):
    """Readings less their prediction, as (views, rows, columns).

    Attributes:
        values: The differences, with NaN where there is none.
        noise: Their standard deviation from the noise of both scans.
        doubts: Patterns that a sound part may leave in them, each at its usual size.
        reach: How many pixels beside an edge those patterns may lie.
    """

    values: Array
    noise: Array
    doubts: Array
    reach: int

    def view(self, index: int) -> "Difference":
        """One of the views, as (rows, columns)."""
        return Difference(self.values[index], self.noise[index], self.doubts[:, index], self.reach)

    @property
    def deviation(self) -> Array:
        """The standard deviation of each difference for a sound part."""
        return np.sqrt(self.noise**2 + np.sum(self.doubts**2, axis=0))


def _view_medians(values: Array) -> Array:
    present = [view[~np.isnan(view)] for view in values]
    return np.array([np.median(view) if view.size else 0.0 for view in present])[:, None, None]


def _trust(residuals: Array) -> Array:
    """The roots of weights that are even, but fall for outliers."""
    return 1 / np.hypot(SURE * spread_of(residuals) or 1.0, residuals)


def _view_gains(values: Array, predicted: Array, peak: float) -> Array:
    """The share of each wide view's differences that grows with its readings, as drift does."""
    drifts = np.zeros(values.shape)
    for drift, view, expected in zip(drifts, values, np.nan_to_num(predicted), strict=True):
        is_used = ~np.isnan(view)
        if is_used.mean() > 0.5 and np.ptp(expected[is_used]) > peak / 2:
            left = view[is_used] - np.median(view[is_used])
            slope, _ = np.polyfit(expected[is_used], left, 1, w=_trust(left))
            drift[:] = slope * expected
    return drifts


def _fitted_levels(readings: Array, predicted: Array) -> Polynomial:
    """The cubic in the predicted reading that another dose, dark level or spectrum adds."""
    is_used = np.isfinite(readings + predicted)
    excess = readings - predicted
    cubic = Polynomial([0.0])
    for _ in range(_REWEIGHINGS):
        left = excess - cubic(predicted)
        offsets = _view_medians(left)
        left = (left - offsets)[is_used]
        # With `full`, a narrow range of readings raises no warning about the rank.
        target = (excess - offsets)[is_used]
        cubic, _ = Polynomial.fit(predicted[is_used], target, 3, w=_trust(left), full=True)
    return cubic


@dataclass(frozen=True)
class Calibration:
    """How a later scan's readings relate to their prediction.

    Attributes:
        levels: What is added to a predicted reading.
        noise: The noise of a difference, by the predicted reading.
        play: How far the part's edges are allowed to stray, in the scan's unit.
    """

    levels: Polynomial
    noise: NoiseCurve
    play: float

    @classmethod
    def fitted(
        cls, readings: Array, prediction: Prediction, noise: NoiseCurve, play: float
    ) -> "Calibration":
        """Fit the levels and the size of the noise, and widen the play to what the edges show."""
        predicted = prediction.values
        first = cls(_fitted_levels(readings, predicted), noise, play)
        bends = _bends(readings - predicted - first.levels(predicted)) / noise(predicted)
        louder = spread_of(bends[in_shadow(predicted, ~np.isnan(bends))])
        deviations = np.maximum(louder * noise.deviations, _LEAST_NOISE * noise.attenuations[-1])
        second = replace(first, noise=noise._replace(deviations=deviations))
        return replace(second, play=second._shown_play(readings, prediction))

    def _shown_play(self, readings: Array, prediction: Prediction) -> float:
        """The least play, from the present one up, that covers the steepest readings."""
        values, noise, doubts, _ = self.difference(readings, prediction, keep_spikes=True)
        slope = np.linalg.norm(prediction.slopes, axis=0)
        is_used = in_shadow(prediction.values, ~np.isnan(values))
        is_edge = is_used & (slope >= np.quantile(slope[is_used], 1 - _STEEPEST))
        rest = noise**2 + np.sum(doubts[len(prediction.slopes) :] ** 2, axis=0)
        excess = (values / tuned.EDGE_MISS) ** 2 - rest
        needed = np.sqrt(excess[is_edge].clip(0)) / np.maximum(slope[is_edge], TINY)
        return max(self.play, float(np.quantile(needed, tuned.EDGES_COVERED)))

    def gain(self, predicted: Array) -> float:
        """How much more strongly the later scan attenuates, over the range of some readings."""
        low, high = np.nanpercentile(predicted, _GAIN_RANGE)
        return float(1 + (self.levels(high) - self.levels(low)) / ((high - low) or 1))

    def difference(
        self, readings: Array, prediction: Prediction, keep_spikes: bool = False
    ) -> Difference:
        """The differences of some views."""
        values = readings - prediction.values - self.levels(prediction.values)
        values -= _view_gains(values, prediction.values, self.noise.attenuations[-1])
        values -= _view_medians(values)
        doubts = np.concatenate([self.play * prediction.slopes, prediction.errors])
        reach = int(np.ceil(2 * self.play / prediction.pixel))
        found = Difference(values, self.noise(prediction.values), doubts, reach)
        if keep_spikes:
            return found
        is_spike = _spikes(found, tuned.SPIKE_HEIGHT * self.noise.attenuations[-1])
        return found._replace(values=np.where(is_spike, np.nan, values))


def _spikes(difference: Difference, least: float) -> Mask:
    """Lone readings that are farther off than any change of one pixel's width could put them."""
    size = np.abs(np.nan_to_num(difference.values))
    around = np.ones((1, 3, 3), dtype=bool)
    around[0, 1, 1] = False
    beside = ndimage.maximum_filter(size, footprint=around, mode="constant")
    return (size > least) & (size > _SPIKE * difference.deviation) & (size > _LONE * beside)
