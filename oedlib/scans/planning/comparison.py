"""The result of a replay: each strategy's error against its dose."""

from dataclasses import dataclass, replace

import numpy as np

from ...design.result import csv_text
from ...geometry.grid import Grid
from ...geometry.scanners import Beam
from ...support import checks as check
from ...support.checks import Array, Mask
from ..scan import Scan


@dataclass(frozen=True, eq=False)
class Curve:
    """One way of choosing beams. Scores are (repeats, doses), and the rest is the first repeat's.

    Attributes:
        dose: Readings taken, of the binned scan.
        error: Relative L2 distance from the reference image, over the ROI.
        unseen_error: Relative misfit on the views that were never revealed.
        images: The reconstruction at each dose.
        coverage: The share of the object's pixels, at the last dose, whose reference value
            lies in the 95% interval. It is NaN for a volume.
        beams, widths: The beams at the last dose, and how wide each is.
    """

    dose: Array
    error: Array
    unseen_error: Array
    images: Array
    coverage: float
    beams: list[Beam]
    widths: Array | None = None

    def of_repeat(self, repeat: int) -> "Curve":
        """The curve with the scores of one repeat alone."""
        one = slice(repeat, repeat + 1)
        return replace(
            self, dose=self.dose[one], error=self.error[one], unseen_error=self.unseen_error[one]
        )

    def error_near(self, dose: float) -> float:
        """The mean error at a dose: interpolated, or that of the nearest dose tried."""
        return float(np.interp(dose, self.dose.mean(axis=0), self.error.mean(axis=0)))

    def dose_for(self, error: float) -> float:
        """The dose at which the mean error first falls to `error`; infinite if it never does."""
        doses = self.dose.mean(axis=0)
        errors = self.error.mean(axis=0)
        if not (reached := errors <= check.positive("error", error)).any():
            return np.inf
        pair = [at := int(reached.argmax()), max(at - 1, 0)]
        return float(np.interp(error, errors[pair], doses[pair]))


@dataclass(frozen=True, eq=False)
class Replay:
    """The result of `replay`. Images are attenuation per `scan.unit`; `scan` is the binned one."""

    scan: Scan
    grid: Grid
    reference: Array
    roi: Mask
    curves: dict[str, Curve]
    prior: str = "variation"

    def dose_for(self, error: float) -> dict[str, float]:
        """The detector readings that each strategy needs for a relative error."""
        return {name: curve.dose_for(error) for name, curve in self.curves.items()}

    @property
    def binned_readings(self) -> float:
        """How many of the file's pixels make one reading of `scan`. Tables count the former."""
        scan = self.scan
        whole_bins = scan.binning * np.array(scan.sinogram.shape[1:])
        in_file = [scan.file_rows, scan.file_columns][-len(whole_bins) :]
        # The last bin may be narrower than the others.
        sizes = [min(size or most, most) for size, most in zip(in_file, whole_bins, strict=True)]
        return float(np.prod(sizes) / scan.sinogram[0].size)

    @property
    def winner(self) -> str:
        """The strategy with the least mean error at the largest dose that none fell short of."""
        dose = min(curve.dose[:, -1].mean() for curve in self.curves.values())
        return min(self.curves, key=lambda name: self.curves[name].error_near(dose))

    def beams_csv(self, strategy: str | None = None) -> str:
        """The last beams of a strategy, by default the winner, in the scan's angles and unit."""
        curve = self.curves[check.choice("strategy", strategy or self.winner, [*self.curves])]
        angles, offsets = np.transpose(curve.beams)
        return csv_text({"angle_deg": angles, "offset": offsets, "width": np.asarray(curve.widths)})

    def to_csv(self) -> str:
        """One row for each strategy and dose, with means and the spread over repeats."""
        lines = ["strategy,dose,error,error_min,error_max,unseen_error"]
        for name, c in self.curves.items():
            errors = c.error.mean(0), c.error.min(0), c.error.max(0)
            for row in zip(
                self.binned_readings * c.dose.mean(0), *errors, c.unseen_error.mean(0), strict=True
            ):
                lines.append(",".join([name, *(f"{value:.6g}" for value in row)]))
        return "\n".join([*lines, ""])

    def summary(self, error: float | None = None) -> str:
        """A table of last errors, and the dose for `error`: by default the least that all reach."""
        if error is None:
            worst = max(curve.error.mean(axis=0).min() for curve in self.curves.values())
            error = float(np.ceil(100 * worst) / 100)
        lines = [
            f"{'strategy':<12} {'dose':>6} {'error':>6} {'unseen':>7}  dose for error {error:g}"
        ]
        for name, curve in self.curves.items():
            dose, last, unseen = (
                x[:, -1].mean() for x in (curve.dose, curve.error, curve.unseen_error)
            )
            dose *= self.binned_readings
            needed = f"{self.binned_readings * curve.dose_for(error):.0f}".replace(
                "inf", "not reached"
            )
            lines.append(f"{name:<12} {dose:6.0f} {last:6.3f} {unseen:7.3f}  {needed}")
        if self.prior != "variation":
            lines.append(
                f"Images are by the {self.prior} prior; 'variation' gives those of reconstruct."
            )
        return "\n".join(lines)

    __repr__ = summary
