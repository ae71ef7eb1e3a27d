"""From a recorded scan to a protocol for objects like it, set beside the simple protocols."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..criteria.goal import Goal
from ..design.experiment import Experiment
from ..design.planning import projections_needed
from ..design.result import Design, scored
from ..design.simple import best_of_each
from ..geometry.base import Geometry, View
from ..support import checks as check
from ..support.files import PathLike
from ..support.progress import showing
from .problem import ScanProblem
from .regions import Region
from .scan import Scan

CLEAR_GAIN = 0.03  # a design that lowers the error by less is not worth its uneven angles


class Option(NamedTuple):
    """One way to spend the dose."""

    scanner: Geometry
    design: Design

    @property
    def error(self) -> float:
        """The predicted relative error."""
        return float(self.design.expected_error[-1])


@dataclass(frozen=True, eq=False, repr=False)
class Protocol:
    """The result of `plan_scan`. Errors are relative, and lengths are in the scan's unit.

    Attributes:
        options: The optimised beams and the simple protocols, each at no more than the dose.
        chosen: The name of the option to use.
    """

    problem: ScanProblem
    options: dict[str, Option]
    chosen: str

    @property
    def design(self) -> Design:
        """The beams to take."""
        return self.options[self.chosen].design

    @property
    def scanner(self) -> Geometry:
        """The scanner of those beams."""
        return self.options[self.chosen].scanner

    @cached_property
    def measured_errors(self) -> dict[str, float]:
        """Each option's error when it is replayed on the scan that it was planned from."""
        error = self.problem.measured_error
        return {name: error(one.scanner, list(one.design)) for name, one in self.options.items()}

    def _verdict(self) -> str:
        simple = min((name for name in self.options if name != "optimised"), key=self._error)
        gain = 1 - self._error("optimised") / self._error(simple)
        if self.chosen != "optimised":
            return (
                f"Equiangular views are as good: optimising gains only {max(gain, 0):.1%}, "
                f"so the plan is '{self.chosen}'."
            )
        measured = self.measured_errors
        doubt = " Replaying them on this scan does not bear that out." * (
            measured[simple] <= measured["optimised"]
        )
        return f"The optimised beams predict {gain:.1%} less error than '{simple}'.{doubt}"

    def _error(self, name: str) -> float:
        return self.options[name].error

    def summary(self) -> str:
        """The options at equal dose, and what the plan is worth."""
        scan, columns = self.problem.virtual.scan, self.scanner.detector_shape[-1]
        lines = [f"{'protocol':<32} beams  readings  predicted error  replayed error"]
        for name, (_, design) in self.options.items():
            lines.append(
                f"{name:<32} {len(design):5d} {design.dose[-1]:9d} "
                f"{self._error(name):16.3f} {self.measured_errors[name]:15.3f}"
            )
        width = "a whole view"
        if columns < scan.sinogram.shape[-1]:
            share = columns / scan.sinogram.shape[-1]
            width = f"{columns * scan.pixel_size:.4g} {scan.unit} wide, {share:.0%} of the detector"
        beams = f"Each beam is {width}. Lengths are in {scan.unit}, from the rotation axis."
        return "\n".join([*lines, self._verdict(), beams])

    __repr__ = summary

    def to_csv(self) -> str:
        """The beams, as `Design.to_csv` writes them."""
        return self.design.to_csv()

    def save(self, path: PathLike) -> None:
        """Write `to_csv` to a file."""
        self.design.save(path)


