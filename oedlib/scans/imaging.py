"""The one way from recorded views to an image, which plans, replays and users all get."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ..geometry.base import Geometry, View
from ..geometry.grid import Grid
from ..inference import variation
from ..support import checks as check
from ..support import memory, tuned
from ..support.checks import Array, Index, Mask
from ..support.progress import bar
from ..support.ties import SLACK
from .calibration import levels
from .scan import Scan, length_text

Views: TypeAlias = Mapping[int, Array]  # readings by the sinogram's row, NaN where there are none

MOST_ENTRIES = 4e7  # of the matrix of one image's rays, which takes about a minute to solve
_ENTRY_BYTES = 40  # traced, kept, joined, scaled and transposed
_KEPT_ENTRIES = 2.5e7  # of traced views that are kept for the next image, which is 0.2 GB
_CROSSED = {2: 0.9, 3: 0.45}  # pixels that one reading meets, for each line or plane of the grid
_IMAGE_BYTES = 100  # for each pixel, in the solver
_BLURRED = 1.5  # times the detector's own detail, from which pixels are said to hide some
_SOLID = 0.1  # of the image's upper level, below which a pixel is air


def default_pixels(scan: Scan, pixels: int | None) -> int:
    """The side of the grid: as given, or the usual one."""
    usual = tuned.USUAL_PIXELS[scan.sinogram.ndim]
    return check.count("pixels", usual if pixels is None else pixels, 2)


def usual_attenuation(grid: Grid, peak: float) -> float:
    """About an object's attenuation, if it reads `peak` and is half as wide as the grid."""
    return 2 * peak / grid.sides[0]


