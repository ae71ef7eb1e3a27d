"""The gain of any exposures w of all the candidates, and its slope in each of them.

Rays read F z, where z starts with the covariance I. The exposures give z the precision
J = I + F^T diag(d) F, in which d, each ray's precision, is linear in w. The A-criterion gains
tr(M - M J^-1), and the D-criterion log det J / 2, less the same given the ROI. Both are concave.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotri

from ..geometry.base import Geometry
from ..geometry.candidates import Candidates
from ..priors.base import Prior
from ..support.checks import Array, Index
from ..support.cholesky import ROUND_OFF, precision_root
from ..support.threads import each, single_blas
from . import covariances
from .goal import Goal
from .latent import MOST_UNKNOWNS, Latent, factored
from .layout import Layout
from .model import Model
from .rays import Rays
from .resolution import for_search

_MOST_OWN = 3e7  # numbers in the candidates' own covariances, for an exact response
_MOST_VIEWS = 40  # as which an exposure is counted when a resolution is chosen


class Slopes(NamedTuple):
    """A gain, and its derivative in each candidate's exposure."""

    gain: float
    slopes: Array


def _gain_and_kernel(latent: Latent, information: Array) -> tuple[float, Array]:
    """The gain from J - I, and the K with which a ray f has the slope f^T K f."""
    root = precision_root(np.eye(len(information)) + information)
    lower, _ = dpotri(root, lower=True)
    inverse = np.tril(lower) + np.tril(lower, -1).T  # J^-1
    if latent.weight is None:
        # The gain is log det J / 2, and K = J^-1 / 2.
        return float(np.log(root.diagonal()).sum()), inverse / 2
    # The gain is tr(J^-1 M (J - I)), which subtracts nothing, and K = J^-1 M J^-1.
    weighted = inverse @ latent.weight
    return float(np.vdot(weighted, information)), weighted @ inverse


@dataclass(frozen=True, eq=False)
class Response:
    """`precisions` holds, for each candidate, what one unit of exposure gives each ray.

    A second of the `latents` is given the ROI. Only a response that `is_exact` gives true bounds.
    """

    latents: list[Latent]
    precisions: sparse.csr_array
    is_exact: bool = True

    def among(self, candidates: Index) -> "Response":
        """The response of some candidates alone."""
        precisions = self.precisions[candidates]
        rays = np.unique(precisions.indices)
        latents = [Latent(one.features[rays], one.weight) for one in self.latents]
        return Response(latents, precisions[:, rays], self.is_exact)

    def _information(self, exposures: Array) -> list[Array]:
        """J - I = F^T diag(d) F for each latent."""
        by_ray = self.precisions.T @ exposures
        lit = np.flatnonzero(by_ray > ROUND_OFF * by_ray.max())
        scaled = (one.features[lit] * np.sqrt(by_ray[lit, None]) for one in self.latents)
        return [rows.T @ rows for rows in scaled]

    def scaling(self, exposures: Array) -> Callable[[float], float]:
        """The gain of any multiple of some exposures."""
        pairs = list(zip(self.latents, self._information(exposures), strict=True))

        def gain(factor: float) -> float:
            first, *given = (_gain_and_kernel(one, factor * matrix)[0] for one, matrix in pairs)
            return first - sum(given)

        return gain

    def gain(self, exposures: Array) -> float:
        """The fall of tr(W Gamma), or nats."""
        return self.scaling(exposures)(1.0)

    def slopes(self, exposures: Array) -> Slopes:
        """The gain with its slopes."""
        total = 0.0
        by_ray = np.zeros(self.precisions.shape[1])
        signs = (1, -1)[: len(self.latents)]
        informations = self._information(exposures)
        for sign, one, matrix in zip(signs, self.latents, informations, strict=True):
            gain, kernel = _gain_and_kernel(one, matrix)
            total += sign * gain
            by_ray += sign * np.einsum("ij,ij->i", one.features @ kernel, one.features)
        return Slopes(total, (self.precisions @ by_ray).clip(0))


