"""MATLAB files in the layout of HelTomo and the Helsinki Tomography Challenge."""

import struct
import zlib
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import ArrayLike
from scipy.io import loadmat

from ...readers.stack import Stack
from ...support import limits
from ...support.files import FileProblem, within_limit
from . import raw
from .scanners import add_heltomo
from .settings import Settings

KIND = "a MATLAB file in the Helsinki layout"
_USUAL_NAMES = "CtDataFull", "CtDataLimited", "CtData"
# The layout of a version 5 file.
_HEADER_BYTES = 128  # which end in the mark of the byte order
_TAG_BYTES = 8  # an element's type and its size
_COMPRESSED = 15  # the type of an element that zlib has packed
_PACKED_TAG_BYTES = 4096  # of such an element, which are plenty to unpack its tag


def _unpacked_size(file: Path) -> int:
    """The bytes in a MATLAB v5 file's variables, from their tags alone."""
    with file.open("rb") as stream:
        tag = "<II" if stream.read(_HEADER_BYTES)[-2:] == b"IM" else ">II"
        total = 0
        while header := stream.read(_TAG_BYTES):
            kind, size = struct.unpack(tag, header)
            start = stream.tell()
            compressed = kind == _COMPRESSED
            inner = header
            if compressed:
                inner = zlib.decompressobj().decompress(stream.read(_PACKED_TAG_BYTES), _TAG_BYTES)
            total += struct.unpack(tag, inner)[1]
            stream.seek(start + size)
    return total


def _setting(dataset: h5py.Dataset) -> ArrayLike:
    """A value of a v7.3 file, where text is stored as UTF-16 codes."""
    values = np.ravel(dataset[()])
    if dataset.attrs.get("MATLAB_class") in (b"char", "char"):
        return "".join(map(chr, values))
    return values[0] if len(values) == 1 else values


def _project(variables: Mapping, file: Path, entry: str | None) -> Mapping:
    """The struct with a sinogram and its parameters."""
    found = [
        name
        for name, value in variables.items()
        if isinstance(value, Mapping) and "sinogram" in value and "parameters" in value
    ]
    if not found:
        raise FileProblem(
            f"{file} has no struct with the fields sinogram and parameters, such as CtDataFull; "
            "pass a file in that layout, or save the array as .npy or TIFF."
        )
    usual = [name for name in _USUAL_NAMES if name in found]
    only = found if len(found) == 1 else []
    name = entry or next(iter(usual or only), None)
    if name is None or name not in found:
        raise FileProblem(f"{file} holds the scans {found}; pass one of them as entry (--entry).")
    return variables[name]


def read_matlab(file: Path, entry: str | None, files: ExitStack) -> raw.Raw:
    """A sinogram is (angle, column), and a volume (column, angle, row)."""
    if is_hdf5 := h5py.is_hdf5(file):
        project = _project(files.enter_context(h5py.File(file, "r")), file, entry)
        fields = project["parameters"].items()
        about = {name: _setting(item) for name, item in fields if isinstance(item, h5py.Dataset)}
    else:
        within_limit(file, _unpacked_size(file), limits.MOST_BYTES)
        project = _project(loadmat(file, simplify_cells=True), file, entry)
        about = project["parameters"]
    sinogram = project["sinogram"]
    axes = "fc" if sinogram.ndim == 2 else "cfr"
    views = Stack.of(sinogram, axes[::-1] if is_hdf5 else axes).guarded(file, KIND)
    scan = raw.Raw("MATLAB, Helsinki layout", views, angle_unit="deg", logged=True)
    if "angles" in about:
        scan.angles = np.ravel(about["angles"])
    add_heltomo(scan, Settings(file, {name: str(value) for name, value in about.items()}))
    scan.oriented = scan.angles is not None and views.shape[0] == len(scan.angles)
    if scan.oriented and scan.source_origin:  # HelTomo's users usually shift the axis there
        scan.centres = [scan.middle]
        scan.centre_source = ""
    return scan
