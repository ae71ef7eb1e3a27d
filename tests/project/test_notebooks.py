"""nbval reruns each notebook with its defaults, and compares the printed numbers."""

import os
import subprocess
import sys

import last_digit
import options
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
