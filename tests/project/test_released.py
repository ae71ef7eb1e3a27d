"""Programs written against a release keep working.

`released_0.1.0.json` lists each public name of each module of that release: the parameters of
functions, the members of classes, and the command line's flags.
"""

import importlib
import inspect
import json
import subprocess
import sys

import pytest
from conftest import ROOT

from oedlib.cli.arguments import parser

RELEASED = json.loads((ROOT / "tests/data/released_0.1.0.json").read_text("utf-8"))


def assert_accepts(function, released, name):
    """Old parameters keep their names, places and defaults, and new ones are optional."""
    now = dict(inspect.signature(function).parameters)
    places = list(now)
    for place, (parameter, kind, default) in enumerate(released):
        assert parameter in now, f"{name} lost {parameter}"
        kept = now.pop(parameter)
        if kind == "POSITIONAL_OR_KEYWORD":
            assert (kept.kind.name, places.index(parameter)) == (kind, place), (name, parameter)
        if default is not None:
            assert repr(kept.default) == default, (name, parameter)
    for added in now.values():
        assert added.default is not added.empty or "VAR" in added.kind.name, (name, added.name)


@pytest.mark.parametrize("path", RELEASED["modules"])
def test_a_released_module_keeps_its_names_and_signatures(path):
    module = importlib.import_module(path)
    for name, parameters in RELEASED["modules"][path].items():
        owner, _, member = name.partition(".")
        value = getattr(module, owner)
        if member and member not in getattr(value, "__dataclass_fields__", {}):
            value = getattr(value, member)
        if parameters is not None:
            assert_accepts(value, parameters, name)


def test_released_flags_remain():
    (commands,) = (action for action in parser()._actions if action.dest == "command")
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= set(commands.choices[command]._option_string_actions)


def test_old_paths_are_attributes_after_a_plain_import():
    code = "import oedlib; assert oedlib.scanners.Beam is oedlib.Beam; oedlib.scan.load_scan"
    subprocess.run([sys.executable, "-c", code], check=True)
