"""The Gaussian prior of all that may differ in a sound part, and its fit to some views.

The views share the moves of the part's edges, its mounting, and a cubic in the predicted reading.
Each has its own level, gain and haze. A move of a pixel is not linear, so the fit iterates.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import ndimage, sparse

from ...geometry.angles import apart
from ...support import tuned
from ...support.checks import Array
from ..calibration.levels import SURE
from ..scan import Scan
from .edges import Edges
from .mounting import in_shadow, moved, pixel_steps, spread_of
from .noise import NoiseCurve, bends, half_shadows, spikes
from .part import Part
from .posterior import Posterior, View
from .reference import Mounting, Rays, Reference, frames_of, without_gaps

_COSINES = {2: 10, 3: 4}  # along each axis of the detector
_DENSITIES = 4  # above each of which the matter may answer another spectrum in its own way
_LEAST_STRAY = 0.02  # pixels


def _on_detector(pixels: float, frames: Array) -> Array:
    """A Gaussian blur of some (rows, columns)."""
    return ndimage.gaussian_filter(frames, pixels, mode="nearest")


def _sharp(frames: Array) -> Array:
    """What is left of some (rows, columns) without their smooth part."""
    return frames - _on_detector(2, frames)


def _cosines(shape: tuple[int, ...], most: int) -> Array:
    """The slowest waves across some (rows, columns). The first is level."""
    by_axis = [np.cos(np.pi * np.outer(range(min(n, most)), np.arange(n) + 0.5) / n) for n in shape]
    return np.array([np.outer(down, across) for down, across in product(*by_axis)])


class SoundParts:
    """All that depends on the reference and on the user's limits alone."""

    def __init__(self, reference: Reference, play: float | None, other_spectrum: bool) -> None:
        self.reference = reference
        self.part = part = Part(reference)
        self.edges = Edges(part)
        self.noise = NoiseCurve.of(reference)
        self.peak = self.noise.peak
        self.other_spectrum = other_spectrum
        self.is_play_given = play is not None
        self.play = max(tuned.PLAY * part.width, 2.5 * reference.pixel) if play is None else play

    @cached_property
    def densities(self) -> tuple[Array, Array]:
        """The matter's points, and the mass of each above some levels of density."""
        part = self.part
        is_matter = part.smooth > part.level / _DENSITIES
        image = part.image[is_matter]
        levels = np.linspace(0, np.quantile(image, 0.99), _DENSITIES, endpoint=False)
        return part.points[:, is_matter], (image[:, None] - levels).clip(
            0
        ) * part.grid.pixel_measure

    def start(self, scan: Scan, mounting: Mounting) -> Fit:
        """The state from which the fit begins."""
        stray = max(self.play / 2, _LEAST_STRAY * self.reference.pixel)
        fit = Fit(self, scan, mounting, np.zeros(self.edges.fields.shape[1]), stray)
        left = frames_of(scan) - self.reference.predict(Rays.of(scan), mounting)
        if not in_shadow(frames_of(scan) - left, ~np.isnan(left)).any():
            raise ValueError("scan has no reading that the reference predicts; check its angles.")
        return replace(fit, loudness=fit.loudness_of(left))


