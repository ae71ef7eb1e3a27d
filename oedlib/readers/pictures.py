"""The one reader of pictures: NumPy's .npy, TIFF, PNG and the formats of image editors.

`open_array` gives the stored numbers, a few frames at a time, as a scan needs them. `read_picture`
gives all that a viewer would show, for masks and for images of a part.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from PIL import Image, ImageOps

from ..support import limits, memory
from ..support.files import FileProblem, noted, parsing, within_limit
from ..support.optional import needing
from .stack import EVERY, Stack

if TYPE_CHECKING:
    from tifffile import TiffFile

WHITE = 255.0
NPY = b"\x93NUMPY"
TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
PNG = b"\x89PNG"
KIND = "a .npy or TIFF array of numbers"
_MAGIC_BYTES = 8  # more than the longest of those marks
_EDITORS_FORMATS = ["PNG", "TIFF", "JPEG", "BMP", "GIF", "WEBP", "PPM"]
_GREY_MODES = "1", "L", "I", "I;16", "I;16B", "F"

_MIN_IS_WHITE = 0  # TIFF's two photometric interpretations of grey
_MIN_IS_BLACK = 1

# The values of TIFF's Orientation tag that call for each step, in this order.
_TRANSPOSED = 5, 6, 7, 8
_UPSIDE_DOWN = 3, 4, 7, 8
_MIRRORED = 2, 3, 6, 7


def magic(file: Path) -> bytes:
    """The first bytes, which tell the format better than the name does."""
    with file.open("rb") as stream:
        return stream.read(_MAGIC_BYTES)


def as_stack(array: np.ndarray, name: object) -> Stack:
    """An array of up to three axes. With fewer it is one frame."""
    if not 1 <= array.ndim <= 3:
        raise FileProblem(
            f"{name} has shape {array.shape}; pass (angles, columns) or (angles, rows, columns)."
        )
    if array.dtype.kind not in "iuf":
        raise FileProblem(f"{name} does not hold real numbers; pass counts or attenuations.")
    return Stack.of(array, "frc"[3 - array.ndim :])


def _opened_tiff(file: Path) -> TiffFile:
    with needing("scans"):
        import tifffile

    return tifffile.TiffFile(file)


def _tiff_stack(tiff: TiffFile, file: Path) -> Stack:
    import tifffile

    first = tiff.pages.first
    if first.axes.endswith("S"):
        raise FileProblem(f"{file} is a colour image; pass the measured values, in grey.")
    if first.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise FileProblem(
            f"{file} has the compression {first.compression!r}; save it with another."
        )
    within_limit(file, first.nbytes, limits.MOST_BYTES)
    if first.ndim == 3:
        return as_stack(first.asarray(), file)
    if len(tiff.pages) == 1 and (series := tiff.series[0]).size > first.size:
        # ImageJ describes only the first frame of a large stack; the others follow it.
        shape = (series.size // first.size, *first.shape)
        dtype = tiff.byteorder + series.dtype.char
        return as_stack(np.memmap(file, dtype, "r", first.dataoffsets[0], shape), file)
    pages = [page for page in tiff.pages if not getattr(page, "is_reduced", False)]
    if len(pages) < (tiff.imagej_metadata or {}).get("images", 0):
        raise FileProblem(f"{file} is truncated: it has fewer frames than it says; copy it again.")
    if any(page.shape != first.shape for page in pages):
        raise FileProblem(f"{file} has pages of different sizes; keep one stack in a file.")

    def read(frames: slice, rows: slice, columns: slice) -> np.ndarray:
        return np.array([page.asarray()[rows, columns].copy() for page in pages[frames]])

    return Stack((len(pages), *first.shape), np.dtype(first.dtype), read)


def _upright(stack: Stack, tiff: TiffFile) -> Stack:
    """Frames as they are to be shown, by their file's Orientation tag."""
    tag = tiff.pages.first.tags.valueof("Orientation", 1)
    stack = stack.transposed((0, 2, 1)) if tag in _TRANSPOSED else stack
    stack = stack.flipped(1) if tag in _UPSIDE_DOWN else stack
    return stack.flipped(2) if tag in _MIRRORED else stack


def _png_stack(file: Path) -> Stack:
    with needing("scans"):
        import imagecodecs  # which keeps all 16 bits of a colour, as Pillow does not

    with Image.open(file) as image:
        shape = 1, image.height, image.width
        dtype = np.dtype("u2" if image.mode.startswith("I") else "u1")
    within_limit(file, memory.of(shape[1] * shape[2]), limits.MOST_BYTES)

    def read(*parts: slice) -> np.ndarray:
        frame = imagecodecs.png_decode(file.read_bytes()).reshape(*shape, -1)
        if frame.shape[-1] > 2 and np.ptp(frame[..., :3], axis=-1).any():
            raise FileProblem(f"{file} is a colour image; pass the measured values, in grey.")
        return frame[..., 0][parts]

    return Stack(shape, dtype, read)


