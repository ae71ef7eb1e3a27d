"""The simple protocols, which need no search. Every comparison takes its rivals from here.

`simple_protocols` lists all their versions, and `baseline` gives one.
"""

from __future__ import annotations

from functools import singledispatch
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import binary_erosion, center_of_mass
from scipy.spatial.transform import Rotation

from ..fast.goal import Goal
from ..fast.layout import Layout
from ..geometry import orbits
from ..geometry.angles import apart, gaps
from ..geometry.base import Geometry, View
from ..geometry.cone import ConeBeam, parts_of
from ..geometry.scanners import Scanner
from ..support import checks as check
from ..support.checks import Array, Index, Mask

KINDS = ("equiangular", "golden", "random", "covering")
Protocols = dict[str, list[list[View]]]  # for each kind, its versions


def spread_angles(
    candidates: Array, kind: str, count: int, start: float, arc: float = 180, end: float = 0
) -> Index:
    """The candidates nearest to even or golden-ratio steps over the directions on offer.

    Even steps keep the shares `start` and `end` of a step from the ends of a limited range.
    """
    candidates = candidates * (180 / arc)
    directions = np.unique(np.round(candidates % 180, 6) % 180)
    widths = gaps(directions)
    first = candidates.min()
    reach = 180.0
    if widths.max() > 3 * np.median(widths):  # a limited-angle range
        first = directions[(widths.argmax() + 1) % len(widths)]
        reach = 180 - widths.max()
    steps = np.arange(count)
    if kind == "golden":
        wanted = first + reach * ((steps * (np.sqrt(5) - 1) / 2 + start) % 1)
    else:
        step = min(180 / count, reach / (count - 1 + start + end or 1))
        wanted = first + (steps + start) * step
    # Stay on one half turn: a fan's beams from the far side would repeat some of its rays.
    far_side = apart(wanted, candidates, 360) > 90
    return np.argmin(apart(wanted, candidates).round(9) + 1e-6 * far_side, axis=1)


def pixel_positions(scanner: Scanner, region: Mask, angles: ArrayLike) -> Array:
    """Where a region's pixel centres fall on the detector, as (angles, pixels)."""
    grid = scanner.grid
    x1, x2 = (x[region] - side / 2 for x, side in zip(grid.points, grid.sides, strict=True))
    return scanner.position(np.reshape(angles, (-1, 1)), x1, x2)


def shadow(scanner: Scanner, region: Mask, angles: Array) -> tuple[Array, Array]:
    """The lowest and highest detector position of a region's pixel centres, at each angle."""
    positions = pixel_positions(scanner, region & ~binary_erosion(region), angles)
    return positions.min(axis=1), positions.max(axis=1)


def _nearest_offsets(scanner: Scanner, aims: Array) -> Index:
    return np.argmin(np.round(np.abs(scanner.offsets - aims[..., None]), 12), axis=-1)


def _tiled(scanner: Scanner, low: Array, high: Array) -> Index:
    """The offsets that centre on some shadows, or take their parts in turn if those are wider."""
    low, high = np.clip([low, high], -scanner.span / 2, scanner.span / 2)
    tiles = np.ceil((high - low) / (scanner.detectors * scanner.spacing) - 1e-9).clip(1)
    tile = np.arange(len(low)) % tiles
    return _nearest_offsets(scanner, low + (high - low) * (tile + 0.5) / tiles)


def aimed(scanner: Scanner, region: Mask, angles: Array) -> tuple[Array, Array]:
    """The angles, with offsets that centre on a region or take its parts in turn."""
    return angles, scanner.offsets[_tiled(scanner, *shadow(scanner, region, angles))]


def whole_turn(scanner: Scanner, region: Mask, count: int) -> tuple[Array, Array]:
    """Even steps through all the candidate angles, where "equiangular" keeps to half a turn."""
    steps = spread_angles(scanner.angles, "equiangular", count, 0, scanner.period)
    return aimed(scanner, region, scanner.angles[steps])


