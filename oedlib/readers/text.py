"""Find the table in a text file: its encoding, its delimiter, its heading and its rows."""

import csv
import re
import shlex
from pathlib import Path
from typing import NamedTuple

from charset_normalizer import from_bytes

SIZE_LIMIT = 10e6
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]
_PLAIN = str.maketrans("−\xa0", "- ", "\ufeff\x1a")
BETWEEN_NAMES = re.compile(r"[;,|\t]|\s(?=angle|theta)")
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(°|deg(?:rees?)?|rad(?:ians?)?)?")
ANGLE = re.compile(
    r"(rotation|projection|view|tilt)?[\s_-]*(angles?|theta|θ|deg(rees)?|rad(ians)?)(\b|_).*"
)
_MISSING = re.compile(r"[+-]?(nan|inf)|n/?a|null|none|error|missing|\?+|-")
_DECORATION = re.compile(r"[-=_*+| ]{2,}|[(\[]?(in )?(°|deg(rees?)?|rad(ians?)?)[)\]]?")
_SPREADSHEET_ERROR = re.compile(r"#(n/[av]\b|nv\b|[a-z/0¡]+[!?])|(?<=[,;\t])#{3,}|#{3,}(?=[,;\t])")


class Row(NamedTuple):
    """The cells of a line, which is counted from 1."""

    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """`head` holds all the lines above the rows, and `heading` the one that names the angles."""

    head: list[str]
    heading: str
    delimiter: str
    rows: list[Row]
    is_divided: bool  # whether the first row holds a delimiter, if only beside empty cells


def decode(file: Path) -> str:
    """A text file in lower case, whichever of the usual encodings it was saved in."""
    found = from_bytes(file.read_bytes(), cp_isolation=_ENCODINGS)
    utf_8 = (one for one in found if one.encoding == "utf_8" and one.multi_byte_usage)
    text = str(next(utf_8, found.best()) or "")  # other text is never valid UTF-8 by chance
    if not text or re.search("[\0-\x08\x0e-\x19]", text):
        raise ValueError(f"{file} is not a text file, or is truncated; save the list as CSV.")
    return text.translate(_PLAIN).lower()


def cells_of(line: str, delimiter: str) -> list[str]:
    """The cells of a line."""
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


def as_number(cell: str) -> re.Match[str] | None:
    """A number with a decimal point or comma, and any unit of angle after it."""
    return _NUMBER.fullmatch(cell.replace(",", "."))


def _delimiter(file: Path, head: list[str], body: list[str]) -> str:
    """What divides a row of names, since a note below it may hold any mark; or the rows' own."""
    for mark in ";\t|," if head else "":
        names = cells_of(head[-1].lstrip("# "), mark)
        if len(names) > 1 and any(map(ANGLE.fullmatch, names)) and all(mark in r for r in body):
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
    if head and len(cells := cells_of(head[-1], ",")) > 1 and any(map(ANGLE.fullmatch, cells)):
        return ","
    if (head and ANGLE.fullmatch(head[-1].strip('"# '))) or not all("," in line for line in body):
        return ";"
    raise ValueError(
        f"{file} is ambiguous: {body[0].strip()!r} may be one angle with a decimal comma, or an "
        "angle and an offset; add a first row 'angle_deg' or 'angle_deg,offset'."
    )


def _unbracketed(text: str) -> str:
    """A list as Python, NumPy, JSON or MATLAB prints it, as one number a line."""
    listed = re.fullmatch(r"\s*(?:\w+\s*=\s*)?(?:[\w.]+\()?\[([^\[\]]*)\]\)?;?\s*", text)
    return "\n".join(re.split(r"[\s,;]+", listed[1].strip())) if listed else text


def _rough_cells(line: str) -> list[str]:
    return [cell.strip('"# ') for cell in re.split(r"[;,|\t]", line.strip(",;\t "))]


def names_angles(line: str) -> bool:
    """Whether a line holds the name of a column of angles."""
    cells = BETWEEN_NAMES.split(line)
    return any(ANGLE.fullmatch(cell.strip('"# ')) for cell in cells)


def _is_data(line: str) -> bool:
    """Whether a line begins with a number, and is no title such as "12 views of a tooth"."""
    words = [word for word in re.split(r"[;,|\s\"]+", line) if word]
    if line.lstrip().startswith("#") or not words or not as_number(words[0].rstrip(":")):
        return False
    has_prose = re.search(r"[a-z]{4,}", re.sub("degrees?|radians?", "", line))
    cells = _rough_cells(line)
    return not has_prose or (bool(as_number(cells[0])) and " " not in cells[-1])


def _is_bad_value(line: str) -> bool:
    """Whether the line above the numbers is a mistyped or missing one, and no title."""
    if line.lstrip().startswith("#") or re.search(r"\d+([-/.:])\d+\1\d\d", line):  # or a date
        return False
    is_mistyped = re.search(r"\d", line) and not re.search(r"[^\W\d]{3,}|=", line)
    return bool(is_mistyped or _MISSING.fullmatch(_rough_cells(line)[0]))


def _is_no_value(line: str) -> bool:
    """Whether a line under a column's name is a comment, a rule or a unit."""
    return line.lstrip().startswith("#") or bool(_DECORATION.fullmatch(line.strip(' \t,;"')))


def _first_row(lines: list[str]) -> tuple[int, list[int]]:
    """Where the rows of values begin, and the lines above that name angles."""
    first = next((i for i, line in enumerate(lines) if _is_data(line)), len(lines))
    # A scanner's log may put a small table of settings above the angles' own heading.
    nearby = range(first + 1, min(first + 4, len(lines) // 2))
    later = [i for i in nearby if names_angles(lines[i]) and not re.search(r"\d|#", lines[i])]
    named = [i for i, line in enumerate(lines[:first]) if names_angles(line)] or later[:1]
    has_columns = named and len(_rough_cells(lines[named[-1]])) > 1
    if named and (has_columns or first == len(lines) or named[-1] > first):
        return named[-1] + 1, named  # columns with names may hold text too
    is_column_name = named and re.fullmatch(r'[#"\s]*\S+\s*([(\[].*)?', lines[named[-1]])
    for above in reversed(range(named[-1] + 1 if named else 0, first)):
        if _is_bad_value(lines[above]) or (is_column_name and not _is_no_value(lines[above])):
            first = above
        elif not named:
            break
    return first, named


def read_sheet(file: Path) -> Sheet:
    """The table of angles in a text file, with no meaning given to its columns."""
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
    if first and not named:
        number, title = lines[first - 1]
        if number + 1 == lines[first][0] and re.fullmatch(r"[^#=]*\s[+-]?[\d.,]+°?\s*", title):
            raise ValueError(
                f"{file}, line {number}: {title.strip()!r:.30} may be a title or an angle; "
                "start it with # if it is a title."
            )
    delimiter = _delimiter(file, head, [line for _, line in body])
    rows = [Row(n, cells_of(line, delimiter)) for n, line in body]
    heading = lines[named[-1]][1].lstrip("# ") if named else ""
    return Sheet(head, heading, delimiter, rows, delimiter in body[0][1].strip(" "))
