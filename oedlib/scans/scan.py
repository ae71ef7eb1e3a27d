"""A measured slice, and the one function that opens it."""

import os
import warnings
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _calibration
from . import _checks as check
from ._checks import Array
from ._files import PathLike, existing
from ._io.raw import Raw, own_row, reading
from ._io.tables import read_table, to_degrees
from .grid import Grid
from .scanners import FanBeam, ParallelBeam, Scanner


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """Line integrals of one slice.

    Attributes:
        sinogram: Attenuation as [angle, detector], with NaN for missing readings.
        angles: Degrees, one a row.
        centre: The column of the rotation axis, counted from 0.
        pixel_size: The distance between columns on the detector, in `unit`.
        unit: "mm", or "pixel" for an unbinned column where no length is known.
        source_origin, source_detector: A fan beam's distances; None for parallel rays.
        incident: Flat less dark for each column, where counts were given.
        name: A label for figures.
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

    def __post_init__(self) -> None:
        sinogram = check.numbers("sinogram", self.sinogram, missing=True)
        angles, centre = check.vector("angles", self.angles), check.number("centre", self.centre)
        if sinogram.ndim != 2 or len(sinogram) != len(angles) or sinogram.shape[1] < 2:
            raise ValueError(
                f"sinogram has shape {sinogram.shape}; pass one row for each of the "
                f"{len(angles)} angles, and at least two columns."
            )
        if np.isnan(sinogram).all():
            raise ValueError("sinogram has no usable reading; check the row, flats and darks.")
        if not 0 <= centre <= (last := sinogram.shape[1] - 1):
            raise ValueError(f"centre is {centre:g}, off the detector; pass a column, 0 to {last}.")
        if (self.source_origin is None) != (self.source_detector is None):
            raise ValueError("A fan beam needs both source_origin and source_detector; pass both.")
        check.positive("pixel_size", self.pixel_size)
        for name, value in ("sinogram", sinogram), ("angles", angles), ("centre", centre):
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return (
            f"<Scan {self.name}: {len(self.angles)} views of {self.sinogram.shape[1]} detectors, "
            f"centre {self.centre:.1f}, noise {self.noise:.2g}>"
        )

    @cached_property
    def noise(self) -> float:
        """The standard deviation of a reading, estimated from the data."""
        return _calibration.find_noise(self.sinogram)

    @property
    def missing(self) -> int:
        """The number of missing readings."""
        return int(np.isnan(self.sinogram).sum())

    @property
    def positions(self) -> Array:
        """Each column's position on the detector, measured from the axis."""
        return (np.arange(self.sinogram.shape[1]) - self.centre) * self.pixel_size

    def binned(self, factor: int) -> "Scan":
        """Means of `factor` neighbouring columns. Columns left over form a last, narrower bin."""
        if check.count("binning", factor) >= (columns := self.sinogram.shape[1]):
            raise ValueError(f"binning is {factor}; pass less than the {columns} columns.")

        def means(values: Array) -> Array:
            padded = np.pad(values, ((0, 0), (0, -columns % factor)), constant_values=np.nan)
            return _calibration.mean_of_present(padded.reshape(len(values), -1, factor), 2)

        sinogram = means(self.sinogram)
        return replace(
            self,
            sinogram=sinogram,
            centre=np.clip((self.centre + 0.5) / factor - 0.5, 0, sinogram.shape[1] - 1),
            pixel_size=self.pixel_size * factor,
            incident=None if self.incident is None else factor * means(self.incident[None])[0],
        )

    def grid(self, pixels: int) -> Grid:
        """A square grid about the axis that reaches the farthest ray."""
        reach = np.abs(self.positions).max() + self.pixel_size / 2
        if self.source_origin is not None and self.source_detector is not None:
            reach *= self.source_origin / np.hypot(self.source_detector, reach)
        return Grid(pixels, 2 * reach / check.count("pixels", pixels))

    def scanner(self, grid: Grid, detectors: int | None = None, **options: Any) -> Scanner:
        """The scanner that recorded this scan, with detectors of their real width.

        Its beams are runs of `detectors` columns, by default all. Offset number i starts at
        column i. `options` go to `ParallelBeam` or `FanBeam`.
        """
        columns = self.sinogram.shape[1]
        m = columns if detectors is None else check.count("detectors", detectors)
        if m > columns:
            raise ValueError(f"detectors is {m}; pass at most the scan's {columns}.")
        settings: dict[str, Any] = {
            "width": max(m - 1, 1) * self.pixel_size,
            "noise": self.noise,
            "angles": np.unique(self.angles),
            "offsets": self.positions[: columns - m + 1] + (m - 1) / 2 * self.pixel_size,
            "span": 2 * np.abs(self.positions).max() + self.pixel_size,
            "rays_per_detector": 3,
        }
        if self.source_origin is None:
            return ParallelBeam(grid, m, **settings | options)
        settings |= {"source_origin": self.source_origin, "source_detector": self.source_detector}
        return FanBeam(grid, m, **settings | options)


