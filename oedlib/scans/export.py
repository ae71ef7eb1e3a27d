"""Write an image with its error bars: as an ImageJ TIFF, a NumPy archive or an HDF5 file."""

import io
from collections.abc import Iterable
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..geometry.grid import Grid
from ..readers.shades import Fan
from ..support.checks import Array
from ..support.files import PathLike, atomic, refuse_overwriting, writable
from ..support.optional import needing
from .scan import Scan

SUFFIXES = (".tif", ".tiff", ".npz", ".h5", ".hdf5")


def checked_suffix(name: str, path: PathLike) -> str:
    """The ending of a file that an image can be saved to."""
    suffix = writable(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise ValueError(f"{name} is {path}; end the name with .tif, .npz or .h5.")
    return suffix


def _facts(scan: Scan) -> dict[str, Any]:
    """What an image's file records of its scan, so that a plan from it counts angles that way."""
    facts: dict[str, Any] = {"unit": scan.unit}
    if scan.source_origin:
        facts |= {name: getattr(scan, name) for name in Fan._fields}
    return facts


def _write_tiff(stream: IO[bytes], images: dict[str, Array], grid: Grid, scan: Scan) -> None:
    with needing("scans"):
        import tifffile

    channels = np.stack(list(images.values()), axis=-3).astype(np.float32)
    labels = ["standard deviation" if name == "std" else name for name in images]
    # Without these, ImageJ takes its greys from the first slice, which is often empty.
    ranges = [limit(image) for image in images.values() for limit in (np.nanmin, np.nanmax)]
    about = {
        "axes": "ZCYX"[-channels.ndim :],
        **_facts(scan),
        "spacing": grid.pixel_size,
        "mode": "grayscale",
        "Labels": labels * prod(grid.shape[:-2]),
        "Ranges": tuple(map(float, ranges)),
        "min": float(ranges[0]),
        "max": float(ranges[1]),
    }
    resolution = 1 / grid.pixel_size, 1 / grid.pixel_size
    tifffile.imwrite(stream, channels, imagej=True, resolution=resolution, metadata=about)


def save_images(
    path: PathLike, images: dict[str, Array], grid: Grid, scan: Scan, more: Iterable[Path] = ()
) -> None:
    """Write named images to one file, which is neither one of the scan's nor of `more`."""
    suffix = checked_suffix("path", path)
    refuse_overwriting("path", path, [*scan.files, *more])
    entries: dict[str, Any] = images | {"pixel_size": np.array(grid.pixel_size)} | _facts(scan)
    contents = io.BytesIO()
    if suffix == ".npz":
        np.savez(contents, **entries)
    elif suffix.startswith(".tif"):
        _write_tiff(contents, images, grid, scan)
    else:
        with needing("scans"):
            import h5py

        with h5py.File(contents, "w") as file:
            file.update(entries)
    with atomic(path) as stream:
        stream.write(contents.getbuffer())
