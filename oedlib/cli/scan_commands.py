"""The commands that have a scan. Each gives its text, and a way to draw its figure."""

from argparse import Namespace
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

import oedlib as oed

from ..design.result import csv_text
from ..geometry.grid import stretched
from ..readers.regions import region_in
from ..readers.shades import Fan
from ..scans.export import checked_suffix
from ..scans.phantoms import write_scan
from ..scans.planning.pictured import scan_like, squared
from ..scans.planning.problem import ScanProblem
from ..scans.planning.protocol import ScanDesign
from ..support.checks import Array
from ..support.files import atomic, writable
from ..support.tuned import USUAL_PIXELS
from . import INTERRUPTED
from .commands import USUAL_COUNT, Output, allocation_output, plots
from .inputs import READING, given, grid_like, idle, one_side, reference_of, refuse, say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KERNEL = "prior", "length", "std", "mean", "nugget", "nu"
_GEOMETRY = "span", "rays_per_detector", "tilts", "poses", "obstruction"
_FROM_THE_SCAN = *_GEOMETRY, *_KERNEL, "angle_range", "noise", "like"
_NOT_WITH_A_SCAN = "criterion", "method", "max_dose", "min_gain", "fixed", "restarts", "seed"
_LIKE_FINER = 3  # times the plan's grid: the most of an image's detail that its scan keeps


def _figures(name: str) -> ModuleType:
    """A module that draws, which is slow to import."""
    return import_module(f"oedlib.scans.figures.{name}")


def scan_of(args: Namespace, beams: str | None = None, **changed: object) -> oed.Scan:
    """The scan in `args.file`, read by the options, or by some `changed` ones in their place."""
    args = Namespace(**vars(args) | changed)
    options = given(args, *READING, "angle_unit", "pixel_size")
    for name in "flat", "dark":
        try:
            options[name] = float(options[name])
        except (KeyError, ValueError):  # absent, or a file
            continue
    for name in {"transposed", "clockwise"} & set(options):
        options[name] = options[name] == "yes"
    if args.fan:
        options["source_origin"], options["source_detector"] = args.fan
    return oed.load_scan(args.file, beams=beams, **options)


def _protocol_output(
    args: Namespace, protocol: oed.Protocol, columns: Callable[[ScanDesign], dict[str, Array]]
) -> Output:
    design = protocol.design.in_travel_order() if args.travel_order else protocol.design
    status = INTERRUPTED if protocol.interrupted else 0
    try:
        text = csv_text(columns(design))
    except KeyboardInterrupt:  # the beams are known, and only their scores were still to come
        design.rehearsal.hurry()
        text = csv_text(columns(design))
        status = INTERRUPTED
    return Output(text, lambda: _figures("images").protocol_figure(protocol), status)


def _plan_on(args: Namespace, scan: oed.Scan, **options: Any) -> oed.Protocol:
    is_open = args.projections is None and args.target_error is None
    options |= given(args, "target_error", "width", "tolerance")
    options["detectors"] = one_side("--detectors", args.detectors)
    return oed.plan_scan(scan, USUAL_COUNT if is_open else args.projections, report=say, **options)


