"""A scan that is simulated from an image of the part, so that plans can be rehearsed on it."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import zoom

from ...geometry.grid import Grid
from ...readers.shades import Fan
from ...support.checks import Array, ArrayT
from ..scan import Scan

_QUIET = 0.005  # the usual noise of that scan, as a share of the most that a ray could read


def squared(image: ArrayT) -> ArrayT:
    """An image in the middle of square slices."""
    spare = [max(image.shape[-2:]) - side for side in image.shape[-2:]]
    margins = [(0, 0)] * (image.ndim - 2) + [(count // 2, count - count // 2) for count in spare]
    return np.pad(image, margins)  # type: ignore[return-value]


def scan_like(
    image: Array, pixel_size: float, angles: Array | None, noise: float | None, fan: Fan | None
) -> Scan:
    """A simulated scan of an image, whose grid is the image's own once its slices are square.

    A slice is scanned on pixels of half the size, so that its own do not explain it exactly. By
    default there is a view at every degree, or in a volume at every second.
    """
    image = squared(image)
    if angles is None:
        half = 180.0 if fan else 90.0
        angles = np.arange(-half, half, image.ndim - 1)
    if noise is None:
        noise = _QUIET * image.max() * pixel_size * image.shape[-1]
    finer = 2 if image.ndim == 2 else 1
    image = zoom(image, finer, order=1, grid_mode=True, mode="nearest")
    grid = Grid(image.shape, pixel_size / finer)
    columns = image.shape[-1]
    pitch = grid.pixel_size
    if fan:
        pitch *= fan.source_detector / np.sqrt(fan.source_origin**2 - grid.sides[0] ** 2 / 4)
    scan = Scan(
        np.zeros((len(angles), *image.shape[:-2], columns)),
        angles,
        (columns - 1) / 2,
        pixel_size=pitch,
        unit="grid units",
        name="simulated scan",
        **(fan._asdict() if fan else {}),
    )
    scanner = scan.scanner(grid, noise=noise * np.sqrt(finer))
    rng = np.random.default_rng(0)
    views = [scanner.measure(image, view, seed=rng) for view in scanner.views]
    return replace(scan, sinogram=np.reshape(views, scan.sinogram.shape))
