"""A problem under a tolerance: in the prior's leading modes, with one ray for each bin.

The unknown z starts with the covariance I. A view reads F z, and the weight W is A A^T. So the cost
of a search grows with neither pixels nor detectors.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..geometry.base import Geometry, View
from ..geometry.projection import Projection
from ..priors.base import Prior
from ..support import memory
from ..support.checks import Array, Index, Mask
from ..support.cholesky import low_rank_root, lower_inverse, precision_root
from ..support.memory import FLOAT
from ..support.threads import each, single_blas
from .bins import Bins
from .covariances import uncertain_region
from .expansion import expansion_of
from .goal import Goal

_FEW_MODES = 1200  # up to which one thread multiplies such matrices faster than several
_STATES_HELD = 3  # the first, the present and the next
_SQUARES_HELD = 6  # matrices over the modes: covariances, their roots and the weight
_CHEAP_RAYS = {True: 96, False: 512}  # of one view, in a rough model and in a fine one
_DROPPED_WEIGHT = 1e-5  # of the tolerance: what a root of lower rank may leave out of W


def threads_for(modes: int) -> AbstractContextManager[None]:
    """With few modes, BLAS's threads cost more than they save."""
    return single_blas() if modes <= _FEW_MODES else nullcontext()


class CandidateRows(NamedTuple):
    """For each candidate: F, the bin of each of its rows, and the number of open detectors."""

    features: Array
    bins: Index
    doses: Array


