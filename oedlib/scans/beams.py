"""Lists of beams as users hand them in, and the readings of a scan that they stand for."""

import os
import warnings
from dataclasses import replace
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..design.result import Design
from ..geometry.angles import apart
from ..geometry.base import Geometry
from ..readers.tables import read_table, to_degrees
from ..support import checks as check
from ..support.checks import Array, Index
from ..support.files import PathLike
from .calibration.narrow import FARTHEST_VIEW, paired
from .scan import Scan

_SAME_ANGLE = 0.1  # degrees by which a stage may miss an angle when it comes back to it
_UNNOTICED = 0.01  # degrees to the nearest view, as files round their angles
_OTHER_SIDE = 1e-6  # degrees added to an opposite view, so that a direct one wins a tie
_OTHER_TURN = 1e-9  # the same for each degree between the numbers, so that 0° is not read at 360°
_ON_EDGE = 1e-6  # of a pixel, within which a column lies on a beam's edge and so inside it


@runtime_checkable
class Planned(Protocol):
    """The result of `plan_scan`."""

    @property
    def design(self) -> Design:
        """The beams to take."""

    @property
    def scanner(self) -> Geometry:
        """The scanner of those beams."""


Listed: TypeAlias = Planned | Design | PathLike | ArrayLike


class Beams(NamedTuple):
    """In a scan's own angles and unit. Widths run from edge to edge, and may be infinite."""

    angles: Array
    offsets: Array
    widths: Array


def _from_file(path: PathLike, scan: Scan, angle_unit: str | None) -> Beams:
    table = read_table(path)
    if table.tilts is not None and table.tilts.any():
        raise ValueError(f"{path} has tilts, but a scan's views lie on one circle; drop them.")
    angles = to_degrees(table.angles, table.unit, angle_unit, path)
    offsets = np.zeros(len(angles)) if table.offsets is None else table.offsets
    if table.exposures is not None and np.ptp(table.exposures):
        warnings.warn(f"The exposures in {path} have no effect on an image.", stacklevel=4)
    is_as_taken = paired(angles, scan.angles) is not None
    if table.columns is not None and (is_as_taken or table.widths is None or table.offsets is None):
        # The columns say where the beams really lay, even if the axis has moved since the plan.
        first, last = table.columns.T
        pitch = scan.pixel_size / scan.binning
        middles = (first + last) / 2 - scan.file_centre
        return Beams(angles, middles * pitch, (last - first + 1) * pitch)
    if table.widths is not None:
        if table.offsets is None and table.is_plan:
            raise ValueError(f"{path} is a plan that has lost its column 'offset'; restore it.")
        return Beams(angles, offsets, table.widths)
    if np.ptp(offsets):
        warnings.warn(
            f"{path} has offsets but no widths, so whole views are used; add a column 'width' if "
            "the beams were narrower.",
            stacklevel=4,
        )
    return Beams(angles, offsets, np.full(len(angles), np.inf))


def as_beams(listed: Listed, scan: Scan, angle_unit: str | None = None) -> Beams:
    """Beams from a `Protocol`, a `Design`, a file or some angles."""
    if isinstance(listed, str | os.PathLike):
        return _from_file(listed, scan, angle_unit)
    design = listed.design if isinstance(listed, Planned) else listed
    if not isinstance(design, Design):
        if isinstance(design, int | np.integer):
            raise ValueError(
                f"beams is {design}, but takes angles and not their number; pass a plan, "
                f"[{design}] for one view, or np.arange({design}) * 180 / {design} for even ones."
            )
        if angle_unit is None:
            angles = check.degrees("beams", design)
        else:
            angles = to_degrees(check.vector("beams", design), None, angle_unit, "beams")
        return Beams(angles, np.zeros(len(angles)), np.full(len(angles), np.inf))
    if design.tilts.any() or not len(design):
        raise ValueError("beams is empty or has tilts; pass views on the scan's own circle.")
    return Beams(design.angles, design.offsets, design.widths)


def _rows(scan: Scan, beams: Beams) -> tuple[Index, Array]:
    """The row of each beam, and -1 where parallel rays were recorded from the other side."""
    count = len(beams.angles)
    direct = apart(beams.angles, scan.angles, 360)
    if count == len(scan.angles) and (owners := paired(beams.angles, scan.angles)) is not None:
        rows = np.argsort(owners)
        if direct[np.arange(count), rows].max() <= _SAME_ANGLE:
            return rows, np.ones(count)
    turns = direct if scan.has_two_sides else np.minimum(direct, 180 - direct + _OTHER_SIDE)
    rows = (turns + _OTHER_TURN * np.abs(beams.angles[:, None] - scan.angles)).argmin(axis=1)
    misses = turns[np.arange(count), rows]
    where = f"{beams.angles[misses.argmax()]:g}° is {misses.max():.2g}° from the nearest view"
    if misses.max() > FARTHEST_VIEW:
        raise ValueError(
            f"beams: {where} of {scan.name}, which runs from {scan.angles.min():g}° to "
            f"{scan.angles.max():g}°; pass angles that it recorded."
        )
    if misses.max() > _UNNOTICED:
        warnings.warn(f"The nearest recorded views stand in for the beams: {where}.", stacklevel=4)
    return rows, np.where(direct[np.arange(count), rows] > 90, -1.0, 1.0)


def selected(scan: Scan, beams: Beams) -> Scan:
    """The scan with only the readings inside some beams."""
    rows, sides = _rows(scan, beams)
    from_middle = np.abs(scan.positions - (sides * beams.offsets)[:, None])
    is_lit = from_middle <= beams.widths[:, None] / 2 + _ON_EDGE * scan.pixel_size
    if missing := np.sum(~is_lit.any(axis=1)):
        raise ValueError(
            f"beams has {missing} that miss the detector; give offsets and widths in "
            f"{scan.unit}, from the rotation axis."
        )
    # Every frame that repeats a beam's view counts, unless it is another beam's own.
    steps = np.diff(np.unique(scan.angles.round(1)))
    same = min(_SAME_ANGLE, float(np.median(steps)) / 4) if len(steps) else _SAME_ANGLE
    belongs = apart(scan.angles, scan.angles[rows], 360) <= same
    belongs[rows] = rows[:, None] == rows
    kept = np.flatnonzero(belongs.any(axis=1))
    lit = belongs[kept] @ is_lit
    inside = lit[:, None] if scan.is_volume else lit
    sinogram = np.where(inside, scan.sinogram[kept], np.nan)
    return replace(scan, sinogram=sinogram, angles=scan.angles[kept])
