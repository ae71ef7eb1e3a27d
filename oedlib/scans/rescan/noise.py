"""The noise of a reading, and readings that are a detector's faults."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...support.checks import Array, Mask
from ..calibration.levels import range_of
from .mounting import spread_of
from .reference import Reference, frames_of

_BANDS = 8  # of attenuation, each with a noise of its own
_VIEWS = 32  # of the reference, which are plenty to measure that
_HALF_SHADOW = 4  # pixels at most
_LEAST = 3e-4  # of the peak reading: interpolation is no better, even with no noise at all


def bends(values: Array, lag: int = 1) -> Array:
    """Second differences along rows, in which white noise keeps its size. The ends are NaN."""
    padded = np.pad(values, [(0, 0), (0, 0), (lag, lag)], constant_values=np.nan)
    return (padded[..., : -2 * lag] - 2 * values + padded[..., 2 * lag :]) / np.sqrt(6)


class NoiseCurve(NamedTuple):
    """The standard deviation of a reading at some attenuations, up to the `peak`."""

    attenuations: Array
    deviations: Array
    peak: float

    @classmethod
    def of(cls, reference: Reference) -> "NoiseCurve":
        """The reference's own noise, which grows where fewer photons get through."""
        frames = frames_of(reference.scan)
        frames = frames[:: len(frames) // _VIEWS + 1]
        rough = bends(frames)
        is_known = ~np.isnan(rough)
        smooth = ndimage.uniform_filter1d(np.nan_to_num(frames), 3)[is_known]
        low, high = range_of(smooth)
        bands = np.digitize(smooth, np.linspace(low, high, _BANDS + 1)[1:-1])
        filled = [bands == band for band in np.unique(bands)]
        middles = np.array([smooth[band].mean() for band in filled])
        spreads = np.array([spread_of(rough[is_known][band]) for band in filled])
        # Faint readings lie on the part's outline, whose bends are no noise.
        rising = np.minimum.accumulate(spreads[::-1])[::-1]
        return cls(middles, np.maximum(rising, _LEAST * high), high)

    def __call__(self, attenuation: Array) -> Array:
        """The standard deviation at any attenuations."""
        return np.interp(np.nan_to_num(attenuation), self.attenuations, self.deviations)


def spikes(differences: Array, deviations: Array, peak: float) -> Mask:
    """A view's lone readings that are farther off than a change one pixel wide could put them."""
    filled = np.nan_to_num(differences)
    size = np.abs(filled - ndimage.median_filter(filled, (1, 7), mode="mirror"))
    around = np.ones((3, 3), dtype=bool)
    around[1, 1] = False
    beside = ndimage.maximum_filter(size, footprint=around, mode="constant")
    return size > np.maximum(np.maximum(6 * deviations, 3 * beside), 0.04 * peak)


def half_shadows(differences: Array, deviations: Array) -> Mask:
    """A narrow beam's readings next to a collimator's blade, if that has darkened them."""
    is_lit = np.isfinite(differences)
    if is_lit.all() or not is_lit.any():
        return ~is_lit
    is_dark = differences - np.median(differences[is_lit]) > 2 * deviations
    along = np.ones((1, 3), dtype=bool)
    shaded = ndimage.binary_dilation(~is_lit, along, _HALF_SHADOW, mask=is_dark | ~is_lit)
    return ndimage.binary_dilation(shaded & is_lit, along)
