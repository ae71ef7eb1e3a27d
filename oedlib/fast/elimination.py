"""Condition the covariances between rays on chosen rays: block elimination on S and T.

Take rays q, with C C^T = S_qq + noise. With B = C^-1 T_qq C^-T, P = C^-1 S_q: and
Q = C^-1 T_q: - B P / 2,

    S <- S - P^T P        T <- T - Q^T P - P^T Q,

and tr(W Gamma) falls by tr B. Taking rays out again is the same with the noise negated.
Only each group's own block is kept up to date; other rows are rebuilt from the P and Q.
Arrays stack S, then T if there is one, on their first axis.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np

from ..support.checks import Array, Index
from ..support.cholesky import ROUND_OFF, lower_inverse, stable_root
from ..support.memory import FLOAT
from ..support.threads import each
from .blocks import RayCovariances

_PAGE_ROWS = 512  # of history kept together, so that their products are wide enough to be fast
_LEAST_VARIANCE = 1e-200  # keeps the floor above zero where no ray crosses anything uncertain
_UPDATE_COPIES = 4  # of a group's columns in an update: rows, factors, old block and new block


def page_rows(width: int) -> int:
    """The rows of a page of history that holds whole beams of `width` rays."""
    return max(_PAGE_ROWS // width, 1) * width


class Pivot:
    """The block of the rays taken: `inner` is S_qq and T_qq, and `total` is C C^T."""

    def __init__(self, inner: Array, total: Array, floor: float, sign: int = 1) -> None:
        self.sign = sign
        self.root = stable_root(total, floor)
        self._whiten: Array | None = None  # C^-1
        self._half: Array | None = None  # C^-1 T_qq
        if len(inner) == 2:
            self._whiten = lower_inverse(self.root)
            self._half = self._whiten @ inner[1]

    @property
    def shares(self) -> Array:
        """Each ray's part of tr B, or with no T, of log det C."""
        if self._half is None or self._whiten is None:
            return np.log(np.diagonal(self.root, axis1=-2, axis2=-1))
        # The diagonal of B = (C^-1 T_qq) C^-T
        return self.sign * np.vecdot(self._half, self._whiten)

    def factoriser(self) -> Callable[[Array], Array]:
        """A function from columns of S_q: and T_q: to those of P and Q."""
        whiten = lower_inverse(self.root) if self._whiten is None else self._whiten
        half_b = None if self._half is None else self._half @ (self.sign / 2 * whiten.mT)

        def factorise(rows: Array) -> Array:
            # P = C^-1 S_q:  and  Q = C^-1 T_q: - B P / 2
            factors = whiten @ rows
            if half_b is not None:
                factors[1] -= half_b @ factors[0]
            return factors

        return factorise

    def update(self, blocks: Array, factors: Array) -> Array:
        """S - P^T P, and T - Q^T P - P^T Q."""
        change = factors.mT @ (self.sign * factors[0])
        if len(change) == 2:
            change[1] += change[1].mT.copy()
        return np.subtract(blocks, change, out=change)


class _Page:
    """Rows of P and Q. States share a page and only ever append, so none disturbs another."""

    def __init__(self, *shape: int) -> None:
        self.factors = np.empty(shape)
        self.signs = np.empty(shape[-2])
        self.used = 0


class _Written(NamedTuple):
    """A state's share of a page: the rows before `end`."""

    page: _Page
    end: int

    @property
    def factors(self) -> Array:
        return self.page.factors[..., : self.end, :]

    @property
    def signs(self) -> Array:
        return self.page.signs[: self.end]

    def has_room(self, rows: int) -> bool:
        """Whether some rows fit after these, and no other state has written there."""
        return self.end == self.page.used and self.end + rows <= len(self.page.signs)


