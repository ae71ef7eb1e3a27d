"""The paper's posterior, for differences d = J z + U a + noise between readings and a prediction.

All views share z, and each has its own a, with the covariance I. With C the covariance of d, the
mass of a flaw whose footprint is t has the posterior mean tᵀC⁻¹d / tᵀC⁻¹t, and the variance
1 / tᵀC⁻¹t. By the Woodbury identity, only matrices as small as z and a are factored.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, solve_triangular

from ...support.checks import Array, Mask
from ...support.cholesky import equilibrated_root

_ROWS_AT_ONCE = 512  # neighbouring readings, which share most of their columns


class View:
    """One view's differences, at the readings that are `used`, as (rows, columns)."""

    def __init__(
        self, used: Mask, values: Array, variances: Array, U: Array, J: sparse.csr_array
    ) -> None:
        self.used = used
        self.values = values
        self.variances = variances
        self.U = U
        self.J = J
        # The inverse of the covariance of U a + noise is 1 / variances − Q Qᵀ.
        weighted = U / variances[:, None]
        root = np.linalg.cholesky(np.eye(U.shape[1]) + U.T @ weighted)
        self.Q = solve_triangular(root, weighted.T, lower=True).T
        self.JQ = J.T @ self.Q

    def solve(self, columns: Array) -> Array:
        """That inverse times some columns."""
        return columns / self.variances[:, None] - self.Q @ (self.Q.T @ columns)

    def information(self) -> Array:
        """What the view adds to the precision of z."""
        total = -self.JQ @ self.JQ.T
        for first in range(0, len(self.values), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            block = self.J[rows].toarray()
            touched = np.flatnonzero(block.any(axis=0))
            block = block[:, touched] / np.sqrt(self.variances[rows, None])
            total[np.ix_(touched, touched)] += block.T @ block
        return total


class Posterior:
    """z given some views, if its entries are independent and have some prior `deviations`."""

    def __init__(
        self, views: Sequence[View], deviations: Array, information: Array | None = None
    ) -> None:
        self.views = views
        self.deviations = deviations
        if information is None:
            information = reduce(np.add, map(View.information, views))
        self.information: Array = information
        precision = self.information + np.diag(deviations**-2)
        self.root = equilibrated_root(precision, precision.diagonal())
        self.mean = self._fitted([view.values[:, None] for view in views])[:, 0]

    def adding(self, view: View) -> Posterior:
        """The posterior after one more view."""
        return Posterior(
            [*self.views, view], self.deviations, self.information + view.information()
        )

    def _fitted(self, differences: Sequence[Array], pull: Array | float = 0.0) -> Array:
        pairs = zip(self.views, differences, strict=True)
        pull = sum((view.J.T @ view.solve(columns) for view, columns in pairs), pull)
        return cho_solve((self.root, True), pull, check_finite=False)

    @cached_property
    def weights(self) -> list[Array]:
        """C⁻¹d, for each view."""
        return [
            view.solve((view.values - view.J @ self.mean)[:, None])[:, 0] for view in self.views
        ]

    def draws(self, count: int) -> tuple[Array, list[Array]]:
        """Columns of z's error, and each view's columns with the covariance C⁻¹.

        This is randomise-then-optimise (Bardsley and others, SIAM J. Sci. Comput., 2014).
        """
        rng = np.random.default_rng(0)
        pull = rng.standard_normal((len(self.mean), count)) / self.deviations[:, None]
        noises = [
            np.sqrt(view.variances)[:, None] * rng.standard_normal((len(view.U), count))
            + view.U @ rng.standard_normal((view.U.shape[1], count))
            for view in self.views
        ]
        errors = self._fitted(noises, pull)
        pairs = zip(self.views, noises, strict=True)
        return errors, [view.solve(noise - view.J @ errors) for view, noise in pairs]

    def products(self, footprints: Array) -> tuple[Array, Array]:
        """TᵀC⁻¹T and TᵀC⁻¹d, for footprints T as (count, views, rows, columns)."""
        count = len(footprints)
        inner = np.zeros((count, count))
        totals = np.zeros(count)
        seen = np.zeros((len(self.mean), count))
        by_view = footprints.swapaxes(0, 1)
        for view, frames, weights in zip(self.views, by_view, self.weights, strict=True):
            T = frames[:, view.used].T
            rows = np.flatnonzero(T.any(axis=1))
            T = T[rows]
            weighted = T / view.variances[rows, None]
            own = view.Q[rows].T @ T
            inner += T.T @ weighted - own.T @ own
            totals += weights[rows] @ T
            seen += view.J[rows].T @ weighted - view.JQ @ own
        seen = solve_triangular(self.root, seen, lower=True, check_finite=False)
        return inner - seen.T @ seen, totals

    def likelier_deviation(self, count: int) -> float:
        """The next estimate of the one deviation of z's first entries, by MacKay's fixed point.

        It is the maximum-likelihood estimate of Algorithm 3 (MacKay, Neural Computation, 1992).
        """
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.mean), 16))
        signs[count:] = 0
        white = solve_triangular(self.root, signs, lower=True, check_finite=False)
        left = np.sum(white**2) / signs.shape[1] / self.deviations[0] ** 2  # Hutchinson's trace
        return float(np.linalg.norm(self.mean[:count]) / np.sqrt(max(count - left, 1)))
