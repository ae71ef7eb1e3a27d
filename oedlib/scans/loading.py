"""Open a scan: read the file, settle what it leaves open, and calibrate."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks as check
from ..support.checks import Array
from ..support.files import PathLike, existing
from . import calibration
from .readers.raw import Raw, own_row, reading
from .readers.tables import read_table, to_degrees
from .scan import Scan


def _read(file: Path, row: int | None, entry: str | None) -> Raw:
    import h5py  # the readers' libraries are slow to import, and planning needs none of them

    from .readers import arrays, hdf5

    start = arrays.magic(file)
    if start.startswith((arrays.NPY, *arrays.TIFF)):
        with reading(file, "a .npy or TIFF array of numbers"):
            return arrays.read_array(file, row)
    if start.startswith(b"\x89HDF") or h5py.is_hdf5(file):
        with reading(file, "a Data Exchange or NXtomo file"):
            return hdf5.read_hdf5(file, row, entry)
    if start.startswith(b"MATLAB"):
        with reading(file, "a MATLAB file in the Helsinki layout"):
            return arrays.read_matlab(file, row)
    raise ValueError(f"{file} is not a scan in a known format; pass HDF5, .mat, .npy or TIFF.")


def _oriented(raw: Raw, views: int, transposed: bool | None, file: Path) -> Array:
    if np.ndim(raw.data) != 2 or raw.data.dtype.kind not in "iuf":
        raise ValueError(f"{file} does not hold a table of real numbers; pass a sinogram.")
    shape = raw.data.shape
    if transposed is None and not raw.oriented:
        if shape == (views, views):
            raise ValueError(
                f"{file} is square, so its axes are ambiguous; pass transposed=False if rows are "
                "angles, or transposed=True if columns are (--transposed no or yes)."
            )
        transposed = shape[1] == views
    if shape[bool(transposed)] != views:
        raise ValueError(f"{file} has shape {shape} but there are {views} angles; pass one a view.")
    return np.array(raw.data.T if transposed else raw.data, dtype=float)


def load_scan(
    path: PathLike,
    row: int | None = None,
    *,
    binning: int = 1,
    centre: float | None = None,
    angles: PathLike | ArrayLike | None = None,
    angle_unit: str | None = None,
    transposed: bool | None = None,
    flat: ArrayLike | None = None,
    dark: ArrayLike | None = None,
    logged: bool | None = None,
    pixel_size: float | None = None,
    entry: str | None = None,
) -> Scan:
    """Read one slice from Data Exchange, NXtomo, Helsinki .mat, .npy or TIFF, sorted by angle.

    Each option overrides what the file says, or settles what it leaves open.

    Args:
        path: The file.
        row: The detector row; by default the middle one.
        binning: Average this many neighbouring columns.
        centre: The axis's column before binning, counted from 0; by default it is found.
        angles: A text file of angles, or the angles themselves.
        angle_unit: "deg" or "rad".
        transposed: True if the file's columns are the angles.
        flat, dark: Counts with no object, and with no beam: a number, one or several frames of
            the slice's row, or, for a volume, one or several images of the whole detector.
        logged: True if the values are attenuations already.
        pixel_size: The detector's pitch in mm, before binning.
        entry: The HDF5 group, if the file holds several scans.
    """
    file, factor = existing(path), check.count("binning", binning)
    raw = _read(file, None if row is None else check.count("row", row, 0), entry)
    where: object = file
    if isinstance(angles, str | os.PathLike):
        where, (raw.angles, offsets, raw.angle_unit) = angles, read_table(angles)
        if offsets is not None and offsets.any():
            raise ValueError(
                f"{angles} has a second column that reads as offsets, which a scan's views cannot "
                "have; keep the angles alone, or head theirs 'angle_deg' and the other 'note'."
            )
    elif angles is not None:
        where, raw.angles, raw.angle_unit = "the angles argument", angles, None
    elif raw.angles is None:
        raise ValueError(f"{file} records no angles; pass angles (--angles), a text file of them.")
    if raw.angle_unit not in (None, "deg", "rad") and angle_unit is None:
        raise ValueError(
            f"{file} gives angles in {raw.angle_unit!r}; pass angle_unit (--angle-unit)."
        )
    turns = to_degrees(
        check.vector(f"angles in {where}", raw.angles), raw.angle_unit, angle_unit, where
    )

    data, incident = _oriented(raw, len(turns), transposed, file), None
    data[~np.isfinite(data)] = np.nan
    flat = raw.flat if flat is None else own_row("flat", flat, row, raw.rows, file)
    dark = raw.dark if dark is None else own_row("dark", dark, row, raw.rows, file)
    if flat is not None and not logged:
        data, incident = calibration.attenuation(data, flat, dark)
    elif not (logged := raw.logged if logged is None else logged) and (
        logged is False
        or dark is not None
        or raw.data.dtype.kind != "f"
        or calibration.looks_like_intensity(data)
    ):
        raise ValueError(
            f"{file} seems to hold counts, but has no flat field; pass flat (--flat; 1 for "
            "transmissions), or logged=True (--logged) if the values are attenuations."
        )
    order = np.argsort(turns, kind="stable")
    pitch = raw.pitch if pixel_size is None else pixel_size
    scan = Scan(
        data[order],
        turns[order],
        (data.shape[1] - 1) / 2 if centre is None else centre,
        pixel_size=1.0 if pitch is None else pitch,
        unit="pixel" if pitch is None else "mm",
        source_origin=raw.source_origin,
        source_detector=raw.source_detector,
        incident=incident,
        name=file.name,
    )
    if scan.missing:
        warnings.warn(
            f"{scan.missing} of {data.size} readings in {file.name} are missing (dead pixels, "
            "or counts at or below the dark level), and are left out.",
            stacklevel=2,
        )
    if centre is None and raw.source_origin is None:
        found = calibration.find_centre(scan.sinogram, scan.angles)
        scan = replace(scan, centre=np.clip(found, 0, data.shape[1] - 1))
    return scan.binned(factor)
