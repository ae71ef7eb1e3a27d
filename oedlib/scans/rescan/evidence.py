"""Where the differences point: a score for a change of each size and shape, at every place.

A blob of mass m (its contrast times its area) adds m · t to the readings, where t is its footprint.
With weights w = 1 / variance, and a free level around the footprint,

    total = Σ w t r,    information = Σ w t²,

the posterior of m under a flat prior has the mean total / information, and the standard deviation
1 / √information. The score is their ratio. Both sums add up over the views.
"""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal, sparse, stats

from ...support import tuned
from ...support.checks import Array, Index, Mask
from ...support.ties import TINY
from .difference import Difference
from .mounting import spread_of
from .part import Part
from .reference import Mounting, Rays, Reference

_SIZE_STEP = np.sqrt(2)  # a blob between two sizes loses 2% of its score
_SMALLEST = 2.1  # pixels across: anything smaller casts the same shadow
_LARGEST = 1 / 6  # of the part's width. A larger change shows at this size too.
_TAIL = 0.93  # a quantile of the scores that is high, but that one small flaw does not reach
_FEW_BLOBS = 50  # that fit into the views, whose spread is then known to a tenth
_CRACK_LENGTHS = 6, 18  # in widths
_CRACK_WIDTH = 3  # pixels: a crack's own width hardly shows, since no view runs exactly along it
_LEAST_PLACES = 1.5  # across the smallest blob, so that it cannot fall between two
_BLOB_BLUR = 1 / 5  # of a blob's width: the Gaussian that is about as wide as its footprint
_BLOB_REACH = 1 / 8  # of a blob's width, by which an edge beside it still moves its score
_ROUND_OFF = 1e-6  # of the largest weight or information, as a convolution by FFT leaves it
_NARROW_BEAM = 0.3  # of the places, below which picking out the lit ones is quicker
_TINY_SINGLE = np.float32(1e-30)  # like `TINY`, in single precision


def footprint(offsets: Array, reach: Array) -> Array:
    """The line integrals of an ellipse or ellipsoid of mass 1.

    `offsets` holds the rays' distances from its middle, as (detector axes, ...). Its shadow is the
    set of offsets with  oᵀ reach⁻¹ o < 1.
    """
    inside = 1 - np.einsum("i...,ij,j...->...", offsets, np.linalg.inv(reach), offsets)
    unit_mass = np.pi / 2 if len(reach) == 1 else 2 * np.pi / 3
    return np.sqrt(inside.clip(0)) / (unit_mass * np.sqrt(np.linalg.det(reach)))


def ball_measure(diameter: Array | float, axes: int) -> Array:
    """The area of a disc, or the volume of a ball."""
    return np.pi * np.power(diameter, axes) / (2 * axes)


def weights_at(difference: Difference, pixels: float) -> Array:
    """1 / variance for each reading of a view, when a blob some pixels across is looked for.

    An edge that strays moves the readings across half a blob together, so they do not average.
    """
    is_image = difference.values.shape[0] > 1
    sizes = np.array([0, is_image, 1])  # 1 for each axis of the doubts that lies on the detector
    narrow = ndimage.gaussian_filter(difference.doubts, sizes * pixels * _BLOB_BLUR, mode="nearest")
    wide = ndimage.uniform_filter(narrow, np.maximum(sizes * _window(pixels), 1), mode="nearest")
    readings = max(pixels / 2, 1) ** (1 + is_image)
    # An edge strays to either side, so the doubt reaches a little beyond its slope.
    to_each_side = int(_BLOB_REACH * pixels) + difference.reach
    reach = np.maximum(sizes[1:] * (2 * to_each_side + 1), 1)
    doubt = ndimage.maximum_filter(np.sum((narrow - wide) ** 2, axis=0), reach)
    variance = difference.noise**2 + readings * doubt
    return np.where(np.isnan(difference.values), 0, 1 / variance)


def _window(pixels: float) -> int:
    """The odd number of pixels over which the level around a blob is fitted."""
    return int(tuned.LEVEL_WINDOW * pixels) // 2 * 2 + 1


def _sums(difference: Difference, diameter: float, pixel: float) -> Array:
    """The total and the information for a blob in front of each reading of one view."""
    pixels = diameter / pixel
    axes = 1 + (difference.values.shape[0] > 1)
    steps = np.arange(-int(pixels / 2), int(pixels / 2) + 1) * pixel
    blob = footprint(np.array(np.meshgrid(*[steps] * axes)), np.eye(axes) * (diameter / 2) ** 2)
    blob = np.atleast_2d(blob / (blob.sum() * pixel**axes))
    window = [1, _window(pixels)] if axes == 1 else [_window(pixels)] * 2

    def under(values: Array, kernel: Array) -> Array:
        return signal.convolve(values, kernel, mode="same")

    def around(values: Array) -> Array:
        return ndimage.uniform_filter(values, window, mode="constant") * np.prod(window)

    weights = weights_at(difference, pixels)
    weighted = weights * np.nan_to_num(difference.values)

    # With the level free, t is replaced by t − Σ w t / Σ w in both sums.
    overlap = under(weights, blob)
    level_share = overlap / (around(weights) + _ROUND_OFF * weights.max() + TINY)
    total = under(weighted, blob) - level_share * around(weighted)
    information = under(weights, blob**2) - level_share * overlap
    is_seen = information > _ROUND_OFF * information.max()  # it is not, beside a narrow beam
    return np.array([total, information]) * is_seen


