"""nbval reruns each notebook with its defaults, and compares the printed numbers."""

import json
import math
import os
import subprocess
import sys

import last_digit
import nbformat
import numpy as np
import options
import papermill
import pytest
from conftest import ROOT, cells_until
from matplotlib.figure import Figure


@pytest.mark.parametrize("notebook", options.notebooks(), ids=lambda path: path.stem)
def test_stored_outputs_are_current(notebook):
    hidden = ("MPL", "PYTEST", "OEDLIB_DATA")  # the stored outputs are those of a fresh clone
    env = {name: value for name, value in os.environ.items() if not name.startswith(hidden)}
    figures = {file: file.stat().st_mtime_ns for file in (ROOT / "figures").iterdir()}
    command = [sys.executable, "-m", "pytest", "--nbval", "-q"]
    command += ["--nbval-current-env", "-p", "no:cacheprovider", "-p", "last_digit", str(notebook)]
    done = subprocess.run(
        command,
        env=env | {"OEDLIB_PROGRESS": "0", "PYTHONPATH": str(ROOT / "tests")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-4000:]
    assert "skipped" not in done.stdout
    assert figures == {file: file.stat().st_mtime_ns for file in (ROOT / "figures").iterdir()}


@pytest.mark.parametrize(
    "fresh, passes",
    [
        ("8 views: 0.151, 98%", True),
        ("8 views: 0.152, 97%", False),
        ("9 views: 0.150, 97%", False),
        ("8 beams: 0.150, 97%", False),
    ],
)
def test_only_a_last_digit_is_forgiven(fresh, passes):
    assert (last_digit.Output("8 views: 0.150, 97%") != fresh) != passes


@pytest.mark.parametrize("name", ["06", "08", "10", "11"])
def test_the_branches_for_measured_scans_run(name, tmp_path, helsinki, tooth):
    notebook = options.find(name)
    values = options.sizes()[notebook.stem]["quick"] | {"output": str(tmp_path)}
    values |= {"explore": False} if name in ("10", "11") else {}
    papermill.execute_notebook(
        notebook, tmp_path / notebook.name, values, cwd=notebook.parent, progress_bar=False
    )
    assert json.loads((tmp_path / "record.json").read_text())["numbers"]
    cells = nbformat.read(tmp_path / notebook.name, 4).cells
    printed = "".join(one.get("text", "") for cell in cells for one in cell.get("outputs", ()))
    assert {"08": "first disc", "10": "held-out"}.get(name, "CC") in printed
    assert "SIMULATED" not in printed


def test_the_template_holds_under_its_own_advice(tmp_path):
    notebook = options.find("14")
    values = {"sensors": 9, "noise": 0.2, "pixels": 12, "output": str(tmp_path)}
    papermill.execute_notebook(notebook, tmp_path / notebook.name, values, progress_bar=False)
    designed, regular = json.loads((tmp_path / "record.json").read_text())["numbers"].values()
    pays = "Design pays: the" in (tmp_path / notebook.name).read_text()
    assert pays == (designed < 0.95 * regular)


def test_every_flaw_and_turn_that_the_rescan_notebook_offers():
    names = cells_until("13", "def rescan", explore=False)
    turns = np.array_split(np.arange(-80, 161, 40), len(names["PLACES"]))
    for (flaw, place), some in zip(names["PLACES"].items(), turns, strict=True):
        for turn in some.tolist():
            run, *_ = names["rescan"](flaw, turn)
            assert run.stopped == ("changed" if place else "cleared")
            assert run.result.turn == pytest.approx(turn, abs=0.5)
            assert not place or math.dist(run.result.changes[0].position, place) < 0.2
            for progress in 0, 5, 100:
                names["draw"](Figure(), flaw, turn, progress)
