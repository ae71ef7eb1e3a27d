"""The `oedlib` command.

`arguments` has its options, `inputs` turns them into scanners and priors, `commands` and
`scan_commands` have what each command does, and `running` writes results and reports errors.
"""

import os
import signal
import threading
from collections.abc import Sequence

__all__ = ["main"]

INTERRUPTED = 130  # the status after Ctrl-C


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    # Ctrl-C during the imports can surface as any error at all, and there is nothing to keep yet.
    is_program = arguments is None and threading.current_thread() is threading.main_thread()
    usual = signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED)) if is_program else None
    try:
        from .running import run_command
    finally:
        if usual is not None:
            signal.signal(signal.SIGINT, usual)
    try:
        return run_command(arguments)
    except KeyboardInterrupt:
        return INTERRUPTED
