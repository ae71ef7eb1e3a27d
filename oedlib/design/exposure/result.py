"""Exposures for all the candidates, with their scores and bounds."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ...fast.exposure import Response, response
from ...fast.goal import Goal
from ...geometry.base import Geometry
from ...priors.base import Prior
from ...support import checks as check
from ...support.checks import Array
from ...support.files import PathLike, atomic
from ..result import csv_text, error_after
from . import protocols
from .solver import Budget, Solution, relative_gap

_FAINT = 1e-6  # of the largest exposure: a file leaves out the candidates that get less
_MOST_FACTOR = 1e3  # of the dose; a protocol that needs more is said never to draw level
_LEAST_FACTOR = 1e-13  # at which no protocol gains anything
_ACCURACY = 1e-3  # of a factor, which is printed to two decimals


class Baseline(NamedTuple):
    """A simple protocol at the same dose, and the multiple of it that would draw level."""

    exposures: Array
    expected_error: float
    dose_needed: float


def _factor_for(gain_of: Callable[[float], float], gain: float) -> float:
    """The factor at which a rising gain reaches a value; infinite beyond a thousand."""
    if gain_of(_MOST_FACTOR) < gain:
        return np.inf
    low, high = np.log([_LEAST_FACTOR, _MOST_FACTOR])
    log_factor = brentq(lambda x: gain_of(np.exp(x)) - gain, low, high, xtol=_ACCURACY)
    return float(np.exp(log_factor))


class Allocation:
    """The result of `allocate`.

    Attributes:
        exposures: Shaped like the gains. Each divides the variance of its candidate's noise.
        expected_error: The expected L2 error, which no allocation brings below `lower_bound`.
        costs: What one unit of each exposure takes from the budget; 1 on average.
        gap: The share of Phi_A, or of the information, by which any allocation could do better.
        rounding_loss: The share by which `min_exposure` and `max_views` raised the expected error,
            or lowered the information.

    Example:
        >>> import oedlib as oed
        >>> grid = oed.Grid(16)
        >>> scanner = oed.ParallelBeam(grid, detectors=9, angles=range(0, 180, 15))
        >>> prior = oed.SquaredExponential(grid, length=0.2)
        >>> shares = oed.allocate(scanner, prior, budget=4)
        >>> bool(shares.lower_bound <= shares.expected_error)
        True
    """

    def __init__(
        self,
        scanner: Geometry,
        prior: Prior,
        goal: Goal,
        model: Response,
        budget: Budget,
        solution: Solution,
        rounding_loss: float,
    ) -> None:
        self.scanner = scanner
        self._prior = prior
        self._goal = goal
        self._budget = budget
        self._responses = {goal.criterion: model}
        self._solution = solution
        shape = scanner.candidates.shape[:-1]
        self.exposures: Array = check.frozen(solution.exposures.reshape(shape))
        self.costs: Array = check.frozen(budget.costs.reshape(shape))
        trace = goal.prior_trace(prior) if goal.criterion == "A" else None
        self.gap = relative_gap(*solution[1:], trace)
        self.rounding_loss = rounding_loss

    def __repr__(self) -> str:
        return f"<Allocation: expected error {self.expected_error:.4g}>"

    def _ceiling(self, criterion: str, name: str) -> float:
        if not self._response(criterion).is_exact:
            warnings.warn(
                f"{name} is an estimate and no true bound, since the problem was reduced under a "
                "tolerance; pass tolerance=0 for a bound.",
                stacklevel=4,
            )
        return self._scored(criterion).ceiling

    def _response(self, criterion: str) -> Response:
        if criterion not in self._responses:
            goal = Goal(self.scanner, criterion, self._goal.roi, None, self._goal.given_tolerance)
            total = self.exposures.sum()
            self._responses[criterion] = response(self.scanner, self._prior, goal, total)
        return self._responses[criterion]

    def _scored(self, criterion: str) -> Solution:
        if criterion == self._goal.criterion:
            return self._solution
        exposures = self._solution.exposures
        gain, slopes = self._response(criterion).slopes(exposures)
        return Solution(exposures, gain, gain + self._budget.headroom(slopes, exposures))

    def _error(self, gain: float) -> float:
        return float(error_after(self._prior, self._goal, np.asarray(gain)))

    @cached_property
    def expected_error(self) -> float:
        """The root mean square L2 error over the ROI."""
        return self._error(self._scored("A").gain)

    @cached_property
    def lower_bound(self) -> float:
        """No allocation of this budget has an expected error below this, or it warns."""
        return self._error(self._ceiling("A", "lower_bound"))

    @cached_property
    def information_gain(self) -> float:
        """Nats learnt about the ROI."""
        return self._scored("D").gain

    @cached_property
    def upper_bound(self) -> float:
        """No allocation of this budget gains more information than this, or it warns."""
        return self._ceiling("D", "upper_bound")

    def error_of(self, exposures: ArrayLike) -> float:
        """The expected error of any other exposures of the same candidates.

        Args:
            exposures: Shaped like this allocation's, as multiples of the usual exposure.

        Returns:
            The root mean square L2 error over the ROI.

        Raises:
            ValueError: If they have another shape, or one is negative.
        """
        given = check.numbers("exposures", exposures)
        if given.shape != self.exposures.shape or given.min() < 0:
            raise ValueError(f"exposures must have shape {self.exposures.shape}, and none below 0.")
        return self._error(self._response("A").gain(given.ravel()))

    @cached_property
    def baselines(self) -> dict[str, Baseline]:
        """The simple protocols that apply, free of the limits.

        They are "even"; "collimated" to the prior's mean and "aimed" at the ROI, where beams are
        narrow; and each of those under the "square root" rule of tube-current modulation.
        """
        model = self._response(self._goal.criterion)
        budget = self._budget
        found = {}
        attenuation = self._prior.mean_image.clip(0)
        for name, shapes in protocols.shapes(self.scanner, attenuation, self._goal.roi).items():
            spent = [shape * budget.total / (budget.costs @ shape) for shape in shapes]
            best = max(spent, key=model.gain).reshape(self.exposures.shape)
            needed = _factor_for(model.scaling(best.ravel()), self._solution.gain)
            found[name] = Baseline(best, self.error_of(best), needed)
        return found

    def summary(self) -> str:
        """A table of the allocation and the simple protocols, at equal dose.

        Returns:
            Lines of text, which end with the bound on any allocation's error.
        """
        rows = {"allocated": (self.expected_error, 1.0)}
        rows |= {name: one[1:] for name, one in self.baselines.items()}
        lines = [f"{'exposure':<24} expected error  dose needed to match"]
        for name, (error, needed) in rows.items():
            factor = f"{needed:.2f} times" if np.isfinite(needed) else "no dose is enough"
            lines.append(f"{name:<24} {error:#14.4g}  {factor}")
        least = self._error(self._scored("A").ceiling)
        if self._response("A").is_exact:
            lines.append(f"No allocation of this dose has an error below {least:#.4g}.")
        else:
            lines.append(f"The least error at this dose is estimated as {least:#.4g}.")
        if self.rounding_loss:
            lines.append(f"Rounding to the limits made the score {self.rounding_loss:.1%} worse.")
            lines.append("The simple protocols are not held to those limits.")
        return "\n".join(lines)

    def to_csv(self) -> str:
        """One row for each candidate that is exposed.

        Returns:
            A line of names, and then the numbers.
        """
        exposures = self.exposures.ravel()
        lit = exposures > _FAINT * exposures.max()
        places = list(self.scanner.describe(self.scanner.views[lit]).items())
        return csv_text(dict(places[:2]) | {"exposure": exposures[lit]} | dict(places[2:]))

    def save(self, path: PathLike) -> None:
        """Write `to_csv` to a file.

        Args:
            path: The file to write. One that exists is replaced, in a single step.

        Raises:
            OSError: If the file cannot be written.
        """
        with atomic(path) as stream:
            stream.write(self.to_csv().encode())
