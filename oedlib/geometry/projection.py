"""A view that has been taken."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..support.checks import Array, Mask
from .base import Geometry, View


class Projection(NamedTuple):
    """A view taken: the detectors that count, their noise, and any data.

    `noise` holds a variance for each detector that counts, or their covariance. It is
    the scanner's own, divided by the `exposure`.
    """

    beam: View
    used: Mask
    noise: Array
    dose: int
    values: Array | None = None
    exposure: float = 1.0

    @property
    def covariance(self) -> Array:
        """The noise as a matrix."""
        return self.noise if self.noise.ndim == 2 else np.diag(self.noise)

    @property
    def variances(self) -> Array:
        """The variance of each reading."""
        return self.noise.diagonal() if self.noise.ndim == 2 else self.noise

    @property
    def readings(self) -> Array:
        """The data, or NaN for each detector."""
        return np.full(len(self.used), np.nan) if self.values is None else self.values

    def only(self, detectors: Mask) -> "Projection":
        """The view with just those of its readings that some detectors have."""
        noise = self.noise[np.ix_(*[detectors[self.used]] * self.noise.ndim)]
        return self._replace(used=self.used & detectors, noise=noise)


def projection_of(
    scanner: Geometry, beam: View, values: Array | None, mean: Array, exposure: float = 1.0
) -> Projection:
    """A view with its data, or with none and the attenuation expected from a mean image."""
    used = scanner.open_detectors(beam)
    dose = int(used.sum())
    attenuation: Array = np.zeros(len(used))
    if values is not None:
        used = used & ~np.isnan(values)
        attenuation = values
    elif scanner.noise_model.follows_image:
        attenuation = scanner.project(mean, beam)
    noise = scanner.noise_of(beam).spread(attenuation) / exposure
    return Projection(beam, used, noise[np.ix_(*[used] * noise.ndim)], dose, values, exposure)


def unmeasured(scanner: Geometry, views: Iterable[View], mean: Array) -> list[Projection]:
    """Some views with no data, each at an exposure of 1."""
    return [projection_of(scanner, view, None, mean) for view in views]
