"""Where the reference's matter lies: the places to search, and those where a void would count."""

from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from ...geometry.grid import Grid
from ...support import memory
from ...support.checks import Array
from ..calibration import levels
from .reference import Reference, without_gaps

_PLACE_BYTES = 300  # its coordinates, its gradient and the scores
_FINER = 4  # times the readings, so that the nearest one serves for an interpolation
_FAINT_MATTER = 1 / 5  # of the usual level, which is above the picture's streaks
_MARGIN = 0.03  # of the grid's side: how far outside the part added matter is looked for
_LEAST_RIM = 0.012  # of the part's width: the picture cannot place an edge more closely
_MOST_RIM = 0.7  # of the greatest depth, so that a thin wall still has a middle


def _ramp_filtered(views: Array, spacing: float) -> Array:
    """Rows convolved with Ram and Lak's kernel. Their ends fade out, in case they cut the part."""
    columns = views.shape[-1]
    padded = np.pad(views, [(0, 0), (columns, columns)], mode="linear_ramp")
    lags = np.abs(fft.fftfreq(3 * columns, 1 / (3 * columns))).round()
    kernel = -(lags % 2) / (np.pi * np.maximum(lags, 1)) ** 2
    kernel[0] = 1 / 4
    window = np.sinc(fft.rfftfreq(3 * columns))  # Shepp and Logan's
    filtered = fft.irfft(fft.rfft(padded) * fft.rfft(kernel).real * window, 3 * columns * _FINER)
    return _FINER * filtered[:, _FINER * columns : -_FINER * columns] / spacing


def _picture(reference: Reference, grid: Grid, axes: list[Array]) -> Array:
    """Filtered back-projection of the reference, after rebinning it to parallel rays."""
    half = int(reference.scan.radius / reference.pixel)
    distances = np.arange(-half, half + 1) * reference.pixel
    heights = axes[2][:, None] if grid.ndim == 3 else np.zeros((1, 1))
    normals = np.linspace(0, np.pi, min(half * 2, round(180 / reference.step)), endpoint=False)
    image = np.zeros((*grid.shape[-2:], len(heights)), np.float32)
    for some in np.array_split(normals, len(normals) * len(heights) // 500 + 1):
        lines = some[:, None, None], distances, heights
        both = reference.read(*lines, 90), reference.read(lines[0] + np.pi, -distances, heights, 90)
        for normal, view in zip(some, levels.mean_of_present(np.array(both), 0), strict=True):
            rows = _ramp_filtered(without_gaps(view), reference.pixel).T.astype(np.float32, "C")
            along = axes[0] * np.cos(normal) + axes[1][:, None] * np.sin(normal)
            places = (along * (_FINER / reference.pixel) + (_FINER * half + 0.5)).astype(np.intp)
            image += rows.take(places, axis=0, mode="clip")
    return np.moveaxis(image, -1, 0).reshape(grid.shape) * np.pi / len(normals)


def _usual_level(attenuations: Array) -> float:
    """The median over the matter, in which each pixel counts by its attenuation."""
    positive = attenuations[attenuations > 0]
    if not len(positive):
        return np.inf
    return float(np.quantile(positive, 0.5, weights=positive, method="inverted_cdf"))


class Part:
    """The part as it lay in the reference scan.

    Attributes:
        grid: The places, one detector pixel apart, centred on the axis.
        points: Their x1, x2 and any x3 from the axis, along a first axis.
        is_seen: The places that every view sees.
        image: The attenuation there.
        level: The usual attenuation of the matter.
        solid: Where the attenuation is over half of that.
        box: Where changes are looked for: in the part, in its holes and just around it.
    """

    def __init__(self, reference: Reference) -> None:
        scan = reference.scan
        self.grid = grid = scan.grid(round(2 * scan.radius * scan.reach / reference.pixel))
        memory.require(_PLACE_BYTES * grid.size, "Comparing these scans", "pass a larger binning")
        self.points = np.array([x - s / 2 for x, s in zip(grid.points, grid.sides, strict=True)])
        axes = [np.unique(x) for x in self.points]
        axes[1] = axes[1][::-1]
        from_axis = np.hypot(*self.points[:2])
        self.is_seen = from_axis < scan.radius - 2 * reference.pixel
        if scan.is_volume:
            nearest = (1 - from_axis / (scan.source_origin or np.inf)) / scan.magnification
            top, bottom = scan.heights[[0, -1]]
            self.is_seen &= (self.points[2] <= top * nearest) & (self.points[2] >= bottom * nearest)
        self.image = _picture(reference, grid, axes).astype(float)
        self.smooth = ndimage.gaussian_filter(self.image, 1) * self.is_seen
        self.level = _usual_level(self.smooth)
        self.solid = self.smooth > self.level / 2
        if not self.solid.any():
            raise ValueError("reference shows no part; check it with `oedlib inspect`.")
        self.width = 2 * float(from_axis[self.solid].max())
        matter = ndimage.binary_opening(self.smooth > _FAINT_MATTER * self.level) | self.solid
        margin = int(_MARGIN * grid.shape[-1])
        self.box = tuple(
            slice(max(x.min() - margin, 0), x.max() + margin + 1) for x in matter.nonzero()
        )

    @cached_property
    def depth(self) -> Array:
        """How far each place lies inside the matter."""
        return self.grid.pixel_size * ndimage.distance_transform_edt(self.solid)

    def rim(self, stray: float) -> float:
        """The depth within which a void cannot be told from an edge that strays."""
        wanted = max(3 * self.grid.pixel_size + 2 * stray, _LEAST_RIM * self.width)
        return float(min(wanted, _MOST_RIM * self.depth.max()))
