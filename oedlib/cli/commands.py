"""What each command does. It gives its text, and a way to draw its figure."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import oedlib as oed

from ..design.result import csv_text
from ..geometry.base import Geometry
from ..geometry.grid import stretched
from ..geometry.scanners import Scanner
from ..priors.base import Prior
from ..scans.beams import as_beams, selected
from ..scans.export import SUFFIXES, checked_suffix
from ..scans.imaging import USUAL_PIXELS
from ..scans.phantoms import write_scan
from ..scans.planning.pictured import scan_like, squared
from ..scans.planning.problem import ScanProblem
from ..scans.planning.protocol import ScanDesign
from ..scans.regions import region_in
from ..support import checks as check
from ..support.checks import Array
from ..support.files import atomic, writable
from . import INTERRUPTED
from .inputs import (
    REHEARSABLE,
    Problem,
    fan_of,
    given,
    idle,
    one_side,
    problem_of,
    refuse,
    say,
    scan_of,
    views_in,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FROM_THE_SCAN = (
    *("span", "rays_per_detector", "angle_range", "tilts", "poses", "obstruction", "noise"),
    *("prior", "like", "length", "std", "mean", "nugget", "nu"),
)
_LIKE_FINER = 3  # times the plan's grid: the most of an image's detail that such a scan keeps
_STATUS = {"unchanged": 0, "changed": 3, "another part": 4}  # 1 and 2 stand for errors
_NOT_WITH_A_SCAN = "criterion", "method", "max_dose", "min_gain", "fixed", "restarts", "seed"
_USUAL_COUNT = 10  # projections, as in the paper


class Output(NamedTuple):
    """`draw` is called only if a figure is wanted."""

    text: str
    draw: Callable[[], "Figure"]
    status: int = 0


def _display(name: str = "plots") -> ModuleType:
    """A module that draws, which is slow to import."""
    return import_module(f"oedlib.display.{name}")


def _design_output(args: Namespace, problem: Problem, design: oed.Design) -> Output:
    design = design.in_travel_order() if args.travel_order else design
    scanner, prior, roi, _ = problem
    columns = design.columns()
    return Output(csv_text(columns), lambda: _display().design_figure(scanner, prior, design, roi))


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
    return Output(text, lambda: _display("scans").protocol_figure(protocol), status)


def _plan_scan(args: Namespace) -> Output:
    refuse(args, (*_FROM_THE_SCAN, "photons"), "is taken from the SCAN")
    refuse(args, _NOT_WITH_A_SCAN, "does not apply to a SCAN")
    sizes = {name: one_side(f"--{name}", getattr(args, name)) for name in ("pixels", "detectors")}
    count = (
        _USUAL_COUNT if args.projections is None and args.target_error is None else args.projections
    )
    options: dict[str, Any] = sizes | given(args, "target_error", "width", "tolerance")
    protocol = oed.plan_scan(scan := scan_of(args), count, args.roi, report=say, **options)
    say(scan, protocol.summary())
    return _protocol_output(args, protocol, ScanDesign.columns)


def _rehearsed(args: Namespace, problem: Problem, count: int | None) -> Output:
    """Whole views for the image of --like, fitted and judged on a simulated scan of it."""
    grid = problem.prior.grid
    like = problem.like
    roi = problem.roi
    assert like is not None
    # The gain is judged on a finer grid than the plan's, so the scan keeps the image's detail.
    finer = min(like.image.shape[-1] // grid.shape[-1], _LIKE_FINER) if grid.ndim == 2 else 1
    finer = max(finer, 1)
    detailed = oed.Grid(tuple(finer * side for side in grid.shape), grid.pixel_size / finer)
    noise = args.noise * np.sqrt(finer) if "noise" in args.passed else None
    image = stretched(like.image, detailed.shape)
    if like.is_drawing:
        image = image / image.max() / max(grid.sides)
    scan = scan_like(image, detailed.pixel_size, args.angle_range, noise, fan_of(args))
    protocol = oed.plan_scan(
        scan,
        count,
        None if roi is None else squared(roi),
        target_error=args.target_error,
        width=1,
        pixels=max(grid.shape[-2:]),
        report=say,
    )
    say(f"On a simulated scan of {args.like}:", protocol.summary())

    def columns(design: ScanDesign) -> dict[str, Array]:
        """No real detector has this scan's columns, but its direction is the user's."""
        sense = {"clockwise": np.ones(len(design))} if scan.clockwise else {}
        return oed.Design.columns(design) | sense

    return _protocol_output(args, protocol, columns)


def plan(args: Namespace) -> Output:
    """Choose beams, for a scan's object or for a problem in options."""
    if args.file:
        return _plan_scan(args)
    problem = problem_of(args)
    scanner, prior, roi, _ = problem
    fixed, exposures = views_in(args.fixed, args, scanner) if args.fixed else ([], np.ones(0))
    if (exposures != 1).any():
        raise ValueError(
            f"{args.fixed} has exposures other than 1, which --fixed cannot hold; drop them."
        )
    limits = given(args, "target_error", "max_dose", "min_gain")
    count = _USUAL_COUNT if args.projections is None and not limits else args.projections
    if args.like and args.passed <= REHEARSABLE:
        return _rehearsed(args, problem, count)
    if args.like and "method" not in args.passed and prior.grid.ndim == 2:
        args.method = "exchange"
    idle(args, ["seed"] * (not args.restarts), "is for --restarts")
    idle(args, ["restarts"] * (args.method != "exchange" and not args.restarts), "is for exchange")
    options = given(args, "method", "restarts", "seed", "tolerance") | limits
    with warnings.catch_warnings(record=True) as said:
        design = oed.plan(scanner, prior, count, args.criterion, roi, fixed=fixed, **options)
    if design.stopped == "unreachable":  # which one of the warnings says too
        raise ValueError(
            f"--target-error {args.target_error:g} is unreachable: the error is still "
            f"{design.expected_error[-1]:.4g} after {len(design)} projections; raise the target."
        )
    for warning in said:
        warnings.warn(warning.message, stacklevel=1)
    say(f"The plan is of the kind '{design.kind}'.")
    if limits:
        say(f"Stopped by {design.stopped} after {len(design)} projections.")
    return _design_output(args, problem, design)


