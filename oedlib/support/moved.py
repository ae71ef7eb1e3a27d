"""For released names whose code now lies in a module that their old one must not import."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def _found(module: str, name: str) -> Any:
    return getattr(import_module(f"oedlib.{module}"), name)


def call_moved(home: str, *arguments: object) -> Any:
    """Call the function "module:name" of this library, which is imported only now."""
    return _found(*home.split(":"))(*arguments)


def moved_names(**homes: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, which finds each of some names in its new module."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"this module has no attribute {name!r}")
        return _found(homes[name], name)

    return find
