"""Lists of angles and offsets, as people and spreadsheets save them."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..geometry.cone import Pose
from ..support import checks as check
from ..support.checks import Array
from ..support.files import PathLike, existing, parsing
from ..support.ties import SLACK
from .pictures import NPY
from .text import (
    ANGLE,
    BETWEEN_NAMES,
    SIZE_LIMIT,
    Row,
    Sheet,
    as_number,
    cells_of,
    names_angles,
    read_sheet,
)

_OFFSET = re.compile(r"(lateral|beam)?[\s_-]*offsets?(\b|_).*")
_EXPOSURE = re.compile(r"(relative)?[\s_-]*exposures?")
_WIDTH = re.compile(r"(beam)?[\s_-]*widths?(\b|_).*")
_INDEX = re.compile(r"(index|idx|i|n|no\.?|nr\.?|number|frame|proj\w*|view|image)")
# As spreadsheets in several languages, and people, write them.
_TRUTH = dict.fromkeys(["true", "wahr", "vrai", "verdadero", "vero", "waar", "yes"], "1")
_TRUTH |= dict.fromkeys(["false", "falsch", "faux", "falso", "onwaar", "no"], "0")
_TILT = re.compile(r"tilt(\b|_).*")
_MAYBE_RADIANS = 4 * np.pi + 0.01  # two turns, as a file rounds them
_HARDLY_RADIANS = 8 * np.pi  # four turns, which few scans make
_MOST_ANGLES = 1e6  # in a range, beyond which its step must be a slip


class Table(NamedTuple):
    """`unit` is "deg" or "rad" if the file says so. The rest is None if it has no such column."""

    angles: Array
    offsets: Array | None
    unit: str | None
    exposures: Array | None = None
    tilts: Array | None = None
    poses: Array | None = None
    widths: Array | None = None
    columns: Array | None = None  # the first and the last detector column of each beam
    axis: float | None = None  # the column of the rotation axis
    clockwise: bool | None = None
    is_plan: bool = False  # whether this library wrote it


def unit_in(text: str) -> str | None:
    """The angle unit that a heading or an attribute names."""
    words = set(re.findall(r"[a-z]+|°", text.lower()))
    radians = words & {"rad", "radian", "radians"}
    degrees = words & {"deg", "degree", "degrees", "°"}
    if bool(radians) == bool(degrees):
        return None
    return "rad" if radians else "deg"


def to_degrees(angles: Array, stated: str | None, given: str | None, where: object) -> Array:
    """Apply the user's unit, or else the file's. With neither, refuse what could be radians."""
    if given is not None:
        stated = check.choice("angle_unit", unit_in(str(given)) or given, ("deg", "rad"))
    largest = np.abs(angles).max()
    if given is None and stated == "rad" and largest > _HARDLY_RADIANS:
        raise ValueError(
            f"The angles in {where} are said to be radians but reach {largest:.4g}, which is "
            f"{largest / 2 / np.pi:.0f} turns; pass angle_unit='deg' or 'rad' (--angle-unit)."
        )
    if given is None and stated == "deg" and check.may_be_radians(angles):
        raise ValueError(
            f"The angles in {where} are said to be degrees but reach only {largest:.4g}; "
            "pass angle_unit='rad' or 'deg' (--angle-unit)."
        )
    if stated is None and 0 < largest <= _MAYBE_RADIANS:
        raise ValueError(
            f"The angles in {where} have no unit and reach only {largest:.4g}, so they may be "
            "radians or degrees; pass angle_unit='rad' or 'deg' (--angle-unit)."
        )
    return np.degrees(angles) if stated == "rad" else angles


def _from_array(file: Path) -> Table:
    """A .npy file of angles, of rows (angle, offset), or of poses."""
    with parsing(file, "a .npy array of numbers"):
        array = np.squeeze(np.load(file, mmap_mode="r", allow_pickle=False))
    values = check.numbers(f"The angles in {file}", array)
    if values.ndim == 2 and values.shape[1] == 2:
        return Table(values[:, 0], values[:, 1], None)
    if np.ndim(values) == 2 and values.shape[1] == len(Pose._fields):
        return Table(np.zeros(len(values)), None, "deg", poses=values)
    return Table(check.vector(f"The angles in {file}", values), None, None)


def read_table(path: PathLike) -> Table:
    """Angles, and offsets if there is a second column or one so named."""
    file = existing(path, SIZE_LIMIT)
    with file.open("rb") as stream:
        if stream.read(len(NPY)) == NPY:
            return _from_array(file)
    try:
        return _from_text(file)
    except csv.Error as error:
        raise ValueError(f"{file} is not a table of numbers ({error}); correct the row.") from None


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    filled = sorted({i for _, cells in rows for i, cell in enumerate(cells) if cell})
    return [Row(n, [cells[i] for i in filled if i < len(cells)]) for n, cells in rows]


def _lacks_its_angles(sheet: Sheet) -> bool:
    """Whether a table's only filled column is another one than that which is headed as angles."""
    first, *others = BETWEEN_NAMES.split(sheet.heading)
    has_cells = sheet.delimiter != " " or "_" in sheet.heading or "," in sheet.heading
    is_numbered = has_cells and _INDEX.fullmatch(first.strip('" '))
    return bool(others and not names_angles(first) and (is_numbered or sheet.is_divided))