def evaluate(args: Namespace) -> Output:
    """Score a list of beams beside the optimal design of as many, or of the same total exposure."""
    scanner, prior, roi, _ = problem_of(args)
    views, exposures = views_in(args.file, args, scanner)
    places, offsets = (views, None) if scanner.grid.ndim == 3 else np.transpose(views)
    yours = oed.evaluate(
        scanner, prior, places, offsets, roi, exposures=exposures, tolerance=args.tolerance
    )
    count = max(round(exposures.sum()), 1)
    options = given(args, "method", "tolerance")
    best = oed.plan(scanner, prior, count, args.criterion, roi, **options)
    columns = yours.columns()
    if (exposures == 1).all():
        scores = {"expected_error", "information_gain"}
        columns |= {f"optimal_{name}": x for name, x in best.columns().items() if name in scores}
    error = yours.expected_error[-1]
    least = best.expected_error[-1]
    say(
        f"Expected error {error:.4g}, against {least:.4g} for the {args.criterion}-optimal "
        f"design, which is of the kind '{best.kind}' ({error / least - 1:+.1%})."
    )

    def draw() -> "Figure":
        figure = _display().design_figure(scanner, prior, yours, roi)
        figure.axes[2].plot(np.arange(len(best)) + 1, best.expected_error, "s--")
        figure.axes[2].legend(["your beams", "optimal"])
        return figure

    return Output(csv_text(columns), draw)


