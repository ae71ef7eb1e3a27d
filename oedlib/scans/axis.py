"""Find the column of the rotation axis from a sinogram, (views, columns)."""

import numpy as np
from scipy.signal import fftconvolve

from ..support.checks import Array, Index, Mask

_MOST_PAIRS = 64


def is_whole_turn(angles: Array) -> bool:
    """Whether the views go all the way round, with no wide gap."""
    around = np.unique(angles % 360)
    gaps = np.diff(around, append=around[0] + 360)
    return bool(gaps.max() < max(3 * np.median(gaps), 10) and gaps.max() < 90)


def _filled(sinogram: Array) -> tuple[Array, Mask]:
    """The views that are mostly present, with their gaps interpolated, and which they are."""
    columns, keep = np.arange(sinogram.shape[1]), np.isnan(sinogram).mean(axis=1) < 0.5
    views = sinogram[keep]
    for view in views:
        present = ~np.isnan(view)
        view[~present] = np.interp(columns[~present], columns[present], view[present])
    return views, keep


def _mass_centres(views: Array) -> Array | None:
    """Each view's centre of mass, if every view sees the whole object with air on both sides."""
    columns, edge = np.arange(views.shape[1]), max(views.shape[1] // 50, 1)
    borders = np.median([views[:, :edge], views[:, -edge:]], axis=(1, 2))
    excess = views - np.interp(columns, columns[[0, -1]], borders)
    mass = excess.sum(axis=1)
    if abs(borders).max() < 0.1 * views.max() and 0 <= mass.std() < 0.03 * mass.mean():
        return excess @ columns / mass
    return None


def _opposite_pairs(angles: Array) -> tuple[Index, Index]:
    """The views that are most nearly half a turn apart, if that is within 3 degrees."""
    order = np.argsort(angles % 360)
    around, wanted = (angles % 360)[order], (angles + 180) % 360
    after = np.searchsorted(around, wanted)
    near = order[np.array([after - 1, after]) % len(angles)]
    miss = np.abs((angles[near] - angles) % 360 - 180)
    partner, miss = np.choose(miss.argmin(axis=0), near), miss.min(axis=0)
    first = np.flatnonzero(miss <= min(1.2 * miss.min() + 0.02, 3))
    first = first[:: len(first) // _MOST_PAIRS + 1]
    return first, partner[first]


def _mirror_axis(views: Array, opposite: Array, least_overlap: float) -> float | None:
    """The axis about which views are mirror images of their opposites, where they overlap."""

    def overlapping(left: Array, right: Array) -> Array:
        return fftconvolve(left, right, axes=1).sum(axis=0)

    ones = np.ones_like(views)
    count = np.rint(overlapping(ones, ones))
    energy = overlapping(views**2, ones) + overlapping(ones, opposite**2)
    spread = energy - (overlapping(views, ones) + overlapping(ones, opposite)) ** 2 / (2 * count)
    floor = count * (1e-3 * np.ptp(views)) ** 2  # so that air against air is no match
    misfit = (energy - 2 * overlapping(views, opposite) + floor) / (spread + floor)
    allowed = count / len(views) >= least_overlap
    best = int(np.argmin(np.where(allowed, misfit, np.inf)))
    if not allowed[max(best - 1, 0) : best + 2].all() or misfit[best] > 0.7:
        return None
    low, middle, high = misfit[best - 1 : best + 2]
    return float(best + np.clip((low - high) / (2 * (low - 2 * middle + high) or 1), -1, 1)) / 2


def parallel_axis(sinogram: Array, angles: Array) -> float | None:
    """The axis for parallel rays, or None if these views do not show it.

    A view's centre of mass moves as centre + a cos(angle) + b sin(angle). That needs air on
    both sides of the object; without it, opposite views are matched instead.
    """
    views, keep = _filled(sinogram)
    turn = np.radians(angles[keep])
    waves = np.column_stack([turn**0, np.cos(turn), np.sin(turn)])
    if len(views) < 3 or not np.ptp(views) or np.linalg.cond(waves) > 100:
        return None
    if (centres := _mass_centres(views)) is not None:
        return float(np.linalg.lstsq(waves, centres)[0][0])
    first, second = _opposite_pairs(angles[keep])
    if not len(first):
        return None
    # Many pairs agree by chance far less than one does, so they may overlap in a few columns.
    least = 4 if len(first) >= 16 else max(views.shape[1] / 8, 2)
    return _mirror_axis(views[first], views[second], least)


def fan_axis(sinogram: Array, angles: Array) -> float | None:
    """The axis for a fan. Over a whole turn of many views, the mean view is symmetric about it."""
    views, keep = _filled(sinogram)
    if len(views) < 60 or not np.ptp(views) or not is_whole_turn(angles[keep]):
        return None
    mean = views.mean(axis=0, keepdims=True)
    return _mirror_axis(mean, mean, max(views.shape[1] / 2, 2))
