"""run_all.sh and the gallery."""

import csv
import json
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import gallery
import nbformat
import options
import parameters
import psutil
import pytest
import run
import sweeps
from conftest import ROOT
from markdown_it import MarkdownIt


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["02", "targts=5"], "no parameter 'targts'"),
        (["disk_roi", "targets=many"], "targets is 'many'"),
        (["02", "noise=0.1", "noise=0.2"], "noise is given twice"),
        (["02", "pixels=30,1/3"], "pixels is '30,1/3'"),
        (["02", "output=mine"], "output is set"),
        (["02", *(f"{name}={'1,' * 10}1" for name in "abc")], "1,331 runs"),
        (["99"], "no notebook or command '99'"),
        (["--quik"], "unrecognized"),
    ],
)
def test_mistakes_stop_the_script_from_any_directory(arguments, message, tmp_path):
    done = subprocess.run(
        [ROOT / "run_all.sh", *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode in (1, 2)
    assert message in done.stderr


def runs_of(arguments):
    args = options.parse(arguments)
    return parameters.combinations(args.notebooks[0], args.pairs)


def test_overrides_keep_their_types_and_sizes_name_real_parameters():
    given = runs_of(["06", "download=True", "path=1 'a'.h5", "wanted_error=1"])[0]
    assert given == {"download": True, "path": "1 'a'.h5", "wanted_error": 1}
    given = runs_of(["02", "noise=0.00005", "width=.4", "region=0.5,0.5,0.2"])[0]
    assert given == {"noise": 5e-5, "width": 0.4, "region": [0.5, 0.5, 0.2]}
    assert len(options.parse(["paper"]).notebooks) == 5
    for name, sizes in options.sizes().items():
        assert {*sizes["full"], *sizes["quick"]} <= {*parameters.defaults(options.find(name))}


CELL = """
from matplotlib.figure import Figure
from oedlib.paper import Report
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
    assert "size=2" in (tmp_path / "figures/README.md").read_text()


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


def test_commas_sweep_a_number_but_not_a_list():
    runs = runs_of(["02", "noise=0.01,0.02", "std=0.3,1", "region=0.5,0.5,0.2"])
    pairs = [(one["noise"], one["std"]) for one in runs]
    assert pairs == [(0.01, 0.3), (0.01, 1), (0.02, 0.3), (0.02, 1)]
    assert all(one["region"] == [0.5, 0.5, 0.2] for one in runs)
    assert len(runs_of(["02", "region=[0.5,0.5,0.2],[0.4,0.4,0.2]"])) == 2
    assert runs_of(["06", "region=disk:0.5,0.5,0.1"]) == [{"region": "disk:0.5,0.5,0.1"}]


OWN = """
from pathlib import Path
from matplotlib.figure import Figure
from oedlib.paper import Report
report = Report("mine", output)
assert size != 3 or Path(output, "../../../../go").resolve().exists()
report.figure(Figure((size, 1)), "errors", "Mine.")
report.figure(Figure((1, 1)), "a map", "Mine too.")
import factor
report.number("product", size * std * factor.VALUE * {(0, 0): 1, (1, 2): 1}[pixel])
report.claim("Mine is best", "a*b*c", "1\\n<b>", "rule", True)
"""


@pytest.fixture
def own(tmp_path, monkeypatch):
    """Run a project that has one user's notebook, and one figure of the paper."""
    for folder in "notebooks", "tools", "papers":
        (tmp_path / folder).mkdir()
    (tmp_path / "tools/sizes.json").write_text("{}")
    (tmp_path / "notebooks/factor.py").write_text("VALUE = 1")
    figures = {"errors": {"caption": "", "scan": None}}
    record = {"figures": figures, "claims": {}, "title": "T", "parameters": {}, "versions": ""}
    (tmp_path / "papers/record.json").write_text(json.dumps(record))
    (tmp_path / "papers/errors.png").write_text("the paper's")
    gallery.publish({"01_a": tmp_path / "papers"}, tmp_path / "figures")
    source = "import math\nsize: int = 1\nstd = 1/3\nturn = math.pi\npixel = (0, 0)\noutput = ''"
    first = nbformat.v4.new_code_cell(source, metadata={"tags": ["parameters"]})
    notebook = nbformat.v4.new_notebook(cells=[first, nbformat.v4.new_code_cell(OWN)])
    nbformat.write(notebook, tmp_path / "notebooks/20_mine.ipynb")
    monkeypatch.setattr(options, "ROOT", tmp_path)
    monkeypatch.setattr(run, "ROOT", tmp_path)
    monkeypatch.setattr(run, "BUILD", tmp_path / "build")

    def command(*arguments):
        monkeypatch.setattr("sys.argv", ["run.py", "20", *arguments])
        return run.main()

    return command


def test_a_users_notebook_leaves_the_papers_figures_and_claims_alone(own, tmp_path):
    assert own() == 0
    assert (tmp_path / "figures/errors.png").read_text() == "the paper's"
    assert (tmp_path / "figures/20_mine_errors.png").exists()
    assert "Mine is best" not in (tmp_path / "figures/claims.csv").read_text()
    page = MarkdownIt().enable("table").render((tmp_path / "figures/README.md").read_text())
    assert all(text in page for text in ("Mine is best", "a*b*c", "1 &lt;b&gt;", 'src="a%20map'))


def test_a_sweep_outlives_a_failure_resumes_and_sees_an_edited_module(own, tmp_path):
    home = tmp_path / "build/custom/20_mine"

    def products():
        (table,) = home.glob("*.csv")
        return [row["product"] for row in csv.DictReader(table.read_text().splitlines())]

    sweep = "size=3,6", "pixel=(1,2)"
    assert own(*sweep) == 1
    assert products() == ["", "2.0"]
    figure = home / next(home.glob("*size=6*")) / "errors.png"
    written = figure.stat().st_mtime_ns
    (tmp_path / "go").touch()
    assert own(*sweep) == 0
    assert (products(), figure.stat().st_mtime_ns) == (["1.0", "2.0"], written)
    figure.with_name("notes.md").write_text("mine")
    (tmp_path / "notebooks/factor.py").write_text("VALUE = 10")
    assert own(*sweep) == 0
    assert (products(), figure.with_name("notes.md").read_text()) == (["10.0", "20.0"], "mine")


def test_a_run_is_stale_after_a_change_of_its_notebook_its_values_or_any_module(tmp_path):
    notebook, module = tmp_path / "a.ipynb", tmp_path / "library.py"
    (folder := tmp_path / "build/custom/a/x=1").mkdir(parents=True)
    for changed in module, notebook:
        notebook.write_text("one")
        module.write_text("")
        time.sleep(0.02)
        first, last = sweeps.watching(notebook, {"x": 1}, folder)
        subprocess.run([sys.executable, "-c", f"{first}\nimport library\n{last}"], cwd=tmp_path)
        assert [sweeps.is_current(folder, notebook, {"x": x}) for x in (1, 2)] == [True, False]
        changed.write_text("# two")
        assert not sweeps.is_current(folder, notebook, {"x": 1})


def test_two_runs_publish_to_one_gallery(tmp_path):
    def publish(name):
        figures = {name: {"caption": "", "scan": None}}
        record = {"figures": figures, "claims": {}, "title": "T", "parameters": {}, "versions": ""}
        (folder := tmp_path / name).mkdir()
        (folder / "record.json").write_text(json.dumps(record))
        (folder / f"{name}.png").touch()
        gallery.publish({name: folder}, tmp_path / "figures")

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(publish, "abcdef"))
    assert len(list(tmp_path.glob("figures/*.png"))) == 6


def test_a_clone_with_braces_runs_and_sigterm_ends_its_kernels(tmp_path):
    root = tmp_path / "thesis {draft}"
    shutil.copytree(ROOT / "tools", root / "tools")
    (root / "notebooks").mkdir()
    cell = nbformat.v4.new_code_cell("import time\nopen('begun', 'w')\ntime.sleep(99)")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), root / "notebooks/20_mine.ipynb")
    runner = psutil.Popen([sys.executable, "tools/run.py", "20"], cwd=root)
    while runner.poll() is None and not (root / "notebooks/begun").exists():
        time.sleep(0.1)
    family = [runner, *runner.children(recursive=True)]
    runner.terminate()
    _, left = psutil.wait_procs(family, timeout=3)
    assert len(family) > 2 and all(one.status() == psutil.STATUS_ZOMBIE for one in left)
