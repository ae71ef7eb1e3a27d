"""What a sinogram's own values say: its noise, where the air is, and whether it holds counts.

Arrays are (views, columns), or (views, rows, columns).
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...support.checks import Array, Index

SURE = 3  # standard errors, beyond which a difference is not put down to noise
MEDIAN_TO_STD = 1.4826  # a Gaussian's standard deviation over its median absolute value
BRIGHTEST_AIR = 0.1  # of the peak reading; a higher side of the detector sees the object
MOST = 90  # the percentile that stands for most readings, whatever a few odd ones do
_LEAST_NOISE = 1e-12  # so that a sinogram of zeros can still be divided by its noise
_MEDIAN_SURE = 4  # like `SURE`, for a median, whose error is a quarter larger than a mean's
_FEWEST_BENDS = 20  # second differences, for a median to be steady
_ROUND_OFF = 1e-6  # of the largest reading: the noise of a file in single precision
_STRAY = 0.5  # per cent of the readings at each end of the range, such as dead pixels
_SIDE = 0.03  # of the columns: enough to average, and few enough to lie in air
_LEVEL = 0.02  # of the contrast, by which air may slope from one such strip to the next
_LIT = 0.1  # of the contrast above the darkest reading, where a shutter's shadow ends
_PENUMBRA = 2  # columns that a shutter's edge blurs
_BEYOND = 4  # columns after it, which must all be bright
_FEWEST_LIT = 8  # columns; a narrower gap is a slit in the object
_ALIKE = 0.05  # of the contrast, within which two levels are one
_BRIGHT = 0.2  # of the contrast below the brightest reading, since a beam fades to its sides
_LEAST_COUNT = 50  # no detector measures so large an attenuation


def finite(values: ArrayLike) -> Array:
    """A float copy, with NaN in place of infinity."""
    result = np.array(values, dtype=float)
    result[~np.isfinite(result)] = np.nan
    return result


def mean_of_present(values: Array, axis: int | tuple[int, ...]) -> Array:
    """The mean without the NaN, and NaN where nothing else is."""
    present = (~np.isnan(values)).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(present, present, np.nan)


def percentile(values: Array, share: float, axis: int | tuple[int, ...] | None = None) -> Array:
    """A percentile without the NaN, and NaN where nothing else is."""
    if not np.isnan(values).any():
        return np.asarray(np.percentile(values, share, axis=axis))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.asarray(np.nanpercentile(values, share, axis=axis))


def median(values: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """The median without the NaN, and NaN where nothing else is."""
    return percentile(values, 50, axis)


def evenly_picked(count: int, most: int) -> Index:
    """Up to `most` of range(count), evenly spread from the first to the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(np.intp))


def binned(values: Array, factor: int, axis: int) -> Array:
    """Means of `factor` neighbours along an axis. Those left over form a last, narrower bin."""
    if factor == 1:
        return values
    starts = np.arange(0, values.shape[axis], factor)
    present = ~np.isnan(values)
    counts = np.add.reduceat(present, starts, axis, dtype=np.int32)
    totals = np.add.reduceat(np.where(present, values, 0), starts, axis)
    return totals / np.where(counts, counts, np.nan)


def binned_place(column: float, factor: float) -> float:
    """Where a column or a row lies once `factor` of them make one. 1 / factor undoes it."""
    return (column + 0.5) / factor - 0.5


def find_noise(sinogram: Array, axes: Sequence[int] = (0, -1)) -> float:
    """A robust standard deviation from second differences, along whichever axis is smoother."""
    spreads = []
    for axis in axes:
        bends = np.abs(np.diff(sinogram, 2, axis=axis))
        bends = bends[bends > 0]
        if len(bends) > _FEWEST_BENDS:
            # The weights 1, -2 and 1 make a second difference six times as variable as a reading.
            spreads.append(MEDIAN_TO_STD * np.median(bends) / np.sqrt(6))
    least = max(_ROUND_OFF * np.abs(np.nan_to_num(sinogram)).max(), _LEAST_NOISE)
    return float(max(min(spreads, default=0), least))


class Range(NamedTuple):
    """The least and the largest values, without the stray ones."""

    low: float
    high: float

    @property
    def contrast(self) -> float:
        """Their difference."""
        return self.high - self.low


