"""Open a scan: read the file, settle what it leaves open, and correct it step by step."""

from __future__ import annotations

import os
import warnings
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.angles import is_whole_turn
from ..geometry.base import source_distances
from ..readers.stack import Stack
from ..readers.tables import Table, angle_range, read_table, to_degrees
from ..support import checks as check
from ..support.checks import Array, Mask
from ..support.files import PathLike, as_path, watching
from ..support.optional import needing
from .calibration import defects, flats, geometry, levels, narrow, readings
from .calibration.frames import Preview
from .calibration.orientation import one_angle_a_view, order_of_axes, reorder
from .calibration.readings import Part
from .readers.raw import Raw
from .scan import Scan


def _listed(raw: Raw, angles: PathLike | ArrayLike | None, name: Path) -> tuple[Table, object]:
    """The user's angles, or else the file's, and where they come from."""
    if angles is None:
        if raw.angles is None:
            remedy = "pass angles (--angles), a file or FIRST:LAST:STEP."
            raise ValueError(" ".join([f"{name} records no angles;", remedy, *raw.doubts]))
        return Table(raw.angles, None, raw.angle_unit), name
    raw.clockwise = None  # which went with the file's own angles
    if not isinstance(angles, str | os.PathLike):
        return Table(np.squeeze(check.numbers("angles", angles)), None, None), "the angles argument"
    if not Path(angles).exists() and (steps := angle_range(str(angles))) is not None:
        shape = raw.views.shape[:1] if raw.oriented else raw.views.shape
        is_open_ended = len(steps) not in shape[:1] and len(steps) - 1 in shape
        return Table(steps[:-1] if is_open_ended else steps, None, "deg"), angles
    table = read_table(angles)
    has_extent = table.widths is not None or table.columns is not None
    if not has_extent and table.offsets is not None and table.offsets.any():
        if table.is_plan:
            raw.doubts.append(f"{angles} has offsets but no widths, so whole views are read.")
        else:
            raise ValueError(
                f"{angles} has a second column that reads as offsets, which a scan's views cannot "
                "have; keep the angles alone, or head theirs 'angle_deg' and the other 'note'."
            )
    if table.widths is not None and table.columns is None:
        raw.doubts.append(f"The widths in {angles} count only as beams (--beams), not as angles.")
    if table.tilts is not None and table.tilts.any():
        raw.doubts.append(f"The tilts in {angles} have no effect: a scan lies on one circle.")
    if table.exposures is not None and np.ptp(table.exposures):
        raw.doubts.append(f"The exposures in {angles} have no effect on reading a scan.")
    return table, angles


def _degrees(table: Table, unit: str | None, where: object) -> Array:
    if table.unit not in (None, "deg", "rad") and unit is None:
        raise ValueError(f"{where} gives angles in {table.unit!r}; pass angle_unit (--angle-unit).")
    return to_degrees(check.vector(f"angles in {where}", table.angles), table.unit, unit, where)


def _set_lengths(
    raw: Raw, name: Path, pixel_size: float | None, near: float | None, far: float | None
) -> None:
    """Put the user's lengths in place of the file's, and settle the pitch on the detector."""
    near = raw.source_origin if near is None else near
    far = raw.source_detector if far is None else far
    if (near is None) != (far is None):
        raise ValueError(f"{name} needs both source_origin and source_detector (--fan); pass both.")
    if near is not None:
        raw.source_origin, raw.source_detector = source_distances(near, far)
    if pixel_size is not None:
        raw.pitch = check.positive("pixel_size", pixel_size)
        return
    if raw.unknown_pitch:
        raise ValueError(raw.unknown_pitch)
    raw.doubts += raw.length_doubts
    if not near or not far:
        raw.pitch = raw.sample_pitch or raw.pitch
    elif raw.sample_pitch and raw.pitch is None:
        raw.pitch = raw.sample_pitch * far / near
        raw.notes.append("Magnified the file's pixel size at the sample to get the pitch.")
    elif raw.pitch is None:
        raise ValueError(
            f"{name} has fan distances but no pitch in their unit; pass pixel_size (--pixel-size)."
        )


def _unwrap(raw: Raw) -> None:
    """Mend counts that a file's number type has distorted."""
    flats.white_level(raw)
    for name in () if raw.logged else ("views", "flat", "dark"):
        if isinstance(frames := getattr(raw, name), Stack):
            setattr(raw, name, flats.unwrapped(f"counts of the {name}", frames, raw.doubts))


