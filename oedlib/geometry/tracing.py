"""Exact lengths of lines inside pixels."""

from typing import Any

import numpy as np
from scipy import sparse

from ..support.checks import Array
from ..support.threads import each
from .grid import Grid

_TOUCH = 1e-9  # in pixels: nearer than this is on an edge, shorter than this is a touch


def trace(grid: Grid, cos: Array, sin: Array, s: Array) -> sparse.csr_array:
    """The matrix of the lines (x - centre) . (cos, sin) = s, one row a line."""
    parts = each(lambda i: _trace(grid, cos[i], sin[i], s[i]), len(s), 64 * max(grid.shape))
    lengths, pixels, counts = (np.concatenate(column) for column in zip(*parts, strict=True))
    starts = np.concatenate([[0], np.cumsum(counts)])
    starts = starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)
    return sparse.csr_array((lengths, pixels, starts), shape=(len(s), grid.size))


def _trace(grid: Grid, cos: Array, sin: Array, s: Array) -> tuple[Any, ...]:
    """Step along the axis nearer to each line: a step then meets at most two pixels."""
    rows, cols = grid.shape
    steep = np.abs(cos) >= np.abs(sin)
    major, minor = np.where(steep, cos, -sin), np.where(steep, -sin, cos)
    steps, cells = np.where(steep, rows, cols), np.where(steep, cols, rows)
    slope = -minor / major
    start = cells / 2 + s / grid.pixel_size / major - slope * steps / 2 + np.minimum(slope, 0)

    # A line along an edge is a strip one pixel wide, which gives half to each side.
    straight = np.abs(slope) * steps < _TOUCH
    on_edge = straight & (np.abs(start - np.rint(start)) < _TOUCH)
    start = np.where(straight, np.where(on_edge, np.rint(start) - 0.5, np.floor(start)), start)
    slope = np.where(straight, 0, slope)
    spread = np.where(straight, 1, np.abs(slope))

    step = np.arange(max(rows, cols), dtype=np.int32)
    low = np.clip(start[:, None] + slope[:, None] * step, -3, len(step) + 1)
    first = np.floor(low)
    share = np.empty((len(s), 2, len(step)))
    np.minimum((first + 1 - low) / spread[:, None], 1, out=share[:, 0])
    np.subtract(1, share[:, 0], out=share[:, 1])
    cell = first.astype(np.int32)[:, None] + np.array([[0], [1]], dtype=np.int32)
    keep = (share > _TOUCH) & (cell >= 0) & (cell < cells.astype(np.int32)[:, None, None])
    if rows != cols:
        keep &= step < steps[:, None, None]
    share *= (grid.pixel_size / np.abs(major))[:, None, None]
    cell *= np.where(steep, 1, cols).astype(np.int32)[:, None, None]
    cell += np.where(steep, cols, 1).astype(np.int32)[:, None, None] * step
    return share[keep], cell[keep], np.count_nonzero(keep.reshape(len(s), -1), axis=1)