def _plan_like(args: Namespace) -> Output:
    """Plan on a simulated scan of the image of --like, by default in whole views."""
    cause = "does not apply to a simulated scan of --like (in Python, see oedlib.Oriented)"
    refuse(args, (*_GEOMETRY, *_KERNEL, *_NOT_WITH_A_SCAN, "photons"), cause)
    refuse(args, sorted(set(READING) - {"air", "clockwise"}), "is for reading a SCAN")
    like = reference_of(args)
    grid = grid_like(args, like)
    roi = region_in("--roi", args.roi, grid)
    # The gain is judged on a finer grid than the plan's, so the scan keeps the image's detail.
    finer = min(like.image.shape[-1] // grid.shape[-1], _LIKE_FINER) if grid.ndim == 2 else 1
    finer = max(finer, 1)
    detailed = oed.Grid(tuple(finer * side for side in grid.shape), grid.pixel_size / finer)
    noise = args.noise * np.sqrt(finer) if "noise" in args.passed else None
    image = stretched(like.image, detailed.shape)
    if like.is_drawing:
        image = image / image.max() / max(grid.sides)
    fan = Fan(args.fan[0], args.fan[1], args.clockwise == "yes") if args.fan else None
    scan = scan_like(image, detailed.pixel_size, args.angle_range, noise, fan)
    region = None if roi is None else squared(roi)
    protocol = _plan_on(args, scan, roi=region, width=1, pixels=max(grid.shape[-2:]))
    say(f"On a simulated scan of {args.like}:", protocol.summary())

    def columns(design: ScanDesign) -> dict[str, Array]:
        """No real detector has this scan's columns, but its direction is the user's."""
        sense = {"clockwise": np.ones(len(design))} if scan.clockwise else {}
        return oed.Design.columns(design) | sense

    return _protocol_output(args, protocol, columns)


def plan(args: Namespace) -> Output:
    """Choose beams for the object of a scan, or of an image."""
    if not args.file:
        return _plan_like(args)
    refuse(args, (*_FROM_THE_SCAN, "photons"), "is taken from the SCAN")
    refuse(args, _NOT_WITH_A_SCAN, "does not apply to a SCAN")
    scan = scan_of(args)
    protocol = _plan_on(args, scan, roi=args.roi, pixels=one_side("--pixels", args.pixels))
    say(scan, protocol.summary())
    return _protocol_output(args, protocol, ScanDesign.columns)


def allocate(args: Namespace) -> Output:
    """Share a dose among a scan's views, or among segments of them."""
    refuse(args, _FROM_THE_SCAN, "is taken from the SCAN")
    refuse(args, ["criterion", "width"], "does not apply to a SCAN")
    sizes = (one_side(f"--{name}", getattr(args, name)) for name in ("pixels", "detectors"))
    found = ScanProblem.of(scan := scan_of(args), args.roi, *sizes, smooth=True)
    scanner = found.shutter(args.segments, args.photons)
    goal = {"weights": found.weights, "tolerance": found.tolerance}
    return allocation_output(args, scanner, found.prior, goal, scan.unit)


def replay(args: Namespace) -> Output:
    """Compare strategies on a recorded scan."""
    scan = scan_of(args)
    sizes: dict[str, Any] = dict.fromkeys(("pixels", "detectors"), USUAL_PIXELS[scan.sinogram.ndim])
    names = "pixels", "detectors", "width", "roi", "prior", "strategies", "repeats", "seed"
    result = oed.replay(scan, args.views, **sizes | given(args, *names))
    idle(args, ["seed"] * ("random" not in result.curves), "is for the strategy 'random'")
    is_narrowed = args.roi or {"gaussian", "edge", "exchange"} & set(result.curves)
    idle(args, ["width"] * (not is_narrowed), "is for designs, or for a region")
    say(scan, result.summary(args.error))
    if args.beams:
        with atomic(args.beams) as stream:
            stream.write(result.beams_csv().encode())
        say(f"The least error at equal dose is that of '{result.winner}', whose beams are written.")

    def draw() -> "Figure":
        figure = plots().Figure((11, 6.8), layout="constrained")
        _figures("replays").replay_figure(figure, result)
        return figure

    return Output(result.to_csv(), draw)


def inspect(args: Namespace) -> Output:
    """Say what was understood of a scan."""
    scan = scan_of(args)
    if not args.figure:
        say("Pass --figure FILE to draw the sinogram with a quick reconstruction.")
    return Output(scan.summary() + "\n", lambda: _figures("images").scan_figure(scan))


def reconstruct(args: Namespace) -> Output:
    """Make an image with error bars."""
    if args.output:
        checked_suffix("--output", args.output)
    elif not args.figure:
        raise ValueError("reconstruct has nowhere to write; pass -o image.tif, or --figure.")
    scan = scan_of(args, args.beams)
    image = oed.reconstruct(scan, args.beams, args.pixels, angle_unit=args.angle_unit)
    say(scan, image.summary(std=not args.no_error_bars))
    has_bars = not args.no_error_bars
    if has_bars and scan.is_volume:
        say("The error bars take about twice as long again; --no-error-bars skips them.")
    if args.output:
        image.save(args.output, std=has_bars)
    return Output("", lambda: _figures("images").image_figure(image, std=has_bars))


def simulate(args: Namespace) -> Output:
    """Write a small simulated scan."""
    if writable(args.file).exists():
        raise FileExistsError(f"{args.file} exists; name a new file, so that no scan is lost.")
    idle(args, ["angle_unit"], "is for reading a file")
    options = given(args, "rows", "seed", "slots", "views", "turn", "void")
    scanner = write_scan(args.file, shift=tuple(args.shift), **options)
    text = f"Wrote a simulated scan to {args.file}.\n"
    if args.void:
        x1, x2 = scanner.flaw.position
        text += f"Before the part was turned, its void lay at ({x1:.3g}, {x2:.3g}) mm.\n"
    return Output(text, lambda: _figures("images").scan_figure(oed.load_scan(args.file)))
