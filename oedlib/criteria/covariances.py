"""Prior covariances between rays, from products with any prior's covariance.

The classes here, in `_separable` and in `_regional` offer two views of the matrices over all rays,
S = R Gamma R^T and, for the A-criterion, T = R Gamma W Gamma R^T:
`own()` gives the diagonal block of each group, and `cross(chosen)` gives some rows.
Both stack S, then T if there is one, on their first axis.
"""

from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ._checks import Array, Index, Mask
from ._goal import Goal
from ._rays import Rays
from ._threads import each
from .priors import Prior


class Blocks(Protocol):
    """The prior, as the search sees it."""

    def own(self) -> Array:
        """Shape (1 or 2, groups, size, size)."""

    def cross(self, chosen: Index) -> Array:
        """Shape (1 or 2, chosen, rays)."""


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


class Products:
    """S, and T if there is a goal. With `given`, Gamma is conditioned on those pixels."""

    def __init__(
        self, prior: Prior, rays: Rays, goal: Goal | None = None, given: Mask | None = None
    ) -> None:
        self.prior, self.rays, self.goal = prior, rays, goal
        self.depth = 1 if goal is None else 2
        self.known: Array | None = None
        if given is not None:
            self.known = self._whitened(np.flatnonzero(given))

    def _whitened(self, pixels: Index) -> Array:
        """Y with Y Y^T = R Gamma[:, I] Gamma[I, I]^-1 Gamma[I, :] R^T."""
        inner = np.empty((len(pixels), len(pixels)))
        outer = np.empty((self.rays.count, len(pixels)))

        def fill(part: slice) -> None:
            columns = self.prior.columns(pixels[part])
            inner[:, part], outer[:, part] = columns[pixels], self.rays.matrix @ columns

        each(fill, len(pixels), 8 * self.prior.grid.size, "region")
        whiten = Whitener(inner)
        each(lambda part: whiten(outer[part]), len(outer), min(8 * len(pixels), 8000))
        return outer

    def own(self) -> Array:
        """The diagonal blocks."""
        rays, size = self.rays, self.rays.size
        result = np.empty((self.depth, rays.groups, size, size))

        def fill(groups: slice) -> None:
            for g in range(groups.start, groups.stop):
                rows = rays.rows(slice(g, g + 1))
                matrix = rays.matrix[rows]
                spread = self.prior.apply(matrix.T.toarray(order="C"))
                result[0, g] = matrix @ spread
                if self.goal is not None:
                    result[1, g] = self.goal.gram(spread)
                if self.known is not None:
                    result[0, g] -= self.known[rows] @ self.known[rows].T

        each(fill, rays.groups, 8 * size * self.prior.grid.size, "set-up")
        return result

    def cross(self, chosen: Index) -> Array:
        """The chosen rows."""
        matrix = self.rays.matrix
        result = np.empty((self.depth, len(chosen), self.rays.count))

        def fill(part: slice) -> None:
            spread = self.prior.apply(matrix[chosen[part]].T.toarray(order="C"))
            result[0, part] = (matrix @ spread).T
            if self.goal is not None:
                result[1, part] = (matrix @ self.prior.apply(self.goal.weigh(spread))).T

        each(fill, len(chosen), 8 * self.prior.grid.size)
        if self.known is not None:
            result[0] -= self.known[chosen] @ self.known.T
        return result
