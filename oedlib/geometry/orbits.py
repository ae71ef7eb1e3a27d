"""Lists of poses for `ConeBeam`.

The source is `source_origin` from the grid's centre, and the detector, with square pixels of side
`pitch`, is `source_detector` from the source. Without those distances the rays are parallel.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import cosdg, sindg

from ..support import checks as check
from ..support import limits
from ..support.checks import Array
from .base import source_distances
from .cone import Pose, as_poses, parts_of

GOLDEN_ANGLE = 180 * (3 - np.sqrt(5))


def poses_at(
    angles: ArrayLike,
    tilts: ArrayLike = 0.0,
    *,
    pitch: float,
    source_origin: float | None = None,
    source_detector: float | None = None,
) -> Array:
    """One pose for each angle about x3.

    Args:
        angles: In degrees.
        tilts: The degrees by which the source is raised, as one number or one an angle.
        pitch: The side of a detector pixel, in the grid's units.
        source_origin, source_detector: From the source to the grid's centre, and to the detector.
            Without them the rays are parallel.

    Returns:
        An array of poses, as (count, 12).

    Raises:
        ValueError: If a count or a length is out of range.

    Example:
        >>> import oedlib as oed
        >>> oed.orbits.poses_at([0, 90], pitch=0.1, source_origin=2, source_detector=4).shape
        (2, 12)
    """
    distances = {"source_origin": source_origin, "source_detector": source_detector}
    return facing(check.degrees("angles", angles), tilts, pitch=pitch, **distances)


def facing(
    angles: ArrayLike,
    tilts: ArrayLike = 0.0,
    *,
    pitch: float,
    source_origin: float | None = None,
    source_detector: float | None = None,
) -> Array:
    """`poses_at`, for angles that are known to be degrees."""
    angle = check.vector("angles", angles)
    tilt = check.vector("tilts", tilts)
    if len(tilt) not in (1, len(angle)):
        raise ValueError(f"tilts has {len(tilt)} entries; pass one, or one an angle.")
    angle, tilt = np.broadcast_arrays(angle, tilt)
    level = cosdg(tilt)
    towards = np.column_stack([sindg(angle) * level, -cosdg(angle) * level, sindg(tilt)])
    u = check.positive("pitch", pitch) * np.column_stack([cosdg(angle), sindg(angle), 0 * angle])
    v = np.cross(u, towards)
    if source_origin is None and source_detector is None:
        return np.hstack([-towards, 0 * towards, u, v])
    near, far = source_distances(source_origin, source_detector)
    return np.hstack([near * towards, (near - far) * towards, u, v])


def circle(count: int, tilt: float = 0.0, *, arc: float = 360.0, **scanner: float) -> Array:
    """Even steps over an arc, from angle 0.

    Args:
        count: How many poses.
        tilt: The degrees by which the source is raised.
        arc: In degrees.
        scanner: The `pitch` and the distances, as for `poses_at`.

    Returns:
        An array of poses, as (count, 12).

    Raises:
        ValueError: If a count or a length is out of range.

    Example:
        >>> import oedlib as oed
        >>> oed.orbits.circle(8, pitch=0.1).shape
        (8, 12)
    """
    return band(count, [tilt], arc=arc, **scanner)


def band(count: int, tilts: ArrayLike, *, arc: float = 360.0, **scanner: float) -> Array:
    """A circle of `count` poses at each tilt.

    Args:
        count: The poses on each circle.
        tilts: In degrees.
        arc: Of each circle, in degrees.
        scanner: The `pitch` and the distances, as for `poses_at`.

    Returns:
        An array of poses, as (count, 12).

    Raises:
        ValueError: If a count or a length is out of range.

    Example:
        >>> import oedlib as oed
        >>> len(oed.orbits.band(8, [-30, 0, 30], pitch=0.1))
        24
    """
    levels = check.vector("tilts", tilts)
    limits.within("poses", check.count("count", count) * len(levels), "lower count")
    angles = np.arange(count) * check.number("arc", arc) / count
    return facing(np.tile(angles, len(levels)), levels.repeat(count), **scanner)


def helix(count: int, turns: float, height: float, **scanner: float) -> Array:
    """Poses that rise by `height` in all, from below the grid's centre to above it.

    Args:
        count: How many poses.
        turns: How often they go round.
        height: In the grid's units.
        scanner: The `pitch` and the distances, as for `poses_at`.

    Returns:
        An array of poses, as (count, 12).

    Raises:
        ValueError: If a count or a length is out of range.

    Example:
        >>> import oedlib as oed
        >>> len(oed.orbits.helix(20, turns=2, height=0.5, pitch=0.1))
        20
    """
    poses = circle(count, arc=360 * check.positive("turns", turns), **scanner)
    rise = check.number("height", height) * ((np.arange(count) + 0.5) / count - 0.5)
    poses[:, Pose._fields.index("centre_x3")] += rise
    if scanner.get("source_origin") is not None:  # parallel rays have a direction there instead
        poses[:, Pose._fields.index("source_x3")] += rise
    return poses


def sphere(count: int, max_tilt: float = 90.0, **scanner: float) -> Array:
    """A Fibonacci lattice of directions, between the tilts -`max_tilt` and `max_tilt`.

    Args:
        count: How many poses.
        max_tilt: In degrees.
        scanner: The `pitch` and the distances, as for `poses_at`.

    Returns:
        An array of poses, as (count, 12).

    Raises:
        ValueError: If a count or a length is out of range.

    Example:
        >>> import oedlib as oed
        >>> len(oed.orbits.sphere(50, max_tilt=45, pitch=0.1))
        50
    """
    limits.within("poses", check.count("count", count), "lower count")
    steps = np.arange(count)
    if check.positive("max_tilt", max_tilt, or_zero=True) > 90:
        raise ValueError(f"max_tilt is {max_tilt:g}; pass at most 90 degrees.")
    heights = sindg(max_tilt) * (2 * (steps + 0.5) / count - 1)
    return facing(steps * GOLDEN_ANGLE % 360, np.degrees(np.arcsin(heights)), **scanner)


def windows(
    poses: ArrayLike, detectors: tuple[int, int], window: tuple[int, int], step: int | None = None
) -> Array:
    """Each pose with every collimated `window` of its detector, `step` pixels apart.

    Give the `ConeBeam` the window as its `detectors`.

    Args:
        poses: Those of the whole detector.
        detectors: The whole detector's (rows, cols).
        window: The (rows, cols) of a window.
        step: In detector pixels. By default neighbours overlap by half.

    Returns:
        An array of poses, as (count, 12).

    Raises:
        ValueError: If the window is larger than the detector.

    Example:
        >>> import oedlib as oed
        >>> len(oed.orbits.windows(oed.orbits.circle(1, pitch=0.1), (8, 8), (4, 4)))
        9
    """
    shifts = []
    for whole, part in zip(
        check.pair("detectors", detectors), check.pair("window", window), strict=True
    ):
        if not 1 <= part <= whole:
            raise ValueError(f"window is {window}; pass a size within the detector's {detectors}.")
        stride = max(part // 2, 1) if step is None else check.count("step", step)
        room = whole - part
        shifts.append(np.union1d(np.arange(0, room, stride), room) - room / 2)
    table = as_poses("poses", poses)
    limits.within("poses", len(table) * len(shifts[0]) * len(shifts[1]), "raise step")
    down, across = (x.ravel() for x in np.meshgrid(*shifts, indexing="ij"))
    copies = table.repeat(len(down), axis=0)
    return shifted(copies, np.tile(down, len(table)), np.tile(across, len(table)))


def shifted(poses: Array, down: ArrayLike, across: ArrayLike) -> Array:
    """The poses with their detectors moved by some rows and columns."""
    source, centre, u, v = parts_of(poses)
    moved = centre + np.reshape(across, (-1, 1)) * u + np.reshape(down, (-1, 1)) * v
    return np.hstack([source, moved, u, v])
