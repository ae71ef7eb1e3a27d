"""Where the reference's matter lies: the places to search, and those where a void would count."""

from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from ...support import memory
from ...support.checks import Array, Mask
from .reference import Mounting, Rays, Reference

# The most places along a side and in all, by the number of axes. They bound time and memory.
_MOST_ACROSS = {2: 1024, 3: 256}
_MOST_PLACES = 2.5e6
_PLACE_BYTES = 300  # its coordinates, and two sums for each shape that is looked for
# The picture only tells matter from air, so it is coarser than the places. Pixels a side:
_PICTURE_PIXELS = {2: 280, 3: 64}
_PICTURE_VIEWS = {2: 360, 3: 90}
_MARGIN = 0.03  # of the grid's side: how far outside the part added matter is looked for
_LEAST_RIM = 0.012  # of the part's width: the picture cannot place an edge more closely
_WHOLLY = 0.99  # of a place must lie in pixels that every view sees
_FAINT_MATTER = 1 / 5  # of the usual level, which is above the picture's streaks
_OUTLINE_STEP = 15  # degrees between the sides of the outline, which is then within 1% of round
_MOST_RIM = 0.7  # of the greatest depth, so that a thin wall still has a middle


def _ramp_filtered(views: Array, spacing: float) -> Array:
    """Rows convolved with Ram and Lak's kernel. Their ends fade out, in case they cut the part."""
    columns = views.shape[-1]
    padded = np.pad(views, [(0, 0), (0, 0), (columns, columns)], mode="linear_ramp")
    lags = np.abs(fft.fftfreq(3 * columns, 1 / (3 * columns))).round()
    kernel = -(lags % 2) / (np.pi * np.maximum(lags, 1)) ** 2
    kernel[0] = 1 / 4
    filtered = fft.irfft(fft.rfft(padded) * fft.rfft(kernel).real, 3 * columns)
    return filtered[..., columns:-columns] / spacing


def _from_axis(points: tuple[Array, ...], sides: tuple[float, ...]) -> Array:
    return np.array([x - side / 2 for x, side in zip(points, sides, strict=True)], np.float32)


def _picture(reference: Reference, pixels: int) -> Array:
    """Filtered back-projection of the reference, with NaN where some view does not see."""
    scan = reference.scan
    grid = scan.grid(pixels)
    pitch = max(2 * scan.radius / pixels * scan.magnification, reference.pitch)
    half = int(np.abs(scan.positions).max() / pitch)
    across = np.arange(-half, half + 1) * pitch
    up = np.arange(scan.heights[0], scan.heights[-1] - pitch / 100, -pitch)
    angles = np.linspace(0, 360, _PICTURE_VIEWS[grid.ndim], endpoint=False)
    rays = Rays(angles[:, None, None], up[:, None], across)
    views = np.nan_to_num(reference.for_pitch(pitch).predict(rays, Mounting(), widest_gap=90))

    views *= np.cos(np.arctan(np.hypot(rays.up, across) / (scan.source_detector or np.inf)))
    filtered = _ramp_filtered(views, pitch / scan.magnification)
    points = _from_axis(grid.points, grid.sides)
    image = np.zeros(grid.shape)
    for angle, view in zip(angles, filtered, strict=True):
        height, position = reference.project(points, angle, Mounting())
        column = position / pitch + half
        if scan.is_volume:
            places = [(up[0] - height) / pitch, column]
            image += ndimage.map_coordinates(view, places, order=1, cval=np.nan)
        else:
            image += np.interp(column, np.arange(len(across)), view[0], np.nan, np.nan)
    return image * np.pi / len(angles)


class Part:
    """The part as it lay in the reference scan.

    Attributes:
        grid: The places, about one detector pixel apart, centred on the axis.
        image: The attenuation there, coarsely.
        level: The usual attenuation of the matter.
        solid: Where the attenuation is over half of that.
        searched: Where changes are looked for: in the part, in its holes and just around it.
        points: Those places' x1, x2 and any x3, as (axes, places).
    """

    def __init__(self, reference: Reference) -> None:
        scan = reference.scan
        axes = scan.sinogram.ndim
        pixels = min(round(2 * scan.radius * scan.reach / reference.pixel), _MOST_ACROSS[axes])
        excess = max(scan.grid(pixels).size / _MOST_PLACES, 1)
        self.grid = grid = scan.grid(int(pixels / excess ** (1 / axes)))
        self._pixel = reference.pixel
        memory.require(_PLACE_BYTES * grid.size, "Comparing these scans", "pass a larger binning")

        coarse = _picture(reference, min(grid.shape[-1], _PICTURE_PIXELS[axes]))
        is_seen = self._on_grid(~np.isnan(coarse)) > _WHOLLY
        self.image = self._on_grid(ndimage.median_filter(np.nan_to_num(coarse), 3))
        self.level = _usual_level(self.image[is_seen])
        self.solid = is_seen & (self.image > self.level / 2)
        if not self.solid.any():
            raise ValueError("reference shows no part; check it with `oedlib inspect`.")

        points = _from_axis(grid.points, grid.sides)
        self.searched = is_seen & self._around(points)
        self.points = points[:, self.searched]
        self.radius = float(np.hypot(*points[:2, self.solid]).max())

    def _on_grid(self, coarse: Array | Mask) -> Array:
        factors = np.divide(self.grid.shape, coarse.shape)
        values = coarse.astype(np.float32)
        return ndimage.zoom(values, factors, order=1, grid_mode=True, mode="nearest")

    def _around(self, points: Array) -> Mask:
        """A convex outline a little larger than the matter, faint matter included."""
        matter = ndimage.binary_opening(self.image > _FAINT_MATTER * self.level) | self.solid
        margin = _MARGIN * self.grid.sides[0]
        turns = np.radians(np.arange(0, 180, _OUTLINE_STEP))
        extents = [points[0] * np.cos(turn) + points[1] * np.sin(turn) for turn in turns]
        inside = np.ones(self.grid.shape, dtype=bool)
        for along in [*extents, *points[2:]]:
            inside &= along > along[matter].min() - margin
            inside &= along < along[matter].max() + margin
        return inside

    @cached_property
    def depth(self) -> Array:
        """How far each searched place lies inside the matter."""
        distances = ndimage.distance_transform_edt(self.solid)
        return self.grid.pixel_size * distances[self.searched]

    def rim(self, play: float) -> float:
        """The depth within which a void cannot be told from an edge that strays by `play`."""
        wanted = max(2 * self._pixel + 3 * play, _LEAST_RIM * 2 * self.radius)
        return float(min(wanted, _MOST_RIM * self.depth.max()))

    def as_image(self, values: Array | Mask, elsewhere: float = np.nan) -> Array:
        """One value for each searched place, on the grid."""
        image = np.full(self.grid.shape, elsewhere)
        image[self.searched] = values
        return image


def _usual_level(attenuations: Array) -> float:
    """The median over the matter, in which each pixel counts by its attenuation."""
    ordered = np.sort(attenuations[attenuations > 0], axis=None).astype(float)
    if not len(ordered):
        return np.inf
    mass = np.cumsum(ordered)
    return float(ordered[np.searchsorted(mass, mass[-1] / 2)])
