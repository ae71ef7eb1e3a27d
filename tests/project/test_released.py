"""Programs written against a release keep working.

Each `released_*.json` lists the public names of a release: the parameters of functions, the members
of classes, and the command line's flags. That of 0.1.0 has every module, and that of 0.2.0 the
package itself and the modules that its notebooks use. Later ones have the documented names.
"""

import importlib
import inspect
import json
import subprocess
import sys

import pytest
from conftest import ROOT

from oedlib.cli.arguments import parser

RELEASED = {
    version: json.loads((ROOT / f"tests/data/released_{version}.json").read_text("utf-8"))
    for version in ("0.1.0", "0.2.0", "0.3.0")
}
MODULES = [(version, path) for version in RELEASED for path in RELEASED[version]["modules"]]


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


@pytest.mark.parametrize(("version", "path"), MODULES)
def test_a_released_module_keeps_its_names_and_signatures(version, path):
    module = importlib.import_module(path)
    for name, parameters in RELEASED[version]["modules"][path].items():
        owner, _, member = name.partition(".")
        value = getattr(module, owner)
        if member and member not in getattr(value, "__dataclass_fields__", {}):
            value = getattr(value, member)
        if parameters is not None:
            assert_accepts(value, parameters, name)


@pytest.mark.parametrize("version", RELEASED)
def test_released_flags_remain(version):
    (commands,) = (action for action in parser()._actions if action.dest == "command")
    for command, flags in RELEASED[version]["flags"].items():
        assert set(flags) <= set(commands.choices[command]._option_string_actions)


def test_old_paths_are_attributes_after_a_plain_import():
    code = "import oedlib; assert oedlib.scanners.Beam is oedlib.Beam; oedlib.scan.load_scan"
    subprocess.run([sys.executable, "-c", code], check=True)
