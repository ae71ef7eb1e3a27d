"""Neighbouring detectors taken together, where they are finer than anything that matters."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..geometry.base import Geometry
from ..geometry.grid import overlaps
from ..support.checks import Array, Mask

_LEAST_BIN = 1.5  # detectors; smaller bins would save little
_SLIVER = 1e-9  # of a detector, which is only round-off at a bin's border


class Sample(NamedTuple):
    """For each bin that has detectors in use their middle, as (axes, bins); and which those are."""

    places: Array
    is_used: Mask


def _bins_along(detectors: int, step: float, spacing: float) -> int:
    """How many bins one side of the detector has, if its own rays are `step` apart."""
    bins = int(np.ceil(detectors * step / spacing))
    return detectors if detectors < _LEAST_BIN * bins else bins


class Bins:
    """A scanner's detector in equal blocks, whose rays pass the centre about `spacing` apart.

    A detector on the border of two bins is shared between them. Unequal bins would sample smooth
    projections far less accurately.
    """

    def __init__(self, scanner: Geometry, spacing: float) -> None:
        self._detectors = scanner.detector_shape
        sides = zip(self._detectors, scanner.ray_spacing, strict=True)
        self.shape = tuple(_bins_along(side, step, spacing) for side, step in sides)
        self.count = int(np.prod(self.shape))
        self._overlaps = list(map(overlaps, self.shape, self._detectors))
        self._places = np.indices(self._detectors, float).reshape(len(self.shape), -1)
        centres = self._places.T + 0.5
        blocks = (centres * self.shape / self._detectors).astype(int)
        self.bin_of = np.ravel_multi_index(tuple(blocks.T), self.shape)  # that holds most of each
        self._whole = self._middles(np.ones(scanner.detector_count, dtype=bool))

    def totals(self, values: Array, used: Mask) -> Array:
        """Each bin's sum of some values, of which there is one a detector in use."""
        image = np.zeros(self._detectors)
        image[used.reshape(self._detectors)] = values
        for overlap in self._overlaps:
            image = np.tensordot(image, overlap, (0, 1))
        return image.ravel()

    def _middles(self, used: Mask) -> Sample:
        sizes = self.totals(np.ones(used.sum()), used)
        is_used = sizes > _SLIVER
        sums = np.array([self.totals(place[used], used) for place in self._places])
        return Sample(sums[:, is_used] / sizes[is_used], is_used)

    def sample(self, used: Mask) -> Sample:
        """The middle of the detectors that each bin has in use."""
        return self._whole if used.all() else self._middles(used)

    def averaging(self, variances: Array, used: Mask) -> sparse.csr_array:
        """The matrix that takes each bin's mean of the readings in use, weighted by precision.

        Here a detector belongs to one bin alone, so that the means have independent noise.
        """
        _, rows = np.unique(self.bin_of[used], return_inverse=True)
        precisions = 1 / variances
        weights = precisions / np.bincount(rows, precisions)[rows]
        shape = rows.max(initial=-1) + 1, len(rows)
        return sparse.csr_array((weights, (rows, np.arange(len(rows)))), shape=shape)
