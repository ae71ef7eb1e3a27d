"""Where should the next X-ray projection be taken? Bayesian experimental design for CT.

`_public.py` lists the names. They are imported on first use, so that the command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._released import MOVED

__version__ = "0.4.0"

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        public = import_module("._public", __name__)
        globals().update({one: getattr(public, one) for one in [*public.__all__, "__all__"]})
        if name in globals():
            return globals()[name]
        if name in MOVED:  # a module of an earlier release, such as `oedlib.grid`
            return import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