def _table(precisions: Array, rays: Index, count: int) -> sparse.csr_array:
    """One row a candidate, from the precision and the number of each of its rays."""
    starts = np.arange(len(rays) + 1) * rays.shape[1]
    return sparse.csr_array((precisions.ravel(), rays.ravel(), starts), (len(rays), count))


def _reduced(model: Model) -> Response:
    precisions = model.precisions(model.prior.mean_image)
    features = model.candidates.features.reshape(-1, model.size)
    target = model.target
    latents = [Latent(features, None if target is None else target @ target.T)]
    if model.given is not None:
        latents.append(Latent(features @ model.given))
    rays = np.arange(precisions.size).reshape(precisions.shape)
    return Response(latents, _table(precisions, rays, rays.size), is_exact=False)


def _whitened(latent: Latent, rays: Index, is_open: Array, noise: Array) -> Latent:
    """Each candidate's own rows, with their correlated noise made white."""
    rows = np.zeros((*rays.shape, latent.features.shape[1]))

    def fill(part: slice) -> None:
        for i in range(part.start, part.stop):
            used = is_open[i] > 0
            root = np.linalg.cholesky(noise[np.ix_(used, used)])
            rows[i, used] = np.linalg.solve(root, latent.features[rays[i, used]])

    each(fill, len(rays), rows[0].nbytes)
    return Latent(rows.reshape(rays.size, -1), latent.weight)


def response(scanner: Geometry, prior: Prior, goal: Goal, total: float) -> Response:
    """The response of a scanner's candidates, accurate for exposures that sum to about `total`."""
    if isinstance(scanner, Candidates):
        return _of_candidates(scanner, prior, goal, total)
    layout = Layout(scanner, [])
    own_numbers = layout.count * scanner.detector_count
    is_small = prior.grid.size <= MOST_UNKNOWNS and own_numbers <= _MOST_OWN
    views = int(np.clip(total, 1, _MOST_VIEWS))
    if not is_small and (model := for_search(layout, prior, goal, views)):
        if model.rough:
            warnings.warn(
                f"The scores of these exposures may be off by more than the tolerance, at "
                f"{model.size} modes; use fewer candidates, or pass a smaller tolerance.",
                stacklevel=3,
            )
        return _reduced(model)
    return _exact(layout, prior, goal, total)


def _latents(
    rays: Rays, prior: Prior, goal: Goal, precisions: sparse.csr_array, total: float
) -> list[Latent]:
    with single_blas():
        blocks = covariances.for_criterion(prior, rays, goal, goal.criterion)
    typical = total * precisions.mean(axis=0)  # each ray's precision under an even exposure
    latents = [factored(one, typical) for one in blocks]
    return [Latent(one.features) for one in latents] if goal.criterion == "D" else latents


def _of_candidates(scanner: Candidates, prior: Prior, goal: Goal, total: float) -> Response:
    """Each row is divided by its noise, so that rows in different units count alike."""
    starts = scanner.matrices.starts
    matrix = sparse.diags_array(scanner.variances**-0.5) @ scanner.trace(scanner.views).matrix
    rays = Rays(sparse.csr_array(matrix).sorted_indices(), scanner.grid.shape, 1)
    precisions = sparse.csr_array((np.ones(rays.count), np.arange(rays.count), starts))
    return Response(_latents(rays, prior, goal, precisions, total), precisions)


def _exact(layout: Layout, prior: Prior, goal: Goal, total: float) -> Response:
    scanner = layout.scanner
    rays = layout.by_candidate(np.arange(layout.count), 1).reshape(-1, scanner.detector_count)
    is_open = layout.rays.is_open[rays].astype(float)
    levels = layout.rays.matrix @ prior.mean_image.ravel()
    noise = scanner.noise_model.spread(levels[rays])
    variances = noise.diagonal() if scanner.noise_model.is_correlated else noise
    precisions = _table(is_open / variances, rays, layout.count)
    latents = _latents(layout.rays, prior, goal, precisions, total)
    if not scanner.noise_model.is_correlated:
        return Response(latents, precisions)
    own_rows = np.arange(rays.size).reshape(rays.shape)
    latents = [_whitened(one, rays, is_open, noise) for one in latents]
    return Response(latents, _table(is_open, own_rows, rays.size))
