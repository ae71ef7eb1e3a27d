"""One slice as a file gives it, before any correction."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...support import checks as check
from ...support.files import FileProblem

SIZE_LIMIT = 1e9  # bytes that one slice, as float64, or one MATLAB file may unpack to

_MILLIMETRES = {"nm": 1e-6, "um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3}
_SPELLINGS = {"nano": "n", "micro": "u", "micron": "um", "milli": "m", "centi": "c"}


@dataclass
class Raw:
    """`data` is (angle, detector) if `oriented`. Lengths are in millimetres, or None.

    `rows` counts the detector rows in the file, of which `data` is one.
    """

    data: Any
    angles: Any = None
    angle_unit: str | None = None
    flat: Any = None
    dark: Any = None
    oriented: bool = True
    logged: bool | None = None
    pitch: float | None = None
    source_origin: float | None = None
    source_detector: float | None = None
    rows: int = 1


def millimetres(unit: str) -> float | None:
    """How many millimetres a length unit is, if it is one."""
    name = unit.strip().lower().replace("µ", "u").replace("μ", "u").removesuffix("s")
    for word in "meter", "metre":
        if name.endswith(word):
            prefix = name.removesuffix(word)
            name = _SPELLINGS.get(prefix, prefix) + "m"
    return _MILLIMETRES.get(_SPELLINGS.get(name, name))


def pick_row(row: int | None, rows: int, file: Path) -> int:
    """The detector row to read; by default the middle one."""
    if row is not None and check.count("row", row, 0) >= rows:
        raise FileProblem(f"row is {row}, but {file} has {rows} rows; pass 0 to {rows - 1}.")
    return rows // 2 if row is None else row


def own_row(name: str, frames: Any, row: int | None, rows: int, file: Path) -> Any:
    """The user's flats or darks, cut to the slice's row if they are images of the detector."""
    shape = np.shape(frames)
    if len(shape) == 3 and shape[1] != rows:
        raise FileProblem(
            f"{name} has images of {shape[1]} rows, but {file} has {rows}; pass images of that "
            "height, or frames of the slice's own row."
        )
    if len(shape) == 3 or (len(shape) == 2 and shape[0] == rows):
        return np.asarray(frames)[..., pick_row(row, rows, file), :]
    return frames


@contextmanager
def reading(file: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a broken file into one message that names the file."""
    try:
        yield
    except (FileProblem, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise FileProblem(
            f"{file} is truncated, damaged or not {kind} ({error!s:.90}); pass a complete file."
        ) from error