def range_of(sinogram: Array) -> Range:
    """The range of the readings."""
    return Range(float(percentile(sinogram, _STRAY)), float(percentile(sinogram, 100 - _STRAY)))


class Side(NamedTuple):
    """The outermost columns on one side of the detector.

    Attributes:
        readings: Their mean in each view.
        error: The standard error of that mean.
        is_level: Whether the next columns read the same, as they do in air.
    """

    readings: Array
    error: float
    is_level: bool

    @property
    def level(self) -> float:
        """What they usually read."""
        return float(median(self.readings))

    def cuts_object(self, peak: float) -> bool:
        """Whether the object reaches past this side in some of the views."""
        air = BRIGHTEST_AIR * peak
        in_some_views = percentile(self.readings, MOST) > air + SURE * self.error
        # Noise may hide it in each view, and still not in their median.
        in_most_views = self.level > air + _MEDIAN_SURE * self.error / np.sqrt(len(self.readings))
        return bool(in_some_views or in_most_views)


def _strip_level(strip: Array) -> Array:
    """What some columns read in each view: their mean, in the usual row."""
    return median(mean_of_present(strip, 2), axis=1)


def sides_of(sinogram: Array) -> list[Side]:
    """The left and the right side, from the first columns that are not dead."""
    views = sinogram.reshape(len(sinogram), -1, sinogram.shape[-1])
    alive = np.flatnonzero(np.isnan(views).mean(axis=(0, 1)) < 0.5)
    views = views[..., alive] if len(alive) > 1 else views
    edge = max(round(_SIDE * views.shape[-1]), 1)
    sides = []
    usual_error = find_noise(sinogram) / np.sqrt(edge)
    slack = _LEVEL * range_of(sinogram).contrast
    for inward in views, views[..., ::-1]:
        outer = _strip_level(inward[..., :edge])
        step = _strip_level(inward[..., edge : 2 * edge]) - outer
        error = max(usual_error, find_noise(step, axes=[0]) / np.sqrt(2))  # a side may be dimmer
        steady = percentile(np.abs(step), MOST) <= slack + SURE * error
        is_level = steady and abs(median(step)) <= slack
        sides.append(Side(outer, error, bool(is_level)))
    return sides


def without_shutters(sinogram: Array) -> Array:
    """The columns between dark borders that give way abruptly to the brightest readings."""
    span = range_of(sinogram)
    profile = median(sinogram.reshape(-1, sinogram.shape[-1]), axis=0)
    ends = []
    for inward in profile, profile[::-1]:
        lit = int(np.argmax(inward > span.low + _LIT * span.contrast))
        beyond = inward[lit + _PENUMBRA :][:_BEYOND]
        is_bright = beyond > span.high - _ALIKE * span.contrast
        is_abrupt = lit and len(beyond) == _BEYOND and is_bright.all()
        ends.append(lit + _PENUMBRA if is_abrupt else 0)
    if sum(ends) >= len(profile) - _FEWEST_LIT:
        return sinogram
    return sinogram[..., ends[0] : len(profile) - ends[1]]


def bright_air(sinogram: Array) -> list[Side]:
    """The sides that are level and as bright as anything, as air is in intensities."""
    lit = without_shutters(sinogram)
    span = range_of(lit)
    bright = span.high - _BRIGHT * span.contrast
    return [s for s in sides_of(lit) if s.is_level and s.level > max(bright - SURE * s.error, 0)]


def looks_like_intensity(sinogram: Array) -> bool:
    """Whether the sides, which are the nearest thing to air, are bright and not dark."""
    lit = without_shutters(sinogram)
    span = range_of(lit)
    sides = sides_of(lit)
    darker = min(sides, key=lambda side: side.level)
    if darker.level > mean_of_present(lit, tuple(range(lit.ndim))) > 0:
        return True
    is_count = span.high > _LEAST_COUNT
    if bright_air(sinogram):
        slack = _ALIKE * span.contrast + SURE * darker.error
        air_is_zero = darker.is_level and abs(darker.level) < slack
        return not air_is_zero or is_count or abs(span.high - 1) < _ALIKE
    return is_count and span.low > _LEVEL * span.high
