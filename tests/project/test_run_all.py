"""run_all.sh and the gallery."""

import csv
import json
import subprocess

import gallery
import nbformat
import options
import pytest
import run
from conftest import ROOT


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["02", "targts=5"], "no parameter 'targts'"),
        (["disk_roi", "-p", "targets", "many"], "targets is 'many'"),
        (["99"], "no notebook or command '99'"),
        (["--quik"], "unrecognized"),
    ],
)
def test_mistakes_stop_the_script_from_any_directory(arguments, message, tmp_path):
    done = subprocess.run(
        [ROOT / "run_all.sh", *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert message in done.stderr


def test_overrides_keep_their_types_and_sizes_name_real_parameters():
    given = options.parse(["06", "download=True", "path=1 'a'.h5", "wanted_error=1"]).overrides
    assert given == {"download": True, "path": "1 'a'.h5", "wanted_error": 1}
    given = options.parse(["02", "noise=0.00005", "width=.4", "region=0.5,0.5,0.2"]).overrides
    assert given == {"noise": 5e-5, "width": 0.4, "region": [0.5, 0.5, 0.2]}
    assert len(options.parse(["paper"]).notebooks) == 5
    sizes = json.loads((ROOT / "tools/sizes.json").read_text())
    for notebook in options.notebooks():
        assert {*sizes[notebook.stem]["full"], *sizes[notebook.stem]["quick"]} <= {
            *options.defaults(notebook)
        }


CELL = """
from matplotlib.figure import Figure
from oedlib.paper.report import Report
report = Report("9", output)
report.figure(Figure((1, 1)), "new", "A figure.")
report.claim("a, b", "1", f"{size} | 2", "rule", size > 1)
assert size < 9, "too large"
assert isinstance(noise, float)
"""


def test_only_a_whole_full_run_changes_the_figures(tmp_path, monkeypatch):
    for folder in "notebooks", "tools", "figures":
        (tmp_path / folder).mkdir()
    (tmp_path / "figures/old.png").write_text("old")
    v4 = nbformat.v4
    cells = [
        v4.new_markdown_cell("# Title"),
        v4.new_code_cell("size = 1\nnoise = 0.1\noutput = ''", metadata={"tags": ["parameters"]}),
    ]
    notebook = v4.new_notebook(
        cells=[*cells, v4.new_code_cell(CELL)], metadata={"language_info": {"name": "python"}}
    )
    nbformat.write(notebook, tmp_path / "notebooks/01_a.ipynb")
    for module, name, value in (
        (options, "ROOT", tmp_path),
        (run, "ROOT", tmp_path),
        (run, "BUILD", tmp_path / "build"),
    ):
        monkeypatch.setattr(module, name, value)

    def attempt(size, *arguments):
        (tmp_path / "tools/sizes.json").write_text(
            json.dumps({"01_a": {"full": {"size": size}, "quick": {}}})
        )
        monkeypatch.setattr("sys.argv", ["run.py", *arguments])
        return run.main(), sorted(file.name for file in (tmp_path / "figures").iterdir())

    assert attempt(9) == (1, ["old.png"])
    assert attempt(2, "--quick") == attempt(2, "01", "size=3", "noise=0.00005") == (0, ["old.png"])
    assert attempt(2) == (0, ["README.md", "claims.csv", "new.png", "old.png", "records.json"])
    rows = list(csv.reader((tmp_path / "figures/claims.csv").read_text().splitlines()))
    assert rows == [gallery.COLUMNS, ["9", "a, b", "1", "2 | 2", "reproduced"]]
    assert "`size=2`" in (tmp_path / "figures/README.md").read_text()


def test_a_simulated_stand_in_leaves_measured_figures_alone(tmp_path):
    def publish(scan):
        figures = {
            "plain": {"caption": scan, "scan": None},
            "summary": {"caption": scan, "scan": scan},
        }
        record = {"figures": figures, "claims": {}, "title": "T", "parameters": {}, "versions": ""}
        (tmp_path / "record.json").write_text(json.dumps(record))
        for name in figures:
            (tmp_path / f"{name}.png").write_text(scan)
        gallery.publish({"08_a": tmp_path}, tmp_path / "figures")
        return [(tmp_path / f"figures/{name}.png").read_text() for name in figures]

    assert publish("tooth") == ["tooth", "tooth"]
    assert publish("simulated") == ["simulated", "tooth"]
    assert "summary.png" in (tmp_path / "figures/README.md").read_text()
