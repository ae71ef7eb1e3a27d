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

import numpy as np

from ..support.checks import Array, Index
from ..support.cholesky import lower_inverse, stable_root
from ..support.threads import each
from .blocks import RayCovariances


def page_rows(width: int) -> int:
    """Rows of history kept together, so that their products are wide enough to be fast."""
    return max(512 // width, 1) * width


class Pivot:
    """The block of the rays taken: `inner` is S_qq and T_qq, and `total` is C C^T."""

    def __init__(self, inner: Array, total: Array, floor: float, sign: int = 1) -> None:
        self.sign = sign
        self.root = stable_root(total, floor)
        self._whiten = lower_inverse(self.root) if len(inner) == 2 else None
        self._half = None if self._whiten is None else self._whiten @ inner[1]

    @property
    def shares(self) -> Array:
        """Each ray's part of tr B, or with no T, of log det C."""
        if self._half is None or self._whiten is None:
            return np.log(np.diagonal(self.root, axis1=-2, axis2=-1))
        return self.sign * np.vecdot(self._half, self._whiten)

    def factoriser(self) -> Callable[[Array], Array]:
        """A function from columns of S_q: and T_q: to those of P and Q."""
        whiten = lower_inverse(self.root) if self._whiten is None else self._whiten
        mixing = None if self._half is None else self._half @ (self.sign / 2 * whiten.mT)

        def factorise(rows: Array) -> Array:
            factors = whiten @ rows
            if mixing is not None:
                factors[1] -= mixing @ factors[0]
            return factors

        return factorise

    def update(self, blocks: Array, factors: Array) -> Array:
        """The new S and T."""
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


@dataclass(frozen=True)
class Elimination:
    """An immutable state: `own` holds each group's block of S and T, given the rays so far."""

    blocks: RayCovariances
    own: Array
    floor: float
    history: tuple[tuple[_Page, int], ...] = ()

    @classmethod
    def start(cls, blocks: RayCovariances, floor: float | None = None) -> "Elimination":
        """The state before any ray is taken."""
        own = blocks.own()
        return cls(blocks, own, 1e-13 * max(own[0].max(), 1e-200) if floor is None else floor)

    def _rows(self, chosen: Index) -> Array:
        """The current S_q: and T_q:."""
        rows = self.blocks.cross(chosen)
        width = len(chosen)
        pages = [(page.factors[..., :used, :], page.signs[:used]) for page, used in self.history]
        # P is multiplied by both P_q and Q_q, in one product.
        lefts = [np.concatenate(f[..., chosen].mT * signs, axis=-2) for f, signs in pages]

        def deflate(part: slice) -> None:
            for (factors, _), left in zip(pages, lefts, strict=True):
                change = left @ factors[0, ..., part]
                rows[0, ..., part] -= change[..., :width, :]
                if len(rows) == 2:
                    change[..., width:, :] += left[..., :width, :] @ factors[1, ..., part]
                    rows[1, ..., part] -= change[..., width:, :]

        if pages:
            each(deflate, rows.shape[-1], 16 * rows[..., 0].size)
        return rows

    def shares(self, chosen: Index, noise: Array) -> Array:
        """The `Pivot.shares` of some rays of one group."""
        groups, within = np.divmod(chosen, self.own.shape[-1])
        inner = self.own[..., groups[0], within[:, None], within]
        return Pivot(inner, noise + inner[0], self.floor).shares

    def taking(self, chosen: Index, noise: Array, sign: int = 1) -> tuple["Elimination", Array]:
        """The state after the rays, and their `Pivot.shares`."""
        rows = self._rows(chosen)
        (*stack, width, rays) = rows.shape
        size = self.own.shape[-1]
        inner = rows[..., chosen]
        pivot = Pivot(inner, noise + sign * inner[0], self.floor, sign)

        history = list(self.history)
        first = 0
        if history and history[-1][1] == history[-1][0].used <= len(history[-1][0].signs) - width:
            page, first = history.pop()
        else:
            page = _Page(*stack, page_rows(width), rays)
        page.used = last = first + width
        page.signs[first:last] = sign
        own = np.empty_like(self.own)
        factorise = pivot.factoriser()

        def update(groups: slice) -> None:
            part = slice(groups.start * size, groups.stop * size)
            factors = page.factors[..., first:last, part] = factorise(rows[..., part])
            by_group = factors.reshape(*stack, width, -1, size).swapaxes(-3, -2)
            own[..., groups, :, :] = pivot.update(self.own[..., groups, :, :], by_group)

        each(update, own.shape[-3], 32 * prod(stack) * size * max(size, width))
        return replace(self, own=own, history=(*history, (page, last))), pivot.shares


def window_shares(blocks: Array, width: int, floor: float) -> Array:
    """The summed `Pivot.shares` of every run of `width` rays; S must include the noise.

    Neighbouring runs have most rays in common. So halve the runs, eliminate once the rays that
    a half has in common, and go on with what is left: again runs, but shorter.
    """
    size = blocks.shape[-1]
    runs = size - width + 1
    if runs == 1:
        return Pivot(blocks, blocks[0], floor).shares.sum(axis=-1)[..., None]
    half = (runs + 1) // 2
    order = np.arange(half + width - 1)
    common = max(width - half + 1, 0)
    if common:
        order = np.concatenate([order[half - 1 : width], order[: half - 1], order[width:]])
    both = np.array([order, order + runs - half])
    entries = both[:, :, None] * size + both[:, None]
    halves = blocks.reshape(*blocks.shape[:-2], -1).take(entries, axis=-1)
    if common:
        inner = halves[..., :common, :common]
        pivot = Pivot(inner, inner[0], floor)
        shares = pivot.shares.sum(axis=-1)[..., None]
        if half > 1:
            factors = pivot.factoriser()(halves[..., :common, common:])
            rest = pivot.update(halves[..., common:, common:], factors)
            shares = shares + window_shares(rest, half - 1, floor)
    else:
        shares = window_shares(halves, width, floor)
    return np.concatenate([shares[..., 0, :], shares[..., 1, 2 * half - runs :]], axis=-1)
