"""S = R Gamma R^T and T = R Gamma W Gamma R^T, from a prior's products or its eigenbasis."""

from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpstrf

from ..priors.base import Prior
from ..support import memory
from ..support.checks import Array, Index, Mask
from ..support.cholesky import ROUND_OFF
from ..support.memory import FLOAT
from ..support.threads import each, workers
from ..support.ties import TINY
from .blocks import RayCovariances, SingularRegion, Whitener
from .eigenbasis import eigenbasis_of
from .eigenbasis.choice import Eigenbasis
from .goal import Goal
from .layout import Layout
from .rays import Rays
from .symmetry import alike_groups, unrelated

Rows: TypeAlias = Array | sparse.csr_array

_IMAGES_PER_RAY = 4  # held by a product: the ray, a scaled copy, the result, a weighted one
_WIDEST_RAY = 8  # pixels across. Rows that touch more, such as waves, are multiplied as images.
_WORK_IMAGES = 16  # for a thread besides, such as an FFT's padded arrays
_LONGEST_ROW = 1000  # that sizes a block: longer rows still need many together to multiply fast
_RANK_GAP = 1e-3  # the fall from one pivot to the next at which a rank has ended
_SINGLE = 1e-4  # the largest pivot that may be round-off, in single precision
_ROWS_AT_ONCE = 512  # of a whole matrix, which bounds the work arrays of `cross`


def _telling(inner: Array) -> Index:
    """As many of some quantities as fix them all, given their covariance.

    Its rank must be clear. Without a gap in its pivots, the information would follow round-off.
    """
    scales = np.sqrt(inner.diagonal().clip(TINY))
    upper, order, rank, _ = dpstrf(inner / scales / scales[:, None], tol=ROUND_OFF)
    pivots = np.append(upper.diagonal()[:rank] ** 2, ROUND_OFF)
    gaps = np.flatnonzero((pivots[1:] < _RANK_GAP * pivots[:-1]) & (pivots[1:] < _SINGLE))
    if rank and rank < len(inner) and not len(gaps):
        raise SingularRegion
    return np.sort(order[: gaps[0] + 1 if rank and rank < len(inner) else rank] - 1)


def explained_by(prior: Prior, given: Rows, seen_by: Rows | None = None) -> Array:
    """Y with Y Y^T = R Gamma A^T (A Gamma A^T)^+ A Gamma R^T, for A `given`. By default R is I."""
    count = given.shape[0]
    length = prior.grid.size if seen_by is None else seen_by.shape[0]
    task = f"The information about {count} quantities"
    memory.require(memory.of(count * (3 * count + length)), task, "use a smaller roi, or 'A'")
    inner = np.empty((count, count))
    outer = np.empty((length, count))

    def fill(part: slice) -> None:
        columns = prior.left_times(given[part]).T
        inner[:, part] = given @ columns
        outer[:, part] = columns if seen_by is None else seen_by @ columns

    each(fill, count, FLOAT * prior.grid.size, "region")
    if len(kept := _telling(inner)) < count:
        inner = inner[np.ix_(kept, kept)]
        outer = outer[:, kept]
    if len(kept):
        # Y = R Gamma A^T C^-T, with C C^T = A Gamma A^T
        whiten = Whitener(inner)
        each(lambda part: whiten(outer[part]), length, FLOAT * min(count, _LONGEST_ROW))
    return outer


