"""A sequence of beams with its scores."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..fast.blocks import SingularRegion
from ..fast.goal import Goal
from ..fast.search import gains_of
from ..geometry.base import Geometry, View
from ..geometry.projection import Projection, unmeasured
from ..priors.base import Prior
from ..support import checks as check
from ..support.checks import Array, Index
from ..support.files import PathLike, atomic
from .travel import short_path

_SHOWN = {
    "index": ("index", ".0f"),
    "angle_deg": ("angle (°)", ".6g"),
    "offset": ("offset", ".4f"),
    "tilt_deg": ("tilt (°)", ".6g"),
    "expected_error": ("expected error", "#.4g"),
    "information_gain": ("information gain (nats)", ".2f"),
    "exposure": ("exposure", ".4g"),
}
_SCORE_DIGITS = 10  # about as many as round-off leaves
_VIEW_DIGITS = 15  # enough to find a view again


def csv_text(columns: Mapping[str, Array]) -> str:
    """A table of numbers."""
    cells = []
    for name, values in columns.items():
        digits = _SCORE_DIGITS if name.endswith(("_error", "_gain")) else _VIEW_DIGITS
        cells.append([f"{x + 0.0:.{digits}g}" for x in values])  # adding 0.0 turns -0 into 0
    return "\n".join([",".join(columns), *map(",".join, zip(*cells, strict=True)), ""])


def error_after(prior: Prior, goal: Goal, gained: Array) -> Array:
    """sqrt(pixel area x Phi_A), once Phi_A has fallen by `gained`."""
    return np.sqrt(prior.grid.pixel_measure * np.maximum(goal.prior_trace(prior) - gained, 0))


class Design:
    """Beams in order, from `plan`, `evaluate` or `Experiment.design`. Iterating gives them.

    Attributes:
        angles, offsets: In degrees and in the grid's units, one a projection. A cone beam has
            `tilts` and `poses` as well, and a list of `Candidates` has `indices` instead.
        expected_error: The expected L2 error in the ROI after each projection.
        plain_error: The same without the pixel's area: the root of tr(A Gamma A^T).
        information_gain: The nats gained about the ROI so far.
        dose: The detector readings so far.
        exposures: Each projection's exposure, which is 1 unless another was given.
        stopped: Why planning ended: "projections", "target_error", "max_dose", "min_gain",
            "unreachable" or "candidates", if none was left. None if nothing was planned.
        kind: "greedy", "exchange", or a simple protocol such as "half circle". None likewise.
        fixed: How many of the first beams were taken before the plan.
        tolerance: As it was given, or None for the default.

    A score that the search did not need is computed when it is first read.

    Example:
        >>> import oedlib as oed
        >>> grid = oed.Grid(16)
        >>> scanner = oed.ParallelBeam(grid, detectors=9, angles=range(0, 180, 15))
        >>> prior = oed.SquaredExponential(grid, length=0.2)
        >>> design = oed.plan(scanner, prior, 2)
        >>> design.dose.tolist()
        [9, 18]
    """

    def __init__(
        self,
        scanner: Geometry,
        prior: Prior,
        goal: Goal,
        readings: Sequence[Projection],
        gained: Sequence[float] | None = None,
        stopped: str | None = None,
    ) -> None:
        self._scanner = scanner
        self._prior = prior
        self._goal = goal
        self._projections = projections = tuple(readings)
        self._known = {} if gained is None else {goal.criterion: gained}
        self._views = check.frozen(scanner.table_of(one.beam for one in projections))
        self._columns = scanner.describe(self._views)
        level = check.frozen(np.zeros(len(projections)))
        if "angle_deg" in self._columns:
            self.angles: Array = self._columns["angle_deg"]
            self.offsets: Array = self._columns.get("offset", level)
            self.tilts: Array = self._columns.get("tilt_deg", level)
        self.exposures: Array = check.frozen(np.array([one.exposure for one in projections]))
        self.stopped = stopped
        self.kind: str | None = None
        self.fixed = 0
        self.tolerance = goal.given_tolerance

    def __len__(self) -> int:
        return len(self._projections)

    def __iter__(self) -> Iterator[Any]:
        return (one.beam for one in self._projections)

    @cached_property
    def indices(self) -> Index:
        """Each view's place in the flat list of candidates, and -1 for one that is no candidate."""
        places = (self._scanner.index_of(one.beam) for one in self._projections)
        return check.frozen(np.array([-1 if place is None else place for place in places], int))

    @property
    def poses(self) -> Array:
        """A cone beam's views as (projections, 12), which are ASTRA's vectors."""
        if "tilt_deg" not in self._columns:
            raise AttributeError("Only a design for a cone beam has poses; use angles or indices.")
        return self._views

    @property
    def widths(self) -> Array:
        """Each beam's width from edge to edge, which is infinite for a whole view."""
        return np.full(len(self), self._scanner.beam_width)

    def in_travel_order(self) -> Design:
        """The same views in an order that keeps the source's path short. Fixed ones stay first.

        Returns:
            A new design, with the same final scores.

        Example:
            >>> import oedlib as oed
            >>> scanner = oed.ParallelBeam(oed.Grid(16), detectors=9, angles=range(0, 180, 15))
            >>> prior = oed.SquaredExponential(scanner.grid, length=0.2)
            >>> oed.evaluate(scanner, prior, [0, 90, 45]).in_travel_order().angles
            array([ 0., 45., 90.])
        """
        order = short_path(self._scanner.directions(self._views), self.fixed)
        projections = [self._projections[i] for i in order]
        design = Design(self._scanner, self._prior, self._goal, projections, None, self.stopped)
        design.kind = self.kind
        design.fixed = self.fixed
        return design

    def _total(self, criterion: str) -> Array:
        problem = self._scanner, self._prior, self._goal, self._projections
        return np.cumsum(self._known.get(criterion) or gains_of(*problem, criterion))

    @cached_property
    def expected_error(self) -> Array:
        """The root mean square L2 error over the ROI, after 1, 2, ... projections."""
        return check.frozen(error_after(self._prior, self._goal, self._total("A")))

    @property
    def plain_error(self) -> Array:
        """√Φ_A after 1, 2, ... projections, which is `expected_error` without the pixel's area.

        With one row of `weights`, it is the standard deviation of that linear functional.
        """
        return self.expected_error / np.sqrt(self._prior.grid.pixel_measure)

    @cached_property
    def information_gain(self) -> Array:
        """Nats learnt about the ROI after 1, 2, ... projections; NaN if its prior is singular."""
        try:
            return check.frozen(self._total("D"))
        except SingularRegion:
            return np.full(len(self), np.nan)

    @cached_property
    def dose(self) -> Array:
        """Unobstructed detector readings taken after 1, 2, ... projections."""
        return check.frozen(np.cumsum([one.dose for one in self._projections], dtype=int))

    def columns(self) -> dict[str, Array]:
        """The design as a table: where each view is, its scores, and what else describes it."""
        scores = {"expected_error": self.expected_error}
        goal = self._goal
        # In a large volume the information takes longer than the plan, so it waits to be asked for.
        if self._prior.grid.ndim == 2 or goal.criterion == "D" or not goal.tolerance:
            try:
                scores["information_gain"] = self.information_gain
            except MemoryError:  # the beams and their errors are still worth showing
                scores["information_gain"] = np.full(len(self), np.nan)
        exposures = {"exposure": self.exposures} if (self.exposures != 1).any() else {}
        places = list(self._columns.items())
        widths = {"width": self.widths} if np.isfinite(self._scanner.beam_width) else {}
        return dict(places[:2]) | scores | exposures | dict(places[2:]) | widths

    def to_csv(self) -> str:
        """The design as CSV text, one row a projection.

        Returns:
            A line of names, and then the numbers.
        """
        return csv_text(self.columns())

    def save(self, path: PathLike) -> None:
        """Write `to_csv` to a file.

        Args:
            path: The file to write. An earlier result is replaced, in a single step.

        Raises:
            ValueError: If the file may hold measurements.
            OSError: If the file cannot be written.
        """
        with atomic(path) as stream:
            stream.write(self.to_csv().encode())

    def _table(self) -> list[list[str]]:
        shown = [
            (_SHOWN[name], values) for name, values in self.columns().items() if name in _SHOWN
        ]
        cells = [[head, *(format(x + 0.0, form) for x in values)] for (head, form), values in shown]
        counts = ["projection", *map(str, range(1, len(self) + 1))]
        return [list(row) for row in zip(counts, *cells, strict=True)]

    def __repr__(self) -> str:
        head, *rows = self._table()
        widths = [max(len(name), 8) for name in head]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in [head, *rows]]
        return "\n".join([*lines, f"kind: {self.kind}"] if self.kind else lines)

    def _repr_html_(self) -> str:
        def row(tag: str, cells: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"

        head, *rows = self._table()
        body = "".join(row("td", cells) for cells in rows)
        caption = f"<caption>{self.kind}</caption>" if self.kind else ""
        return f"<table>{caption}<thead>{row('th', head)}</thead><tbody>{body}</tbody></table>"


def scored(
    scanner: Geometry, prior: Prior, goal: Goal, views: Sequence[View], kind: str | None = None
) -> Design:
    """The design of some views, each at an exposure of 1."""
    design = Design(scanner, prior, goal, unmeasured(scanner, views, prior.mean_image))
    design.kind = kind
    return design
