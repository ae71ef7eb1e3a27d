"""The arguments of run_all.sh. Only the standard library is used, so errors come before set-up."""

import argparse
import ast
import json
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
COMMANDS = ("test", "lab", "outputs", "setup")
PAPER = ("01", "02", "03", "04", "05")
USAGE = """\
./run_all.sh                       regenerate figures/ at full size
./run_all.sh paper                 only the five tests of the paper, at full size
./run_all.sh --quick               small samples, written to build/ only
./run_all.sh NAME                  one notebook at full size, such as 02 or disk_roi
./run_all.sh NAME KEY=VALUE ...    the same with other parameters, written to build/ only
./run_all.sh test [PYTEST ARGS]    the tests and the notebook checks
./run_all.sh lab [JUPYTER ARGS]    JupyterLab
./run_all.sh setup                 only create .venv
./run_all.sh outputs [NAME ...]    refresh the outputs stored in notebooks/

--workers N limits the processes, and --scheduler ADDRESS runs the studies on Dask."""


def notebooks() -> list[Path]:
    return sorted((ROOT / "notebooks").glob("[0-9]*.ipynb"))


def find(name: str) -> Path:
    stem = Path(name).name.removesuffix(".ipynb")
    found = [n for n in notebooks() if stem in (n.stem, *n.stem.split("_", 1))]
    if len(found) != 1:
        listed = ", ".join(n.stem for n in notebooks())
        raise ValueError(f"there is no notebook or command {name!r}; choose from {listed}")
    return found[0]


def defaults(notebook: Path) -> dict[str, Any]:
    """The assignments in a notebook's parameters cell."""
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    (cell,) = (c for c in cells if "parameters" in c["metadata"].get("tags", []))
    body = ast.parse("".join(cell["source"])).body
    return {line.targets[0].id: ast.literal_eval(line.value) for line in body}


def _as_numbers(text: str, kind: type) -> Any:
    """A float such as .5, or a list such as 0.6,0.6,0.25; None for anything else."""
    try:
        numbers = [float(cell) for cell in text.strip("[]() ").split(",")]
    except ValueError:
        return None
    return numbers if kind is list else numbers[0] if len(numbers) == 1 else None


def overrides(notebook: Path, pairs: list[str]) -> dict[str, Any]:
    """Typed values for KEY=VALUE. papermill itself would only warn about a misspelt key."""
    known, result = defaults(notebook), {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals or key not in known:
            listed = ", ".join(known)
            raise ValueError(f"{notebook.stem} has no parameter {key!r}; use KEY=VALUE: {listed}")
        kind = type(known[key])
        try:
            value = text if kind is str else json.loads(text.lower())
        except ValueError:
            value = _as_numbers(text, kind)
        value = _as_numbers(text, kind) if kind is list else value
        if type(value) is not kind and (kind, type(value)) != (float, int):
            raise ValueError(f"{key} is {text!r}; pass a value like {known[key]!r}")
        result[key] = value
    return result


def parse(arguments: list[str]) -> argparse.Namespace:
    if arguments[:1] and arguments[0] in COMMANDS:
        return argparse.Namespace(command=arguments[0], rest=arguments[1:])
    parser = argparse.ArgumentParser(
        "run_all.sh",
        description=USAGE,
        formatter_class=argparse.RawTextHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("words", nargs="*", metavar="NAME KEY=VALUE")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler")
    parser.add_argument("-p", nargs=2, action="append", default=[], metavar=("KEY", "VALUE"))
    args = parser.parse_intermixed_args(arguments)
    args.command, pairs = None, args.words[1:] + ["=".join(pair) for pair in args.p]
    try:
        if args.workers is not None and args.workers < 1:
            raise ValueError(f"--workers is {args.workers}; pass 1 or more")
        if pairs and not args.words:
            raise ValueError("parameters belong to one notebook; name it first")
        if args.words[:1] == ["paper"] and not pairs:
            args.notebooks = [find(number) for number in PAPER]
        else:
            args.notebooks = [find(args.words[0])] if args.words else notebooks()
        args.overrides = overrides(args.notebooks[0], pairs) if pairs else {}
    except ValueError as error:
        parser.exit(2, f"run_all.sh: {error}.\n")
    return args


if __name__ == "__main__":
    try:
        parse(sys.argv[1:])
    except SystemExit as stop:
        sys.exit(stop.code or 3)  # 3 tells run_all.sh that help was shown
