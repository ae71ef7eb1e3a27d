"""The options of the `oedlib` command."""

import argparse
import re
from typing import Any, NoReturn

import numpy as np

from .. import __version__
from ..scans.strategies import STRATEGIES
from ..scans.virtual import PRIORS

_EXAMPLES = {
    "plan": """
  oedlib plan
  oedlib plan -n 6 --detectors 23 --width 0.5 --noise 0.02 --roi disk:0.6,0.6,0.25
  oedlib plan --target-error 0.5 --angle-range -60:60:2 -o beams.csv --figure beams.png""",
    "evaluate": """
  oedlib evaluate beams.csv --angle-range -60:60:2""",
    "replay": """
  oedlib replay tooth.h5 --row 0 -o comparison.csv --figure comparison.png
  oedlib replay tooth.h5 --prior edge --width 0.25 --views 6
  oedlib replay counts.tif --angles angles.txt --flat 60000""",
}
_REGION = "disk:X1,X2,RADIUS, box:LEFT,BOTTOM,RIGHT,TOP, or a PNG, TIFF or .npy mask"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options
        )
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -60:60 is a value

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"oedlib: error: {message}; see '{self.prog} --help'.\n")


def _shape(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)(?:[x,](\d+))?", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not N or ROWSxCOLS")
    return int(match[1]), int(match[2] or match[1])


def _range(text: str) -> Any:
    try:
        first, last, step = [*map(float, text.split(":")), 1.0][: max(3, text.count(":") + 1)]
        if step > 0 and 0 <= (last - first) / step < 1e6:
            return first + step * np.arange(int((last - first) / step + 1e-9) + 1)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not FIRST:LAST or FIRST:LAST:STEP, rising")


def _above_zero(text: str) -> float:
    if not re.fullmatch(r"(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", text) or not float(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return float(text)


def _problem(command: Any) -> None:
    add = command.add_argument_group("geometry").add_argument
    add("--pixels", type=_shape, default=(100, 100), help="N or ROWSxCOLS (100)")
    add("--pixel-size", type=float, help="sets the unit of all lengths (the longer side is 1)")
    add("--detectors", type=int, default=45, help="rays in a beam (45)")
    add("--width", type=float, help="from the first ray to the last (the whole span)")
    add("--span", type=float, help="the range that beams move in (the grid's longer side)")
    add("--rays-per-detector", type=int, default=1, metavar="K", help="averaged across one (1)")
    add(
        "--fan",
        type=float,
        nargs=2,
        metavar=("ORIGIN", "DETECTOR"),
        help="a fan beam, by the source's distances",
    )
    add("--angle-range", type=_range, metavar="FIRST:LAST[:STEP]", help="candidates (every degree)")
    add("--obstruction", metavar="REGION", help=_REGION)
    noise = command.add_mutually_exclusive_group().add_argument
    noise("--noise", type=float, default=0.05, help="standard deviation of a reading (0.05)")
    noise("--photons", type=float, help="incident counts, for photon noise about --mean")
    add = command.add_argument_group("prior").add_argument
    add("--prior", choices=["squared-exponential", "matern"], default="squared-exponential")
    add("--length", type=float, help="correlation length (0.05 of the longer side)")
    add("--std", type=float, default=1.0, help="standard deviation (1)")
    add("--mean", type=float, default=0.0, help="mean attenuation (0)")
    add("--nugget", type=float, default=1e-4, help="independent share of the variance (1e-4)")
    add("--nu", type=float, default=1.5, choices=[0.5, 1.5, 2.5], help="Matern smoothness (1.5)")
    add = command.add_argument_group("goal").add_argument
    add("--roi", metavar="REGION", help=_REGION)
    add(
        "--criterion",
        type=str.upper,
        choices=["A", "D"],
        default="A",
        help="error or information (A)",
    )
    add("--method", choices=["greedy", "exchange"], default="greedy", help="(greedy)")


def _plan(command: Any) -> None:
    add = command.add_argument
    add("-n", "--projections", type=int, help="how many (10, unless a stopping rule is given)")
    add("--target-error", type=float, help="stop at this expected error")
    add("--max-dose", type=float, help="stop before this many detector readings are passed")
    add("--min-gain", type=float, help="stop when the next beam gains less")
    add("--fixed", metavar="FILE", help="beams already taken, as a list of angles and offsets")
    add("--restarts", type=int, default=0, help="random starts for exchange (0)")
    add("--seed", type=int, default=0, help="for the restarts (0)")
    _problem(command)


def _evaluate(command: Any) -> None:
    command.add_argument("file", metavar="FILE", help="angles, and optionally offsets")
    _problem(command)


def _replay(command: Any) -> None:
    add = command.add_argument
    add("file", metavar="SCAN", help="Data Exchange, NXtomo, Helsinki .mat, .npy or TIFF")
    add("--views", type=int, default=12, help="the largest dose, in whole views (12)")
    add("--pixels", type=int, default=64, help="the side of the grid (64)")
    add("--detectors", type=int, default=64, help="bin to at most this many (64)")
    add("--width", type=float, default=1.0, help="a beam's share of the detector (1)")
    add("--roi", metavar="REGION", help=f"{_REGION}; the grid's side counts as 1")
    add("--prior", choices=PRIORS, default="gaussian", help="the reconstruction method (gaussian)")
    add("--strategies", nargs="+", choices=STRATEGIES, metavar="NAME", help=", ".join(STRATEGIES))
    add("--repeats", type=int, default=3, help="starting angles and random draws (3)")
    add("--seed", type=int, default=0, help="for the random draws (0)")
    add("--error", type=_above_zero, help="report the dose for this relative error")
    add = command.add_argument_group("reading the scan").add_argument
    add("--row", type=int, help="the detector row (the middle one)")
    add("--centre", "--center", type=float, help="the axis's column, from 0 (found from the data)")
    add("--angles", metavar="FILE", help="a text file of angles")
    add("--transposed", choices=["yes", "no"], help="whether columns are the angles")
    add("--flat", help="counts with no object: a number, or a .npy or TIFF file")
    add("--dark", help="counts with no beam: the same")
    add("--logged", action="store_const", const=True, help="the values are attenuations")
    add("--pixel-size", type=float, help="the detector's pitch in mm")
    add("--entry", help="the HDF5 group, if there are several scans")


def parser() -> argparse.ArgumentParser:
    """The parser for all three commands."""
    top = _Parser(
        prog="oedlib",
        description="Where should the next X-ray projection be taken?",
        epilog="examples:" + "".join(_EXAMPLES.values()),
    )
    top.add_argument("--version", action="version", version=f"oedlib {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    for name, fill, summary in (
        ("plan", _plan, "Choose angles and offsets; with no options, for the paper's Test 1.1."),
        ("evaluate", _evaluate, "Score your own list of beams against the optimal design."),
        ("replay", _replay, "Find how few projections of a recorded scan would have done."),
    ):
        command = commands.add_parser(
            name, help=summary, description=summary, epilog="examples:" + _EXAMPLES[name]
        )
        command.add_argument("-o", "--output", metavar="FILE", help="the CSV (standard output)")
        command.add_argument("--figure", metavar="FILE", help="also draw a .png, .pdf or .svg")
        command.add_argument("--angle-unit", choices=["deg", "rad"], help="of a file's angles")
        fill(command)
    return top
