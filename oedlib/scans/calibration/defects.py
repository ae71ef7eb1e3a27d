"""Find what real scans get wrong. Attenuations are (views, rows, columns), in order of angle."""

import numpy as np
from scipy import ndimage

from ...support.checks import Array, Mask
from .levels import SURE, Side, find_noise, mean_of_present, median, percentile, range_of, sides_of

# The *contrast* is the range of a scan's readings, and a view's *floor* its least attenuation.
_FLOOR_PERCENTILE = 5  # of a view, which is above its zingers and still in the air
_TOP_PERCENTILE = 99  # of a view, which is below its dead pixels
_FEWEST_TO_JUDGE = 5  # views; among fewer, none can be called unusual
_DARKER = 1.0  # a floor this much higher lets through only a third of the beam, even in air
_MOSTLY = 0.5  # of the usual contrast or mass, which no mere turn of the part adds or removes
_ALL_LOST = 0.9  # of a view's readings: a closed shutter leaves few above the dark field
_MANY_LOST = 0.3  # more of them than usual, which counts together with a high floor
_EMPTY_MASS = 0.1  # of the usual sum of a view, which the beam's flicker can explain
_EMPTY_CONTRAST = 0.3  # of the usual, which noise can explain
_LEAST_MASS = 0.02  # of the contrast; a thinner object's views all look empty

_ZINGER_DEVIATIONS = 8  # which noise does not reach among millions of readings
_ZINGER_DEPTH = 0.2  # of the contrast; shallower dips may be pores
_AIR_PERCENTILE = 2  # of a scan, which has more air than that and fewer zingers
_CLEAR_STEP = 0.05  # of the contrast: the least step that is no ripple of the flat field
_DENSE_VIEWS = 60  # with fewer, a narrow gap in the object looks like a zinger
_MOST_DARKENING = 6  # of attenuation; beyond it, counts are too few for noise to grow further

_STEADY_VIEWS = 5  # over which a side's noise is smoothed, short enough to follow a drift
_SAME_LEVEL = 0.1  # of the contrast, within which both sides are taken to see air
_HIGHEST_AIR = 0.3  # of the contrast above the least reading; a higher side sees matter
_CONTAINER = 0.25  # of the peak; see `air_level`
_HARMLESS_AIR = 0.03  # an attenuation that a good flat field leaves too
_HARMLESS_ERRORS = 5  # standard errors of a side, which noise does not reach in any view
_NEARLY_ALL = 98  # per cent of the views, so that one bad frame does not call for a correction
_THINNEST_MIDDLE = 1e-3  # of the peak, for a part that is hollow on the axis
_MOST_SIDE = 0.99  # of the middle's reading, which keeps the radius finite
_REACH = (1.25, 2.5)  # a smaller grid cuts the rim, and a larger one wastes its pixels


def bad_frames(views: Array) -> dict[str, Mask]:
    """The views taken with "no beam", and those with "no sample"."""
    alive = ~np.isnan(views).all(axis=0)
    readings = views[:, alive]
    floor = percentile(readings, _FLOOR_PERCENTILE, axis=1)
    contrast = percentile(readings, _TOP_PERCENTILE, axis=1) - floor
    usual_floor = median(floor)
    usual_contrast = median(contrast)
    mass = mean_of_present(readings, 1) - usual_floor
    usual_mass = median(mass)

    lost = np.isnan(readings).mean(axis=1)
    darkening = floor - usual_floor
    is_dark = darkening > np.maximum(_DARKER, _MOSTLY * usual_contrast)
    is_dark |= lost > _ALL_LOST
    is_dark |= (lost > np.median(lost) + _MANY_LOST) & (darkening > _DARKER)

    is_blank = (mass < _EMPTY_MASS * usual_mass) & ~is_dark
    is_blank &= contrast < _EMPTY_CONTRAST * usual_contrast
    is_blank &= usual_mass > _LEAST_MASS * usual_contrast
    # An object that swings out of view fades, where a missing sample is gone at once.
    runs, count = ndimage.label(is_blank)
    for run in range(1, count + 1):
        beside = ndimage.binary_dilation(runs == run) & ~is_blank
        if not (mass[beside] > _MOSTLY * usual_mass).any():
            is_blank[runs == run] = False
    enough = len(views) >= _FEWEST_TO_JUDGE
    return {"no beam": is_dark & enough, "no sample": is_blank & enough}


