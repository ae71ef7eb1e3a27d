"""The result of `plan_scan`: beams in a scan's own terms, beside the simple protocols."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...design.result import Design, scored
from ...design.travel import short_path
from ...fast.goal import Goal
from ...geometry.base import Geometry
from ...geometry.cone import Pose
from ...geometry.projection import unmeasured
from ...support import checks as check
from ...support import tuned
from ...support.checks import Array, Index
from ...support.files import PathLike, refuse_overwriting
from .judging import Plan
from .problem import ScanProblem
from .rehearsal import Rehearsal

FITTED = "optimised"
_SKETCH = 0.02  # the solver's tolerance for the images behind a plan's earlier rows
_LEAST_SHOWN = 0.005  # a smaller gain would be printed as 0%


class ScanDesign(Design):
    """A `Design` in a scan's own angles, whose errors are judged on that scan, and relative."""

    def __init__(
        self, problem: ScanProblem, rehearsal: Rehearsal, plan: Plan, tolerance: float
    ) -> None:
        self._problem = problem
        self.rehearsal = rehearsal
        self.plan = plan
        virtual = problem.virtual
        scanner = rehearsal.scanner(plan[0].columns)
        self._windows = [virtual.window(virtual.row_at(shot.angle), *shot[1:]) for shot in plan]
        prior = problem.prior
        goal = Goal(scanner, roi=virtual.region, tolerance=tolerance)
        taken = unmeasured(scanner, map(rehearsal.view_of, plan), prior.mean_image)
        super().__init__(scanner, prior, goal, taken, stopped="projections")
        beams = [virtual.beam_of(window) for window in self._windows]
        self.angles, self.offsets = check.frozen(np.transpose(beams))
        self._columns["angle_deg"] = self.angles
        self._columns["offset"] = self.offsets

    @property
    def widths(self) -> Array:
        """Each beam's width from edge to edge."""
        return np.array([self._problem.virtual.width_of(one) for one in self._windows])

    @cached_property
    def expected_error(self) -> Array:
        """The held-out error of the image from the first 1, 2, ... beams."""
        firsts = (self.plan[:count] for count in range(1, len(self) + 1))
        own = self.rehearsal.own
        if own is self.rehearsal.search or own.is_hurried:
            return check.frozen(np.array([self.rehearsal.judged(plan) for plan in firsts]))
        # On a large grid, one rough image stands for each row but the last.
        rough = own.errors_apart(list(firsts)[:-1], self.rehearsal.turn, _SKETCH)
        return check.frozen(np.append(rough, self.rehearsal.judged(self.plan)))

    @cached_property
    def information_gain(self) -> Array:
        """Nats learnt after 1, 2, ... beams, under a Gaussian prior on the coarse grid."""
        if self.rehearsal.own.is_hurried:
            return np.full(len(self), np.nan)
        problem = self._problem
        if problem.coarse is problem.virtual:
            return super().information_gain
        coarse = replace(problem, virtual=problem.coarse)  # which is far quicker
        virtual = coarse.virtual
        share = self.plan[0].columns / problem.virtual.columns
        scanner = coarse.scanner(max(round(share * virtual.columns), 1))
        if virtual.scan.is_volume:
            views = scanner.as_views(virtual.scan.poses(self.angles))
        else:
            views = scanner.as_views(self.angles, self.offsets)
        goal = Goal(scanner, roi=virtual.region, tolerance=coarse.tolerance)
        return scored(scanner, coarse.prior, goal, views).information_gain

    @property
    def poses(self) -> Array:
        """A volume's views as ASTRA's vectors, for the file's own detector before any binning."""
        scan = self._problem.virtual.scan
        return scan.file_poses(self.angles) if scan.is_volume else super().poses

    @property
    def readings(self) -> int:
        """How many of the file's own pixels the beams expose."""
        first, last = self._file_columns()
        return int(np.sum(last - first + 1)) * self._problem.virtual.scan.file_shape[0]

    def _file_columns(self) -> tuple[Index, Index]:
        """The first and the last column of each beam, on the file's detector."""
        scan = self._problem.virtual.scan
        first = np.array([shot.first for shot in self.plan]) * scan.binning
        ends = first + np.array([shot.columns for shot in self.plan]) * scan.binning
        return first, np.minimum(ends, scan.file_shape[1]) - 1

    def in_travel_order(self) -> ScanDesign:
        """The same beams in an order that keeps the source's path short."""
        plan = tuple(self.plan[i] for i in short_path(self._scanner.directions(self._views)))
        return ScanDesign(self._problem, self.rehearsal, plan, self._goal.tolerance)

    def columns(self) -> dict[str, Array]:
        """Those of a `Design`, and then where each beam and the axis lie on the file's detector."""
        scan = self._problem.virtual.scan
        first, last = self._file_columns()
        place = {
            "width": self.widths,
            "first_column": first,
            "last_column": last,
            "axis_column": np.full(len(self), scan.file_centre).round(3),
        }
        if scan.is_volume:
            place |= dict(zip(Pose._fields, self.poses.T, strict=True))
        if scan.source_origin:
            place["clockwise"] = np.full(len(self), float(scan.clockwise))
        return super().columns() | place

    def save(self, path: PathLike) -> None:
        """Write `to_csv` to a file other than the scan's own."""
        refuse_overwriting("path", path, self._problem.virtual.scan.files)
        super().save(path)


