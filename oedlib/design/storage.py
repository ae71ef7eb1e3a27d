"""The experiment file: what it may hold, and how its older versions are read."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..geometry.candidates import Candidates, Stacked
from ..geometry.cone import ConeBeam
from ..geometry.grid import Grid
from ..geometry.noise import PhotonNoise
from ..geometry.scanners import FanBeam, ParallelBeam
from ..learning.edges import EdgePromoting
from ..learning.materials import Fit, Materials
from ..learning.oriented import Oriented
from ..priors.base import Covariance, Prior
from ..priors.kernels import Matern, SquaredExponential
from ..support.archive import Format
from .stopping import Limits

_PRIORS = (SquaredExponential, Matern, EdgePromoting, Covariance, Materials, Fit, Oriented)
_SCANNERS = (ParallelBeam, FanBeam, ConeBeam, Candidates, Stacked)
VERSION = 5
_KINDS = (Grid, PhotonNoise, Limits, *_SCANNERS, *_PRIORS)
FORMAT = Format("oedlib experiment", VERSION, _KINDS, "Experiment", readings="values")


def storable(value: object) -> bool:
    """Whether a scanner or prior is one of the library's. Others are passed again on loading."""
    return type(value) in FORMAT.kinds


def _unfitted(prior: Prior | None) -> Prior | None:
    """A prior that adapts, without what it has learnt."""
    if isinstance(prior, EdgePromoting):
        return replace(prior, image=None)
    if isinstance(prior, Materials):
        return replace(prior, fit=None)
    if isinstance(prior, Oriented) and prior.adapts:
        return replace(prior, power=None)
    return None


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """The state in a file of any version, as the present version has it."""
    if "before_estimates" not in state and isinstance(state["scanner"], ConeBeam):
        state["scanner"] = replace(state["scanner"], rays_per_detector=1)  # as up to version 4
    # Version 1 means exact scores and one exposure a beam.
    state = {"tolerance": 0.0, "exposures": np.ones(len(state["beams"])), **state}
    state.setdefault("before_estimates", ())
    if "start" not in state:  # versions 1 to 3 hold only the prior as it was last fitted
        has_learnt = any(state["measured"][: state["fitted"]])
        state["start"] = _unfitted(state["prior"]) if has_learnt else None
    return state
