"""The folders, and the direction of imports between them."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from conftest import ROOT

FOLDERS = [
    "support", "geometry", "priors", "criteria", "inference",
    "design", "scans", "display", "paper", "cli",
]  # fmt: skip
PACKAGE = ROOT / "oedlib"


def imports(file):
    """The library's modules that a file imports from, at any depth of its code."""
    package = ".".join(file.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for name in node.names:
                inner = f"{module}.{name.name}"
                if module.startswith("oedlib"):
                    yield inner if (ROOT / f"{inner.replace('.', '/')}.py").exists() else module


def test_the_listing_is_the_architecture():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(FOLDERS)
    assert len([path for path in PACKAGE.iterdir() if path.is_file()]) <= 8
    for folder in FOLDERS:
        assert ast.get_docstring(ast.parse((PACKAGE / folder / "__init__.py").read_text("utf-8")))
        assert list((ROOT / "tests" / folder).glob("test_*.py"))


def test_a_folder_imports_only_from_those_before_it():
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