class _Planner:
    """Builds the options for any number of beams of one width."""

    def __init__(self, problem: ScanProblem, detectors: int, tolerance: float) -> None:
        self.problem, self.scanner = problem, problem.scanner(detectors)
        self.goal = Goal(self.scanner, weights=problem.weights, tolerance=tolerance)
        self.run = Experiment(
            self.scanner, problem.prior, weights=problem.weights, tolerance=tolerance
        )

    def _option(self, scanner: Geometry, views: list[View]) -> Option:
        return Option(scanner, scored(scanner, self.problem.prior, self.goal, views))

    def _even(self, scanner: Geometry, count: int, label: str) -> dict[str, Option]:
        aim = self.problem.outline if self.problem.virtual.roi is None else self.goal.roi
        found = best_of_each(scanner, self.problem.prior, self.goal, count, aim)
        turns = {"half circle": "", "whole circle": ", whole turn"}
        return {label + turns[kind]: self._option(scanner, views) for kind, views in found.items()}

    def _optimised(self, count: int, starts: list[list[View]]) -> Option:
        for _ in range(count):
            self.run.take(self.run.suggest())
        greedy = list(self.run.design)
        for _ in range(count):
            self.run.undo()
        return self._option(self.scanner, self.run.suggest_jointly([greedy, *starts], best_of=2))

    def protocol(self, count: int, target: float = np.inf) -> Protocol:
        """The optimised beams if they are clearly better, or alone in meeting the target."""
        virtual, whole = self.problem.virtual, self.problem.scanner()
        is_narrow = self.scanner.detector_count < whole.detector_count
        kind = ", collimated" if virtual.roi is None else ", aimed"
        simple = self._even(self.scanner, count, "equiangular" + kind * is_narrow)
        optimised = self._optimised(count, [list(one.design) for one in simple.values()])
        if is_narrow and (views := count * self.scanner.detector_count // whole.detector_count):
            simple |= self._even(whole, views, "equiangular")
        best = min(simple, key=lambda name: simple[name].error)
        is_clear = optimised.error < (1 - CLEAR_GAIN) * simple[best].error
        chosen = "optimised" if is_clear or optimised.error <= target < simple[best].error else best
        return Protocol(self.problem, {"optimised": optimised} | simple, chosen)

    def fewest(self, target: float, most: int) -> Protocol:
        """Start from the number that a greedy plan needs, and go down while the target is met."""
        count = projections_needed(
            self.scanner,
            self.problem.prior,
            target,
            projections=most,
            weights=self.problem.weights,
            tolerance=self.goal.tolerance,
        )
        found = self.protocol(count, target)
        while count > 1:
            fewer = self.protocol(count := count - 1, target)
            if fewer.design.expected_error[-1] > target:
                break
            found = fewer
        return found


def plan_scan(
    scan: Scan,
    projections: int | None = None,
    roi: Region | None = None,
    *,
    target_error: float | None = None,
    width: float | None = None,
    pixels: int | None = None,
    detectors: int | None = None,
    tolerance: float | None = None,
    progress: bool = True,
) -> Protocol:
    """Plan beams for objects like a scanned one, in that scan's own angles and units.

    Args:
        scan: From `load_scan`. It gives the geometry, the candidates, the noise and the outline.
        projections: How many beams; with `target_error`, the most.
        roi: A mask of any size over the picture that `oedlib inspect` draws, as an array or a
            file. Or a shape, in shares of that picture, "disk:0.5,0.6,0.1", or in the scan's unit
            from the axis, "box:-2mm,0mm,3mm,4mm".
        target_error: Find the fewest beams whose predicted relative error is at most this.
        width: A beam's share of the detector; by default just enough for the object or the ROI.
        pixels: The side of the grid: 64, or 32 for a volume.
        detectors: The scan is binned to at most this many columns; by default `pixels`.
        tolerance: See `Experiment`. By default scores are exact where that is quick.
    """
    if projections is None and target_error is None:
        raise ValueError("projections is missing; pass a number, or target_error.")
    count = None if projections is None else check.count("projections", projections)
    if target_error is not None and check.positive("target_error", target_error) >= 1:
        raise ValueError(f"target_error is {target_error:g}; pass a relative error, below 1.")
    if width is not None and check.positive("width", width) > 1:
        raise ValueError(f"width is {width:g}; pass a share of the detector, up to 1.")
    with showing(progress):
        problem = ScanProblem.of(scan, roi, pixels, detectors)
        columns = problem.narrowest if width is None else round(width * problem.virtual.columns)
        allowed = problem.tolerance if tolerance is None else tolerance
        planner = _Planner(problem, max(columns, 1), allowed)
        most = count or min(len(problem.angles), 100)
        return (
            planner.protocol(most) if target_error is None else planner.fewest(target_error, most)
        )
