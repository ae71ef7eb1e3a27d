"""A scan as a file gives it, before any correction."""

from dataclasses import dataclass, field

from ...support.checks import Array
from .stack import Stack

SIZE_LIMIT = 1e9  # bytes that one slice, as float64, one image or one MATLAB file may unpack to

_MILLIMETRES = {"nm": 1e-6, "um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3}
_SPELLINGS = {"nano": "n", "micro": "u", "micron": "um", "milli": "m", "centi": "c"}


@dataclass
class Raw:
    """What a file holds. Lengths are in millimetres, and None stands for what it does not say.

    Attributes:
        format: Its name, for the user.
        views: (angle, row, column) if `oriented`; otherwise the axes may be in any order.
        flat, dark: Frames, or one level for all pixels.
        flat_times: For each flat frame, how many views had been taken before it.
        logged: Whether the views are attenuations already.
        centre: The column of the rotation axis.
        notes: What the reader chose, turned round or left out.
        doubts: Notes that deserve a warning.
    """

    format: str
    views: Stack
    angles: Array | None = None
    angle_unit: str | None = None
    flat: Stack | float | None = None
    dark: Stack | float | None = None
    flat_times: Array | None = None
    oriented: bool = True
    logged: bool | None = None
    pitch: float | None = None
    source_origin: float | None = None
    source_detector: float | None = None
    centre: float | None = None
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def millimetres(unit: str) -> float | None:
    """How many millimetres a length unit is, if it is one."""
    name = unit.strip().lower().replace("µ", "u").replace("μ", "u").removesuffix("s")
    for word in "meter", "metre":
        if name.endswith(word):
            prefix = name.removesuffix(word)
            name = _SPELLINGS.get(prefix, prefix) + "m"
    return _MILLIMETRES.get(_SPELLINGS.get(name, name))
