"""From a recorded scan to a protocol for objects like it."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np

from ...readers.regions import Region
from ...support import checks as check
from ...support import tuned
from ...support.progress import say, showing
from ...support.ties import rounded
from ..scan import Scan
from .fitting import Fitter, best_start
from .judging import Plan
from .problem import ScanProblem
from .protocol import FITTED, Option, Protocol, ScanDesign
from .rehearsal import Rehearsal
from .targets import fewest

_MOST_BEAMS = 100
_QUICK_STARTS = 3  # of the simple protocols that seldom win, unless they do
_START_STEP = 2.0  # degrees between the starts that the fine grid tries, before their neighbours
_CONTENDER = 1.05  # times the least error, within which a protocol is tried from more starts
_ROUGH_STARTS = 2  # that are tried at each count on the way to a target
_HOPELESS = 1.5  # times a target: fitting never lowers the error of even beams by so much
_MOST_MATCHED = 3  # times a plan's beams, up to which even ones are tried for the same error


class _Planner:
    """Plans of beams of one width. Whatever was tried for one count is kept for the others.

    Attributes:
        plans: The best so far at the latest count, by name. They outlast an interrupt.
    """

    def __init__(
        self, problem: ScanProblem, columns: int, tolerance: float, report: Callable[[str], None]
    ) -> None:
        virtual = problem.virtual
        self.problem = problem
        self.columns = columns
        self.tolerance = tolerance
        self.report = report
        aim = problem.body if virtual.roi is None else virtual.region
        self.rehearsal = Rehearsal(problem, aim)
        self.most = min(_MOST_BEAMS, max(len(self.rehearsal.angles) // 2, 1))
        self.plans: dict[str, Plan] = {}
        self._even: dict[int, Plan] = {}
        self._fitted: dict[int, Plan] = {}

    def _kinds(self, count: int, columns: int) -> dict[str, list[Plan]]:
        """The simple protocols that are worth a rehearsal, by the names that the summary gives."""
        virtual = self.problem.virtual
        is_narrow = columns < virtual.columns
        name = "equiangular"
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

    def even(self, count: int) -> Plan:
        """Evenly spread beams, from the best of a few starts on the coarse grid."""
        if count not in self._even:
            search = self.rehearsal.search
            kinds = self._kinds(count, self.columns).values()
            starts = [best_start(self.rehearsal, search, one, _ROUGH_STARTS)[0] for one in kinds]
            self._even[count] = starts[search.errors(starts).argmin()]
        return self._even[count]

    def even_error(self, count: int) -> float:
        """Their held-out error on the user's grid."""
        return self.rehearsal.judged(self.even(count))

    def fitted(self, count: int) -> Plan:
        """The best plan that rehearsing on the coarse grid finds."""
        if count not in self._fitted:
            fitter = Fitter(self.rehearsal, self.even(count))
            try:
                fitter.fit()
            finally:
                self.plans[FITTED] = tuple(sorted(fitter.best))
            self._fitted[count] = self.plans[FITTED]
        return self._fitted[count]

    def least_error(self, count: int) -> float:
        """The held-out error of the better of the fitted and the even beams."""
        self._begin(count)
        return min(self.rehearsal.judged(self.fitted(count)), self.even_error(count))

    def fewest_for(self, target: float, most: int) -> int:
        """The count at which even beams reach a target, less as many as fitting them can save."""
        self._begin(most)
        count = fewest(self.even_error, target, 0, most) or most
        if self.even_error(count) > _HOPELESS * target or self.least_error(count) > target:
            raise ValueError(self._out_of_reach(target, count))
        too_few = 0
        for _ in range(2):  # each guess costs a whole fit
            guess = int(np.ceil(count * self.least_error(count) / target))  # errors fall as 1/count
            guess = max(guess, too_few + 1)
            if guess >= count:
                break
            if self.least_error(guess) <= target:
                count = guess
            else:
                too_few = guess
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

    def _begin(self, count: int) -> dict[str, list[Plan]]:
        """Start afresh at a count, with a plan that stands if Ctrl-C comes at once."""
        kinds = self._kinds(count, self.columns)
        name, versions = next(iter(kinds.items()))
        self.plans = {name: versions[0]}
        return kinds

    def _best_starts(self, kinds: dict[str, list[Plan]]) -> None:
        """Find each simple protocol's best start on the coarse grid, and a leader's on the fine."""
        rehearsal = self.rehearsal
        for index, (name, versions) in enumerate(kinds.items()):
            tries = _QUICK_STARTS if index else None
            self.plans[name], *_ = best_start(rehearsal, rehearsal.search, versions, tries)
        most = tuned.STARTS[rehearsal.virtual.grid.ndim]
        for name in sorted(kinds, key=lambda name: rehearsal.finely_judged(self.plans[name])):
            least = min(map(rehearsal.finely_judged, self.plans.values()))
            if rehearsal.finely_judged(self.plans[name]) > _CONTENDER * least:
                break
            tries = int(np.clip(180 / len(self.plans[name]) / _START_STEP, _QUICK_STARTS, most))
            starts = best_start(rehearsal, rehearsal.fine, kinds[name], tries, self.plans[name])
            most = _QUICK_STARTS  # for the runners-up
            # Choosing among them by the held-out error can only favour the simple protocol.
            self.plans[name] = min([self.plans[name], *starts], key=rehearsal.finely_judged)

    def _find_simple(self, count: int, target: float) -> None:
        """Each simple protocol of no more dose than `count` beams, from its best start."""
        kinds = self._begin(count)
        whole = self.problem.virtual.columns
        whole_views = count * self.columns // whole
        if self.columns < whole and whole_views:
            kinds |= self._kinds(whole_views, whole)
        self._best_starts(kinds)

        best = self._best_simple()
        if self._misses(best, target) and self.even_error(count) <= target:
            # The start that is best on the fine grid just misses the target on the user's.
            name = next(name for name in kinds if self.even(count) in kinds[name])
            self.plans[name] = self.even(count)
        elif len(self.plans[best]) == count and count not in self._fitted:
            self._even[count] = self.plans[best]

    def _misses(self, name: str, target: float) -> bool:
        """Whether a plan's error on the user's grid is above a target, if there is one."""
        return target < np.inf and self.rehearsal.judged(self.plans[name]) > target

    def _best_simple(self, target: float = np.inf) -> str:
        """The simple protocol with the least fine error, among any that meet a target."""

        def rank(name: str) -> tuple[bool, float]:
            error = self.rehearsal.finely_judged(self.plans[name])
            return self._misses(name, target), np.inf if np.isnan(error) else error

        return min((name for name in self.plans if name != FITTED), key=rank)

    def _ratio(self, simple: str) -> float:
        """The error of the fitted beams over that of a simple protocol, on the fine grid."""
        fitted, even = (self.rehearsal.finely_judged(self.plans[n]) for n in (FITTED, simple))
        return fitted / even if even else 1.0

    def _gain_holds(self, simple: str) -> bool:
        return self._ratio(simple) < 1 - tuned.CLEAR_GAIN

    def protocol(self, count: int, target: float, most: int) -> Protocol:
        """The fitted beams if their gain holds, or else as many even ones as are needed."""
        rehearsal = self.rehearsal
        self._find_simple(count, target)
        simple = self._best_simple(target)
        angles = ", ".join(f"{shot.angle:.4g}" for shot in self.plans[simple])
        self.report(
            f"The best {len(self.plans[simple])} even beams are at {angles}°, with a held-out "
            f"error of {rehearsal.judged(self.plans[simple]):.3f}. Now fitting them to the object."
        )
        self.plans[FITTED] = self.fitted(count)
        if self._gain_holds(simple) and rehearsal.judged(self.plans[FITTED]) <= target:
            matching = fewest(
                lambda views: rehearsal.finely_judged(self.even(views)),
                rehearsal.finely_judged(self.plans[FITTED]),
                count,
                min(_MOST_MATCHED * count, self.most),
                first_try=int(np.ceil(count / self._ratio(simple))),
            )
            return self._result(FITTED, matching)
        if rehearsal.judged(self.plans[simple]) <= target:
            return self._result(simple, len(self.plans[simple]))
        enough = fewest(self.even_error, target, count, most)
        return self.protocol(enough, target, most) if enough else self._result(FITTED, None)

    def interrupted(self) -> Protocol:
        """The best plan so far. Fitted beams count only if their gain holds."""
        if FITTED in self.plans and self.rehearsal.fine.has_judged:
            self._gain_holds(self._best_simple())
        self.rehearsal.hurry()
        simple = self._best_simple()
        self.plans.setdefault(FITTED, self.plans[simple])
        return self._result(FITTED if self._gain_holds(simple) else simple, None, interrupted=True)

    def _result(self, chosen: str, matching: int | None, interrupted: bool = False) -> Protocol:
        rehearsal = self.rehearsal
        options = {}
        for name, plan in ({FITTED: self.plans[FITTED]} | self.plans).items():
            design = ScanDesign(self.problem, rehearsal, plan, self.tolerance)
            options[name] = Option(rehearsal.scanner(plan[0].columns), design)
        protocol = Protocol(self.problem, options, chosen, matching, interrupted)
        protocol.summary()  # works out its errors now, while Ctrl-C still keeps the plan
        return protocol


