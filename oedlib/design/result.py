"""A sequence of beams with its scores."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..criteria.goal import Goal
from ..criteria.search import gains_of
from ..geometry.base import Geometry
from ..geometry.readings import Reading
from ..geometry.scanners import Beam
from ..priors.base import Prior
from ..priors.shortcut import SingularRegion
from ..support import checks as check
from ..support.checks import Array
from ..support.files import PathLike, atomic


def error_after(prior: Prior, goal: Goal, gained: Array) -> Array:
    """sqrt(pixel area x Phi_A), once Phi_A has fallen by `gained`."""
    return prior.grid.pixel_size * np.sqrt(np.maximum(goal.prior_trace(prior) - gained, 0))


class Design:
    """Beams in order, from `plan`, `evaluate` or `Experiment.design`. Iterating gives `Beam`s.

    Attributes:
        angles, offsets: One entry a projection.
        stopped: Why planning ended: "projections", "target_error", "max_dose", "min_gain" or
            "unreachable". None if the beams were not planned.

    A score that the search did not need is computed when it is first read.
    """

    def __init__(
        self,
        scanner: Geometry,
        prior: Prior,
        goal: Goal,
        readings: Sequence[Reading],
        gained: Sequence[float] | None = None,
        stopped: str | None = None,
    ) -> None:
        self._scanner, self._prior, self._goal = scanner, prior, goal
        self._readings = tuple(readings)
        self._known = {} if gained is None else {goal.criterion: gained}
        self.angles, self.offsets = check.frozen(np.reshape([r.beam for r in readings], (-1, 2))).T
        self.stopped = stopped

    def __len__(self) -> int:
        return len(self.angles)

    def __iter__(self) -> Iterator[Beam]:
        return map(Beam, self.angles.tolist(), self.offsets.tolist())

    def _total(self, criterion: str) -> Array:
        problem = self._scanner, self._prior, self._goal, self._readings
        return np.cumsum(self._known.get(criterion) or gains_of(*problem, criterion))

    @cached_property
    def expected_error(self) -> Array:
        """The root mean square L2 error over the ROI, after 1, 2, ... projections."""
        return check.frozen(error_after(self._prior, self._goal, self._total("A")))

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
        return check.frozen(np.cumsum([one.dose for one in self._readings], dtype=int))

    def _rows(self) -> Iterator[tuple[float, ...]]:
        try:
            information = self.information_gain
        except MemoryError:  # the beams and their errors are still worth showing
            information = np.full(len(self), np.nan)
        return zip(self.angles, self.offsets, self.expected_error, information, strict=True)

    def to_csv(self) -> str:
        """The design as CSV text, one row a projection."""
        lines = [f"{a + 0.0:.15g},{o + 0.0:.15g},{e:.10g},{g:.10g}" for a, o, e, g in self._rows()]
        return "\n".join(["angle_deg,offset,expected_error,information_gain", *lines, ""])

    def save(self, path: PathLike) -> None:
        """Write `to_csv` to a file."""
        with atomic(path) as stream:
            stream.write(self.to_csv().encode())

    def _table(self) -> list[list[str]]:
        head = ["projection", "angle (°)", "offset", "expected error", "information gain (nats)"]
        return [head] + [
            [str(i), f"{angle:.6g}", f"{offset + 0.0:.4f}", f"{error:#.4g}", f"{gain:.2f}"]
            for i, (angle, offset, error, gain) in enumerate(self._rows(), 1)
        ]

    def __repr__(self) -> str:
        head, *rows = self._table()
        widths = [max(len(name), 8) for name in head]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in [head, *rows])

    def _repr_html_(self) -> str:
        def row(tag: str, cells: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"

        head, *rows = self._table()
        body = "".join(row("td", cells) for cells in rows)
        return f"<table><thead>{row('th', head)}</thead><tbody>{body}</tbody></table>"
