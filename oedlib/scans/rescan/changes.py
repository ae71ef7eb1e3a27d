"""A change as an ellipse or an ellipsoid of even contrast, fitted to the differences."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import least_squares

from ...geometry.grid import Grid
from ...support.checks import Array
from .difference import Difference
from .evidence import Peak, ball_measure, footprint, weights_at
from .reference import Mounting, Rays, Reference

_BLUR = 0.6  # pixels: the radius of the shadow that the detector makes of a point
_THINNEST = 0.25  # pixels: no semi-axis is shorter, since the readings cannot tell
_ELONGATED = 14.0  # the fall in χ² that makes a change oblong; chance gives that once in 1000
_FAR_MORE = 2.0  # or two voids side by side would be taken for one crack
_MOST_EVALUATIONS = 25  # of one fit, which is enough to settle well within its noise
_FIT_STEP = 0.05  # pixels, for a slope that is not thrown by the shadow's sharp rim
_FIT_ACCURACY = 1e-4  # of χ², which is far below one
_FIT_LENGTHS = 2.5  # of a blob to each side, which leaves room for it to grow and for its level...
_FIT_PIXELS = 4  # ...and so many pixels more, for the detector's blur
_LEAST_SQUARE = 0.8  # pixels², added to a squared radius so that it holds at least one centre


@dataclass(frozen=True, eq=False)
class Change:
    """One difference between a part and its reference. Lengths are in the scan's unit.

    Attributes:
        position: (x1, x2) or (x1, x2, x3) from the rotation axis and the source's level, as the
            part lay in the reference scan.
        size: Its largest diameter.
        width: Its least diameter, which is below `size` for a crack.
        contrast: The change in attenuation inside it. It is negative where matter is missing.
        score: Its certainty, in standard deviations.
    """

    position: tuple[float, ...]
    size: float
    width: float
    contrast: float
    score: float
    semi_axes: Array = field(repr=False)  # one a column

    @property
    def kind(self) -> str:
        """Whether matter is "missing" or "added"."""
        return "missing" if self.contrast < 0 else "added"

    @property
    def measure(self) -> float:
        """Its area, or its volume."""
        return float(ball_measure(2, len(self.position)) * abs(np.linalg.det(self.semi_axes)))

    def image(self, grid: Grid) -> Array:
        """The change on a grid about the axis. One thinner than a pixel keeps its mass."""
        middle = np.add(self.position, np.divide(grid.sides, 2))
        offsets = np.array([x - at for x, at in zip(grid.points, middle, strict=True)])
        least = _LEAST_SQUARE * grid.pixel_size**2 * np.eye(grid.ndim)
        reach = self.semi_axes @ self.semi_axes.T + least
        is_inside = np.einsum("i...,ij,j...->...", offsets, np.linalg.inv(reach), offsets) <= 1
        mass = self.contrast * self.measure
        return is_inside * mass / (max(is_inside.sum(), 1) * grid.pixel_measure)


class Shadows:
    """The footprints of ellipses in some views of a mounted part."""

    def __init__(self, reference: Reference, rays: Rays, mounting: Mounting) -> None:
        self.reference = reference
        self.mounting = mounting
        self.angles = rays.angles.ravel().tolist()
        places = np.broadcast_arrays(rays.up, rays.across)
        self._places = np.array(places if len(rays.up) > 1 else places[1:])

    def cast(self, view: int, centre: Array, semi_axes: Array, near: tuple[slice, ...]) -> Array:
        """The line integrals of a mass of 1, in some rows and columns of a view."""
        reference = self.reference
        axes = len(centre)

        # Near the centre the projection is linear, so an ellipsoid's shadow is an ellipse.
        points = centre[:, None] + reference.pixel * np.eye(axes, axes + 1, 1)
        shadows = np.array(reference.project(points, self.angles[view], self.mounting))[1 - axes :]
        jacobian = (shadows[:, 1:] - shadows[:, :1]) / reference.pixel
        enlarged = np.linalg.norm(jacobian[-1])
        spread = jacobian @ semi_axes
        reach = spread @ spread.T + (_BLUR * reference.pitch) ** 2 * np.eye(axes - 1)
        offsets = self._places[:, *near] - shadows[:, 0, None, None]
        return footprint(offsets / enlarged, reach / enlarged**2)

    def of(self, change: Change) -> Array:
        """What a change adds to all the readings."""
        mass = change.contrast * change.measure
        return mass * self.of_mass_one(np.array(change.position), change.semi_axes)

    def of_mass_one(self, centre: Array, semi_axes: Array) -> Array:
        """What an ellipse of mass 1 adds to all the readings."""
        everywhere = slice(None), slice(None)
        views = range(len(self.angles))
        return np.array([self.cast(view, centre, semi_axes, everywhere) for view in views])

    def near(self, view: int, centre: Array, reach: float) -> tuple[slice, ...]:
        """The rows and columns within a distance of a point's shadow."""
        up, across = self.reference.project(centre, self.angles[view], self.mounting)
        pitch = self.reference.pitch
        pixels = reach / self.reference.pixel
        row = (self._places[0, 0, 0] - up) / pitch if len(self._places) > 1 else 0
        column = (across - self._places[-1, 0, 0]) / pitch
        ends = np.rint(np.add.outer([row, column], [-pixels, pixels + 1])).clip(0).astype(int)
        return tuple(slice(*pair) for pair in ends)


