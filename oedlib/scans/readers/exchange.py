"""Data Exchange, as the APS and TomoPy write it."""

import h5py
import numpy as np

from . import hdf5
from .raw import Raw
from .stack import EVERY, Stack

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
_MAGNIFICATION = [
    "measurement/instrument/detection_system/objective/magnification",
    "measurement/instrument/objective/magnification",
]


def is_exchange(name: str, group: h5py.Group) -> bool:
    """Whether a group holds a scan in this format."""
    return name.startswith("exchange") and group.get("data", getlink=True) is not None


def _field(root: h5py.File, group: h5py.Group, name: str, kind: str) -> Stack | float | None:
    """Flat or dark frames. Where none were taken, the file has one frame of zeros and a level."""
    data, frames = group["data"], hdf5.find(group, name)
    level = hdf5.first_number(root, f"process/acquisition/{kind}_fields/{kind}_field_value")
    if frames is None or not frames.size:
        return level or None
    if frames.size == 1:
        return float(hdf5.values(frames)[0])
    stack = hdf5.stack(frames, hdf5.text(data.attrs.get("axes", "")), one_image=data.ndim == 3)
    is_empty = stack.shape[0] == 1 and not stack.read(EVERY, EVERY, EVERY).any()
    return level or None if is_empty else stack


def _add_pitch(raw: Raw, root: h5py.File) -> None:
    """The pixel's size at the sample: as stated, or the camera's over the magnification."""
    raw.pitch = hdf5.length(root, _SAMPLE_PITCH, raw.doubts)
    if (
        raw.pitch is None
        and not raw.doubts
        and (size := hdf5.length(root, _CAMERA_PITCH, raw.doubts))
    ):
        stated = (hdf5.first_number(root, path) for path in _MAGNIFICATION)
        raw.pitch = size / next(filter(None, stated), 1.0)


def _add_angles(raw: Raw, root: h5py.File, group: h5py.Group) -> None:
    """The angles as listed, or from the start and the step."""
    if (theta := hdf5.find(group, "theta")) is not None:
        raw.angles, raw.angle_unit = hdf5.values(theta), hdf5.angle_unit(theta)
        return
    path = "process/acquisition/rotation/rotation_"
    start, step = hdf5.first_number(root, path + "start"), hdf5.first_number(root, path + "step")
    if start is not None and step:
        raw.angles = start + step * np.arange(raw.views.shape[0])
        raw.angle_unit = hdf5.angle_unit(root[path + "step"])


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
    return raw
