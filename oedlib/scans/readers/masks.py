"""Pictures of regions, as image editors and segmentation tools save them."""

import warnings
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageOps, UnidentifiedImageError
from scipy import ndimage

from ...support import memory
from ...support.checks import Array, Mask
from ...support.files import FileProblem, PathLike, existing, parsing, within_limit
from . import raw
from .arrays import NPY, TIFF, magic, upright
from .stack import EVERY, Stack

_FORMATS = ["PNG", "TIFF", "JPEG", "BMP", "GIF", "WEBP", "PPM"]
_GREY_MODES = "1", "L", "I", "I;16", "I;16B", "F"
_MOST_LABELS = 32  # more values are the shades of a smoothed edge, or of a photograph
_RINGING = 0.1  # of the range, by which lossy compression moves a pixel beside an edge
_TINY_MASK = 400  # pixels, in which a label may be only two across
_MOST_GREY = 0.25  # of the pixels; the smoothed edges of a mask never cover more
_GREY_PATCH = 0.01  # of the pixels, from which level grey is a shade of its own
_BLACK = 30  # of 255, below which a colour is black, or a difference between channels is none
_WHITE = 225  # above which it is white
_SOME = 0.02  # of the opaque pixels, which is more than an outline
_BLACK_GROUND = 0.1  # of the pixels, from which black is the background and no outline


def _warn(file: Path, text: str) -> None:
    warnings.warn(f"{file} {text}.", stacklevel=4)


def _rim(image: np.ndarray) -> np.ndarray:
    return np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])


def _above_background(values: Array, file: Path, lossy: bool = False) -> Mask:
    """The bright pixels of a two-valued image, or the non-zero ones of an image of labels."""
    values = np.asarray(values, dtype=float)
    if not np.isfinite(values).all():
        raise FileProblem(f"{file} holds NaN or infinity; pass a mask of zeros and ones.")
    low = min(values.min(), 0) if not np.ptp(values) else values.min()
    high = values.max()
    margin = (_RINGING if lossy else 0) * (high - low)
    between = (values > low + margin) & (values < high - margin)
    # A smoothed edge is a slope, where a label is a level patch.
    size = 3 if values.size > _TINY_MASK else 2
    steps = ndimage.maximum_filter(values, size) - ndimage.minimum_filter(values, size)
    level = steps <= margin / 2
    labels = np.unique(values[between & level])
    small_integers = high - low < _MOST_LABELS and not (values % 1).any() and between.any()
    if len(np.unique(values)) <= _MOST_LABELS and (len(labels) or small_integers):
        _warn(file, "has several labels, and all count as inside; keep one if that is not meant")
        return values > low
    ringing = _RINGING * (high - low)
    grey = (values > low + ringing) & (values < high - ringing)
    if grey.mean() > _MOST_GREY:
        raise FileProblem(f"{file} has many grey levels, so it is ambiguous; threshold it first.")
    if (grey & level).sum() > _GREY_PATCH * values.size:
        _warn(file, "has several shades, and all count as inside; keep one if that is not meant")
        return values > (low + values[grey & level].min()) / 2
    return values > (low + high) / 2


def _stored_or_shown(stored: Mask, file: Path) -> Mask:
    """Under an inverting palette the non-zero pixels look dark. The rim tells which is meant."""
    if _rim(stored).mean() <= 0.5:
        return stored
    _warn(file, "has an inverting palette, and the pixels that look bright count as inside")
    return ~stored


def _from_colours(colours: Array, file: Path, lossy: bool) -> Mask:
    """The pixels of an RGBA image that are opaque, bright, or unlike its background."""
    rgb = colours[..., :3]
    alpha = colours[..., 3]
    if np.ptp(alpha):
        inside = _above_background(alpha, file)
        shades = rgb[ndimage.binary_erosion(inside)].max(axis=-1)
        if len(shades) and min(np.mean(shades < _BLACK), np.mean(shades > _WHITE)) > _SOME:
            raise FileProblem(
                f"{file} has transparent, black and bright parts, so it is ambiguous; "
                "make all that is outside transparent, or all of it black."
            )
        return inside
    is_black = rgb.max(axis=-1) < _BLACK
    is_grey = np.ptp(rgb, axis=-1).max() < _BLACK
    if is_grey or _rim(is_black).mean() > 0.5 or is_black.mean() > _BLACK_GROUND:
        return _above_background(rgb.max(axis=-1), file, lossy)
    background = np.median(_rim(rgb), axis=0)
    if background.min() < _WHITE:
        _warn(file, "has no black or white background, so the colour of its rim counts as outside")
    return _above_background(np.abs(rgb - background).max(axis=-1), file, lossy)


def _read_picture(file: Path) -> Mask:
    try:
        image = Image.open(file, formats=_FORMATS)
    except UnidentifiedImageError:
        raise FileProblem(
            f"{file} is not a PNG, TIFF, JPEG, BMP or .npy mask; save it as one of those."
        ) from None
    with image:
        within_limit(file, memory.of(image.width * image.height, copies=4), raw.SIZE_LIMIT)
        turned = ImageOps.exif_transpose(image) or image
        lossy = image.format in ("JPEG", "WEBP")
        if turned.mode in _GREY_MODES and "transparency" not in turned.info:
            return _above_background(np.asarray(turned), file, lossy)
        inside = _from_colours(np.asarray(turned.convert("RGBA"), dtype=float), file, lossy)
        indexed = turned.mode == "P" and "transparency" not in turned.info
        if indexed and np.array_equal(stored := np.asarray(turned) > 0, ~inside):
            return _stored_or_shown(stored, file)
        return inside


def _read_tiff(file: Path) -> Mask:
    with tifffile.TiffFile(file) as tiff:
        page = tiff.pages.first
        series = tiff.series[0]
        inverting = page.photometric == tifffile.PHOTOMETRIC.MINISWHITE
        if page.samplesperpixel > 1 or page.photometric > tifffile.PHOTOMETRIC.MINISBLACK:
            return _read_picture(file)
        within_limit(file, memory.of(series.size), raw.SIZE_LIMIT)
        stored = series.asarray()
        pages = Stack.of(stored.reshape(-1, *stored.shape[-2:]))
        shown = upright(pages, tiff).read(EVERY, EVERY, EVERY)
        inside = _above_background(shown if stored.ndim > 2 else shown[0], file)
        is_array = tiff.is_shaped and page.dtype == bool
    return _stored_or_shown(inside, file) if inverting and not is_array else inside


def read_mask(path: PathLike, shape: tuple[int, ...] | None = None) -> Mask:
    """The pixels inside a region. With a `shape`, a mask of any other is refused."""
    file = existing(path, raw.SIZE_LIMIT)
    with parsing(file, "a picture of a mask"):
        if magic(file).startswith(NPY):
            mask = _above_background(np.load(file, mmap_mode="r", allow_pickle=False), file)
        else:
            mask = _read_tiff(file) if magic(file).startswith(TIFF) else _read_picture(file)
    if shape is not None and mask.shape != shape:
        raise FileProblem(
            f"{file} has shape {mask.shape}; pass a mask of the grid's shape, {shape}."
        )
    return mask