@dataclass(frozen=True, eq=False)
class Imager:
    """A binned scan, the grid for its images, and the noise on the readings of each view."""

    scan: Scan
    grid: Grid
    noises: Array

    @classmethod
    def of(cls, scan: Scan, pixels: int, detectors: int | None = None) -> Self:
        """Bin a scan, by default to as many columns as pixels. Its noise shows best before that."""
        binned = scan.binned_to(pixels if detectors is None else detectors)
        factor = binned.binning // scan.binning
        if np.isnan(scan.sinogram).any():  # a bin that lies mostly outside a beam is misplaced
            present = levels.binned(np.isfinite(scan.sinogram) * 1.0, factor, -1)
            present = levels.binned(present, factor, 1) if scan.is_volume else present
            binned = replace(binned, sinogram=np.where(present < 0.5, np.nan, binned.sinogram))
        merged = factor ** (scan.sinogram.ndim - 1)
        noises = [levels.find_noise(view, axes=[-1]) for view in scan.sinogram]
        return cls(binned, binned.grid(pixels), np.divide(noises, np.sqrt(merged)))

    @cached_property
    def whole(self) -> Geometry:
        """The scanner of whole views."""
        return self.scan.scanner(self.grid)

    def view_at(self, row: int) -> View:
        """Where the whole view in a row of the sinogram was taken."""
        angle = float(self.scan.angles[row])
        if self.scan.is_volume:
            return tuple(self.scan.poses(angle)[0].tolist())
        return angle, float(self.scan.positions.mean())

    @cached_property
    def _traced(self) -> dict[int, sparse.csr_array]:
        return {}

    def rays(self, row: int) -> sparse.csr_array:
        """The matrix of a row's view."""
        matrix = self._traced.get(row)
        if matrix is None:
            matrix = self.whole.trace(np.array([self.view_at(row)])).matrix.astype(np.float32)
            if len(self._traced) * matrix.nnz < _KEPT_ENTRIES:
                self._traced[row] = matrix
        return matrix

    @property
    def entries_a_view(self) -> float:
        """About how many entries the matrix of one view has."""
        return self.whole.detector_count * sum(self.grid.shape) * _CROSSED[self.grid.ndim]

    @property
    def most_views(self) -> int:
        """How many views one image can be made from, in the time and the memory at hand."""
        each = self.entries_a_view
        fixed = _IMAGE_BYTES * self.grid.size
        memory.require(fixed + 2 * _ENTRY_BYTES * each, "An image this large", "use fewer pixels")
        entries = min(MOST_ENTRIES, (memory.budget() - fixed) / _ENTRY_BYTES)
        return max(int(entries / each), 2)

    @property
    def hidden_detail(self) -> str:
        """The end of a sentence on what these pixels hide of the file's detail, if anything."""
        scan = self.scan
        size = self.grid.pixel_size
        finest = scan.pixel_size / scan.binning / scan.magnification
        if size < _BLURRED * finest:
            return ""
        return (
            f", which hide detail under {length_text(size, scan.unit, 2)}; the detector resolves "
            f"{length_text(finest, scan.unit, 2)} (see pixels, --pixels)"
        )

    def noise_in(self, views: Views) -> float:
        """The usual noise on the readings of some views."""
        return float(np.median(self.noises[list(views)]))

    def weight(self, views: float, noise: float, peak: float) -> float:
        """The weight of the total variation, which is that of the errors' pull on one pixel.

        Noise averages out over the views. What pixels cannot represent is the same in all of them.
        """
        step = peak / self.grid.shape[-1]  # about what one pixel adds to a reading
        error = np.sqrt(noise**2 + views * (tuned.PIXEL_ERROR * step) ** 2)
        return float(tuned.SMOOTHING * np.sqrt(views) * error * 2 * step)

    def images(
        self, views: Views, uses: Sequence[Mask], tolerance: float = variation.TOLERANCE
    ) -> variation.Solution:
        """One image for each of some masks over the views' readings, stacked on a first axis."""
        values = np.ravel([*views.values()])
        used = np.column_stack([np.ravel(mask) & ~np.isnan(values) for mask in uses])
        wanted = used.any(axis=1)
        matrix = sparse.vstack([self.rays(row) for row in bar(views, "rays")], format="csr")[wanted]
        if not matrix.nnz:
            raise ValueError("The chosen views hold no reading that meets the grid; check them.")
        values = values[wanted]
        used = used[wanted]
        peak = variation.peak_of(values)
        unit = usual_attenuation(self.grid, peak)
        depth = used.sum(axis=0).mean() * self.grid.shape[-1] / self.grid.size  # in whole views
        variances = np.where(used, self.weight(depth, self.noise_in(views), peak) / unit**2, np.inf)
        start = np.zeros(self.grid.shape)
        found = variation.least_variation(
            matrix, values / unit, variances, start, tolerance=tolerance
        )
        return found._replace(image=unit * np.moveaxis(found.image, -1, 0))

    def image(self, views: Views) -> variation.Solution:
        """The image from some views."""
        found = self.images(views, [np.ones(len(views) * self.whole.detector_count, dtype=bool)])
        return found._replace(image=found.image[0])

    def misfit(self, image: Array, views: Views) -> float:
        """The share of some readings that an image leaves unexplained."""
        values = np.ravel([*views.values()])
        predicted = np.concatenate([self.rays(row) @ image.ravel() for row in views])
        return float(np.sqrt(np.nansum((predicted - values) ** 2) / (np.nansum(values**2) or 1)))

    def flattened(self, image: Array, views: Views) -> Array:
        """The detail that some readings show above their noise, and that an image lacks."""
        values = np.ravel([*views.values()])
        present = ~np.isnan(values)
        matrix = sparse.vstack([self.rays(row) for row in views], format="csr")[present]
        residual = (values[present] - matrix @ image.ravel()).astype(np.float32)
        signal = 1 - self.noise_in(views) ** 2 / (np.mean(residual**2) or np.inf)
        detail, *_ = lsqr(matrix, residual, iter_lim=tuned.RESTORING_STEPS)
        is_solid = image > _SOLID * variation.upper_level(image)  # air has no detail to lose
        return np.sqrt(max(signal, 0)) * detail.reshape(image.shape) * is_solid

    def views(self, rows: Sequence[int] | None = None) -> Views:
        """The whole views in some rows, or in all, thinned with a warning if they are too many."""
        listed = range(len(self.scan.angles)) if rows is None else rows
        if len(listed) > (most := self.most_views):
            warnings.warn(
                f"Only {most} of the {len(listed)} views fit into an image of "
                f"{self.grid.shape[-1]} pixels a side; use fewer pixels, or TomoPy or ASTRA, which "
                "are made for full scans at full size.",
                stacklevel=3,
            )
            listed = [listed[i * len(listed) // most] for i in range(most)]
        return {row: self.scan.sinogram[row] for row in listed}

    def _runs(self) -> list[Index]:
        """The rows in groups whose angles lie too close together for the grid to tell apart."""
        order = np.argsort(self.scan.angles, kind="stable")
        angles = self.scan.angles[order]
        finest = np.degrees(2 / self.grid.shape[-1])  # the turn that moves the rim by a pixel
        runs = []
        first = 0
        for last in range(1, len(order) + 1):
            if last == len(order) or angles[last] - angles[first] > finest / 2 + SLACK:
                runs.append(order[first:last])
                first = last
        return runs

    @cached_property
    def merged(self) -> "Imager":
        """The scan with repeated frames averaged, and views that the grid cannot tell apart."""
        runs = self._runs()
        if len(runs) == len(self.scan.angles):
            return self
        scan = replace(
            self.scan,
            sinogram=np.array([levels.mean_of_present(self.scan.sinogram[run], 0) for run in runs]),
            angles=np.array([self.scan.angles[run].mean() for run in runs]),
            format="merged",
        )
        noises = np.array([self.noises[run].mean() / np.sqrt(len(run)) for run in runs])
        return Imager(scan, self.grid, noises)
