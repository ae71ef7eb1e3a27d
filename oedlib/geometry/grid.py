"""The pixel grid and masks on it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial, reduce
from math import prod

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..support import checks as check
from ..support import memory
from ..support.checks import Array, Mask
from ..support.ties import SLACK


@dataclass(frozen=True, init=False)
class Grid:
    """Square pixels, `image[row, col]`, with row 0 at the top; or `volume[slice, row, col]`.

    Points are (x1, x2), measured right and up from the lower left corner, and in a volume x3 grows
    with the slice. Without a `pixel_size` the longest side has length 1, so `Grid(N)` is the unit
    square. `Grid((n,))` holds n unknowns that have no shape, such as the nodes of a mesh. Each
    counts as 1 in an expected error.

    Args:
        shape: The pixels along a side of a square; or (rows, cols), (slices, rows, cols) or (n,).
        pixel_size: The side of a pixel. Its unit is that of all other lengths.

    Raises:
        ValueError: If a size is not positive.

    Example:
        >>> import oedlib as oed
        >>> grid = oed.Grid((40, 48), pixel_size=0.5)
        >>> grid.sides
        (24.0, 20.0)
    """

    shape: tuple[int, ...]
    pixel_size: float

    def __init__(self, shape: int | tuple[int, ...], pixel_size: float | None = None) -> None:
        given = shape if isinstance(shape, tuple | list) else (shape, shape)
        if len(given) not in (1, 2, 3):
            raise ValueError(f"shape is {shape}; pass N, (n,), (rows, cols) or three sides.")
        sides = tuple(check.count("shape", side) for side in given)
        memory.require(
            memory.of(prod(sides), copies=4), f"A grid of shape {sides}", "use fewer pixels"
        )
        usual = 1 / max(sides) if len(sides) > 1 else 1
        size = usual if pixel_size is None else pixel_size
        object.__setattr__(self, "shape", sides)
        object.__setattr__(self, "pixel_size", check.positive("pixel_size", size))

    @property
    def ndim(self) -> int:
        """2 for a slice, 3 for a volume, and 1 for unknowns with no shape."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of pixels."""
        return prod(self.shape)

    @property
    def pixel_measure(self) -> float:
        """The area of a pixel, or the volume of a voxel."""
        return self.pixel_size**self.ndim

    @property
    def sides(self) -> tuple[float, ...]:
        """The lengths along x1, x2 and any x3."""
        return tuple(side * self.pixel_size for side in self.shape[::-1])

    def require_shape(self, purpose: str) -> None:
        """Refuse unknowns that have no places."""
        if self.ndim == 1:
            raise ValueError(
                f"grid is {self.shape}, which has no shape, but {purpose} needs one; pass "
                "Grid((1, n)) for points on a line, or build your own mask or Covariance."
            )

    def _coordinates(self) -> list[Array]:
        """x1, x2 and any x3 of the pixels' centres, each along its own axis."""
        self.require_shape("a place")
        axes = [(np.arange(side) + 0.5) * self.pixel_size for side in self.shape]
        axes[-2] = axes[-2][::-1]
        return list(np.meshgrid(*axes, indexing="ij", sparse=True))[::-1]

    @property
    def points(self) -> tuple[Array, ...]:
        """Images of the x1, the x2 and any x3 of each pixel's centre."""
        return tuple(np.broadcast_to(x, self.shape).copy() for x in self._coordinates())

    def _point(self, name: str, value: ArrayLike) -> Array:
        self.require_shape("a place")
        point = check.vector(name, value)
        if len(point) != self.ndim:
            wanted = "two" if self.ndim == 2 else "three"
            raise ValueError(f"{name} has {len(point)} entries; pass {wanted} numbers.")
        return point

    def ball(self, centre: ArrayLike, radius: float) -> Mask:
        """The pixels whose centres lie in a ball, or on a slice in a disk, its rim included.

        Args:
            centre: (x1, x2), or (x1, x2, x3), in the grid's units from its lower left corner.
            radius: In the grid's units.

        Returns:
            A boolean array of the grid's shape.

        Raises:
            ValueError: If `centre` has not one number an axis, or `radius` is not positive.
        """
        pairs = zip(self._coordinates(), self._point("centre", centre), strict=True)
        reach = check.positive("radius", radius) + SLACK * self.pixel_size
        return np.asarray(sum((x - middle) ** 2 for x, middle in pairs) <= reach**2)

    disk = ball

    def box(self, lower: ArrayLike, upper: ArrayLike) -> Mask:
        """The pixels whose centres lie between the lower left and upper right corners.

        Args:
            lower, upper: (x1, x2), or (x1, x2, x3), in the grid's units.

        Returns:
            A boolean array of the grid's shape.

        Raises:
            ValueError: If `lower` lies above or to the right of `upper`.
        """
        low = self._point("lower", lower)
        high = self._point("upper", upper)
        if (low > high).any():
            raise ValueError(
                f"lower {tuple(low.tolist())} is not below and left of upper "
                f"{tuple(high.tolist())}; pass the corners as (x1, x2), the lower left one first."
            )
        inside = np.ones(self.shape, dtype=bool)
        slack = SLACK * self.pixel_size
        for x, first, last in zip(self._coordinates(), low, high, strict=True):
            inside &= (x >= first - slack) & (x <= last + slack)
        return inside


