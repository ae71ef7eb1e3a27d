"""Seeded test objects, and scans simulated from them."""

import numpy as np

from ..geometry.grid import Grid
from ..geometry.scanners import ParallelBeam
from ..scans.scan import Scan
from ..support import checks as check
from ..support.checks import Array


def ellipses(pixels: int, seed: int) -> Array:
    """A body of attenuation 1 and random size, with three to twelve inclusions and holes."""
    rng, (x1, x2) = np.random.default_rng(seed), Grid(pixels).points

    def ellipse(centre: Array, axes: Array) -> Array:
        local = (x1 - centre[0] + 1j * (x2 - centre[1])) * np.exp(1j * rng.uniform(0, np.pi))
        return np.hypot(local.real / axes[0], local.imag / axes[1]) <= 1

    radius = rng.uniform(0.2, 0.46)
    middle = 0.5 + rng.uniform(-0.7, 0.7, 2) * (0.48 - radius)
    body = ellipse(middle, radius * np.array([1, rng.uniform(0.6, 1)]))
    image = body.astype(float)
    for _ in range(rng.integers(3, 13)):
        inside = ellipse(
            middle + radius * rng.uniform(-0.6, 0.6, 2), radius * rng.uniform(0.08, 0.3, 2)
        )
        image = np.where(np.logical_and(inside, body), rng.choice([0, 0.5, 1.5, 2]), image)
    return image


def simulated_scan(
    image: Array, *, views: int = 180, noise: float = 0.005, seed: check.Seed = 0
) -> Scan:
    """A parallel-beam scan of a square image of side 1, with one detector a pixel."""
    pixels, rng = len(image), np.random.default_rng(seed)
    angles = np.arange(check.count("views", views)) * 180 / views
    scanner = ParallelBeam(Grid(pixels), pixels, 1 - 1 / pixels, noise)
    sinogram = np.array([scanner.measure(image, (angle, 0), seed=rng) for angle in angles])
    return Scan(
        sinogram,
        angles,
        (pixels - 1) / 2,
        pixel_size=1 / pixels,
        unit="side",
        name="simulated scan",
    )