def _read(file: Path, row: int | None, entry: str | None) -> Raw:
    import h5py  # the readers' libraries are slow to import, and planning needs none of them

    from ._io import arrays, hdf5

    start = arrays.magic(file)
    if start.startswith((arrays.NPY, *arrays.TIFF)):
        with reading(file, "a .npy or TIFF array of numbers"):
            return arrays.read_array(file, row)
    if start.startswith(b"\x89HDF") or h5py.is_hdf5(file):
        with reading(file, "a Data Exchange or NXtomo file"):
            return hdf5.read_hdf5(file, row, entry)
    if start.startswith(b"MATLAB"):
        with reading(file, "a MATLAB file in the Helsinki layout"):
            return arrays.read_matlab(file, row)
    raise ValueError(f"{file} is not a scan in a known format; pass HDF5, .mat, .npy or TIFF.")


def _oriented(raw: Raw, views: int, transposed: bool | None, file: Path) -> Array:
    if np.ndim(raw.data) != 2 or raw.data.dtype.kind not in "iuf":
        raise ValueError(f"{file} does not hold a table of real numbers; pass a sinogram.")
    shape = raw.data.shape
    if transposed is None and not raw.oriented:
        if shape == (views, views):
            raise ValueError(
                f"{file} is square, so its axes are ambiguous; pass transposed=False if rows are "
                "angles, or transposed=True if columns are (--transposed no or yes)."
            )
        transposed = shape[1] == views
    if shape[bool(transposed)] != views:
        raise ValueError(f"{file} has shape {shape} but there are {views} angles; pass one a view.")
    return np.array(raw.data.T if transposed else raw.data, dtype=float)


def load_scan(
    path: PathLike,
    row: int | None = None,
    *,
    binning: int = 1,
    centre: float | None = None,
    angles: PathLike | ArrayLike | None = None,
    angle_unit: str | None = None,
    transposed: bool | None = None,
    flat: ArrayLike | None = None,
    dark: ArrayLike | None = None,
    logged: bool | None = None,
    pixel_size: float | None = None,
    entry: str | None = None,
) -> Scan:
    """Read one slice from Data Exchange, NXtomo, Helsinki .mat, .npy or TIFF, sorted by angle.

    Each option overrides what the file says, or settles what it leaves open.

    Args:
        path: The file.
        row: The detector row; by default the middle one.
        binning: Average this many neighbouring columns.
        centre: The axis's column before binning, counted from 0; by default it is found.
        angles: A text file of angles, or the angles themselves.
        angle_unit: "deg" or "rad".
        transposed: True if the file's columns are the angles.
        flat, dark: Counts with no object, and with no beam: a number, one or several frames of
            the slice's row, or, for a volume, one or several images of the whole detector.
        logged: True if the values are attenuations already.
        pixel_size: The detector's pitch in mm, before binning.
        entry: The HDF5 group, if the file holds several scans.
    """
    file, factor = existing(path), check.count("binning", binning)
    raw = _read(file, None if row is None else check.count("row", row, 0), entry)
    where: object = file
    if isinstance(angles, str | os.PathLike):
        where, (raw.angles, offsets, raw.angle_unit) = angles, read_table(angles)
        if offsets is not None and offsets.any():
            raise ValueError(
                f"{angles} has a second column that reads as offsets, which a scan's views cannot "
                "have; keep the angles alone, or head theirs 'angle_deg' and the other 'note'."
            )
    elif angles is not None:
        where, raw.angles, raw.angle_unit = "the angles argument", angles, None
    elif raw.angles is None:
        raise ValueError(f"{file} records no angles; pass angles (--angles), a text file of them.")
    if raw.angle_unit not in (None, "deg", "rad") and angle_unit is None:
        raise ValueError(
            f"{file} gives angles in {raw.angle_unit!r}; pass angle_unit (--angle-unit)."
        )
    turns = to_degrees(
        check.vector(f"angles in {where}", raw.angles), raw.angle_unit, angle_unit, where
    )

    data, incident = _oriented(raw, len(turns), transposed, file), None
    data[~np.isfinite(data)] = np.nan
    flat = raw.flat if flat is None else own_row("flat", flat, row, raw.rows, file)
    dark = raw.dark if dark is None else own_row("dark", dark, row, raw.rows, file)
    if flat is not None and not logged:
        data, incident = _calibration.attenuation(data, flat, dark)
    elif not (logged := raw.logged if logged is None else logged) and (
        logged is False
        or dark is not None
        or raw.data.dtype.kind != "f"
        or _calibration.looks_like_intensity(data)
    ):
        raise ValueError(
            f"{file} seems to hold counts, but has no flat field; pass flat (--flat; 1 for "
            "transmissions), or logged=True (--logged) if the values are attenuations."
        )
    order = np.argsort(turns, kind="stable")
    pitch = raw.pitch if pixel_size is None else pixel_size
    scan = Scan(
        data[order],
        turns[order],
        (data.shape[1] - 1) / 2 if centre is None else centre,
        pixel_size=1.0 if pitch is None else pitch,
        unit="pixel" if pitch is None else "mm",
        source_origin=raw.source_origin,
        source_detector=raw.source_detector,
        incident=incident,
        name=file.name,
    )
    if scan.missing:
        warnings.warn(
            f"{scan.missing} of {data.size} readings in {file.name} are missing (dead pixels, "
            "or counts at or below the dark level), and are left out.",
            stacklevel=2,
        )
    if centre is None and raw.source_origin is None:
        found = _calibration.find_centre(scan.sinogram, scan.angles)
        scan = replace(scan, centre=np.clip(found, 0, data.shape[1] - 1))
    return scan.binned(factor)
