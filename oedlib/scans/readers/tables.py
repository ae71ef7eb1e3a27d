"""Lists of angles and offsets, as people and spreadsheets save them."""

import codecs
import csv
import re
import shlex
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...geometry.cone import Pose
from ...support import checks as check
from ...support.checks import Array
from ...support.files import PathLike, existing, parsing

SIZE_LIMIT = 10e6
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(°|deg(?:rees?)?|rad(?:ians?)?)?")
_ANGLE = re.compile(
    r"(rotation|projection|view|tilt)?[\s_-]*(angles?|theta|θ|deg(rees)?|rad(ians)?)(\b|_).*"
)
_OFFSET = re.compile(r"(lateral|beam)?[\s_-]*offsets?(\b|_).*")
_EXPOSURE = re.compile(r"(relative)?[\s_-]*exposures?")
_WIDTH = re.compile(r"(beam)?[\s_-]*widths?(\b|_).*")
_MISSING = re.compile(r"[+-]?(nan|inf)|n/?a|null|none|error|missing|\?+|-")
_INDEX = re.compile(r"(index|idx|i|n|no\.?|nr\.?|number|frame|proj\w*|view|image)")
_TILT = re.compile(r"tilt(\b|_).*")
_SPREADSHEET_ERROR = re.compile(r"#(n/[av]\b|nv\b|[a-z/0¡]+[!?])|(?<=[,;\t])#{3,}|#{3,}(?=[,;\t])")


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
    is_plan: bool = False  # whether this library wrote it


def unit_in(text: str) -> str | None:
    """The angle unit that a heading or an attribute names."""
    words = set(re.findall(r"[a-z]+|°", text.lower()))
    radians, degrees = (
        words & {"rad", "radian", "radians"},
        words & {"deg", "degree", "degrees", "°"},
    )
    return None if bool(radians) == bool(degrees) else "rad" if radians else "deg"


def to_degrees(angles: Array, stated: str | None, given: str | None, where: object) -> Array:
    """Apply the user's unit, or else the file's. With neither, refuse what could be radians."""
    if given is not None:
        stated = check.choice("angle_unit", unit_in(str(given)) or given, ("deg", "rad"))
    largest = np.abs(angles).max()
    if stated == "rad" and largest > 8 * np.pi:
        warnings.warn(
            f"The angles in {where} are said to be radians but reach {largest:.4g}, which is "
            f"{largest / 2 / np.pi:.0f} turns; if they are degrees, pass angle_unit='deg'.",
            stacklevel=3,
        )
    if stated is None and 0 < largest <= 4 * np.pi + 0.01:
        raise ValueError(
            f"The angles in {where} have no unit and reach only {largest:.4g}, so they may be "
            "radians or degrees; pass angle_unit='rad' or 'deg' (--angle-unit)."
        )
    return np.degrees(angles) if stated == "rad" else angles


