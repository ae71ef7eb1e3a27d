"""A virtual scanner for notebooks. It needs `oedlib[notebooks]`."""

from ._widget import Explorer

__all__ = ["Explorer"]
