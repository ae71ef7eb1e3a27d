"""Rays as linear functions F z of a few independent unknowns z, from their covariances alone."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from ..support import memory
from ..support.checks import Array
from ..support.cholesky import ROUND_OFF
from .blocks import RayCovariances

_FEW_RAYS = 2000  # up to this many are factored to round-off
MOST_UNKNOWNS = 3000  # whose precision is still factored in a fraction of a second
_BLOCK = 200  # rays tried as pivots at once
_COPIES = 3  # of F's size: F, the pivots' rows of T, and the work arrays
_FLOORS_LEFT = 10  # a ray with less variance left, in floors of round-off, is fully explained
_WEAK_PIVOT = 1e-3  # of its block's median variance: better left to a later block, for accuracy
_NEGLIGIBLE = 1e-3  # the signal-to-noise ratio that may be left out, for each unknown kept
_NOTICEABLE = 30 * _NEGLIGIBLE  # the same, from which it is worth a warning


class Latent(NamedTuple):
    """`features` is F, with one row a ray. The A-criterion measures z by the matrix `weight`."""

    features: Array
    weight: Array | None = None


def factored(covariances: RayCovariances, precisions: Array) -> Latent:
    """A pivoted Cholesky factor of S. It ends where the rest is lost in the noise of each ray."""
    residual = np.diagonal(covariances.own()[0], axis1=-2, axis2=-1).flatten()
    count = len(residual)
    floor = ROUND_OFF * residual.max()
    rng = np.random.default_rng(0)
    most = min(count, MOST_UNKNOWNS + _BLOCK)
    task = f"Sharing exposure among {count} rays"
    memory.require(_COPIES * memory.FLOAT * count * most, task, "use fewer")
    columns = np.empty((most, count))  # of F
    pivots: list[int] = []
    weighted = []  # the pivots' rows of T

    while (live := np.flatnonzero(residual > _FLOORS_LEFT * floor)).size:
        if _is_enough(len(pivots), residual @ precisions, count):
            break
        # Draw rays in proportion to the variance that F does not explain yet: diag(S - F F^T).
        odds = residual[live] / residual[live].sum()
        tried = rng.choice(live, min(_BLOCK, len(live)), replace=False, p=odds)
        rows = covariances.cross(tried)
        known = columns[: len(pivots)]
        unexplained = rows[0] - known[:, tried].T @ known

        # Keep the rays q among them that differ enough, with U^T U = (S - F F^T)_qq.
        least = max(floor, _WEAK_PIVOT * np.median(residual[tried]))
        upper, order, rank, _ = dpstrf(unexplained[:, tried], tol=least)
        if not rank:
            break
        kept = order[:rank] - 1  # LAPACK counts from 1

        # F^T gains the rows U^-T (S - F F^T)_q:
        upper = upper[:rank, :rank]
        added = solve_triangular(upper, unexplained[kept], trans="T", check_finite=False)
        columns[len(pivots) : len(pivots) + rank] = added
        residual = (residual - (added**2).sum(axis=0)).clip(0)
        pivots += tried[kept].tolist()
        if len(rows) == 2:
            weighted.append(rows[1, kept])

    if not pivots:
        return Latent(np.zeros((count, 1)), np.zeros((1, 1)))
    features = columns[: len(pivots)].T
    if not weighted:
        return Latent(features)
    # z is the pivots' readings, whitened by their rows C of F. So its weight is C^-1 T_qq C^-T.
    root = features[pivots]
    block = np.vstack([part[:, pivots] for part in weighted])
    half = solve_triangular(root, block, lower=True)
    return Latent(features, solve_triangular(root, half.T, lower=True))


def _is_enough(unknowns: int, left_out: float, rays: int) -> bool:
    """Whether to stop, given the signal-to-noise ratio left out. It warns if that is too soon."""
    if rays > _FEW_RAYS and left_out <= _NEGLIGIBLE * unknowns:
        return True
    if unknowns < MOST_UNKNOWNS:
        return False
    if left_out > _NOTICEABLE * unknowns:
        warnings.warn(
            f"The prior is too rough for {unknowns} unknowns, so the scores of these "
            "exposures are approximate; use fewer pixels, or a smoother prior.",
            stacklevel=3,
        )
    return True
