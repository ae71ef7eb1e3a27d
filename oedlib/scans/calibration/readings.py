"""Read the wanted part of the detector, and turn its values into clean attenuations."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...readers.stack import EVERY, Stack
from ...support import limits, memory
from ...support.checks import Array, Mask
from ...support.files import FileProblem, within_limit
from ...support.memory import FLOAT
from ...support.progress import bar
from ..readers.raw import Raw
from . import defects, flats, levels
from .frames import Preview

_WORKING_COPIES = 10  # of a volume, while it is corrected
_MOST_CLIMB = 2.0  # pixels, up to which a row of a cone passes for a flat fan
_SQUARE = 0.005  # the share by which two pitches may differ, as files round them
_READ_AT_ONCE = 3e7  # bytes of a volume's frames, as float64
_TALLEST = 16  # times as many rows as columns, up to which a preview of whole frames is cheap
_BRIGHTER_CORNER = 1.1  # times the sides, from which those must see a holder and not air
_LISTED_ANGLES = 5  # in a warning, which keeps it to a line


@dataclass(frozen=True)
class Part:
    """The part of the detector that is read: one row, or all rows binned as they are read."""

    name: Path
    shape: tuple[int, ...]
    row: int | None
    binning: int

    def read(self, what: str, frames: Stack | float) -> Array:
        """(frames, rows, columns) of the views, the flats or the darks."""
        if not isinstance(frames, Stack):
            return np.full((1, 1, 1), frames)
        count, rows, columns = frames.shape
        if columns != self.shape[2] and frames.shape != (1, 1, 1):
            raise FileProblem(
                f"{what} has shape {frames.shape}; pass one number, or frames of "
                f"{self.shape[2]} columns."
            )
        if rows != self.shape[1] and (rows > 1 or (self.row is None and columns > 1)):
            raise FileProblem(
                f"{what} has images of {rows} rows, but {self.name} has {self.shape[1]}; pass "
                "images of that height, or frames of the slice's own row."
            )
        if self.row is not None:
            within_limit(self.name, FLOAT * count * columns, limits.MOST_BYTES)
            at = self.row if rows > 1 else 0
            return levels.finite(frames.read(EVERY, slice(at, at + 1), EVERY))
        step = int(_READ_AT_ONCE // (FLOAT * rows * columns)) + 1
        blocks = []
        for first in bar(range(0, count, step), f"reading {what}"):
            block = levels.finite(frames.read(slice(first, first + step), EVERY, EVERY))
            blocks.append(levels.binned(levels.binned(block, self.binning, 1), self.binning, 2))
        return np.concatenate(blocks)


def _check_level(raw: Raw, row: int) -> None:
    """Warn if a cone's rays to a row climb so steeply that they make no flat slice."""
    if not raw.source_detector or not raw.pitch:
        return
    slope = abs(row - raw.middle_row) * raw.row_aspect * raw.pitch / raw.source_detector
    climb = slope * raw.views.shape[2]  # in pixels at the axis, across the field of view
    if climb > _MOST_CLIMB:
        raw.doubts.append(
            f"Row {row} is far from the row that is level with the source, {raw.middle_row:.0f}. "
            f"The cone's rays climb {climb:.0f} pixels across it, so it is no flat slice, and "
            "small details will fade; read the volume (--row all)."
        )


def slice_part(raw: Raw, name: Path, row: int | None, preview: Preview) -> Part:
    """The row that was asked for; or else the one level with the source, unless that is empty."""
    _, rows, columns = raw.views.shape
    if row is not None and row >= rows:
        raise FileProblem(f"row is {row}, but {name} has {rows} rows; pass 0 to {rows - 1}.")
    level = int(np.clip(raw.middle_row + 0.5, 0, rows - 1))
    chosen = level if row is None else row
    better = preview.row_instead_of(chosen) if 1 < rows <= _TALLEST * columns else None
    empty = f"Row {chosen} of {name.name} is empty"
    if better is not None and row is None:
        raw.doubts.append(f"{empty}, so row {better} is read; pass row (--row) to choose.")
        chosen = better
    elif better is not None:
        raw.doubts.append(f"{empty}, unlike row {better}.")
    if rows > 1:
        raw.notes.append(f"Read row {chosen} of {rows}.")
        _check_level(raw, chosen)
    return Part(name, raw.views.shape, chosen, 1)


def volume_part(raw: Raw, name: Path, binning: int) -> Part:
    """All rows, binned as much as asked or as the memory needs."""
    shape = raw.views.shape
    if shape[1] == 1:
        raise FileProblem(f"row is 'all', but {name} has one row; leave row out.")
    room = min(limits.MOST_BYTES, memory.budget() / 2) / _WORKING_COPIES
    unbinned = FLOAT * np.prod(shape, dtype=float)
    needed = int(np.ceil(np.sqrt(unbinned / max(room, 1))))
    if needed > binning == 1:
        is_short = memory.budget() / 2 < limits.MOST_BYTES
        cause = "to fit in memory" if is_short else "to keep the work on a volume quick"
        raw.doubts.append(f"Binned {needed} x {needed} {cause}; pass binning to choose.")
        binning = needed
    size = _WORKING_COPIES * unbinned / binning**2
    memory.require(size, f"The volume of {name}", "pass a larger binning")
    return Part(name, shape, None, binning)