class Option(NamedTuple):
    """One way to spend the dose."""

    scanner: Geometry
    design: ScanDesign

    @property
    def error(self) -> float:
        """The judged relative error."""
        return self.design.rehearsal.judged(self.design.plan)

    @property
    def fine_error(self) -> float:
        """The same on the fine grid, by which the options are compared."""
        return self.design.rehearsal.finely_judged(self.design.plan)


@dataclass(frozen=True, eq=False, repr=False)
class Protocol:
    """The result of `plan_scan`. Errors are relative, and lengths are in the scan's unit.

    Attributes:
        options: The fitted beams, as "optimised", and the simple protocols at no more dose.
        chosen: The name of the option to use.
        matching_views: How many evenly spread beams match the chosen option on the fine grid.
        interrupted: Whether Ctrl-C ended the search, so that a better plan may exist.

    Example:
        >>> import numpy as np
        >>> import oedlib as oed
        >>> scanner = oed.ParallelBeam(oed.Grid(24), detectors=24, width=23 / 24, noise=0.001)
        >>> part, angles = scanner.grid.box((0.3, 0.4), (0.7, 0.6)), np.arange(0, 180, 4)
        >>> sinogram = np.array([scanner.measure(part, (angle, 0), seed=angle) for angle in angles])
        >>> scan = oed.Scan(sinogram, angles, centre=11.5, pixel_size=0.5, unit="mm")
        >>> len(oed.plan_scan(scan, 3, pixels=12, width=1).design)
        3
    """

    problem: ScanProblem
    options: dict[str, Option]
    chosen: str
    matching_views: int | None = None
    interrupted: bool = False

    @property
    def design(self) -> ScanDesign:
        """The beams to take."""
        return self.options[self.chosen].design

    @property
    def scanner(self) -> Geometry:
        """The scanner of those beams."""
        return self.options[self.chosen].scanner

    @property
    def measured_errors(self) -> dict[str, float]:
        """Each option's error on recorded views that took no part in choosing it."""
        return {name: option.error for name, option in self.options.items()}

    @property
    def best_simple(self) -> str:
        """The name of the simple protocol with the least error on the fine grid."""
        if self.chosen != FITTED:
            return self.chosen
        simple = [name for name in self.options if name != FITTED]
        return min(
            simple, key=lambda name: np.nan_to_num(self.options[name].fine_error, nan=np.inf)
        )

    @property
    def gain(self) -> float:
        """The share by which the fitted beams lower that error; NaN if it was not measured."""
        even = self.options[self.best_simple].fine_error
        return 1 - self.options[FITTED].fine_error / even if even else 0.0

    def _verdict(self) -> list[str]:
        simple = self.best_simple
        gain = self.gain
        where = f"on {self.design.rehearsal.fine.pixels} pixels"
        if np.isnan(gain):
            return [f"No gain was measured, so the plan is '{simple}'."]
        if self.chosen != FITTED:
            change = f"gains only {gain:.0%}" if gain >= _LEAST_SHOWN else "gains nothing"
            why = f"{where} fitting {change}"
            if gain > tuned.CLEAR_GAIN:
                why = "the fitted beams miss the target"
            return [f"Equiangular views are as good: {why}, so the plan is '{simple}'."]
        less = f"{gain:.0%} less" if gain >= 0 else f"{-gain:.0%} more"
        lines = [f"The plan is '{FITTED}', with {less} error than '{simple}' {where}."]
        if self.matching_views:
            lines.append(f"{self.matching_views} even views would match it.")
        elif not self.interrupted:
            lines.append("No number of even views that was tried matches it.")
        lines.append(
            "It is fitted to this part: on another of its kind, it may lose to even views."
        )
        return lines

    def _real_turn(self, turn: float) -> float:
        """The turn that the recorded views give, which uneven angles may change."""
        return float(np.median(self.design.rehearsal.own.rows_of(self.design.plan, turn)[1]))

    def _table(self) -> list[str]:
        rehearsal = self.design.rehearsal
        mounted = f"mounted {self._real_turn(rehearsal.mounting_turn):.2g}° off"
        headings = (
            "beams",
            "readings",
            f"on {rehearsal.fine.pixels} pixels",
            "held-out error",
            mounted,
        )
        lines = ["  ".join([f"{'protocol':<31}", *headings])]
        for name, option in self.options.items():
            design = option.design
            turned = rehearsal.own.judged(design.plan, rehearsal.mounting_turn)
            errors = [
                f"{x:.3f}".replace("nan", "-") for x in (option.fine_error, option.error, turned)
            ]
            cells = str(len(design)), str(design.readings), *errors
            widths = map(len, headings)
            lines.append("  ".join([f"{name:<31}", *map(str.rjust, cells, widths)]))
        return lines

    def summary(self) -> str:
        """The options at equal dose, and what the plan is worth.

        Returns:
            A table with a row for each option, and then the verdict in words.
        """
        virtual = self.problem.virtual
        rehearsal = self.design.rehearsal
        unit = "detector pixels" if virtual.scan.unit == "pixel" else virtual.scan.unit
        share = self.design.plan[0].columns / virtual.columns
        is_physical = unit != "side"  # a simulated scan has no lengths but its own side
        lengths = f"in {unit}" if is_physical else "shares of the image's side"
        width = "a whole view"
        if share < 1:
            size = f"{self.design.widths[0]:.4g} {unit} wide, " if is_physical else ""
            width = f"{size}{share:.0%} of the detector"
        lines = [
            *self._table(),
            *self._verdict(),
            f"Each beam is {width}. Lengths are {lengths}, from the rotation axis.",
            f"Errors are those of `reconstruct` against its image from the whole scan, with the "
            f"part {self._real_turn(rehearsal.turn):.2g}° off.",
            f"The last two are on {rehearsal.own.pixels} pixels{virtual.hidden_detail}.",
        ]
        if not rehearsal.holds_back(len(self.design)):
            lines.append("The scan has too few views to hold any back, so they may be too hopeful.")
        if self.interrupted:
            lines.append("The search was interrupted, and this is the best plan so far.")
        return "\n".join(lines)

    __repr__ = summary

    def to_csv(self) -> str:
        """The beams, as `Design.to_csv` writes them, with their widths and detector columns.

        Returns:
            A line of names, and then one line a beam.
        """
        return self.design.to_csv()

    def save(self, path: PathLike) -> None:
        """Write `to_csv` to a file.

        Args:
            path: The file to write. One that exists is replaced, in a single step.

        Raises:
            OSError: If the file cannot be written.
        """
        self.design.save(path)
