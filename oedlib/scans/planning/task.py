"""What a strategy is asked for, and what it answers."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...design.protocols import spread_angles
from ...support.checks import Array, Mask
from .virtual import Revealed, VirtualScanner

Choices: TypeAlias = list[list[Revealed]]  # what is revealed for each of the task's doses


@dataclass(frozen=True)
class Task:
    """Beams are to be chosen from a virtual scanner.

    Attributes:
        detectors: The width of a chosen beam.
        doses: The numbers of readings that may be spent, rising.
        outline: The object's pixels, which only the collimated baseline may use.
        candidates: The most angles that a design chooses among.
    """

    virtual: VirtualScanner
    detectors: int
    doses: list[int]
    outline: Mask
    candidates: int
    repeats: int
    seed: int

    def start(self, repeat: int) -> float:
        """The share of a step by which a repeat turns its evenly spread angles."""
        return repeat / self.repeats

    def even_angles(self, count: int, repeat: int, arc: float, kind: str = "equiangular") -> Array:
        """The recorded angles nearest to even steps over an arc."""
        angles = self.virtual.angles
        return angles[spread_angles(angles, kind, count, self.start(repeat), arc)]

    def candidate_angles(self, repeat: int) -> Array:
        """Recorded angles, evenly spread."""
        if len(self.virtual.angles) <= self.candidates:
            return self.virtual.angles
        return np.unique(self.even_angles(self.candidates, repeat, self.virtual.scan.arc))
