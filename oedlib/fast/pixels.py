"""Exact scores from the precision over the pixels, Gamma^-1 + R^T noise^-1 R.

Its cost ignores the number of detectors, so it can check a tolerance where those outnumber pixels.
With the ROI's pixels last, the last block C of its Cholesky factor has C C^T = 1 / the ROI's
marginal covariance, which gives both criteria.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotri, dtrtri

from ..geometry.base import Geometry
from ..geometry.projection import Projection
from ..priors.base import Prior
from ..support import memory
from ..support.checks import Array
from ..support.progress import bar
from .goal import Goal

MOST_PIXELS = 6000  # whose precision is factored in about a second
_MATRICES_HELD = 5  # the prior's columns, its precision, the present one, and its root and inverse
_MOST_BYTES = 2e9  # that checking a tolerance may take, however much memory there is
_JITTER = 1e-10  # of each variance, so that a prior without a nugget has an inverse


def is_affordable(prior: Prior) -> bool:
    """Whether matrices over all uncertain pixels take seconds, and fit in memory."""
    count = np.count_nonzero(prior.variance)
    needed = _MATRICES_HELD * memory.FLOAT * count * prior.grid.size
    return bool(count <= MOST_PIXELS and needed < min(memory.budget(), _MOST_BYTES))


class InPixels:
    """A problem with a diagonal weight and uncorrelated noise, on its uncertain pixels."""

    def __init__(self, scanner: Geometry, prior: Prior, goal: Goal, criterion: str) -> None:
        self.scanner = scanner
        self.criterion = criterion
        uncertain = prior.variance.ravel() > 0
        roi = goal.roi.ravel()
        inside = np.flatnonzero(uncertain & roi)
        self.pixels = np.concatenate([np.flatnonzero(uncertain & ~roi), inside])
        self.weights = np.ravel(np.asarray(goal.diagonal))[inside]
        covariance = prior.columns(self.pixels)[self.pixels]
        covariance[np.diag_indices_from(covariance)] *= 1 + _JITTER
        root, _ = dpotrf(covariance.T, lower=True, overwrite_a=True)
        self.precision, _ = dpotri(root, lower=True, overwrite_c=True)  # its lower triangle
        self.first = goal.prior_trace(prior) if criterion == "A" else self._left(self.precision)

    def _left(self, precision: Array) -> float:
        """tr(W Gamma), or half the log-determinant of the ROI's covariance."""
        outside = len(precision) - len(self.weights)
        root, _ = dpotrf(precision, lower=True)
        last = root[outside:, outside:]  # C, and the ROI's covariance is C^-T C^-1
        if self.criterion == "D" or not len(last):
            return -float(np.log(last.diagonal()).sum())
        inverse, _ = dtrtri(last, lower=True)
        return float(np.sum(inverse**2 @ self.weights))

    def gains_of(self, projections: Sequence[Projection]) -> tuple[float, ...]:
        """What each of some projections gains in turn."""
        precision = self.precision.copy(order="F")
        left = [self.first]
        for one in bar(projections, "checking the tolerance"):
            rays = self.scanner.trace(np.array([one.beam])).matrix[one.used][:, self.pixels]
            # The precision gains R^T noise^-1 R.
            white = sparse.diags_array(one.variances**-0.5) @ rays
            added = (white.T @ white).tocoo()
            precision[added.coords] += added.data
            left.append(self._left(precision))
        return tuple((-np.diff(left)).tolist())
