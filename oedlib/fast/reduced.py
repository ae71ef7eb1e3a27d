"""The search under a tolerance. `model` has its problem, and `belief` its algebra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..geometry.projection import Projection
from ..support.checks import Array
from ..support.threads import single_blas
from .belief import Belief
from .model import Model, threads_for

_MODES_PER_RAY = 5  # past this, updating the covariance is quicker than factoring the precision
_SHARPEST_REMOVAL = 1e9  # signal over noise, squared, that leaves seven digits after a subtraction


@dataclass(frozen=True)
class ReducedSearch:
    """An immutable state. The D-criterion over a region has a second belief, given that region."""

    model: Model
    beliefs: tuple[Belief, ...]
    gained: tuple[float, ...] = ()

    is_exact = False

    @classmethod
    def start(cls, model: Model) -> "ReducedSearch":
        """The state before any view is taken."""
        beliefs = [Belief(model, None, np.eye(model.size))]
        if model.given is not None:
            beliefs.append(Belief(model, model.given, model.given @ model.given.T))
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
        return bool((self.model.rows(one) ** 2).sum() < _SHARPEST_REMOVAL)

    def taking(self, projections: Sequence[Projection], sign: int = 1) -> "ReducedSearch":
        """The state with some views added, or with sign -1 taken out."""
        beliefs = self.beliefs
        gained = list(self.gained)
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
        first, *given = (belief.gains(precisions) for belief in self.beliefs)
        return (first - sum(given)).reshape(self.doses.shape).clip(0)


def gains_in_turn(model: Model, projections: Sequence[Projection]) -> tuple[float, ...]:
    """What each of some projections gains after those before it, by the quicker of two ways."""
    if _MODES_PER_RAY * model.bins.count < model.size:
        return ReducedSearch.start(model).taking(projections).gained
    return model.gains_by_precision(projections)
