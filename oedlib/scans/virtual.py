"""A recorded scan as a virtual scanner, which reveals only what is asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import binary_opening
from scipy.sparse.linalg import lsqr

from ..design.experiment import Experiment
from ..geometry.grid import Grid
from ..geometry.layout import ENTRY_BYTES
from ..geometry.scanners import Beam, Scanner
from ..priors.base import Prior
from ..priors.edges import EdgePromoting
from ..priors.kernels import Matern
from ..priors.materials import Materials
from ..support import memory
from ..support.checks import Array, Index, Mask
from .scan import Scan

MODEL_ERROR = 0.01  # of the peak reading: what pixels cannot represent is treated as noise
# One rule for every scan, set on phantoms by benchmarks/defaults.py.
SMOOTHNESS = 0.3  # of the all-views reference
SHARP: dict[str, Any] = {"strength": 300, "smoothing": 0.1, "iterations": 20}  # to reconstruct
LENGTH = 0.2  # of the grid's side, for the Gaussian prior


class Revealed(NamedTuple):
    """Revealed readings: a row of the sinogram, from a column on. Only `dose` of them cost."""

    row: int
    first: int
    values: Array
    dose: int


def peak_of(views: Sequence[Revealed]) -> float:
    """The size of the larger readings, rounded to a factor of 2^(1/2) so that it seldom moves."""
    y = np.nan_to_num(np.concatenate([[0], *(view.values for view in views)]))
    return float(2 ** (np.round(np.log2((y**4).sum() / (y**2).sum())) / 2)) if y.any() else 1.0


def gaussian_prior(grid: Grid, peak: float) -> Matern:
    """A rough prior for readings of a size."""
    side = grid.sides[0]
    return Matern(grid, LENGTH * side, peak / side, nu=0.5)


def edge_prior(grid: Grid, peak: float, **options: Any) -> EdgePromoting:
    """Total variation for readings of a size."""
    return EdgePromoting(grid, 2 * peak / grid.sides[0], **options)


# The ways to reconstruct, each a prior from the grid and the size of the readings.
PRIORS: dict[str, Callable[[Grid, float], Prior]] = {
    "gaussian": gaussian_prior,
    "edge": lambda grid, peak: edge_prior(grid, peak, **SHARP),
    "materials": lambda grid, peak: Materials(grid, 2 * peak / grid.sides[0]),
}


def outline_of(image: Array) -> Mask:
    """The pixels of the object in a reconstruction."""
    solid = image > 0.15 * np.percentile(image, 99)
    cleaned = binary_opening(solid)
    return cleaned if cleaned.any() else solid | ~solid.any()


@dataclass(frozen=True)
class VirtualScanner:
    """A binned scan, the grid for its images, and the region where errors count."""

    scan: Scan
    grid: Grid
    roi: Mask | None

    @property
    def region(self) -> Mask:
        """The ROI, or else every pixel."""
        return np.ones(self.grid.shape, dtype=bool) if self.roi is None else self.roi

    @cached_property
    def rows(self) -> Index:
        """The first row at each distinct angle."""
        return np.sort(np.unique(np.round(self.scan.angles % 360, 6) % 360, return_index=True)[1])

    def scanner(self, detectors: int | None = None, **options: Any) -> Scanner:
        """A scanner whose candidates are the recorded angles."""
        settings = {"angles": self.scan.angles[self.rows]}
        return self.scan.scanner(self.grid, detectors, **settings | options)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The rays of every reading."""
        # Three rays a reading, held about three times over while they are averaged.
        size = 9 * ENTRY_BYTES * self.scan.sinogram.size * 1.2 * self.grid.shape[0]
        memory.require(size, "Modelling every view", "use fewer pixels or detectors")
        return self.scanner().rays(self.scan.angles[:, None], self.scan.positions)[0]

    def reference(self) -> Array:
        """Least squares on all views, with a slight penalty on differences and neither prior."""
        y, n = self.scan.sinogram.ravel(), self.grid.shape[0]
        present = ~np.isnan(y)
        step, eye = sparse.csr_array(np.diff(np.eye(n), axis=0)), sparse.eye_array(n)
        weight = SMOOTHNESS * np.sqrt((self.matrix.data**2).sum() / n**2)
        penalty = weight * sparse.vstack([sparse.kron(step, eye), sparse.kron(eye, step)])
        system = sparse.vstack([self.matrix[present], penalty], format="csr")
        right = np.concatenate([y[present], np.zeros(penalty.shape[0])])
        return lsqr(system, right, atol=1e-6, btol=1e-6)[0].reshape(n, n)

    def reveal(self, scanner: Scanner, beam: Beam) -> Revealed:
        """The recorded readings of a candidate beam."""
        row = int(np.argmin(np.abs(self.scan.angles - beam.angle)))
        first = int(np.argmin(np.abs(scanner.offsets - beam.offset)))
        return Revealed(
            row,
            first,
            self.scan.sinogram[row, first : first + scanner.detectors],
            scanner.detectors,
        )

    def beam_of(self, view: Revealed) -> Beam:
        """The angle of revealed readings, and the offset of their middle."""
        positions = self.scan.positions[view.first : view.first + len(view.values)]
        return Beam(float(self.scan.angles[view.row]), float(positions.mean()))

    def noise(self, peak: float) -> float:
        """The detector's noise, with what pixels cannot represent."""
        return float(np.hypot(self.scan.noise, MODEL_ERROR * peak))

    def experiment(self, scanner: Scanner, prior: Prior, views: Sequence[Revealed]) -> Experiment:
        """An experiment that has observed some revealed readings."""
        run = Experiment(scanner, prior, roi=self.roi)
        for view in views:
            run.observe((self.scan.angles[view.row], scanner.offsets[view.first]), view.values)
        run.prior = prior  # fit once to all the views, not after each
        return run

    def reconstruct(self, kind: str, views: Sequence[Revealed]) -> Experiment:
        """The same method for every way of choosing: each reading once, from a cold start."""
        peak = peak_of(views)
        prior = PRIORS[kind](self.grid, peak)
        rows: dict[int, Array] = {}
        for view in views:
            row = rows.setdefault(view.row, np.full(self.scan.sinogram.shape[1], np.nan))
            row[view.first : view.first + len(view.values)] = view.values
        merged = [Revealed(row, 0, values, 0) for row, values in rows.items()]
        return self.experiment(self.scanner(noise=self.noise(peak)), prior, merged)

    def unseen_error(self, image: Array, views: Sequence[Revealed]) -> float:
        """The relative misfit of an image on the directions of which nothing was revealed."""
        angles, y = self.scan.angles, self.scan.sinogram
        period = 180 if self.scan.source_origin is None else 360
        apart = (angles[:, None] - angles[[view.row for view in views]] + 1e-6) % period
        hidden = (apart.min(axis=1, keepdims=True) > 2e-6) & ~np.isnan(y)
        misfit = (self.matrix @ image.ravel()).reshape(y.shape) - y
        return (
            float(np.linalg.norm(misfit[hidden]) / np.linalg.norm(y[hidden]))
            if hidden.any()
            else np.nan
        )
