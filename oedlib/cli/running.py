"""Run a command, write what it gives, and put any failure into one line."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from ..support.files import atomic, writable
from .arguments import parser
from .commands import COMMANDS

_INPUTS = "file", "fixed", "roi", "obstruction", "sensitive", "poses", "angles", "flat", "dark"


def _check_outputs(args: argparse.Namespace) -> None:
    taken = {Path(name).resolve() for key in _INPUTS if (name := getattr(args, key, None))}
    for option in "--output", "--figure", "--beams":
        name = getattr(args, option[2:], None)
        if name and name != "-":
            if (file := writable(name).resolve()) in taken:
                raise ValueError(
                    f"{option} would overwrite {name}, which is in use; name another file."
                )
            taken.add(file)
    if args.figure and Path(args.figure).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--figure is {args.figure}; end the name with .png, .pdf or .svg.")


def _run(args: argparse.Namespace) -> None:
    _check_outputs(args)
    text, draw = COMMANDS[args.command](args)
    if args.output in (None, "-"):
        print(text, end="", flush=True)
    else:
        with atomic(args.output) as stream:
            stream.write(text.encode())
    if args.figure:
        from ..display import plots  # slow to import

        with plots.mpl.rc_context(plots.STYLE), atomic(args.figure) as stream:
            draw().savefig(stream, format=Path(args.figure).suffix[1:].lower())


def _is_ours(warning: warnings.WarningMessage) -> bool:
    """Other libraries' warnings speak of code that the user never called."""
    package = Path(__file__).parent.parent
    return warning.category is UserWarning and Path(warning.filename).is_relative_to(package)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    args = parser().parse_args(arguments)
    with warnings.catch_warnings(record=True) as noted:
        warnings.simplefilter("always", UserWarning)
        try:
            _run(args)
        except KeyboardInterrupt:
            return 130
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except (ValueError, TypeError, OSError, MemoryError) as error:
            print("oedlib: error:", *str(error).split(), file=sys.stderr)
            return 1
    for message in dict.fromkeys(str(one.message) for one in noted if _is_ours(one)):
        print("oedlib: warning:", *message.split(), file=sys.stderr)
    return 0