def even_steps(angles: Array, count: int, arc: float) -> list[Index]:
    """The candidates nearest to even steps over an arc, from every start. Each set comes once."""
    sets: dict[bytes, Index] = {}
    near = 0.6 * np.median(gaps(np.unique(angles), 360))
    for start in np.unique(angles):
        wanted = start + arc * np.arange(count) / count
        turns = apart(wanted, angles, 360)
        # Where the scan has no view near, the opposite one is the next best.
        nearest = np.minimum(turns, 180 - turns + near).round(9).argmin(axis=1)
        if len(set(nearest)) == count:
            sets.setdefault(np.sort(nearest).tobytes(), nearest)
    is_short = gaps(angles, arc).max() > arc / count
    for first, last in product((0, 0.25, 0.5) if is_short else (0,), repeat=2):
        squeezed = spread_angles(angles, "equiangular", count, first, arc, last)
        sets.setdefault(np.sort(squeezed).tobytes(), squeezed)
    return list(sets.values())


def _circles(angles: Array, count: int) -> dict[str, list[Index]]:
    """Even steps over half a turn, and over a whole one if the angles go all round."""
    found = {"half circle": even_steps(angles, count, 180)}
    if gaps(angles, 360).max() < 90:
        found["whole circle"] = even_steps(angles, count, 360)
    return found


@singledispatch
def simple_protocols(scanner: Geometry, region: Mask, count: int) -> Protocols:
    """Each kind of simple protocol from every start, aimed at a region.

    Where something is in the way, there are also versions that look past it.
    """
    return {}


@simple_protocols.register
def _of_slices(scanner: Scanner, region: Mask, count: int) -> Protocols:
    ends = np.array(shadow(scanner, region, scanner.angles))
    least_blocked = []
    if scanner.is_obstructed and len(scanner.offsets) > 1:
        layout = Layout(scanner, [])
        paths = layout.by_candidate(layout.rays.matrix @ region.ravel(), 1).sum(axis=-1)
        rays = layout.by_candidate(layout.rays.is_open, 1).sum(axis=-1)
        inwards = np.array([[1], [-1]]) * scanner.width / 2
        lowest, highest = _nearest_offsets(scanner, ends + inwards)
        rows = np.arange(len(paths))
        side = np.where(rays[rows, lowest] > rays[rows, highest], lowest, highest)
        least_blocked = [side, paths.round(9).argmax(axis=1)]

    def versions(steps: Index) -> list[list[View]]:
        offsets = [_tiled(scanner, *ends[:, steps]), *(table[steps] for table in least_blocked)]
        angles = scanner.angles[steps]
        return [list(scanner.as_views(angles, scanner.offsets[one])) for one in offsets]

    return {
        name: [version for steps in starts for version in versions(steps)]
        for name, starts in _circles(scanner.angles, count).items()
    }


def _aimed_poses(scanner: ConeBeam, region: Mask) -> Index:
    """For each place of the source, the pose whose central ray passes nearest to a region."""
    grid = scanner.grid
    middle = (np.add(center_of_mass(region), 0.5) - np.divide(grid.shape, 2))[::-1] * [1, -1, 1]
    source, centre, _, _ = parts_of(scanner.poses)
    along = source if scanner.parallel else centre - source
    miss = np.linalg.norm(np.cross(middle * grid.pixel_size - centre, along), axis=1)
    order = np.argsort(miss / np.linalg.norm(along, axis=1), kind="stable")
    _, first = np.unique(source[order].round(9) + 0.0, axis=0, return_index=True)
    return np.sort(order[first])


