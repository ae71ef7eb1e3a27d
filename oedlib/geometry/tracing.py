"""Exact lengths of thin lines inside pixels, and inside voxels."""

from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..support.checks import Array, Index
from ..support.threads import each
from .grid import Grid

ENTRY_BYTES = 12  # of a sparse matrix: an 8-byte length and a 4-byte pixel index
TOUCH = 1e-9  # in pixels: nearer than this is on an edge, shorter than this is a touch
_OUTSIDE = np.int32(-(2**30))  # makes a voxel's number negative, whatever its other axis adds
_STEP_BYTES = {2: 64, 3: 200}  # of work arrays for one step of a line, in a slice and in a volume

Entries = tuple[Array, NDArray[np.int32], Index]  # lengths, their pixels, and how many a line has


def trace(grid: Grid, cos: Array, sin: Array, s: Array) -> sparse.csr_array:
    """The matrix of the lines (x - centre) . (cos, sin) = s, one row a line."""
    line_bytes = _STEP_BYTES[2] * max(grid.shape)
    parts = each(lambda part: _trace(grid, cos[part], sin[part], s[part]), len(s), line_bytes)
    return assembled(parts, grid.size)


def assembled(parts: list[Entries], size: int) -> sparse.csr_array:
    lengths, pixels, counts = (np.concatenate(column) for column in zip(*parts, strict=True))
    starts = np.concatenate([[0], np.cumsum(counts)])
    starts = starts.astype(np.int32 if starts[-1] <= np.iinfo(np.int32).max else np.int64)
    return sparse.csr_array((lengths, pixels, starts), shape=(len(counts), size))


def _trace(grid: Grid, cos: Array, sin: Array, s: Array) -> Entries:
    """Step along the axis nearer to each line: a step then meets at most two pixels."""
    rows, cols = grid.shape
    steep = np.abs(cos) >= np.abs(sin)
    major = np.where(steep, cos, -sin)
    minor = np.where(steep, -sin, cos)
    steps = np.where(steep, rows, cols)
    cells = np.where(steep, cols, rows)
    slope = -minor / major
    halfway = cells / 2 + s / grid.pixel_size / major  # where the line is after half its steps
    start = halfway - slope * steps / 2 + np.minimum(slope, 0)  # its lower end in the first step

    # A line along an edge is a strip one pixel wide, which gives half to each side.
    straight = np.abs(slope) * steps < TOUCH
    on_edge = straight & (np.abs(start - np.rint(start)) < TOUCH)
    start = np.where(straight, np.where(on_edge, np.rint(start) - 0.5, np.floor(start)), start)
    slope = np.where(straight, 0, slope)
    spread = np.where(straight, 1, np.abs(slope))

    # In each step the line covers [low, low + spread], which two cells share.
    step = np.arange(max(rows, cols), dtype=np.int32)
    low = np.clip(start[:, None] + slope[:, None] * step, -3, len(step) + 1)
    first = np.floor(low)
    share = np.empty((len(s), 2, len(step)))
    np.minimum((first + 1 - low) / spread[:, None], 1, out=share[:, 0])
    np.subtract(1, share[:, 0], out=share[:, 1])
    cell = first.astype(np.int32)[:, None] + np.array([[0], [1]], dtype=np.int32)
    keep = (share > TOUCH) & (cell >= 0) & (cell < cells.astype(np.int32)[:, None, None])
    if rows != cols:
        keep &= step < steps[:, None, None]
    share *= (grid.pixel_size / np.abs(major))[:, None, None]
    cell *= np.where(steep, 1, cols).astype(np.int32)[:, None, None]
    cell += np.where(steep, cols, 1).astype(np.int32)[:, None, None] * step
    return share[keep], cell[keep], np.count_nonzero(keep.reshape(len(s), -1), axis=1)


def trace_volume(shape: tuple[int, ...], points: Array, directions: Array) -> sparse.csr_array:
    """The matrix of lines through a volume of unit voxels, all given as (slice, row, col).

    A line along a face is traced half a voxel to either side, with half its length each time.
    """
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    is_straight = np.abs(directions) * max(shape) < TOUCH
    directions = np.where(is_straight, 0, directions)
    owner = np.arange(len(points))
    weights = np.ones(len(points))
    for axis in range(3):
        place = points[:, axis]
        on_face = is_straight[owner, axis] & (np.abs(place - np.rint(place)) < TOUCH)
        copied = np.repeat(np.arange(len(owner)), 1 + on_face)
        side = np.where(np.diff(copied, prepend=-1), -0.5, 0.5)
        owner = owner[copied]
        weights = (weights / (1 + on_face))[copied]
        points = points[copied]
        points[:, axis] += side * on_face[copied]

    def work(part: slice) -> Entries:
        return _trace_volume(shape, points[part], directions[owner[part]], weights[part])

    matrix = assembled(each(work, len(owner), _STEP_BYTES[3] * max(shape)), prod(shape))
    starts = matrix.indptr[np.searchsorted(owner, np.arange(len(directions) + 1))]
    return sparse.csr_array((matrix.data, matrix.indices, starts), (len(directions), prod(shape)))


def _trace_volume(
    shape: tuple[int, ...], points: Array, directions: Array, weights: Array
) -> Entries:
    """Step along the axis nearest to each line: a step then meets at most three voxels."""
    axes = (np.abs(directions).argmax(axis=1)[:, None] + np.arange(3)) % 3  # that axis comes first
    points, directions = (np.take_along_axis(x, axes, axis=1) for x in (points, directions))
    sides = np.array(shape, dtype=np.int32)[axes]
    strides = np.array([shape[1] * shape[2], shape[2], 1], dtype=np.int32)[axes]
    step = np.arange(max(shape), dtype=np.int32)
    cells = []
    crossings = []
    for other in 1, 2:
        slope = directions[:, [other]] / directions[:, [0]]
        start = points[:, [other]] - slope * points[:, [0]]
        place = start + slope * np.arange(len(step) + 1)
        place = place.clip(-2, len(step) + 2)
        cell = np.floor(place)
        face = np.maximum(cell[:, 1:], cell[:, :-1])
        crossing = ((face - place[:, :-1]) / np.where(slope, slope, 1)).clip(0, 1)
        crossings.append(np.where(cell[:, 1:] == cell[:, :-1], 1, crossing))
        cell = cell.astype(np.int32)
        is_inside = (cell >= 0) & (cell < sides[:, [other]])
        cells.append(np.where(is_inside, cell * strides[:, [other]], _OUTSIDE))
    # The pieces lie before the first crossing, between the two, and after the second.
    one, two = cells
    early = np.minimum(*crossings)
    late = np.maximum(*crossings)
    between = np.where(
        crossings[0] < crossings[1], one[:, 1:] + two[:, :-1], one[:, :-1] + two[:, 1:]
    )
    voxel = np.stack([one[:, :-1] + two[:, :-1], between, one[:, 1:] + two[:, 1:]], axis=1)
    share = np.stack([early, late - early, 1 - late], axis=1)
    keep = (share > TOUCH) & (voxel >= 0) & (step < sides[:, [0], None])
    voxel += step * strides[:, [0], None]
    share *= (weights / np.abs(directions[:, 0]))[:, None, None]
    return share[keep], voxel[keep], np.count_nonzero(keep, axis=(1, 2))
