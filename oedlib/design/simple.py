"""The simple protocols at their best: each kind from every start, and the winner of each."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import center_of_mass
from scipy.spatial.transform import Rotation

from ..criteria.goal import Goal, Weights
from ..criteria.search import rough_totals
from ..geometry import orbits
from ..geometry.base import Geometry, View, first_best
from ..geometry.cone import ConeBeam, parts_of
from ..geometry.readings import reading
from ..geometry.scanners import Scanner
from ..priors.base import Prior
from ..support import checks as check
from ..support.checks import Array, Index, Mask
from .baselines import aimed, baseline, even_steps, spread_angles, whole_turn
from .result import Design, scored
from .state import check_problem

Families = dict[str, list[list[View]]]  # for each kind of protocol, its versions
_MOST_VERSIONS = {2: 20, 3: 90}  # of one kind, for slices and for volumes


def _slice_families(scanner: Scanner, roi: Mask, count: int) -> Families:
    arcs = {"half circle": 180.0} | (
        {"whole circle": 360.0} if np.ptp(scanner.angles) > 270 else {}
    )
    steps = {name: even_steps(scanner.angles, count, arc) for name, arc in arcs.items()}
    steps["half circle"].append(spread_angles(scanner.angles, "equiangular", count, 0))
    return {
        name: [
            list(scanner.as_views(*aimed(scanner, roi, scanner.angles[i])))
            for i in _thinned(versions, _MOST_VERSIONS[2])
        ]
        for name, versions in steps.items()
    }


def _thinned(versions: list[Index], most: int) -> list[Index]:
    """At most so many, evenly spaced, with the first and the last."""
    return [versions[i] for i in np.unique(np.linspace(0, len(versions) - 1, most).astype(int))]


def _aimed_poses(scanner: ConeBeam, roi: Mask) -> Array:
    """For each place of the source, the pose whose central ray passes nearest to the ROI."""
    grid = scanner.grid
    middle = (np.add(center_of_mass(roi), 0.5) - np.divide(grid.shape, 2))[::-1] * [1, -1, 1]
    source, centre, _, _ = parts_of(scanner.poses)
    along = source if scanner.parallel else centre - source
    miss = np.linalg.norm(np.cross(middle * grid.pixel_size - centre, along), axis=1)
    order = np.argsort(miss / np.linalg.norm(along, axis=1), kind="stable")
    _, first = np.unique(source[order].round(9) + 0.0, axis=0, return_index=True)
    return scanner.poses[np.sort(order[first])]


def _volume_families(scanner: ConeBeam, roi: Mask, count: int) -> Families:
    poses = _aimed_poses(scanner, roi)
    angles, tilts, *_ = scanner.describe(poses).values()
    directions = scanner.directions(poses)

    def nearest(wanted: Array, axis: str, turn: float) -> Index:
        turned = Rotation.from_euler(axis, turn, degrees=True).apply(scanner.directions(wanted))
        return (turned @ directions.T).round(12).argmax(axis=1)

    def rings(tilt: float, arc: float) -> list[Index]:
        on_ring = np.flatnonzero(np.abs(tilts - tilt) < 0.5)
        if len(on_ring) >= count:
            steps = even_steps(angles[on_ring], count, arc)
            if arc == 180:  # this one also serves a ring that is shorter than the arc
                steps.append(spread_angles(angles[on_ring], "equiangular", count, 0))
            return [on_ring[i] for i in steps]
        circle = orbits.circle(count, tilt, arc=arc, **unit)
        return [nearest(circle, "z", turn) for turn in range(0, 360, 6)]

    unit = {"pitch": 1.0} | (
        {} if scanner.parallel else {"source_origin": 1.0, "source_detector": 1.0}
    )
    level, steepest = float(tilts[np.abs(tilts).argmin()]), float(np.abs(tilts).max())
    families = {"half circle": rings(level, 180)}
    if np.diff(np.sort(angles), append=angles.min() + 360).max() < 90:
        families["whole circle"] = rings(level, 360)
    if np.ptp(tilts) > 1:
        raised = np.unique(np.quantile(tilts, [0, 0.25, 0.75, 1], method="nearest").round(3))
        families["tilted orbit"] = [
            i for tilt in raised if abs(tilt - level) > 1 for i in rings(tilt, 180)
        ]
        half = orbits.circle(count, arc=180, **unit)
        families["tilted orbit"] += [
            nearest(half, axis, share * steepest) for axis in "xy" for share in (-1, -0.5, 0.5, 1)
        ]
        lattice = orbits.sphere(count, steepest, **unit)
        families["sphere"] = [nearest(lattice, "z", turn) for turn in range(0, 360, 30)]
    return {
        name: [list(scanner.as_views(poses[i])) for i in _thinned(versions, _MOST_VERSIONS[3])]
        for name, versions in families.items()
    }


def best_of_each(
    scanner: Geometry, prior: Prior, goal: Goal, count: int, aim: Mask | None = None
) -> dict[str, list[View]]:
    """The version of each simple protocol that gains most. Beams `aim` at the ROI by default."""
    region = goal.roi if aim is None else aim
    if isinstance(scanner, ConeBeam):
        families = _volume_families(scanner, region, count)
    elif isinstance(scanner, Scanner):
        families = _slice_families(scanner, region, count)
    else:
        return {}
    every = [version for versions in families.values() for version in versions]
    taken = {view: reading(scanner, view, None, prior.mean_image) for view in set().union(*every)}
    totals = iter(
        rough_totals(scanner, prior, goal, [[taken[view] for view in one] for one in every])
    )
    return {
        name: versions[first_best([next(totals) for _ in versions])]
        for name, versions in families.items()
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
        simple = best_of_each(scanner, prior, goal, count).values()
        return [*simple, *(_drawn(scanner, count, rng) for _ in range(restarts))]
    kinds = ["equiangular"] + ["covering"] * restarts
    designs = [baseline(scanner, kind, count, roi=goal.roi, seed=rng) for kind in kinds]
    if scanner.period > 180:
        designs.append(whole_turn(scanner, goal.roi, count))
    return [list(scanner.as_views(*design)) for design in designs]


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
    windows are aimed at the ROI.
    """
    check_problem(scanner, prior)
    goal, count = (
        Goal(scanner, "A", roi, weights, tolerance),
        check.count("projections", projections),
    )
    chosen = best_of_each(scanner, prior, goal, count)
    chosen["random"] = _drawn(scanner, count, np.random.default_rng(seed))
    return {name: scored(scanner, prior, goal, views) for name, views in chosen.items()}
