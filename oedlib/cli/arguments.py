"""The options of the `oedlib` command."""

import argparse
import re
from collections.abc import Callable
from typing import Any, NoReturn

from .. import __version__
from ..design.exposure.dose import KINDS
from ..readers.tables import angle_range
from ..support.checks import Array

_EXAMPLES = {
    "simulate": """
  oedlib simulate scan.h5
  oedlib simulate next.h5 --views 6 --turn 25 --shift 0.3 -0.2 --void 0.6""",
    "compare": """
  oedlib compare scan.h5 next.h5 -o changes.csv --image change.tif --figure changes.png
  oedlib compare scan.h5 part1.h5 part2.h5 --report batch.csv

The exit status is 0 for unchanged, 3 for changed, 4 for another part and 5 for inconclusive.
An error gives 1 or 2. Several parts give 1 if any could not be read, and else their highest.""",
    "inspect": """
  oedlib inspect scan.h5 --figure scan.png""",
    "plan": """
  oedlib plan scan.h5 -n 8 --roi disk:0.5,0.5,0.1 -o beams.csv
  oedlib plan scan.h5 --target-error 0.1 --figure plan.png
  oedlib plan --like image.tif -n 10 -o beams.csv
  oedlib plan -n 6 --detectors 23 --width 0.5 --noise 0.02 --roi disk:0.6,0.6,0.25
  oedlib plan --target-error 0.5 --angle-range -60:60:2 -o beams.csv --figure beams.png
  oedlib plan -n 6 --pixels 32x32x32 --detectors 16 --fan 3 6 --tilts -30 0 30 --length 0.15""",
    "reconstruct": """
  oedlib reconstruct scan.h5 --beams beams.csv -o image.tif --figure image.png
  oedlib reconstruct views.npy --angles beams.csv --pixels 256 -o image.tif""",
    "evaluate": """
  oedlib evaluate beams.csv --angle-range -60:60:2""",
    "allocate": """
  oedlib allocate scan.h5 --budget 8 --segments 8 -o exposures.csv --figure fluence.png""",
    "replay": """
  oedlib replay scan.h5 -o comparison.csv --figure comparison.png --beams best.csv
  oedlib replay scan.h5 --prior materials --views 6""",
}
_REGION = "disk:X1,X2,RADIUS, ball:X1,X2,X3,RADIUS, box: with two corners, or a file with a mask"
_ON_A_SCAN = "on a scan in shares of the grid, or from the axis with mm or px after each number"
_SCAN = "Data Exchange, NXtomo, Helsinki .mat, .npy, TIFF, or a folder or pattern of frames"
_STRATEGIES = (
    "gaussian, edge, oriented, exchange, equiangular, whole-views, whole-turn, collimated, golden, "
    "random"
)

_Add = Callable[..., argparse.Action]


class _Store(argparse.Action):
    """Stores a value, and notes in `passed` that it was given, even if it is the default."""

    def __call__(
        self,
        parser: object,
        namespace: argparse.Namespace,
        values: object,
        option_string: object = None,
    ) -> None:
        setattr(namespace, self.dest, values)
        namespace.passed = {*getattr(namespace, "passed", ()), self.dest}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options
        )
        self.register("action", None, _Store)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -60:60 is a value

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"oedlib: error: {message}; see '{self.prog} --help'.\n")


