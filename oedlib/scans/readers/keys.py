"""For each format, the settings that change the geometry, and what is done about each.

A setting is used, or else it is named in a warning unless it has its neutral value. So is any other
setting whose name speaks of a tilt, a flip or a helix.
"""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from .settings import key_of, leading_number

_GEOMETRIC = re.compile(r"tilt|roll(?!er|ing)|skew|slant|yaw|helic|spiral|flip|mirror|lamino")
_OFF = "", "off", "no", "false", "none"


class Key(NamedTuple):
    """A setting. Without a `lacking`, it is used.

    Attributes:
        meaning: What it says.
        lacking: What is assumed in its place, if it is not used.
        neutral: The value at which that is true, give or take `slack`.
    """

    meaning: str
    lacking: str = ""
    neutral: float | str = 0.0
    slack: float = 0.0


_UPRIGHT = "the axis is taken as upright"
_CIRCLE = "the source is taken to stay on one circle"
_SMALL_ANGLE = 0.05  # degrees, which move the corner of a 2000-pixel frame by under a pixel

NIKON = {
    "SrcToObject": Key("the source's distance from the axis"),
    "SrcToDetector": Key("its distance from the detector"),
    "DetectorPixelSizeX": Key("the pitch of the columns"),
    "DetectorPixelSizeY": Key("the pitch of the rows"),
    "DetectorOffsetX": Key("a shift of the axis"),
    "DetectorOffsetY": Key("the row that is level with the source"),
    "ObjectOffsetX": Key("a shift of the axis"),
    "CentreOfRotationTop": Key("the axis; if it differs from the bottom one, that is named"),
    "CentreOfRotationBottom": Key("the same"),
    "InitialAngle": Key("the first angle"),
    "AngularStep": Key("the step between angles"),
    "ObjectTilt": Key("the axis leans towards the source", _UPRIGHT, slack=_SMALL_ANGLE),
    "ObjectRoll": Key("the axis leans sideways", _UPRIGHT, slack=_SMALL_ANGLE),
    "ObjectOffsetY": Key("the axis is moved along the beam", "SrcToObject alone places it"),
}
SKYSCAN = {
    "Object to Source (mm)": Key("the source's distance from the axis"),
    "Camera to Source (mm)": Key("its distance from the detector"),
    "Image Pixel Size (um)": Key("the pitch, at the axis"),
    "Optical Axis (line)": Key("the row that is level with the source"),
    "Postalignment": Key("a shift of the axis"),
    "Rotation Step (deg)": Key("the step between angles"),
    "Rotation Direction": Key("CW counts the other way round than CC"),
    "Scanning Trajectory": Key("the path of the source", _CIRCLE, "round"),
    "Camera Offset": Key("the camera was moved aside", "the data alone place the axis"),
    "Camera X/Y Ratio": Key("the shape of a camera pixel", "pixels are taken as square", 1.0, 0.02),
}
NXTOMO = {
    "x_pixel_size": Key("the pitch of the columns"),
    "y_pixel_size": Key("the pitch of the rows"),
    "x_rotation_axis_pixel_position": Key("the axis, as a column or a shift"),
    "x_flipped": Key("the columns are mirrored, as is a half turn among the transformations"),
    "y_flipped": Key("the rows are mirrored"),
    "rotation": Key("the detector is turned by another angle", _UPRIGHT, slack=_SMALL_ANGLE),
    "x_translation": Key("the sample moves between views", "it is taken to stay", slack=1.0),
    "y_translation": Key("the same", "it is taken to stay", slack=1.0),
    "z_translation": Key("the same", "it is taken to stay", slack=1.0),
    "source/distance": Key(
        "the beam widens by that share", "rays are parallel (see --fan)", 0, 0.01
    ),
}
EXCHANGE = {
    "pixel_size_x": Key("the pitch of the columns, with binning_x and the magnification"),
    "pixel_size_y": Key("the pitch of the rows, with binning_y"),
    "theta": Key("the angles"),
}
HELTOMO = {
    "DistanceSourceOrigin": Key("the source's distance from the axis"),
    "DistanceSourceDetector": Key("its distance from the detector"),
    "PixelSizePost": Key("the pitch"),
    "GeometryType": Key("whether rays are parallel"),
}


def _is_neutral(value: str, key: Key) -> bool:
    number, _ = leading_number(value)
    if isinstance(key.neutral, str) or number is None:
        return value.lower() in (*_OFF, key.neutral)
    return abs(number - key.neutral) <= key.slack


def unused(table: Mapping[str, Key], settings: Iterable[tuple[str, str]], file: str) -> list[str]:
    """A warning for each of some named values that changes the geometry, and is not used."""
    known = {key_of(name): (name, key) for name, key in table.items()}
    doubts = []
    for name, value in settings:
        unknown = Key("which may change the geometry", "it is taken as absent")
        shown, key = known.get(key_of(name), (name, unknown))
        matters = key is not unknown or _GEOMETRIC.search(key_of(name))
        if matters and key.lacking and not _is_neutral(value, key):
            doubts.append(
                f"{file} has {shown} = {value:.20} ({key.meaning}), which is not used: "
                f"{key.lacking}."
            )
    return doubts
