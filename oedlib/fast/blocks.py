"""Covariances between rays, as the search asks for them: in blocks.

The matrices over all rays are S = R Gamma R^T and, for the A-criterion, T = R Gamma W Gamma R^T.
Arrays stack S, then T if there is one, on their first axis.
"""

from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..support.checks import Array, Index, Mask

_STRIPS = 8  # of a triangular matrix, which leaves a ninth of the work on its zeros


class RayCovariances(Protocol):
    """The prior, as the search sees it."""

    def own(self) -> Array:
        """The diagonal block of each group of rays, as (1 or 2, groups, size, size)."""

    def cross(self, chosen: Index) -> Array:
        """Some rows, as (1 or 2, chosen, rays)."""


def among_open(noise: Array, is_open: Mask) -> Array:
    """Covariances in which a blocked detector tells nothing about its neighbours' noise."""
    is_pair = is_open[..., :, None] & is_open[..., None, :]
    return noise * (is_pair | np.eye(is_open.shape[-1], dtype=bool))


class Whitener:
    """Multiplies by `matrix` = C^-T, where C C^T is a matrix over the ROI, which is used up."""

    def __init__(self, inner: Array) -> None:
        root, failed = dpotrf(inner.T, lower=True, overwrite_a=True)
        if failed:
            raise SingularRegion
        inverse, _ = dtrtri(root, lower=True, overwrite_c=True)
        self.matrix: Array = inverse.T

    def __call__(self, rows: Array) -> Array:
        """Turn X into X C^-T in place, skipping most of the triangle of zeros."""
        edges = np.linspace(0, len(self.matrix), _STRIPS + 1).astype(int)
        # A strip needs only the columns up to its own, so work from the right.
        for first, last in reversed(list(pairwise(edges))):
            rows[:, first:last] = rows[:, :last] @ self.matrix[:last, first:last]
        return rows


class SingularRegion(ValueError):
    """The prior has no density over the ROI."""

    def __str__(self) -> str:
        return (
            "The prior's covariance is singular over the roi, so the information gain there is "
            "undefined; use a larger nugget (1e-4 is the default), or criterion 'A'."
        )
