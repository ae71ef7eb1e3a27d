"""Find what real scans get wrong. Attenuations are (views, rows, columns), in order of angle."""

import numpy as np
from scipy import ndimage

from ...support.checks import Array, Mask
from .levels import Side, find_noise, mean_of_present, percentile, range_of, sides_of


def bad_frames(views: Array) -> dict[str, Mask]:
    """The views taken with "no beam", and those with "no sample"."""
    alive = ~np.isnan(views).all(axis=0)
    readings = views[:, alive]
    mean, floor = mean_of_present(readings, 1), percentile(readings, 5, axis=1)
    usual_floor = percentile(floor, 50)
    mass = mean - usual_floor
    usual_mass = percentile(mass, 50)
    contrast = percentile(percentile(readings, 99, axis=1) - floor, 50)
    lost = np.isnan(readings).mean(axis=1)
    is_dark = floor - usual_floor > np.maximum(1.0, 0.5 * contrast)
    is_dark |= (lost > 0.9) | (lost > np.median(lost) + 0.3) & (floor - usual_floor > 1)
    is_blank = (mass < 0.1 * usual_mass) & (usual_mass > 0.02 * contrast) & ~is_dark
    is_blank &= percentile(readings, 99, axis=1) - floor < 0.3 * contrast
    # An object that swings out of view fades, where a missing sample is gone at once.
    runs, count = ndimage.label(is_blank)
    for run in range(1, count + 1):
        beside = ndimage.binary_dilation(runs == run) & ~is_blank
        if not (mass[beside] > 0.5 * usual_mass).any():
            is_blank[runs == run] = False
    enough = len(views) >= 5
    return {"no beam": is_dark & enough, "no sample": is_blank & enough}


def zingers(views: Array) -> Mask:
    """Single readings that are far brighter than their neighbours in the sinogram."""
    span, noise = range_of(views), find_noise(views)
    around = np.ones((3, 1, 3), dtype=bool)
    around[1, 0, 1] = False
    filled = np.where(np.isnan(views), np.inf, views)
    # The second brightest neighbour, since two zingers may touch.
    nearby = ndimage.rank_filter(filled, 1, footprint=around, mode="constant", cval=np.inf)
    usual = percentile(views, 50)
    # Counting noise grows with the attenuation.
    scatter = 8 * noise * np.exp(np.clip(np.nan_to_num(nearby, posinf=0) - usual, 0, 6) / 2)
    depth = np.where(np.isfinite(nearby), nearby, -np.inf) - views
    air = percentile(views, 2)
    brighter_than_air = views < air - max(8 * noise, 0.05 * span.contrast)
    # Between views far apart, a narrow gap in the object looks like a zinger.
    least = 0.2 * span.contrast if len(views) >= 60 else np.inf
    is_deep = (depth > least) | brighter_than_air & (depth > 0.05 * span.contrast)
    return is_deep & (depth > scatter)


def _steadied(side: Side) -> Array:
    """A side's readings with their noise smoothed away, but not a flicker of the beam."""
    readings = np.where(np.isnan(side.readings), side.level, side.readings)
    smooth = ndimage.uniform_filter1d(ndimage.median_filter(readings, 5, mode="nearest"), 5)
    return np.where(np.abs(readings - smooth) > 3 * side.error, readings, smooth)


def air_level(views: Array, from_counts: bool) -> Array | None:
    """What air reads in each view and column, if the sides show air and it is not zero.

    In a file of attenuations, sides that read over a quarter of the peak are taken for a
    container that is wider than the detector. Counts may have any flat, so there they are air.
    """
    span, sides = range_of(views), sides_of(views)
    lowest = min(side.level for side in sides)
    air = [side for side in sides if side.is_level and side.level < lowest + 0.1 * span.contrast]
    if not air or lowest > span.low + 0.3 * span.contrast + 3 * sides[0].error:
        return None
    if not from_counts and lowest > 0.25 * span.high:
        return None
    left, right = _steadied(air[0]), _steadied(air[-1])
    harmless = max(min(0.03, 0.05 * span.contrast), 5 * air[0].error)
    if percentile(np.abs(left + right) / 2, 98) <= harmless:
        return None
    return np.linspace(left, right, views.shape[-1], axis=-1)[:, None]


def object_reach(views: Array, centre: float, whole_turn: bool) -> float | None:
    """How far the object reaches, as a multiple of the detector's reach; None if it is seen whole.

    Over a whole turn, only the side that is farther from the axis needs to see air. The reach is
    that of a uniform disk with the same readings at the side and near the axis, within limits.
    """
    sides, last = sides_of(views), views.shape[-1] - 1
    if whole_turn:
        sides = [sides[0 if centre > last / 2 else 1]]
    peak = range_of(views).high
    if not any(side.cuts_object(peak) for side in sides):
        return None
    middle = float(percentile(views[..., int(np.clip(round(centre), 0, last))], 50))
    share = min(max(side.level for side in sides) / max(middle, 1e-3 * peak), 0.99)
    return float(np.clip(1 / np.sqrt(1 - max(share, 0) ** 2), 1.25, 2.5))
