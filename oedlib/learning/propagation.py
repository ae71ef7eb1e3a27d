"""Expectation propagation for a prior with a mixture of Gaussians on each pixel and difference.

Each mixture is replaced by a Gaussian site exp(shift u - precision u^2 / 2). A site is chosen so
that the posterior has the mean and variance of u that it would have with that one mixture put back.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..geometry.grid import Grid, differences
from ..inference.posterior import Data, Posterior
from ..support.checks import Array
from .markov import MarkovField, Precisions

SWEEPS = 4  # each computes the posterior variances afresh, which is the costly step
UPDATES = 4  # of the shifts in one sweep, which need only the posterior mean
DAMPING = 0.6  # the share of an update that is taken


class Mixture(NamedTuple):
    """Gaussians, with weights that need not add up to one."""

    means: Array
    variances: Array
    weights: Array

    def tilted(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and variance of the mixture times each of some Gaussians."""
        own = self.means[:, None]
        spread = self.variances[:, None]
        total = variance + spread
        logs = -((mean - own) ** 2) / (2 * total)
        shares = self.weights[:, None] * np.exp(logs - logs.max(axis=0)) / np.sqrt(total)
        shares /= shares.sum(axis=0)
        means = (mean * spread + own * variance) / total
        first = (shares * means).sum(axis=0)
        return first, (shares * (variance * spread / total + (means - first) ** 2)).sum(axis=0)


def as_precisions(grid: Grid, sites: Array) -> Precisions:
    """Precisions for the pixels and then the `differences`. The grid's border is left free."""
    rows, cols = grid.shape
    pixel, down, across = np.split(sites, [grid.size, 2 * grid.size - cols])
    return Precisions(
        np.pad(down.reshape(rows - 1, cols), ((1, 1), (0, 0))),
        np.pad(across.reshape(rows, cols - 1), ((0, 0), (1, 1))),
        pixel.reshape(rows, cols),
    )


@dataclass(frozen=True, eq=False, repr=False)
class _Sites(MarkovField):
    precisions: Array

    @cached_property
    def _weights(self) -> Precisions:
        return as_precisions(self.grid, self.precisions)


@lru_cache(2)
def _functionals(grid: Grid) -> sparse.csr_array:
    return sparse.vstack([sparse.eye_array(grid.size), differences(grid.shape)], format="csr")


def first_sites(grid: Grid, top: float, step: float) -> Array:
    """Precisions that say only that levels reach about `top`, and differ by about `step`."""
    count = _functionals(grid).shape[0]
    return np.where(np.arange(count) < grid.size, 4 / top**2, 1 / step**2)


class Approximation(NamedTuple):
    """The sites' precisions, and the mean and the pixels' variances of the posterior."""

    precisions: Array
    mean: Array
    variance: Array


def propagate(
    grid: Grid, data: Data, levels: Mixture, steps: Mixture, start: Array
) -> Approximation:
    """Fit all sites at once, from an image, for a mixture of `levels` and one of `steps`."""
    functionals = _functionals(grid)
    n = grid.size
    top = levels.means.max()
    precision = first_sites(grid, top, np.sqrt(steps.variances.mean()))
    shift = np.zeros(len(precision))
    shift[:n] = precision[:n] * start.ravel()
    for sweep in range(SWEEPS):
        sites = _Sites(grid, precision)
        belief = Posterior(sites, data)
        variance = np.maximum(sites.marginals - belief.explained(functionals), 1e-9 * top**2)
        # The cavity is the posterior without a site.
        cavity_precision = np.maximum(1 / variance - precision, 1e-3 / variance)
        for update in range(UPDATES):
            image = belief.mean_from(
                sites.apply(functionals.T @ shift[:, None]).reshape(grid.shape)
            )
            cavity_shift = functionals @ image.ravel() / variance - shift
            cavity = np.array([cavity_shift, np.ones(len(shift))]) / cavity_precision
            mean, spread = np.hstack([levels.tilted(*cavity[:, :n]), steps.tilted(*cavity[:, n:])])
            wanted = precision
            if update == UPDATES - 1 and sweep < SWEEPS - 1:
                wanted = np.maximum(1 / spread - cavity_precision, 0.1 / top**2)
            shift = shift + DAMPING * (mean * (wanted + cavity_precision) - cavity_shift - shift)
            precision = precision + DAMPING * (wanted - precision)
    return Approximation(precision, image, variance[:n].reshape(grid.shape))
