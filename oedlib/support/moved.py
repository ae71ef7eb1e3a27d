"""For released members of the core's classes whose code now lies in a higher folder."""

from importlib import import_module
from typing import Any


def call_moved(home: str, *arguments: object) -> Any:
    """Call the function "module:name" of this library, which is imported only now."""
    module, _, name = home.partition(":")
    return getattr(import_module(f"oedlib.{module}"), name)(*arguments)