def _in_segments(scanner: Geometry, segments: int) -> Geometry:
    """The scanner with each view cut into beams that tile it."""
    if segments == 1:
        return scanner
    if not isinstance(scanner, Scanner) or len(scanner.offsets) > 1:
        raise ValueError("--segments cuts whole views of a slice; leave it out, or --width.")
    if scanner.detectors % segments:
        raise ValueError(
            f"--segments must divide the {scanner.detectors} detectors; change either."
        )
    count = scanner.detectors // segments
    middles = scanner.positions().reshape(segments, -1)
    width = max(count - 1, 1) * scanner.spacing
    return replace(scanner, detectors=count, width=width, offsets=middles.mean(axis=1))


def allocate(args: Namespace) -> Output:
    """Share a dose among views, or among segments of them."""
    segments = check.count("--segments", args.segments)
    options = dict[str, Any]()
    prior: Prior
    if args.file:
        refuse(args, _FROM_THE_SCAN, "is taken from the SCAN")
        refuse(args, ["criterion", "width"], "does not apply to a SCAN")
        sizes = (one_side(f"--{name}", getattr(args, name)) for name in ("pixels", "detectors"))
        found = ScanProblem.of(scan := scan_of(args), args.roi, *sizes, smooth=True)
        scanner = found.shutter(segments, args.photons)
        prior = found.prior
        unit = scan.unit
        options |= {"weights": found.weights, "tolerance": found.tolerance}
    else:
        whole, prior, roi, _ = problem_of(args)
        scanner = _in_segments(whole, segments)
        unit = None
        options |= {"roi": roi, "criterion": args.criterion}
    options |= given(args, "cost", "max_exposure", "min_exposure", "max_views", "tolerance")
    sensitive = region_in("--sensitive", args.sensitive, scanner.grid, unit)
    budget = check.positive("--budget", args.budget) * segments
    shares = oed.allocate(scanner, prior, budget, sensitive=sensitive, **options)
    needed = shares.baselines["even"].dose_needed
    say(shares.summary(), f"Even exposure would need {needed:.2f} times the dose.")

    def draw() -> "Figure":
        figure = _display().Figure((7, 3.8), layout="constrained")
        drawn = _display("scans").fluence(figure.subplots(), scanner, shares.exposures)
        figure.colorbar(drawn, label="exposure")
        return figure

    return Output(shares.to_csv(), draw)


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
        figure = _display().Figure((11, 6.8), layout="constrained")
        _display("replays").replay_figure(figure, result)
        return figure

    return Output(result.to_csv(), draw)


def inspect(args: Namespace) -> Output:
    """Say what was understood of a scan."""
    scan = scan_of(args)
    if not args.figure:
        say("Pass --figure FILE to draw the sinogram with a quick reconstruction.")
    return Output(scan.summary() + "\n", lambda: _display("scans").scan_figure(scan))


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
    return Output("", lambda: _display("scans").image_figure(image, std=has_bars))


def compare(args: Namespace) -> Output:
    """Compare a part with an earlier scan."""
    wants_image = Path(args.output or "").suffix.lower() in SUFFIXES
    if args.image:
        checked_suffix("--image", args.image)
    reference = scan_of(args, file=args.reference, angles=args.reference_angles)
    # A few views cannot show which way a scanner turns, so the reference says.
    clockwise = "yes" if reference.clockwise else "no"
    sense = {"clockwise": clockwise} if reference.source_origin and not args.clockwise else {}
    scan = scan_of(args, args.beams, **sense)
    if args.beams:
        scan = selected(scan, as_beams(args.beams, scan, args.angle_unit))
    found = oed.compare(reference, scan, **given(args, "play", "false_alarms"))
    say(found.summary())
    for path in filter(None, [args.image, args.output if wants_image else None]):
        found.save(path)
    text = "" if wants_image else found.to_csv()
    return Output(text, lambda: _display("changes").changes_figure(found), _STATUS[found.verdict])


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
    return Output(text, lambda: _display("scans").scan_figure(oed.load_scan(args.file)))


COMMANDS = {
    run.__name__: run
    for run in (plan, reconstruct, compare, evaluate, allocate, replay, inspect, simulate)
}
