"""The commands for a problem that options describe. Each gives its text, and its figure."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import oedlib as oed

from ..design.result import csv_text
from ..geometry.base import Geometry
from ..geometry.scanners import Scanner
from ..priors.base import Prior
from ..readers.regions import region_in
from ..support import checks as check
from .inputs import given, idle, problem_of, say, views_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL_COUNT = 10  # projections, as in the paper


class Output(NamedTuple):
    """`draw` is called only if a figure is wanted."""

    text: str
    draw: Callable[[], "Figure"]
    status: int = 0


def plots() -> ModuleType:
    """The module that draws, which is slow to import."""
    return import_module("oedlib.display.plots")


def plan(args: Namespace) -> Output:
    """Choose beams."""
    scanner, prior, roi = problem_of(args)
    fixed, exposures = views_in(args.fixed, args, scanner) if args.fixed else ([], np.ones(0))
    if (exposures != 1).any():
        raise ValueError(
            f"{args.fixed} has exposures other than 1, which --fixed cannot hold; drop them."
        )
    limits = given(args, "target_error", "max_dose", "min_gain")
    count = USUAL_COUNT if args.projections is None and not limits else args.projections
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
    design = design.in_travel_order() if args.travel_order else design
    return Output(design.to_csv(), lambda: plots().design_figure(scanner, prior, design, roi))


def evaluate(args: Namespace) -> Output:
    """Score a list of beams beside the optimal design of as many, or of the same total exposure."""
    scanner, prior, roi = problem_of(args)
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
        figure = plots().design_figure(scanner, prior, yours, roi)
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
    whole, prior, roi = problem_of(args)
    scanner = _in_segments(whole, check.count("--segments", args.segments))
    return allocation_output(args, scanner, prior, {"roi": roi, "criterion": args.criterion})


def allocation_output(
    args: Namespace,
    scanner: Geometry,
    prior: Prior,
    options: dict[str, Any],
    unit: str | None = None,
) -> Output:
    """The allocation for a goal's `options`. A scan's regions are in its `unit`."""
    options |= given(args, "cost", "max_exposure", "min_exposure", "max_views", "tolerance")
    sensitive = region_in("--sensitive", args.sensitive, scanner.grid, unit)
    budget = check.positive("--budget", args.budget) * args.segments
    shares = oed.allocate(scanner, prior, budget, sensitive=sensitive, **options)
    needed = shares.baselines["even"].dose_needed
    say(shares.summary(), f"Even exposure would need {needed:.2f} times the dose.")

    def draw() -> "Figure":
        figure = plots().Figure((7, 3.8), layout="constrained")
        drawn = plots().fluence(figure.subplots(), scanner, shares.exposures)
        figure.colorbar(drawn, label="exposure")
        return figure

    return Output(shares.to_csv(), draw)
