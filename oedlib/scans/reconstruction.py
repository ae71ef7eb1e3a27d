"""From a scan's views to an image with error bars."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from ..geometry.base import Geometry
from ..inference import variation
from ..support import checks as check
from ..support.checks import Array
from ..support.files import PathLike
from ..support.progress import showing
from . import errorbars
from .beams import Listed, Planned, as_beams, selected
from .export import checked_suffix, save_images
from .imaging import Imager, Views, default_pixels
from .scan import Scan, length_text

_POOR_FIT = 0.1  # a misfit above both this and the noise points to a fault


class Reconstruction:
    """The result of `reconstruct`, in attenuation per unit of the scan's length.

    Attributes:
        mean: The image, as [row, col] or [slice, row, col].
        std: The standard deviation of each pixel, worked out when it is first read. It is NaN
            where no beam passed.
        grid: Its pixels, about the rotation axis.
        unit: The scan's unit of length.

    Example:
        >>> import numpy as np
        >>> import oedlib as oed
        >>> scanner = oed.ParallelBeam(oed.Grid(24), detectors=24, width=23 / 24, noise=0.001)
        >>> part, angles = scanner.grid.box((0.3, 0.4), (0.7, 0.6)), np.arange(0, 180, 4)
        >>> sinogram = np.array([scanner.measure(part, (angle, 0), seed=angle) for angle in angles])
        >>> scan = oed.Scan(sinogram, angles, centre=11.5, pixel_size=0.5, unit="mm")
        >>> oed.reconstruct(scan, pixels=12).unit
        'mm'
    """

    def __init__(
        self, imager: Imager, views: Views, progress: bool = True, source: Scan | None = None
    ) -> None:
        self._imager = imager
        self._views = views
        self._progress = progress
        # What went into the image is counted in the file's frames and pixels, before any binning.
        if source is None or len(views) < len(imager.scan.angles):
            source = replace(imager.scan, sinogram=np.array([*views.values()]), angles=self._angles)
        self._frames = len(source.angles)
        self._readings = source.file_readings
        self._solution = imager.image(views)
        self.mean: Array = check.frozen(self._solution.image)
        self.grid = imager.grid
        self.unit = imager.scan.unit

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

    @cached_property
    def std(self) -> Array:
        """Each pixel's estimated standard deviation. It is computed when it is first read."""
        with showing(self._progress):
            return check.frozen(errorbars.deviations(self._imager, self._views, self.mean))

    @property
    def _angles(self) -> Array:
        return self._imager.scan.angles[list(self._views)]

    def summary(self, *, std: bool = True) -> str:
        """The method, the grid, the units and the misfit, and what speaks against the result.

        Args:
            std: If False, it says that the error bars are left out.

        Returns:
            Lines of text, one for each fact.
        """
        imager = self._imager
        solution = self._solution
        state = "converged"
        if solution.moved > variation.TOLERANCE:
            state = f"NOT converged ({solution.moved:.2%})"
        views = f"{len(self._views)}, with {self._readings} readings of the file"
        if self._frames > len(self._views):
            views += f", averaged from {self._frames} frames"
        shape = " x ".join(map(str, self.grid.shape))
        size = length_text(self.grid.pixel_size, self.unit, 4)
        bars = "left out"
        if std:
            bars = "estimated; wide where directions are missing, and NaN where no beam passed"
        notes = []
        noise = imager.noise_in(self._views) / (np.std(self._values) or 1)
        if self.misfit > max(_POOR_FIT, 2 * float(noise)):
            notes.append("The misfit is large; check the axis and angles with `oedlib inspect`.")
        facts = [
            ("method", f"non-negative total variation, {state} after {solution.steps} steps"),
            ("views", views),
            ("grid", f"{shape} pixels of {size}{imager.hidden_detail}"),
            ("units", f"attenuation per {self.unit}" + " of the detector" * (self.unit == "pixel")),
            ("misfit", f"{self.misfit:.1%} of the readings"),
            ("error bars", bars),
            *(("note", note) for note in notes),
        ]
        return "\n".join(f"{name:<12} {text}" for name, text in facts)

    __repr__ = summary

    def save(self, path: PathLike, *, std: bool = True) -> None:
        """Write `mean` and `std` as two channels of an ImageJ .tif, or to an .npz or .h5 file.

        Args:
            path: The file to write. Its suffix chooses the format.
            std: If False, the error bars are left out, and are not computed.

        Raises:
            ValueError: If the suffix is another, or the file is the scan's own.
        """
        checked_suffix("path", path)
        images = {"mean": self.mean, "std": self.std} if std else {"mean": self.mean}
        save_images(path, images, self.grid, self._imager.scan)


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

    Returns:
        A `Reconstruction`, in attenuation per unit of the scan's length.

    Raises:
        ValueError: If the scan has no view at one of the angles.

    Example:
        >>> import numpy as np
        >>> import oedlib as oed
        >>> scanner = oed.ParallelBeam(oed.Grid(24), detectors=24, width=23 / 24, noise=0.001)
        >>> part, angles = scanner.grid.box((0.3, 0.4), (0.7, 0.6)), np.arange(0, 180, 4)
        >>> sinogram = np.array([scanner.measure(part, (angle, 0), seed=angle) for angle in angles])
        >>> scan = oed.Scan(sinogram, angles, centre=11.5, pixel_size=0.5, unit="mm")
        >>> oed.reconstruct(scan, [0, 60, 120], pixels=24).mean.shape
        (24, 24)
    """
    check.instance("scan", scan, Scan, "the result of load_scan")
    if pixels is None and isinstance(beams, Planned):
        pixels = beams.scanner.grid.shape[-1]
    side = default_pixels(scan, pixels)
    with showing(progress):
        if beams is not None:
            scan = selected(scan, as_beams(beams, scan, angle_unit))
        imager = Imager.of(scan, side).merged
        return Reconstruction(imager, imager.views(), progress, source=scan)
