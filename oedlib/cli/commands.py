"""The `oedlib` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import oedlib as oed

from ..geometry.scanners import Scanner
from ..priors.base import Prior
from ..scans.readers.masks import read_mask
from ..scans.readers.tables import read_table, to_degrees
from ..support.checks import Mask
from ..support.files import atomic, writable
from .arguments import parser


def _region(option: str, text: str | None, grid: oed.Grid) -> Mask | None:
    if text is None:
        return None
    shape, _, numbers = text.partition(":")
    if shape.lower() not in ("disk", "box") or Path(text).exists():
        return read_mask(text, grid.shape)
    try:
        x1, x2, *rest = map(float, numbers.split(","))
        if shape.lower() == "box":
            return grid.box((x1, x2), rest)
        (radius,) = rest
        return grid.disk((x1, x2), radius)
    except ValueError:
        raise ValueError(
            f"{option} is {text!r}; pass disk:X1,X2,RADIUS, box:LEFT,BOTTOM,RIGHT,TOP or a file."
        ) from None


def _problem(args: argparse.Namespace) -> tuple[Scanner, Prior, Mask | None]:
    grid = oed.Grid(args.pixels, args.pixel_size)
    options: dict[str, Any] = {
        "noise": args.noise if args.photons is None else oed.PhotonNoise(args.photons),
        "obstruction": _region("--obstruction", args.obstruction, grid),
        "angles": args.angle_range,
        "span": args.span,
        "rays_per_detector": args.rays_per_detector,
    }
    if args.fan:
        options |= {"source_origin": args.fan[0], "source_detector": args.fan[1]}
    scanner = (oed.FanBeam if args.fan else oed.ParallelBeam)(
        grid, args.detectors, args.width, **options
    )
    length = 0.05 * max(grid.sides) if args.length is None else args.length
    shared = grid, length, args.std, args.mean, args.nugget
    prior = (
        oed.Matern(*shared, nu=args.nu)
        if args.prior == "matern"
        else oed.SquaredExponential(*shared)
    )
    return scanner, prior, _region("--roi", args.roi, grid)


def _beams(path: str, args: argparse.Namespace, scanner: Scanner) -> list[oed.Beam]:
    table = read_table(path)
    angles = to_degrees(table.angles, table.unit, args.angle_unit, path)
    beams = list(map(oed.Beam, angles, 0 * angles if table.offsets is None else table.offsets))
    if idle := sum(not scanner.matrix(*beam).sum() for beam in beams):
        warnings.warn(
            f"{idle} of the {len(beams)} beams in {path} miss the image or are blocked; check that "
            "the offsets are in the grid's unit (--pixel-size).",
            stacklevel=1,
        )
    return beams


def _limits(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in ("target_error", "max_dose", "min_gain")}


def _plan(args: argparse.Namespace) -> tuple[str, Callable[[Any], Any]]:
    scanner, prior, roi = _problem(args)
    fixed, limits = _beams(args.fixed, args, scanner) if args.fixed else [], _limits(args)
    ruled = any(value is not None for value in limits.values())
    count = 10 if args.projections is None and not ruled else args.projections
    options = {"method": args.method, "restarts": args.restarts, "seed": args.seed, **limits}
    design = oed.plan(scanner, prior, count, args.criterion, roi, fixed=fixed, **options)
    if design.stopped == "unreachable":
        raise ValueError(
            f"--target-error {args.target_error:g} is unreachable: the error is still "
            f"{design.expected_error[-1]:.4g} after {len(design)} projections; raise the target."
        )
    if ruled:
        print(f"Stopped by {design.stopped} after {len(design)} projections.", file=sys.stderr)
    return design.to_csv(), lambda plots: plots.design_figure(scanner, prior, design, roi)


def _evaluate(args: argparse.Namespace) -> tuple[str, Callable[[Any], Any]]:
    scanner, prior, roi = _problem(args)
    beams = _beams(args.file, args, scanner)
    best = oed.plan(scanner, prior, len(beams), args.criterion, roi, method=args.method)
    yours = oed.evaluate(scanner, prior, [b.angle for b in beams], [b.offset for b in beams], roi)
    lines = [
        ",".join([own, *(prefix + cell for cell in optimal.split(",")[2:])])
        for prefix, own, optimal in zip(
            ["optimal_"] + [""] * len(beams),
            yours.to_csv().splitlines(),
            best.to_csv().splitlines(),
            strict=True,
        )
    ]
    error, least = yours.expected_error[-1], best.expected_error[-1]
    print(
        f"Expected error {error:.4g}, against {least:.4g} for the {args.method} "
        f"{args.criterion}-optimal design ({error / least - 1:+.1%}).",
        file=sys.stderr,
    )

    def draw(plots: Any) -> Any:
        figure = plots.design_figure(scanner, prior, yours, roi)
        figure.axes[2].plot(np.arange(len(best)) + 1, best.expected_error, "s--")
        figure.axes[2].legend(["your beams", "optimal"])
        return figure

    return "\n".join([*lines, ""]), draw


def _replay(args: argparse.Namespace) -> tuple[str, Callable[[Any], Any]]:
    def level(text: str | None) -> Any:
        try:
            return None if text is None else float(text)
        except ValueError:
            return text

    passed = "centre", "angles", "angle_unit", "logged", "pixel_size", "entry"
    scan = oed.load_scan(
        args.file,
        args.row,
        flat=level(args.flat),
        dark=level(args.dark),
        transposed=args.transposed and args.transposed == "yes",
        **{name: getattr(args, name) for name in passed},
    )
    passed_on = "pixels", "detectors", "width", "prior", "strategies", "repeats", "seed"
    roi = _region("--roi", args.roi, oed.Grid(args.pixels))
    result = oed.replay(
        scan, args.views, roi=roi, **{name: getattr(args, name) for name in passed_on}
    )
    print(scan, result.summary(args.error), sep="\n", file=sys.stderr)

    def draw(plots: Any) -> Any:
        plots.replay_figure(figure := plots.Figure((11, 6.8), layout="constrained"), result)
        return figure

    return result.to_csv(), draw


def _check_outputs(args: argparse.Namespace) -> None:
    inputs = [
        getattr(args, name, None)
        for name in ("file", "fixed", "roi", "obstruction", "angles", "flat", "dark")
    ]
    taken = {Path(name).resolve() for name in inputs if name}
    for option, name in ("--output", args.output), ("--figure", args.figure):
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
    text, draw = {"plan": _plan, "evaluate": _evaluate, "replay": _replay}[args.command](args)
    if args.output in (None, "-"):
        print(text, end="", flush=True)
    else:
        with atomic(args.output) as stream:
            stream.write(text.encode())
    if args.figure:
        from ..display import plots

        with plots.mpl.rc_context(plots.STYLE), atomic(args.figure) as stream:
            draw(plots).savefig(stream, format=Path(args.figure).suffix[1:].lower())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    args = parser().parse_args(arguments)
    if not sys.stderr.isatty():
        os.environ.setdefault("OEDLIB_PROGRESS", "0")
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
    for warning in noted:
        print("oedlib: warning:", *str(warning.message).split(), file=sys.stderr)
    return 0
