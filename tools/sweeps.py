"""Runs with other parameters: a folder for each, a way to resume, and one table of numbers."""

import json
import os
import re
import time
from pathlib import Path
from typing import Any

import gallery
import joblib

from oedlib.support.files import atomic
from oedlib.support.tables import table_text

_LONGEST_NAME = 120  # characters; file systems allow about twice that
_STAMP = "inputs.json"
_FIRST_CELL = """import json as _json, os as _os, sys as _sys
_read = set()
_sys.addaudithook(lambda name, on: name == "open" and on[1] in ("r", "rb") and _read.add(on[0]))"""
_LAST_CELL = """_modules = [getattr(one, "__dict__", {{}}) for one in list(_sys.modules.values())]
_files = [*_read, *(one.get("__file__") for one in _modules)]
_files = [_os.path.abspath(one) for one in _files if isinstance(one, str | _os.PathLike)]
with open({file!r}, "w") as _stream:
    _json.dump({stamp!r} | {{"files": list(filter(_os.path.isfile, _files))}}, _stream)"""


def name_of(runs: list[dict[str, Any]]) -> str:
    """A file name that shows the values of one run or several, such as noise=0.01,0.02."""
    parts = []
    for key in sorted(runs[0]):
        values = dict.fromkeys(str(run[key]).replace(" ", "") for run in runs)
        parts.append(f"{key}={','.join(values)}")
    name = "_".join(parts)
    safe = re.sub(r"[^\w=,.+\[\]-]", "-", name)[:_LONGEST_NAME]
    return name if safe == name else f"{safe}-{joblib.hash(name)[:8]}"


def _key(notebook: Path, chosen: dict[str, Any]) -> str:
    settings = {key: value for key, value in chosen.items() if key not in ("workers", "scheduler")}
    places = [os.environ.get(name) for name in ("OEDLIB_DATA", "PYTHONPATH")]
    return joblib.hash([notebook.read_bytes(), repr(settings), places])


def watching(notebook: Path, chosen: dict[str, Any], folder: Path) -> tuple[str, str]:
    """A first and a last cell, which note every module and file that a run has read."""
    given = [chosen["path"]] if chosen.get("path") else []  # which HDF5 opens without Python
    stamp = {"key": _key(notebook, chosen), "started": time.time(), "given": given}
    return _FIRST_CELL, _LAST_CELL.format(file=str(folder / _STAMP), stamp=stamp)


def is_current(folder: Path, notebook: Path, chosen: dict[str, Any]) -> bool:
    """Whether a run has finished, and nothing that it read has changed since it started."""
    try:
        stamp = json.loads((folder / _STAMP).read_text())
        files = (Path(name) for name in stamp["files"] + stamp["given"])
        skipped = "/proc", "/sys", "/dev", folder.parents[2]
        inputs = (one for one in files if not any(map(one.is_relative_to, skipped)))
        changed = max(one.stat().st_ctime for one in inputs if one.suffix != ".pyc")
    except (OSError, ValueError):
        return False
    return stamp["key"] == _key(notebook, chosen) and changed < stamp["started"]


def write_table(file: Path, runs: list[Any], folders: list[Path], failures: list[str]) -> None:
    """One row a run: its parameters, its numbers or its failure, and its folder."""
    rows = []
    for run, folder, failure in zip(runs, folders, failures, strict=True):
        numbers = {"failure": failure} if failure else gallery.record_in(folder).get("numbers", {})
        named = {f"{name} (result)" if name in run else name: x for name, x in numbers.items()}
        rows.append(run | named | {"folder": folder.name})
    with atomic(file) as stream:
        stream.write(table_text(rows).encode())