def _flat_from_air(counts: Array, raw: Raw, name: Path, preview: Preview) -> Array:
    """The counts in the air beside the object, for a scan that has no flat field."""
    sides = [side.level for side in levels.bright_air(counts)]
    level = float(np.mean(sides)) if sides else None
    place = "at its sides"
    corner = preview.air_in_a_corner() if raw.views.shape[1] > 1 else None
    if corner and (level is None or corner > _BRIGHTER_CORNER * level):
        level = corner
        place = "in a corner"
    if level is None:
        raise ValueError(
            f"{name} seems to hold counts, but has no flat field and no air at its sides; pass "
            "flat (--flat; 1 for transmissions), or logged=True (--logged) for attenuations."
        )
    raw.doubts.append(
        f"{name.name} holds intensities but has no flat field, so the air {place}, which "
        f"reads {level:.5g}, stands in; pass flat (--flat) if you have one."
    )
    return np.full((1, 1), level)


def attenuation(
    raw: Raw, part: Part, preview: Preview, lit: Mask | None = None
) -> tuple[Array, Array | None]:
    """The attenuations, of the `lit` columns alone; and flat less dark, if the file held counts."""
    data = part.read("views", raw.views)
    if lit is not None:
        data = np.where(lit[:, None], data, np.nan)
    if np.isnan(data).all():
        raise FileProblem(f"{part.name} has no usable reading; check the row.")
    if flats.is_logged(raw, data):
        return data, None
    dark = flats.mean_frame("dark", part.read("dark", raw.dark or 0.0), raw.doubts)
    if raw.flat is None:
        flat = _flat_from_air(data, raw, part.name, preview)
    else:
        frames = part.read("flat", raw.flat)
        flat = flats.flat_for_views(frames, raw.flat_times, len(data), raw.doubts)
    views, incident, raw.starved = flats.attenuation(data, flat, dark)
    if raw.starved:
        raw.doubts.append(
            f"No photon got through in {raw.starved * part.binning**2} readings, so something "
            "there is opaque. Each counts as half a photon, and gives only a lower bound."
        )
    if np.isnan(views).all():
        raise FileProblem(f"{part.name} has no usable reading; check the row, flats and darks.")
    unlit = flats.unlit_edges(incident)
    if not np.isnan(views[..., unlit]).all():
        raw.doubts.append(
            f"The beam fades at its edges, so {unlit.sum() * part.binning} columns are left out."
        )
        views[..., unlit] = np.nan
    return views, incident


def corrected(
    views: Array, angles: Array, air: float | None, from_counts: bool, raw: Raw, part: Part
) -> tuple[Array, Mask]:
    """The views without bad frames and zingers, and with air at zero; and which were kept."""
    name = part.name.name
    merged = part.binning**2
    keep = np.ones(len(views), dtype=bool)
    for cause, bad in defects.bad_frames(views).items():
        if bad.any():
            listed = ", ".join(f"{angle:g}°" for angle in angles[bad][:_LISTED_ANGLES])
            listed += ", …" if bad.sum() > _LISTED_ANGLES else ""
            raw.doubts.append(f"Left out {bad.sum()} frames of {name} with {cause}, at {listed}.")
            keep &= ~bad
    views = views[keep]
    if missing := np.isnan(views).sum():
        raw.doubts.append(
            f"{missing * merged} of {views.size * merged} readings in {name} are missing (dead "
            "pixels, or counts that drop to the dark level), and are left out."
        )
    if (flashes := defects.zingers(views)).any():
        raw.doubts.append(f"Left out {flashes.sum()} zingers: single readings far too bright.")
        views[flashes] = np.nan
    if air is not None:
        return views - air, keep
    if (level := defects.air_level(views, from_counts)) is not None:
        raw.doubts.append(
            f"Air reads {level.min():.2g} to {level.max():.2g} at the sides of {name}, so that was "
            "subtracted view by view; pass air=0 (--air 0) if the sides are not air."
        )
        views -= level
    return views, keep


def with_square_pixels(frames: Array, aspect: float) -> Array:
    """Frames whose rows, the last axis but one, lie as far apart as their columns."""
    if abs(aspect - 1) <= _SQUARE:
        return frames
    rows = frames.shape[-2]
    new_rows = np.arange(max(round(rows * aspect), 1))
    places = ((new_rows + 0.5) / aspect - 0.5).clip(0, rows - 1)
    above = np.minimum(places.astype(int), rows - 2)
    share = (places - above)[:, None]
    return (1 - share) * frames[..., above, :] + share * frames[..., above + 1, :]
