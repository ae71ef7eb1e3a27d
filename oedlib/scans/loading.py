"""Open a scan: read the file, settle what it leaves open, and correct it step by step."""

import os
import warnings
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks as check
from ..support import memory
from ..support.checks import Array
from ..support.files import FileProblem, PathLike, within_limit
from ..support.progress import bar
from . import axis, defects, flats, levels
from .orientation import one_angle_a_view, oriented
from .readers import raw as limits
from .readers.raw import Raw
from .readers.stack import EVERY, Stack
from .readers.tables import read_table, to_degrees
from .scan import Scan

_WORKING_COPIES = 10  # of a volume, while it is corrected
_READ_AT_ONCE = 3e7  # bytes of a volume's frames, as float64


@dataclass(frozen=True)
class _Part:
    """The part of the detector that is read: one row, or all rows binned as they are read."""

    name: Path
    shape: tuple[int, ...]
    row: int | None
    binning: int

    def read(self, what: str, frames: Stack | float) -> Array:
        """(frames, rows, columns) of the views, the flats or the darks."""
        if not isinstance(frames, Stack):
            return np.full((1, 1, 1), frames)
        count, rows, columns = frames.shape
        if columns != self.shape[2] and frames.shape != (1, 1, 1):
            raise FileProblem(
                f"{what} has shape {frames.shape}; pass one number, or frames of "
                f"{self.shape[2]} columns."
            )
        if rows != self.shape[1] and (rows > 1 or (self.row is None and columns > 1)):
            raise FileProblem(
                f"{what} has images of {rows} rows, but {self.name} has {self.shape[1]}; pass "
                "images of that height, or frames of the slice's own row."
            )
        if self.row is not None:
            within_limit(self.name, 8 * count * columns, limits.SIZE_LIMIT)
            at = self.row if rows > 1 else 0
            return _finite(frames.read(EVERY, slice(at, at + 1), EVERY))
        step, blocks = int(_READ_AT_ONCE // (8 * rows * columns)) + 1, []
        for first in bar(range(0, count, step), f"reading {what}"):
            block = _finite(frames.read(slice(first, first + step), EVERY, EVERY))
            blocks.append(levels.binned(levels.binned(block, self.binning, 1), self.binning, 2))
        return np.concatenate(blocks)


def _finite(values: ArrayLike) -> Array:
    result = np.array(values, dtype=float)
    result[~np.isfinite(result)] = np.nan
    return result


def _part(raw: Raw, name: Path, row: int | str | None, binning: int) -> _Part:
    shape, rows = raw.views.shape, raw.views.shape[1]
    if not isinstance(row, str):
        if row is not None and row >= rows:
            raise FileProblem(f"row is {row}, but {name} has {rows} rows; pass 0 to {rows - 1}.")
        if rows > 1:
            raw.notes.append(f"Read row {rows // 2 if row is None else row} of {rows}.")
        return _Part(name, shape, rows // 2 if row is None else row, 1)
    if rows == 1:
        raise FileProblem(f"row is 'all', but {name} has one row; leave row out.")
    room = min(limits.SIZE_LIMIT, memory.budget() / 2) / _WORKING_COPIES
    needed = int(np.ceil(np.sqrt(8 * np.prod(shape, dtype=float) / room)))
    if needed > binning == 1:
        raw.doubts.append(f"Binned {needed} x {needed} to fit in memory; pass binning to choose.")
        binning = needed
    size = _WORKING_COPIES * 8 * np.prod(shape, dtype=float) / binning**2
    memory.require(size, f"The volume of {name}", "pass a larger binning")
    return _Part(name, shape, None, binning)


def _degrees(raw: Raw, angles: PathLike | ArrayLike | None, unit: str | None, name: Path) -> Array:
    """The user's angles, or else the file's, in degrees."""
    where: object = name
    listed, stated = raw.angles, raw.angle_unit
    if isinstance(angles, str | os.PathLike):
        where, (listed, offsets, stated, *_) = angles, read_table(angles)
        if offsets is not None and offsets.any():
            raise ValueError(
                f"{angles} has a second column that reads as offsets, which a scan's views cannot "
                "have; keep the angles alone, or head theirs 'angle_deg' and the other 'note'."
            )
    elif angles is not None:
        where, stated = "the angles argument", None
        listed = np.squeeze(check.numbers("angles", angles))
    elif listed is None:
        message = f"{name} records no angles; pass angles (--angles), a text file of them."
        raise ValueError(" ".join([message, *raw.doubts]))
    if stated not in (None, "deg", "rad") and unit is None:
        raise ValueError(f"{name} gives angles in {stated!r}; pass angle_unit (--angle-unit).")
    return to_degrees(check.vector(f"angles in {where}", listed), stated, unit, where)


def _flat_from_air(counts: Array, raw: Raw, name: Path) -> Array:
    """The counts in the air beside the object, for a scan that has no flat field."""
    if not (air := levels.bright_air(counts)):
        raise ValueError(
            f"{name} seems to hold counts, but has no flat field and no air at its sides; pass "
            "flat (--flat; 1 for transmissions), or logged=True (--logged) for attenuations."
        )
    level = float(np.mean([side.level for side in air]))
    raw.doubts.append(
        f"{name.name} holds intensities but has no flat field, so the air at its sides, which "
        f"reads {level:.5g}, stands in; pass flat (--flat) if you have one."
    )
    return np.full((1, 1), level)


def _attenuation(raw: Raw, part: _Part, logged: bool | None) -> tuple[Array, Array | None]:
    """The attenuations; and flat less dark, if the file held counts."""
    data = part.read("views", raw.views)
    if np.isnan(data).all():
        raise FileProblem(f"{part.name} has no usable reading; check the row.")
    if logged is None and raw.flat is None:
        logged = raw.logged
    if logged is None and raw.flat is None and raw.dark is None:
        logged = raw.views.dtype.kind == "f" and not levels.looks_like_intensity(data)
    if logged:
        return data, None
    dark = flats.mean_frame("dark", part.read("dark", raw.dark or 0.0), raw.doubts)
    if raw.flat is None:
        flat = _flat_from_air(data, raw, part.name)
    else:
        frames = part.read("flat", raw.flat)
        flat = flats.flat_for_views(frames, raw.flat_times, len(data), raw.doubts)
    views, incident = flats.attenuation(data, flat, dark)
    if np.isnan(views).all():
        raise FileProblem(f"{part.name} has no usable reading; check the row, flats and darks.")
    return views, incident


def _corrected(
    views: Array, angles: Array, air: float | None, from_counts: bool, raw: Raw, name: str
) -> tuple[Array, Array]:
    """Leave out bad frames and zingers, and make air read zero."""
    keep = np.ones(len(views), dtype=bool)
    for cause, bad in defects.bad_frames(views).items():
        if bad.any():
            listed = ", ".join(f"{angle:g}°" for angle in angles[bad][:5]) + (
                ", …" if bad.sum() > 5 else ""
            )
            raw.doubts.append(f"Left out {bad.sum()} frames of {name} with {cause}, at {listed}.")
            keep &= ~bad
    views, angles = views[keep], angles[keep]
    if missing := np.isnan(views).sum():
        raw.doubts.append(
            f"{missing} of {views.size} readings in {name} are missing (dead pixels, "
            "or counts at or below the dark level), and are left out."
        )
    if (flashes := defects.zingers(views)).any():
        raw.doubts.append(f"Left out {flashes.sum()} zingers: single readings far too bright.")
        views[flashes] = np.nan
    if air is not None:
        return views - air, angles
    if (level := defects.air_level(views, from_counts)) is not None:
        raw.doubts.append(
            f"Air reads {level.min():.2g} to {level.max():.2g} at the sides of {name}, so that was "
            "subtracted view by view; pass air=0 (--air 0) if the sides are not air."
        )
        views -= level
    return views, angles


def _axis(views: Array, angles: Array, raw: Raw) -> float:
    """The column of the axis, from the data; or the middle one."""
    last = views.shape[2] - 1
    motion = np.nan_to_num(views).std(axis=0).sum(axis=1)  # rows where the object shows most
    rows = np.argsort(-motion)[: len(motion) // 3 + 1]
    find = axis.parallel_axis if raw.source_origin is None else axis.fan_axis
    estimates = [find(views[:, row], angles) for row in rows[:: len(rows) // 9 + 1]]
    if found := [column for column in estimates if column is not None]:
        raw.notes.append("Found the axis from the data.")
        return float(np.clip(np.median(found), 0, last))
    (raw.doubts if raw.source_origin is None else raw.notes).append(
        "The rotation centre cannot be found from these views, so the middle column is used; "
        "pass centre (--centre)."
    )
    return last / 2


def _set_lengths(raw: Raw, name: Path, **given: float | None) -> None:
    """Put the user's lengths in place of the file's."""
    for key, value in given.items():
        if value is not None:
            setattr(raw, "pitch" if key == "pixel_size" else key, check.positive(key, value))
    if (raw.source_origin is None) != (raw.source_detector is None):
        raise ValueError(f"{name} needs both source_origin and source_detector (--fan); pass both.")
    if raw.source_origin is not None and raw.pitch is None:
        raise ValueError(
            f"{name} has fan distances but no pitch in their unit; pass pixel_size (--pixel-size)."
        )
    if raw.source_origin and raw.source_detector and raw.source_detector < raw.source_origin:
        raise ValueError(
            f"source_detector is {raw.source_detector:g}, less than source_origin; "
            "measure it from the source, not from the rotation axis."
        )


def load_scan(
    path: PathLike,
    row: int | Literal["all"] | None = None,
    *,
    binning: int = 1,
    centre: float | None = None,
    angles: PathLike | ArrayLike | None = None,
    angle_unit: str | None = None,
    transposed: bool | None = None,
    axes: str | None = None,
    flat: PathLike | ArrayLike | None = None,
    dark: PathLike | ArrayLike | None = None,
    logged: bool | None = None,
    air: float | None = None,
    pixel_size: float | None = None,
    source_origin: float | None = None,
    source_detector: float | None = None,
    entry: str | None = None,
) -> Scan:
    """Read a slice or a volume, sorted by angle. `scan.notes` says what was done to it.

    Each option overrides what the file says, or settles what it leaves open. Every correction
    raises a warning.

    Args:
        path: Data Exchange, NXtomo, Helsinki .mat, .npy or TIFF; or a folder or pattern of TIFFs.
        row: The detector row, by default the middle one; or "all" for the volume.
        binning: Average this many neighbouring columns, and for a volume rows too.
        centre: The axis's column before binning, counted from 0; by default it is found.
        angles: A text or .npy file of angles, or the angles themselves.
        angle_unit: "deg" or "rad".
        transposed: True if the file's columns are the angles.
        axes: The order of a stack's axes, such as "row,angle,column".
        flat, dark: Counts with no object, and with no beam: a number, frames of the slice's row,
            or images of the whole detector; as an array, a file, a folder or a pattern.
        logged: True if the values are attenuations already.
        air: The attenuation that air reads; by default it is taken from the sides.
        pixel_size: The detector's pitch in mm, before binning.
        source_origin, source_detector: A fan or cone beam's distances from the source, in mm.
        entry: The HDF5 group or MATLAB variable, if the file holds several scans.
    """
    from .readers.formats import open_frames, open_scan  # slow to import, and planning needs none

    name, binning = Path(path).expanduser(), check.count("binning", binning)
    if row is not None and not (isinstance(row, str) and row == "all"):
        check.count("row", row, 0)
    air = None if air is None else check.number("air", air)
    with ExitStack() as files:
        raw = open_scan(path, entry, files)
        if pixel_size is not None:
            raw.doubts = [doubt for doubt in raw.doubts if "pass pixel_size" not in doubt]
        fan = {"source_origin": source_origin, "source_detector": source_detector}
        _set_lengths(raw, name, pixel_size=pixel_size, **fan)
        turns = _degrees(raw, angles, angle_unit, name)
        raw.views = oriented(raw, len(turns), axes, transposed, name)
        turns = one_angle_a_view(turns, raw, name)
        if flat is not None:
            raw.flat, raw.flat_times = open_frames("flat", flat, raw.views.shape[1], files), None
        if dark is not None:
            raw.dark = open_frames("dark", dark, raw.views.shape[1], files)
        part = _part(raw, name, row, binning)
        views, incident = _attenuation(raw, part, logged)

    order = np.argsort(turns, kind="stable")
    views, turns = _corrected(views[order], turns[order], air, incident is not None, raw, name.name)
    if centre is None and raw.centre is not None and 0 < raw.centre < part.shape[2] - 1:
        centre = raw.centre
        raw.notes.append("Took the axis from the file.")
    if centre is None:
        column = _axis(views, turns, raw)
    else:
        column = check.number("centre", centre) / part.binning - (1 - 1 / part.binning) / 2
    if reach := defects.object_reach(views, column, axis.is_whole_turn(turns)):
        raw.doubts.append(
            f"The object in {name.name} is wider than the detector, so the grid is made "
            f"{reach:.3g} times as wide, and errors count only where every view sees; "
            "pass air (--air) if the sides are air."
        )
    is_slice = part.row is not None
    scan = Scan(
        views[:, 0] if is_slice else views,
        turns,
        column,
        pixel_size=(raw.pitch or 1.0) * part.binning,
        unit="pixel" if raw.pitch is None else "mm",
        source_origin=raw.source_origin,
        source_detector=raw.source_detector,
        incident=incident[0] if is_slice and incident is not None else incident,
        name=name.resolve().name,
        middle_row=None if is_slice else part.shape[1] / 2 / part.binning - 0.5,
        reach=reach or 1.0,
        format=raw.format,
        notes=(*raw.notes, *raw.doubts),
    )
    for doubt in raw.doubts:
        warnings.warn(doubt, stacklevel=2)
    return scan.binned(binning) if is_slice else scan