class _Columns:
    """Which of a sheet's columns hold the angles, the offsets and the tilts; and their numbers."""

    def __init__(self, file: Path, sheet: Sheet) -> None:
        self.file = file
        self.rows = sheet.rows
        self.names = cells_of(sheet.heading, sheet.delimiter) if sheet.heading else []
        angles = self.named(ANGLE)
        self.tilt = [i for i in self.named(_TILT) if i in angles and len(angles) > 1]
        self.angle = [i for i in angles if i not in self.tilt]
        self.offset = self.named(_OFFSET)
        self.is_named = bool(self.angle)
        if not self.is_named:
            self.rows = _without_empty_columns(self.rows)
        self._place_angles(sheet)
        heading = self.names[self.angle[0]] if self.names else ""
        self.units = {unit_in(heading) or unit_in(" ".join(sheet.head))}

    def _place_angles(self, sheet: Sheet) -> None:
        widest = max(len(cells) for _, cells in self.rows)
        above = cells_of(sheet.head[-1], sheet.delimiter) if sheet.head else []
        has_other_names = len(above) == 2 and sheet.delimiter != " "
        is_one_column = self.is_named and len(self.names) == 1 and sheet.delimiter == " "
        if is_one_column and widest > 1:
            for line, cells in self.rows:
                if not as_number(cells[0]):
                    raise ValueError(
                        f"{self.file}, line {line}: {' '.join(cells)!r:.30} is not a number; "
                        "correct the row."
                    )
        if widest == 1 and not self.offset:
            if _lacks_its_angles(sheet):
                raise ValueError(f"{self.file} has nothing in its column of angles; fill it in.")
            self.angle = [0]
            self.names = [sheet.heading]
        elif not self.is_named and len(self.rows) == 1 and widest > 2:  # all on one line
            ((line, cells),) = self.rows
            self.angle = [0]
            self.rows = [Row(line, [cell]) for cell in cells]
        elif not self.is_named and widest == 2 and not has_other_names:
            self.angle = [0]
            self.offset = [1]
        elif len(self.angle) != 1 or len(self.offset) > 1 or widest > len(self.names):
            raise ValueError(
                f"{self.file} has {widest} columns, and it is ambiguous which holds the angles; "
                "name each in a first row, with one 'angle_deg' and at most one 'offset'."
            )

    def named(self, pattern: re.Pattern[str]) -> list[int]:
        """The columns whose names match."""
        return [i for i, name in enumerate(self.names) if pattern.fullmatch(name)]

    def numbers(self, column: int) -> Array:
        """The values in a column. Any unit beside them joins the `units`."""
        name = self.names[column] if column < len(self.names) else ""
        values = []
        for line, cells in self.rows:
            cell = cells[column] if column < len(cells) else ""
            if name == "clockwise":
                cell = _TRUTH.get(cell, cell)
            if not (match := as_number(cell)) or not np.isfinite(float(match[1])):
                raise ValueError(
                    f"{self.file}, line {line}: {cell[:30]!r} is not a number"
                    + f", in the column {name!r:.30}" * bool(name)
                    + "; correct the row."
                )
            values.append(float(match[1]))
            self.units.add(unit_in(match[2] or ""))
        return np.array(values)

    def first(self, columns: list[int]) -> Array | None:
        """The values in the first of some columns, if there is one."""
        return self.numbers(columns[0]) if columns else None

    def constant(self, name: str, slack: float = 0.0) -> float | None:
        """The one value of a column that describes the whole scan, if it is there."""
        values = self.together(name)
        if values is not None and np.ptp(values) > slack:
            raise ValueError(f"{self.file}: {name} differs between rows; give all rows one value.")
        return None if values is None else float(values.mean())

    def beam_ends(self) -> Array | None:
        """The first and the last detector column of each beam, if they are there."""
        ends = self.together("first_column", "last_column")
        if ends is None:
            if any(self.together(name) is not None for name in ("first_column", "last_column")):
                raise ValueError(f"{self.file} needs both first_column and last_column; add one.")
            return None
        if (ends % 1).any() or (ends[:, 0] > ends[:, 1]).any() or ends.min() < 0:
            raise ValueError(
                f"{self.file}: first_column and last_column must be whole and rising; save them "
                "with no separator for thousands."
            )
        return ends

    def together(self, *wanted: str) -> Array | None:
        """The columns of some names, if all are there."""
        found = [self.named(re.compile(name.replace("_", r"(_|[\s-]+)"))) for name in wanted]
        return np.column_stack([self.numbers(one[0]) for one in found]) if all(found) else None


