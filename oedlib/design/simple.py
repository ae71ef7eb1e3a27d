"""The simple protocols at their best: each kind from every start, and the winner of each."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..fast.goal import Goal, Weights
from ..fast.search import rough_totals
from ..geometry.base import Geometry, View, first_best
from ..geometry.projection import unmeasured
from ..geometry.scanners import Scanner
from ..priors.base import Prior
from ..support import checks as check
from .approximation import modelled
from .protocols import baseline, simple_protocols, whole_turn
from .result import Design, scored
from .state import check_problem

_MOST_VERSIONS = 90  # of one protocol that an exchange weighs, since it improves on them anyway


def some_versions(versions: list[list[View]], most: int | None) -> list[list[View]]:
    """About `most` versions. Each start has up to three kinds of offsets, which all get a turn."""
    step = -(-len(versions) // most) if most else 1
    return versions[:: step if step % 3 else step + 1]


def best_of_each(
    scanner: Geometry, prior: Prior, goal: Goal, count: int, most: int | None = None
) -> dict[str, list[View]]:
    """The version of each simple protocol that gains most, among all or about `most` of each."""
    protocols = {
        name: some_versions(versions, most)
        for name, versions in simple_protocols(scanner, goal.roi, count).items()
    }
    every = [version for versions in protocols.values() for version in versions]
    if not every:
        return {}
    taken = {one.beam: one for one in unmeasured(scanner, set().union(*every), prior.mean_image)}
    designs = [[taken[view] for view in version] for version in every]
    totals = iter(rough_totals(scanner, prior, goal, designs))
    return {
        name: versions[first_best([next(totals) for _ in versions])]
        for name, versions in protocols.items()
    }


def _drawn(scanner: Geometry, count: int, rng: np.random.Generator) -> list[View]:
    table = scanner.views
    return [scanner.as_view(view) for view in rng.choice(table, count, replace=count > len(table))]


def exchange_starts(
    scanner: Geometry, prior: Prior, goal: Goal, count: int, restarts: int, rng: np.random.Generator
) -> list[list[View]]:
    """The designs besides the greedy one that an exchange starts from."""
    if not count:
        return []
    if not isinstance(scanner, Scanner):
        simple = best_of_each(scanner, prior, goal, count, _MOST_VERSIONS).values()
        return [*simple, *(_drawn(scanner, count, rng) for _ in range(restarts))]
    kinds = ["equiangular"] + ["covering"] * restarts
    designs = [baseline(scanner, kind, count, roi=goal.roi, seed=rng) for kind in kinds]
    if scanner.period > 180:
        designs.append(whole_turn(scanner, goal.roi, count))
    starts: list[list[View]] = [list(scanner.as_views(*design)) for design in designs]
    if scanner.is_obstructed:  # where plain even steps are far from the best simple protocol
        starts += best_of_each(scanner, prior, goal, count, _MOST_VERSIONS).values()
    return starts


def simple_designs(
    scanner: Geometry,
    prior: Prior,
    projections: int,
    roi: ArrayLike | None = None,
    *,
    weights: Weights | None = None,
    seed: check.Seed = 0,
    tolerance: float | None = None,
) -> dict[str, Design]:
    """The simple protocols on a scanner's candidates, each from the start with the least error.

    They are "half circle", "whole circle" where the candidates go all round, "tilted orbit" and
    "sphere" (a Fibonacci lattice) where they have tilts, and one "random" draw. Narrow beams and
    windows are aimed at the ROI, and past any obstruction where that is better.

    Args:
        scanner: The geometry, the noise and the candidate beams, or `Candidates`.
        prior: What is believed before any projection, on the scanner's grid.
        projections: How many beams.
        roi: The mask of the pixels that matter; by default all that are unobstructed.
        weights: In place of `roi`, a (k, pixels) matrix A, or an image as its diagonal.
        seed: For the random draw.
        tolerance: The share by which scores may be off, for speed. By default slices are
            exact, and volumes within 0.01. A 0 also leaves out the pixels' own error.

    Returns:
        A `Design` for each of those names.

    Raises:
        ValueError: If an argument is out of range, or does not fit the grid.
        MemoryError: Before any work, if it would not fit the memory budget.

    Example:
        >>> import oedlib as oed
        >>> grid = oed.Grid(16)
        >>> scanner = oed.ParallelBeam(grid, detectors=9, angles=range(0, 180, 15))
        >>> prior = oed.SquaredExponential(grid, length=0.2)
        >>> oed.simple_designs(scanner, prior, 3)["half circle"].angles
        array([ 15.,  75., 135.])
    """
    check_problem(scanner, prior)
    goal = Goal(scanner, "A", roi, weights, tolerance)
    scanner = modelled(scanner, prior, goal)
    count = check.count("projections", projections)
    chosen = best_of_each(scanner, prior, goal, count)
    chosen["random"] = _drawn(scanner, count, np.random.default_rng(seed))
    return {name: scored(scanner, prior, goal, views, name) for name, views in chosen.items()}
