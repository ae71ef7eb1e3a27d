"""Designs that need no search, to measure the optimal ones against."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import binary_erosion

from ..criteria.goal import Goal
from ..geometry.scanners import Scanner
from ..support import checks as check
from ..support.checks import Array, Index, Mask

KINDS = ("equiangular", "golden", "random", "covering")


def spread_angles(candidates: Array, kind: str, count: int, start: float) -> Index:
    """The candidates nearest to even or golden-ratio steps over the directions on offer."""
    directions = np.unique(np.round(candidates % 180, 6) % 180)
    gaps = np.diff(directions, append=directions[0] + 180)
    first, reach = candidates.min(), 180.0
    if gaps.max() > 3 * np.median(gaps):  # a limited-angle range
        first, reach = directions[(gaps.argmax() + 1) % len(gaps)], 180 - gaps.max()
    steps = np.arange(count)
    if kind == "golden":
        wanted = first + reach * ((steps * (np.sqrt(5) - 1) / 2 + start) % 1)
    else:
        step = min(180 / count, reach / (count - 1 + start or 1))
        wanted = first + (steps + start) * step
    # Stay on one half turn: a fan's beams from the far side would repeat some of its rays.
    turn = candidates - wanted[:, None]
    far_side = np.abs((turn + 180) % 360 - 180) > 90
    return np.argmin(np.round(np.abs((turn + 90) % 180 - 90), 9) + 1e-6 * far_side, axis=1)


def pixel_positions(scanner: Scanner, region: Mask, angles: ArrayLike) -> Array:
    """Where a region's pixel centres fall on the detector, as (angles, pixels)."""
    grid = scanner.grid
    x1, x2 = (x[region] - side / 2 for x, side in zip(grid.points, grid.sides, strict=True))
    return scanner.position(np.reshape(angles, (-1, 1)), x1, x2)


def shadow(scanner: Scanner, region: Mask, angles: Array) -> tuple[Array, Array]:
    """The lowest and highest detector position of a region's pixel centres, at each angle."""
    positions = pixel_positions(scanner, region & ~binary_erosion(region), angles)
    return positions.min(axis=1), positions.max(axis=1)


def aimed(scanner: Scanner, region: Mask, angles: Array) -> tuple[Array, Array]:
    """The angles, with offsets that centre on a region or take its parts in turn."""
    low, high = np.clip(shadow(scanner, region, angles), -scanner.span / 2, scanner.span / 2)
    tiles = np.ceil((high - low) / (scanner.detectors * scanner.spacing) - 1e-9).clip(1)
    aims = low + (high - low) * (np.arange(len(angles)) % tiles + 0.5) / tiles
    nearest = np.argmin(np.round(np.abs(scanner.offsets - aims[:, None]), 12), axis=1)
    return angles, scanner.offsets[nearest]


def whole_turn(scanner: Scanner, region: Mask, count: int) -> tuple[Array, Array]:
    """Even steps through all the candidate angles, where "equiangular" keeps to half a turn."""
    steps = np.arange(count) * len(scanner.angles) // count
    return aimed(scanner, region, np.sort(scanner.angles)[steps])


def even_steps(angles: Array, count: int, arc: float) -> list[Index]:
    """The candidates nearest to even steps over an arc, from every start. Each set comes once."""
    sets = {}
    for start in np.unique(angles):
        wanted = start + arc * np.arange(count) / count
        apart = np.abs((angles - wanted[:, None] + 180) % 360 - 180)
        # Where the scan has no view near, the opposite one is the next best.
        nearest = np.minimum(apart, 180 - apart + arc / count / 2).round(9).argmin(axis=1)
        sets[np.sort(nearest).tobytes()] = nearest
    return list(sets.values())


def baseline(
    scanner: Scanner,
    kind: str,
    projections: int,
    *,
    roi: ArrayLike | None = None,
    seed: check.Seed = None,
    start: float = 0.0,
) -> tuple[Array, Array]:
    """(angles, offsets) from the scanner's candidates, ready for `evaluate`.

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
    """
    check.instance(
        "scanner", scanner, Scanner, "a ParallelBeam or a FanBeam; for poses use simple_designs"
    )
    check.choice("kind", kind, KINDS)
    count, rng = check.count("projections", projections), np.random.default_rng(seed)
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
