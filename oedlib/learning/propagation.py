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

# Floors that keep every Gaussian proper. The first and the last are in units of the top level.
_LEAST_VARIANCE = 1e-9  # of the posterior, which is a difference and may be round-off
_LEAST_CAVITY = 1e-3  # of the posterior's precision, where a site holds nearly all of it
_LEAST_PRECISION = 0.1  # of a site; a mixture with two peaks may ask for a negative one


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

        # Each term's share of the product is its weight times N(mean; own, total).
        logs = -((mean - own) ** 2) / (2 * total)
        shares = self.weights[:, None] * np.exp(logs - logs.max(axis=0)) / np.sqrt(total)
        shares /= shares.sum(axis=0)

        # Each term of the product is a Gaussian again.
        means = (mean * spread + own * variance) / total
        variances = variance * spread / total
        overall = (shares * means).sum(axis=0)
        return overall, (shares * (variances + (means - overall) ** 2)).sum(axis=0)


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
        variance = sites.marginals - belief.explained(functionals)
        variance = np.maximum(variance, _LEAST_VARIANCE * top**2)
        # The cavity is the posterior without a site.
        cavity_precision = np.maximum(1 / variance - precision, _LEAST_CAVITY / variance)
        for update in range(UPDATES):
            prior_mean = sites.apply(functionals.T @ shift[:, None])
            image = belief.mean_from(prior_mean.reshape(grid.shape))
            cavity_shift = functionals @ image.ravel() / variance - shift
            cavity = np.array([cavity_shift, np.ones(len(shift))]) / cavity_precision

            # Put each mixture back, and move its site towards one with the same effect.
            mean, spread = np.hstack([levels.tilted(*cavity[:, :n]), steps.tilted(*cavity[:, n:])])
            wanted = precision
            if update == UPDATES - 1 and sweep < SWEEPS - 1:
                wanted = np.maximum(1 / spread - cavity_precision, _LEAST_PRECISION / top**2)
            wanted_shift = mean * (wanted + cavity_precision) - cavity_shift
            shift = shift + DAMPING * (wanted_shift - shift)
            precision = precision + DAMPING * (wanted - precision)
    return Approximation(precision, image, variance[:n].reshape(grid.shape))