class Shape(NamedTuple):
    """A blob that is looked for. Its length lies at `angle` degrees from x1, within a slice."""

    length: float
    width: float
    angle: float = 0.0

    def semi_axes(self, axes: int) -> Array:
        """Its semi-axes, one a column, in a slice or in a volume."""
        cos = np.cos(np.radians(self.angle))
        sin = np.sin(np.radians(self.angle))
        turned = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        return (turned * [self.length, self.width, self.width] / 2)[:axes, :axes]

    def shadow(self, normal: float) -> float:
        """Its width in a view whose detector lies at an angle to x1."""
        turn = np.radians(normal - self.angle)
        return float(np.hypot(self.length * np.cos(turn), self.width * np.sin(turn)))


class Sieve:
    """The sizes and shapes that are looked for in a part, and what one view says of each size."""

    def __init__(self, reference: Reference, part: Part) -> None:
        self.reference = reference
        self.part = part
        smallest = max(_SMALLEST * reference.pixel, _LEAST_PLACES * part.grid.pixel_size)
        count = np.log(_LARGEST * 2 * part.radius / smallest) / np.log(_SIZE_STEP)
        self.diameters = smallest * _SIZE_STEP ** np.arange(max(round(count) + 1, 3))
        self.shapes = [Shape(diameter, diameter) for diameter in self.diameters]
        if part.grid.ndim == 2:
            width = _CRACK_WIDTH * reference.pixel
            for widths in _CRACK_LENGTHS:
                angles = np.linspace(0, 180, widths, endpoint=False)
                self.shapes += [Shape(widths * width, width, angle) for angle in angles]

    def nearest(self, diameter: float) -> int:
        """The index of the size that is nearest to a diameter."""
        return int(np.abs(np.log(self.diameters / diameter)).argmin())

    def sums(self, difference: Difference, sizes: Sequence[int] | None = None) -> Array:
        """One view's total and information, as (sizes, 2, rows, columns)."""
        diameters = self.diameters if sizes is None else self.diameters[list(sizes)]
        return np.array([_sums(difference, size, self.reference.pixel) for size in diameters])

    def spreads(self, sums: Array, is_counted: Mask) -> Array:
        """For each size, by how much the scores of some readings scatter more than they should.

        Noise that neighbouring pixels share shows here. A large blob fits into the views only a
        few times, so its spread leans on that of the size before it.
        """
        spreads: list[float] = []
        for index, diameter in enumerate(self.diameters):
            total = sums[:, index, 0]
            information = sums[:, index, 1]
            counts = is_counted & (information > 0)
            scores = np.abs(total[counts] / np.sqrt(information[counts]))
            # Real errors have long tails, which the middle of the scores does not show.
            tail = np.quantile(scores, _TAIL) / stats.halfnorm.ppf(_TAIL) if len(scores) else 0
            spread = max(spread_of(scores), tail, 1)
            blobs = len(scores) / (diameter / self.reference.pixel) ** (self.part.grid.ndim - 1)
            trust = blobs / (blobs + _FEW_BLOBS) if spreads else 1
            spreads.append(trust * spread + (1 - trust) * (spreads or [1])[-1])
        return np.array(spreads)

    def readings_of(
        self, points: Array, rays: Rays, angle: float, mounting: Mounting
    ) -> sparse.csr_array:
        """The matrix that interpolates a view at the shadows of some points."""
        up, across = self.reference.project(points, angle, mounting)
        pitch = self.reference.pitch
        columns, weights = _neighbours((across - rays.across[0]) / pitch, len(rays.across))
        if len(rays.up) > 1:
            rows, shares = _neighbours((rays.up[0, 0] - up) / pitch, len(rays.up))
            columns = (rows[:, :, None] * len(rays.across) + columns[:, None]).reshape(-1, 4)
            weights = (shares[:, :, None] * weights[:, None]).reshape(-1, 4)
        starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
        shape = len(columns), len(rays.up) * len(rays.across)
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape)


def _neighbours(places: Array, count: int) -> tuple[NDArray[np.int32], Array]:
    """The pixels on both sides of some places, and their shares, which are 0 off the detector."""
    first = np.floor(places).clip(0, count - 2)
    share = (places - first).clip(0, 1)
    is_on = (places > -0.5) & (places < count - 0.5)
    pixels = np.column_stack([first, first + 1]).astype(np.int32)
    return pixels, (np.column_stack([1 - share, share]) * is_on[:, None]).astype(np.float32)


