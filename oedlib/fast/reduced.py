"""The search under a tolerance: in the prior's leading modes, with one ray for each bin.

The unknown z starts with the covariance I. A view reads F z, and W is A A^T. With
C C^T = F Gamma F^T + noise and Y = C^-1 F Gamma, the view takes Y^T Y from Gamma and gains |Y A|^2.
Each candidate keeps F Gamma F^T and F Gamma A, so the cost grows with neither pixels nor detectors.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..geometry.base import Geometry, View
from ..geometry.projection import Projection
from ..priors.base import Prior
from ..support import memory
from ..support.checks import Array, Index, Mask
from ..support.cholesky import low_rank_root, lower_inverse, stable_root
from ..support.threads import each, single_blas
from .bins import Bins
from .covariances import uncertain_region
from .expansion import expansion_of
from .goal import Goal

_FEW_MODES = 1200
_MODES_PER_RAY = 5  # past this, updating the covariance is quicker than factoring the precision
_STATES_HELD = 3  # the first, the present and the next
_CHEAP_RAYS = {True: 96, False: 512}  # of one view, in a rough model and in a fine one


def threads_for(modes: int) -> AbstractContextManager[None]:
    """With few modes, BLAS's threads cost more than they save."""
    return single_blas() if modes <= _FEW_MODES else nullcontext()


class Candidates(NamedTuple):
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
        self.scanner, self.prior, self.goal, self.criterion = scanner, prior, goal, criterion
        self._region = uncertain_region(prior, goal) if criterion == "D" else None
        self.expansion = expansion if self._region is None else expansion.without_nugget()
        self.size, self.rough = len(expansion.basis), rough
        half_wave = expansion.basis.resolution * scanner.grid.pixel_size
        area = scanner.detector_count * np.prod(scanner.ray_spacing)
        cheap = (area / _CHEAP_RAYS[rough]) ** (1 / len(scanner.detector_shape))
        self._spacing = min(half_wave if rough else half_wave / 2, cheap)
        self.bins = Bins(scanner, self._spacing)
        self._predicted: tuple[Array, Array] | None = None
        self._rows_of: dict[int, tuple[Projection, Array]] = {}

    def with_fineness(self, fineness: float) -> "Model":
        """A model for scoring with the same modes, and with rays that many times closer."""
        other = copy(self)
        other.bins, other._rows_of = Bins(self.scanner, self._spacing / fineness), {}
        return other

    @cached_property
    def _weight(self) -> Array:
        return self.expansion.weight(np.asarray(self.goal.diagonal))

    @cached_property
    def target(self) -> Array | None:
        """A, under the A-criterion."""
        if self.criterion != "A":
            return None
        least = 1e-5 * self.goal.tolerance * self._weight.trace() / self.size**0.5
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
        sample, rows = self.bins.sample(used), np.zeros((self.bins.count, self.size))
        if used.any():
            rays = self.scanner.rays_to(view, sample.places)
            parts = each(lambda i: self.expansion.features(rays[i]), rays.shape[0], 8 * self.size)
            rows[sample.is_used] = np.vstack(parts)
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
        roots = [stable_root(one, 1e-14 * one.diagonal().max()) for one in precisions]
        if self.target is None:
            first, *given = (np.log(root.diagonal()).sum() for root in roots)
            return float(first - sum(given))
        left = solve_triangular(roots[0], self.target, lower=True, check_finite=False)
        return float((self.target**2).sum() - (left**2).sum())

    def gains_of(self, projections: Sequence[Projection]) -> tuple[float, ...]:
        """What each of some projections gains in turn."""
        if _MODES_PER_RAY * self.bins.count < self.size:
            return ReducedSearch.start(self).taking(projections).gained
        precisions, totals = np.eye(self.size)[None], [0.0]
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
        numbers = rays * (self.size + _STATES_HELD * (self.bins.count + rank)) + 6 * self.size**2
        task = f"A search over {rays} binned rays and {self.size} modes"
        memory.require(
            8 * numbers, task, "use fewer candidates, a longer length or a larger tolerance"
        )

    @cached_property
    def candidates(self) -> Candidates:
        """Every candidate's rows. Those of rays that miss the image come last."""
        self.require_memory()
        views = self.views
        features, doses = np.empty((len(views), self.bins.count, self.size)), np.empty(len(views))
        bins, filled = np.empty(features.shape[:2], dtype=np.intp), np.ones(len(views), dtype=int)

        def fill(part: slice) -> None:
            for i in range(part.start, part.stop):
                is_open = self.scanner.open_detectors(views[i])
                rows = self.features(views[i], is_open)
                misses = ~rows.any(axis=1)
                bins[i] = np.argsort(misses, kind="stable")
                features[i], doses[i], filled[i] = rows[bins[i]], is_open.sum(), (~misses).sum()

        each(fill, len(views), features[0].nbytes, "set-up")
        most = max(filled.max(), 1)
        return Candidates(features[:, :most], bins[:, :most], doses)

    def precisions(self, mean: Array) -> Array:
        """One over the variance of each candidate's rows. Photon noise needs the mean image."""
        scanner, views, order = self.scanner, self.views, self.candidates.bins
        counts_photons = scanner.noise_model.follows_image
        if self._predicted and (not counts_photons or np.array_equal(self._predicted[0], mean)):
            return self._predicted[1]
        result, image = np.empty(order.shape), mean.ravel() if counts_photons else mean

        def fill(part: slice) -> None:
            for i in range(part.start, part.stop):
                is_open = scanner.open_detectors(views[i])
                levels = np.zeros(self.bins.count)
                if counts_photons and is_open.any():
                    sample = self.bins.sample(is_open)
                    levels[sample.is_used] = scanner.rays_to(views[i], sample.places) @ image
                variances = scanner.noise_model.spread(levels[self.bins.bin_of])
                result[i] = self.bins.totals(1 / variances[is_open], is_open)[order[i]]

        each(fill, len(views), 8 * scanner.detector_count)
        self._predicted = mean, result
        return result


