"""Data Exchange, as the APS and TomoPy write it."""

import re
from pathlib import Path

import h5py
import numpy as np

from ...readers.stack import EVERY, Stack
from . import hdf5, keys
from .raw import Raw

_SAMPLE_PITCH = [
    "measurement/instrument/detection_system/objective/resolution",
    "measurement/instrument/objective/resolution",
    "measurement/instrument/detector/actual_pixel_size_x",
    "measurement/instrument/detector/x_actual_pixel_size",
]
_CAMERA_PITCH = [
    f"measurement/instrument/detector/{name}"
    for name in ("pixel_size_x", "x_pixel_size", "pixel_size")
]
_BINNING = [
    f"measurement/instrument/detector/{name}" for name in ("binning_x", "x_binning", "binning")
]
_START_AND_STEP = [
    ("rotation/rotation_start", "rotation/rotation_step"),
    ("rotation/start", "rotation/step"),
    ("setup/rotation_start", "setup/rotation_step"),
    ("setup/rotation_start_angle", "setup/angular_step"),
]
_STAGES = "detector", "sample_motor_stack/setup", "detector_motor_stack/setup"
_MAGNIFICATION = [
    "measurement/instrument/detection_system/objective/magnification",
    "measurement/instrument/objective/magnification",
]


def is_exchange(name: str, group: h5py.Group) -> bool:
    """Whether a group holds a scan in this format."""
    return name.startswith("exchange") and group.get("data", getlink=True) is not None


def _field(root: h5py.File, group: h5py.Group, name: str, kind: str) -> Stack | float | None:
    """Flat or dark frames. Where none were taken, the file has one frame of zeros and a level."""
    data = group["data"]
    frames = hdf5.find(group, name)
    level = hdf5.first_number(root, f"process/acquisition/{kind}_fields/{kind}_field_value")
    if frames is None or not frames.size:
        return level or None
    if frames.size == 1:
        return float(hdf5.values(frames)[0])
    stack = hdf5.stack(frames, hdf5.text(data.attrs.get("axes", "")), one_image=data.ndim == 3)
    is_empty = stack.shape[0] == 1 and not stack.read(EVERY, EVERY, EVERY).any()
    return level or None if is_empty else stack


def _aspect(root: h5py.File, across: list[str]) -> float:
    """A setting for the rows over the same for the columns."""
    down = [re.sub(r"(?<=[/_])x(?=_|$)", "y", path) for path in across]
    return hdf5.ratio(root, down, across)


def _add_pitch(raw: Raw, root: h5py.File) -> None:
    """The pixel's size at the sample, or else the camera's, binned, over the magnification."""
    raw.sample_pitch = hdf5.length(root, _SAMPLE_PITCH, raw.length_doubts)
    raw.row_aspect = _aspect(root, _SAMPLE_PITCH[2:])
    if raw.row_aspect == 1:
        raw.row_aspect = _aspect(root, _CAMERA_PITCH[:2]) * _aspect(root, _BINNING[:2])
    if raw.sample_pitch or raw.length_doubts:
        return
    if size := hdf5.length(root, _CAMERA_PITCH, raw.length_doubts):
        magnification = hdf5.first_number(root, *_MAGNIFICATION)
        raw.pitch = size * (hdf5.first_number(root, *_BINNING) or 1) / (magnification or 1)
        if not magnification:
            raw.notes.append("The file gives no objective, so a magnification of 1 is assumed.")


def _add_angles(raw: Raw, root: h5py.File, group: h5py.Group) -> None:
    """The angles as listed, or from the start and the step."""
    if (theta := hdf5.find(group, "theta")) is not None:
        raw.angles = hdf5.values(theta).astype(float)
        raw.angle_unit = hdf5.angle_unit(theta)
        return
    for start, step in _START_AND_STEP:
        first, size = (hdf5.first_number(root, f"process/acquisition/{x}") for x in (start, step))
        if first is not None and size:
            raw.angles = first + size * np.arange(raw.views.shape[0])
            raw.angle_unit = hdf5.angle_unit(root[f"process/acquisition/{step}"])
            return


def read_exchange(root: h5py.File, group: h5py.Group) -> Raw:
    """The scan in an `exchange` group."""
    data = hdf5.find(group, "data")
    raw = Raw(
        "Data Exchange",
        hdf5.stack(data),
        flat=_field(root, group, "data_white", "flat"),
        dark=_field(root, group, "data_dark", "dark"),
        oriented=data.ndim == 3 or "axes" in data.attrs,
        logged=False if hdf5.unit(data).lower() == "counts" else None,
    )
    _add_angles(raw, root, group)
    _add_pitch(raw, root)
    for name in _STAGES:
        settings = hdf5.scalars(root.get(f"measurement/instrument/{name}"))
        keys.check_geometry(settings, Path(root.filename).name, raw)
    return raw
