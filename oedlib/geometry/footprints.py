"""Rays that are at least a pixel wide, and so cannot read the steps of a pixel image.

In a slice a detector is a strip, and an entry is the strip's area in a pixel over its width. In a
volume a ray interpolates between voxels, by Joseph's method (IEEE Trans. Med. Imaging 1, 1982).
"""

from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..support.checks import Array, Mask
from ..support.threads import each
from .grid import Grid
from .tracing import TOUCH, Entries, assembled

_BORDER_BYTES = 32  # of work arrays for each border between pixels that a strip may meet
_STEP_BYTES = 200  # of work arrays for one step of a ray through a volume
_LEAST_SPREAD = 1e-100  # stands in for zero, which cannot be divided by

Lines = tuple[Array, Array, Array]  # cos, sin and s of the lines (x - centre) . (cos, sin) = s


class _Edges(NamedTuple):
    """One edge of each strip, as its place among the pixels across: start + slope · step."""

    start: Array
    slope: Array

    @classmethod
    def of(cls, grid: Grid, lines: Lines, steep: Mask) -> "_Edges":
        cos, sin, s = lines
        major = np.where(steep, cos, -sin)
        slope = np.where(steep, sin, -cos) / major
        steps = np.where(steep, *grid.shape)
        cells = np.where(steep, *grid.shape[::-1])
        halfway = cells / 2 + s / grid.pixel_size / major
        return cls(halfway - slope * steps / 2, slope)

    def lowest(self, step: Array) -> Array:
        """The least place of each edge within each step, as (strips, steps)."""
        return (self.start + np.minimum(self.slope, 0))[:, None] + self.slope[:, None] * step

    def area_up_to(self, borders: Array, step: Array) -> Array:
        """In each step, the area between the edge and each of some borders that lie above it."""
        spread = np.maximum(np.abs(self.slope), _LEAST_SPREAD)[:, None, None]
        height = np.maximum(borders - self.lowest(step)[:, None], 0)
        triangle = np.minimum(height, spread)
        return height - triangle + triangle**2 / (2 * spread)


def trace_strips(grid: Grid, middle: Lines, one_edge: Lines, other_edge: Lines) -> sparse.csr_array:
    """The matrix of the mean line integrals between two edges, one row a strip.

    It is exact for parallel edges. A fan's edges may diverge by a few degrees.
    """
    cos, sin, _ = middle
    steep = np.abs(cos) >= np.abs(sin)
    edges = np.array([_Edges.of(grid, lines, steep) for lines in (one_edge, other_edge)])
    start_gap, slope_gap = edges[0] - edges[1]
    end_gap = start_gap + slope_gap * max(grid.shape)
    widest = np.abs([start_gap, end_gap]).max(initial=0) + np.abs(edges[:, 1]).max(initial=0)
    across = int(min(np.ceil(widest) + 1, max(grid.shape)))
    step_length = grid.pixel_size / np.maximum(np.abs(cos), np.abs(sin))

    def work(part: slice) -> Entries:
        one, other = (_Edges(*edge[:, part]) for edge in edges)
        return _trace_strips(grid, one, other, steep[part], step_length[part], across)

    return assembled(each(work, len(cos), _BORDER_BYTES * across * max(grid.shape)), grid.size)


def _trace_strips(
    grid: Grid, one: _Edges, other: _Edges, steep: Mask, step_length: Array, across: int
) -> Entries:
    """Step along the axis nearer to each strip, and share each step among `across` pixels."""
    rows, cols = grid.shape
    step = np.arange(max(rows, cols), dtype=float)
    lowest = np.minimum(one.lowest(step), other.lowest(step))
    first = np.floor(lowest).clip(0, len(step))
    borders = first[:, None] + np.arange(across + 1)[:, None]
    area = np.diff(one.area_up_to(borders, step) - other.area_up_to(borders, step), axis=1)

    # The area and the width have the same sign, whichever edge is the lower one.
    width = (other.start - one.start)[:, None] + np.outer(other.slope - one.slope, step + 0.5)
    share = area / np.where(width, width, np.inf)[:, None]
    cell = borders[:, :-1].astype(np.int32)
    keep = (share > TOUCH) & (cell < np.where(steep, cols, rows)[:, None, None])
    if rows != cols:
        keep &= step < np.where(steep, rows, cols)[:, None, None]
    share *= step_length[:, None, None]
    cell *= np.where(steep, 1, cols).astype(np.int32)[:, None, None]
    cell += (np.where(steep, cols, 1)[:, None, None] * step).astype(np.int32)
    return share[keep], cell[keep], np.count_nonzero(keep, axis=(1, 2))


def trace_interpolated(
    shape: tuple[int, ...], points: Array, directions: Array, ends: Array
) -> sparse.csr_array:
    """The matrix of lines through unit voxels, given as (slice, row, col), with interpolation.

    `ends` holds where each line enters and leaves the volume, in multiples of its direction. So
    a row adds up to the true chord, and the volume's outline stays sharp.
    """

    def work(part: slice) -> Entries:
        return _trace_interpolated(shape, points[part], directions[part], ends[part])

    return assembled(each(work, len(points), _STEP_BYTES * max(shape)), prod(shape))


def _trace_interpolated(
    shape: tuple[int, ...], points: Array, directions: Array, ends: Array
) -> Entries:
    """Step along the axis nearest to each line, and share each step among four voxels."""
    axes = (np.abs(directions).argmax(axis=1)[:, None] + np.arange(3)) % 3  # that axis comes first
    points, directions = (np.take_along_axis(x, axes, axis=1) for x in (points, directions))
    sides = np.array(shape)[axes]
    strides = np.array([shape[1] * shape[2], shape[2], 1], dtype=np.int32)[axes]
    slopes = directions / directions[:, [0]]

    enter, leave = np.sort(points[:, [0]] + ends * directions[:, [0]]).T
    planes = np.arange(max(shape) + 1).clip(enter[:, None], leave[:, None])
    planes = planes.clip(0, sides[:, [0]])
    travelled = (planes[:, 1:] + planes[:, :-1]) / 2 - points[:, [0]]
    share = (np.diff(planes) * np.linalg.norm(slopes, axis=1, keepdims=True))[:, None]
    voxel = (np.arange(max(shape), dtype=np.int32) * strides[:, [0]])[:, None]
    for other in 1, 2:
        place = points[:, [other]] + slopes[:, [other]] * travelled - 0.5
        place = place.clip(0, sides[:, [other]] - 1)
        below = place.astype(np.int32)
        above_share = (place - below)[:, None]
        stride = strides[:, [other], None]
        voxel = voxel + below[:, None] * stride
        voxel = np.concatenate([voxel, voxel + stride], axis=1)
        share = np.concatenate([share * (1 - above_share), share * above_share], axis=1)
    keep = share > TOUCH
    return share[keep], voxel[keep], np.count_nonzero(keep, axis=(1, 2))