def zingers(views: Array) -> Mask:
    """Single readings that are far brighter than their neighbours in the sinogram."""
    contrast = range_of(views).contrast
    least_noise = _ZINGER_DEVIATIONS * find_noise(views)
    around = np.ones((3, 1, 3), dtype=bool)
    around[1, 0, 1] = False
    filled = np.where(np.isnan(views), np.inf, views)
    # The second brightest neighbour, since two zingers may touch.
    nearby = ndimage.rank_filter(filled, 1, footprint=around, mode="constant", cval=np.inf)
    depth = np.where(np.isfinite(nearby), nearby, -np.inf) - views

    # Counting noise grows with the attenuation y as exp(y / 2).
    darkening = np.nan_to_num(nearby, posinf=0) - median(views)
    scatter = least_noise * np.exp(np.clip(darkening, 0, _MOST_DARKENING) / 2)

    step = _CLEAR_STEP * contrast
    brighter_than_air = views < percentile(views, _AIR_PERCENTILE) - max(least_noise, step)
    is_deep = brighter_than_air & (depth > step)
    if len(views) >= _DENSE_VIEWS:
        is_deep |= depth > _ZINGER_DEPTH * contrast
    return is_deep & (depth > scatter)


def _steadied(side: Side) -> Array:
    """A side's readings with their noise smoothed away, but not a flicker of the beam."""
    readings = np.where(np.isnan(side.readings), side.level, side.readings)
    smooth = ndimage.median_filter(readings, _STEADY_VIEWS, mode="nearest")
    smooth = ndimage.uniform_filter1d(smooth, _STEADY_VIEWS)
    return np.where(np.abs(readings - smooth) > SURE * side.error, readings, smooth)


def air_level(views: Array, from_counts: bool) -> Array | None:
    """What air reads in each view and column, if the sides show air and it is not zero.

    In a file of attenuations, sides that read over a quarter of the peak are taken for a
    container that is wider than the detector. Counts may have any flat, so there they are air.
    """
    span = range_of(views)
    sides = sides_of(views)
    lowest = min(side.level for side in sides)
    highest = lowest + _SAME_LEVEL * span.contrast
    air = [side for side in sides if side.is_level and side.level < highest]
    if not air or lowest > span.low + _HIGHEST_AIR * span.contrast + SURE * sides[0].error:
        return None
    if not from_counts and lowest > _CONTAINER * span.high:
        return None
    left = _steadied(air[0])
    right = _steadied(air[-1])
    harmless = max(min(_HARMLESS_AIR, _CLEAR_STEP * span.contrast), _HARMLESS_ERRORS * air[0].error)
    if percentile(np.abs(left + right) / 2, _NEARLY_ALL) <= harmless:
        return None
    return np.linspace(left, right, views.shape[-1], axis=-1)[:, None]


def object_reach(views: Array, centre: float, whole_turn: bool) -> float | None:
    """How far the object reaches, as a multiple of the detector's reach; None if it is seen whole.

    Over a whole turn, only the side that is farther from the axis needs to see air. The reach is
    that of a uniform disk with the same readings at the side and near the axis, within limits.
    """
    sides = sides_of(views)
    last = views.shape[-1] - 1
    if whole_turn:
        sides = [sides[0 if centre > last / 2 else 1]]
    peak = range_of(views).high
    if not any(side.cuts_object(peak) for side in sides):
        return None
    axis_column = int(np.clip(round(centre), 0, last))
    middle = max(float(median(views[..., axis_column])), _THINNEST_MIDDLE * peak)
    share = min(max(side.level for side in sides) / middle, _MOST_SIDE)
    # At the distance s from its centre, a disk of radius r reads sqrt(1 - s^2 / r^2) of its peak.
    return float(np.clip(1 / np.sqrt(1 - max(share, 0) ** 2), *_REACH))