def _upright(raw: Raw, angles: Array, is_stated: bool) -> Preview:
    """Turn the frames if their axis lies horizontally, unless the user stated their order."""
    preview = Preview(raw, angles)
    if not preview.axis_is_horizontal:
        return preview
    if is_stated:
        raw.doubts.append("In this order of axes, the rotation axis seems to lie horizontally.")
        return preview
    raw.doubts.append(
        "The rotation axis lies horizontally in the frames, so they were transposed; pass axes "
        "(--axes) as 'angle,row,column' to keep them."
    )
    reorder(raw, (0, 2, 1))
    raw.centres = []
    raw.level_row = None
    return Preview(raw, angles)


def _idle_options(raw: Raw, **given: object) -> None:
    """Say which options cannot have an effect on this scan."""
    passed = {name for name, value in given.items() if value is not None}
    is_idle = {
        "entry": not raw.format.startswith(("Data Exchange", "NXtomo", "MATLAB")),
        "transposed": "axes" in passed,
        "flat": given["logged"],
        "dark": raw.logged,
        "clockwise": not raw.source_origin,
    }
    raw.doubts += [
        f"{name} (--{name}) has no effect here."
        for name in is_idle
        if name in passed and is_idle[name]
    ]


class _Readings(NamedTuple):
    """Clean attenuations, in order of angle.

    Attributes:
        views: With NaN outside any narrow beams.
        whole: The same across the whole detector, which a check of the geometry needs, if known.
    """

    views: Array
    whole: Array | None
    angles: Array
    incident: Array | None


def _readings(
    raw: Raw, part: Part, preview: Preview, angles: Array, lit: Mask | None, air: float | None
) -> _Readings:
    """Read and correct the views. Narrow beams get the same care, as far as they allow."""
    order = np.argsort(angles, kind="stable")
    whole: Array | None
    if lit is None:
        whole, incident = readings.attenuation(raw, part, preview)
    else:
        lit = levels.binned(lit * 1.0, part.binning, 1) == 1
        whole, incident = _behind_beams(raw, part, preview, lit)
        raw.notes.append("Read only the columns inside the plan's beams.")
    if whole is None:
        views, incident = readings.attenuation(raw, part, preview, lit)
        raw.doubts.append(
            "The beams do not hold the object's whole shadow, so neither the plan's axis nor the "
            "level of air can be checked; pass centre (--centre) or air (--air) if they have moved."
        )
        return _Readings(views[order] - (air or 0), None, angles[order], incident)
    whole, kept = readings.corrected(
        whole[order], angles[order], air, incident is not None, raw, part
    )
    views = whole if lit is None else np.where(lit[order][kept, None], whole, np.nan)
    return _Readings(views, whole, angles[order][kept], incident)


def _behind_beams(
    raw: Raw, part: Part, preview: Preview, lit: Mask
) -> tuple[Array | None, Array | None]:
    """Whole views for a scan of narrow beams: as they were exposed, or with air beside them."""
    trial = replace(raw, doubts=[])
    with suppress(ValueError):  # behind a collimator, the sides are no air to take a flat from
        if narrow.is_exposed(readings.attenuation(trial, part, preview)[0], lit):
            return readings.attenuation(raw, part, preview)
    trial = replace(raw, doubts=[])
    beams, incident = readings.attenuation(trial, part, preview, lit)
    whole = narrow.in_air(beams)
    if whole is not None:
        raw.doubts += trial.doubts
    return whole, incident


class _Rows(NamedTuple):
    """What a `Scan` holds differently for a slice and for a volume."""

    sinogram: Array
    incident: Array | None
    level_row: float | None = None
    file_rows: int | None = None


def _one_row(views: Array, incident: Array | None) -> _Rows:
    return _Rows(views[:, 0], None if incident is None else incident[0])