class Products:
    """S, and T if there is a goal. With `given`, Gamma is conditioned on those rows."""

    def __init__(
        self, prior: Prior, rays: Rays, goal: Goal | None = None, given: Rows | None = None
    ) -> None:
        self.prior = prior
        self.rays = rays
        self.goal = goal
        self.depth = 1 if goal is None else 2
        self.known: Array | None = None  # Y
        if given is not None:
            self.known = explained_by(prior, given, rays.matrix)

    def _block(self, group: int) -> Array:
        """S and T between the rays of one group."""
        rows = self.rays.rows(slice(group, group + 1))
        matrix = self.rays.matrix[rows]
        # With E = Gamma R^T, S = R E - Y Y^T and T = E^T W E.
        spread = self.prior.apply(matrix.T.toarray(order="C"))
        blocks = [matrix @ spread]
        if self.known is not None:
            blocks[0] -= self.known[rows] @ self.known[rows].T
        if self.goal is not None:
            blocks.append(self.goal.gram(spread))
        return np.array(blocks)

    def own(self) -> Array:
        """The diagonal blocks. Groups that mirror each other share theirs."""
        rays = self.rays
        if self.known is None:
            alike = alike_groups(rays, self.prior, self.goal)
        else:
            alike = unrelated(rays.groups)
        sources = np.unique(alike.source)
        result = np.empty((self.depth, rays.groups, rays.size, rays.size))

        def fill(part: slice) -> None:
            for source in sources[part]:
                block = self._block(source)
                for twin in np.flatnonzero(alike.source == source):
                    result[:, twin] = block[:, ::-1, ::-1] if alike.is_reversed[twin] else block

        each(fill, len(sources), FLOAT * rays.size * self.prior.grid.size, "set-up")
        return result

    def cross(self, chosen: Index) -> Array:
        """The chosen rows."""
        matrix = self.rays.matrix
        result = np.empty((self.depth, len(chosen), self.rays.count))

        def fill(part: slice) -> None:
            # S_:q = R (Gamma R_q^T)
            spread = self.prior.apply(matrix[chosen[part]].T.toarray(order="C"))
            result[0, part] = (matrix @ spread).T
            if self.goal is not None:
                # T_:q = R Gamma W (Gamma R_q^T)
                result[1, part] = (matrix @ self.prior.apply(self.goal.weigh(spread))).T

        each(fill, len(chosen), FLOAT * self.prior.grid.size)
        if self.known is not None:
            # Given the pixels, S loses Y Y^T.
            result[0] -= self.known[chosen] @ self.known.T
        return result


def _eigenbasis_for(prior: Prior, rays: Rays) -> Eigenbasis | None:
    """The prior's eigenbasis, if it has one and the rows are sparse enough to gain from it."""
    is_sparse = rays.matrix.nnz <= _WIDEST_RAY * sum(rays.shape) * rays.count
    return eigenbasis_of(prior) if is_sparse else None


def between(prior: Prior, rays: Rays, goal: Goal | None = None) -> RayCovariances:
    """S, and T if there is a goal."""
    eigenbasis = _eigenbasis_for(prior, rays)
    if eigenbasis is None or (goal and goal.diagonal is None):
        return Products(prior, rays, goal)
    return eigenbasis.between(rays, goal.diagonal if goal else None)


def all_pairs(prior: Prior, rays: Rays, goal: Goal | None = None) -> Array:
    """The whole of S, and of T if there is a goal."""
    covariances = between(prior, rays, goal)
    parts = np.array_split(np.arange(rays.count), rays.count // _ROWS_AT_ONCE + 1)
    return np.concatenate([covariances.cross(part) for part in parts], axis=1)


def uncertain_region(prior: Prior, goal: Goal) -> Mask | None:
    """The uncertain pixels of the ROI, or None if no uncertain pixel lies outside it."""
    if goal.roi.all():
        return None
    uncertain = prior.variance > 0
    if not (uncertain & ~goal.roi).any():
        return None
    if not prior.has_density:
        raise SingularRegion
    return goal.roi & uncertain


def goal_rows(prior: Prior, goal: Goal) -> Rows | None:
    """The A of the information about A x, or None if that is all there is to learn."""
    if goal.diagonal is None:
        return goal.matrix
    region = uncertain_region(prior, goal)
    return None if region is None else sparse.eye_array(region.size, format="csr")[region.ravel()]


def for_criterion(prior: Prior, rays: Rays, goal: Goal, criterion: str) -> list[RayCovariances]:
    """For A: S and T. For D: S, and S given the ROI unless that is zero."""
    if criterion == "A":
        return [between(prior, rays, goal)]
    if goal.diagonal is None:
        return [between(prior, rays), Products(prior, rays, given=goal.matrix)]
    region = uncertain_region(prior, goal)
    if region is None:
        return [between(prior, rays)]
    if not region.any():
        return [between(prior, rays)] * 2
    if eigenbasis := _eigenbasis_for(prior, rays):
        return eigenbasis.with_and_without(rays, region)
    return [Products(prior, rays), Products(prior, rays, given=goal_rows(prior, goal))]


def numbers_held(prior: Prior, layout: Layout, goal: Goal, criterion: str) -> float:
    """How many numbers the results of `for_criterion` hold at most."""
    has_region = criterion == "D" and goal.diagonal is not None
    region = uncertain_region(prior, goal) if has_region else None
    if region is not None and not region.any():
        region = None
    eigenbasis = eigenbasis_of(prior)
    if eigenbasis and goal.diagonal is not None:
        weights = goal.diagonal if criterion == "A" else None
        return eigenbasis.numbers(layout, weights, region)
    known = 0 if region is None else int(region.sum())
    images = workers() * (_IMAGES_PER_RAY * layout.size + _WORK_IMAGES)
    return images * prior.grid.size + (layout.count + known) * known
