"""Lay candidate beams out as windows on groups of rays that they share."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from . import _memory
from ._checks import Array, Index, Mask
from ._rays import Rays
from .scanners import Beam, Scanner

_traced: WeakKeyDictionary[Scanner, tuple[Rays, Mask]] = WeakKeyDictionary()


def _lattices(scanner: Scanner) -> tuple[list[float], Index, Index]:
    """Gather offsets a whole number of spacings apart: (first offsets, lattice, shift).

    A lattice is at most four beams long, since its blocks grow with the square of its length.
    """
    firsts: list[float] = []
    lattice, shift = np.zeros((2, len(scanner.offsets)), dtype=np.intp)
    for i in np.argsort(scanner.offsets):
        steps = (scanner.offsets[i] - np.array(firsts)) / scanner.spacing
        fits = np.flatnonzero(
            (np.abs(steps - np.rint(steps)) < 1e-10) & (steps < 3 * scanner.detectors + 0.5)
        )
        if len(fits):
            lattice[i], shift[i] = fits[0], np.rint(steps[fits[0]])
        else:
            lattice[i] = len(firsts)
            firsts.append(scanner.offsets[i])
    return firsts, lattice, shift


class Candidates:
    """The scanner's candidates, followed by one group for each other beam in `beams`.

    With `searching` off there are only those other groups, which is all that scoring needs.
    """

    def __init__(self, scanner: Scanner, beams: Sequence[Beam], *, searching: bool = True) -> None:
        self.scanner = scanner
        self.angles = scanner.angles if searching else np.empty(0)
        none = np.zeros(0, dtype=np.intp)
        self.firsts, self.lattice, self.shift = (
            _lattices(scanner) if searching else ([], none, none)
        )
        self.size = scanner.detectors + int(self.shift.max(initial=0))
        self.groups = len(self.angles) * len(self.firsts)
        self.others: dict[Beam, int] = {}
        for beam in beams:
            if self.find(beam) is None:
                self.others[beam] = self.groups + len(self.others)
        self.count = (self.groups + len(self.others)) * self.size

    @property
    def entries(self) -> float:
        """About how many entries the matrix of all rays has."""
        grid, parts = self.scanner.grid, self.scanner.rays_per_detector
        return self.count * 0.6 * sum(grid.shape) * parts

    @property
    def mirrored(self) -> bool:
        """Whether most rays have all their mirror images among the others."""
        angles, offsets = self.angles % self.scanner.period, self.scanner.offsets
        return bool(
            self.groups
            and np.isin(-self.angles % self.scanner.period, angles).mean() > 0.9
            and np.isin((90 - self.angles) % self.scanner.period, angles).mean() > 0.9
            and not self.scanner.obstruction.any()
            and np.allclose(np.sort(offsets), np.sort(-offsets))
        )

    @property
    def centred(self) -> bool:
        """Whether each group is one beam of open parallel rays, in opposite pairs."""
        scanner, parts = self.scanner, self.scanner.rays_per_detector
        if self.groups != len(scanner.angles) or len(scanner.offsets) > 1:
            return False
        if scanner.obstruction.any() or any([*scanner.offsets, *(b.offset for b in self.others)]):
            return False
        rays = scanner.detectors * parts
        positions = (np.arange(rays) - (rays - 1) / 2) * scanner.spacing / parts
        angles = np.array([*self.angles, *(beam.angle for beam in self.others)])
        lines = scanner.lines(angles.repeat(rays), np.tile(positions, len(angles)))
        table = np.reshape(lines, (3, -1, rays))
        return np.array_equal(table[..., ::-1], table * np.reshape([1, 1, -1], (3, 1, 1)))

    def find(self, beam: Beam) -> Index | None:
        """The rays of a beam, if they are here."""
        window = np.arange(self.scanner.detectors)
        if beam in self.others:
            return self.others[beam] * self.size + window
        angle = np.flatnonzero(np.abs(self.angles - beam.angle) < 1e-11)
        offset = np.flatnonzero(
            np.abs(self.scanner.offsets - beam.offset) < 1e-11 * self.scanner.spacing
        )
        if not len(angle) or not len(offset):
            return None
        group = angle[0] * len(self.firsts) + self.lattice[offset[0]]
        return group * self.size + self.shift[offset[0]] + window

    def _trace(self, angles: Array, offsets: Array) -> tuple[sparse.csr_array, Mask]:
        lattice = self.scanner.positions()[0] + np.arange(self.size) * self.scanner.spacing
        return self.scanner.rays(angles[..., None], offsets[..., None] + lattice)

    @cached_property
    def traced(self) -> tuple[Rays, Mask]:
        """All rays and which are open. A scanner's own are traced once, for every prior."""
        scanner, parts = self.scanner, []
        _memory.require(24 * self.entries, "Tracing these rays", "use fewer pixels or beams")
        if self.groups:
            if scanner not in _traced:
                matrix, is_open = self._trace(self.angles[:, None], np.array(self.firsts))
                _traced[scanner] = Rays(matrix, scanner.grid.shape, self.size), is_open
            if not self.others:
                return _traced[scanner]
            parts.append((_traced[scanner][0].matrix, _traced[scanner][1]))
        parts.append(self._trace(*np.array(list(self.others)).T))
        matrices, masks = zip(*parts, strict=True)
        matrix = sparse.vstack(matrices, format="csr")
        return Rays(matrix, scanner.grid.shape, self.size), np.concatenate(masks)

    def lattices(
        self, values: NDArray[Any], axes: int, angles: slice = slice(None)
    ) -> NDArray[Any]:
        """Values for each ray (1 axis) or blocks for each group (2), as (angles, lattices, ...)."""
        shape = (len(self.angles), len(self.firsts), *[self.size] * axes)
        return values.reshape(-1, *shape[2:])[: self.groups].reshape(shape)[angles]

    def windows(self, values: NDArray[Any], axes: int, angles: slice = slice(None)) -> NDArray[Any]:
        """The same cut into beams, as (angles, offsets, ...)."""
        views = np.lib.stride_tricks.sliding_window_view(
            self.lattices(values, axes, angles), (self.scanner.detectors,) * axes, (2, 3)[:axes]
        )
        index: Any = (slice(None), self.lattice, *[self.shift] * axes)
        return views[index]