class Peak(NamedTuple):
    """The place and the shape with the largest score, which is never negative."""

    score: float
    position: Array
    shape: Shape


class Evidence:
    """The total and the information for every shape at every place, as (shapes, places)."""

    def __init__(self, sieve: Sieve, rays: Rays, mounting: Mounting, spreads: Array) -> None:
        self.sieve = sieve
        self.rays = rays
        self.mounting = mounting
        self.spreads = spreads
        shape = len(sieve.shapes), sieve.part.points.shape[1]
        self.totals = np.zeros(shape, dtype=np.float32)
        self.information = np.zeros(shape, dtype=np.float32)

    def add(self, angle: float, sums: Array) -> None:
        """Back-project what `Sieve.sums` made of the view at a counter-clockwise angle."""
        sieve = self.sieve
        matrix = sieve.readings_of(sieve.part.points, self.rays, angle, self.mounting)
        is_lit = matrix @ sums[:, 1].any(axis=0).ravel() > 0
        places: slice | Index = slice(None)
        if is_lit.mean() < _NARROW_BEAM:
            places = np.flatnonzero(is_lit)
            matrix = matrix[places]
        sizes = [sieve.nearest(one.shadow(angle - self.mounting.turn)) for one in sieve.shapes]
        for size, pair in enumerate(sums):
            scaled = (pair / self.spreads[size] ** 2).reshape(2, -1).astype(np.float32)
            total, information = (matrix @ values for values in scaled)
            for shape in np.flatnonzero(np.equal(sizes, size)):
                self.totals[shape, places] += total
                self.information[shape, places] += information

    def copy(self) -> "Evidence":
        """The same sums, to which views can be added without changing these."""
        other = copy(self)
        other.totals = self.totals.copy()
        other.information = self.information.copy()
        return other

    def scores(self, shape: int) -> Array:
        """One shape's score at each place, in standard deviations. Missing matter is negative.

        Scatter and drift are alike in all views, so no number of them pins a contrast down wholly.
        """
        part = self.sieve.part
        information = self.information[shape]
        length, width, _ = self.sieve.shapes[shape]
        measure = ball_measure(width, part.grid.ndim) * length / width
        least_variance = float(tuned.LEAST_CONTRAST * part.level * measure) ** 2
        variance = information * (1 + least_variance * information)
        return self.totals[shape] / np.sqrt(variance + _TINY_SINGLE)

    def peaks(self) -> list[Peak]:
        """The most suspect place for each shape."""
        peaks = []
        for index, shape in enumerate(self.sieve.shapes):
            sizes = np.abs(self.scores(index))
            position = self.sieve.part.points[:, sizes.argmax()].astype(float)
            peaks.append(Peak(float(sizes.max()), position, shape))
        return peaks

    def peak(self) -> Peak:
        """The most suspect place and shape."""
        return max(self.peaks(), key=lambda peak: peak.score)

    def contrast_std(self, size: int) -> Array:
        """The standard deviation of the contrast of a blob of one size; 0 where it is unseen."""
        measure = ball_measure(self.sieve.diameters[size], self.sieve.part.grid.ndim)
        information = self.information[size]
        return 1 / (measure * np.sqrt(np.where(information > 0, information, np.inf)))

    def void_masses(self, diameter: float) -> Array:
        """The mass that a void would take away at each place."""
        part = self.sieve.part
        contrast = tuned.VOID_CONTRAST * part.image[part.searched].clip(0)
        return contrast * ball_measure(diameter, part.grid.ndim)

    def void_scores(self, diameter: float) -> Array:
        """The score that a void of any diameter is expected to reach at each place."""
        logarithms = np.log(self.sieve.diameters)
        between = np.interp(np.log(diameter), logarithms, np.arange(len(logarithms)))
        below = min(int(between), len(logarithms) - 2)
        share = float(between - below)
        information = self.information[below] ** (1 - share) * self.information[below + 1] ** share
        return self.void_masses(diameter) * np.sqrt(information)

    def smallest_voids(self, score: float) -> Array:
        """At each place, the least diameter that is expected to reach a score; or infinity."""
        diameters = self.sieve.diameters
        axes = self.sieve.part.grid.ndim
        expected = np.array([self.void_scores(size) for size in diameters])
        reached = np.log(expected + _TINY_SINGLE) - np.log(score)
        first = (reached >= 0).argmax(axis=0)
        places = np.arange(len(first))
        above = reached[first, places]
        below = reached[np.maximum(first - 1, 0), places]
        # Below the first size, only the void's mass shrinks.
        growth = np.where(first > 0, (above - below) / np.log(_SIZE_STEP), axes)
        is_shown = (above >= 0) & (self.information[0] > 0)  # which takes a ray through the place
        return np.where(is_shown, diameters[first] * np.exp(-above.clip(0) / growth), np.inf)
