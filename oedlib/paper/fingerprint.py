"""A name for a task that changes when its result could."""

import inspect
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import joblib

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def _code_within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_within(constant)


def _is_library(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    if module.__name__ == "__main__":
        return False
    return not file or file.startswith(_INSTALLED) or module.__name__.split(".")[0] == "oedlib"


def _of_module(module: ModuleType, seen: set[int]) -> object:
    """A library's version; or a user's source, with that of the modules that it uses."""
    if _is_library(module):
        package = sys.modules[module.__name__.split(".")[0]]
        return module.__name__, getattr(package, "__version__", None)
    used = (inspect.getmodule(value) for value in vars(module).values())
    others = [_ingredients(one, seen) for one in used if one and one.__name__ != "__main__"]
    return Path(str(module.__file__)).read_bytes(), others


def _of_function(function: FunctionType, seen: set[int]) -> object:
    """A notebook's function: its code, and the values that it names."""
    codes = list(_code_within(function.__code__))
    constants = [[one for one in code.co_consts if not inspect.iscode(one)] for code in codes]
    names = [name for code in codes for name in code.co_names]
    named = [function.__globals__.get(name) for name in names]
    closed = [cell.cell_contents for cell in function.__closure__ or ()]
    values = [named, closed, function.__defaults__, function.__kwdefaults__]
    return [code.co_code for code in codes], constants, names, _ingredients(values, seen)


def _ingredients(value: object, seen: set[int]) -> object:
    if isinstance(value, list | tuple):
        return [_ingredients(one, seen) for one in value]
    if isinstance(value, dict):
        return _ingredients(list(value.items()), seen)
    if isinstance(value, partial):
        return _ingredients([value.func, value.args, value.keywords], seen)
    if is_dataclass(value) and not isinstance(value, type):  # without what it has cached
        return _ingredients([type(value), *(getattr(value, x.name) for x in fields(value))], seen)
    value = inspect.unwrap(value) if inspect.isroutine(value) else value
    if not isinstance(value, ModuleType | FunctionType | type):
        return value
    if id(value) in seen:
        return value.__name__
    seen.add(id(value))
    if isinstance(value, ModuleType):
        return _of_module(value, seen)
    home = sys.modules.get(value.__module__)
    source = _ingredients(home, seen) if home and home.__name__ != "__main__" else None
    if home and _is_library(home):
        return value.__qualname__, source
    if isinstance(value, FunctionType):
        return source, _of_function(value, seen)
    methods = [one for one in vars(value).values() if isinstance(one, FunctionType)]
    return source, _ingredients(methods, seen)


def fingerprint(value: object) -> str:
    """A digest of some values and functions, with all the user's code and values that they name."""
    return str(joblib.hash(_ingredients(value, set())))
