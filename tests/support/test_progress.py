from functools import partial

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
