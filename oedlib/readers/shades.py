"""The shades of grey in an image of a part: a slice, a drawing, a stack or a reconstruction."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

import numpy as np
from scipy.ndimage import zoom

from ..support import limits
from ..support.archive import read_array
from ..support.checks import Array
from ..support.files import FileProblem, PathLike, as_path, existing, parsing, within_limit
from ..support.optional import needing
from .pictures import WHITE, Picture, as_colours, magic, read_picture
from .units import millimetres

_SLICE_SUFFIXES = ".tif", ".tiff", ".png", ".bmp", ".jpg", ".jpeg"
_PALE = 0.9 * WHITE  # a shade that would not show on white paper
_MOSTLY = 0.8  # of what is opaque, from which the part itself is pale
_MOST_COLOURS = 4  # red, green, blue and an opacity
_CUBIC = 0.01  # the share by which a voxel's sides may differ, as files round them


class Fan(NamedTuple):
    """The source of the scan that an image was made from, and which way its angles count."""

    source_origin: float
    source_detector: float
    clockwise: bool


class Shades(NamedTuple):
    """Shades of grey, with what their file says of them.

    Attributes:
        is_shown: Whether they are made for the eye, from 0 for black to 255 for white.
    """

    shades: Array
    pixel_size: float | None = None
    is_shown: bool = False
    fan: Fan | None = None


def _as_grey(colours: Array) -> Array:
    """The shades of RGBA. What is transparent shows the paper: white, unless the part itself is."""
    # A pure colour must differ from both black and white, which its brightest channel would not.
    shades = (colours[..., :3].min(axis=-1) + colours[..., :3].max(axis=-1)) / 2
    opacity = colours[..., 3] / WHITE
    is_opaque = opacity > 0.5
    is_pale = is_opaque.any() and np.mean(shades[is_opaque] > _PALE) > _MOSTLY
    return opacity * shades + (1 - opacity) * (0 if is_pale else WHITE)


def from_array(values: np.ndarray) -> Shades:
    """An array's shades. A last axis of three or four is colour, since no volume is so thin."""
    if values.dtype.kind not in "biuf":
        raise TypeError(f"like holds {values.dtype}; pass real numbers.")
    if values.ndim > 2 and 1 in values.shape:
        values = np.squeeze(values)
    if values.ndim > 2 and values.shape[-1] in (3, 4) and min(values.shape[-3:-1]) > 4:
        return Shades(_as_grey(as_colours(values).values), is_shown=True)
    return Shades(values.astype(float), is_shown=values.dtype == np.uint8)


def _fan_in(entries: Mapping[str, Any]) -> Fan | None:
    if "source_origin" not in entries:
        return None
    near, far, clockwise = (np.asarray(entries[name]).item() for name in Fan._fields)
    return Fan(float(near), float(far), bool(clockwise))


def _one_channel(values: np.ndarray, axes: str, about: Mapping[str, Any], file: Path) -> np.ndarray:
    """The mean of a reconstruction. Many channels with no slices are mislabelled slices."""
    channels = values.shape[axes.index("C")]
    if about.get("Labels", [""])[0] == "mean":
        return values.take(0, axes.index("C"))
    if axes == "CYX" and channels > _MOST_COLOURS:
        return values
    raise FileProblem(f"{file} has {channels} channels; save the one of the part, or a stack.")


def _slice_spacing(about: Mapping[str, Any], file: Path) -> float:
    """In the unit of the pixels. ImageJ leaves out a spacing of 1, and a zunit that is the same."""
    spacing = float(about.get("spacing", 1))
    if about.get("zunit", about["unit"]) == about["unit"]:
        return spacing
    depth, width = (millimetres(about[name]) for name in ("zunit", "unit"))
    if not (depth and width):
        raise FileProblem(f"{file} has an unknown zunit or unit; give its voxels in mm.")
    return spacing * depth / width


def _from_picture(picture: Picture, file: Path) -> Shades:
    if picture.has_colours:
        return Shades(_as_grey(picture.values), is_shown=True)
    about = picture.about
    values = picture.values
    if "C" in about.get("axes", ""):
        values = _one_channel(values, about["axes"], about, file)
    found = from_array(values)
    is_shown = found.is_shown or picture.stored is not None
    if "unit" not in about:
        return found._replace(is_shown=is_shown)
    shades = found.shades
    taller = _slice_spacing(about, file) / about["pixel_size"]
    if shades.ndim == 3 and abs(taller - 1) > _CUBIC:  # voxels here are cubes
        limits.within("values in an image", taller * shades.size, "check its spacing", file)
        shades = zoom(shades, (taller, 1, 1), order=1, grid_mode=True, mode="nearest")
    return Shades(shades, about["pixel_size"], is_shown, _fan_in(about))


def _from_saved(entries: Mapping[str, Any]) -> Shades:
    return Shades(entries["mean"][()], float(entries["pixel_size"][()]), fan=_fan_in(entries))


def _from_file(file: Path) -> Shades:
    if magic(file).startswith(b"PK\3\4"):
        with ZipFile(file) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            within_limit(file, size, limits.MOST_BYTES)
            names = [name.removesuffix(".npy") for name in archive.namelist()]
            return _from_saved({name: read_array(file, archive, name) for name in names})
    if magic(file).startswith(b"\x89HDF"):
        with needing("scans"):
            import h5py

        with h5py.File(file) as root:
            size = sum(getattr(entry, "size", 0) for entry in root.values())
            limits.within("values in an image", size, "scale it down", file)
            return _from_saved(root)
    return _from_picture(read_picture(file), file)


def _by_numbers(file: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", file.stem)]


def read_shades(path: PathLike) -> Shades:
    """The picture in a file, or the stack of slices in a folder, by the numbers in their names."""
    folder = as_path(path)
    if not folder.is_dir():
        file = existing(path, limits.MOST_BYTES)
        with parsing(file, "a picture, or the .npz or .h5 of a reconstruction"):
            return _from_file(file)
    files = [file for file in folder.glob("[!.]*") if file.suffix.lower() in _SLICE_SUFFIXES]
    slices = [read_shades(file) for file in sorted(files, key=_by_numbers)]
    if len({one.shades.shape for one in slices}) != 1:
        raise ValueError(f"{folder} holds no slices of one size; pass a folder with one stack.")
    return slices[0]._replace(shades=np.squeeze([one.shades for one in slices]))
