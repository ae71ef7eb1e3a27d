"""Runs with other parameters: a folder for each, a way to resume, and one table of numbers."""

import csv
import hashlib
import io
import json
import os
import re
from pathlib import Path
from typing import Any

import parameters
from options import ROOT

from oedlib.support.files import atomic

_LONGEST_NAME = 120  # characters; file systems allow about twice that
_STAMP = "finished.txt"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def name_of(runs: list[dict[str, Any]]) -> str:
    """A file name that shows the values of one run or several, such as noise=0.01,0.02."""
    parts = []
    for key in sorted(runs[0]):
        values = dict.fromkeys(str(run[key]).replace(" ", "") for run in runs)
        parts.append(f"{key}={','.join(values)}")
    name = "_".join(parts)
    safe = re.sub(r"[^\w=,.+\[\]-]", "-", name)[:_LONGEST_NAME]
    return name if safe == name else f"{safe}-{_digest(name)[:8]}"


def fingerprint(notebook: Path, chosen: dict[str, Any]) -> str:
    """What a run's results depend on: the notebook, its parameters, its data and the library."""
    settings = {key: value for key, value in chosen.items() if key not in ("workers", "scheduler")}
    scan = Path(chosen.get("path") or notebook)
    inputs = [
        [cell["source"] for cell in parameters.cells(notebook)],
        settings,
        os.environ.get("OEDLIB_DATA"),
        scan.stat().st_mtime if scan != notebook and scan.exists() else None,
        [file.read_text("utf-8") for file in sorted((ROOT / "oedlib").rglob("*.py"))],
    ]
    return _digest(json.dumps(inputs, sort_keys=True))


def is_finished(folder: Path, stamp: str) -> bool:
    return (folder / _STAMP).exists() and (folder / _STAMP).read_text() == stamp


def mark_finished(folder: Path, stamp: str) -> None:
    (folder / _STAMP).write_text(stamp)


def _as_cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def write_table(file: Path, runs: list[dict[str, Any]], folders: list[Path]) -> None:
    """One row a run: its parameters, the numbers that it reported, and its folder."""
    rows = []
    for run, folder in zip(runs, folders, strict=True):
        record = folder / "record.json"
        row = dict(run)
        numbers = json.loads(record.read_text()).get("numbers", {}) if record.exists() else {}
        for name, value in numbers.items():
            row[f"{name} (result)" if name in run else name] = value
        rows.append(row | {"folder": folder.name})
    columns = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_as_cell, columns))
    writer.writerows([_as_cell(row.get(name, "")) for name in columns] for row in rows)
    with atomic(file) as stream:
        stream.write(text.getvalue().encode())
