"""Rays as linear functions F z of a few independent unknowns z, from their covariances alone."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from ..support import memory
from ..support.checks import Array
from .blocks import RayCovariances

_FEW_RAYS = 2000  # up to this many are factored to round-off
MOST_UNKNOWNS = 3000
_BLOCK = 200  # rays tried as pivots at once
_NEGLIGIBLE = 1e-3  # the signal-to-noise ratio that may be left out, for each unknown kept


class Latent(NamedTuple):
    """`features` is F, with one row a ray. The A-criterion measures z by the matrix `weight`."""

    features: Array
    weight: Array | None = None


def factored(covariances: RayCovariances, precisions: Array) -> Latent:
    """A pivoted Cholesky factor of S. It ends where the rest is lost in the noise of each ray."""
    residual = np.diagonal(covariances.own()[0], axis1=-2, axis2=-1).flatten()
    count = len(residual)
    floor = 1e-13 * residual.max()
    rng = np.random.default_rng(0)
    most = min(count, MOST_UNKNOWNS + _BLOCK)
    memory.require(24 * count * most, f"Sharing exposure among {count} rays", "use fewer")
    columns = np.empty((most, count))
    pivots = list[int]()
    weighted = []
    while (live := np.flatnonzero(residual > 10 * floor)).size:
        left_out = residual @ precisions
        if count > _FEW_RAYS and left_out <= _NEGLIGIBLE * len(pivots):
            break
        if len(pivots) >= MOST_UNKNOWNS:
            if left_out > 30 * _NEGLIGIBLE * len(pivots):
                warnings.warn(
                    f"The prior is too rough for {len(pivots)} unknowns, so the scores of these "
                    "exposures are approximate; use fewer pixels, or a smoother prior.",
                    stacklevel=2,
                )
            break
        odds = residual[live] / residual[live].sum()
        tried = rng.choice(live, min(_BLOCK, len(live)), replace=False, p=odds)
        rows = covariances.cross(tried)
        known = columns[: len(pivots)]
        fresh = rows[0] - known[:, tried].T @ known
        least = max(floor, 1e-3 * np.median(residual[tried]))
        upper, order, rank, _ = dpstrf(fresh[:, tried], tol=least)
        if not rank:
            break
        kept = order[:rank] - 1
        added = solve_triangular(upper[:rank, :rank], fresh[kept], trans="T", check_finite=False)
        columns[len(pivots) : len(pivots) + rank] = added
        residual = (residual - (added**2).sum(axis=0)).clip(0)
        pivots += tried[kept].tolist()
        weighted += [layer[kept] for layer in rows[1:]]
    if not pivots:
        return Latent(np.zeros((count, 1)), np.zeros((1, 1)))
    features = columns[: len(pivots)].T
    if not weighted:
        return Latent(features)
    # z is the pivots' readings, whitened, so its weight is their block of T, whitened.
    root = features[pivots]
    block = np.vstack([part[:, pivots] for part in weighted])
    half = solve_triangular(root, block, lower=True)
    return Latent(features, solve_triangular(root, half.T, lower=True))
