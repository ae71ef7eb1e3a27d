"""Helsinki MATLAB files, NumPy and TIFF sinograms, and mask images."""

import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image, ImageOps
from scipy.io import loadmat

from ...support.checks import Mask
from ...support.files import FileProblem, PathLike, existing, within_limit
from .raw import SIZE_LIMIT, Raw, millimetres, pick_row, reading

NPY, TIFF = b"\x93NUMPY", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def magic(file: Path) -> bytes:
    """The first bytes, which tell the format better than the name does."""
    with file.open("rb") as stream:
        return stream.read(8)


def _unpacked_size(file: Path) -> int:
    """The bytes in a MATLAB v5 file's variables, from their tags alone."""
    with file.open("rb") as stream:
        tag, total = "<II" if stream.read(128)[-2:] == b"IM" else ">II", 0
        while header := stream.read(8):
            (kind, size), start = struct.unpack(tag, header), stream.tell()
            compressed = kind == 15
            inner = zlib.decompressobj().decompress(stream.read(4096), 8) if compressed else header
            total += struct.unpack(tag, inner)[1]
            stream.seek(start + size)
    return total


def read_matlab(file: Path, row: int | None) -> Raw:
    """The layout of the Helsinki Tomography Challenge 2022."""
    within_limit(file, _unpacked_size(file), SIZE_LIMIT)
    names = "CtDataFull", "CtDataLimited", "CtData"
    content = loadmat(file, simplify_cells=True, variable_names=names)
    if not (found := [content[name] for name in names if name in content]):
        raise FileProblem(
            f"{file} has no CtDataFull or CtDataLimited; pass a Helsinki-layout file."
        )
    pick_row(row, 1, file)
    about = found[0]["parameters"]
    if not (factor := millimetres(str(about.get("distanceUnit", "")))):
        raise FileProblem(f"{file} has no known distanceUnit; set it, for example to 'mm'.")
    return Raw(
        found[0]["sinogram"],
        about["angles"],
        "deg",
        oriented=np.shape(found[0]["sinogram"])[0] == np.size(about["angles"]),
        logged=True,
        pitch=factor * about["pixelSizePost"],
        source_origin=factor * about["distanceSourceOrigin"],
        source_detector=factor * about["distanceSourceDetector"],
    )


def read_array(file: Path, row: int | None) -> Raw:
    """A sinogram, or one row of a stack of projections, from .npy or TIFF."""

    def plane(shape: tuple[int, ...]) -> int:
        if len(shape) not in (2, 3):
            raise FileProblem(
                f"{file} has shape {shape}; pass (angles, columns) or (angles, rows, columns)."
            )
        within_limit(file, 8 * shape[0] * shape[-1], SIZE_LIMIT)
        return pick_row(row, shape[1] if len(shape) == 3 else 1, file)

    if magic(file).startswith(NPY):
        stack = np.load(file, mmap_mode="r", allow_pickle=False)
        at = plane(stack.shape)
        if stack.ndim == 3:
            return Raw(np.array(stack[:, at]), rows=stack.shape[1])
        return Raw(np.array(stack), oriented=False)
    with tifffile.TiffFile(file) as tiff:
        pages, first = tiff.pages, tiff.pages.first
        if first.axes.endswith("S"):
            raise FileProblem(f"{file} is a colour image; pass the measured values, in grey.")
        within_limit(file, first.nbytes, SIZE_LIMIT)
        at = plane((len(pages), *first.shape) if len(pages) > 1 else first.shape)
        if len(pages) > 1:
            return Raw(np.array([page.asarray()[at].copy() for page in pages]), rows=first.shape[0])
        if first.ndim == 3:
            return Raw(first.asarray()[:, at], rows=first.shape[1])
        return Raw(first.asarray(), oriented=False)


def read_mask(path: PathLike, shape: tuple[int, int]) -> Mask:
    """A two-valued PNG, TIFF or .npy image: the bright, opaque or non-zero pixels are inside."""
    file = existing(path)

    def expect(found: tuple[int, ...]) -> None:
        if tuple(found) != shape:
            raise FileProblem(
                f"{file} has shape {tuple(found)}; pass a mask of the grid's shape, {shape}."
            )

    with reading(file, "a PNG, TIFF or .npy mask"):
        values: Any
        if magic(file).startswith(NPY):
            values = np.load(file, mmap_mode="r", allow_pickle=False)
            expect(values.shape)
        elif magic(file).startswith(TIFF) and _grey_tiff_shape(file):
            expect(_grey_tiff_shape(file))
            values = tifffile.imread(file)
        else:
            with Image.open(file, formats=["PNG", "TIFF"]) as image:
                expect(image.size[::-1])
                upright = ImageOps.exif_transpose(image) or image
                values = np.asarray(upright)
                if image.mode not in ("1", "L", "I", "I;16", "F"):
                    *_, alpha = colours = np.moveaxis(np.asarray(upright.convert("RGBA")), -1, 0)
                    values = alpha if np.ptp(alpha) else colours[:3].max(axis=0)
        values = np.asarray(values, dtype=float)
    if not np.isfinite(values).all():
        raise FileProblem(f"{file} holds NaN or infinity; pass a mask of zeros and ones.")
    low, high = min(values.min(), 0) if not np.ptp(values) else values.min(), values.max()
    between = (values > low + 0.1 * (high - low)) & (values < high - 0.1 * (high - low))
    if between.mean() > 0.25:  # smoothed edges are fine, but a picture is not a mask
        raise FileProblem(f"{file} has many grey levels, so it is ambiguous; threshold it first.")
    return values > (low + high) / 2


def _grey_tiff_shape(file: Path) -> tuple[int, ...]:
    """The shape of a TIFF of plain numbers. Colours, palettes and codecs are left to Pillow."""
    with tifffile.TiffFile(file) as tiff:
        page = tiff.pages.first
        plain = page.photometric == 1 or page.dtype == bool and tiff.is_shaped
        return tiff.series[0].shape if plain and page.compression in (1, 8, 32946) else ()


def read_frames(path: PathLike) -> Any:
    """Flat or dark counts from .npy or TIFF: frames of one row, or images of the detector."""
    file = existing(path, SIZE_LIMIT)
    with reading(file, "a .npy or TIFF array of numbers"):
        if magic(file).startswith(NPY):
            return np.load(file, mmap_mode="r", allow_pickle=False).astype(float)
        with tifffile.TiffFile(file) as tiff:
            within_limit(file, tiff.series[0].nbytes, SIZE_LIMIT)
            return tiff.asarray()
