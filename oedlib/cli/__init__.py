"""The `oedlib` command: `arguments` has its options, and `commands` what they do."""

from .commands import main

__all__ = ["main"]
