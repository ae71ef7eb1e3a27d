"""Everything that an experiment knows, as one immutable value with its derived results."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..fast.goal import Goal
from ..geometry.base import Geometry, View
from ..geometry.candidates import Candidates
from ..geometry.grid import Grid, coarsened
from ..geometry.noise import at_level, level_of
from ..geometry.projection import Projection, projection_of
from ..inference.large import MOST_DENSE, MOST_DENSE_MEAN, BinnedData, iterative_mean
from ..inference.posterior import Data, Posterior
from ..learning.estimation import Estimate
from ..learning.materials import Materials
from ..priors.base import Prior
from ..support import checks as check
from ..support.checks import Array
from . import storage
from .approximation import modelled
from .stopping import Limits


def check_problem(scanner: Geometry, prior: Prior) -> None:
    """Refuse a scanner and a prior that do not belong together."""
    check.instance("scanner", scanner, Geometry, "a ParallelBeam, FanBeam, ConeBeam or Candidates")
    check.instance("prior", prior, Prior, "a prior, such as SquaredExponential(grid)")
    if prior.grid != scanner.grid:
        raise ValueError(f"prior is on {prior.grid} but scanner on {scanner.grid}; use one grid.")
    if isinstance(scanner, Candidates) and prior.adapts:
        if getattr(prior, "coarsen", 1) > 1:
            raise ValueError("coarsen is above 1, but Candidates have no coarser form; pass 1.")
        rows = scanner.matrices.rows
        if isinstance(prior, Materials) and (isinstance(rows, LinearOperator) or rows.min() < 0):
            raise ValueError("Materials needs a matrix with no negative entry; use EdgePromoting.")


@lru_cache(2)
def _coarse_scanner(scanner: Geometry, grid: Grid, factor: int) -> Geometry:
    obstruction = coarsened(scanner.obstruction, factor) > 0
    return replace(scanner, grid=grid, obstruction=obstruction)  # type: ignore[type-var]


class DesignProblem(NamedTuple):
    """The problem on the grid where beams are chosen, which is `coarsening` times coarser."""

    scanner: Geometry
    prior: Prior
    goal: Goal
    coarsening: int


class BeforeEstimate(NamedTuple):
    """The parameters that an estimate from some projections replaced, for `undo` to put back."""

    projections: int
    values: dict[str, float]
    estimated: bool


@dataclass(frozen=True, eq=False)
class State:
    """An experiment. It equals a fresh one from the prior `start`, with the same projections.

    `prior` is `start` once that has seen the first `fitted` projections, which matters only if it
    adapts to them.
    """

    scanner: Geometry
    start: Prior
    prior: Prior
    goal: Goal
    limits: Limits
    projections: tuple[Projection, ...] = ()
    fitted: int = 0
    before_estimates: tuple[BeforeEstimate, ...] = ()
    estimated: bool = False

    @property
    def model(self) -> Geometry:
        """The scanner as scores and images model it."""
        return modelled(self.scanner, self.start, self.goal)

    def measured(self, count: int | None = None) -> Data:
        """The projections that have data, among the first `count`."""
        return Data(self.model, [r for r in self.projections[:count] if r.values is not None])

    def caught_up(self) -> "State":
        """The state with a prior that adapts refitted to each new projection in turn."""
        prior = self.prior
        total = len(self.projections)
        if not prior.adapts or self.fitted == total:
            return self
        new = enumerate(self.projections[self.fitted :], self.fitted + 1)
        counts = [count for count, one in new if one.values is not None]
        for count in counts if prior.remembers else counts[-1:]:
            prior = prior.refit(self.measured(count))
        return replace(self, prior=prior, fitted=total)

    def adding(self, beam: View, values: Array | None, exposure: float) -> "State":
        """The state with one more beam. Without data, it has the photon noise that is expected."""
        state = self
        mean = self.start.mean_image
        if values is None and self.scanner.noise_model.follows_image:
            state = self.caught_up()
            mean = state.expected
        one = projection_of(self.model, beam, values, mean, exposure)
        return replace(state, projections=(*self.projections, one))

    def without_last(self) -> "State":
        """The state before the last beam. What the prior learnt from that is forgotten."""
        *kept, last = self.projections
        state = replace(self, projections=tuple(kept), fitted=min(self.fitted, len(kept)))
        earlier = tuple(one for one in self.before_estimates if one.projections <= len(kept))
        if undone := self.before_estimates[len(earlier) :]:
            state = replace(state, before_estimates=earlier, estimated=undone[0].estimated)
            return state._with_parameters(undone[0].values)
        return state if self.fitted <= len(kept) else replace(state, prior=self.start, fitted=0)

    @property
    def parameters(self) -> dict[str, float]:
        """What the readings can estimate."""
        noise = level_of(self.scanner.noise)
        return self.start.parameters | ({} if noise is None else {"noise": noise})

    def _with_parameters(self, values: dict[str, float]) -> "State":
        of_prior = {name: value for name, value in values.items() if name != "noise"}
        scanner: Any = self.scanner
        if values.get("noise") not in (None, self.parameters.get("noise")):
            scanner = replace(scanner, noise=at_level(scanner.noise, values["noise"]))
        return self.starting_from(self.start.with_parameters(**of_prior), scanner)

    def with_estimate(self, found: Estimate) -> "State":
        """The state under other parameters, until their last readings are undone."""
        used = max(i for i, one in enumerate(self.projections, 1) if one.values is not None)
        before = BeforeEstimate(used, self.parameters, self.estimated)
        state = replace(self, before_estimates=(*self.before_estimates, before), estimated=True)
        return state._with_parameters(found.fitted)

    def starting_from(self, start: Prior, scanner: Geometry | None = None) -> "State":
        """The state that the same beams would have led to from another prior, or another noise."""
        state = replace(self, start=start, prior=start, projections=(), fitted=0)
        state = replace(state, scanner=scanner or self.scanner)
        is_other_model = state.model is not self.model
        for one in self.projections:
            if is_other_model or (one.values is None and self.scanner.noise_model.follows_image):
                state = state.adding(one.beam, one.values, one.exposure)
            else:
                state = replace(state, projections=(*state.projections, one))
        return state

    @cached_property
    def mean(self) -> Array:
        """The reconstruction."""
        if (own := self.prior.reconstruction) is not None:
            return own
        data = self.measured()
        if self._is_large(data, MOST_DENSE if self.scanner.grid.ndim == 2 else MOST_DENSE_MEAN):
            return iterative_mean(self.prior, BinnedData(data, self.scanner.grid.pixel_size / 2))
        return self.given_data.mean

    def _is_large(self, data: Data, most: int = MOST_DENSE) -> bool:
        """Whether images may, and should, do without a matrix between all the readings."""
        is_free = self.goal.tolerance > 0 and not self.scanner.noise_model.is_correlated
        return is_free and data.count > most

    @cached_property
    def given_data(self) -> Posterior:
        """The posterior from the measured beams."""
        return Posterior(self.prior, self.measured())

    @cached_property
    def given_all(self) -> Posterior:
        """The posterior spread, to which beams without data count too."""
        data = Data(self.model, self.projections)
        if self._is_large(data):
            return Posterior(self.prior, BinnedData.within(data, MOST_DENSE))
        if all(one.values is not None for one in self.projections):
            return self.given_data
        return Posterior(self.prior, data)

    @property
    def expected(self) -> Array:
        """The image that photon noise is predicted from; other noise ignores it."""
        return self.mean if self.scanner.noise_model.follows_image else self.prior.mean_image

    @cached_property
    def for_design(self) -> DesignProblem:
        """The problem on the grid where the prior wants beams chosen."""
        prior = self.prior if self.goal.function else self.prior.for_design()
        factor = self.prior.grid.shape[0] // prior.grid.shape[0]
        if factor == 1:
            return DesignProblem(self.model, prior, self.goal, 1)
        if self.goal.diagonal is None:
            raise ValueError("weights is a matrix, which has no coarser form; pass coarsen=1.")
        scanner = _coarse_scanner(self.scanner, prior.grid, factor)
        share = coarsened(self.goal.diagonal, factor)
        if self.goal.criterion == "D":
            return DesignProblem(scanner, prior, Goal(scanner, "D", share > 0), factor)
        return DesignProblem(scanner, prior, Goal(scanner, weights=np.sqrt(share)), factor)

    def to_fields(self) -> dict[str, object]:
        """What goes into the experiment file."""
        m = self.scanner.detector_count
        goal = self.goal
        values, variances = np.full((2, len(self.projections), m), np.nan)
        for i, one in enumerate(self.projections):
            values[i, : len(one.used)] = one.readings
            variances[i, np.flatnonzero(one.used)] = one.variances
        has_scanner = storage.storable(self.scanner)
        has_prior = storage.storable(self.prior)
        return {
            "scanner": self.scanner if has_scanner else None,
            "signatures": [
                self.scanner.signature(one.beam) for one in self.projections if not has_scanner
            ],
            "prior": self.prior if has_prior else None,
            "start": self.start if has_prior and self.start is not self.prior else None,
            "criterion": None if goal.function else goal.criterion,
            "roi": goal.roi if goal.weights is None else None,
            "weights": goal.weights,
            "tolerance": goal.given_tolerance,
            "exposures": np.array([one.exposure for one in self.projections]),
            "limits": self.limits,
            "beams": self.scanner.table_of(one.beam for one in self.projections),
            "measured": [one.values is not None for one in self.projections],
            "values": values,
            "variances": variances,
            "fitted": self.fitted,
            "estimated": self.estimated,
            "before_estimates": self.before_estimates,
        }

    @classmethod
    def from_fields(cls, state: dict[str, Any]) -> "State":
        """The inverse of `to_fields`."""
        scanner = state["scanner"]
        prior = state["prior"]
        projections = []
        check_problem(scanner, prior)
        goal = Goal(scanner, state["criterion"], state["roi"], state["weights"], state["tolerance"])
        start = state["start"] or prior
        model = modelled(scanner, start, goal)
        for beam, measured, values, variances, exposure in zip(
            *(state[key] for key in ("beams", "measured", "values", "variances", "exposures")),
            strict=True,
        ):
            view = scanner.as_view(beam)
            data = check.frozen(values[: len(scanner.open_detectors(view))]) if measured else None
            one = projection_of(model, view, data, prior.mean_image, float(exposure))
            if scanner.noise_model.follows_image and not measured:
                one = one._replace(noise=variances[one.used])
            projections.append(one)
        return cls(
            scanner,
            start,
            prior,
            goal,
            state["limits"],
            tuple(projections),
            state["fitted"],
            tuple(BeforeEstimate(*one) for one in state["before_estimates"]),
            state["estimated"],
        )
