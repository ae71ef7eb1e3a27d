"""A notebook's parameters: their defaults, and other values from the command line."""

import ast
import json
from itertools import product
from pathlib import Path
from typing import Any

from papermill import inspect_notebook

# These say where and how a notebook runs. They are left out of the gallery, and never swept.
PLUMBING = ("output", "cache", "workers", "scheduler", "explore", "path", "download")
_NO_LITERAL = (SyntaxError, ValueError, TypeError)


def cells(notebook: Path) -> list[dict[str, Any]]:
    return json.loads(notebook.read_text(encoding="utf-8"))["cells"]


class Computed(str):
    """The text of a default that is no literal, such as 1/3."""


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except _NO_LITERAL:
        return Computed(text)


def defaults(notebook: Path) -> dict[str, Any]:
    """The assignments in the parameters cell, if there is one."""
    found = inspect_notebook(str(notebook))
    return {name: _literal(about["default"]) for name, about in found.items()}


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
        if key in asked:
            raise ValueError(f"{key} is given twice; to try several values, write {key}=A,B")
        values = _values(key, text, known[key])
        asked[key] = [value for place, value in enumerate(values) if value not in values[:place]]
    return [dict(zip(asked, values, strict=True)) for values in product(*asked.values())]
