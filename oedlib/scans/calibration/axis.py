"""Find the column of the rotation axis, for any fan or none.

Three estimates are tried, from the sharpest to the most general. The `evidence` chooses.
"""

from math import ceil

import numpy as np
from scipy.optimize import minimize_scalar

from . import levels
from .evidence import Evidence, Verdict, mismatch
from .fit import Optics

_COARSE_COLUMNS = 96  # on which opposite rays are first matched
_WORST_MATCH = 0.3  # of opposite readings, as a share of their variance
_STEADY_MASS = 0.03  # the share by which the sum of a view may vary, if it holds the whole object
_MASS_DEVIATIONS = 1.5  # of that sum's noise, which its scatter over the views stays below
_BORDER_PARTS = 50  # of the detector, of which the outermost one shows the air
_NOISIEST_MASS = 0.3  # of that sum. With more noise, its steadiness shows nothing.
_WORST_CONDITION = 100  # of the three waves, which a short arc cannot tell apart
_FIT_STEPS = 10  # across the shadow, at which the coarse fit is first tried
_FIT_ACCURACY = 0.02  # columns, which is finer than the fit can tell
_SAME_ESTIMATE = 0.25  # columns, within which two estimates agree


def by_mass(evidence: Evidence) -> float | None:
    """For parallel rays, a view's centre of mass moves as axis + a cos(angle) + b sin(angle).

    That needs the whole object in every view, with air on both sides. It nearly holds for a narrow
    fan too.
    """
    views = evidence.views
    turns = np.radians(evidence.angles)
    columns = np.arange(views.shape[1])
    edge = max(len(columns) // _BORDER_PARTS, 1)
    borders = np.median([views[:, :edge], views[:, -edge:]], axis=(1, 2))
    excess = views - np.interp(columns, columns[[0, -1]], borders)
    mass = excess.sum(axis=1)
    noise = levels.find_noise(views) * np.sqrt(len(columns))
    allowed = _STEADY_MASS * mass.mean() + _MASS_DEVIATIONS * noise
    is_steady = mass.std() < allowed < _NOISIEST_MASS * mass.mean()
    has_air = abs(borders).max() < levels.BRIGHTEST_AIR * views.max()
    waves = np.column_stack([np.ones(len(turns)), np.cos(turns), np.sin(turns)])
    if len(views) < 3 or not (is_steady and has_air) or np.linalg.cond(waves) > _WORST_CONDITION:
        return None
    centres_of_mass = excess @ columns / mass
    (axis, _, _), *_ = np.linalg.lstsq(waves, centres_of_mass)
    return float(axis)


def by_opposite_rays(evidence: Evidence, optics: Optics) -> float | None:
    """The axis about which each ray reads the same from both ends. It needs no air."""
    views = evidence.views
    angles = evidence.angles
    factor = ceil(views.shape[1] / _COARSE_COLUMNS)
    coarse = levels.binned(views, factor, 1)
    far = optics.source_detector / factor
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
    before, least, after = found[best - 1 : best + 2]
    if not np.isfinite(before + after):
        return float(tried[best])
    vertex = (before - after) / (2 * (before - 2 * least + after) or 1)  # of their parabola
    return float(tried[best] + np.clip(vertex, -1, 1) / 2)


def by_fit(evidence: Evidence, optics: Optics) -> float | None:
    """The axis with the least misfit, if it is clearly better than those half a step beside it."""

    def squared_misfit(centre: float) -> float:
        return evidence.fit.misfit(optics._replace(centre=centre)) ** 2

    tried = np.linspace(evidence.fit.ends[0], evidence.fit.ends[1], _FIT_STEPS + 1)
    best = min(tried[1:-1], key=squared_misfit)
    step = max(tried[1] - tried[0], 1)
    bounds = best - step, best + step
    accuracy = {"xatol": _FIT_ACCURACY}
    found = float(minimize_scalar(squared_misfit, bounds=bounds, options=accuracy).x)
    verdicts = {
        evidence.verdict(optics._replace(centre=found), optics._replace(centre=found + aside))
        for aside in (-step / 2, step / 2)
    }
    return found if verdicts == {Verdict.BETTER} else None


def find_axis(evidence: Evidence, optics: Optics) -> float | None:
    """The sharpest estimate that no other clearly beats, or None if the views show no axis."""
    sinogram = evidence.sinogram
    if len(sinogram) < 3 or not np.nanmax(sinogram) > np.nanmin(sinogram):
        return None
    massed = by_mass(evidence)
    matched = by_opposite_rays(evidence, optics)
    is_parallel = np.isinf(optics.source_detector)
    estimates = [massed, matched] if is_parallel else [matched, massed]
    if matched is None and not (is_parallel and massed is not None):
        estimates.append(by_fit(evidence, optics))
    found = None
    for estimate in estimates:
        if estimate is None or not 0 <= estimate <= sinogram.shape[1] - 1:
            continue
        if found is None:
            found = estimate
        elif abs(estimate - found) > _SAME_ESTIMATE:
            rival = optics._replace(centre=estimate)
            if evidence.verdict(rival, optics._replace(centre=found)) is Verdict.BETTER:
                found = estimate
    return found