class _Blocks(NamedTuple):
    """F Gamma F^T, and under the A-criterion F Gamma A, for each candidate."""

    own: Array
    pull: Array | None


@dataclass(frozen=True, eq=False)
class _Belief:
    """A covariance of z. The candidates' blocks catch up with it only when gains are asked for."""

    model: Model
    root: Array | None  # of the first covariance, if that is not I
    covariance: Array
    known: _Blocks | None = None
    pending: tuple[tuple[Array, int], ...] = ()  # each Y since then, with its sign

    def taking(self, rows: Array, sign: int) -> tuple["_Belief", float]:
        """The belief after rows of F with unit noise, and |Y A|^2 or else log det C."""
        spread, target = rows @ self.covariance, self.model.target
        total = np.eye(len(rows)) + sign * spread @ rows.T
        root = stable_root(total, 1e-14 * total.max())
        change = solve_triangular(root, spread, lower=True, check_finite=False)
        share = np.log(root.diagonal()).sum()
        if target is not None:
            share = sign * ((change @ target) ** 2).sum()
        # Exchange removes each view in turn from one belief, so that one catches up first.
        caught_up = sign < 0 or "blocks" in vars(self)
        known, pending = (self.blocks, ()) if caught_up else (self.known, self.pending)
        covariance = change.T @ change
        covariance *= -sign
        covariance += self.covariance
        belief = _Belief(self.model, self.root, covariance, known, (*pending, (change, sign)))
        return belief, float(share)

    @cached_property
    def blocks(self) -> _Blocks:
        """Every candidate's blocks, brought up to date."""
        features, target, known = self.model.candidates.features, self.model.target, self.known
        count, width, size = features.shape
        own = np.empty((count, width, width))
        pull = None if target is None else np.empty((count, width, target.shape[1]))
        pushes = [
            None if target is None else sign * change @ target for change, sign in self.pending
        ]

        def fill(part: slice) -> None:
            rows = features[part]

            def times(matrix: Array) -> Array:
                return (rows.reshape(-1, size) @ matrix).reshape(len(rows), width, -1)

            if known is None:
                rooted = rows if self.root is None else times(self.root)
                np.matmul(rooted, rooted.mT, out=own[part])
            else:
                own[part] = known.own[part]
            if pull is not None and target is not None:
                earlier = known.pull if known else None
                pull[part] = times(target) if earlier is None else earlier[part]
            for (change, sign), push in zip(self.pending, pushes, strict=True):
                seen = times(change.T)
                own[part] -= sign * (seen @ seen.mT)
                if pull is not None and push is not None:
                    pull[part] -= seen @ push

        each(fill, count, features[0].nbytes)
        object.__setattr__(self, "known", None)  # so that its memory can go
        return _Blocks(own, pull)

    def shares(self, precisions: Array) -> Array:
        """What `taking` would give for each candidate."""
        own, pull = self.blocks

        def score(part: slice) -> Array:
            scale = np.sqrt(precisions[part])
            total = own[part] * scale[:, :, None] * scale[:, None] + np.eye(own.shape[-1])
            root = stable_root(total, 1e-14 * total.max())
            if pull is None:
                return np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=1)
            whitened = (lower_inverse(root) * scale[:, None]) @ pull[part]
            return np.einsum("pij,pij->p", whitened, whitened)

        return np.concatenate(each(score, len(own), 4 * own[0].nbytes))


