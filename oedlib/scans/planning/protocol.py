"""The result of `plan_scan`: beams in a scan's own terms, beside the simple protocols."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...design.result import Design
from ...design.travel import short_path
from ...fast.goal import Goal
from ...geometry.base import Geometry
from ...geometry.projection import unmeasured
from ...support import checks as check
from ...support.checks import Array
from ...support.files import PathLike, refuse_overwriting
from ..calibration.levels import binned_place
from .problem import ScanProblem
from .rehearsal import Plan, Rehearsal

MOUNTING_TURN = 3.0  # degrees by which the summary turns the next object
FITTED = "optimised"


class ScanDesign(Design):
    """A `Design` in a scan's own angles, whose errors are judged on that scan, and relative."""

    def __init__(
        self, problem: ScanProblem, rehearsal: Rehearsal, plan: Plan, tolerance: float
    ) -> None:
        self._problem, self.rehearsal, self.plan = problem, rehearsal, plan
        virtual, scanner = problem.virtual, rehearsal.scanner(plan[0].columns)
        self._windows = [virtual.window(virtual.row_at(shot.angle), *shot[1:]) for shot in plan]
        prior, goal = problem.prior, Goal(scanner, roi=virtual.region, tolerance=tolerance)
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
        """The judged error of the image from the first 1, 2, ... beams."""
        firsts = (self.plan[:count] for count in range(1, len(self) + 1))
        return check.frozen(np.array([self.rehearsal.judged(plan) for plan in firsts]))

    def in_travel_order(self) -> "ScanDesign":
        """The same beams in an order that keeps the source's path short."""
        plan = tuple(self.plan[i] for i in short_path(self._scanner.directions(self._views)))
        return ScanDesign(self._problem, self.rehearsal, plan, self._goal.tolerance)

    def columns(self) -> dict[str, Array]:
        """Those of a `Design`, and then where each beam and the axis lie on the file's detector."""
        scan = self._problem.virtual.scan
        first = np.array([shot.first for shot in self.plan]) * scan.binning
        last = first + np.array([shot.columns for shot in self.plan]) * scan.binning - 1
        axis = binned_place(scan.centre, 1 / scan.binning)
        place = {
            "width": self.widths,
            "first_column": first,
            "last_column": np.minimum(last, (scan.file_columns or np.inf) - 1),
            "axis_column": np.full(len(self), axis).round(3),
        }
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


@dataclass(frozen=True, eq=False, repr=False)
class Protocol:
    """The result of `plan_scan`. Errors are relative, and lengths are in the scan's unit.

    Attributes:
        options: The fitted beams, as "optimised", and the simple protocols at no more dose.
        chosen: The name of the option to use.
        matching_views: How many evenly spread beams have the chosen option's error, if any do.
        interrupted: Whether Ctrl-C ended the search, so that a better plan may exist.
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
        """The name of the simple protocol with the least error."""
        simple = [name for name in self.options if name != FITTED]
        return min(simple, key=self.measured_errors.__getitem__)

    def _verdict(self) -> list[str]:
        errors, simple = self.measured_errors, self.best_simple
        gain = 1 - errors[FITTED] / errors[simple] if errors[simple] else 0
        if self.chosen != FITTED:
            change = f"gains only {gain:.0%}" if gain >= 0.005 else "gains nothing"
            return [f"Equiangular views are as good: fitting {change}, so the plan is '{simple}'."]
        match = f"{self.matching_views} even views would match it."
        return [
            f"The plan is '{FITTED}', with {gain:.0%} less error than '{simple}'.",
            match if self.matching_views else "No number of even views that was tried matches it.",
        ]

    def _table(self) -> list[str]:
        lines = [f"{'protocol':<32} beams  readings  judged error  mounted {MOUNTING_TURN:g}° off"]
        for name, option in self.options.items():
            design = option.design
            turned = design.rehearsal.judged(design.plan, MOUNTING_TURN)
            errors = f"{option.error:13.3f} {turned:15.3f}"
            lines.append(f"{name:<32} {len(design):5d} {design.dose[-1]:9d} {errors}")
        return lines

    def summary(self) -> str:
        """The options at equal dose, and what the plan is worth."""
        virtual, unit = self.problem.virtual, self.problem.virtual.scan.unit
        share, width = self.design.plan[0].columns / virtual.columns, "a whole view"
        if share < 1:
            width = f"{self.design.widths[0]:.4g} {unit} wide, {share:.0%} of the detector"
        lines = [
            *self._table(),
            *self._verdict(),
            f"Each beam is {width}. Lengths are in {unit}, from the rotation axis.",
            f"Errors are those of `reconstruct` on {virtual.grid.shape[-1]} pixels, "
            "against its image from all views.",
        ]
        if not self.design.rehearsal.holds_back(len(self.design)):
            lines.append("The scan has too few views to hold any back, so they may be too hopeful.")
        if self.interrupted:
            lines.append("The search was interrupted, and this is the best plan so far.")
        return "\n".join(lines)

    __repr__ = summary

    def to_csv(self) -> str:
        """The beams, as `Design.to_csv` writes them, with their widths and detector columns."""
        return self.design.to_csv()

    def save(self, path: PathLike) -> None:
        """Write `to_csv` to a file."""
        self.design.save(path)
