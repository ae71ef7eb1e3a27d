"""Covariances between rays, as the search asks for them: in blocks.

The matrices over all rays are S = R Gamma R^T and, for the A-criterion, T = R Gamma W Gamma R^T.
Arrays stack S, then T if there is one, on their first axis.
"""

from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..support.checks import Array, Index


class RayCovariances(Protocol):
    """The prior, as the search sees it."""

    def own(self) -> Array:
        """The diagonal block of each group of rays, as (1 or 2, groups, size, size)."""

    def cross(self, chosen: Index) -> Array:
        """Some rows, as (1 or 2, chosen, rays)."""


class Whitener:
    """Multiplies by `matrix` = C^-T, where C C^T is a matrix over the ROI, which is used up."""

    def __init__(self, inner: Array) -> None:
        root, failed = dpotrf(inner.T, lower=True, overwrite_a=True)
        if failed:
            raise SingularRegion
        self.matrix: Array = dtrtri(root, lower=True, overwrite_c=True)[0].T

    def __call__(self, rows: Array) -> Array:
        """Turn X into X C^-T in place, skipping most of the triangle of zeros."""
        edges = np.linspace(0, len(self.matrix), 9).astype(int)
        for first, last in zip(edges[-2::-1], edges[:0:-1], strict=True):
            rows[:, first:last] = rows[:, :last] @ self.matrix[:last, first:last]
        return rows


class SingularRegion(ValueError):
    """The prior has no density over the ROI."""

    def __str__(self) -> str:
        return (
            "The prior's covariance is singular over the roi, so the information gain there is "
            "undefined; use a larger nugget (1e-4 is the default), or criterion 'A'."
        )
