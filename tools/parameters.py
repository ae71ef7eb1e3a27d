"""A notebook's parameters: their defaults, and other values from the command line."""

import ast
from itertools import product
from pathlib import Path
from typing import Any

import nbformat
from papermill.translators import PythonTranslator

# These say where and how a notebook runs. They are left out of the gallery, and never swept.
PLUMBING = ("output", "cache", "workers", "scheduler", "explore", "path", "download")
_NO_LITERAL = (SyntaxError, ValueError, TypeError)


def _has_parameters(cell: Any) -> bool:
    return "parameters" in cell.metadata.get("tags", ())


def title(notebook: Path) -> str:
    cells = nbformat.read(notebook, 4).cells
    texts = (cell.source.strip() for cell in cells if cell.cell_type == "markdown")
    return next(filter(None, texts), notebook.stem).splitlines()[0].lstrip("# ")


def injected(notebook: Path, values: dict[str, Any], first: str, last: str) -> Any:
    """A notebook with other values, between two more cells. papermill would make tuples lists."""
    copy = nbformat.v4.upgrade(nbformat.read(notebook, 4))
    tagged = [place for place, cell in enumerate(copy.cells) if _has_parameters(cell)]
    code = nbformat.v4.new_code_cell
    lines = "\n".join(f"{name} = {value!r}" for name, value in values.items())
    copy.cells.insert(tagged[0] + 1 if tagged else 0, code(lines))
    copy.cells = [code(first), *copy.cells, code(last)]
    return copy


class Computed(str):
    """The text of a default that is no literal, such as 1/3."""


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except _NO_LITERAL:
        return Computed(text)


def defaults(notebook: Path) -> dict[str, Any]:
    """The assignments in the parameters cell, if there is one."""
    cells = filter(_has_parameters, nbformat.read(notebook, 4).cells)
    found = PythonTranslator.inspect(next(cells, nbformat.v4.new_code_cell()))
    return {one.name: _literal(one.default) for one in found}


def _fits(value: Any, default: Any) -> bool:
    kinds = type(default), type(value)
    return default is None or kinds[0] is Computed or kinds[0] is kinds[1] or kinds == (float, int)


def _values(key: str, text: str, default: Any) -> list[Any]:
    """The values that KEY=TEXT asks for. Commas part several, unless the default is a list."""
    if type(default) is str:
        is_one = key in PLUMBING or "," in default  # such as "disk:0.5,0.5,0.1"
        return [text] if is_one else text.split(",")
    spelt = text.title() if isinstance(default, bool) else text
    try:
        values = ast.literal_eval(f"[{spelt}]")
    except _NO_LITERAL:
        values = text.split(",") if default is None else []
    if isinstance(default, list) and values and not isinstance(values[0], list):
        values = [values]
    if not values or not all(_fits(value, default) for value in values):
        raise ValueError(f"{key} is {text!r}; pass a value like {default!r}")
    return values


def combinations(notebook: Path, pairs: list[str]) -> list[dict[str, Any]]:
    """Each run that some KEY=VALUE pairs ask for. papermill would only warn of a misspelt key."""
    known = defaults(notebook)
    asked: dict[str, list[Any]] = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals or key not in known:
            listed = ", ".join(known) or "it has no cell tagged 'parameters'"
            raise ValueError(f"{notebook.stem} has no parameter {key!r}; use KEY=VALUE: {listed}")
        if key == "output":
            raise ValueError("output is set for each run; leave it out, and look in build/custom/")
        if key in asked:
            raise ValueError(f"{key} is given twice; to try several values, write {key}=A,B")
        values = _values(key, text, known[key])
        asked[key] = [value for place, value in enumerate(values) if value not in values[:place]]
    return [dict(zip(asked, values, strict=True)) for values in product(*asked.values())]
