"""Fit an experiment's prior and noise to its readings, and say how likely those are."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import solve_triangular

from ..inference.posterior import Data
from ..learning.estimation import Estimate, as_bounds, maximise
from ..learning.likelihood import Likelihood
from ..support import checks as check
from .state import State


def _refuse_learning(state: State) -> None:
    if state.start.adapts:
        raise TypeError("prior learns from the readings, so it has no likelihood; use a Gaussian.")


def log_evidence(state: State) -> float:
    """The logarithm of the Gaussian density of all the readings."""
    _refuse_learning(state)
    data = state.given_data.data
    root = state.given_data.root
    if not data.count:
        return 0.0
    white = solve_triangular(root, data.surprise(state.prior.mean_image), lower=True)
    return float(-np.log(np.sqrt(2 * np.pi) * root.diagonal()).sum() - white @ white / 2)


def likelihood_of(state: State, kind: str) -> Likelihood:
    """The "joint" likelihood of the readings, or the "product" of each beam's own."""
    _refuse_learning(state)
    data = state.measured()
    if not data.count:
        raise ValueError("There are no readings to estimate from; observe a beam first.")
    if check.choice("likelihood", kind, ("joint", "product")) == "joint":
        return Likelihood(state.prior, [data], state.scanner)
    blocks = [Data(data.scanner, [one]) for one in data.projections]
    return Likelihood(state.prior, blocks, state.scanner)


def estimate(
    state: State,
    parameters: str | Sequence[str],
    kind: str,
    method: str,
    bounds: Mapping[str, tuple[float, float]] | None,
) -> Estimate:
    """The result of `Experiment.estimate`."""
    check.choice("method", method, ("bounded", "newton"))
    likelihood = likelihood_of(state, kind)
    within = as_bounds(state.parameters, max(state.scanner.grid.sides), parameters, bounds, method)
    return maximise(likelihood, state.parameters, within, method, fresh=not state.estimated)
