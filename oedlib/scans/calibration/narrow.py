"""A scan that holds only a plan's beams: which columns are lit, and what can still be checked."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...geometry.angles import apart
from ...readers.tables import Table
from ...support.checks import Array, Index, Mask
from ..readers.raw import Raw
from . import levels

FARTHEST_VIEW = 3.0  # degrees from a beam to the recorded view that may stand in for it
_REPEATED = 0.2  # degrees within which several frames belong to one beam
_SHUTTER = 1.0  # of attenuation above the beams' own, from which a reading lies behind a collimator
_MARGIN = 0.05  # of a beam's width: the readings at its ends, which may be air
_RIPPLE = 0.03  # of the contrast, by which air varies along a detector
_LIST_ORDER = 1e-9  # degrees, which only break a tie between beams at one angle
_STRAY = 1  # per cent of the readings at each end of their range
_QUARTILE = 25  # per cent of some readings, which may differ from the rest without a meaning
_LEAST_SHADOW = 4  # times air's variation, below which a beam shows no object


def paired(planned: Array, recorded: Array) -> Index | None:
    """The beam of each view, by angles modulo 360; None if the scan holds other views too."""
    turns = apart(recorded, planned, 360)
    if len(planned) != len(recorded):
        return turns.argmin(axis=1) if turns.min(axis=1).max() <= _REPEATED else None
    order = np.arange(len(planned))
    # Beams at one angle were taken in the order of the list.
    _, beams = linear_sum_assignment(turns + _LIST_ORDER * np.subtract.outer(order, order) ** 2)
    return beams if turns[order, beams].max() <= FARTHEST_VIEW else None


def lit_columns(plan: Table, angles: Array, raw: Raw) -> Mask | None:
    """For a scan of just a plan's views: take its geometry, and give narrow beams' columns."""
    beams = None if plan.columns is None else paired(plan.angles, angles)
    if plan.columns is None or beams is None:
        return None
    if plan.columns.max() >= raw.views.shape[2]:
        raise ValueError(
            f"The plan reaches column {plan.columns.max():g}, but the scan has "
            f"{raw.views.shape[2]}; record it with the binning of the scan that was planned on."
        )
    if plan.clockwise is not None:
        raw.clockwise = plan.clockwise
    if plan.axis is not None:
        raw.centres = [plan.axis]
        raw.centre_source = "the plan"
    first, last = plan.columns[beams].T[..., None]
    columns = np.arange(raw.views.shape[2])
    lit = (columns >= first) & (columns <= last)
    return None if lit.all() else lit


def is_exposed(views: Array, lit: Mask) -> bool:
    """Whether whole frames were taken after all, so that the readings beside the beams are real."""
    lit = np.broadcast_to(lit[:, None], views.shape)
    beside = views[~lit]
    inside = views[lit]
    if np.isnan(beside).mean() > 0.5 or not np.nanstd(beside):
        return False
    brightest = levels.percentile(inside, _STRAY)
    darkest = np.minimum(levels.percentile(inside, 100 - _STRAY), brightest + _SHUTTER)
    return bool(levels.percentile(beside, _QUARTILE) < darkest + _SHUTTER / 2)


def in_air(beams: Array) -> Array | None:
    """The beams with air on both sides to the detector's ends, if each holds the whole shadow."""
    whole = beams.copy()
    contrast = levels.range_of(beams).contrast
    slack = _RIPPLE * contrast + levels.SURE * levels.find_noise(beams)
    for view in whole:
        profile = levels.mean_of_present(view, 0)
        lit = np.flatnonzero(~np.isnan(profile))
        if not len(lit):
            continue
        margin = max(round(_MARGIN * len(lit)), 2)
        ends = profile[np.r_[lit[:margin], lit[-margin:]]]
        cuts_object = np.percentile(ends, 100 - _QUARTILE) > np.nanmin(profile) + 2 * slack
        if cuts_object or np.ptp(profile[lit]) < _LEAST_SHADOW * slack:
            return None
        air = np.median(ends)
        view[:, : lit[0]] = air
        view[:, lit[-1] + 1 :] = air
    return whole
