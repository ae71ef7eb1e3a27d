"""Between a scanner's own columns and counts, and the attenuations of a binned reference."""

from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...support import checks as check
from ...support.checks import Array
from ..calibration import flats, levels
from ..scan import Scan

_LARGEST_ATTENUATION = 20.0  # two photons in a billion: anything larger is a count
_BRIGHTEST = 10  # times the flat field, which no tube's drift reaches
_INVERTED = -0.5  # the correlation with the reference's mean view, below which air is bright
_MOST_MISSING = 0.25  # of a bin's pixels; with more missing, its middle would be misplaced
_SAMPLED_VIEWS = 16  # of the reference, which show its usual readings
_WHOLE = 0.8  # of the detector, from which a view must show the part's outline
_BLANK = 0.1  # of the usual spread of a view, which noise can explain


class ScanBeam(NamedTuple):
    """A beam for a real scanner: its own angle in degrees, and a run of its own columns.

    Columns count from 0 before any binning, and `last_column` is part of the beam.
    """

    angle: float
    first_column: int
    last_column: int


class Detector:
    """The detector that recorded a reference, before that was binned."""

    def __init__(self, reference: Scan) -> None:
        self.reference = reference
        self.binning = reference.binning
        self.columns = reference.file_shape[1]

    def beam(self, angle: float, first: int, count: int) -> ScanBeam:
        """The beam that covers some binned columns."""
        end = min((first + count) * self.binning, self.columns)
        return ScanBeam(angle, first * self.binning, end - 1)

    def share(self, beam: ScanBeam) -> float:
        """A beam's dose, in whole views."""
        return (beam.last_column - beam.first_column + 1) / self.columns

    def as_beam(self, value: ArrayLike) -> ScanBeam:
        """A beam from one, from its three numbers, or from the angle of a whole view."""
        numbers = check.vector("beam", value)
        if len(numbers) == 1:
            return ScanBeam(float(numbers[0]), 0, self.columns - 1)
        is_run = len(numbers) == 3 and not (numbers[1:] % 1).any()
        if not is_run or not 0 <= numbers[1] <= numbers[2] < self.columns:
            raise ValueError(
                f"beam is {value!r:.60}; pass (angle, first_column, last_column), with whole "
                f"columns from 0 to {self.columns - 1}."
            )
        return ScanBeam(float(numbers[0]), int(numbers[1]), int(numbers[2]))

    def _has_rows(self, shape: tuple[int, ...]) -> bool:
        if not self.reference.is_volume:
            return len(shape) == 1
        return len(shape) == 2 and ceil(shape[0] / self.binning) == len(self.reference.heights)

    def _wanted(self, columns: int) -> str:
        if self.reference.is_volume:
            return f"{self.reference.file_shape[0]} rows of {columns} columns"
        return f"one row of {columns} columns"

    def field(self, name: str, value: ArrayLike | None) -> Array | None:
        """A flat or a dark field: one number, a frame of the whole detector, or a stack of them."""
        if value is None:
            return None
        frames = check.numbers(name, value, missing=True)
        if frames.ndim == self.reference.sinogram.ndim:
            frames = levels.mean_of_present(frames, 0)
        if frames.ndim and not (self._has_rows(frames.shape) and frames.shape[-1] == self.columns):
            wanted = self._wanted(self.columns)
            raise ValueError(f"{name} has shape {np.shape(value)}; pass one number, or {wanted}.")
        return frames

    def _on_detector(self, beam: ScanBeam, readings: ArrayLike) -> Array:
        """A whole frame, with NaN outside the beam."""
        values = check.numbers("readings", readings, missing=True)
        if not self.reference.is_volume and values.ndim == 2 and len(values) == 1:
            values = values[0]
        lit = slice(beam.first_column, beam.last_column + 1)
        count = lit.stop - lit.start
        if not self._has_rows(values.shape) or values.shape[-1] not in (count, self.columns):
            raise ValueError(
                f"readings has shape {values.shape}; pass {self._wanted(count)}, as the beam has "
                "them before any binning, or the whole detector's."
            )
        frame = np.full((*values.shape[:-1], self.columns), np.nan)
        frame[..., lit] = values if values.shape[-1] == count else values[..., lit]
        return frame

    def view(
        self, beam: ScanBeam, readings: ArrayLike, flat: Array | None, dark: Array | None
    ) -> Array:
        """A beam's readings as one view of the reference's kind, with NaN where there are none."""
        frame = self._on_detector(beam, readings)
        if flat is not None:
            zero = np.zeros(()) if dark is None else dark
            # The gaps between modules hold a negative mark, or the largest number that fits.
            frame[(frame < 0) | (frame > _BRIGHTEST * np.nanmax(flat))] = np.nan
            (frame,) = flats.attenuation(frame[None], flat, zero).views
        elif dark is not None:
            raise ValueError("dark needs a flat field too; pass flat.")
        if np.isnan(frame).all():
            raise ValueError("readings has no usable value; check the beam, flat and dark.")
        is_missing: Array = np.isnan(frame) * 1.0
        for axis in range(frame.ndim):
            frame = levels.binned(frame, self.binning, axis)
            is_missing = levels.binned(is_missing, self.binning, axis)
        view = np.where(is_missing > _MOST_MISSING, np.nan, frame)
        self._refuse_impossible(view, has_flat=flat is not None)
        return view

    def _refuse_impossible(self, view: Array, has_flat: bool) -> None:
        is_read = ~np.isnan(view)
        if not is_read.any():
            raise ValueError(f"readings fills no bin of {self.binning} columns; widen the beam.")
        stride = len(self.reference.angles) // _SAMPLED_VIEWS + 1
        usual = np.nan_to_num(self.reference.sinogram[::stride])
        values = view[is_read]
        expected = usual.mean(axis=0)[is_read]
        is_whole = is_read.mean() > _WHOLE
        if np.median(values) > _LARGEST_ATTENUATION:
            raise ValueError("readings holds counts, not attenuations; pass flat= and dark=.")
        if values.min() > 2 * usual.max() + 1:
            cause = "are attenuations already, or the beam was off" if has_flat else "are too dark"
            raise ValueError(f"readings {cause}; check flat, and take the view again.")
        if is_whole and np.std(values) < _BLANK * np.std(expected):
            raise ValueError("readings shows no part; check the beam, and take the view again.")
        if is_whole and np.corrcoef(values, expected)[0, 1] < _INVERTED:
            raise ValueError("readings is brightest in air; pass flat=, or 1 for transmissions.")