def open_array(file: Path, files: ExitStack) -> Stack:
    """The frames of a .npy, TIFF or PNG file, which stays open as long as `files`."""
    with parsing(noted(file), KIND):
        if magic(file).startswith(NPY):
            stack = as_stack(np.load(file, mmap_mode="r", allow_pickle=False), file)
        elif magic(file).startswith(PNG):
            stack = _png_stack(file)
        else:
            tiff = files.enter_context(_opened_tiff(file))
            stack = _upright(_tiff_stack(tiff, file), tiff)
    return stack.guarded(file, KIND)


class Picture(NamedTuple):
    """What a file shows, the right way up.

    Attributes:
        values: Numbers; or if it `has_colours`, those from 0 to 255 on a last axis of RGBA.
        stored: The numbers behind a palette, which may invert them.
        is_lossy: Whether its compression moves values.
        about: An ImageJ file's description, with its `pixel_size` and the `axes` of the values.
    """

    values: np.ndarray
    has_colours: bool = False
    stored: np.ndarray | None = None
    is_lossy: bool = False
    about: Mapping[str, Any] = {}


def as_colours(values: np.ndarray) -> Picture:
    """Colours on a last axis, in any usual range, with or without an opacity."""
    top = next(full for full in (1, WHITE, 2**16 - 1, np.inf) if values.max() <= full)
    colours = values * (WHITE / top)
    has_opacity = values.shape[-1] in (2, 4)
    paints = colours[..., :-1] if has_opacity else colours
    opacity = colours[..., -1:] if has_opacity else np.full_like(colours[..., :1], WHITE)
    rgb = np.broadcast_to(paints, (*values.shape[:-1], 3))
    return Picture(np.concatenate([rgb, opacity], axis=-1), has_colours=True)


def _from_editor(file: Path) -> Picture:
    with Image.open(file, formats=_EDITORS_FORMATS) as opened:
        within_limit(file, memory.of(opened.width * opened.height, copies=4), limits.MOST_BYTES)
        image = ImageOps.exif_transpose(opened) or opened
        is_lossy = opened.format in ("JPEG", "WEBP")
        is_opaque = "transparency" not in image.info
        if image.mode in _GREY_MODES and is_opaque:
            grey = image.convert("L") if image.mode == "1" else image
            return Picture(np.asarray(grey), is_lossy=is_lossy)
        indices = np.asarray(image) if image.mode == "P" and is_opaque else None
        return Picture(np.asarray(image.convert("RGBA"), float), True, indices, is_lossy)


def _from_tiff(file: Path) -> Picture:
    with _opened_tiff(file) as tiff:
        values = sum(one.size for one in tiff.series)
        limits.within("values in an image", values, "scale it down", file)
        page = tiff.pages.first
        series = tiff.series[0]
        is_grey = page.samplesperpixel == 1 and page.photometric in (_MIN_IS_WHITE, _MIN_IS_BLACK)
        if len(tiff.pages) == 1 and not is_grey and series.dtype.itemsize == 1:
            return _from_editor(file)  # which knows palettes and colour spaces
        stored = series.asarray()
        axes = series.axes
        if len({one.shape for one in tiff.series}) == 1 < len(tiff.series):  # saved page by page
            stored = np.array([one.asarray() for one in tiff.series])
            axes = f"Z{axes}"
        if "S" in axes:
            return as_colours(np.moveaxis(stored, axes.index("S"), -1))
        frames = _upright(Stack.of(stored.reshape(-1, *stored.shape[-2:])), tiff)
        stored = frames.read(EVERY, EVERY, EVERY).reshape(*stored.shape[:-2], *frames.shape[1:])
        about = {**(tiff.imagej_metadata or {}), "axes": axes, "pixel_size": 1 / page.resolution[0]}
        is_mask_array = tiff.is_shaped and page.dtype == bool
        if page.photometric == _MIN_IS_WHITE and not is_mask_array:
            return Picture(stored.max() - stored.astype(float), stored=stored, about=about)
        return Picture(stored, about=about)


def read_picture(file: Path) -> Picture:
    """All of the picture, or the stack of them, in a file."""
    with parsing(file, "a picture: TIFF, PNG, JPEG, BMP or .npy"):
        if magic(file).startswith(NPY):
            return Picture(np.load(file, mmap_mode="r", allow_pickle=False))
        return _from_tiff(file) if magic(file).startswith(TIFF) else _from_editor(file)
