"""What `help()` shows for the public names is complete and true."""

import doctest
import inspect
import pkgutil
import re
from importlib import import_module
from itertools import product

import pytest
from conftest import ROOT

import oedlib as oed

# Users receive these, and never build them.
RESULTS = ("Allocation", "Comparison", "Design", "Protocol", "Reconstruction")
PUBLIC = {name: getattr(oed, name) for name in oed.__all__ if callable(getattr(oed, name))}
for name in "posterior", "a_criterion", "d_criterion", "greedy":
    PUBLIC[name] = getattr(oed.formulas, name)
for name in "poses_at", "circle", "band", "helix", "sphere", "windows":
    PUBLIC[name] = getattr(oed.orbits, name)


def documented_methods():
    """The methods that the API page names beside a class, or in the table of `Experiment`."""
    page = (ROOT / "docs/api.md").read_text("utf-8")
    classes, experiment, _ = page.split("\n## ", 2)
    for text in [*classes.splitlines(), f"`Experiment` {experiment}"]:
        names = re.findall(r"`(?:Experiment\.)?(\w+)[`(]", text)
        heads = re.findall(r"`(\w+)`", text.partition(" | ")[0])
        for owner, name in product(heads, names):
            method = getattr(PUBLIC.get(owner), name, None)
            if inspect.isfunction(method) or inspect.ismethod(method):
                yield f"{owner}.{name}", method


PUBLIC |= dict(documented_methods())
MODULES = [one.name for one in pkgutil.walk_packages(oed.__path__, "oedlib.")]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_explains_itself(name):
    text = inspect.getdoc(PUBLIC[name])
    signature = inspect.signature(PUBLIC[name])
    if name not in RESULTS:
        described = " ".join(re.findall(r"^    ([\w, ]+):", text, re.M)).replace(",", "").split()
        assert set(signature.parameters) - {"self"} <= set(described)
    if not inspect.isclass(PUBLIC[name]) and signature.return_annotation not in (None, "None"):
        assert "Returns:" in text


def test_every_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    modules = [import_module(name) for name in MODULES if not name.endswith("__main__")]
    results = [doctest.testmod(module) for module in modules]
    assert sum(one.attempted for one in results) > len(oed.__all__)
    assert sum(one.failed for one in results) == 0