def _checked_count(projections: int | None, scan: Scan) -> int | None:
    """The number of beams, which is at most that of the scan's distinct views."""
    if projections is None:
        return None
    count = check.count("projections", projections)
    recorded = len(np.unique(rounded(scan.angles % 360) % 360))
    if count >= recorded:
        warnings.warn(
            f"The scan has only {recorded} views to choose {count} from, so the plan has at most "
            "those, and its errors say nothing; plan from a fuller scan, or for fewer projections.",
            stacklevel=3,
        )
    return min(count, recorded)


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
    """Plan beams for the scanned part, in that scan's own angles and units.

    Beams are fitted on a coarse grid, and judged on a fine one with recorded views that took no
    part in the choice. The plan is even views unless fitting gains clearly there. An interrupt
    ends the search, and keeps the best plan so far.

    Args:
        scan: From `load_scan`. It gives the geometry, the candidates and the object.
        projections: How many beams; with `target_error`, the most.
        roi: A mask of any size over the picture that `oedlib inspect` draws, as an array or a
            file. Or a shape, in shares of that picture, "disk:0.5,0.6,0.1", or in the scan's unit
            from the axis, "box:-2mm,0mm,3mm,4mm".
        target_error: Find the fewest beams whose judged relative error, on `pixels`, is at most
            this.
        width: A beam's share of the detector; by default just enough for the object or the ROI,
            or whole views if only those reach `target_error`.
        pixels: The side of the grid on which errors are stated: 64, or 32 for a volume.
        detectors: The scan is binned to at most this many columns; by default `pixels`.
        tolerance: That of the information gain, as in `Experiment`.
        progress: Show bars if the work is long.
        report: Is handed a line on the best simple protocol, as soon as that is known.

    Returns:
        A `Protocol`, with the beams to take beside the simple protocols of the same dose.

    Raises:
        ValueError: If `target_error` is out of reach, or `roi` holds only air.

    Example:
        >>> import oedlib as oed
        >>> from oedlib.scans import phantoms
        >>> scan = phantoms.simulated_scan(phantoms.slotted(48), views=60)
        >>> protocol = oed.plan_scan(scan, 4, pixels=16)
        >>> len(protocol.design.angles)
        4
    """
    if projections is None and target_error is None:
        raise ValueError("projections is missing; pass a number, or target_error.")
    check.instance("scan", scan, Scan, "the result of load_scan")
    if target_error is not None and check.positive("target_error", target_error) >= 1:
        raise ValueError(f"target_error is {target_error:g}; pass a relative error, below 1.")
    if width is not None and check.positive("width", width) > 1:
        raise ValueError(f"width is {width:g}; pass a share of the detector, up to 1.")
    count = _checked_count(projections, scan)
    with showing(progress):
        problem = ScanProblem.of(scan, roi, pixels, detectors)
        whole = problem.virtual.columns
        columns = problem.narrowest if width is None else max(round(width * whole), 1)
        tolerance = problem.tolerance if tolerance is None else tolerance
        planner = _Planner(problem, columns, tolerance, report)
        most = min(count or planner.most, planner.most)
        try:
            if target_error is not None:
                # Narrow beams leave an error that no number of them ends.
                may_widen = width is None and columns < whole
                if may_widen and not fewest(planner.even_error, target_error, 0, most):
                    planner = _Planner(problem, whole, tolerance, report)
                count = planner.fewest_for(target_error, most)
            return planner.protocol(count or most, target_error or np.inf, most)
        except KeyboardInterrupt:
            if not planner.plans:
                raise
            protocol = planner.interrupted()
    warnings.warn("The search was interrupted; this is the best plan so far.", stacklevel=2)
    return protocol
