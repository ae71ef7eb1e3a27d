"""A measured slice or volume."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..geometry import orbits
from ..geometry.angles import is_whole_turn
from ..geometry.base import Geometry
from ..geometry.cone import ConeBeam
from ..geometry.grid import Grid
from ..geometry.scanners import FanBeam, ParallelBeam
from ..support import checks as check
from ..support import tuned
from ..support.checks import Array
from ..support.ties import SLACK
from .calibration import levels

_OFF_CENTRE = 0.8  # of the far side's reach, below which the axis is clearly nearer to one side
_COARSER = 1.25  # times the least binning, up to which one with no rest is worth its lost detail
_CLEAR_OF_SOURCE = 0.7  # of the source's distance: just under 1 / √2, where a corner would reach it


def length_text(length: float, unit: str, digits: int) -> str:
    """A length in words. A simulated scan has no unit but the side of its image."""
    if unit == "side":
        return f"{100 * length:.{min(digits, 3)}g}% of the side"
    number = f"{length:.{digits}g}"
    if unit == "pixel" and number != "1":
        return f"{number} detector pixels"
    return f"{number} {unit}"


def unit_text(unit: str) -> str:
    """A unit of length, as an axis is labelled with it."""
    return "image widths" if unit == "side" else unit


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """Line integrals of a slice or a volume. `load_scan` reads one from a file.

    Args:
        sinogram: Attenuation as [angle, column] or [angle, row, column], with NaN where missing.
        angles: Degrees, one a row.
        centre: The column of the rotation axis, counted from 0.
        pixel_size: The distance between columns on the detector, in `unit`.
        unit: "mm", or "pixel" for an unbinned column where no length is known.
        source_origin, source_detector: A fan beam's distances; None for parallel rays.
        incident: Flat less dark for each column, where counts were given.
        name: A label for figures.
        middle_row: The row of a volume that is level with the source; by default the middle one.
        reach: Above 1 if the object is wider than the detector, and by how much the grid grows.
        format, notes: What the file was, and what was chosen, corrected or left out.
        clockwise: Whether the angles count the other way round than the conventions' do.
        binning: How many of the file's columns make one here, and in a volume its rows too.
        file_columns, file_rows: The size of the file's detector.
        misfit: The share of the readings that a coarse fit in this geometry leaves unexplained.
        files: The files that it was read from, which no result is saved over.

    Raises:
        ValueError: If the angles or the geometry do not fit the sinogram.

    Example:
        >>> import numpy as np
        >>> import oedlib as oed
        >>> scan = oed.Scan(np.zeros((90, 32)), np.arange(0, 180, 2), centre=15.5)
        >>> scan.binned(2).sinogram.shape
        (90, 16)
    """

    sinogram: Array
    angles: Array
    centre: float
    _: KW_ONLY
    pixel_size: float = 1.0
    unit: str = "pixel"
    source_origin: float | None = None
    source_detector: float | None = None
    incident: Array | None = None
    name: str = "scan"
    middle_row: float | None = None
    reach: float = 1.0
    format: str = "arrays"
    notes: tuple[str, ...] = ()
    clockwise: bool = False
    binning: int = 1
    file_columns: int | None = None
    misfit: float | None = None
    files: tuple[Path, ...] = ()
    file_rows: int | None = None

    def __post_init__(self) -> None:
        sinogram = check.numbers("sinogram", self.sinogram, missing=True)
        angles = check.vector("angles", self.angles)
        centre = check.number("centre", self.centre)
        if sinogram.ndim not in (2, 3) or len(sinogram) != len(angles) or sinogram.shape[-1] < 2:
            raise ValueError(
                f"sinogram has shape {sinogram.shape}; pass one row for each of the "
                f"{len(angles)} angles, and at least two columns."
            )
        if np.isnan(sinogram).all():
            raise ValueError("sinogram has no usable reading; check the row, flats and darks.")
        if not 0 <= centre <= (last := sinogram.shape[-1] - 1):
            raise ValueError(f"centre is {centre:g}, off the detector; pass a column, 0 to {last}.")
        if (self.source_origin is None) != (self.source_detector is None):
            raise ValueError("A fan beam needs both source_origin and source_detector; pass both.")
        check.positive("pixel_size", self.pixel_size)
        check.positive("reach", self.reach)
        if self.clockwise and self.source_origin is None:
            raise ValueError("clockwise only mirrors the image of parallel rays; leave it out.")
        if self.format == "arrays":
            check.degrees("angles", angles)
        for name, value in ("sinogram", sinogram), ("angles", angles), ("centre", centre):
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return (
            f"<Scan {self.name}: {len(self.angles)} views of {self._size_in_words()} detectors"
            f"{self._binning_in_words()}, centre {self.file_centre:.1f}, noise {self.noise:.2g}>"
        )

    def _size_in_words(self) -> str:
        rows, columns = self.file_shape
        return f"{rows} x {columns}" if self.is_volume else str(columns)

    def _binning_in_words(self) -> str:
        return f", binned by {self.binning}" if self.binning > 1 else ""

    def _beam_in_words(self) -> str:
        if self.source_origin is None:
            return "parallel"
        kind = "cone" if self.is_volume else "fan"
        near = f"{self.source_origin:g} {self.unit} from the axis"
        far = f"{self.source_detector:g} {self.unit} from the detector"
        return f"{kind}, source {near} and {far}" + (
            ", turning clockwise" if self.clockwise else ""
        )

    def summary(self) -> str:
        """What was understood of the file, and what was done to its readings.

        Returns:
            Lines of text, one for each fact.
        """
        angles = f"{len(self.angles)}, from {self.angles.min():g}° to {self.angles.max():g}°"
        if len(steps := np.diff(np.unique(self.angles))):
            angles += f", about {np.median(steps):.3g}° apart"
        pitch = f"{length_text(self.pixel_size / self.binning, self.unit, 6)} apart"
        readings = len(self.angles) * self.file_shape[0] * self.file_shape[1]
        misfit = "not measured"
        if self.misfit is not None:
            misfit = f"{self.misfit:.1%} in a coarse fit of this geometry"
        facts = {
            "scan": self.name,
            "format": self.format,
            "angles": angles,
            "detector": f"{self._size_in_words()} readings, {pitch}{self._binning_in_words()}",
            "units": "pixel, since no length is known" if self.unit == "pixel" else self.unit,
            "beam": self._beam_in_words(),
            "axis": f"column {self.file_centre:.2f}, counted from 0",
            "misfit": misfit,
            "attenuation": f"up to {levels.range_of(self.sinogram).high:.3g}",
            "noise": f"{self.noise:.3g}",
            "missing": f"{readings - self.file_readings} of {readings} readings",
        }
        lines = [*facts.items(), *(("note", note) for note in self.notes)]
        return "\n".join(f"{name:<12} {text}" for name, text in lines)

    @property
    def is_volume(self) -> bool:
        """Whether each view is an image, and not one row."""
        return self.sinogram.ndim == 3

    @property
    def file_shape(self) -> tuple[int, int]:
        """The rows and columns that were read, before any binning. A slice has one row."""
        rows = self.file_rows or len(self.heights) * self.binning
        columns = self.file_columns or self.sinogram.shape[-1] * self.binning
        return rows if self.is_volume else 1, columns

    @property
    def file_readings(self) -> int:
        """How many of the file's own pixels, over all the views, lie behind the readings."""
        rows, columns = self.file_shape
        heights = np.diff(np.minimum(np.arange(len(self.heights) + 1) * self.binning, rows))
        widths = np.diff(np.minimum(np.arange(len(self.positions) + 1) * self.binning, columns))
        return int(np.sum(np.isfinite(self.sinogram) * np.outer(heights, widths).squeeze()))

    @property
    def file_centre(self) -> float:
        """The column of the rotation axis before any binning, as `load_scan` takes it."""
        return levels.binned_place(self.centre, 1 / self.binning)

    @property
    def sense(self) -> int:
        """The factor that turns the scan's own angles into those of the conventions."""
        return -1 if self.clockwise else 1

    @property
    def whole_width(self) -> float:
        """The width of a beam that is centred on the axis and covers the whole detector."""
        return float(2 * np.abs(self.positions).max() + self.pixel_size)

    @cached_property
    def noise(self) -> float:
        """The standard deviation of a reading, estimated from the data."""
        return levels.find_noise(self.sinogram)

    @property
    def missing(self) -> int:
        """The number of missing readings."""
        return int(np.isnan(self.sinogram).sum())

    @property
    def positions(self) -> Array:
        """Each column's position on the detector, measured from the axis."""
        return (np.arange(self.sinogram.shape[-1]) - self.centre) * self.pixel_size

    @property
    def heights(self) -> Array:
        """Each row's height on the detector, above the source's level. A slice has one, at 0."""
        if not self.is_volume:
            return np.zeros(1)
        return (self._middle_row - np.arange(self.sinogram.shape[1])) * self.pixel_size

    @property
    def magnification(self) -> float:
        """How much larger a length at the axis appears on the detector."""
        if self.source_origin is None or self.source_detector is None:
            return 1.0
        return self.source_detector / self.source_origin

    @cached_property
    def needs_whole_turn(self) -> bool:
        """Whether half a turn misses part of the object, since the axis is near one side."""
        near, far = np.sort(np.abs(self.positions[[0, -1]]))
        side = levels.sides_of(self.sinogram)[int(self.centre > self.sinogram.shape[-1] / 2)]
        is_cut = side.cuts_object(levels.range_of(self.sinogram).high)
        return bool(is_whole_turn(self.angles) and near < _OFF_CENTRE * far and is_cut)

    @property
    def has_two_sides(self) -> bool:
        """Whether opposite views hold different rays, as in a fan or with an axis near one side."""
        return bool(self.source_origin) or self.needs_whole_turn

    @property
    def arc(self) -> float:
        """The degrees over which views must be spread to see the whole object."""
        return 360 if self.needs_whole_turn else 180

    def binned(self, factor: int) -> Scan:
        """Means of `factor` neighbouring columns. Columns left over form a last, narrower bin.

        Args:
            factor: How many columns make one. A volume's rows are binned alike.

        Returns:
            A new scan, with its axis and its pitch adjusted.

        Raises:
            ValueError: If that leaves only one column.
        """
        if check.count("binning", factor) >= (columns := self.sinogram.shape[-1]):
            raise ValueError(f"binning is {factor}; pass less than the {columns} columns.")

        def means(values: Array, axes: int) -> Array:
            for axis in range(-axes, 0):
                values = levels.binned(values, factor, axis)
            return values

        axes = self.sinogram.ndim - 1
        sinogram = means(self.sinogram, axes)
        return replace(
            self,
            sinogram=sinogram,
            centre=np.clip(levels.binned_place(self.centre, factor), 0, sinogram.shape[-1] - 1),
            middle_row=None if axes == 1 else levels.binned_place(self._middle_row, factor),
            pixel_size=self.pixel_size * factor,
            binning=self.binning * factor,
            file_columns=self.file_shape[1],
            file_rows=self.file_shape[0],
            incident=None if self.incident is None else factor**axes * means(self.incident, axes),
        )

    def binned_to(self, most: int) -> Scan:
        """The least binning that leaves `most` columns, or a slightly larger one with no rest."""
        columns = self.sinogram.shape[-1]
        least = ceil(columns / check.count("detectors", most, 2))
        factors = range(least, int(_COARSER * least) + 1)
        return self.binned(next((f for f in factors if columns % f == 0), least))

    @property
    def _middle_row(self) -> float:
        return (self.sinogram.shape[1] - 1) / 2 if self.middle_row is None else self.middle_row

    @property
    def radius(self) -> float:
        """How far from the axis the farthest ray passes."""
        edge = np.abs(self.positions).max() + self.pixel_size / 2
        if self.source_origin is not None and self.source_detector is not None:
            edge *= self.source_origin / np.hypot(self.source_detector, edge)
        return float(edge)

    def grid(self, pixels: int) -> Grid:
        """A square grid about the axis that reaches the farthest ray, or a wider object's rim.

        Args:
            pixels: Along a side. A volume gets as many slices as its height needs.

        Returns:
            The grid, in the scan's unit of length.
        """
        radius = self.radius * self.reach
        if self.source_origin is not None:  # the corners must stay clear of the source
            radius = max(min(radius, _CLEAR_OF_SOURCE * self.source_origin), self.radius)
        size = 2 * radius / check.count("pixels", pixels)
        if not self.is_volume:
            return Grid(pixels, size)
        rows = max(self._middle_row + 0.5, self.sinogram.shape[1] - 0.5 - self._middle_row)
        height = 2 * rows * self.pixel_size
        if self.source_origin and self.source_detector:  # a cone is tallest behind the axis
            height *= (self.source_origin + radius) / self.source_detector
        return Grid((int(np.ceil(height / size - SLACK)), pixels, pixels), size)

    def poses(self, angles: ArrayLike | None = None) -> Array:
        """A volume's poses at the recorded angles, or at others."""
        return self._poses(self.angles if angles is None else angles, self.sinogram.shape[1:], 1)

    def file_poses(self, angles: ArrayLike) -> Array:
        """A volume's poses at some angles, for the file's own detector before any binning."""
        return self._poses(angles, self.file_shape, self.binning)

    def _poses(self, angles: ArrayLike, shape: tuple[int, ...], finer: int) -> Array:
        """The poses of a detector of some rows and columns, whose pixels are `finer` than ours."""
        centred = orbits.facing(
            np.multiply(angles, self.sense),
            pitch=self.pixel_size / finer,
            source_origin=self.source_origin,
            source_detector=self.source_detector,
        )
        down = (shape[0] - 1) / 2 - levels.binned_place(self._middle_row, 1 / finer)
        across = (shape[1] - 1) / 2 - levels.binned_place(self.centre, 1 / finer)
        return orbits.shifted(centred, down, across)

    def pixel_error(self, grid: Grid) -> float:
        """The share of the larger readings that the pixels of a grid cannot describe."""
        return tuned.VOLUME_ERROR / grid.shape[-1] if self.is_volume else tuned.MODEL_ERROR

    def scanner(self, grid: Grid, detectors: int | None = None, **options: Any) -> Geometry:
        """The scanner that recorded this scan, with detectors of their real width.

        Its noise is the detector's, together with what the grid's pixels cannot describe.

        Args:
            grid: Such as `scan.grid(64)`.
            detectors: The columns of a beam, by default all. Offset number i starts at column i.
            options: For `ParallelBeam` or `FanBeam`, such as `angles` or `noise`.

        Returns:
            A scanner of slices; or for a volume, a `ConeBeam` of whole views.

        Raises:
            ValueError: If the scan has fewer columns than `detectors`.
        """
        columns = self.sinogram.shape[-1]
        m = columns if detectors is None else check.count("detectors", detectors)
        if m > columns:
            raise ValueError(f"detectors is {m}; pass at most the scan's {columns}.")
        noise = np.hypot(self.noise, self.pixel_error(grid) * levels.range_of(self.sinogram).high)
        if self.is_volume:
            if m < columns:
                raise ValueError("A volume is scanned in whole views; leave out the width.")
            poses = self.poses(options.pop("angles", np.unique(self.angles)))
            options = {"noise": noise, "parallel": self.source_origin is None} | options
            return ConeBeam(grid, poses, (self.sinogram.shape[1], m), **options)
        settings: dict[str, Any] = {
            "width": max(m - 1, 1) * self.pixel_size,
            "noise": noise,
            "angles": np.unique(self.angles),
            "offsets": self.positions[: columns - m + 1] + (m - 1) / 2 * self.pixel_size,
            "span": self.whole_width,
        }
        if self.source_origin is None:
            return ParallelBeam(grid, m, **settings | options)
        settings |= {"source_origin": self.source_origin, "source_detector": self.source_detector}
        return FanBeam(grid, m, clockwise=self.clockwise, **settings | options)