def decode(file: Path) -> str:
    raw = file.read_bytes()
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        options = ["utf-32"]
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        options = ["utf-16"]
    elif b"\0" in raw:
        options = ["utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"]
    else:
        options = ["utf-8-sig", "cp1252"]
    for encoding in options:
        try:
            text = raw.decode(encoding).rstrip("\x1a")
        except UnicodeError:
            continue
        if not re.search("[\0-\x08\x0e-\x1f]", text) and not raw.startswith(b"PK\3\4"):
            return text.replace("−", "-").replace("\xa0", " ").replace("\ufeff", "").lower()
    raise ValueError(f"{file} is not a text file, or is truncated; save the list as CSV.")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"\s+(?=[(\[°]|(deg|rad)\w*\b)", "_", line.strip())
        try:
            return [re.sub(r"(?<=\d)_", "", cell) for cell in shlex.split(line)]
        except ValueError:
            return line.split()
    cells = [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(cell.replace(",", "."))


def _delimiter(file: Path, head: list[str], body: list[str]) -> str:
    """What divides a row of names, since a note below it may hold any mark; or the rows' own."""
    for mark in ";\t|," if head else "":
        names = _split(head[-1].lstrip("# "), mark)
        if len(names) > 1 and any(map(_ANGLE.fullmatch, names)) and all(mark in r for r in body):
            return mark
    text = re.sub(r'"[^"]*[a-z]{2}[^"]*"', "", "\n".join(body))
    for mark in ";\t|":
        if mark in text:
            return mark
    if "," not in text or re.search(r"[\d°] +[+-]?\d", text):
        return " "
    if not all(re.fullmatch(r"[+-]?\d+(,\d+(e[+-]?\d+)?)?", line.strip()) for line in body):
        return ","
    # Lines such as "12,5" are one number with a decimal comma, or two numbers.
    if head and len(cells := _split(head[-1], ",")) > 1 and any(map(_ANGLE.fullmatch, cells)):
        return ","
    if (head and _ANGLE.fullmatch(head[-1].strip('"# '))) or not all("," in line for line in body):
        return ";"
    raise ValueError(
        f"{file} is ambiguous: {body[0].strip()!r} may be one angle with a decimal comma, or an "
        "angle and an offset; add a first row 'angle_deg' or 'angle_deg,offset'."
    )


def _from_array(file: Path) -> Table:
    """A .npy file of angles, of rows (angle, offset), or of poses."""
    with parsing(file, "a .npy array of numbers"):
        array = np.squeeze(np.load(file, allow_pickle=False))
    values = check.numbers(f"The angles in {file}", array)
    if values.ndim == 2 and values.shape[1] == 2:
        return Table(values[:, 0], values[:, 1], None)
    if np.ndim(values) == 2 and values.shape[1] == len(Pose._fields):
        return Table(np.zeros(len(values)), None, "deg", poses=values)
    return Table(check.vector(f"The angles in {file}", values), None, None)


def _unbracketed(text: str) -> str:
    """A list as Python, NumPy, JSON or MATLAB prints it, as one number a line."""
    listed = re.fullmatch(r"\s*(?:\w+\s*=\s*)?(?:[\w.]+\()?\[([^\[\]]*)\]\)?;?\s*", text)
    return "\n".join(re.split(r"[\s,;]+", listed[1].strip())) if listed else text


def _without_empty_columns(rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    filled = sorted({i for _, cells in rows for i, cell in enumerate(cells) if cell})
    return [(n, [cells[i] for i in filled if i < len(cells)]) for n, cells in rows]


def read_table(path: PathLike) -> Table:
    """Angles, and offsets if there is a second column or one so named."""
    file = existing(path, SIZE_LIMIT)
    with file.open("rb") as stream:
        if stream.read(6) == b"\x93NUMPY":
            return _from_array(file)
    try:
        return _from_text(file)
    except csv.Error as error:
        raise ValueError(f"{file} is not a table of numbers ({error}); correct the row.") from None


def _cells(line: str) -> list[str]:
    return [cell.strip('"# ') for cell in re.split(r"[;,|\t]", line.strip(",;\t "))]


def _names_angles(line: str) -> bool:
    cells = re.split(r"[;,|\t]|\s(?=angle|theta)", line)
    return any(_ANGLE.fullmatch(cell.strip('"# ')) for cell in cells)


def _is_data(line: str) -> bool:
    """Whether a line begins with a number, and is no title such as "12 views of a tooth"."""
    words = [word for word in re.split(r"[;,|\s\"]+", line) if word]
    if line.lstrip().startswith("#") or not words or not _number(words[0].rstrip(":")):
        return False
    has_prose = re.search(r"[a-z]{4,}", re.sub("degrees?|radians?", "", line))
    return not has_prose or (bool(_number(_cells(line)[0])) and " " not in _cells(line)[-1])


def _is_bad_value(line: str) -> bool:
    """Whether the line above the numbers is a mistyped or missing one, and no title."""
    if line.lstrip().startswith("#") or re.search(r"\d+([-/.:])\d+\1\d\d", line):  # or a date
        return False
    is_mistyped = re.search(r"\d", line) and not re.search(r"[^\W\d]{3,}|=", line)
    return bool(is_mistyped or _MISSING.fullmatch(_cells(line)[0]))


def _first_row(lines: list[str]) -> tuple[int, list[int]]:
    """Where the rows of values begin, and the lines above that name angles."""
    first = next((i for i, line in enumerate(lines) if _is_data(line)), len(lines))
    # A scanner's log may put a small table of settings above the angles' own heading.
    nearby = range(first + 1, min(first + 4, len(lines) // 2))
    later = [i for i in nearby if _names_angles(lines[i]) and not re.search(r"\d|#", lines[i])]
    named = [i for i, line in enumerate(lines[:first]) if _names_angles(line)] or later[:1]
    if named and (len(_cells(lines[named[-1]])) > 1 or first == len(lines) or named[-1] > first):
        return named[-1] + 1, named  # columns with names may hold text too
    while first and first - 1 not in named and _is_bad_value(lines[first - 1]):
        first -= 1
    return first, named


def _from_text(file: Path) -> Table:
    text = _SPREADSHEET_ERROR.sub("nan", _unbracketed(decode(file)))  # its # starts no comment
    lines = [(n, line) for n, line in enumerate(text.splitlines(), 1) if line.strip(' \t,;"')]

    first, named = _first_row([line for _, line in lines])
    head = [line for _, line in lines[:first] if not line.startswith("sep=")]
    body = [
        (n, re.sub(r'#[^"]*$', "", line))
        for n, line in lines[first:]
        if not line.lstrip().startswith("#")
    ]
    if not body:
        raise ValueError(f"{file} holds no angles; pass a list with one number a line.")
    delimiter = _delimiter(file, head, [line for _, line in body])
    rows = [(n, _split(line, delimiter)) for n, line in body]
    heading = lines[named[-1]][1].lstrip("# ") if named else ""
    names = _split(heading, delimiter) if heading else []
    angle, offset = (
        [i for i, name in enumerate(names) if kind.fullmatch(name)] for kind in (_ANGLE, _OFFSET)
    )
    tilt = [i for i in angle if _TILT.fullmatch(names[i])] if len(angle) > 1 else []
    angle = [i for i in angle if i not in tilt]
    if not angle:
        rows = _without_empty_columns(rows)
    widest, unnamed = max(len(cells) for _, cells in rows), not angle
    if widest == 1 and not offset:
        first_name, *others = re.split(r"[;,|\t]|\s(?=angle|theta)", heading)
        is_numbered = _INDEX.fullmatch(first_name.strip('" ')) and (
            delimiter != " " or "_" in heading or "," in heading
        )
        if (
            others
            and not _names_angles(first_name)
            and (is_numbered or delimiter in body[0][1].strip(" "))
        ):
            raise ValueError(f"{file} has nothing in its column of angles; fill it in.")
        angle, names = [0], [heading]
    elif not angle and len(rows) == 1 and widest > 2:  # all on one line
        rows, angle = [(rows[0][0], [cell]) for cell in rows[0][1]], [0]
    elif (
        not angle
        and widest == 2
        and not (head and len(_split(head[-1], delimiter)) == 2 and delimiter != " ")
    ):
        angle, offset = [0], [1]
    elif len(angle) != 1 or len(offset) > 1 or widest > len(names):
        raise ValueError(
            f"{file} has {widest} columns, and it is ambiguous which holds the angles; "
            "name each in a first row, with one 'angle_deg' and at most one 'offset'."
        )
    units = {unit_in(names[angle[0]] if names else "") or unit_in(" ".join(head))}

    def column(index: int) -> Array:
        values = []
        for n, cells in rows:
            cell = cells[index] if index < len(cells) else ""
            if not (match := _number(cell)) or not np.isfinite(float(match[1])):
                raise ValueError(
                    f"{file}, line {n}: {cell[:30]!r} is not a number; correct the row."
                )
            values.append(float(match[1]))
            units.add(unit_in(match[2] or ""))
        return np.array(values)

    angles, offsets = column(angle[0]), column(offset[0]) if offset else None
    counts = len(angles) > 1 and angles[0] in (0, 1) and (np.diff(angles) == 1).all()
    if counts and unnamed and offsets is not None and np.ptp(offsets):
        raise ValueError(
            f"{file} is ambiguous: its first column may be angles or row numbers; add a first "
            "row that names the columns, 'angle_deg' and 'offset', or 'index' and 'angle_deg'."
        )
    if len(units - {None}) > 1:
        raise ValueError(f"{file} mixes degrees and radians; use one unit.")
    exposure = [i for i, name in enumerate(names) if _EXPOSURE.fullmatch(name)]
    width = [i for i, name in enumerate(names) if _WIDTH.fullmatch(name)]
    joined = [re.sub(r"[\s-]+", "_", name) for name in names]

    def together(*wanted: str) -> Array | None:
        if not set(wanted) <= set(joined):
            return None
        return np.column_stack([column(joined.index(name)) for name in wanted])

    axis = together("axis_column")
    return Table(
        angles,
        offsets,
        next(iter(units - {None}), None),
        column(exposure[0]) if exposure else None,
        column(tilt[0]) if tilt else None,
        together(*Pose._fields),
        column(width[0]) if width else None,
        together("first_column", "last_column"),
        None if axis is None else float(axis.mean()),
        "expected_error" in joined,
    )


def angle_range(text: str) -> Array | None:
    """The angles FIRST:LAST or FIRST:LAST:STEP, with the last one; None for any other text."""
    try:
        first, last, step = [*map(float, text.split(":")), 1.0][: max(3, text.count(":") + 1)]
    except ValueError:
        return None
    if not step or not 0 <= (last - first) / step < 1e6:
        return None
    return first + step * np.arange(int((last - first) / step + 1e-9) + 1)
