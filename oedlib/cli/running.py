"""Run a command, write what it gives, and put any failure into one line."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from ..support.files import atomic, refuse_overwriting, watching, writable
from .arguments import parser
from .inputs import say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MORE_OUTPUTS = {"replay": ["--beams"], "compare": ["--image", "--report"]}
_BROKEN_PIPE = 141  # the status that a shell gives for SIGPIPE


def _outputs(args: argparse.Namespace) -> dict[str, str]:
    """The files to be written, by their options. Each can be made, and is named only once."""
    outputs = {"FILE": args.file} if args.command == "simulate" else {}
    for option in "--output", "--figure", *_MORE_OUTPUTS.get(args.command, ()):
        if (name := getattr(args, option[2:])) and name != "-":
            refuse_overwriting(option, writable(name), outputs.values())
            outputs[option] = name
    if args.figure and Path(args.figure).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--figure is {args.figure}; end the name with .png, .pdf or .svg.")
    return outputs


def _save_figure(draw: Callable[[], "Figure"], path: str) -> None:
    from ..display import plots  # slow to import

    with plots.mpl.rc_context(plots.STYLE), atomic(path) as stream:
        draw().savefig(stream, format=Path(path).suffix[1:].lower())


def _has_scan(args: argparse.Namespace) -> bool:
    if args.command == "plan" and args.like:
        return True  # a simulated one
    return args.command != "evaluate" and bool(args.file)


def _run(args: argparse.Namespace) -> int:
    module = ".scan_commands" if _has_scan(args) else ".commands"
    commands = import_module(".comparing" if args.command == "compare" else module, __package__)
    with watching(_outputs(args)):
        text, draw, status = getattr(commands, args.command)(args)
    is_printed = args.output in (None, "-")
    if text and not is_printed:
        with atomic(args.output) as stream:
            stream.write(text.encode())
    try:
        if is_printed:
            print(text, end="", flush=True)
    finally:  # the figure is wanted even if the reader of the text has left
        if args.figure:
            _save_figure(draw, args.figure)
    return status


def run_command(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    args = parser().parse_args(arguments)
    shown = set[str]()
    args.passed = getattr(args, "passed", set())

    def show(message: Warning | str, category: type[Warning], filename: str, *_: object) -> None:
        """Other libraries' warnings speak of code that the user never called."""
        is_ours = Path(filename).is_relative_to(Path(__file__).parents[1])
        if category is UserWarning and is_ours and str(message) not in shown:
            shown.add(str(message))
            say(" ".join(["oedlib: warning:", *str(message).split()]))

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            return _run(args)
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _BROKEN_PIPE
        except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
            say(" ".join(["oedlib: error:", *(str(error) or type(error).__name__).split()]))
            return 1
