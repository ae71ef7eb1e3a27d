"""From counts to attenuation, and what a sinogram says about its own axis and noise."""

import warnings
from typing import Any

import numpy as np

from ..support.checks import Array, Mask


def mean_of_present(values: Array, axis: int) -> Array:
    """The mean without the NaN, and NaN where nothing else is."""
    present = (~np.isnan(values)).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(present, present, np.nan)


def attenuation(counts: Array, flat: Any, dark: Any) -> tuple[Array, Array]:
    """-log((counts - dark) / (flat - dark)), NaN where undefined, and flat - dark."""
    levels = []
    for name, frames in ("flat", flat), ("dark", 0 if dark is None else dark):
        level = np.atleast_2d(np.asarray(frames, dtype=float))
        if level.ndim != 2 or level.shape[1] not in (1, counts.shape[1]):
            raise ValueError(
                f"{name} has shape {np.shape(frames)}; pass one number, or frames of "
                f"{counts.shape[1]} columns."
            )
        levels.append(np.broadcast_to(mean_of_present(level, 0), counts.shape[1]))
    incident, passed = levels[0] - levels[1], counts - levels[1]
    lit = incident[incident > 0]
    alive = incident > (1e-3 * np.median(lit) if len(lit) else 0)
    if len(counts) > 8:  # a pixel that never changes while most do is stuck
        still = np.ptp(counts, axis=0) == 0
        alive &= ~(still & (still.mean() < 0.05))
    ratio = np.where(alive & (passed > 0), passed, np.nan) / np.where(alive, incident, np.nan)
    return -np.log(ratio), np.where(alive, incident, np.nan)


def _filled(sinogram: Array) -> tuple[Array, Mask]:
    """The views that are mostly present, with their gaps interpolated, and which they are."""
    columns, keep = np.arange(sinogram.shape[1]), np.isnan(sinogram).mean(axis=1) < 0.5
    rows = [
        np.interp(columns, columns[ok], row[ok])
        for row in sinogram[keep]
        for ok in [~np.isnan(row)]
    ]
    return np.reshape(rows, (-1, len(columns))), keep


def _borders(views: Array) -> Array:
    edge = max(views.shape[1] // 50, 1)
    return np.median([views[:, :edge], views[:, -edge:]], axis=(1, 2))


def looks_like_intensity(sinogram: Array) -> bool:
    """Whether the borders, which are air, are bright. In attenuation they are near zero."""
    views = _filled(sinogram)[0]
    return bool(
        len(views)
        and views.min() >= 0
        and (
            _borders(views).min() > views.mean()
            or views.max() > 1e3
            and _borders(views).min() > 0.2 * views.max()
        )
    )


def _centre_by_mirror(view: Array, opposite: Array) -> float:
    """The axis about which two views half a turn apart are mirror images."""
    ones, n = np.ones(len(view)), len(view)
    overlap = np.convolve(ones, ones)
    energy = np.convolve(view**2, ones) + np.convolve(ones, opposite**2)
    spread = energy - (np.convolve(view, ones) + np.convolve(ones, opposite)) ** 2 / (2 * overlap)
    misfit = (energy - 2 * np.convolve(view, opposite)) / np.maximum(spread, 1e-3 * spread.max())
    k = int(
        np.argmin(
            np.where((overlap >= max(n / 8, 2)) & (spread > 0.02 * spread.max()), misfit, np.inf)
        )
    )
    low, middle, high = misfit[k - 1 : k + 2]
    return float(k + np.clip((low - high) / (2 * (low - 2 * middle + high) or 1), -1, 1)) / 2


def find_centre(sinogram: Array, angles: Array) -> float:
    """The column of the rotation axis, for parallel rays.

    A view's centre of mass moves as centre + a cos(angle) + b sin(angle). That needs air on
    both sides of the object; without it, opposite views are matched instead.
    """
    views, keep = _filled(sinogram)
    turn, columns = np.radians(angles[keep]), np.arange(sinogram.shape[1])
    waves = np.column_stack([turn**0, np.cos(turn), np.sin(turn)])
    if len(views) >= 3 and np.ptp(views) > 0 and np.linalg.cond(waves) < 100:
        borders = _borders(views)
        excess = views - np.interp(columns, columns[[0, -1]], borders)
        mass = excess.sum(axis=1)
        if abs(borders).max() < 0.1 * views.max() and 0 <= mass.std() < 0.03 * mass.mean():
            return float(np.linalg.lstsq(waves, excess @ columns / mass)[0][0])
        apart = np.abs((angles[keep][:, None] - angles[keep]) % 360 - 180)
        if apart.min() <= 3:
            pairs = np.argwhere(apart <= apart.min() + 1e-6)
            pairs = pairs[:: len(pairs) // 16 + 1]
            return float(np.median([_centre_by_mirror(views[i], views[j]) for i, j in pairs]))
    warnings.warn(
        "The rotation centre cannot be found from these views, so the middle column is used; "
        "pass centre (--centre).",
        stacklevel=3,
    )
    return float(columns[-1] / 2)


def find_noise(sinogram: Array) -> float:
    """A robust standard deviation from second differences, along whichever axis is smoother."""
    spreads = []
    for axis in 0, 1:
        bends = np.abs(np.diff(sinogram, 2, axis=axis))
        if len(bends := bends[bends > 0]) > 20:
            spreads.append(1.4826 * np.median(bends) / np.sqrt(6))
    return float(max(min(spreads, default=0), 1e-6 * np.nanmax(np.abs(sinogram)), 1e-12))
