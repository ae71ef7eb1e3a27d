"""The matched filter (Turin, IRE Trans. Inf. Theory, 1960): a flaw's score at every place.

For a footprint t, the total tᵀC⁻¹d is one back-projection, and the information tᵀC⁻¹t is the mean
square of the same for draws with the covariance C⁻¹. The score is total / √information.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal, sparse, stats

from ...support import tuned
from ...support.checks import Array
from ...support.ties import TINY
from .changes import ball_measure, footprint
from .part import Part
from .reference import Rays
from .sound import Fit

_DRAWS = {2: 48, 3: 24}  # of a slice and a volume, which give a score within 10 and 15%
_SMALLEST = {2: 2.5, 3: 3.5}  # pixels across: anything smaller casts the same shadow
_SIZE_STEP = 1.6  # a blob between two sizes loses 4% of its score
_LARGEST_VOID = 1 / 6  # of the part's width. Views that show no smaller one show no flaw.
_CRACK = 10  # widths in its length, and so the number of its directions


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


def diameters_for(part: Part) -> Array:
    """The sizes of the round blobs."""
    smallest = _SMALLEST[part.grid.ndim] * part.grid.pixel_size
    count = np.log(_LARGEST_VOID * part.width / smallest) / np.log(_SIZE_STEP)
    return np.geomspace(
        smallest, max(_LARGEST_VOID * part.width, 2 * smallest), max(round(count), 1) + 1
    )


def shapes_for(part: Part) -> list[Shape]:
    """Round blobs, and in a slice cracks."""
    shapes = [Shape(diameter, diameter) for diameter in diameters_for(part)]
    width = 1.5 * shapes[0].width
    angles = np.linspace(0, 180, _CRACK * (part.grid.ndim == 2), endpoint=False)
    return [
        *shapes,
        Shape(*[_SIZE_STEP * shapes[-1].width] * 2),
        *(Shape(_CRACK * width, width, angle) for angle in angles),
    ]


def threshold_for(part: Part, false_alarms: float) -> float:
    """The score from which a change counts, by Bonferroni's bound over all places and shapes."""
    tests = part.image[part.box].size * len(shapes_for(part))
    return float(stats.norm.isf(false_alarms / (2 * tests)))


def blob(diameter: float, pixel: float, axes: int) -> Array:
    """The footprint of a mass of 1, as (rows, columns)."""
    steps = np.arange(-int(diameter / pixel / 2), int(diameter / pixel / 2) + 1) * pixel
    shadow = footprint(np.square(np.meshgrid(*[steps] * (axes - 1))).sum(0) / (diameter / 2) ** 2)
    return np.atleast_2d(shadow / (shadow.sum() * pixel ** (axes - 1)))


class Map(NamedTuple):
    """One shape's scores and information, at every `stride`-th place of the part's box.

    Both are divided by the `scatter` of the scores, where that shows more noise than the model has.
    """

    scores: Array
    information: Array
    scatter: float
    stride: int