def _shape(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\d+([x,]\d+){0,2}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not N or ROWSxCOLS or SLICESxROWSxCOLS")
    return tuple(map(int, re.split("[x,]", text)))


def _row(text: str) -> int | str:
    if text != "all" and not re.fullmatch(r"-?\d+", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a row's number, or 'all'")
    return text if text == "all" else int(text)


def _range(text: str) -> Array:
    if (angles := angle_range(text)) is None or angles[-1] < angles[0]:
        raise argparse.ArgumentTypeError(f"{text!r} is not FIRST:LAST or FIRST:LAST:STEP, rising")
    return angles


def _above_zero(text: str) -> float:
    if not re.fullmatch(r"(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", text) or not float(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return float(text)


def _lengths(add: _Add) -> None:
    add("--pixel-size", type=float, help="a scan's pitch in mm; with no scan, the unit of lengths")
    distances = "a fan or cone beam, by the source's distances"
    add("--fan", type=float, nargs=2, metavar=("ORIGIN", "DETECTOR"), help=distances)


def _reading(command: _Parser) -> _Add:
    add = command.add_argument_group("reading a scan").add_argument
    add("--row", type=_row, help="the detector row (the middle one), or 'all' for the volume")
    add("--binning", type=int, help="average this many neighbouring pixels (1)")
    add("--centre", "--center", type=float, help="the axis's column, from 0 (found from the data)")
    add("--angles", metavar="FILE", help="a file of angles, a plan's CSV, or FIRST:LAST:STEP")
    add("--clockwise", choices=["yes", "no"], help="a fan's sense of rotation (from the data)")
    add("--transposed", choices=["yes", "no"], help="whether columns are the angles")
    add("--axes", help="the order of a stack's axes, such as row,angle,column")
    add("--flat", help="counts with no object: a number, a file, a folder or a pattern")
    add("--dark", help="counts with no beam: the same")
    add("--logged", action="store_const", const=True, help="the values are attenuations")
    add("--air", type=float, help="what air reads in a scan, or in --like (from the data)")
    add("--entry", help="the HDF5 group, if there are several scans")
    return add


def _problem(command: _Parser) -> None:
    add = command.add_argument_group("geometry").add_argument
    add("--pixels", type=_shape, help="N, ROWSxCOLS or SLICESxROWSxCOLS (100; on a scan 64)")
    add("--detectors", type=_shape, help="rays in a beam (45), or a volume's ROWSxCOLS (32)")
    add("--width", type=float, help="of a beam (the span); on a scan, a share of the detector")
    _lengths(add)
    add("--span", type=float, help="the range that beams move in (the grid's longer side)")
    add("--rays-per-detector", type=int, metavar="K", help="thin rays, in place of a strip")
    add("--angle-range", type=_range, metavar="FIRST:LAST[:STEP]", help="candidates (every degree)")
    add("--tilts", type=float, nargs="+", help="of a volume's circles of candidates (0)")
    add("--poses", metavar="FILE", help="a volume's candidates, in place of circles")
    add("--obstruction", metavar="REGION", help=_REGION)
    noise = command.add_mutually_exclusive_group().add_argument
    noise("--noise", type=float, default=0.05, help="standard deviation of a reading (0.05)")
    noise("--photons", type=float, help="incident counts, for photon noise about --mean")
    add = command.add_argument_group("prior").add_argument
    add("--prior", choices=["squared-exponential", "matern"], default="squared-exponential")
    add("--like", metavar="FILE", help="an image or a drawing of the object, for its directions")
    add("--length", type=float, help="correlation length (0.05 of the side; in a volume 0.1)")
    add("--std", type=float, default=1.0, help="standard deviation (1 / the side; with --length 1)")
    add("--mean", type=float, default=0.0, help="mean attenuation (0)")
    add("--nugget", type=float, default=1e-4, help="independent share of the variance (1e-4)")
    add("--nu", type=float, default=1.5, choices=[0.5, 1.5, 2.5], help="Matern smoothness (1.5)")
    add = command.add_argument_group("goal").add_argument
    add("--roi", metavar="REGION", help=f"{_REGION}; {_ON_A_SCAN}")
    add("--tolerance", type=float, help="the share by which scores may be off (0; volumes 0.01)")
    add("--criterion", type=str.upper, choices=["A", "D"], default="A", help="error or nats (A)")


def _method(command: _Parser) -> None:
    usual = "(the best of greedy beams and the simple protocols)"
    command.add_argument("--method", choices=["greedy", "exchange"], help=usual)


def _plan(command: _Parser) -> None:
    add = command.add_argument
    add("file", metavar="SCAN", nargs="?", help=f"plan for objects like this one: {_SCAN}")
    add("-n", "--projections", type=int, help="how many (10, unless a stopping rule is given)")
    add("--target-error", type=float, help="stop at this expected error; on a scan, a relative one")
    add("--max-dose", type=float, help="stop before this many detector readings are passed")
    add("--min-gain", type=float, help="stop when the next beam gains less")
    add("--fixed", metavar="FILE", help="beams already taken, as a list of angles and offsets")
    add("--restarts", type=int, default=0, help="random starts for exchange (0)")
    add("--seed", type=int, default=0, help="for the restarts (0)")
    add("--travel-order", action="store_true", help="list the beams so that travel is short")
    _method(command)
    _problem(command)
    _reading(command)


def _evaluate(command: _Parser) -> None:
    command.add_argument(
        "file", metavar="FILE", help="angles, with any offsets, tilts or exposures"
    )
    _method(command)
    _problem(command)


def _allocate(command: _Parser) -> None:
    add = command.add_argument
    add("file", metavar="SCAN", nargs="?", help=f"for objects like this one: {_SCAN}")
    add("-n", "--budget", type=float, default=10.0, help="the dose, in ordinary projections (10)")
    add("--segments", type=int, default=1, help="parts of a view that a shutter sets apart (1)")
    add("--cost", choices=KINDS, default="exposure", help="what counts as dose (exposure)")
    add("--sensitive", metavar="REGION", help="where absorbed photons count (everywhere)")
    add("--max-exposure", type=float, help="the most for one beam")
    add("--min-exposure", type=float, help="the least for a beam that is used")
    add("--max-views", type=int, help="the most directions to use")
    _problem(command)
    _reading(command)


def _inspect(command: _Parser) -> None:
    command.add_argument("file", metavar="SCAN", help=_SCAN)
    _lengths(_reading(command))


def _reconstruct(command: _Parser) -> None:
    add = command.add_argument
    add("file", metavar="SCAN", help=_SCAN)
    add("--beams", metavar="FILE", help="the views to use: a plan's CSV, or angles (all)")
    add("--pixels", type=int, help="the side of the grid (64; of a volume 32)")
    add("--no-error-bars", action="store_true", help="write the image alone, which is quicker")
    _lengths(_reading(command))


def _simulate(command: _Parser) -> None:
    command.add_argument("file", metavar="FILE", help="a new HDF5 file")
    command.add_argument("--rows", type=int, default=1, help="more than 1 gives a volume (1)")
    command.add_argument("--seed", type=int, default=0, help="chooses the object (0)")
    command.add_argument("--slots", action="store_true", help="a disc with parallel slots")
    add = command.add_argument_group("a second part, for compare").add_argument
    add("--views", type=int, default=120, help="evenly spread over half a turn (120)")
    add("--turn", type=float, default=0.0, help="degrees by which it is turned (0)")
    add("--shift", type=float, nargs=2, default=(0.0, 0.0), metavar=("X1", "X2"), help="in mm")
    add("--void", type=float, default=0.0, help="the diameter of a void in it, in mm (none)")


def _compare(command: _Parser) -> None:
    add = command.add_argument
    add("reference", metavar="REFERENCE", help=f"a full scan of a sound part: {_SCAN}")
    add("file", metavar="SCAN", help="three or more views of the part to check")
    add("more", metavar="SCAN", nargs="*", help="further parts, against the same reference")
    add("--report", metavar="FILE", help="write a CSV with one row for each part")
    add("--other-spectrum", action="store_true", help="the voltage or the filter differs")
    add("--play", type=float, help="how far a sound part's edges may stray (estimated)")
    add("--false-alarms", type=float, help="the share of sound parts called changed (0.05)")
    add("--image", metavar="FILE", help="also write the change as a .tif, .npz or .h5 file")
    add("--beams", metavar="FILE", help="the plan's CSV, if SCAN holds only its narrow beams")
    add("--reference-angles", metavar="FILE", help="as --angles, which is for SCAN alone")
    _lengths(_reading(command))


def _replay(command: _Parser) -> None:
    add = command.add_argument
    add("file", metavar="SCAN", help=_SCAN)
    add("--views", type=int, default=12, help="the largest dose, in whole views (12)")
    add("--pixels", type=int, help="the side of the grid (64; of a volume 32)")
    add("--detectors", type=int, help="bin to at most this many (64; of a volume 32)")
    add("--width", type=float, default=1.0, help="a beam's share of the detector (1)")
    add("--roi", metavar="REGION", help=f"{_REGION}; {_ON_A_SCAN}")
    add("--prior", help="of the images: variation, gaussian or materials (variation)")
    add("--strategies", nargs="+", metavar="NAME", help=_STRATEGIES)
    add("--repeats", type=int, default=3, help="starting angles and random draws (3)")
    add("--seed", type=int, default=0, help="for the random draws (0)")
    add("--error", type=_above_zero, help="report the dose for this relative error")
    add("--beams", metavar="FILE", help="write the beams of the strategy with the least error")
    _lengths(_reading(command))


def parser() -> argparse.ArgumentParser:
    """The parser for all the commands."""
    top = _Parser(
        prog="oedlib",
        description="Where should the next X-ray projection be taken?",
        epilog="examples:" + "".join(_EXAMPLES.values()),
    )
    top.add_argument("--version", action="version", version=f"oedlib {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    for name, fill, summary in (
        ("simulate", _simulate, "Write a small simulated scan to try the other commands on."),
        ("inspect", _inspect, "Say what was understood of a scan, and draw it."),
        ("plan", _plan, "Choose beams for a scan's object; with no options, for Test 1.1."),
        ("reconstruct", _reconstruct, "Make an image with error bars from a scan's views."),
        ("compare", _compare, "Find how a part is mounted, and what has changed since a scan."),
        ("allocate", _allocate, "Share a dose among the views and across the detector."),
        ("evaluate", _evaluate, "Score your own list of beams against the optimal design."),
        ("replay", _replay, "Find how few projections of a recorded scan would have done."),
    ):
        command = commands.add_parser(
            name, help=summary, description=summary, epilog="examples:" + _EXAMPLES[name]
        )
        what = "a .tif, .npz or .h5 file" if name == "reconstruct" else "the CSV (standard output)"
        command.add_argument("-o", "--output", metavar="FILE", help=what)
        command.add_argument("--figure", metavar="FILE", help="also draw a .png, .pdf or .svg")
        command.add_argument("--angle-unit", choices=["deg", "rad"], help="of a file's angles")
        fill(command)
        command.set_defaults(default_of=command.get_default)
    return top
