"""Regions as users give them: a shape in words, a picture, or an array."""

import os
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.grid import Grid, as_mask, resampled
from ..support.checks import Mask
from ..support.files import PathLike

Region: TypeAlias = ArrayLike | PathLike
_SUFFIXES = {"mm": "mm", "pixel": "px"}


def _in_grid_units(cells: list[str], grid: Grid, unit: str | None, is_box: bool) -> list[float]:
    """On a scan, plain numbers are shares of the grid, and lengths count from the axis."""
    if unit is None:
        return list(map(float, cells))
    sides = np.array(grid.sides * 2 if is_box else (*grid.sides, grid.sides[0]))
    suffix = _SUFFIXES.get(unit, unit)
    if not all(cell.endswith(suffix) for cell in cells):
        return (np.array(cells, dtype=float) * sides).tolist()
    middles = sides / 2 * (is_box | (np.arange(len(sides)) < grid.ndim))
    return (middles + [float(cell.removesuffix(suffix)) for cell in cells]).tolist()


def _shape(name: str, text: str, grid: Grid, unit: str | None) -> Mask:
    kind, _, listed = text.lower().replace(" ", "").partition(":")
    try:
        if len(cells := listed.split(",")) != (2 * grid.ndim if kind == "box" else grid.ndim + 1):
            raise ValueError
        numbers = _in_grid_units(cells, grid, unit, kind == "box")
        first = numbers[: grid.ndim]
        rest = numbers[grid.ndim :]
        return grid.box(first, rest) if kind == "box" else grid.ball(first, rest[0])
    except ValueError:
        forms = "disk:X1,X2,RADIUS, box:LEFT,BOTTOM,RIGHT,TOP"
        if grid.ndim == 3:
            forms = "ball:X1,X2,X3,RADIUS, box: with two corners of three numbers,"
        units = (
            f", as shares of the grid or each with '{_SUFFIXES.get(unit, unit)}'" if unit else ""
        )
        raise ValueError(f"{name} is {text!r}; pass {forms} or a file{units}.") from None


def region_in(name: str, region: Region | None, grid: Grid, unit: str | None = None) -> Mask | None:
    """A mask on a grid. With a scan's `unit`, the user need not know that grid.

    A mask of another size is then stretched over it, if its proportions are the same.
    """
    if region is None:
        return None
    if isinstance(region, str | os.PathLike):
        from .masks import read_mask

        is_shape = str(region).lower().startswith(("disk:", "ball:", "box:"))
        if is_shape and not Path(region).exists():
            return _shape(name, str(region), grid, unit)
        region = read_mask(region, None if unit else grid.shape)
    given = np.asarray(region)
    if unit and given.ndim == grid.ndim and given.shape[-1] == given.shape[-2] > 1:
        region = resampled(as_mask(Grid(given.shape), name, region), grid.shape)
    return as_mask(grid, name, region)
