from functools import partial

import nbclient
import nbformat

import oedlib as oed
from oedlib.support import progress


def test_long_work_shows_a_bar_unless_silenced(small, capsys, monkeypatch):
    tqdm = progress.tqdm
    monkeypatch.setenv("OEDLIB_PROGRESS", "1")
    monkeypatch.setattr(progress, "tqdm", lambda *a, **k: tqdm(*a, **k | {"delay": 0}))
    plan = partial(oed.plan, small[0], oed.Matern(small[0].grid), 2, method="exchange")
    plan(progress=False)
    assert capsys.readouterr().err == ""
    plan()
    shown = capsys.readouterr().err
    assert all(label in shown for label in ("set-up", "projections", "exchange"))
    monkeypatch.delenv("OEDLIB_PROGRESS")
    plan()
    assert capsys.readouterr().err == ""  # what is captured here is no terminal


def test_a_bar_leaves_nothing_in_a_notebook():
    code = "import time\nfrom oedlib.support.progress import bar\n"
    code += "for _ in bar(range(6), 'slow'): time.sleep(0.5)"
    code = f"import os\nos.environ.pop('OEDLIB_PROGRESS', None)\n{code}"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    (output,) = nbclient.execute(notebook).cells[0].outputs
    assert (output.output_type, output.data) == ("display_data", {})
