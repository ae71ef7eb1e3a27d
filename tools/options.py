"""The arguments of run_all.sh. Only the standard library is used, so errors come before set-up."""

import argparse
import json
import re
import sys
from math import prod
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
COMMANDS = ("test", "lab", "outputs", "setup", "data", "docs")
PAPER = ("01", "02", "03", "04", "05")
MOST_RUNS = 1000  # of one sweep
USAGE = """\
./run_all.sh                       regenerate figures/ at full size
./run_all.sh paper                 only the five tests of the paper, at full size
./run_all.sh --quick               small samples, written to build/ only
./run_all.sh NAME                  one notebook at full size, such as 02 or disk_roi
./run_all.sh NAME KEY=VALUE ...    the same with other parameters, written to build/ only
./run_all.sh NAME KEY=A,B ...      a sweep: every combination, and one CSV of their numbers
./run_all.sh data [FOLDER]         fetch the measured scans, by default into data/
./run_all.sh docs                  build the site, in build/site/
./run_all.sh test [PYTEST ARGS]    the tests and the notebook checks; -m "not slow" is quick
./run_all.sh lab [JUPYTER ARGS]    JupyterLab
./run_all.sh setup                 only create .venv
./run_all.sh outputs [NAME ...]    refresh the outputs stored in notebooks/

--workers N limits the processes, and --scheduler ADDRESS runs the studies on Dask."""


def notebooks() -> list[Path]:
    return sorted((ROOT / "notebooks").glob("[0-9]*.ipynb"))


def find(name: str) -> Path:
    stem = Path(name).name.removesuffix(".ipynb")
    found = [n for n in notebooks() if stem in (n.stem, *n.stem.split("_", 1))]
    if len(found) > 1:
        raise ValueError(
            f"{name!r} fits {' and '.join(n.stem for n in found)}; give the whole name"
        )
    if not found:
        listed = ", ".join(n.stem for n in notebooks())
        raise ValueError(f"there is no notebook or command {name!r}; choose from {listed}")
    return found[0]


def sizes() -> dict[str, dict[str, dict[str, Any]]]:
    """The parameters of the full run and the quick one. A notebook need not have any."""
    return json.loads((ROOT / "tools/sizes.json").read_text())


def is_the_papers(notebook: Path) -> bool:
    """Whether a notebook repeats a test of the paper, and is not a user's with the same number."""
    return notebook.stem.split("_")[0] in PAPER and notebook.stem in sizes()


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
    args = parser.parse_intermixed_args(arguments)
    args.command = None
    args.pairs = pairs = args.words[1:]
    try:
        if args.workers is not None and args.workers < 1:
            raise ValueError(f"--workers is {args.workers}; pass 1 or more")
        runs = prod(re.sub(r"\[.*?\]|\(.*?\)|\{.*?\}", "", pair).count(",") + 1 for pair in pairs)
        if runs > MOST_RUNS:
            raise ValueError(f"this sweep has {runs:,} runs; ask for at most {MOST_RUNS:,}")
        if powers := [pair for pair in pairs if re.search(r"=[\d.]+\*\*", pair)]:
            raise ValueError(f"{powers[0]} is arithmetic; pass its value, such as 1e3")
        if args.words[:1] == ["paper"] and not pairs:
            args.notebooks = list(filter(is_the_papers, notebooks()))
        else:
            args.notebooks = [find(args.words[0])] if args.words else notebooks()
    except ValueError as error:
        parser.exit(2, f"run_all.sh: {error}.\n")
    return args


if __name__ == "__main__":
    try:
        parse(sys.argv[1:])
    except SystemExit as stop:
        sys.exit(stop.code or 3)  # 3 tells run_all.sh that help was shown