@dataclass(frozen=True)
class ReducedSearch:
    """An immutable state. The D-criterion over a region has a second belief, given that region."""

    model: Model
    beliefs: tuple[_Belief, ...]
    gained: tuple[float, ...] = ()

    is_exact = False

    @classmethod
    def start(cls, model: Model) -> "ReducedSearch":
        """The state before any view is taken."""
        beliefs = [_Belief(model, None, np.eye(model.size))]
        if model.given is not None:
            beliefs.append(_Belief(model, model.given, model.given @ model.given.T))
        return cls(model, tuple(beliefs))

    @property
    def doses(self) -> Array:
        """The open detectors of each candidate."""
        return self.model.candidates.doses.reshape(self.model.scanner.candidates.shape[:-1])

    @property
    def is_rough(self) -> bool:
        """Whether it only ranks the candidates."""
        return self.model.rough

    def admits(self, one: Projection) -> bool:
        """Any view can be taken."""
        return True

    def can_remove(self, one: Projection) -> bool:
        """Taking a view out subtracts nearly equal numbers, which fails when the noise is tiny."""
        return bool((self.model.rows(one) ** 2).sum() < 1e9)

    def taking(self, projections: Sequence[Projection], sign: int = 1) -> "ReducedSearch":
        """The state with some views added, or with sign -1 taken out."""
        beliefs, gained = self.beliefs, list(self.gained)
        for one in projections:
            shares: Sequence[float] = [0.0]
            with threads_for(self.model.size):
                if len(rows := self.model.rows(one)):
                    taken = [belief.taking(rows, sign) for belief in beliefs]
                    beliefs, shares = zip(*taken, strict=True)
            gained.append(shares[0] - sum(shares[1:]))
        return replace(self, beliefs=beliefs, gained=tuple(gained))

    def gain_of(self, one: Projection) -> float:
        """What one more view would gain."""
        return self.taking([one]).gained[-1]

    @single_blas()
    def gains(self, mean: Array | None = None) -> Array:
        """The gain of each candidate, shaped like them. Photon noise needs the mean image."""
        precisions = self.model.precisions(np.asarray(mean))
        first, *given = (belief.shares(precisions) for belief in self.beliefs)
        return (first - sum(given)).reshape(self.doses.shape).clip(0)
