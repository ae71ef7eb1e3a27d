"""Plain arrays: NumPy's .npy, TIFF and PNG."""

from contextlib import ExitStack
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

from ...support import memory
from ...support.files import FileProblem, noted, parsing, within_limit
from . import raw
from .stack import Stack

NPY = b"\x93NUMPY"
TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
PNG = b"\x89PNG"
KIND = "a .npy or TIFF array of numbers"
_MAGIC_BYTES = 8  # more than the longest of those marks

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


def _tiff_stack(tiff: tifffile.TiffFile, file: Path) -> Stack:
    first = tiff.pages.first
    if first.axes.endswith("S"):
        raise FileProblem(f"{file} is a colour image; pass the measured values, in grey.")
    if first.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise FileProblem(
            f"{file} has the compression {first.compression!r}; save it with another."
        )
    within_limit(file, first.nbytes, raw.SIZE_LIMIT)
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


def upright(stack: Stack, tiff: tifffile.TiffFile) -> Stack:
    """Frames as they are to be shown, by their file's Orientation tag."""
    tag = tiff.pages.first.tags.valueof("Orientation", 1)
    stack = stack.transposed((0, 2, 1)) if tag in _TRANSPOSED else stack
    stack = stack.flipped(1) if tag in _UPSIDE_DOWN else stack
    return stack.flipped(2) if tag in _MIRRORED else stack


def _png_stack(file: Path) -> Stack:
    with Image.open(file) as image:
        shape = 1, image.height, image.width
        dtype = np.dtype("u2" if image.mode.startswith("I") else "u1")
    within_limit(file, memory.of(shape[1] * shape[2]), raw.SIZE_LIMIT)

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
            tiff = files.enter_context(tifffile.TiffFile(file))
            stack = upright(_tiff_stack(tiff, file), tiff)
    return stack.guarded(file, KIND)


def read_array(file: Path, files: ExitStack) -> raw.Raw:
    """A sinogram, which is one image, or a stack of projections."""
    stack = open_array(file, files)
    views = stack.transposed((1, 0, 2)) if stack.shape[0] == 1 else stack
    name = {NPY[:4]: "NumPy array", PNG: "PNG"}.get(magic(file)[:4], "TIFF")
    return raw.Raw(name, views, oriented=False)
