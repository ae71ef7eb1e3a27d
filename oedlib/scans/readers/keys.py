"""Settings that change the geometry in a way that oedlib cannot model.

Such a setting is harmless while it moves no ray by over a pixel. Beyond that the scan is refused.
"""

import re
from collections.abc import Iterable

import numpy as np

from ...support.files import FileProblem
from .raw import Raw
from .settings import key_of, leading_number

_LEAN = re.compile(r"tilt|roll(?!er|ing)|skew|slant|yaw|lamino|(^|_)pitch$|^rotation$")
_HELIX = re.compile(r"helic|spiral")
_MIRROR = re.compile(r"(flip|mirror)(?!ped$)")
_OFF = "", "off", "no", "false", "none"


def refuse_move(file: str, name: str, value: str, pixels: float) -> None:
    """Refuse a setting that moves rays by over a pixel."""
    if abs(pixels) > 1:
        far = f"by {abs(pixels):.2g} pixels" if np.isfinite(pixels) else "off one circle"
        raise FileProblem(
            f"{file} has {name} = {value:.20}, which moves rays {far} in a way that oedlib cannot "
            "model; correct the frames for it, and then take it out of the file."
        )


def check_geometry(settings: Iterable[tuple[str, str]], file: str, raw: Raw) -> None:
    """Refuse a leaning axis or a helix, and name any other setting that may change the geometry."""
    reach = max(raw.views.shape[1:]) / 2  # pixels from the middle of a frame
    for name, value in settings:
        key = key_of(name)
        number, unit = leading_number(value)
        if value.lower() in _OFF or number == 0:
            continue
        if _HELIX.search(key):
            refuse_move(file, name, value, np.inf)
        elif _LEAN.search(key) and number is not None:
            lean = number if unit.startswith("rad") else np.radians(number)
            refuse_move(file, name, value, reach * np.sin(lean))
        elif _LEAN.search(key) or _MIRROR.search(key):
            raw.doubts.append(f"{file} has {name} = {value:.20}, whose meaning is not known.")
