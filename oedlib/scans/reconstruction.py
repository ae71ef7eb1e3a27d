"""From a scan's views to an image with error bars."""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy.ndimage import gaussian_filter

from ..design.experiment import Experiment
from ..geometry.base import Geometry
from ..inference import variation
from ..learning.materials import Materials
from ..support import checks as check
from ..support import tuned
from ..support.checks import Array
from ..support.files import PathLike
from ..support.progress import showing
from .beams import Listed, Planned, as_beams, selected
from .export import checked_suffix, save_images
from .imaging import Imager, Views, default_pixels
from .scan import Scan

_FOLDS = 4  # each leaves out every fourth view
_MATERIALS_PIXELS = 96**2  # up to which that prior is quick
_POOR_FIT = 0.1  # a misfit above both this and the noise points to a fault


class Reconstruction:
    """The result of `reconstruct`, in attenuation per unit of the scan's length.

    Attributes:
        mean: The image, as [row, col] or [slice, row, col].
        grid: Its pixels, about the rotation axis.
        unit: The scan's unit of length.
    """

    def __init__(self, imager: Imager, views: Views, progress: bool = True) -> None:
        self._imager, self._views, self._progress = imager, views, progress
        self._solution = imager.image(views)
        self.mean: Array = check.frozen(self._solution.image)
        self.grid, self.unit = imager.grid, imager.scan.unit

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.mean, dtype, copy=copy)

    @property
    def scanner(self) -> Geometry:
        """The scanner of whole views that the image was made with."""
        return self._imager.whole

    @cached_property
    def misfit(self) -> float:
        """The share of the readings used that the image leaves unexplained."""
        return self._imager.misfit(self.mean, self._views)

    @cached_property
    def _values(self) -> Array:
        values = np.ravel([*self._views.values()])
        return values[~np.isnan(values)]

    @property
    def _affords_materials(self) -> bool:
        is_small_slice = self.grid.ndim == 2 and self.grid.size <= _MATERIALS_PIXELS
        return is_small_slice and len(self._views) <= tuned.MATERIALS_VIEWS

    def _by_materials(self) -> Array:
        """The root mean square distance from our image, under the posterior of `Materials`."""
        imager, peak = self._imager, variation.peak_of(self._values)
        noise = np.hypot(imager.noise_in(self._views), tuned.MODEL_ERROR * peak)
        prior = Materials(self.grid, 2 * peak / self.grid.sides[0])
        run = Experiment(imager.scan.scanner(self.grid, noise=noise), prior)
        for row, values in self._views.items():
            run.observe(imager.view_at(row), values)
        return np.hypot(run.std, run.mean - self.mean)

    def _without_folds(self) -> Array:
        """The images that each lack one fold of the views."""
        angles = self._imager.scan.angles[list(self._views)]
        if len(angles) < 2:
            return np.zeros((1, *self.grid.shape))
        folds = np.argsort(np.argsort(angles % 180, kind="stable")) % _FOLDS
        each = self.scanner.detector_count
        uses = [(folds != fold).repeat(each) for fold in np.unique(folds)]
        return self._imager.images(self._views, uses, 3 * variation.TOLERANCE).image

    def _by_folds(self) -> Array:
        """How the image changes without some views, and what it flattens. This is no posterior."""
        changes = np.mean((self._without_folds() - self.mean) ** 2, axis=0)
        detail = self._imager.flattened(self.mean, self._views)
        squares = changes + detail**2 + (tuned.TEXTURE * self.mean) ** 2
        return np.sqrt(gaussian_filter(squares, tuned.FOLD_BLUR * self.grid.shape[-1]))

    @cached_property
    def std(self) -> Array:
        """Each pixel's estimated standard deviation. It is computed when it is first read."""
        with showing(self._progress):
            if self._affords_materials:
                return check.frozen(self._by_materials())
            return check.frozen(self._by_folds())

    def _doubts(self) -> list[str]:
        """What speaks against the image or its error bars."""
        doubts = []
        fewest, most = tuned.TRUSTED_VIEWS
        if len(self._views) < fewest:
            doubts.append(f"With under {fewest} views, error bars may be far too narrow.")
        if len(self._views) > most:
            doubts.append("With this many views, error bars omit what the pixels cannot show.")
        if len(self._values) < 0.8 * len(self._views) * self.scanner.detector_count:
            doubts.append("If beams cut through the object, levels may be off beyond their bars.")
        noise = self._imager.noise_in(self._views) / (np.std(self._values) or 1)
        if self.misfit > max(_POOR_FIT, 2 * float(noise)):
            doubts.append("The misfit is large; check the axis and angles with `oedlib inspect`.")
        return doubts

    def summary(self) -> str:
        """The method, the grid, the units and the misfit, and what speaks against the result."""
        scan, (_, steps, moved) = self._imager.scan, self._solution
        state = "converged" if moved <= variation.TOLERANCE else f"NOT converged ({moved:.2%})"
        binned = f", binned by {scan.binning} (see pixels, --pixels)" * (scan.binning > 1)
        shape = " x ".join(map(str, self.grid.shape))
        source = "the Materials prior" if self._affords_materials else "leaving out views"
        facts = [
            ("method", f"non-negative total variation, {state} after {steps} steps"),
            ("views", f"{len(self._views)}, with {len(self._values)} readings{binned}"),
            ("grid", f"{shape} pixels of {self.grid.pixel_size:.4g} {self.unit}"),
            ("units", f"attenuation per {self.unit}" + " of the detector" * (self.unit == "pixel")),
            ("misfit", f"{self.misfit:.1%} of the readings"),
            ("error bars", f"estimated from {source}; too narrow for a fine texture"),
            *(("note", doubt) for doubt in self._doubts()),
        ]
        return "\n".join(f"{name:<12} {text}" for name, text in facts)

    __repr__ = summary

    def save(self, path: PathLike) -> None:
        """Write `mean` and `std` as two channels of an ImageJ .tif, or to an .npz or .h5 file."""
        checked_suffix("path", path)
        images = {"mean": self.mean, "std": self.std}
        save_images(path, images, self.grid, self.unit, self._imager.scan.files)


def reconstruct(
    scan: Scan,
    beams: Listed | None = None,
    pixels: int | None = None,
    *,
    angle_unit: str | None = None,
    progress: bool = True,
) -> Reconstruction:
    """The image from a scan's views, by non-negative total variation. It is made for few views.

    Args:
        scan: From `load_scan`. It may be a full scan, or hold only the planned views.
        beams: The views to use: a `Protocol`, a `Design`, a plan's CSV, or angles in degrees. What
            lies outside a narrow beam is ignored. By default all views are used.
        pixels: The side of the grid: a `Protocol`'s own, or else 64, or 32 for a volume. The
            detector is binned to as many columns.
        angle_unit: "deg" or "rad", for a file of beams that does not say.
        progress: Show a bar if the work is long.
    """
    check.instance("scan", scan, Scan, "the result of load_scan")
    if pixels is None and isinstance(beams, Planned):
        pixels = beams.scanner.grid.shape[-1]
    side = default_pixels(scan, pixels)
    with showing(progress):
        if beams is None:
            imager = Imager.of(scan, side).merged
        else:
            imager = Imager.of(selected(scan, as_beams(beams, scan, angle_unit)), side)
        return Reconstruction(imager, imager.views(), progress)