class Scores:
    """The maps of a fit. Missing matter has a negative score."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.part = fit.model.part
        self.errors, draws = fit.posterior.draws(_DRAWS[self.part.grid.ndim])
        columns = map(np.column_stack, zip(fit.posterior.weights, draws, strict=True))
        self._frames = fit.as_frames(list(columns), missing=0).astype(np.float32)
        self._maps: dict[Shape, Map] = {}
        self._matrices: dict[int, sparse.csr_array] = {}

    def lattice(self, stride: int) -> tuple[slice, ...]:
        """Every so many places of the part's box."""
        return tuple(slice(side.start, side.stop, stride) for side in self.part.box)

    def _back_projected(self, frames: Array, stride: int) -> Array:
        points = self.part.points[:, *self.lattice(stride)]
        if stride not in self._matrices:
            flat = points.reshape(len(points), -1)
            matrix = self.fit.model.reference.matrix(
                flat, Rays.of(self.fit.scan), self.fit.mounting
            )
            self._matrices[stride] = matrix.T.astype(np.float32)
        values = self._matrices[stride] @ frames.reshape(-1, frames.shape[-1])
        return values.reshape(*points.shape[1:], -1) * self.fit.model.reference.pixel ** (
            len(points) - 1
        )

    def least_variance(self, measure: float) -> float:
        """Of a blob's mass. Texture and scatter are alike in all views, so they stay."""
        return (tuned.LEAST_CONTRAST * self.part.level * measure) ** 2

    def of(self, shape: Shape) -> Map:
        """The map of one shape."""
        if shape in self._maps:
            return self._maps[shape]
        grid = self.part.grid
        pixel = self.fit.model.reference.pixel
        normals = Rays.of(self.fit.scan).angles.ravel() - self.fit.mounting.turn
        kernels = (blob(shape.shadow(one), pixel, grid.ndim).astype(np.float32) for one in normals)
        pairs = zip(self._frames, kernels, strict=True)
        filtered = [signal.fftconvolve(view, one[..., None], "same", (0, 1)) for view, one in pairs]
        stride = max(int(shape.width / grid.pixel_size / 3 + 0.7), grid.ndim - 1)
        values = self._back_projected(np.array(filtered), stride)
        information = np.vecdot(values[..., 1:], values[..., 1:]).astype(float) / (
            values.shape[-1] - 1
        )
        information *= information > 1e-9 * information.max()  # the round-off of an FFT
        floor = self.least_variance(ball_measure(shape.semi_axes(grid.ndim)))
        scores = values[..., 0] / np.sqrt(information * (1 + floor * information) + TINY)
        scores *= self.part.is_seen[self.lattice(stride)] & (information > 0)
        counted = scores[self.part.solid[self.lattice(stride)] & (information > 0)]
        tail = np.quantile(abs(counted), 0.9) / stats.halfnorm.ppf(0.9) if len(counted) else 1
        scatter = float(np.clip(tail, 1, tuned.MOST_SCATTER))  # or a large change would hide itself
        information /= scatter**2 * (1 + floor * information)
        self._maps[shape] = Map(scores / scatter, information, scatter, stride)
        return self._maps[shape]

    def peaks(self, shapes: Sequence[Shape]) -> list[tuple[float, Array, Shape]]:
        """The highest score of each shape, with its place, from the highest down."""
        peaks = []
        for shape in shapes:
            sizes = abs(self.of(shape).scores)
            points = self.part.points[:, *self.lattice(self.of(shape).stride)]
            peaks.append(
                (float(sizes.max()), points.reshape(len(points), -1)[:, sizes.argmax()], shape)
            )
        return sorted(peaks, key=lambda peak: -peak[0])

    def on_grid(self, values: Array, stride: int) -> Array:
        """A map's values at all places, each from the nearest one of its lattice."""
        image = np.zeros(self.part.grid.shape)
        sides = zip(image[self.part.box].shape, values.shape, strict=True)
        nearest = [np.minimum((np.arange(n) + stride // 2) // stride, m - 1) for n, m in sides]
        image[self.part.box] = values[np.ix_(*nearest)]
        return image

    def void_masses(self, diameter: float) -> Array:
        """The mass that a void would take away at each place."""
        contrast = tuned.VOID_CONTRAST * self.fit.gain * self.part.smooth.clip(0)
        return contrast * ball_measure(np.eye(self.part.grid.ndim) * diameter / 2)

    def of_void(self, diameter: float) -> Map:
        """The map of a round blob of any size."""
        return self.of(Shape(*[max(diameter, diameters_for(self.part)[0])] * 2))

    def void_scores(self, diameter: float) -> Array:
        """The score that a void is expected to reach at each place."""
        one = self.of_void(diameter)
        smooth = ndimage.gaussian_filter(one.information, 0.7) * (one.information > 0)
        return self.void_masses(diameter) * np.sqrt(self.on_grid(smooth, one.stride))

    def smallest_voids(self, score: float) -> Array:
        """At each place, the least diameter that is expected to reach a score; or infinity."""
        diameters = diameters_for(self.part)
        reached = np.log(np.array([self.void_scores(size) for size in diameters]) / score + TINY)
        first = (reached >= 0).argmax(axis=0)[None]
        above, below = (np.take_along_axis(reached, i.clip(0), 0)[0] for i in (first, first - 1))
        # Below the first size, only the void's mass shrinks.
        growth = np.where(
            first[0] > 0, (above - below) / np.log(diameters[1] / diameters[0]), self.part.grid.ndim
        )
        is_shown = (above >= 0) & (self.void_scores(diameters[0]) > 0)  # which takes a ray there
        return np.where(is_shown, diameters[first[0]] * np.exp(-above.clip(0) / growth), np.inf)
