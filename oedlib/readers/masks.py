"""Pictures of regions, as image editors and segmentation tools save them."""

import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage

from ..support import limits
from ..support.checks import Array, Mask
from ..support.files import FileProblem, PathLike, existing
from .pictures import read_picture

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


def read_mask(path: PathLike, shape: tuple[int, ...] | None = None) -> Mask:
    """The pixels inside a region. With a `shape`, a mask of any other is refused."""
    file = existing(path, limits.MOST_BYTES)
    picture = read_picture(file)
    threshold = _from_colours if picture.has_colours else _above_background
    mask = threshold(picture.values, file, picture.is_lossy)
    if picture.stored is not None and not picture.has_colours:
        mask = _stored_or_shown(_above_background(picture.stored, file), file)
    elif picture.stored is not None and np.array_equal(picture.stored > 0, ~mask):
        mask = _stored_or_shown(~mask, file)
    if shape is not None and mask.shape != shape:
        raise FileProblem(
            f"{file} has shape {mask.shape}; pass a mask of the grid's shape, {shape}."
        )
    return mask
