"""What laboratory scanners write beside their projections: Nikon, Bruker SkyScan and HelTomo."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ...readers.tables import read_table
from ...readers.text import decode
from ...readers.units import millimetres
from ...support.checks import Array
from ...support.files import FileProblem
from . import keys
from .raw import Raw
from .settings import Settings

_LARGEST = 1e6  # bytes of a file that could hold settings
_SKYSCAN_PLAIN = {  # the values of one camera on one circle
    "Scanning Trajectory": ("", "round"),
    "Number Of Horizontal Offset Positions": ("", "0", "1"),
}


def _steps(raw: Raw, stated: float | None, file: Path) -> Array:
    """How many steps each view lies from the first. The files' numbers show any gap."""
    count = raw.views.shape[0]
    numbers = raw.frame_numbers
    if stated and abs(count - stated) > 1:
        raw.doubts.append(f"{file.name} lists {stated:g} projections, but there are {count}.")
    if numbers is not None and not (numbers % 1).any() and np.ptp(numbers) <= (stated or 0):
        return numbers - numbers[0]
    return np.arange(count, dtype=float)


def _binning(raw: Raw, settings: Settings, rows: str, columns: str) -> int:
    """How many of the pixels that the settings describe make one pixel of the frames, each way."""
    _, height, width = raw.views.shape
    stated = settings.number(columns)
    if not stated or stated in (height, width):
        return 1
    factor = int(stated // width)
    stated_rows = settings.number(rows) or height * factor
    if factor > 1 and (stated_rows // factor, stated // factor) == (height, width):
        raw.notes.append(f"The frames are binned {factor} x {factor} against {settings.file.name}.")
        return factor
    raw.unknown_pitch = (
        f"{settings.file.name} has {columns} = {stated:g}, but the frames have {width} columns, so "
        "they may be cropped or binned; pass their pitch as pixel_size (--pixel-size)."
    )
    return 1


def _nikon_angles(raw: Raw, settings: Settings) -> None:
    """The angles as logged, or else as planned. The stage turns clockwise, whatever their sign."""
    beside = sorted(settings.file.parent.glob("[!.]*"))
    logs = [file for file in beside if file.name.lower().endswith((".ang", "_ctdata.txt"))]
    if logs:
        log = min(logs, key=lambda file: file.stem != settings.file.stem)
        raw.angles = read_table(log).angles
        raw.notes.append(f"Took the angles from {log.name}.")
        if len(raw.angles) > raw.views.shape[0]:  # it logs on past the last frame, or some are lost
            steps = _steps(raw, len(raw.angles), log).astype(int)
            if raw.frame_numbers is not None and raw.frame_numbers[0] <= 1:
                raw.angles = raw.angles[steps]
    else:
        steps = _steps(raw, settings.number("Projections"), settings.file)
        raw.angles = (settings.number("InitialAngle") or 0) + settings.needed("AngularStep") * steps
    raw.angle_unit = "deg"
    steps = (np.diff(raw.angles) + 180) % 360 - 180  # a log may start again from 0 after 360
    raw.clockwise = bool(np.sum(steps) > 0)


def add_nikon(raw: Raw, settings: Settings) -> None:
    """An .xtekct file. Its readers differ on the offsets' sign, so both are put to the data."""
    if not (unit := millimetres(settings.text("Units") or "mm")):
        raise FileProblem(f"{settings.file}: Units is {settings.text('Units')!r}; give mm.")
    near = settings.needed("SrcToObject")
    far = settings.needed("SrcToDetector")
    binning = _binning(raw, settings, "DetectorPixelsY", "DetectorPixelsX")
    pitch = binning * settings.needed("DetectorPixelSizeX")
    raw.source_origin = unit * near
    raw.source_detector = unit * far
    raw.pitch = unit * pitch

    def offset(name: str) -> float:
        return (settings.number(name) or 0) / pitch

    axis = offset("ObjectOffsetX") * far / near
    axis = axis or (offset("CentreOfRotationTop") + offset("CentreOfRotationBottom")) / 2
    shifts = [a * axis - b * offset("DetectorOffsetX") for a in (1, -1) for b in (1, -1)]
    raw.centres = [raw.middle + shift for shift in shifts]
    raw.centre_source = settings.file.name if any(shifts) else ""  # zeros mean that none was found
    raw.row_aspect = binning * (settings.number("DetectorPixelSizeY") or 0) / pitch or 1
    raw.level_row = (raw.views.shape[1] - 1) / 2 + offset("DetectorOffsetY") / raw.row_aspect
    unmodelled = {
        "CentreOfRotationTop": (offset("CentreOfRotationTop") - offset("CentreOfRotationBottom"))
        / 2,
        "ObjectOffsetY": raw.middle * (settings.number("ObjectOffsetY") or 0) / near,
    }
    for name, pixels in unmodelled.items():
        keys.refuse_move(settings.file.name, name, settings.text(name), pixels)
    keys.check_geometry(settings, settings.file.name, raw)
    raw.flat = raw.flat or settings.number("WhiteLevel")
    _nikon_angles(raw, settings)
    raw.format = f"Nikon, {raw.format}"


def add_skyscan(raw: Raw, settings: Settings) -> None:
    """A .log file. Its image pixel is at the sample and binned, unlike its camera pixel."""
    near = settings.needed("Object to Source (mm)")
    size = settings.needed("Image Pixel Size (um)", "Scaled Image Pixel Size (um)") / 1000
    # Without the camera's distance, a detector through the axis gives the same rays.
    far = settings.number("Camera to Source (mm)") or near
    raw.source_origin = near
    raw.source_detector = far
    binning = _binning(raw, settings, "Number of Rows", "Number of Columns")
    raw.pitch = binning * size * far / near
    if shift := (settings.number("Postalignment") or 0) / binning:
        raw.centres = [raw.middle + shift, raw.middle - shift]
        raw.centre_source = settings.file.name
    line = settings.number("Optical Axis (line)")
    rows = raw.views.shape[1]
    if line is not None and abs(line / binning - rows / 2) > 1:
        raw.level_row = rows - 1 - line / binning
        raw.notes.append("Assumed that the log counts the optical axis's line from the bottom.")
    raw.flat = raw.flat or settings.number("Reference Intensity")
    steps = _steps(raw, settings.number("Number of Files"), settings.file)
    start = settings.number("Scanning Start Angle") or 0
    raw.angles = start + settings.needed("Rotation Step (deg)") * steps
    raw.angle_unit = "deg"
    raw.clockwise = settings.text("Rotation Direction") == "cw"
    if abs((ratio := settings.number("Camera X/Y Ratio") or 1) - 1) * rows / 2 > 1:
        raw.row_aspect = 1 / ratio
    for name, plain in _SKYSCAN_PLAIN.items():
        if settings.text(name) not in plain:
            keys.refuse_move(settings.file.name, name, settings.text(name), np.inf)
    keys.check_geometry(settings, settings.file.name, raw)
    raw.format = f"SkyScan, {raw.format}"


def add_heltomo(raw: Raw, settings: Settings) -> None:
    """HelTomo's parameters, from its text file or its struct. Nearly every one is optional."""
    if raw.angles is None and (step := settings.number("AngleInterval")):
        if (first := settings.number("AngleFirst")) is None:
            raw.notes.append(f"{settings.file.name} gives no AngleFirst, so 0 is assumed.")
        steps = _steps(raw, settings.number("NumberImages"), settings.file)
        raw.angles = (first or 0) + step * steps
        raw.angle_unit = "deg"
    raw.clockwise = False
    keys.check_geometry(settings, settings.file.name, raw)
    far, near = (millimetres(settings.text(name)) for name in ("DistanceUnit", "PixelSizeUnit"))
    binned = (settings.number("PixelSize") or 0) * (settings.number("BinningPost") or 1)
    pitch = settings.number("PixelSizePost") or binned
    raw.pitch = (near or far or 1) * pitch or None
    if pitch and not (far or near):
        raw.length_doubts.append(
            f"{settings.file} has no known distanceUnit, so its lengths are taken as millimetres, "
            "as HelTomo does; pass pixel_size, source_origin and source_detector if they are not."
        )
    detector, origin = (settings.number(f"DistanceSource{x}") for x in ("Detector", "Origin"))
    if magnification := settings.number("GeometricMagnification"):
        detector = detector or (origin and origin * magnification)
        origin = origin or (detector and detector / magnification)
    if not settings.text("GeometryType").startswith("parallel"):
        raw.source_origin = origin and (far or 1) * origin
        raw.source_detector = detector and (far or 1) * detector


def named_frames(settings: Settings) -> list[Path]:
    """The projections that a settings file names, in order; none if it does not name them."""
    if name := settings.text("Filename Prefix"):
        digits = int(settings.number("Filename Index Length") or 0)
        pattern = re.escape(name) + (rf"(\d{{{digits}}})" if digits else r"(\d+)")
    elif name := settings.text("Name"):
        pattern = re.escape(name + (settings.text("InputSeparator") or "_")) + r"(\d+)"
    else:
        return []
    home = settings.file.parent
    inner = settings.text("InputFolderName")
    folders = [one for one in home.glob("*") if one.is_dir() and one.name.lower() == inner]
    for suffixes in "tiff?", "png":
        matches = {
            file: re.fullmatch(rf"{pattern}\.{suffixes}", file.name.lower())
            for file in [*folders, home][0].glob("*")
        }
        if numbered := sorted((int(match[1]), file) for file, match in matches.items() if match):
            return [file for _, file in numbered]
    return []


def frame_count(settings: Settings) -> int | None:
    """How many projections a settings file lists."""
    count = settings.number("Number of Files", "Projections", "NumberImages")
    return int(count) if count else None


Reader = Callable[[Raw, Settings], None]
# For each ending of a name: a word that marks such a file, and its reader.
_KINDS: dict[str, tuple[str, Reader]] = {
    ".xtekct": ("", add_nikon),
    ".log": ("object to source", add_skyscan),
    ".txt": ("angleinterval", add_heltomo),
}


def settings_among(files: list[Path]) -> Iterator[tuple[Path, Reader]]:
    """Those of some files that hold a scanner's settings, each with its reader."""
    for file in files:
        if file.suffix.lower() in _KINDS and file.is_file() and file.stat().st_size < _LARGEST:
            word, reader = _KINDS[file.suffix.lower()]
            try:
                if word in (decode(file) if word else ""):
                    yield file, reader
            except ValueError:  # not text
                continue
