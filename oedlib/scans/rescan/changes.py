"""A change as an ellipse or an ellipsoid of even contrast, fitted under the sound parts' prior."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...geometry.grid import Grid
from ...support.checks import Array
from .reference import Rays
from .sound import Fit

_BLUR = 0.8  # pixels: the radius of the shadow that the detector makes of a point
_STEP = 0.02  # of a change's size, for a slope that is not thrown by the shadow's sharp rim
_MOST_STEPS = 15
_SHAPE_PRIOR = 0.5  # the deviation of the logarithm of a semi-axis from where the fit began


def footprint(squares: Array) -> Array:
    """Chords through a ball of radius 1, from their squared distances to its middle."""
    return 2 * np.sqrt(np.clip(1 - squares, 0, None))


def ball_measure(semi_axes: Array) -> float:
    """The area of an ellipse, or the volume of an ellipsoid."""
    return float((np.pi if len(semi_axes) == 2 else 4 * np.pi / 3) * abs(np.linalg.det(semi_axes)))


@dataclass(frozen=True, eq=False)
class Change:
    """One difference between a part and its reference. Lengths are in the scan's unit.

    Attributes:
        position: (x1, x2) or (x1, x2, x3) from the rotation axis and the source's level, as the
            part lay in the reference scan.
        contrast: The change in attenuation inside it. It is negative where matter is missing.
        score: Its certainty, in standard deviations.
        stray: If it is an edge that lies beyond the play, how far that has moved; or else None.
    """

    position: tuple[float, ...]
    semi_axes: Array = field(repr=False)  # one a column
    contrast: float
    score: float = 0.0
    stray: float | None = None

    @property
    def size(self) -> float:
        """Its largest diameter."""
        return 2 * float(np.linalg.norm(self.semi_axes, 2))

    @property
    def width(self) -> float:
        """Its least diameter, which is below `size` for a crack."""
        return 2 * float(np.linalg.norm(self.semi_axes, -2))

    @property
    def kind(self) -> str:
        """Whether matter is "missing" or "added"."""
        return "missing" if self.contrast < 0 else "added"

    @property
    def mass(self) -> float:
        """Its contrast times its area, or its volume."""
        return self.contrast * ball_measure(self.semi_axes)

    def holds(self, points: Array, margin: float) -> Array:
        """Which of some points, along a last axis, lie inside it or within a margin."""
        reach = self.semi_axes @ self.semi_axes.T + margin**2 * np.eye(len(self.position))
        offsets = points - np.array(self.position)
        return np.vecdot(offsets @ np.linalg.inv(reach), offsets) <= 1

    def image(self, grid: Grid) -> Array:
        """The change on a grid about the axis. One thinner than a pixel keeps its mass."""
        inside = self.holds(
            np.stack(grid.points, -1) - np.divide(grid.sides, 2), 0.9 * grid.pixel_size
        )
        return inside * self.mass / (max(inside.sum(), 1) * grid.pixel_measure)

    def moved(self, steps: Array) -> "Change":
        """The same mass, with its centre and then its shape changed by shares of its size."""
        axes = len(self.position)
        strain = np.zeros((axes, axes))
        strain[np.triu_indices(axes)] = steps[axes:]
        logs, directions = np.linalg.eigh((strain + strain.T) / 2)
        position = tuple((self.position + self.semi_axes @ steps[:axes]).tolist())
        semi_axes = self.semi_axes @ (directions * np.exp(logs)) @ directions.T
        contrast = self.contrast / np.exp(logs.sum())
        return replace(self, position=position, semi_axes=semi_axes, contrast=float(contrast))


def shadow_of(change: Change, fit: Fit) -> Array:
    """What a mass of 1 in a change's shape adds to the readings, as (views, rows, columns)."""
    reference = fit.model.reference
    rays = Rays.of(fit.scan)
    axes = len(change.position)
    # Near the centre the projection is linear, so an ellipsoid's shadow is an ellipse.
    points = np.array(change.position)[:, None] + reference.pixel * np.eye(axes, axes + 1, 1)
    *places, enlarged = reference.project(points, rays.angles[:, 0], fit.mounting)
    corners = np.stack(places[3 - axes :], axis=1)
    spread = (corners[..., 1:] - corners[..., :1]) / reference.pixel @ change.semi_axes
    reach = spread @ spread.mT + (_BLUR * reference.pitch) ** 2 * np.eye(axes - 1)
    detector = (rays.up, rays.across)[3 - axes :]
    offsets = [x - corners[:, i, :1, None] for i, x in enumerate(detector)]
    inverse = np.linalg.inv(reach)[..., None, None]
    squares = sum(
        inverse[:, i, j] * offsets[i] * offsets[j] for i, j in np.ndindex(reach.shape[1:])
    )
    measure = (
        ball_measure(np.eye(axes)) * np.sqrt(np.linalg.det(reach)) / enlarged[:, 0] ** (axes - 1)
    )
    return footprint(np.asarray(squares)) / measure[:, None, None]


def fitted(
    starts: Sequence[Change], fit: Fit, known: Array | float = 0.0
) -> tuple[list[Change], Array]:
    """The changes that together explain most, and their masses' variances.

    The fit's posterior has had `known` taken out, for which they stand. Their masses have a flat
    prior, and Levenberg and Marquardt's method finds their places and shapes.
    """
    axes = len(starts[0].position)
    count = axes + axes * (axes + 1) // 2
    prior = np.tile(np.repeat([0.25, _SHAPE_PRIOR**-2], [axes, count - axes]), len(starts))
    known = known + np.zeros(fit.predicted.shape)

    def shadows(steps: Array) -> Array:
        pairs = zip(starts, steps.reshape(-1, count), strict=True)
        return np.array([shadow_of(one.moved(step), fit) for one, step in pairs])

    def solved(columns: Array, precisions: Array, pull: Array) -> tuple[Array, Array, float]:
        inner, totals = fit.posterior.products(np.concatenate([columns, known[None]]))
        system = inner[:-1, :-1] + np.diag(precisions + 1e-9 * inner.diagonal()[:-1] + 1e-300)
        totals = totals[:-1] + inner[:-1, -1] + pull
        solution = np.linalg.solve(system, totals)
        return solution, np.linalg.inv(system).diagonal(), float(solution @ totals)

    flat = np.zeros(len(starts))
    steps = np.zeros(len(prior))
    masses, variances, best = solved(now := shadows(steps), flat, flat)
    damping = 0.1
    for _ in range(_MOST_STEPS):
        nudged = np.array(
            [shadows(steps + np.tile(one, len(starts))) for one in _STEP * np.eye(count)]
        )
        slopes = ((nudged - now) * masses[:, None, None, None] / _STEP).swapaxes(0, 1)
        columns = np.concatenate([now, slopes.reshape(-1, *known.shape)])
        damped = prior + damping * np.repeat(masses**2 / variances, count)
        step = solved(columns, np.append(flat, damped), np.append(flat, -prior * steps))[0]
        tried = steps + step[len(starts) :].clip(-0.5, 0.5)
        *found, explained = solved(then := shadows(tried), flat, flat)
        gain = explained - prior @ tried**2 - best
        damping *= 0.3 if gain > 0 else 5
        if gain > 0:
            steps, now, (masses, variances), best = tried, then, found, best + gain
        if abs(gain) < 0.2 + 1e-4 * best:
            break
    shaped = [one.moved(step) for one, step in zip(starts, steps.reshape(-1, count), strict=True)]
    pairs = zip(shaped, masses, strict=True)
    return [
        replace(one, contrast=float(m) / ball_measure(one.semi_axes)) for one, m in pairs
    ], variances
