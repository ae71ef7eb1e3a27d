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
from ..support.ties import rounded

KINDS = ("equiangular", "golden", "random", "covering")
Protocols = dict[str, list[list[View]]]  # for each kind, its versions

_DECIMALS = 9  # of an angle or a length, so that round-off breaks no tie
_FAR_SIDE = 1e-6  # degrees added to a candidate on the other half turn, which only breaks a tie
_NEAR_STEPS = 0.6  # recorded steps: a candidate nearer than this is preferred to an opposite one
_END_SHARES = 0, 0.25, 0.5  # of a step, left at each end of a short arc
_OPEN_QUANTILES = 0.2, 0.35, 0.5, 0.65  # of the openness, below which directions are left out
_SAME_TILT = 0.5  # degrees within which poses lie on one ring
_RAISED_QUANTILES = 0, 0.25, 0.75, 1  # of the tilts, at which rings are tried
_CIRCLE_TURN = 6  # degrees between the starts of a circle that follows no ring
_LATTICE_TURN = 30  # the same for a lattice, which hardly depends on its start
_ARCS = {"half circle": 180, "whole circle": 360}


def spread_angles(
    candidates: Array, kind: str, count: int, start: float, arc: float = 180, end: float = 0
) -> Index:
    """The candidates nearest to even or golden-ratio steps over the directions on offer.

    Even steps keep the shares `start` and `end` of a step from the ends of a limited range.
    """
    candidates = candidates * (180 / arc)
    directions = np.unique(rounded(candidates % 180) % 180)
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
    return np.argmin(apart(wanted, candidates).round(_DECIMALS) + _FAR_SIDE * far_side, axis=1)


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
    misses = np.abs(scanner.offsets - aims[..., None])
    return rounded(misses / scanner.spacing).argmin(axis=-1)


def _tiled(scanner: Scanner, low: Array, high: Array) -> Index:
    """The offsets that centre on some shadows, or take their parts in turn if those are wider."""
    low, high = np.clip([low, high], -scanner.span / 2, scanner.span / 2)
    beams_wide = (high - low) / (scanner.detectors * scanner.spacing)
    tiles = np.ceil(beams_wide.round(_DECIMALS)).clip(1)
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
    near = _NEAR_STEPS * np.median(gaps(np.unique(angles), 360))
    for start in np.unique(angles):
        wanted = start + arc * np.arange(count) / count
        turns = apart(wanted, angles, 360)
        # Where the scan has no view near, the opposite one is the next best.
        nearest = np.minimum(turns, 180 - turns + near).round(_DECIMALS).argmin(axis=1)
        if len(set(nearest)) == count:
            sets.setdefault(np.sort(nearest).tobytes(), nearest)
    is_short = gaps(angles, arc).max() > arc / count
    for first, last in product(_END_SHARES if is_short else (0,), repeat=2):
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
        least_blocked = [side, paths.round(_DECIMALS).argmax(axis=1)]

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
    from_centre = np.add(center_of_mass(region), 0.5) - np.divide(grid.shape, 2)
    middle = from_centre[::-1] * [1, -1, 1]  # from (slice, row, col) to (x1, x2, x3)
    source, centre, _, _ = parts_of(scanner.poses)
    along = source if scanner.parallel else centre - source
    miss = np.linalg.norm(np.cross(middle * grid.pixel_size - centre, along), axis=1)
    miss /= np.linalg.norm(along, axis=1)
    order = np.argsort(miss.round(_DECIMALS), kind="stable")
    _, first = np.unique(source[order].round(_DECIMALS) + 0.0, axis=0, return_index=True)
    return np.sort(order[first])


def _through_open_arcs(angles: Array, openness: Array, count: int) -> list[Index]:
    """Even steps through the directions that are least blocked, for a few limits on that."""
    found = []
    for limit in np.unique(np.quantile(openness, _OPEN_QUANTILES)):
        kept = np.flatnonzero(openness >= limit)
        kept = kept[np.argsort(angles[kept] % 180, kind="stable")]
        steps = len(kept) * np.arange(count)
        found += [kept[(steps + shift) // count] for shift in range(0, len(kept), count)]
    return found


class _Orbits:
    """Simple orbits of `count` poses, as places in `poses`: one for each place of the source."""

    def __init__(self, scanner: ConeBeam, region: Mask, count: int) -> None:
        self.scanner = scanner
        self.count = count
        self.poses = scanner.poses[_aimed_poses(scanner, region)]
        self.angles, self.tilts, *_ = scanner.describe(self.poses).values()
        self.level = float(self.tilts[np.abs(self.tilts).argmin()])
        self.steepest = float(np.abs(self.tilts).max())
        self._unit = {"pitch": 1.0}  # an orbit's sizes, of which only the directions are used
        if not scanner.parallel:
            self._unit |= {"source_origin": 1.0, "source_detector": 1.0}

    def _nearest(self, wanted: Array, axis: str, turn: float) -> Index:
        """The poses that look most like some others, once those are turned about an axis."""
        rotation = Rotation.from_euler(axis, turn, degrees=True)
        turned = rotation.apply(self.scanner.directions(wanted))
        cosines = turned @ self.scanner.directions(self.poses).T
        return cosines.round(_DECIMALS).argmax(axis=1)

    def rings(self, tilt: float) -> dict[str, list[Index]]:
        """Half and whole circles at a tilt, from every start."""
        on_ring = np.flatnonzero(np.abs(self.tilts - tilt) < _SAME_TILT)
        if len(on_ring) < self.count:  # the candidates lie on no circles
            return {name: self._near_circle(tilt, _ARCS[name]) for name in _circles(self.angles, 1)}
        angles = self.angles[on_ring]
        found = _circles(angles, self.count)
        if self.scanner.is_obstructed:
            is_open = [self.scanner.open_detectors(tuple(pose)) for pose in self.poses[on_ring]]
            found["half circle"] += _through_open_arcs(angles, np.mean(is_open, axis=1), self.count)
        return {name: [on_ring[i] for i in steps] for name, steps in found.items()}

    def _near_circle(self, tilt: float, arc: float) -> list[Index]:
        circle = orbits.circle(self.count, tilt, arc=arc, **self._unit)
        return [self._nearest(circle, "z", turn) for turn in range(0, 360, _CIRCLE_TURN)]

    def tilted(self) -> list[Index]:
        """Half circles on raised rings, and half circles that lean about x1 or x2."""
        found = []
        raised = np.quantile(self.tilts, _RAISED_QUANTILES, method="nearest")
        for tilt in np.unique(raised.round(3)):
            if abs(tilt - self.level) > 2 * _SAME_TILT:
                found += self.rings(tilt)["half circle"]
        half = orbits.circle(self.count, arc=180, **self._unit)
        leans = self.steepest * np.array([-1, -0.5, 0.5, 1])
        return found + [self._nearest(half, axis, lean) for axis in "xy" for lean in leans]

    def spheres(self) -> list[Index]:
        """A lattice over all the tilts on offer, from several starts."""
        lattice = orbits.sphere(self.count, self.steepest, **self._unit)
        return [self._nearest(lattice, "z", turn) for turn in range(0, 360, _LATTICE_TURN)]


@simple_protocols.register
def _of_volumes(scanner: ConeBeam, region: Mask, count: int) -> Protocols:
    simple = _Orbits(scanner, region, count)
    protocols = simple.rings(simple.level)
    if np.ptp(simple.tilts) > 2 * _SAME_TILT:
        protocols["tilted orbit"] = simple.tilted()
        protocols["sphere"] = simple.spheres()
    views: list[View] = list(scanner.as_views(simple.poses))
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
