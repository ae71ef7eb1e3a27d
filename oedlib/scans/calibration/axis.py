"""Find the column of the rotation axis in a sinogram, (views, columns), for any fan or none."""

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.optimize import minimize_scalar

from ...support.checks import Array
from . import levels
from .fit import CoarseFit, Optics, filled

_NEAR = 3.0  # degrees past the end of a scan at which its last view may stand in
_HALF_TURN = 179.9  # degrees, past which some views are true opposites
_MOST_VIEWS, _COARSE_COLUMNS = 64, 96
_WORST_MATCH = 0.3  # of opposite readings, as a share of their variance
_CLEAR = 1.25  # times the best misfit, which an axis a twentieth of the shadow aside must have
_CHANCE = 0.002  # by which the misfit of a few views wavers with the axis


def by_mass(sinogram: Array, angles: Array) -> float | None:
    """For parallel rays, a view's centre of mass moves as axis + a cos(angle) + b sin(angle).

    That needs the whole object in every view, with quiet air on both sides. It nearly holds for a
    narrow fan too.
    """
    views, angles = filled(sinogram, angles)
    columns, edge = np.arange(views.shape[1]), max(views.shape[1] // 50, 1)
    borders = np.median([views[:, :edge], views[:, -edge:]], axis=(1, 2))
    excess = views - np.interp(columns, columns[[0, -1]], borders)
    mass, turn = excess.sum(axis=1), np.radians(angles)
    waves = np.column_stack([turn**0, np.cos(turn), np.sin(turn)])
    is_whole = abs(borders).max() < 0.1 * views.max() and 0 <= mass.std() < 0.03 * mass.mean()
    if len(views) < 3 or not is_whole or np.linalg.cond(waves) > 100:
        return None
    return float(np.linalg.lstsq(waves, excess @ columns / mass)[0][0])


def mismatch(views: Array, angles: Array, optics: Optics) -> float:
    """How much the readings of a ray from its two ends differ, as a share of their variance."""
    count, last = len(angles), views.shape[1] - 1
    first = np.ceil(max(2 * optics.centre - last, 0))
    columns = np.arange(first, min(2 * optics.centre, last) + 1e-9)  # that have an opposite
    rows = np.unique(np.linspace(0, count - 1, _MOST_VIEWS).round())
    lean = np.degrees(np.arctan((columns - optics.centre) / optics.source_detector))
    wanted = angles[rows.astype(int), None] + 180 - 2 * optics.sense * lean
    wanted = (wanted - angles[0] + _NEAR) % 360 + angles[0] - _NEAR
    beyond = np.maximum(angles[0] - wanted, wanted - angles[-1])
    is_seen = beyond <= min(max(1.2 * beyond.min(initial=np.inf), 0) + 0.02, _NEAR)
    # Many rays agree by chance far less than a few do, so they may overlap in fewer columns.
    if len(columns) < 4 or is_seen.sum() < max(last / 8, 12):
        return np.inf
    row, column = (x[is_seen] for x in np.meshgrid(rows, columns, indexing="ij"))
    opposite = np.interp(wanted[is_seen], angles, np.arange(count)), 2 * optics.centre - column
    one, other = (
        map_coordinates(views, at, order=1, mode="nearest") for at in ((row, column), opposite)
    )
    floor = (1e-3 * np.ptp(views[:: count // 8 + 1])) ** 2  # so that air against air is no match
    return float((np.mean((one - other) ** 2) + floor) / (2 * np.var([one, other]) + floor))


def by_opposite_rays(sinogram: Array, angles: Array, optics: Optics) -> float | None:
    """The axis about which each ray reads the same from both ends. It needs no air."""
    views, angles = filled(sinogram, angles)
    factor = -(-views.shape[1] // _COARSE_COLUMNS)
    coarse, far = levels.binned(views, factor, 1), optics.source_detector / factor
    tried = np.arange(0, coarse.shape[1] - 1, 0.5)
    found = np.array([mismatch(coarse, angles, Optics(c, far, optics.sense)) for c in tried])
    best = int(found.argmin())
    if found[best] > _WORST_MATCH or not np.isfinite(found[max(best - 1, 0) : best + 2]).all():
        return None
    # At whole and half columns, no interpolation across the detector blurs the noise.
    middle = levels.binned_place(tried[best], 1 / factor)
    tried = np.round(2 * middle) / 2 + np.arange(-factor - 1, factor + 2) / 2
    found = np.array([mismatch(views, angles, optics._replace(centre=c)) for c in tried])
    best = int(found[1:-1].argmin()) + 1
    low, least, high = found[best - 1 : best + 2]
    shift = (low - high) / (2 * (low - 2 * least + high) or 1) if np.isfinite(low + high) else 0
    return float(tried[best] + np.clip(shift, -1, 1) / 2)


def _unbiased(massed: float, sinogram: Array, angles: Array, optics: Optics) -> float:
    """An uneven flat field shifts the centre of mass. Opposite views overrule it if they see so."""
    matched = by_opposite_rays(sinogram, angles, optics) or massed
    if abs(matched - massed) <= 0.25:
        return massed
    views = filled(sinogram, angles)
    one, other = (mismatch(*views, optics._replace(centre=c)) for c in (massed, matched))
    return matched if one > 2 * other else massed


def by_fit(fit: CoarseFit, optics: Optics, massed: float | None = None) -> float | None:
    """The axis with the least misfit, if others are clearly worse. A `massed` one must be too."""

    def misfit(centre: float) -> float:
        return fit.misfit(optics._replace(centre=centre))

    tried = np.linspace(fit.ends[0], fit.ends[1], 11)
    best = tried[1 + np.argmin([misfit(centre) for centre in tried[1:-1]])]
    step = max(tried[1] - tried[0], 1)
    found = minimize_scalar(
        lambda c: misfit(c) ** 2, bounds=(best - step, best + step), options={"xatol": 0.02}
    )
    rivals = [massed] if massed else [found.x - step / 2, found.x + step / 2]
    is_clear = min(map(misfit, rivals)) > _CLEAR * np.sqrt(found.fun) + _CHANCE
    return float(found.x) if is_clear else massed


def find_axis(sinogram: Array, fit: CoarseFit, angles: Array, optics: Optics) -> float | None:
    """The axis by the sharpest method that these views allow, or None if they do not show it."""
    if len(angles) < 3 or not np.nanmax(sinogram) > np.nanmin(sinogram):
        return None
    found = by_mass(sinogram, angles)
    if not found or np.isfinite(optics.source_detector):
        found = by_opposite_rays(sinogram, angles, optics) or by_fit(fit, optics, found)
    elif np.ptp(angles) > _HALF_TURN:
        found = _unbiased(found, sinogram, angles, optics)
    return found and float(np.clip(found, 0, sinogram.shape[1] - 1))