def _from_text(file: Path) -> Table:
    columns = _Columns(file, read_sheet(file))
    angles = columns.numbers(columns.angle[0])
    offsets = columns.first(columns.offset)
    counts = len(angles) > 1 and angles[0] in (0, 1) and (np.diff(angles) == 1).all()
    if counts and not columns.is_named and offsets is not None and np.ptp(offsets):
        raise ValueError(
            f"{file} is ambiguous: its first column may be angles or row numbers; add a first "
            "row that names the columns, 'angle_deg' and 'offset', or 'index' and 'angle_deg'."
        )
    if len(units := columns.units - {None}) > 1:
        raise ValueError(f"{file} mixes degrees and radians; use one unit.")
    clockwise = columns.constant("clockwise")
    return Table(
        angles,
        offsets,
        unit=next(iter(units), None),
        exposures=columns.first(columns.named(_EXPOSURE)),
        tilts=columns.first(columns.tilt),
        poses=columns.together(*Pose._fields),
        widths=columns.first(columns.named(_WIDTH)),
        columns=columns.beam_ends(),
        axis=columns.constant("axis_column", slack=1.0),
        clockwise=None if clockwise is None else bool(clockwise),
        is_plan="expected_error" in columns.names,
    )


def angle_range(text: str) -> Array | None:
    """The angles FIRST:LAST or FIRST:LAST:STEP, with the last one; None for any other text."""
    try:
        first, last, step = [*map(float, text.split(":")), 1.0][: max(3, text.count(":") + 1)]
    except ValueError:
        return None
    if not step or not 0 <= (last - first) / step < _MOST_ANGLES:
        return None
    return first + step * np.arange(int((last - first) / step + SLACK) + 1)