class Model:
    """A problem in about a number of modes.

    Rays sample the finest mode four times in a wavelength, or in a `rough` model twice. They are
    closer where that is cheap, since rays finer than the pixels also see the pixels' edges.
    """

    def __init__(
        self,
        scanner: Geometry,
        prior: Prior,
        goal: Goal,
        criterion: str,
        modes: int,
        rough: bool = False,
    ) -> None:
        with threads_for(modes):
            expansion = expansion_of(prior, modes)
        self.scanner = scanner
        self.prior = prior
        self.goal = goal
        self.criterion = criterion
        self._region = uncertain_region(prior, goal) if criterion == "D" else None
        self.expansion = expansion if self._region is None else expansion.without_nugget()
        self.size = len(expansion.basis)
        self.rough = rough
        half_wave = expansion.basis.resolution * scanner.grid.pixel_size
        area = scanner.detector_count * np.prod(scanner.ray_spacing)
        cheap = (area / _CHEAP_RAYS[rough]) ** (1 / len(scanner.detector_shape))
        self.spacing = min(half_wave if rough else half_wave / 2, cheap)
        self.bins = Bins(scanner, self.spacing)
        self._within = scanner.places_within(half_wave / 2)
        self._predicted: tuple[Array, Array] | None = None
        self._rows_of: dict[int, tuple[Projection, Array]] = {}

    def with_spacing(self, spacing: float) -> "Model":
        """A model for scoring with the same modes, whose rays pass the centre so far apart."""
        other = copy(self)
        other.spacing = spacing
        other.bins = Bins(self.scanner, spacing)
        other._rows_of = {}
        return other

    @cached_property
    def _weight(self) -> Array:
        return self.expansion.weight(np.asarray(self.goal.diagonal))

    @cached_property
    def target(self) -> Array | None:
        """A, under the A-criterion."""
        if self.criterion != "A":
            return None
        least = _DROPPED_WEIGHT * self.goal.tolerance * self._weight.trace() / self.size**0.5
        return low_rank_root(self._weight, least)

    @cached_property
    def given(self) -> Array | None:
        """A root of z's covariance once the ROI is known, if the D-criterion needs it."""
        if self._region is None:
            return None
        precision = np.eye(self.size) + self.expansion.revealed_by(self._region.astype(float))
        return lower_inverse(np.linalg.cholesky(precision)).T

    @cached_property
    def prior_trace(self) -> float:
        """tr(W Gamma)."""
        return self.goal.prior_trace(self.prior)

    @property
    def left_out(self) -> float:
        """The part of tr(W Gamma) that is not in the modes. Quiet readings see even its nugget."""
        return float(self.prior_trace - self._weight.trace())

    def features(self, view: View, used: Mask) -> Array:
        """One row of F a bin, which is zero where no detector is in use."""
        sample = self.bins.sample(used)
        rows = np.zeros((self.bins.count, self.size))
        if used.any():
            places = sample.places[..., None] + self._within[:, None]
            rays = self.scanner.rays_to(view, places.reshape(len(places), -1))
            row_bytes = FLOAT * self.size
            parts = each(lambda part: self.expansion.features(rays[part]), rays.shape[0], row_bytes)
            rows[sample.is_used] = np.vstack(parts).reshape(*places.shape[1:], -1).mean(axis=1)
        return rows

    def rows(self, one: Projection) -> Array:
        """A projection's rows of F that are not zero, scaled to unit noise."""
        precisions = self.bins.totals(1 / one.variances, one.used)
        rows = self.features(one.beam, one.used) * np.sqrt(precisions)[:, None]
        return rows[rows.any(axis=1)]

    def _information(self, rows: Array) -> Array:
        """What some rows add to the precision of z; and to that of z given the ROI, if needed."""
        roots = [rows] if self.given is None else [rows, rows @ self.given]
        return np.array([root.T @ root for root in roots])

    def _gain(self, precisions: Array) -> float:
        """The fall of tr(W Gamma), or the nats, at some precisions."""
        roots = [precision_root(one) for one in precisions]
        if self.target is None:
            # (log det P - log det P given the ROI) / 2
            first, *given = (np.log(root.diagonal()).sum() for root in roots)
            return float(first - sum(given))
        # tr(A^T A) - tr(A^T P^-1 A)
        left = solve_triangular(roots[0], self.target, lower=True, check_finite=False)
        return float((self.target**2).sum() - (left**2).sum())

    def gains_by_precision(self, projections: Sequence[Projection]) -> tuple[float, ...]:
        """What each of some projections gains in turn, from P = I + the sum of their F^T F."""
        precisions = np.eye(self.size)[None]
        totals = [0.0]
        with threads_for(self.size):
            for one in projections:
                precisions = precisions + self._information(self.rows(one))
                totals.append(self._gain(precisions))
        return tuple(np.diff(totals).clip(0).tolist())

    def total_gain(self, projections: Sequence[Projection]) -> float:
        """What some projections gain together. Their rows are kept for the designs that follow."""
        for one in projections:
            if id(one) not in self._rows_of:
                self._rows_of[id(one)] = one, self.rows(one)
        rows = np.vstack([self._rows_of[id(one)][1] for one in projections])
        return self._gain(np.eye(self.size) + self._information(rows))

    @property
    def views(self) -> list[View]:
        """The candidates."""
        return list(map(tuple, self.scanner.views.tolist()))

    def require_memory(self) -> None:
        """Refuse a search that would not fit."""
        rays = len(self.views) * self.bins.count
        rank = self.size if self.target is None else self.target.shape[1]
        per_ray = self.size + _STATES_HELD * (self.bins.count + rank)
        numbers = rays * per_ray + _SQUARES_HELD * self.size**2
        task = f"A search over {rays} binned rays and {self.size} modes"
        remedy = "use fewer candidates, a longer length or a larger tolerance"
        memory.require(FLOAT * numbers, task, remedy)

    @cached_property
    def candidates(self) -> CandidateRows:
        """Every candidate's rows. Those of rays that miss the image come last."""
        self.require_memory()
        views = self.views
        features = np.empty((len(views), self.bins.count, self.size))
        doses = np.empty(len(views))
        bins = np.empty(features.shape[:2], dtype=np.intp)
        filled = np.ones(len(views), dtype=int)

        def fill(part: slice) -> None:
            for i in range(part.start, part.stop):
                is_open = self.scanner.open_detectors(views[i])
                rows = self.features(views[i], is_open)
                misses = ~rows.any(axis=1)
                bins[i] = np.argsort(misses, kind="stable")
                features[i] = rows[bins[i]]
                doses[i] = is_open.sum()
                filled[i] = (~misses).sum()

        each(fill, len(views), features[0].nbytes, "set-up")
        most = max(filled.max(), 1)
        return CandidateRows(features[:, :most], bins[:, :most], doses)

    def precisions(self, mean: Array) -> Array:
        """One over the variance of each candidate's rows. Photon noise needs the mean image."""
        scanner = self.scanner
        views = self.views
        order = self.candidates.bins
        counts_photons = scanner.noise_model.follows_image
        if self._predicted and (not counts_photons or np.array_equal(self._predicted[0], mean)):
            return self._predicted[1]
        result = np.empty(order.shape)
        image = mean.ravel() if counts_photons else mean

        def fill(part: slice) -> None:
            for i in range(part.start, part.stop):
                is_open = scanner.open_detectors(views[i])
                levels = np.zeros(self.bins.count)
                if counts_photons and is_open.any():
                    sample = self.bins.sample(is_open)
                    levels[sample.is_used] = scanner.rays_to(views[i], sample.places) @ image
                variances = scanner.noise_model.spread(levels[self.bins.bin_of])
                result[i] = self.bins.totals(1 / variances[is_open], is_open)[order[i]]

        each(fill, len(views), FLOAT * scanner.detector_count)
        self._predicted = mean, result
        return result
