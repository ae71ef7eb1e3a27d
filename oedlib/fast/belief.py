"""The covariance Gamma of a reduced `Model`'s unknown, and what each candidate would gain.

Rows F with unit noise have the covariance C C^T = F Gamma F^T + I. With Y = C^-1 F Gamma, taking
them makes the covariance Gamma - Y^T Y. That gains |Y A|^2, or log det C nats. Taking them out
again is the same with a sign of -1 before F Gamma F^T and Y^T Y.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..support.checks import Array
from ..support.cholesky import lower_inverse, precision_root
from ..support.threads import each
from .model import Model


class Blocks(NamedTuple):
    """For each candidate F Gamma F^T, and under the A-criterion F Gamma A."""

    own: Array
    pull: Array | None


class Update(NamedTuple):
    """One view's Y, with 1 if it was taken and -1 if it was taken out."""

    change: Array
    sign: int


def _times(stack: Array, matrix: Array) -> Array:
    """Each of a stack of matrices times another, as one product."""
    count, rows, columns = stack.shape
    return (stack.reshape(-1, columns) @ matrix).reshape(count, rows, -1)


@dataclass(frozen=True, eq=False)
class Belief:
    """A covariance. The candidates' blocks catch up with it only when gains are asked for.

    Attributes:
        root: A root of the first covariance, if that is not I.
        known: The blocks of an earlier belief, if any were worked out.
        pending: The updates since then.
    """

    model: Model
    root: Array | None
    covariance: Array
    known: Blocks | None = None
    pending: tuple[Update, ...] = ()

    def taking(self, rows: Array, sign: int) -> tuple["Belief", float]:
        """The belief after some rows of F with unit noise, and their gain."""
        # C C^T = I + sign F Gamma F^T, and Y = C^-1 F Gamma
        spread = rows @ self.covariance
        total = np.eye(len(rows)) + sign * spread @ rows.T
        root = precision_root(total)
        change = solve_triangular(root, spread, lower=True, check_finite=False)

        if self.model.target is None:
            gain = np.log(root.diagonal()).sum()
        else:
            gain = sign * ((change @ self.model.target) ** 2).sum()

        # Gamma - sign Y^T Y, with no second matrix of that size
        covariance = change.T @ change
        covariance *= -sign
        covariance += self.covariance

        # Exchange removes each view in turn from one belief, so that one catches up first.
        update = Update(change, sign)
        if sign < 0 or "blocks" in vars(self):
            after = Belief(self.model, self.root, covariance, self.blocks, (update,))
        else:
            after = Belief(self.model, self.root, covariance, self.known, (*self.pending, update))
        return after, float(gain)

    def _earlier_blocks(self, part: slice) -> Blocks:
        """Some candidates' blocks before the pending updates."""
        if self.known is not None:
            own, pull = self.known
            return Blocks(own[part], None if pull is None else pull[part])
        features = self.model.candidates.features[part]
        rooted = features if self.root is None else _times(features, self.root)
        target = self.model.target
        return Blocks(rooted @ rooted.mT, None if target is None else _times(features, target))

    @cached_property
    def blocks(self) -> Blocks:
        """Every candidate's blocks, brought up to date."""
        features = self.model.candidates.features
        target = self.model.target
        count, width, _ = features.shape
        own = np.empty((count, width, width))
        pull = None
        pushes = []
        if target is not None:
            pull = np.empty((count, width, target.shape[1]))
            pushes = [sign * change @ target for change, sign in self.pending]

        def fill(part: slice) -> None:
            earlier = self._earlier_blocks(part)
            own[part] = earlier.own
            if pull is not None:
                pull[part] = earlier.pull
            for step, (change, sign) in enumerate(self.pending):
                # F Gamma F^T loses sign (F Y^T) (F Y^T)^T, and F Gamma A loses sign (F Y^T) (Y A).
                seen = _times(features[part], change.T)
                own[part] -= sign * (seen @ seen.mT)
                if pull is not None:
                    pull[part] -= seen @ pushes[step]

        each(fill, count, features[0].nbytes)
        object.__setattr__(self, "known", None)  # so that its memory can go
        return Blocks(own, pull)

    def gains(self, precisions: Array) -> Array:
        """What `taking` would gain for each candidate, whose rows have these precisions."""
        own, pull = self.blocks

        def score(part: slice) -> Array:
            # With N the root of the precisions, C C^T = N F Gamma F^T N + I.
            scale = np.sqrt(precisions[part])
            total = own[part] * scale[:, :, None] * scale[:, None] + np.eye(own.shape[-1])
            root = precision_root(total)
            if pull is None:
                return np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=1)
            # Y A = C^-1 N F Gamma A
            whitened = (lower_inverse(root) * scale[:, None]) @ pull[part]
            return np.einsum("pij,pij->p", whitened, whitened)

        return np.concatenate(each(score, len(own), 4 * own[0].nbytes))  # four such temporaries