class _Fit:
    """Weighted least squares around a peak, with the mass and each view's level solved for."""

    def __init__(self, shadows: Shadows, difference: Difference, peak: Peak) -> None:
        self.shadows = shadows
        self.pixel = shadows.reference.pixel
        self.axes = len(peak.position)
        views = range(len(shadows.angles))
        reach = _FIT_LENGTHS * peak.shape.length + _FIT_PIXELS * self.pixel
        self.near = [shadows.near(view, peak.position, reach) for view in views]
        pixels = peak.shape.width / self.pixel
        self.weights = [weights_at(difference.view(i), pixels)[self.near[i]] for i in views]
        self.target = self._whitened([difference.values[i][self.near[i]] for i in views])

    def _whitened(self, patches: list[Array]) -> Array:
        parts = []
        for patch, weights in zip(map(np.nan_to_num, patches), self.weights, strict=True):
            level = np.sum(weights * patch) / (weights.sum() or 1)
            parts.append((np.sqrt(weights) * (patch - level)).ravel())
        return np.concatenate(parts)

    def ellipse(self, numbers: Array) -> tuple[Array, Array]:
        """The centre and the semi-axes, from a centre and then one radius or a matrix of them."""
        centre, sizes = np.split(self.pixel * numbers, [self.axes])
        if len(sizes) == 1:
            matrix = sizes * np.eye(self.axes)
        else:
            matrix = np.zeros((self.axes, self.axes))
            matrix[np.tril_indices(self.axes)] = sizes
        directions, lengths, _ = np.linalg.svd(matrix)
        return centre, directions * np.hypot(lengths, _THINNEST * self.pixel)

    def mass_and_misses(self, numbers: Array) -> tuple[float, Array]:
        """The best mass for an ellipse, and what that leaves, in standard deviations."""
        ellipse = self.ellipse(numbers)
        casts = [self.shadows.cast(view, *ellipse, near) for view, near in enumerate(self.near)]
        model = self._whitened(casts)
        mass = float(model @ self.target / (model @ model or 1))
        return mass, self.target - mass * model

    def solve(self, start: Array) -> tuple[Array, float]:
        """The best numbers from a start, and their χ²."""
        found = least_squares(
            lambda step: self.mass_and_misses(start + step - 1)[1],
            np.ones(len(start)),  # so that first steps, and differences, are parts of a pixel
            diff_step=_FIT_STEP,
            ftol=_FIT_ACCURACY,
            max_nfev=_MOST_EVALUATIONS,
        )
        return start + found.x - 1, 2 * found.cost


def likeliest(shadows: Shadows, difference: Difference, peaks: list[Peak]) -> Peak:
    """The peak with the highest score, unless another explains far more of the differences.

    Scores are wary of large blobs, so the highest may lie where the rims of a large change cross.
    """
    weights = np.where(np.isnan(difference.values), 0, difference.deviation**-2)
    values = np.nan_to_num(difference.values)

    def explained(peak: Peak) -> float:
        model = shadows.of_mass_one(peak.position, peak.shape.semi_axes(len(peak.position)))
        return float(np.sum(weights * model * values) ** 2 / (np.sum(weights * model**2) or 1))

    highest = max(peaks, key=lambda peak: peak.score)
    fullest = max(peaks, key=explained)
    return fullest if explained(fullest) > _FAR_MORE * explained(highest) else highest


def fit_change(shadows: Shadows, difference: Difference, peak: Peak) -> Change:
    """The ball that best explains a peak, or else the ellipse if that is clearly better."""
    fit = _Fit(shadows, difference, peak)
    shape = peak.shape
    axes = fit.axes
    centre = peak.position / fit.pixel
    radius = np.sqrt(shape.length * shape.width) / 2 / fit.pixel
    ball, ball_misfit = fit.solve(np.append(centre, radius))

    start = shape.semi_axes(axes) / fit.pixel
    sizes = np.linalg.cholesky(start @ start.T)[np.tril_indices(axes)]
    oblong, oblong_misfit = fit.solve(np.append(centre, sizes))

    numbers = oblong if oblong_misfit < ball_misfit - _ELONGATED * (axes - 1) else ball
    position, semi_axes = fit.ellipse(numbers)
    mass, _ = fit.mass_and_misses(numbers)
    diameters = 2 * np.linalg.norm(semi_axes, axis=0)
    contrast = mass / (ball_measure(1, axes) * diameters.prod())
    size = float(diameters.max())
    width = float(diameters.min())
    return Change(tuple(position.tolist()), size, width, float(contrast), peak.score, semi_axes)
