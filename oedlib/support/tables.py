"""Write a table whose cells may hold users' text."""

import csv
import io
from collections.abc import Mapping, Sequence


def as_cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def table_text(rows: Sequence[Mapping[str, object]]) -> str:
    """CSV with a column for each name in any row."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(as_cell, columns))
    writer.writerows([as_cell(row.get(name, "")) for name in columns] for row in rows)
    return text.getvalue()