def _square_rows(raw: Raw, part: Part, views: Array, incident: Array | None) -> _Rows:
    """A volume's rows, resampled if they lie at another pitch than its columns."""
    aspect = raw.row_aspect
    level_row = levels.binned_place(raw.middle_row, part.binning)
    square = readings.with_square_pixels(views, aspect)
    if square is views:
        return _Rows(views, incident, level_row, part.shape[1])
    raw.doubts.append(
        f"The rows lie {aspect:.4g} times as far apart as the columns. Pixels that are "
        "not square were resampled to the columns' pitch."
    )
    if incident is not None:
        incident = readings.with_square_pixels(incident, aspect)
    level_row = levels.binned_place(level_row, 1 / aspect)
    return _Rows(square, incident, level_row, round(part.shape[1] * aspect))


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
    clockwise: bool | None = None,
    beams: PathLike | None = None,
) -> Scan:
    """Read a slice or a volume, sorted by angle. `scan.notes` says what was done to it.

    Each option overrides what the file says, or settles what it leaves open. Every correction
    raises a warning.

    Args:
        path: Data Exchange, NXtomo, Helsinki .mat, .npy or TIFF; or a folder or pattern of TIFF or
            PNG frames, such as a Nikon or SkyScan scanner writes.
        row: The detector row, by default the one level with the source; or "all" for the volume.
        binning: Average this many neighbouring columns, and for a volume rows too.
        centre: The axis's column before binning, counted from 0; by default it is found.
        angles: A text or .npy file of angles, a plan's CSV, "FIRST:LAST:STEP", or the angles.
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
        clockwise: True if a fan or cone beam's angles count the other way round; by default the
            views decide.
        beams: A plan's CSV. If the scan holds just those views, only their beams' columns are read.

    Returns:
        A `Scan`, in attenuation.

    Raises:
        ValueError: If the file is damaged, or leaves something open. The message names the option
            that settles it.
        OSError: If the file cannot be read.

    Example:
        >>> import numpy as np
        >>> import oedlib as oed
        >>> places = np.linspace(-1, 1, 32)
        >>> chords = np.sqrt(np.maximum(0.5 - places**2, 0))  # of a disc, from any side
        >>> np.save("disc.npy", np.tile(chords, (90, 1)))
        >>> oed.load_scan("disc.npy", angles="0:178:2", centre=15.5, logged=True).sinogram.shape
        (90, 32)
    """
    with needing("scans"):
        from .readers.formats import open_frames, open_scan

    name = as_path(path)
    binning = check.count("binning", binning)
    is_slice = not (isinstance(row, str) and row == "all")
    number = check.count("row", row, 0) if is_slice and row is not None else None
    air = None if air is None else check.number("air", air)
    with ExitStack() as files, watching({}) as read:
        raw = open_scan(path, entry, files)
        _set_lengths(raw, name, pixel_size, source_origin, source_detector)
        if flat is not None:
            raw.flat = open_frames("flat", flat, files)
            raw.flat_times = None
        if dark is not None:
            raw.dark = open_frames("dark", dark, files)
        if logged is not None or raw.flat is not None:
            raw.logged = logged
        _idle_options(
            raw,
            entry=entry,
            axes=axes,
            transposed=transposed,
            flat=flat,
            dark=dark,
            logged=logged,
            clockwise=clockwise,
        )
        table, where = _listed(raw, angles, name)
        turns = _degrees(table, angle_unit, where)
        reorder(raw, order_of_axes(raw, len(turns), axes, transposed, name))
        turns = one_angle_a_view(turns, raw, name)
        _unwrap(raw)
        preview = _upright(raw, turns, is_stated=axes is not None)
        lit = narrow.lit_columns(table if beams is None else read_table(beams), turns, raw)
        if is_slice:
            part = readings.slice_part(raw, name, number, preview)
        else:
            part = readings.volume_part(raw, name, binning)
        views, whole, turns, incident = _readings(raw, part, preview, turns, lit, air)

    optics, misfit = geometry.settled(raw, part, whole, turns, centre, clockwise)
    reach = None
    if whole is not None:
        reach = defects.object_reach(whole, optics.centre, is_whole_turn(turns))
    rows = _one_row(views, incident) if is_slice else _square_rows(raw, part, views, incident)
    if reach:
        raw.doubts.append(
            f"The object in {name.name} is wider than the detector, so the grid is made "
            f"{reach:.3g} times as wide, and errors count only where every view sees; "
            "pass air (--air) if the sides are air."
        )
    scan = Scan(
        rows.sinogram,
        turns,
        optics.centre,
        pixel_size=(raw.pitch or 1.0) * part.binning,
        unit="pixel" if raw.pitch is None else "mm",
        source_origin=raw.source_origin,
        source_detector=raw.source_detector,
        incident=rows.incident,
        name=name.resolve().name,
        middle_row=rows.level_row,
        reach=reach or 1.0,
        format=raw.format,
        notes=(*raw.notes, *raw.doubts),
        clockwise=optics.sense < 0 and bool(raw.source_origin),
        binning=part.binning,
        file_columns=part.shape[2],
        file_rows=rows.file_rows,
        misfit=misfit,
        files=tuple(sorted(read)),
    )
    for doubt in raw.doubts:
        warnings.warn(doubt, stacklevel=2)
    return scan.binned(binning) if is_slice else scan
