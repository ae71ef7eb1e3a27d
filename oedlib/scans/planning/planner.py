"""From a recorded scan to a protocol for objects like it."""

import warnings
from collections.abc import Callable

import numpy as np

from ...support import checks as check
from ...support import tuned
from ...support.progress import say, showing
from ..regions import Region
from ..scan import Scan
from .fitting import Fitter, best_start
from .problem import ScanProblem
from .protocol import FITTED, Option, Protocol, ScanDesign
from .rehearsal import Plan, Rehearsal

_MOST_BEAMS = 100
_QUICK_STARTS = 3  # of the simple protocols that seldom win, unless they do


class _Planner:
    """Plans of beams of one width. Whatever was tried for one count is kept for the others."""

    def __init__(
        self, problem: ScanProblem, columns: int, tolerance: float, report: Callable[[str], None]
    ) -> None:
        virtual = problem.virtual
        self.problem, self.columns = problem, columns
        self.tolerance, self.report = tolerance, report
        aim = problem.body if virtual.roi is None else virtual.region
        self.rehearsal = Rehearsal(virtual, aim)
        self.most = min(_MOST_BEAMS, max(len(self.rehearsal.rows) // 2, 1))
        self.interrupted = False
        self._simple: dict[tuple[int, int], dict[str, Plan]] = {}
        self._even: dict[int, Plan] = {}
        self._fitted: dict[int, Plan] = {}

    def _kinds(self, count: int, columns: int) -> dict[str, list[Plan]]:
        """The simple protocols that are worth a rehearsal, by the names that the summary gives."""
        virtual, name = self.problem.virtual, "equiangular"
        is_narrow = columns < virtual.columns
        if is_narrow:
            name += ", collimated" if virtual.roi is None else ", aimed"
        circles = self.rehearsal.simple(count, columns, self.rehearsal.aim)
        kinds = {name: circles["half circle"]}
        if virtual.scan.has_two_sides and "whole circle" in circles:
            kinds[f"{name}, whole turn"] = circles["whole circle"]
        if is_narrow and virtual.roi is not None:  # beams through the ROI alone may miss its level
            across = self.rehearsal.simple(count, columns, self.problem.body)
            kinds["equiangular, across the object"] = across["half circle"]
        return kinds

    def simple(self, count: int, columns: int) -> dict[str, Plan]:
        """Each simple protocol from its best start."""
        if (count, columns) not in self._simple:
            (usual, versions), *others = self._kinds(count, columns).items()
            plans = {usual: best_start(self.rehearsal, versions)}
            for name, versions in others:
                plans[name] = best_start(self.rehearsal, versions, _QUICK_STARTS)
                if self.rehearsal.judged(plans[name]) < self.rehearsal.judged(plans[usual]):
                    plans[name] = best_start(self.rehearsal, versions)
            self._simple[count, columns] = plans
            if columns == self.columns:
                self._even[count] = min(plans.values(), key=self.rehearsal.judged)
        return self._simple[count, columns]

    def even_error(self, count: int) -> float:
        """The judged error of evenly spread beams, from the best of a few starts."""
        if count not in self._even:
            kinds = self._kinds(count, self.columns).values()
            starts = [best_start(self.rehearsal, versions, 2) for versions in kinds]
            self._even[count] = starts[self.rehearsal.errors(starts).argmin() if starts[1:] else 0]
        return self.rehearsal.judged(self._even[count])

    def fewest_even(self, error: float, low: int, most: int) -> int | None:
        """The count above `low` at which even beams reach an error, if `most` of them do."""
        high = min(max(low + 2, 8), most)
        while self.even_error(high) > error:
            if high >= most:
                return None
            growth = np.clip(self.even_error(high) / error, 1.2, 2)  # errors fall as 1 / count
            low, high = high, min(int(np.ceil(high * growth)), most)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.even_error(middle) <= error else (middle, high)
        return high

    def fitted(self, count: int) -> Plan:
        """The best plan that rehearsing finds, or has found when Ctrl-C is pressed."""
        if count not in self._fitted:
            self.simple(count, self.columns)
            fitter = Fitter(self.rehearsal, self._even[count])
            angles = ", ".join(f"{shot.angle:.4g}" for shot in fitter.even)
            try:
                self.report(
                    f"The best {count} even beams are at {angles}°, with a judged error of "
                    f"{self.even_error(count):.3f}. Searching on; Ctrl-C keeps the best so far."
                )
                fitter.fit()
            except KeyboardInterrupt:
                self.interrupted = True
            self._fitted[count] = tuple(sorted(fitter.best))
        return self._fitted[count]

    def least_error(self, count: int) -> float:
        """The judged error of the better of the fitted and the even beams."""
        return min(self.rehearsal.judged(self.fitted(count)), self.even_error(count))

    def can_reach(self, target: float, most: int) -> bool:
        """Whether these beams serve for a target. Narrow ones leave an error that no count ends."""
        is_whole = self.columns == self.problem.virtual.columns
        return is_whole or self.fewest_even(target, 0, most) is not None

    def fewest(self, target: float, most: int) -> int:
        """The count at which even beams reach a target, less as many as fitting them can save."""
        count = self.fewest_even(target, 0, most) or most
        if self.even_error(count) > 1.5 * target or self.least_error(count) > target:
            raise ValueError(self._out_of_reach(target, count))
        failed = 0
        for _ in range(2):
            fewer = max(int(np.ceil(count * self.least_error(count) / target)), failed + 1)
            if fewer >= count or self.interrupted:
                break
            count, failed = (fewer, failed) if self.least_error(fewer) <= target else (count, fewer)
        return count

    def _out_of_reach(self, target: float, count: int) -> str:
        virtual = self.problem.virtual
        remedy = "use a scan with more views or less noise, or another number of pixels (--pixels)"
        if self.columns < virtual.columns:
            remedy = "widen the beams (--width 1)"
        if count < self.most:
            remedy = "allow more projections (-n)"
        least = self.least_error(count) if count in self._fitted else self.even_error(count)
        return (
            f"target_error {target:g} is unreachable: {count} beams reach {least:.3f} on "
            f"{virtual.grid.shape[-1]} pixels; raise the target, or {remedy}."
        )

    def protocol(self, count: int, target: float = np.inf) -> Protocol:
        """The fitted beams if they are clearly better, or alone in meeting the target."""
        rehearsal, whole = self.rehearsal, self.problem.virtual.columns
        plans = dict(self.simple(count, self.columns))
        if self.columns < whole and (views := count * self.columns // whole):
            plans |= self.simple(views, whole)
        simple = min(plans, key=lambda name: rehearsal.judged(plans[name]))
        plans = {FITTED: self.fitted(count)} | plans
        ours, theirs = rehearsal.judged(plans[FITTED]), rehearsal.judged(plans[simple])
        is_better = ours < (1 - tuned.CLEAR_GAIN) * theirs or ours <= target < theirs
        options = {
            name: Option(
                rehearsal.scanner(plan[0].columns),
                ScanDesign(self.problem, rehearsal, plan, self.tolerance),
            )
            for name, plan in plans.items()
        }
        if not is_better:
            return Protocol(self.problem, options, simple, len(plans[simple]), self.interrupted)
        matching = self.fewest_even(ours, count, min(3 * count, self.most))
        return Protocol(self.problem, options, FITTED, matching, self.interrupted)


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
    report: Callable[[str], None] = say,
) -> Protocol:
    """Plan beams for objects like a scanned one, in that scan's own angles and units.

    Plans are rehearsed on some of the recorded views, and judged on the others. Ctrl-C ends the
    search, and keeps the best plan so far.

    Args:
        scan: From `load_scan`. It gives the geometry, the candidates and the object.
        projections: How many beams; with `target_error`, the most.
        roi: A mask of any size over the picture that `oedlib inspect` draws, as an array or a
            file. Or a shape, in shares of that picture, "disk:0.5,0.6,0.1", or in the scan's unit
            from the axis, "box:-2mm,0mm,3mm,4mm".
        target_error: Find the fewest beams whose judged relative error is at most this. One that
            is out of reach is a `ValueError`.
        width: A beam's share of the detector; by default just enough for the object or the ROI,
            or whole views if only those reach `target_error`.
        pixels: The side of the grid: 64, or 32 for a volume.
        detectors: The scan is binned to at most this many columns; by default `pixels`.
        tolerance: That of the information gain, as in `Experiment`.
        progress: Show bars if the work is long.
        report: Is handed a line on the best simple protocol, as soon as that is known.
    """
    if projections is None and target_error is None:
        raise ValueError("projections is missing; pass a number, or target_error.")
    check.instance("scan", scan, Scan, "the result of load_scan")
    count = None if projections is None else check.count("projections", projections)
    if target_error is not None and check.positive("target_error", target_error) >= 1:
        raise ValueError(f"target_error is {target_error:g}; pass a relative error, below 1.")
    if width is not None and check.positive("width", width) > 1:
        raise ValueError(f"width is {width:g}; pass a share of the detector, up to 1.")
    with showing(progress):
        problem = ScanProblem.of(scan, roi, pixels, detectors)
        columns = problem.narrowest if width is None else round(width * problem.virtual.columns)
        tolerance = problem.tolerance if tolerance is None else tolerance
        planner = _Planner(problem, max(columns, 1), tolerance, report)
        count = count or planner.most
        if target_error is not None:
            most = min(count, planner.most)
            if width is None and not planner.can_reach(target_error, most):
                planner = _Planner(problem, problem.virtual.columns, tolerance, report)
            count = planner.fewest(target_error, most)
        protocol = planner.protocol(count, target_error or np.inf)
    if count >= (recorded := len(problem.virtual.rows)):
        warnings.warn(
            f"The scan has only {recorded} views to choose {count} from, so the plan's errors say "
            "nothing; plan from a fuller scan, or for fewer projections.",
            stacklevel=2,
        )
    if protocol.interrupted:
        warnings.warn("The search was interrupted; this is the best plan so far.", stacklevel=2)
    return protocol
