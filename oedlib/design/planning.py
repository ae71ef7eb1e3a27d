"""Offline design: experiments with no data."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..fast.goal import Criterion, Goal, Weights
from ..fast.search import gains_of
from ..geometry.base import Geometry
from ..geometry.projection import Projection, projection_of
from ..priors.base import Prior
from ..support import checks as check
from ..support.progress import showing
from .approximation import modelled
from .experiment import Experiment
from .result import Design
from .rivals import Rival, Rivals
from .simple import exchange_starts
from .state import check_problem

_REFINED_STARTS = 2  # under a tolerance, where each costs as much as several greedy plans


def plan(
    scanner: Geometry,
    prior: Prior,
    projections: int | None = None,
    criterion: Criterion = "A",
    roi: ArrayLike | None = None,
    *,
    weights: Weights | None = None,
    method: str | None = None,
    fixed: Iterable[ArrayLike] = (),
    restarts: int = 0,
    seed: check.Seed = 0,
    target_error: float | None = None,
    max_dose: float | None = None,
    min_gain: float | None = None,
    progress: bool = True,
    tolerance: float | None = None,
) -> Design:
    """Choose beams before any is measured.

    Args:
        scanner: The geometry, the noise and the candidate beams, or `Candidates`.
        prior: What is believed before any projection, on the scanner's grid.
        projections: How many beams, the fixed ones included. Optional with a stopping rule.
        criterion: "A" lowers the expected squared error, and "D" gains the most information. Or a
            function of the posterior variance image, whose value is made small. With a `roi`, that
            image is a masked array.
        roi: The mask of the pixels that matter; by default all that are unobstructed.
        weights: In place of `roi`, a (k, pixels) matrix A, or an image as its diagonal.
        method: "greedy" takes the best beam each round, as the paper's Algorithm 1 does. By
            default that design is set beside the simple protocols, and the best is returned.
            "exchange" improves them one beam at a time, which takes longer.
        fixed: Beams or poses already taken. They come first and never move.
        restarts: How many random designs "exchange" also starts from.
        seed: For those random designs.
        target_error: Stop once the expected L2 error, in attenuation times length, is at most
            this.
        max_dose: Stop before taking more than this many detector readings.
        min_gain: Stop when the best beam lowers the expected error (A), or adds nats (D), by less
            than this.
        progress: Show a bar if the work is long.
        tolerance: The share by which scores may be off, for speed. By default slices are
            exact, and volumes within 0.01. A 0 also leaves out the pixels' own error.

    Returns:
        A `Design`, whose first beams are good alone. Its `kind` says how they were chosen, and
        `stopped` names the rule that ended it.

    Raises:
        ValueError: If an argument is out of range, or does not fit the grid.
        MemoryError: Before any work, if it would not fit the memory budget.

    Example:
        >>> import oedlib as oed
        >>> grid = oed.Grid(16)
        >>> scanner = oed.ParallelBeam(grid, detectors=9, angles=range(0, 180, 15))
        >>> prior = oed.SquaredExponential(grid, length=0.2)
        >>> oed.plan(scanner, prior, 2).angles
        array([ 15., 105.])
    """
    check.choice("method", method, (None, "greedy", "exchange"))
    if check.count("restarts", restarts, 0) and method != "exchange":
        raise ValueError("restarts has no effect on a greedy plan; pass method='exchange'.")
    check_problem(scanner, prior)
    rng = np.random.default_rng(seed)
    fixed = list(fixed)
    scanner.refuse_mask("fixed", fixed)
    held = [scanner.as_view(one, "Each of fixed") for one in fixed]
    if scanner.most_views < np.inf and len(set(held)) < len(held):
        raise ValueError("fixed repeats a candidate, but repeats is False; name each once.")
    if projections is not None and check.count("projections", projections) < len(held):
        raise ValueError(f"projections counts the {len(held)} fixed beams too; pass at least that.")
    if method == "exchange" and prior.for_design().grid != prior.grid:
        raise ValueError("method 'exchange' works on the prior's own grid; pass coarsen=1.")
    goal = Goal(scanner, criterion, roi, weights, tolerance)
    model = modelled(scanner, prior, goal)
    options: dict[str, Any] = {"weights": weights, "tolerance": tolerance, "min_gain": min_gain}
    options |= {"target_error": target_error, "max_dose": max_dose}

    def started() -> Experiment:
        run = Experiment(scanner, prior, criterion, roi, **options)
        for beam in held:
            run.take(beam)
        return run

    run = started()
    with warnings.catch_warnings(record=True) as missed:
        warnings.simplefilter("always")
        design = run.run(None, projections, progress=progress)
    design.kind = "greedy"
    free = list(design)[len(held) :]
    with showing(progress):
        if method == "exchange":
            for _ in free:
                run.undo()
            starts = [free, *exchange_starts(model, prior, goal, len(free), restarts, rng)]
            if scanner.most_views < np.inf:
                starts = [start for start in starts if not {*start} & {*held}]
            best_of = _REFINED_STARTS + restarts if goal.tolerance else None
            improved = Rival("exchange", run.suggest_jointly(starts, best_of))
            design = _in_place_of(design, improved, run, target_error)
        elif method is None:
            del run  # and with it the search's memory
            rivals = Rivals(model, prior, goal, held, max_dose or np.inf)
            while rival := rivals.beating(free):
                before = design
                design = _in_place_of(before, rival, started(), target_error)
                if design is before or design.stopped != "target_error":
                    break
                free.pop()  # a protocol of fewer beams may meet the target too
    design.fixed = len(held)
    for warning in () if design.stopped == "target_error" else missed:
        warnings.warn(warning.message, stacklevel=2)
    return design


def _in_place_of(design: Design, rival: Rival, run: Experiment, target: float | None) -> Design:
    """The design of a rival's beams, up to any target. If it misses one that was met, the old."""

    def is_met() -> bool:
        return target is not None and run.expected_error <= target

    for beam in rival.beams:
        if not is_met():
            run.take(beam)
    if design.stopped == "target_error" and not is_met():
        return design
    other = run.design
    other.kind = rival.kind
    other.stopped = "target_error" if is_met() else design.stopped
    return other


