"""A recorded scan as a virtual scanner, which reveals only what is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...design.experiment import Experiment
from ...design.protocols import pixel_positions
from ...geometry.angles import apart
from ...geometry.base import Geometry, View
from ...geometry.grid import Grid
from ...geometry.scanners import Beam, Scanner
from ...inference.variation import peak_of
from ...learning.materials import Materials
from ...priors.base import Prior
from ...priors.kernels import Matern
from ...readers.regions import Region, region_in
from ...support import tuned
from ...support.checks import Array, Index, Mask
from ...support.ties import first_least, rounded
from ..imaging import Imager, Views, usual_attenuation
from ..reconstruction import Reconstruction

METHODS = "variation", "gaussian", "materials"  # the ways to reconstruct
_LEAST_VIEWS = 60  # of a reference image, which must be far better than those of plans


class Revealed(NamedTuple):
    """Revealed readings: a row of the sinogram, from a column on.

    `dose` counts them. With `rest_is_air`, the other columns are known to read zero.
    """

    row: int
    first: int
    values: Array
    dose: int
    rest_is_air: bool = False


def rounded_peak(views: Sequence[Revealed]) -> float:
    """The size of the larger readings, rounded to a factor of 2^(1/2) so that it seldom moves."""
    peak = peak_of(np.concatenate([[0], *(view.values.ravel() for view in views)]))
    return float(2 ** (np.round(2 * np.log2(peak)) / 2))


def gaussian_prior(grid: Grid, peak: float) -> Matern:
    """A rough prior for readings of a size."""
    side = grid.sides[0]
    return Matern(grid, tuned.BLIND_LENGTH * side, peak / side, nu=0.5)


@dataclass(frozen=True, eq=False)
class VirtualScanner(Imager):
    """A binned scan, the grid for its images, and any region that alone matters.

    With `most_entries`, the reference takes only as many views as a matrix of that size holds.
    """

    roi: Mask | None = None
    most_entries: float = np.inf

    def within(self, roi: Region | None) -> "VirtualScanner":
        """The same, with a region as users give it."""
        found = replace(self, roi=region_in("roi", roi, self.grid, self.scan.unit))
        if not found.region.any():
            raise ValueError("roi is empty; include a pixel that the scan sees.")
        return found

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
        _, first = np.unique(rounded(self.scan.angles % 360) % 360, return_index=True)
        return np.sort(first)

    @cached_property
    def angles(self) -> Array:
        """The distinct angles."""
        return self.scan.angles[self.rows]

    @cached_property
    def peak(self) -> float:
        """The size of the larger readings in the whole scan."""
        return rounded_peak([self.window(row) for row in self.rows])

    def scanner(self, detectors: int | None = None, **options: Any) -> Geometry:
        """A scanner whose candidates are the recorded angles."""
        settings: dict[str, Any] = {"angles": self.angles}
        if self.scan.is_volume:  # its noise allows for the voxels' steps, and thin rays are quicker
            settings["rays_per_detector"] = 1
        return self.scan.scanner(self.grid, detectors, **settings | options)

    def slice_scanner(self, detectors: int | None = None) -> Scanner:
        """The same, for what only a slice has: narrow beams, and shadows on one row."""
        scanner = self.scanner(detectors)
        assert isinstance(scanner, Scanner)
        return scanner

    @cached_property
    def reference(self) -> Array:
        """The image from all views, against which errors are measured."""
        merged = self.merged
        views = len(merged.scan.angles)
        count = int(min(views, max(self.most_entries / merged.entries_a_view, _LEAST_VIEWS)))
        count -= count < views and count % 2 == 0  # so that opposite views fall between each other
        return merged.image(merged.views((np.arange(count) * views // count).tolist())).image

    def row_at(self, angle: float) -> int:
        """The first row that was recorded nearest to an angle."""
        return first_least(apart(self.scan.angles, angle, 360))

    def window(self, row: int, first: int = 0, count: int | None = None) -> Revealed:
        """Some columns of a row, by default all."""
        values = self.scan.sinogram[row, ..., first : first + (count or self.columns)]
        return Revealed(row, first, values, values.size)

    def shadow(self, row: int, lit: Mask) -> Revealed:
        """A run of columns, beside which there is only air."""
        return self.window(row, int(lit.argmax()), max(lit.sum(), 1))._replace(rest_is_air=True)

    def reveal(self, scanner: Geometry, view: View) -> Revealed:
        """The recorded readings of a candidate."""
        place = scanner.describe(np.array([view]))
        count = scanner.detector_shape[-1]
        row = self.row_at(place["angle_deg"][0] * (self.scan.sense if self.scan.is_volume else 1))
        if count == self.columns:
            return self.window(row)
        start = place["offset"][0] - (count - 1) / 2 * self.scan.pixel_size
        return self.window(row, int(np.abs(self.scan.positions - start).argmin()), count)

    def beam_of(self, view: Revealed) -> Beam:
        """The angle of revealed readings, and the offset of their middle. A whole view has none."""
        positions = self.scan.positions[view.first : view.first + view.values.shape[-1]]
        offset = 0 if len(positions) == self.columns else positions.mean()
        return Beam(float(self.scan.angles[view.row]), float(offset))

    def width_of(self, view: Revealed) -> float:
        """The width of revealed readings from edge to edge, about the offset of `beam_of`."""
        count = view.values.shape[-1]
        return self.scan.whole_width if count == self.columns else count * self.scan.pixel_size

    def noise(self, peak: float, least_error: float = 0.0) -> float:
        """The detector's noise, with the share of the peak that pixels cannot represent."""
        share = self.scan.pixel_error(self.grid)
        return float(np.hypot(self.scan.noise, max(share, least_error) * peak))

    def faint(self, views: Sequence[Revealed]) -> float:
        """The most that air reads, by some views."""
        return 3 * self.noise(rounded_peak(views) if views else 0)

    def hull(self, views: Sequence[Revealed]) -> Mask:
        """The pixels of a slice that no view has shown to lie beside the object."""
        scan = self.scan
        scanner = self.slice_scanner()
        faint = self.faint(views)
        inside = np.ones(self.grid.shape, dtype=bool)
        margin = scan.pixel_size / 2
        for view in views:
            if (solid := view.first + np.flatnonzero(~(view.values <= faint))).size:
                low = scan.positions[solid[0]] if solid[0] else -np.inf
                high = scan.positions[solid[-1]] if solid[-1] < self.columns - 1 else np.inf
                (places,) = pixel_positions(scanner, inside, scan.angles[view.row])
                inside[inside] = (places > low - margin) & (places < high + margin)
        return inside | ~inside.any()

    def experiment(self, scanner: Geometry, prior: Prior, views: Sequence[Revealed]) -> Experiment:
        """An experiment that has observed some revealed readings."""
        run = Experiment(scanner, prior, roi=self.region)
        for view in views:
            place = self.view_at(view.row)
            if isinstance(scanner, Scanner):
                place = place[0], scanner.offsets[view.first]
            run.observe(place, view.values)
        return run

    def readings(self, views: Sequence[Revealed]) -> Views:
        """Revealed readings by their row, each once."""
        rows: dict[int, Array] = {}
        for view in views:
            blank = np.full(self.scan.sinogram.shape[1:], 0.0 if view.rest_is_air else np.nan)
            row = rows.setdefault(view.row, blank)
            row[..., view.first : view.first + view.values.shape[-1]] = view.values
        return rows

    def reconstruct(self, method: str, views: Sequence[Revealed]) -> Experiment | Reconstruction:
        """The image by one of the `METHODS`. That of "variation" is the one that users get."""
        rows = self.readings(views)
        peak = rounded_peak(views)
        if method == "variation":
            return Reconstruction(self, rows)
        prior: Prior = gaussian_prior(self.grid, peak)
        if method == "materials":
            prior = Materials(self.grid, usual_attenuation(self.grid, peak))
        merged = [Revealed(row, 0, values, 0) for row, values in rows.items()]
        return self.experiment(self.scanner(noise=self.noise(peak)), prior, merged)

    def unseen_error(self, image: Array, views: Sequence[Revealed]) -> float:
        """The relative misfit of an image on directions of which nothing was revealed."""
        period = 180 if self.scan.source_origin is None else 360
        turns = apart(self.angles, self.scan.angles[[view.row for view in views]], period)
        hidden = self.rows[rounded(turns.min(axis=1)) > 0]
        some = hidden[:: len(hidden) // (2 * self.grid.shape[-1]) + 1]
        return self.misfit(image, self.views(some.tolist())) if len(some) else np.nan

    def error(self, image: Array, truth: Array | None = None) -> float:
        """The relative L2 distance from the truth, by default the reference, over the region."""
        truth = self.reference if truth is None else truth
        miss = np.linalg.norm((image - truth)[self.region])
        return float(miss / np.linalg.norm(truth[self.region]))
