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
from ..geometry.base import Geometry, View
from ..geometry.grid import Grid, differences
from ..geometry.layout import ENTRY_BYTES
from ..geometry.scanners import Beam
from ..priors.base import Prior
from ..priors.edges import EdgePromoting
from ..priors.kernels import Matern
from ..priors.materials import Materials
from ..support import memory
from ..support.checks import Array, Index, Mask
from .scan import Scan

MODEL_ERROR = 0.01  # of the peak reading: what pixels cannot represent is treated as noise
VOLUME_ERROR = 1.6  # the same, times the voxels across: a volume has one ray for each detector
# One rule for every scan, set on phantoms by benchmarks/defaults.py.
SMOOTHNESS = 0.3  # of the all-views reference
SHARP: dict[str, Any] = {"strength": 300, "smoothing": 0.1, "iterations": 20}  # to reconstruct
LENGTH = 0.2  # of the grid's side, for the Gaussian prior


class Revealed(NamedTuple):
    """Revealed readings: a row of the sinogram, from a column on.

    Only `dose` of them cost. With `rest_is_air`, the other columns are known to read zero.
    """

    row: int
    first: int
    values: Array
    dose: int
    rest_is_air: bool = False


def peak_of(views: Sequence[Revealed]) -> float:
    """The size of the larger readings, rounded to a factor of 2^(1/2) so that it seldom moves."""
    y = np.nan_to_num(np.concatenate([[0], *(view.values.ravel() for view in views)]))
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
    """A binned scan, the grid for its images, and any region that alone matters."""

    scan: Scan
    grid: Grid
    roi: Mask | None

    @cached_property
    def region(self) -> Mask:
        """Where errors count: the ROI or every pixel, and of a wide object what all views see."""
        region = np.ones(self.grid.shape, dtype=bool) if self.roi is None else self.roi
        if self.scan.reach == 1:
            return region
        x1, x2, *_ = (x - self.grid.sides[0] / 2 for x in self.grid.points)
        return region & (np.hypot(x1, x2) <= self.scan.radius)

    @property
    def columns(self) -> int:
        """The detector's width."""
        return self.scan.sinogram.shape[-1]

    @cached_property
    def rows(self) -> Index:
        """The first row at each distinct angle."""
        return np.sort(np.unique(np.round(self.scan.angles % 360, 6) % 360, return_index=True)[1])

    @cached_property
    def angles(self) -> Array:
        """The distinct angles."""
        return self.scan.angles[self.rows]

    @cached_property
    def peak(self) -> float:
        """The size of the larger readings in the whole scan."""
        return peak_of([self.window(row) for row in self.rows])

    def scanner(self, detectors: int | None = None, **options: Any) -> Any:
        """A scanner whose candidates are the recorded angles."""
        return self.scan.scanner(self.grid, detectors, **{"angles": self.angles} | options)

    @cached_property
    def _modelled(self) -> Index:
        """The rows that the reference is made from: all, or of a volume enough for its grid."""
        count = len(self.scan.angles)
        most = 2 * self.grid.shape[-1] if self.scan.is_volume else count
        return np.unique(np.linspace(0, count - 1, most).round().astype(int))

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The rays of those rows."""
        scanner, angles = self.scanner(), self.scan.angles[self._modelled]
        rays = len(angles) * scanner.detector_count
        size = 3 * ENTRY_BYTES * rays * scanner.entries_per_ray  # traced, joined and selected
        memory.require(size, "Modelling every view", "use fewer pixels or detectors")
        if self.scan.is_volume:
            return scanner.trace(self.scan.poses(angles)).matrix
        return scanner.rays(angles[:, None], self.scan.positions).matrix

    def reference(self) -> Array:
        """Least squares on all views, with a slight penalty on differences and neither prior."""
        y = self.scan.sinogram[self._modelled].ravel()
        present = ~np.isnan(y)
        weight = SMOOTHNESS * np.sqrt((self.matrix.data**2).sum() / self.grid.size)
        penalty = weight * differences(self.grid.shape)
        system = sparse.vstack([self.matrix[present], penalty], format="csr")
        right = np.concatenate([y[present], np.zeros(penalty.shape[0])])
        accuracy = 1e-4 if self.scan.is_volume else 1e-6
        return lsqr(system, right, atol=accuracy, btol=accuracy)[0].reshape(self.grid.shape)

    def row_at(self, angle: float) -> int:
        """The first row that was recorded nearest to an angle."""
        return int(np.abs((self.scan.angles - angle + 180) % 360 - 180).round(6).argmin())

    def window(self, row: int, first: int = 0, count: int | None = None) -> Revealed:
        """Some columns of a row, by default all."""
        values = self.scan.sinogram[row, ..., first : first + (count or self.columns)]
        return Revealed(row, first, values, values.size)

    def shadow(self, row: int, lit: Mask) -> Revealed:
        """A run of columns, beside which there is only air."""
        return self.window(row, int(lit.argmax()), max(lit.sum(), 1))._replace(rest_is_air=True)

    def reveal(self, scanner: Geometry, view: View) -> Revealed:
        """The recorded readings of a candidate."""
        place, count = scanner.describe(np.array([view])), scanner.detector_shape[-1]
        row = self.row_at(place["angle_deg"][0])
        if count == self.columns:
            return self.window(row)
        start = place["offset"][0] - (count - 1) / 2 * self.scan.pixel_size
        return self.window(row, int(np.abs(self.scan.positions - start).argmin()), count)

    def beam_of(self, view: Revealed) -> Beam:
        """The angle of revealed readings, and the offset of their middle."""
        positions = self.scan.positions[view.first : view.first + view.values.shape[-1]]
        return Beam(float(self.scan.angles[view.row]), float(positions.mean()))

    def noise(self, peak: float, least_error: float = 0.0) -> float:
        """The detector's noise, with the share of the peak that pixels cannot represent."""
        share = VOLUME_ERROR / self.grid.shape[-1] if self.scan.is_volume else MODEL_ERROR
        return float(np.hypot(self.scan.noise, max(share, least_error) * peak))

    def experiment(self, scanner: Any, prior: Prior, views: Sequence[Revealed]) -> Experiment:
        """An experiment that has observed some revealed readings."""
        run = Experiment(scanner, prior, roi=self.region)
        for view in views:
            angle = self.scan.angles[view.row]
            if self.scan.is_volume:
                run.observe(self.scan.poses(angle), view.values)
            else:
                run.observe((angle, scanner.offsets[view.first]), view.values)
        run.prior = prior  # fit once to all the views, not after each
        return run

    def reconstruct(self, method: str | Prior, views: Sequence[Revealed]) -> Experiment:
        """The same method for every way of choosing: each reading once, from a cold start."""
        peak = peak_of(views)
        prior = PRIORS[method](self.grid, peak) if isinstance(method, str) else method
        rows: dict[int, Array] = {}
        for view in views:
            blank = np.full(self.scan.sinogram.shape[1:], 0.0 if view.rest_is_air else np.nan)
            row = rows.setdefault(view.row, blank)
            row[..., view.first : view.first + view.values.shape[-1]] = view.values
        merged = [Revealed(row, 0, values, 0) for row, values in rows.items()]
        return self.experiment(self.scanner(noise=self.noise(peak)), prior, merged)

    def error(self, image: Array, truth: Array) -> float:
        """The relative L2 distance between two images, over the region."""
        miss = np.linalg.norm((image - truth)[self.region])
        return float(miss / np.linalg.norm(truth[self.region]))

    def unseen_error(self, image: Array, views: Sequence[Revealed]) -> float:
        """The relative misfit of an image on the directions of which nothing was revealed."""
        angles, y = self.scan.angles, self.scan.sinogram[self._modelled]
        period = 180 if self.scan.source_origin is None else 360
        apart = (
            angles[self._modelled, None] - angles[[view.row for view in views]] + 1e-6
        ) % period
        is_hidden = apart.min(axis=1) > 2e-6
        misfit = ((self.matrix @ image.ravel()).reshape(y.shape) - y)[is_hidden]
        if np.isnan(misfit).all():
            return np.nan
        return float(np.sqrt(np.nansum(misfit**2) / np.nansum(y[is_hidden] ** 2)))
