"""The experiment file: what it may hold, and how its older versions are read."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..geometry.base import Geometry
from ..geometry.candidates import Candidates
from ..geometry.cone import ConeBeam
from ..geometry.forward import Stacked
from ..geometry.grid import Grid
from ..geometry.noise import PhotonNoise
from ..geometry.scanners import FanBeam, ParallelBeam
from ..learning.edges import EdgePromoting
from ..learning.materials import Fit, Materials
from ..learning.oriented import Oriented
from ..priors.base import Prior, Sum
from ..priors.kernels import Matern, SquaredExponential
from ..priors.own import Covariance, Factored
from ..support.archive import Format
from .stopping import Limits

_PRIORS = (SquaredExponential, Matern, EdgePromoting, Materials, Fit, Oriented)
_SCANNERS = (ParallelBeam, FanBeam, ConeBeam, Candidates, Stacked)
_SAME = 1e-4  # the share by which a signature may differ, as that of an iterative solver does
VERSION = 5
_KINDS = (Grid, PhotonNoise, Limits, *_SCANNERS, *_PRIORS, Covariance, Factored, Sum)
FORMAT = Format("oedlib experiment", VERSION, _KINDS, "Experiment", readings="values")


def storable(value: object) -> bool:
    """Whether a scanner or prior is one of the library's. Others are passed again on loading."""
    if isinstance(value, Sum):
        return all(map(storable, value.parts))
    if isinstance(value, Candidates) and isinstance(value.matrices.rows, LinearOperator):
        return False
    return type(value) in FORMAT.kinds and not getattr(value, "is_code", False)


def check_same_measurements(state: dict[str, Any], scanner: Geometry) -> None:
    """Refuse a scanner for which the saved readings would be those of other rays or rows."""
    saved = state["scanner"]
    for turn, beam in enumerate(state["beams"]):
        if saved is not None:
            before = saved.signature(saved.as_view(beam))
        elif state.get("signatures"):
            before = state["signatures"][turn]
        else:
            return
        now = scanner.signature(scanner.as_view(beam))
        if now.shape != before.shape or abs(now - before).max() > _SAME * abs(before).max():
            raise ValueError(
                f"scanner measures something else at beam {turn + 1} than the one that took the "
                "readings; pass one with the same geometry or matrices."
            )


def _unfitted(prior: Prior | None) -> Prior | None:
    """A prior that adapts, without what it has learnt."""
    if isinstance(prior, EdgePromoting):
        return replace(prior, image=None)
    if isinstance(prior, Materials):
        return replace(prior, fit=None)
    if isinstance(prior, Oriented) and prior.adapts:
        return replace(prior, power=None)
    return None


def _from_version_4(state: dict[str, Any]) -> None:
    """Up to then, cones had thin rays, and candidates' readings were divided by their noise."""
    scanner = state["scanner"]
    if isinstance(scanner, ConeBeam):
        state["scanner"] = replace(scanner, rays_per_detector=1)
    if isinstance(scanner, Candidates):
        for beam, values in zip(state["beams"], state["values"], strict=True):
            variances = scanner.variances[scanner.matrices.readings_of(scanner.as_view(beam))]
            values[: len(variances)] *= np.sqrt(variances)
    weights = state["weights"]
    is_row = isinstance(weights, np.ndarray) and weights.shape == (1, weights.size)
    if is_row and scanner and weights.shape == scanner.grid.shape:  # it was taken for an image
        state["weights"] = sparse.diags_array(weights[0], format="csr")


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """The state in a file of any version, as the present version has it."""
    if "before_estimates" not in state:
        _from_version_4(state)
    # Version 1 means exact scores and one exposure a beam.
    state = {"tolerance": 0.0, "exposures": np.ones(len(state["beams"])), **state}
    state.setdefault("before_estimates", ())
    if "start" not in state:  # versions 1 to 3 hold only the prior as it was last fitted
        has_learnt = any(state["measured"][: state["fitted"]])
        state["start"] = _unfitted(state["prior"]) if has_learnt else None
    return state
