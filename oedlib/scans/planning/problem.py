"""A design problem taken from a recorded scan: its geometry, noise, outline and contrast."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation, binary_fill_holes

from ...design.protocols import shadow, spread_angles
from ...design.result import scored
from ...fast.goal import Goal
from ...geometry.base import Geometry, View
from ...geometry.grid import resampled, stretched
from ...geometry.noise import PhotonNoise
from ...geometry.scanners import Scanner
from ...learning.oriented import level_and_spread
from ...learning.reference import outline_of
from ...priors.kernels import Kernel, Matern, SquaredExponential
from ...readers.regions import Region
from ...support import checks as check
from ...support import tuned
from ...support.checks import Array, Mask
from ..imaging import default_pixels
from ..scan import Scan
from .virtual import VirtualScanner

_PILOT_VIEWS = 8  # about as many as a plan has
_PILOT_START = 0.3  # of a step, which keeps those views off the grid's axes
_NEARLY_WHOLE = 0.85  # of the detector: a beam wider than this is not worth collimating
_MOST_EXACT_PIXELS = 96  # a side
# The fine grid, by the number of axes: so many times finer than the user's, up to so many pixels.
_FINER = {2: 4, 3: 1.5}
_FINE_PIXELS = {2: 192, 3: 48}
_REFERENCE_ENTRIES = 8e6  # of the matrix behind a reference image: seconds, and 120 views at 192
_MOST_ANGLES = {2: 120, 3: 60}  # that are candidates: a few degrees apart, as parts are mounted
_LARGE_TOLERANCE = 0.02  # far below what the prior's own guesses are off by


@dataclass(frozen=True, eq=False)
class ScanProblem:
    """Objects like the scanned one: the same outline and contrast, with unknown insides.

    The prior is rough, as objects are. A `smooth` one needs far fewer unknowns, which volumes and
    the sharing of exposure call for. It counts the detail that it lacks as noise.
    """

    virtual: VirtualScanner
    smooth: bool = False
    scan: Scan | None = None  # before it was binned, which other grids need

    @classmethod
    def of(
        cls,
        scan: Scan,
        roi: Region | None,
        pixels: int | None,
        detectors: int | None,
        *,
        smooth: bool = False,
    ) -> "ScanProblem":
        """On 64 pixels a side, or 32 for a volume, and by default with as many detectors."""
        check.instance("scan", scan, Scan, "the result of load_scan")
        virtual = VirtualScanner.of(scan, default_pixels(scan, pixels), detectors).within(roi)
        problem = cls(
            replace(virtual, most_entries=_REFERENCE_ENTRIES), smooth or scan.is_volume, scan
        )
        if not (problem.outline & virtual.region).any():
            raise ValueError("roi holds only air; `oedlib inspect` draws where the object lies.")
        return problem

    def _on(self, pixels: int) -> VirtualScanner:
        """The same scan and region on another grid."""
        if self.scan is None or pixels == self.virtual.grid.shape[-1]:
            return self.virtual
        other = VirtualScanner.of(self.scan, pixels)
        roi = self.virtual.roi
        if roi is not None:
            share = stretched(roi * 1.0, other.grid.shape)
            roi = share >= share.max() / 2
        return replace(other, roi=roi, most_entries=_REFERENCE_ENTRIES)

    @cached_property
    def coarse(self) -> VirtualScanner:
        """The scan on a grid that is quick enough to search on."""
        grid = self.virtual.grid
        return self._on(min(grid.shape[-1], tuned.USUAL_PIXELS[grid.ndim]))

    @cached_property
    def fine(self) -> VirtualScanner:
        """The scan on a grid that is fine enough to tell a real gain from one that fits pixels."""
        grid = self.virtual.grid
        columns = len((self.scan or self.virtual.scan).positions)
        finer = min(int(_FINER[grid.ndim] * grid.shape[-1]), _FINE_PIXELS[grid.ndim], columns)
        return self._on(max(finer, grid.shape[-1]))

    @cached_property
    def reference(self) -> Array:
        """The reconstruction from all views. A large grid has only the coarse one's detail."""
        return stretched(self.coarse.reference, self.virtual.grid.shape)

    @cached_property
    def outline(self) -> Mask:
        """The object with its holes."""
        return binary_fill_holes(outline_of(self.reference))

    @cached_property
    def body(self) -> Mask:
        """All that casts a shadow: the outline, with any faint holder around it."""
        virtual = self.coarse
        if virtual.scan.is_volume:
            return self.outline
        hull = virtual.hull([virtual.window(row) for row in virtual.rows])
        return self.outline | resampled(hull, self.virtual.grid.shape)

    @property
    def tolerance(self) -> float:
        """Exact where that is quick."""
        grid = self.virtual.grid
        return 0.0 if grid.ndim == 2 and grid.shape[0] <= _MOST_EXACT_PIXELS else _LARGE_TOLERANCE

    @property
    def noise(self) -> float:
        """That of a reading, with what pixels cannot represent."""
        return self.virtual.noise(self.virtual.peak, tuned.SMOOTH_ERROR if self.smooth else 0)

    @cached_property
    def angles(self) -> Array:
        """Some of the recorded angles, evenly spread."""
        angles = np.sort(self.virtual.angles)
        most = _MOST_ANGLES[self.virtual.grid.ndim]
        return np.unique(angles[np.arange(most) * len(angles) // most])

    def scanner(self, detectors: int | None = None, **options: Any) -> Geometry:
        """A scanner with beams of some columns, by default whole views."""
        settings = {"angles": self.angles, "noise": self.noise}
        return self.virtual.scanner(detectors, **settings | options)

    def shutter(self, segments: int, photons: float | None = None) -> Geometry:
        """A scanner whose beams tile each view, with photon noise that is the scan's own in air."""
        count = self.virtual.columns // check.count("segments", segments)
        if not count:
            raise ValueError(f"segments is {segments}; pass at most {self.virtual.columns}.")
        scanner = self.scanner(count, noise=PhotonNoise(photons or self.noise**-2))
        if not isinstance(scanner, Scanner):
            return scanner
        first = self.virtual.columns % segments // 2
        return replace(scanner, offsets=scanner.offsets[first::count][:segments])

    @property
    def narrowest(self) -> int:
        """The fewest columns that cover the object, or the ROI, from every angle."""
        virtual = self.virtual
        if virtual.scan.is_volume:
            return virtual.columns
        wanted = binary_dilation(self.body) & virtual.region
        low, high = shadow(virtual.slice_scanner(), wanted, self.angles)
        count = int(np.ceil((high - low).max() / virtual.scan.pixel_size)) + 2
        return count if count < _NEARLY_WHOLE * virtual.columns else virtual.columns

    @cached_property
    def rough_prior(self) -> Matern:
        """The mean level within the outline, and near certainty of air outside it."""
        grid = self.virtual.grid
        mean, std = level_and_spread(self.reference)
        return Matern(grid, tuned.INSIDE_LENGTH * grid.sides[0], std, mean, nu=0.5)

    @cached_property
    def prior(self) -> Kernel:
        """The prior to plan with."""
        rough = self.rough_prior
        if not self.smooth:
            return rough
        length = tuned.SMOOTH_LENGTH[rough.grid.ndim] * max(rough.grid.sides)
        return SquaredExponential(rough.grid, length, rough.std, rough.mean)

    def measured_error(self, scanner: Geometry, views: list[View]) -> float:
        """The relative error of the rough prior's mean from some recorded views."""
        revealed = [self.virtual.reveal(scanner, view) for view in views]
        whole = self.virtual.scanner(noise=self.virtual.noise(self.virtual.peak))
        return self.virtual.error(self.virtual.experiment(whole, self.rough_prior, revealed).mean)

    @cached_property
    def weights(self) -> Array:
        """The region, scaled so that the expected error of a pilot scan is its relative error."""
        scanner = self.scanner()
        count = min(_PILOT_VIEWS, len(self.angles) // 2 + 1)
        arc = self.virtual.scan.arc
        chosen = spread_angles(self.angles, "equiangular", count, _PILOT_START, arc)
        pilot = [scanner.as_view(view) for view in scanner.views[chosen]]
        goal = Goal(scanner, roi=self.virtual.region, tolerance=self.tolerance)
        expected = scored(scanner, self.prior, goal, pilot).expected_error[-1]
        return self.virtual.region * self.measured_error(scanner, pilot) / expected
