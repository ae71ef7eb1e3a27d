"""NeXus files that follow NXtomo, in an entry or a subentry."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from ...readers.units import millimetres
from ...support.checks import Index
from ...support.files import FileProblem
from . import hdf5, keys
from .raw import Raw
from .settings import leading_number

# The values of image_key. 3 marks an invalid frame, and the control key's -1 an alignment.
PROJECTION = 0
FLAT = 1
DARK = 2


def is_nxtomo(group: h5py.Group) -> bool:
    """Whether a group holds a scan in this format."""
    detector = group.get("instrument/detector")
    return isinstance(detector, h5py.Group) and detector.get("image_key", getlink=True) is not None


def _rotations(detector: h5py.Group) -> Iterator[tuple[h5py.Dataset, float]]:
    """The rotations among a detector's transformations, each with its angle in degrees."""
    for step in (hdf5.find(detector, "transformations") or {}).values():
        if step is not None and hdf5.text(step.attrs.get("transformation_type", "")) == "rotation":
            angle = float(hdf5.values(step)[0])
            yield step, np.degrees(angle) if hdf5.angle_unit(step) == "rad" else angle


def _flips(detector: h5py.Group, version: float) -> dict[int, bool]:
    """Whether the rows (axis 1) and the columns (axis 2) are stored mirrored.

    The oldest files have flags, and the others half turns. From version 2 on, those are about x
    for rows, y for columns, and z for both. Before, x ran along the beam, y across and z up.
    """
    rows, columns = (bool(hdf5.first_number(detector, f"{name}_flipped")) for name in "yx")
    for step, angle in _rotations(detector):
        if abs(angle % 360 - 180) < 1:
            about = int(np.abs(step.attrs["vector"]).argmax())
            about = about if version >= 2 else (about - 1) % 3
            rows ^= about != 1
            columns ^= about != 0
    return {1: rows, 2: columns}


def _check_geometry(entry: h5py.Group, views: Index, raw: Raw) -> None:
    """Refuse a detector that is turned, or a sample that moves between views."""
    file = Path(entry.file.filename).name
    detector = entry["instrument/detector"]
    turns = [("rotation", f"{(angle + 90) % 180 - 90:g}") for _, angle in _rotations(detector)]
    settings = [*hdf5.scalars(detector), *hdf5.scalars(entry.get("sample")), *turns]
    keys.check_geometry(settings, file, raw)
    magnification = (raw.source_detector or 1) / (raw.source_origin or 1)
    pixel = raw.sample_pitch or (raw.pitch and raw.pitch / magnification)
    for name in "x_translation", "y_translation", "z_translation":
        places = hdf5.find(entry, f"sample/{name}")
        if places is not None and places.size >= len(views) > 1 and pixel:
            listed = hdf5.values(places)
            listed = listed[views] if len(listed) > views.max() else listed
            moved = float(np.ptp(listed)) * (millimetres(hdf5.unit(places)) or 1)
            keys.refuse_move(file, name, f"{listed.min():g} to {listed.max():g}", moved / pixel)


def _add_source(entry: h5py.Group, raw: Raw) -> None:
    """The stated distances. Rays stay parallel if that moves none by half a pixel."""
    source = hdf5.find(entry, "instrument/source/distance")
    stated = hdf5.first_number(entry, "instrument/source/distance")
    behind = hdf5.length(entry["instrument/detector"], ["distance"], [])
    if not (stated and behind and (unit := millimetres(hdf5.unit(source)))):
        return
    near = abs(stated) * unit
    far = near + behind
    pixel = raw.sample_pitch or (raw.pitch and raw.pitch * near / far)
    if pixel and raw.middle**2 * pixel / near < 1 / 2:
        raw.sample_pitch = pixel
    else:
        raw.source_origin = near
        raw.source_detector = far


def read_nxtomo(entry: h5py.Group) -> Raw:
    """The scan in an entry."""
    file = entry.file.filename
    detector = entry["instrument/detector"]
    notes = []
    data = hdf5.find(detector, "data") or hdf5.find(entry, "data/data")
    if data is None:
        raise FileProblem(f"{file} has no instrument/detector/data; pass the file with the frames.")
    frames = hdf5.stack(data)
    kinds = hdf5.values(
        hdf5.find(detector, "image_key_control") or hdf5.find(detector, "image_key")
    )
    if len(kinds) != frames.shape[0] or not (kinds == PROJECTION).any():
        raise FileProblem(
            f"{file} has {frames.shape[0]} frames and {len(kinds)} image keys, "
            f"{np.sum(kinds == PROJECTION)} of them projections; pass the file of a finished scan."
        )
    centres = []
    last = frames.shape[2] - 1
    if (stored := hdf5.first_number(detector, "x_rotation_axis_pixel_position")) is not None:
        # Some writers store a column, and others a shift from the middle.
        centres = sorted([stored, last / 2 + stored], key=lambda column: abs(column - last / 2))
    version = leading_number(hdf5.text(entry.attrs.get("version", "")))[0] or 2
    for axis, is_flipped in _flips(detector, version).items():
        if is_flipped:
            frames = frames.flipped(axis)
            notes.append(f"Reversed the {'rows' if axis == 1 else 'columns'}, as the file asks.")
            centres = [last - column for column in centres] if axis == 2 else centres
    if unused := np.sum(~np.isin(kinds, (PROJECTION, FLAT, DARK))):
        notes.append(f"Left out {unused} frames that are marked as invalid or for alignment.")
    views, flat, dark = (np.flatnonzero(kinds == key) for key in (PROJECTION, FLAT, DARK))
    raw = Raw("NXtomo", frames.frames(views), centres=centres, notes=notes)
    raw.flat = frames.frames(flat) if len(flat) else None
    raw.dark = frames.frames(dark) if len(dark) else None
    raw.flat_times = np.searchsorted(views, flat).astype(float)
    angles = hdf5.find(entry, "sample/rotation_angle") or hdf5.find(entry, "data/rotation_angle")
    if angles is not None:
        listed = hdf5.values(angles)
        raw.angle_unit = hdf5.angle_unit(angles)
        raw.angles = listed[views] if len(listed) == len(kinds) else listed
    raw.sample_pitch = hdf5.length(entry, ["sample/x_pixel_size"], raw.length_doubts)
    if not raw.length_doubts:
        doubts = [] if raw.sample_pitch else raw.length_doubts  # one length is enough
        raw.pitch = hdf5.length(detector, ["x_pixel_size"], doubts)
    holder = entry["sample"] if raw.sample_pitch else detector
    raw.row_aspect = hdf5.ratio(holder, ["y_pixel_size"], ["x_pixel_size"])
    _add_source(entry, raw)
    _check_geometry(entry, views, raw)
    return raw