def projections_in(
    scanner: Geometry,
    prior: Prior,
    places: Design | ArrayLike,
    offsets: ArrayLike | None = None,
    exposures: ArrayLike | None = None,
) -> list[Projection]:
    """The beams of a design, or of the lists that `evaluate` takes, with no data."""
    if isinstance(places, Design):
        if offsets is not None:
            raise ValueError("offsets is part of the Design; leave it out, and name roi=.")
        if not len(places):
            raise ValueError("The Design has no beams; take at least one.")
        views = [scanner.as_view(view) for view in places]
        exposures = places.exposures if exposures is None else exposures
    else:
        views = scanner.as_views(places, offsets)
    shares = check.vector("exposures", 1.0 if exposures is None else exposures)
    if len(shares) not in (1, len(views)) or shares.min() < 0 or not shares.any():
        raise ValueError(
            f"exposures must be one positive number, or {len(views)} that are positive or zero."
        )
    exposed = zip(views, np.broadcast_to(shares, len(views)).tolist(), strict=True)
    return [projection_of(scanner, view, None, prior.mean_image, w) for view, w in exposed if w]


def evaluate(
    scanner: Geometry,
    prior: Prior,
    angles: Design | ArrayLike,
    offsets: ArrayLike | None = None,
    roi: ArrayLike | None = None,
    *,
    weights: Weights | None = None,
    exposures: ArrayLike | None = None,
    tolerance: float | None = None,
) -> Design:
    """Score any beams, candidates or not.

    Args:
        scanner: The geometry, the noise and the candidate beams, or `Candidates`.
        prior: What is believed before any projection, on the scanner's grid.
        angles: In degrees, one a beam. For a `ConeBeam` pass poses, and for `Candidates` indices.
            Or a `Design`, which brings its offsets and exposures.
        offsets: In the grid's units, as one number or one a beam; by default 0.
        roi: The mask of the pixels that matter; by default all that are unobstructed.
        weights: In place of `roi`, a (k, pixels) matrix A, or an image as its diagonal.
        exposures: Each divides the variance of its beam's noise; by default 1.
        tolerance: The share by which scores may be off, for speed. By default slices are
            exact, and volumes within 0.01. A 0 also leaves out the pixels' own error.

    Returns:
        A `Design`, with the scores after each beam.

    Raises:
        ValueError: If an argument is out of range, or does not fit the grid.
        MemoryError: Before any work, if it would not fit the memory budget.

    Example:
        >>> import oedlib as oed
        >>> grid = oed.Grid(16)
        >>> scanner = oed.ParallelBeam(grid, detectors=9, angles=range(0, 180, 15))
        >>> prior = oed.SquaredExponential(grid, length=0.2)
        >>> oed.evaluate(scanner, prior, [0, 90]).expected_error.round(2)
        array([0.75, 0.57])
    """
    check_problem(scanner, prior)
    goal = Goal(scanner, "A", roi, weights, tolerance)
    scanner = modelled(scanner, prior, goal)
    projections = projections_in(scanner, prior, angles, offsets, exposures)
    gained = gains_of(scanner, prior, goal, projections, "A")
    return Design(scanner, prior, goal, projections, gained)


def projections_needed(
    scanner: Geometry,
    prior: Prior,
    target_error: float,
    roi: ArrayLike | None = None,
    **options: Any,
) -> int:
    """How many A-optimal projections bring the expected error down to a target.

    Args:
        scanner: The geometry, the noise and the candidate beams, or `Candidates`.
        prior: What is believed before any projection, on the scanner's grid.
        target_error: The expected L2 error to reach, in attenuation times length.
        roi: The mask of the pixels that matter; by default all that are unobstructed.
        options: Further arguments of `plan`.

    Returns:
        The number of projections.

    Raises:
        ValueError: If the target is out of reach.

    Example:
        >>> import oedlib as oed
        >>> grid = oed.Grid(16)
        >>> scanner = oed.ParallelBeam(grid, detectors=9, angles=range(0, 180, 15))
        >>> prior = oed.SquaredExponential(grid, length=0.2)
        >>> oed.projections_needed(scanner, prior, target_error=0.3)
        4
    """
    check.positive("target_error", target_error)
    with warnings.catch_warnings(record=True) as missed:
        warnings.simplefilter("always")
        design = plan(scanner, prior, roi=roi, target_error=target_error, **options)
    if design.stopped != "target_error":
        cause = f"target_error was not reached before {design.stopped} ended the plan; relax it."
        raise ValueError(str(missed[-1].message) if missed else cause)
    return len(design)