@dataclass(frozen=True, eq=False)
class Fit:
    """A point about which the model is linear, with the posterior there.

    Attributes:
        coefficients: Of the edges' fields, in the scan's unit.
        stray: Their prior deviation.
        gain: How much more the later scan attenuates.
        loudness: The noise of a difference, as a multiple of the reference's.
        known: What the changes that were found add to the readings.
        unsure: The deviation of that.
    """

    model: SoundParts
    scan: Scan
    mounting: Mounting
    coefficients: Array
    stray: float
    gain: float = 1.0
    loudness: float = 1.0
    known: Array | float = 0.0
    unsure: Array | float = 0.0

    @cached_property
    def predicted(self) -> Array:
        """The views of the reference's own part, as (views, rows, columns)."""
        return self.model.reference.predict(Rays.of(self.scan), self.mounting)

    @cached_property
    def moves(self) -> Array:
        """How far each edge point has moved along its normal."""
        return self.model.edges.fields @ self.coefficients

    @cached_property
    def _remounted(self) -> Array:
        """The same for each of the mounting's `pixel_steps`, but the last, the axis."""
        reference = self.model.reference
        edges = self.model.edges
        steps = np.eye(len(pixel_steps(reference)))[:-1]
        here = self.mounting.placed(edges.points)
        normals = self.mounting.rotation[:, : len(edges.normals)] @ edges.normals
        there = (moved(reference, self.mounting, step).placed(edges.points) for step in steps)
        return np.column_stack([np.sum(normals * (one - here), axis=0) for one in there])

    def loudness_of(self, left: Array) -> float:
        """From differences some pixels apart, which noise that neighbours share does not hide."""
        scaled = bends(left, lag=3) / self.model.noise(self.predicted)
        is_counted = in_shadow(self.predicted, ~np.isnan(scaled))
        if not is_counted.any():
            return self.loudness
        smooth = ndimage.gaussian_filter1d(np.nan_to_num(self.predicted), 2)
        edges = ndimage.maximum_filter1d(np.nan_to_num(abs(bends(smooth, lag=3))), 5)
        is_flat = edges <= np.median(edges[is_counted])  # elsewhere the model's error shows too
        return max(spread_of(scaled[is_counted & is_flat]), 0.5)

    def _cast(self, rays: Rays, points: Array, masses: Array) -> Array:
        matrix = self.model.reference.matrix(points, rays, self.mounting)
        return self.gain * (matrix @ masses).reshape(
            len(rays.up), len(rays.across), *masses.shape[1:]
        )

    def _climbed(self, rays: Rays) -> tuple[Array, float]:
        """What a view's rays meet, but not the recorded ones, which climb at another rate.

        The second result is the most pixels by which they pass an edge apart.
        """
        reference = self.model.reference
        edges = self.model.edges
        move = np.zeros(edges.points.shape)
        move[2] = reference.height_errors(edges.points, rays, self.mounting)
        climbed = self._cast(rays, *edges.swept(edges.points - move, move))
        return climbed, float(abs(move).max() / reference.pixel)

    def variances(self, rays: Rays, predicted: Array, moved: Array | float = 0.0) -> Array:
        """The variance of a view's differences from noise, and that from the model's own error."""
        reference = self.model.reference
        filled = without_gaps(predicted)
        slopes = [np.gradient(filled, axis=axis) for axis in (0, 1) if filled.shape[axis] > 1]
        turns = (self.mounting.turn + step for step in (-reference.step, reference.step))
        around = sum(reference.predict(rays, self.mounting._replace(turn=one))[0] for one in turns)
        errors = [
            *(tuned.EDGE_ERROR * self.gain * _sharp(slope) for slope in slopes),
            tuned.BEND_ERROR * np.nan_to_num(around - 2 * predicted),
            tuned.MOVE_ERROR * _sharp(moved + 0 * filled),
        ]
        error = _on_detector(1.5, np.sum(np.square(errors), axis=0))
        error *= tuned.EDGE_LENGTH ** (len(slopes) - 1)
        return np.array([(self.loudness * self.model.noise(predicted)) ** 2, error])

    def _level_columns(self, rays: Rays, predicted: Array) -> list[Array]:
        """What another dose, dark level or spectrum may add."""
        share = np.nan_to_num(predicted) / self.model.peak
        columns: list[Array] = [self.model.peak * share**power / power**2 for power in (1, 2, 3)]
        if self.model.other_spectrum:
            dense = self._cast(rays, *self.model.densities)
            for one in np.moveaxis(dense, -1, 0):
                excess = _on_detector(0.7, one)
                columns += [excess, excess * share, excess**2 / (excess.max() or 1)]
        return columns

    def view(self, index: int) -> View:
        """The linear model of one of the scan's views."""
        reference = self.model.reference
        edges = self.model.edges
        frames = frames_of(self.scan)
        angle = self.scan.angles[index]
        rays = Rays.of(self.scan, np.array([angle]))
        (predicted,) = reference.predict(rays, self.mounting)
        filled = without_gaps(predicted)
        move = edges.normals * self.moves.clip(-2 * self.model.play, 2 * self.model.play)
        moved = self._cast(rays, *edges.swept(edges.points, move))
        waves = _cosines(predicted.shape, _COSINES[self.scan.sinogram.ndim])
        level, *haze = self.model.peak * waves
        own = [level, tuned.DRIFT * predicted, *(tuned.HAZE * wave for wave in haze)]
        unsure = np.broadcast_to(self.unsure, frames.shape)[index] ** 2
        if self.scan.is_volume:
            climbed, pixels = self._climbed(rays)
            size = np.hypot(climbed, pixels * np.gradient(_on_detector(1, filled), axis=0))
            moved += climbed
            unsure = unsure + tuned.EDGE_LENGTH * _on_detector(3, (tuned.CLIMB_ERROR * size) ** 2)
            own += [
                tuned.CLIMB_ERROR * one * wave
                for one in (climbed, _sharp(climbed))
                for wave in waves
            ]
        left = frames[index] - predicted - moved - np.broadcast_to(self.known, frames.shape)[index]

        # Views at one angle share the reference's noise, and close ones share the model's error.
        is_lit = np.isfinite(frames)
        repeats = is_lit[apart(angle, self.scan.angles, 360) < reference.step / 2].sum(axis=0)
        nearby = is_lit[apart(angle, self.scan.angles) < tuned.SAME_EDGE].sum(axis=0)
        noise, error = self.variances(rays, predicted, moved)
        variances = noise * (1 + repeats) / 2 + (error + unsure) * nearby

        slide = -self.gain * np.gradient(_on_detector(1, filled), axis=1)
        columns = np.array([slide, *self._level_columns(rays, predicted)])
        used = np.isfinite(left) & ~spikes(left, np.sqrt(variances), self.model.peak)
        used &= ~half_shadows(left, np.sqrt(variances))
        matrix = reference.matrix(edges.points + move, rays, self.mounting).tocsr()[used.ravel()]
        matrix.data *= -self.gain * edges.masses[matrix.indices]
        values = left[used] + matrix @ np.vecdot(edges.normals.T, move.T)
        others = np.hstack([matrix @ self._remounted, columns[:, used].T])
        J = sparse.hstack([matrix @ edges.fields, sparse.csr_array(others)], format="csr")
        return View(used, values, variances[used], np.array(own)[:, used].T, J)

    @cached_property
    def posterior(self) -> Posterior:
        """Unless the play was given, the stray is the one that makes the views most likely."""
        views = [self.view(index) for index in range(len(self.scan.angles))]
        count = len(self.coefficients)
        deviations = np.full(views[0].J.shape[1], float(SURE))  # pixels of the mounting
        deviations[:count] = self.stray
        deviations[count + len(pixel_steps(self.model.reference)) :] = 0.5
        posterior = Posterior(views, deviations)
        least = _LEAST_STRAY * self.model.reference.pixel
        for _ in range(0 if self.model.is_play_given else 3):
            deviations = deviations.copy()
            deviations[:count] = np.clip(
                posterior.likelier_deviation(count), least, self.model.play / 2
            )
            posterior = Posterior(views, deviations, posterior.information)
        return posterior

    def as_frames(self, values: list[Array], missing: float = np.nan) -> Array:
        """Values at each view's used readings, as (views, rows, columns, ...)."""
        views = self.posterior.views
        frames = np.full((len(views), *views[0].used.shape, *values[0].shape[1:]), missing)
        for frame, view, own in zip(frames, views, values, strict=True):
            frame[view.used] = own
        return frames

    @cached_property
    def residuals(self) -> Array:
        """What the posterior mean leaves of the readings."""
        pairs = zip(self.posterior.views, self.posterior.weights, strict=True)
        return self.as_frames([weights * view.variances for view, weights in pairs])

    @cached_property
    def deviations(self) -> Array:
        """The deviation of that from noise and from the model's error."""
        return np.sqrt(self.as_frames([view.variances for view in self.posterior.views]))

    @cached_property
    def improved(self) -> Fit:
        """The next point of Gauss and Newton's method."""
        posterior = self.posterior
        count = len(self.coefficients)
        first_level = count + len(pixel_steps(self.model.reference))
        coefficients, steps, levels = np.split(posterior.mean, [count, first_level])
        added = np.concatenate([view.J[:, first_level:] @ levels for view in posterior.views])
        predicted = self.predicted[~np.isnan(self.residuals)]
        return replace(
            self,
            mounting=moved(self.model.reference, self.mounting, steps),
            coefficients=coefficients,
            stray=float(posterior.deviations[0]),
            gain=1 + float(np.cov(added, predicted)[0, 1] / (np.var(predicted, ddof=1) or 1)),
            loudness=self.loudness_of(self.residuals),
        )

    @property
    def is_settled(self) -> bool:
        """Whether the next step would move no edge by much of a pixel."""
        after = self.improved
        count = len(self.coefficients)
        steps = self.posterior.mean[count : count + len(pixel_steps(self.model.reference))]
        moves = np.quantile(abs(after.moves - self.moves), 0.99) / self.model.reference.pixel
        return bool(
            max(moves, abs(steps[1:]).max()) < 0.25
            and abs(after.loudness / self.loudness - 1) < 0.1
        )

    @property
    def edges_moved(self) -> float:
        """The root mean square of the edges' moves."""
        return float(np.sqrt(np.average(self.moves**2, weights=self.model.edges.masses)))

    def adding(self, scan: Scan) -> Fit:
        """The fit to a scan that has one more view, about the same point."""
        known, unsure = (
            np.pad(x, [(0, 1), (0, 0), (0, 0)]) if np.ndim(x) else x
            for x in (self.known, self.unsure)
        )
        longer = replace(self, scan=scan, known=known, unsure=unsure)
        vars(longer)["posterior"] = self.posterior.adding(longer.view(-1))
        return longer
