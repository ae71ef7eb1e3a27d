"""The `oedlib` command.

`arguments` has its options, `inputs` turns them into scanners and scans, `commands` has what each
command does, and `running` writes the results and reports errors.
"""

from .running import main

__all__ = ["main"]
