"""The pixel grid and masks on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks as check
from ..support import memory
from ..support.checks import Array, Mask


@dataclass(frozen=True, init=False)
class Grid:
    """Square pixels, `image[row, col]`, with row 0 at the top.

    Points are (x1, x2), measured right and up from the lower left corner. Without a
    `pixel_size` the longer side has length 1, so `Grid(N)` is the unit square.
    """

    shape: tuple[int, int]
    pixel_size: float

    def __init__(self, shape: int | tuple[int, int], pixel_size: float | None = None) -> None:
        sides = shape if isinstance(shape, tuple | list) else (shape, shape)
        if len(sides) != 2:
            raise ValueError(f"shape is {shape}; pass N or (rows, cols).")
        rows, cols = (check.count("shape", side) for side in sides)
        memory.require(32 * rows * cols, f"A grid of shape {rows} x {cols}", "use fewer pixels")
        size = 1 / max(rows, cols) if pixel_size is None else pixel_size
        object.__setattr__(self, "shape", (rows, cols))
        object.__setattr__(self, "pixel_size", check.positive("pixel_size", size))

    @property
    def size(self) -> int:
        """The number of pixels."""
        return self.shape[0] * self.shape[1]

    @property
    def sides(self) -> tuple[float, float]:
        """The lengths along x1 and x2."""
        return self.shape[1] * self.pixel_size, self.shape[0] * self.pixel_size

    @property
    def points(self) -> tuple[Array, Array]:
        """Images of the x1 and the x2 of each pixel's centre."""
        rows, cols = ((np.arange(side) + 0.5) * self.pixel_size for side in self.shape)
        x1, x2 = np.meshgrid(cols, rows[::-1])
        return x1, x2

    def disk(self, centre: ArrayLike, radius: float) -> Mask:
        """The pixels whose centres lie in a disk, its rim included."""
        (x1, x2), (c1, c2) = self.points, check.pair("centre", centre)
        reach = check.positive("radius", radius) + 1e-9 * self.pixel_size
        return np.hypot(x1 - c1, x2 - c2) <= reach

    def box(self, lower: ArrayLike, upper: ArrayLike) -> Mask:
        """The pixels whose centres lie between the lower left and upper right corners."""
        low, high = check.pair("lower", lower), check.pair("upper", upper)
        if low[0] > high[0] or low[1] > high[1]:
            raise ValueError(
                f"lower {low} is not below and left of upper {high}; "
                "pass the corners as (x1, x2), the lower left one first."
            )
        (x1, x2), slack = self.points, 1e-9 * self.pixel_size
        across = (x1 >= low[0] - slack) & (x1 <= high[0] + slack)
        return across & (x2 >= low[1] - slack) & (x2 <= high[1] + slack)


def as_image(grid: Grid, name: str, value: Any) -> Array:
    """A number or an image, as a read-only image."""
    values = check.numbers(name, value)
    if values.ndim and values.shape != grid.shape:
        raise ValueError(f"{name} has shape {values.shape}; pass the grid's shape, {grid.shape}.")
    return np.broadcast_to(values, grid.shape)


def as_mask(grid: Grid, name: str, value: Any) -> Mask:
    """A read-only boolean copy of an array of true and false, or of 0 and 1."""
    values = as_image(grid, name, value)
    if not np.ndim(value) or ((values != 0) & (values != 1)).any():
        raise ValueError(
            f"{name} is not a mask; pass a boolean array of shape {grid.shape}, such as image > 0."
        )
    return check.frozen(values != 0)


def coarsened(image: Any, factor: int) -> Array:
    """Means over squares of factor x factor pixels."""
    if factor == 1:
        return image
    rows, cols = image.shape
    return image.reshape(rows // factor, factor, cols // factor, factor).mean(axis=(1, 3))
