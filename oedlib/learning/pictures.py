"""Files that hold an image of a part: a slice, a drawing, a stack, or a saved reconstruction."""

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

WHITE = 255.0
_SIZE_LIMIT = 1e9  # bytes
_KIND = "an image: TIFF, PNG, JPEG, .npy, or the .npz or .h5 of a reconstruction"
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


class Picture(NamedTuple):
    """Shades of grey, with what their file says of them.

    Attributes:
        is_shown: Whether they are made for the eye, from 0 for black to 255 for white.
    """

    shades: Array
    pixel_size: float | None = None
    is_shown: bool = False
    fan: Fan | None = None


def _as_grey(colours: Array) -> Array:
    """The shades of colours from 0 to 255 on a last axis, which may end in an opacity.

    What is transparent shows the paper. That is white, unless the part itself is.
    """
    has_opacity = colours.shape[-1] in (2, 4)
    paints = colours[..., :-1] if has_opacity else colours
    # A pure colour must differ from both black and white, which its brightest channel would not.
    shades = (paints.min(axis=-1) + paints.max(axis=-1)) / 2
    if not has_opacity:
        return shades
    opacity = colours[..., -1] / WHITE
    is_opaque = opacity > 0.5
    is_pale = is_opaque.any() and np.mean(shades[is_opaque] > _PALE) > _MOSTLY
    return opacity * shades + (1 - opacity) * (0 if is_pale else WHITE)


def from_array(values: np.ndarray) -> Picture:
    """An array as a picture. A last axis of three or four is colour, since no volume is so thin."""
    if values.dtype.kind not in "biuf":
        raise TypeError(f"like holds {values.dtype}; pass real numbers.")
    if values.ndim > 2 and 1 in values.shape:
        values = np.squeeze(values)
    if values.ndim > 2 and values.shape[-1] in (3, 4) and min(values.shape[-3:-1]) > 4:
        top = next(full for full in (1, WHITE, 2**16 - 1, np.inf) if values.max() <= full)
        return Picture(_as_grey(values * (WHITE / top)), is_shown=True)
    return Picture(values.astype(float), is_shown=values.dtype == np.uint8)


def _from_drawing(file: Path) -> Picture:
    from PIL import Image, ImageOps  # slow to import

    with Image.open(file) as opened:
        _refuse_huge(file, opened.width * opened.height)
        upright = ImageOps.exif_transpose(opened) or opened
        if upright.mode.startswith(("I", "F")):
            return from_array(np.asarray(upright))
        return Picture(_as_grey(np.asarray(upright.convert("RGBA"), float)), is_shown=True)


def _fan_in(entries: Mapping[str, Any]) -> Fan | None:
    if "source_origin" not in entries:
        return None
    near, far, clockwise = (np.asarray(entries[name]).item() for name in Fan._fields)
    return Fan(float(near), float(far), bool(clockwise))


def _refuse_huge(file: Path, values: int) -> None:
    limits.within("values in an image", values, "scale it down", file)


def _one_channel(values: np.ndarray, axes: str, about: Mapping[str, Any], file: Path) -> np.ndarray:
    """The mean of a reconstruction. Many channels with no slices are mislabelled slices."""
    channels = values.shape[axes.index("C")]
    if about.get("Labels", [""])[0] == "mean":
        return values.take(0, axes.index("C"))
    if axes == "CYX" and channels > _MOST_COLOURS:
        return values
    raise FileProblem(f"{file} has {channels} channels; save the one of the part, or a stack.")


def _slice_spacing(about: Mapping[str, Any], file: Path) -> float:
    """In the unit of the pixels. ImageJ leaves out a spacing of 1."""
    if about.get("zunit", about["unit"]) != about["unit"]:
        raise FileProblem(f"{file} has a zunit that is not its unit; give its voxels one unit.")
    return float(about.get("spacing", 1))


def _from_tiff(file: Path) -> Picture:
    import tifffile  # slow to import

    with tifffile.TiffFile(file) as tiff:
        series = tiff.series[0]
        about = tiff.imagej_metadata or {}
        if len(tiff.pages) == 1 and series.dtype.itemsize == 1 and series.ndim == 2:
            return _from_drawing(file)  # which knows palettes
        _refuse_huge(file, sum(one.size for one in tiff.series))
        values = series.asarray()
        if len({one.shape for one in tiff.series}) == 1 < len(tiff.series):
            values = np.array([one.asarray() for one in tiff.series])  # saved page by page
        elif "C" in series.axes:
            values = _one_channel(values, series.axes, about, file)
        elif "S" in series.axes:
            values = np.moveaxis(values, series.axes.index("S"), -1)
        picture = from_array(values)
        if "unit" not in about:
            return picture
        size = 1 / tiff.pages.first.resolution[0]
    shades = picture.shades
    taller = _slice_spacing(about, file) / size
    if shades.ndim == 3 and abs(taller - 1) > _CUBIC:  # voxels here are cubes
        shades = zoom(shades, (taller, 1, 1), order=1, grid_mode=True, mode="nearest")
    return Picture(shades, size, picture.is_shown, _fan_in(about))


def _from_saved(entries: Mapping[str, Any]) -> Picture:
    return Picture(entries["mean"][()], float(entries["pixel_size"][()]), fan=_fan_in(entries))


def _from_file(file: Path) -> Picture:
    import h5py  # slow to import

    with file.open("rb") as stream:
        start = stream.read(4)
    if start == b"\x93NUM":
        return from_array(np.load(file, mmap_mode="r", allow_pickle=False))
    if start == b"PK\3\4":
        with ZipFile(file) as archive:
            within_limit(file, sum(entry.file_size for entry in archive.infolist()), _SIZE_LIMIT)
            names = [name.removesuffix(".npy") for name in archive.namelist()]
            return _from_saved({name: read_array(file, archive, name) for name in names})
    if start == b"\x89HDF":
        with h5py.File(file) as root:
            _refuse_huge(file, sum(getattr(entry, "size", 0) for entry in root.values()))
            return _from_saved(root)
    return _from_tiff(file) if start[:2] in (b"II", b"MM") else _from_drawing(file)


def _by_numbers(file: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", file.stem)]


def read_picture(path: PathLike) -> Picture:
    """The picture in a file, or the stack of slices in a folder, by the numbers in their names."""
    folder = as_path(path)
    if not folder.is_dir():
        file = existing(path, _SIZE_LIMIT)
        with parsing(file, _KIND):
            return _from_file(file)
    files = [file for file in folder.glob("[!.]*") if file.suffix.lower() in _SLICE_SUFFIXES]
    slices = [read_picture(file) for file in sorted(files, key=_by_numbers)]
    if len({one.shades.shape for one in slices}) != 1:
        raise ValueError(f"{folder} holds no slices of one size; pass a folder with one stack.")
    return slices[0]._replace(shades=np.squeeze([one.shades for one in slices]))