def _through_open_arcs(angles: Array, openness: Array, count: int) -> list[Index]:
    """Even steps through the directions that are least blocked, for a few limits on that."""
    found = []
    for limit in np.unique(np.quantile(openness, [0.2, 0.35, 0.5, 0.65])):
        kept = np.flatnonzero(openness >= limit)
        kept = kept[np.argsort(angles[kept] % 180, kind="stable")]
        steps = len(kept) * np.arange(count)
        found += [kept[(steps + shift) // count] for shift in range(0, len(kept), count)]
    return found


@simple_protocols.register
def _of_volumes(scanner: ConeBeam, region: Mask, count: int) -> Protocols:
    poses = scanner.poses[_aimed_poses(scanner, region)]
    angles, tilts, *_ = scanner.describe(poses).values()
    directions = scanner.directions(poses)
    unit = {"pitch": 1.0}
    if not scanner.parallel:
        unit |= {"source_origin": 1.0, "source_detector": 1.0}
    if scanner.is_obstructed:
        openness = np.array([scanner.open_detectors(tuple(pose)).mean() for pose in poses])

    def nearest(wanted: Array, axis: str, turn: float) -> Index:
        turned = Rotation.from_euler(axis, turn, degrees=True).apply(scanner.directions(wanted))
        return (turned @ directions.T).round(12).argmax(axis=1)

    def rings(tilt: float) -> dict[str, list[Index]]:
        on_ring = np.flatnonzero(np.abs(tilts - tilt) < 0.5)
        if len(on_ring) < count:  # the candidates lie on no circles
            arcs = {"half circle": 180, "whole circle": 360}
            circles = {name: orbits.circle(count, tilt, arc=arcs[name], **unit) for name in kinds}
            turns = range(0, 360, 6)
            return {name: [nearest(one, "z", t) for t in turns] for name, one in circles.items()}
        found = _circles(angles[on_ring], count)
        if scanner.is_obstructed:
            found["half circle"] += _through_open_arcs(angles[on_ring], openness[on_ring], count)
        return {name: [on_ring[i] for i in steps] for name, steps in found.items()}

    kinds = list(_circles(angles, 1))
    level = float(tilts[np.abs(tilts).argmin()])
    steepest = float(np.abs(tilts).max())
    protocols = rings(level)
    if np.ptp(tilts) > 1:
        raised = np.unique(np.quantile(tilts, [0, 0.25, 0.75, 1], method="nearest").round(3))
        tilted = [i for tilt in raised if abs(tilt - level) > 1 for i in rings(tilt)["half circle"]]
        half = orbits.circle(count, arc=180, **unit)
        leans = steepest * np.array([-1, -0.5, 0.5, 1])
        leaning = [nearest(half, axis, lean) for axis in "xy" for lean in leans]
        protocols["tilted orbit"] = tilted + leaning
        lattice = orbits.sphere(count, steepest, **unit)
        protocols["sphere"] = [nearest(lattice, "z", turn) for turn in range(0, 360, 30)]
    views: list[View] = list(scanner.as_views(poses))
    return {name: [[views[i] for i in one] for one in listed] for name, listed in protocols.items()}


def baseline(
    scanner: Scanner,
    kind: str,
    projections: int,
    *,
    roi: ArrayLike | None = None,
    seed: check.Seed = None,
    start: float = 0.0,
) -> tuple[Array, Array]:
    """The beams of a simple protocol, from the scanner's candidates.

    Args:
        scanner: Supplies the candidates.
        kind: "equiangular", "golden", "random" (any angle and offset), or "covering" (any
            angle, aimed at the ROI). Aimed beams, which the first two kinds are too, are
            centred on the ROI; where they are too narrow for it, they take its parts in turn.
        projections: How many beams.
        roi: The region to aim at; by default the whole grid.
        seed: For the random kinds.
        start: Turns an equiangular design by this share of a step, and a golden one by this
            share of the whole range.

    Returns:
        The angles in degrees and the offsets in the grid's units, ready for `evaluate`.

    Raises:
        ValueError: If the kind is unknown, or the ROI does not fit the grid.

    Example:
        >>> import oedlib as oed
        >>> oed.baseline(oed.ParallelBeam(oed.Grid(16)), "equiangular", 3)[0]
        array([-90., -30.,  30.])
    """
    kinds = "a ParallelBeam or a FanBeam; for poses use simple_designs"
    check.instance("scanner", scanner, Scanner, kinds)
    check.choice("kind", kind, KINDS)
    count = check.count("projections", projections)
    rng = np.random.default_rng(seed)
    if not 0 <= check.number("start", start) < 1:
        raise ValueError(f"start is {start}; pass a share of a step, from 0 up to but not 1.")
    region = Goal(scanner, roi=roi).roi
    if kind in ("random", "covering"):
        angles = rng.choice(scanner.angles, count)
    else:
        angles = scanner.angles[spread_angles(scanner.angles, kind, count, start)]
    if kind == "random":
        return angles, rng.choice(scanner.offsets, count)
    return aimed(scanner, region, angles)
