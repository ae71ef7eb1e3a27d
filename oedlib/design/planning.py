"""Offline design: experiments with no data."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..criteria.goal import Goal, Weights
from ..geometry.readings import reading
from ..geometry.scanners import Beam, Scanner, as_beam
from ..priors.base import Prior
from ..support import checks as check
from ..support.progress import showing
from .baselines import baseline, whole_turn
from .experiment import Experiment
from .result import Design, gains_of
from .state import check_problem


def _other_starts(
    scanner: Scanner, roi: check.Mask, count: int, restarts: int, rng: np.random.Generator
) -> list[list[Beam]]:
    """The designs besides the greedy one that an exchange starts from."""
    kinds = ["equiangular"] + ["covering"] * restarts if count else []
    designs = [baseline(scanner, kind, count, roi=roi, seed=rng) for kind in kinds]
    if scanner.period > 180 and count:
        designs.append(whole_turn(scanner, roi, count))
    return [list(map(Beam, angles.tolist(), offsets.tolist())) for angles, offsets in designs]


def plan(
    scanner: Scanner,
    prior: Prior,
    projections: int | None = None,
    criterion: str = "A",
    roi: ArrayLike | None = None,
    *,
    weights: Weights | None = None,
    method: str = "greedy",
    fixed: Iterable[Beam | tuple[float, float]] = (),
    restarts: int = 0,
    seed: check.Seed = 0,
    target_error: float | None = None,
    max_dose: float | None = None,
    min_gain: float | None = None,
    progress: bool = True,
) -> Design:
    """Choose beams before any is measured. See `Experiment` for the arguments it shares.

    Args:
        projections: How many beams, the fixed ones included. Optional with a stopping rule.
        method: "greedy" takes the best beam each round. "exchange" then improves the greedy
            and the equiangular design one beam at a time, and keeps the better result.
        fixed: (angle, offset) of beams already taken. They come first and never move.
        restarts: Random designs that "exchange" also starts from, drawn with `seed`.
        progress: Show a bar if the work is long.
    """
    check.choice("method", method, ("greedy", "exchange"))
    if check.count("restarts", restarts, 0) and method == "greedy":
        raise ValueError("restarts has no effect on a greedy plan; pass method='exchange'.")
    rng, held = np.random.default_rng(seed), [as_beam(beam, "Each of fixed") for beam in fixed]
    if projections is not None and check.count("projections", projections) < len(held):
        raise ValueError(f"projections counts the {len(held)} fixed beams too; pass at least that.")
    limits = {"target_error": target_error, "max_dose": max_dose, "min_gain": min_gain}
    run = Experiment(scanner, prior, criterion, roi, weights=weights, autosave=None, **limits)
    if method == "exchange" and prior.for_design().grid != prior.grid:
        raise ValueError("method 'exchange' works on the prior's own grid; pass coarsen=1.")
    for beam in held:
        run.take(beam)
    if method == "greedy":
        return run.run(None, projections, progress=progress)

    with warnings.catch_warnings(record=True) as missed:
        warnings.simplefilter("always")
        greedy = run.run(None, projections, progress=progress)
    free = list(greedy)[len(held) :]
    starts = [free, *_other_starts(scanner, run.roi, len(free), restarts, rng)]
    for _ in free:
        run.undo()
    with showing(progress):
        improved = run.suggest_jointly(starts)
    for beam in improved:
        if not (target_error and run.expected_error <= target_error):
            run.take(beam)
    design = run.design
    reached = target_error and run.expected_error <= target_error
    design.stopped = "target_error" if reached else greedy.stopped
    if greedy.stopped == "target_error" and not reached:  # a better D design can have more error
        return greedy
    for warning in () if reached else missed:
        warnings.warn(warning.message, stacklevel=2)
    return design


def evaluate(
    scanner: Scanner,
    prior: Prior,
    angles: ArrayLike,
    offsets: ArrayLike | None = None,
    roi: ArrayLike | None = None,
    *,
    weights: Weights | None = None,
) -> Design:
    """Score any beams, candidates or not. `offsets` is one number, one a beam, or zero."""
    check_problem(scanner, prior)
    goal, turns = Goal(scanner, "A", roi, weights), check.degrees("angles", angles)
    shifts = check.vector("offsets", 0.0 if offsets is None else offsets)
    if len(shifts) not in (1, len(turns)):
        raise ValueError(
            f"offsets has {len(shifts)} entries; pass one, or one an angle, {len(turns)}."
        )
    beams = map(Beam, turns.tolist(), np.broadcast_to(shifts, turns.shape).tolist())
    readings = [reading(scanner, beam, None, prior.mean_image) for beam in beams]
    return Design(scanner, prior, goal, readings, gains_of(scanner, prior, goal, readings, "A"))


def projections_needed(
    scanner: Scanner,
    prior: Prior,
    target_error: float,
    roi: ArrayLike | None = None,
    **options: Any,
) -> int:
    """How many A-optimal projections bring the expected error down to `target_error`.

    Other options go to `plan`. A target out of reach is a `ValueError`.
    """
    check.positive("target_error", target_error)
    with warnings.catch_warnings(record=True) as missed:
        warnings.simplefilter("always")
        design = plan(scanner, prior, roi=roi, target_error=target_error, **options)
    if design.stopped != "target_error":
        cause = f"target_error was not reached before {design.stopped} ended the plan; relax it."
        raise ValueError(str(missed[-1].message) if missed else cause)
    return len(design)
