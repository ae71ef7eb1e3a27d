"""nbval reruns each notebook with its defaults, and compares the printed numbers."""

import json
import os
import subprocess
import sys

import last_digit
import nbformat
import options
import papermill
import pytest
from conftest import ROOT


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
    assert {"08": "first disc"}.get(name, "CC") in printed
    assert "SIMULATED" not in printed


def test_the_template_holds_under_its_own_advice(tmp_path):
    notebook = options.find("14")
    values = {"sensors": 9, "noise": 0.2, "pixels": 12, "output": str(tmp_path)}
    papermill.execute_notebook(notebook, tmp_path / notebook.name, values, progress_bar=False)
    designed, regular = json.loads((tmp_path / "record.json").read_text())["numbers"].values()
    pays = "Design pays: the" in (tmp_path / notebook.name).read_text()
    assert pays == (designed < 0.95 * regular)
