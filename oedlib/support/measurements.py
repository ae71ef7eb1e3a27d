"""Tell a file that may hold measurements from an earlier result, which may be replaced.

Scans and images come in the same formats. So a file in one of those counts as measured, unless it
has the marks that this library's results have.
"""

import zipfile
from collections.abc import Iterable
from pathlib import Path

_SCANNER_FILES = ".xtekct", ".ang", "_ctdata.txt"  # text that only a scanner writes
_HEAD_BYTES = 1024  # in which a picture's software, or ImageJ's description, is found
_TIFF = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"


def _is_image(entries: Iterable[str]) -> bool:
    """Whether an archive has the entries of a saved image."""
    names = {name.removesuffix(".npy") for name in entries}
    return {"pixel_size", "unit"} <= names and bool({"mean", "change"} & names)


def _is_result(file: Path, head: bytes) -> bool:
    if head.startswith(b"PK\3\4"):
        with zipfile.ZipFile(file) as archive:
            return _is_image(archive.namelist())
    if head.startswith(b"\x89HDF"):
        import h5py

        with h5py.File(file) as root:
            return _is_image(root)
    if head.startswith(_TIFF):
        import tifffile

        with tifffile.TiffFile(file) as tiff:
            labels = (tiff.imagej_metadata or {}).get("Labels", "")
        return (labels if isinstance(labels, str) else labels[0]) in ("mean", "change")
    if head.startswith(b"\x89PNG"):
        return b"Matplotlib" in head
    return head.startswith(b"%PDF") or b"\0" not in head  # a figure, or text


def holds_measurements(file: Path) -> bool:
    """Whether a file exists, and is a scan, a frame, a saved run, or data of an unknown kind."""
    if not file.is_file():
        return False
    if file.name.lower().endswith(_SCANNER_FILES):
        return True
    with file.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    try:
        return not _is_result(file, head)
    except Exception:  # whatever cannot be read as a result, even for want of a package, is none
        return True