@dataclass(frozen=True)
class Elimination:
    """An immutable state: `own` holds each group's block of S and T, given the rays so far."""

    blocks: RayCovariances
    own: Array
    floor: float
    history: tuple[_Written, ...] = ()

    @classmethod
    def start(cls, blocks: RayCovariances, floor: float | None = None) -> "Elimination":
        """The state before any ray is taken."""
        own = blocks.own()
        if floor is None:
            floor = ROUND_OFF * max(own[0].max(), _LEAST_VARIANCE)
        return cls(blocks, own, floor)

    def _rows(self, chosen: Index) -> Array:
        """The current S_q: and T_q:."""
        rows = self.blocks.cross(chosen)
        width = len(chosen)
        # For each page, P_q^T above Q_q^T, so that one product with P serves both.
        lefts = [
            np.concatenate(past.factors[..., chosen].mT * past.signs, axis=-2)
            for past in self.history
        ]

        def deflate(part: slice) -> None:
            for past, left in zip(self.history, lefts, strict=True):
                factors = past.factors[..., part]
                change = left @ factors[0]
                # S_q: loses P_q^T P
                rows[0, ..., part] -= change[..., :width, :]
                if len(rows) == 2:
                    # T_q: loses Q_q^T P + P_q^T Q
                    change[..., width:, :] += left[..., :width, :] @ factors[1]
                    rows[1, ..., part] -= change[..., width:, :]

        if self.history:
            column_bytes = 2 * FLOAT * rows[..., 0].size  # the rows, and their change
            each(deflate, rows.shape[-1], column_bytes)
        return rows

    def shares(self, chosen: Index, noise: Array) -> Array:
        """The `Pivot.shares` of some rays of one group."""
        groups, within = np.divmod(chosen, self.own.shape[-1])
        inner = self.own[..., groups[0], within[:, None], within]
        return Pivot(inner, noise + inner[0], self.floor).shares

    def taking(self, chosen: Index, noise: Array, sign: int = 1) -> tuple["Elimination", Array]:
        """The state after the rays, and their `Pivot.shares`."""
        rows = self._rows(chosen)
        *stack, width, _ = rows.shape
        size = self.own.shape[-1]
        inner = rows[..., chosen]
        pivot = Pivot(inner, noise + sign * inner[0], self.floor, sign)
        factorise = pivot.factoriser()
        history = self._extended(rows.shape, sign)
        new_factors = history[-1].factors[..., -width:, :]
        own = np.empty_like(self.own)

        def update(groups: slice) -> None:
            part = slice(groups.start * size, groups.stop * size)
            factors = factorise(rows[..., part])
            new_factors[..., part] = factors
            by_group = factors.reshape(*stack, width, -1, size).swapaxes(-3, -2)
            own[..., groups, :, :] = pivot.update(self.own[..., groups, :, :], by_group)

        group_numbers = prod(stack) * size * max(size, width)
        each(update, own.shape[-3], _UPDATE_COPIES * FLOAT * group_numbers)
        return replace(self, own=own, history=history), pivot.shares

    def _extended(self, shape: tuple[int, ...], sign: int) -> tuple[_Written, ...]:
        """The history, ending in blank rows for factors of a shape."""
        *stack, width, rays = shape
        history = list(self.history)
        if history and history[-1].has_room(width):
            page, first = history.pop()
        else:
            page = _Page(*stack, page_rows(width), rays)
            first = 0
        page.used = first + width
        page.signs[first : page.used] = sign
        return (*history, _Written(page, page.used))


def window_shares(blocks: Array, width: int, floor: float) -> Array:
    """The summed `Pivot.shares` of every run of `width` rays; S must include the noise.

    Neighbouring runs have most rays in common. So halve the runs, eliminate once the rays that
    a half has in common, and go on with what is left: again runs, but shorter.
    """
    runs = blocks.shape[-1] - width + 1
    if runs == 1:
        return Pivot(blocks, blocks[0], floor).shares.sum(axis=-1, keepdims=True)

    half = (runs + 1) // 2  # runs in each half. If their number is odd, both hold the middle one.
    common = max(width - half + 1, 0)  # rays that are in every run of a half
    halves = _halves(blocks, width, half)
    if common:
        inner = halves[..., :common, :common]
        pivot = Pivot(inner, inner[0], floor)
        shares = pivot.shares.sum(axis=-1, keepdims=True)
        if half > 1:
            factors = pivot.factoriser()(halves[..., :common, common:])
            rest = pivot.update(halves[..., common:, common:], factors)
            shares = shares + window_shares(rest, half - 1, floor)
    else:
        shares = window_shares(halves, width, floor)
    in_both = 2 * half - runs
    return np.concatenate([shares[..., 0, :], shares[..., 1, in_both:]], axis=-1)


def _halves(blocks: Array, width: int, half: int) -> Array:
    """The blocks of the first and of the last `half` runs, with their common rays first."""
    size = blocks.shape[-1]
    rays = np.arange(half + width - 1)
    if width >= half:
        rays = np.concatenate([rays[half - 1 : width], rays[: half - 1], rays[width:]])
    both = np.array([rays, rays + size - len(rays)])
    entries = both[:, :, None] * size + both[:, None]
    return blocks.reshape(*blocks.shape[:-2], -1).take(entries, axis=-1)
