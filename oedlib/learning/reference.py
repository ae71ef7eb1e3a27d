"""An image of the object to come: an earlier reconstruction, or a drawing of the part."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..geometry.grid import Grid, overlaps
from ..priors.kernels import along_axes
from ..support import checks as check
from ..support.checks import Array, Mask
from ..support.files import PathLike, existing, parsing

_SIZE_LIMIT = 1e9  # bytes
_KIND = "an image: TIFF, PNG, JPEG, .npy, or the .npz or .h5 of a reconstruction"


class Reference(NamedTuple):
    """An image, with the side of a pixel if its file records that."""

    image: Array
    pixel_size: float | None = None
    is_drawing: bool = False  # whose grey levels are no attenuations


def _from_picture(file: Path) -> Reference:
    """A drawing: whatever differs from the shade of its rim is the object."""
    from PIL import Image, ImageOps  # slow to import

    with Image.open(file) as picture:
        upright = ImageOps.exif_transpose(picture) or picture
        shades = np.asarray(upright.convert("F"), float)
        if "A" in upright.mode and np.ptp(alpha := np.asarray(upright.getchannel("A"), float)):
            shades = alpha
    rim = np.concatenate([shades[0], shades[-1], shades[:, 0], shades[:, -1]])
    return Reference(np.abs(shades - np.median(rim)), is_drawing=True)


def _from_file(file: Path) -> Reference:
    import h5py  # both are slow to import
    import tifffile

    with file.open("rb") as stream:
        start = stream.read(4)
    if start == b"\x93NUM":
        return Reference(np.load(file, allow_pickle=False))
    if start in (b"PK\3\4", b"\x89HDF"):
        with np.load(file, allow_pickle=False) if b"PK" in start else h5py.File(file) as saved:
            return Reference(saved["mean"][()], float(saved["pixel_size"][()]))
    if start[:2] not in (b"II", b"MM"):
        return _from_picture(file)
    with tifffile.TiffFile(file) as tiff:
        series, has_scale = tiff.series[0], "unit" in (tiff.imagej_metadata or {})
        if "S" in series.axes or (series.dtype.itemsize == 1 and series.ndim == 2):
            return _from_picture(file)
        image = series.asarray()
        image = image.take(0, series.axes.index("C")) if "C" in series.axes else image
        return Reference(image, 1 / tiff.pages.first.resolution[0] if has_scale else None)


def read_reference(like: ArrayLike | PathLike) -> Reference:
    """A reference from an array or a file."""
    found = Reference(like)  # type: ignore[arg-type]
    if isinstance(like, str | os.PathLike):
        with parsing(file := existing(like, _SIZE_LIMIT), _KIND):
            found = _from_file(file)
    image = check.numbers("like", found.image)
    if image.ndim not in (2, 3) or not (image > 0).any():
        raise ValueError("like shows no object; pass a slice or a volume that is positive in it.")
    return found._replace(image=image)


def on_grid(reference: Reference, grid: Grid) -> Array:
    """A reference stretched over a grid. A drawing gets the attenuation 1 / the grid's side."""
    image = reference.image
    stretch = np.divide(grid.shape, image.shape) if image.ndim == grid.ndim else None
    if stretch is None or np.ptp(stretch) * min(image.shape) > max(1, stretch.max()):
        raise ValueError(
            f"like has shape {image.shape}; pass an image in the grid's proportions, {grid.shape}."
        )
    means = [
        overlaps(new, old) * new / old for new, old in zip(grid.shape, image.shape, strict=True)
    ]
    resized = along_axes(means, image.reshape(-1, 1)).reshape(grid.shape)
    return resized / resized.max() / max(grid.sides) if reference.is_drawing else resized


def outline_of(image: Array) -> Mask:
    """The pixels of the object in a reconstruction."""
    solid = image > 0.15 * np.percentile(image, 99)
    cleaned = ndimage.binary_opening(solid)
    return cleaned if cleaned.any() else solid | ~solid.any()
