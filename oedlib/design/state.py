"""Everything that an experiment knows, as one immutable value with its derived results."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from . import _checks as check
from . import _storage
from ._checks import Array
from ._goal import Goal
from ._posterior import Data, Posterior
from ._search import Reading, reading
from ._stopping import Limits
from .edges import EdgePromoting, on_design_grid, refitted
from .grid import Grid, coarsened
from .noise import PhotonNoise
from .priors import Prior
from .scanners import Beam, Scanner


def check_problem(scanner: Scanner, prior: Prior) -> None:
    """Refuse a scanner and a prior that do not belong together."""
    check.instance("scanner", scanner, Scanner, "a ParallelBeam or a FanBeam")
    check.instance("prior", prior, Prior, "a prior, such as SquaredExponential(grid)")
    if prior.grid != scanner.grid:
        raise ValueError(f"prior is on {prior.grid} but scanner on {scanner.grid}; use one grid.")


@lru_cache(2)
def _coarse_scanner(scanner: Scanner, grid: Grid, factor: int) -> Scanner:
    return replace(scanner, grid=grid, obstruction=coarsened(scanner.obstruction, factor) > 0)


@dataclass(frozen=True, eq=False)
class Record:
    """`prior` has seen the first `fitted` readings, which matters only if it adapts to them."""

    scanner: Scanner
    prior: Prior
    goal: Goal
    limits: Limits
    readings: tuple[Reading, ...] = ()
    fitted: int = 0
    estimated: bool = False

    def measured(self, count: int | None = None) -> Data:
        """The readings that have data, among the first `count`."""
        return Data(self.scanner, [r for r in self.readings[:count] if r.values is not None])

    def caught_up(self) -> "Record":
        """The record with an edge-promoting prior refitted to each new reading in turn."""
        prior, total = self.prior, len(self.readings)
        if not isinstance(prior, EdgePromoting) or self.fitted == total:
            return self
        for i in range(self.fitted, total):
            if self.readings[i].values is not None:
                prior = refitted(prior, self.measured(i + 1))
        return replace(self, prior=prior, fitted=total)

    @cached_property
    def given_data(self) -> Posterior:
        """The posterior from the measured beams."""
        return Posterior(self.prior, self.measured())

    @cached_property
    def given_all(self) -> Posterior:
        """The posterior spread, to which beams without data count too."""
        if all(one.values is not None for one in self.readings):
            return self.given_data
        return Posterior(self.prior, Data(self.scanner, self.readings))

    @property
    def expected(self) -> Array:
        """The image that photon noise is predicted from; other noise ignores it."""
        photons = isinstance(self.scanner.noise, PhotonNoise)
        return self.given_data.mean if photons else self.prior.mean_image

    @cached_property
    def for_design(self) -> tuple[Scanner, Prior, Goal, int]:
        """The problem on the grid where beams are chosen, and how much coarser that is."""
        if not isinstance(self.prior, EdgePromoting) or self.prior.coarsen == 1:
            return self.scanner, self.prior, self.goal, 1
        if self.goal.diagonal is None:
            raise ValueError("weights is a matrix, which has no coarser form; pass coarsen=1.")
        prior, factor = on_design_grid(self.prior), self.prior.coarsen
        scanner = _coarse_scanner(self.scanner, prior.grid, factor)
        share = coarsened(self.goal.diagonal, factor)
        if self.goal.criterion == "D":
            return scanner, prior, Goal(scanner, "D", share > 0), factor
        return scanner, prior, Goal(scanner, weights=np.sqrt(share)), factor

    def state(self) -> dict[str, Any]:
        """What goes into the experiment file."""
        m, goal = self.scanner.detectors, self.goal
        values, variances = np.full((2, len(self.readings), m), np.nan)
        for i, one in enumerate(self.readings):
            values[i] = np.nan if one.values is None else one.values
            variances[i, one.used] = one.noise.diagonal()
        return {
            "scanner": self.scanner if _storage.storable(self.scanner) else None,
            "prior": self.prior if _storage.storable(self.prior) else None,
            "criterion": goal.criterion,
            "roi": goal.roi if goal.weights is None else None,
            "weights": goal.weights,
            "limits": self.limits,
            "beams": np.array([one.beam for one in self.readings]).reshape(-1, 2),
            "measured": [one.values is not None for one in self.readings],
            "values": values,
            "variances": variances,
            "fitted": self.fitted,
            "estimated": self.estimated,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Record":
        """The inverse of `state`."""
        scanner, prior, readings = state["scanner"], state["prior"], []
        check_problem(scanner, prior)
        for beam, measured, values, variances in zip(
            *(state[key] for key in ("beams", "measured", "values", "variances")), strict=True
        ):
            data = check.frozen(values) if measured else None
            one = reading(scanner, Beam(*beam.tolist()), data, prior.mean_image)
            if isinstance(scanner.noise, PhotonNoise):
                one = one._replace(noise=np.diag(variances[one.used]))
            readings.append(one)
        goal = Goal(scanner, state["criterion"], state["roi"], state["weights"])
        limits, fitted, estimated = state["limits"], state["fitted"], state["estimated"]
        return cls(scanner, prior, goal, limits, tuple(readings), fitted, estimated)
