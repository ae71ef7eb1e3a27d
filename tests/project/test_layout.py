"""The folders, and the direction of imports between them."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from conftest import ROOT

FOLDERS = [
    "support", "geometry", "priors", "readers", "fast", "inference", "learning",
    "design", "display", "paper", "scans", "cli",
]  # fmt: skip
PACKAGE = ROOT / "oedlib"


def imports(file):
    """The library's modules that a file imports from, at any depth, even if only for types."""
    package = ".".join(file.relative_to(ROOT).parts[:-1])
    tree = ast.parse(file.read_text("utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for name in node.names:
                inner = f"{module}.{name.name}"
                if module.startswith("oedlib"):
                    yield inner if (ROOT / f"{inner.replace('.', '/')}.py").exists() else module


def test_a_folder_imports_only_from_those_before_it():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(FOLDERS)
    for rank, folder in enumerate(FOLDERS):
        allowed = {f"oedlib.{name}" for name in FOLDERS[: rank + 1]}
        allowed |= {"oedlib"} if folder == "cli" else set()
        for file in (PACKAGE / folder).rglob("*.py"):
            assert {".".join(module.split(".")[:2]) for module in imports(file)} <= allowed, file


def test_no_modules_import_each_other():
    graph = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts): set(imports(file))
        for file in PACKAGE.rglob("*.py")
    }
    assert len(list(TopologicalSorter(graph).static_order())) >= len(graph)  # a cycle raises


def test_the_core_stands_alone():
    core = [PACKAGE / "formulas.py", *PACKAGE.glob("geometry/*.py"), *PACKAGE.glob("priors/*.py")]
    used = {module.split(".")[1] for file in core for module in imports(file)}
    assert used == {"geometry", "priors", "support"}


def test_a_name_loads_only_what_it_needs():
    code = "import sys, oedlib; oedlib.formulas; assert 'oedlib.fast' not in sys.modules\n"
    code += "import oedlib.cli, oedlib.display.explorer, oedlib.paper.studies, helpers.claims\n"
    code += "assert oedlib.cli.main(['plan', '--pixels', '8', '--roi', 'disk:0.5,0.5,0.3']) == 0\n"
    code += "assert not [name for name in sys.modules if name.startswith(('oedlib.scans', 'h5py'))]"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT / "notebooks")


def test_every_export_loads_first_in_a_fresh_process():
    code = """
import sys, oedlib
for name in oedlib.__all__:
    for module in [one for one in sys.modules if one.startswith("oedlib")]:
        del sys.modules[module]
    getattr(__import__("oedlib"), name)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