def as_image(grid: Grid, name: str, value: ArrayLike) -> Array:
    """A number or an image, as a read-only image."""
    values = check.numbers(name, value)
    if values.ndim and values.shape != grid.shape:
        raise ValueError(f"{name} has shape {values.shape}; pass the grid's shape, {grid.shape}.")
    return np.broadcast_to(values, grid.shape)


def as_mask(grid: Grid, name: str, value: ArrayLike) -> Mask:
    """A read-only boolean copy of an array of true and false, or of 0 and 1."""
    values = as_image(grid, name, value)
    if not np.ndim(value) or ((values != 0) & (values != 1)).any():
        raise ValueError(
            f"{name} is not a mask; pass a boolean array of shape {grid.shape}, such as image > 0."
        )
    return check.frozen(values != 0)


def differences(shape: tuple[int, ...]) -> sparse.csr_array:
    """The matrix that takes the differences between neighbours, one axis after another."""
    pixels = np.arange(prod(shape)).reshape(shape)
    eye = sparse.eye_array(prod(shape), format="csr")
    steps = [
        eye[np.delete(pixels, 0, axis).ravel()] - eye[np.delete(pixels, -1, axis).ravel()]
        for axis in range(len(shape))
    ]
    return sparse.vstack(steps, format="csr")


def coarsened(image: Array | Mask, factor: int) -> Array:
    """Means over squares, or cubes, of `factor` pixels a side."""
    if factor == 1:
        return np.asarray(image, float)
    blocks = image.reshape([n for side in image.shape for n in (side // factor, factor)])
    return blocks.mean(axis=tuple(range(1, blocks.ndim, 2)))


def pixel_means(shape: tuple[int, ...], factor: int) -> sparse.csr_array:
    """`coarsened` as a matrix, for images of a shape."""
    mean = np.full((1, factor), 1 / factor)
    by_axis = [sparse.kron(sparse.eye_array(side // factor), mean, "csr") for side in shape]
    return sparse.csr_array(reduce(partial(sparse.kron, format="csr"), by_axis))


def resampled(mask: Mask, shape: tuple[int, ...]) -> Mask:
    """A mask stretched over another number of pixels."""
    nearest = [
        ((np.arange(new) + 0.5) * old / new).astype(int)
        for old, new in zip(mask.shape, shape, strict=True)
    ]
    return mask[np.ix_(*nearest)]


def overlaps(bins: int, cells: int) -> Array:
    """The share of each of some cells that lies in each of some equal bins over them."""
    edges = np.linspace(0, cells, bins + 1)[:, None]
    return np.diff((edges - np.arange(cells)).clip(0, 1), axis=0)


def stretched(image: Array, shape: tuple[int, ...]) -> Array:
    """An image on another number of pixels, each the mean of what it covers."""
    for axis, (new, old) in enumerate(zip(shape, image.shape, strict=True)):
        if new != old:
            means = overlaps(new, old) * new / old
            image = np.moveaxis(np.tensordot(means, image, (1, axis)), 0, axis)
    return image
