"""Measurement noise: fixed and Gaussian, or set by the photons that arrive."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks as check
from ..support.checks import Array

_LEAST_LOG_VARIANCE = -200  # keeps a wildly negative attenuation from giving no noise at all
_QUIETEST = 1e-100  # a standard deviation whose square can still be divided by


@dataclass(frozen=True, eq=False)
class FixedNoise:
    """A standard deviation, one a detector, or the covariance between detectors."""

    values: Array

    follows_image = False
    incident = np.ones(())  # for counting dose, each detector is sent one photon

    @property
    def is_correlated(self) -> bool:
        """Whether the noise is a covariance between detectors."""
        return self.values.ndim == 2

    @property
    def is_uniform(self) -> bool:
        """Whether a ray's noise is the same whichever detector reads it."""
        return not self.values.ndim

    def spread(self, attenuation: Array) -> Array:
        """The variance of each reading; or, if they are correlated, one view's covariance."""
        if self.is_correlated:
            return self.values
        return np.broadcast_to(self.values**2, attenuation.shape)

    def covariance(self, attenuation: Array) -> Array:
        """The one m x m covariance that serves every row of m attenuations."""
        return self.values if self.is_correlated else self.values**2 * np.eye(attenuation.shape[-1])


@dataclass(frozen=True, init=False, eq=False)
class PhotonNoise:
    """Counting noise: a ray of attenuation y has variance exp(y) / incident.

    `incident` is the count with no object, one number or one a detector. Planning takes y
    from the current mean image, and an observation takes it from the reading. The variance
    stops at 1, which is one photon.

    Args:
        incident: The photons that reach a detector with no object in the way.
        model_error: A standard deviation that is added to that of the photons, for all that
            pixels and straight rays cannot describe. For a measured scan, pass about 0.01 of its
            largest attenuation, or else bright rays are trusted far too much.

    Raises:
        ValueError: If `incident` is not positive, or `model_error` is negative.

    Example:
        >>> import numpy as np
        >>> import oedlib as oed
        >>> oed.PhotonNoise(10_000).spread(np.zeros(1)).round(6)
        array([0.0001])
    """

    incident: Array
    model_error: float

    follows_image = True
    is_correlated = False

    def __init__(self, incident: ArrayLike, *, model_error: float = 0.0) -> None:
        counts = check.numbers("incident", incident)
        if counts.ndim > 2 or (counts <= 0).any():
            raise ValueError("incident must be one positive count, or one a detector.")
        object.__setattr__(self, "incident", counts.ravel() if counts.ndim else counts)
        error = check.positive("model_error", model_error, or_zero=True)
        object.__setattr__(self, "model_error", error)

    @property
    def is_uniform(self) -> bool:
        """Whether a ray's noise is the same whichever detector reads it."""
        return not self.incident.ndim

    def spread(self, attenuation: Array) -> Array:
        """The variance of each reading."""
        log_variance = np.nan_to_num(attenuation) - np.log(self.incident)
        return np.exp(np.clip(log_variance, _LEAST_LOG_VARIANCE, 0)) + self.model_error**2

    def covariance(self, attenuation: Array) -> Array:
        """The m x m covariance for each row of m attenuations."""
        return self.spread(attenuation)[..., None] * np.eye(attenuation.shape[-1])


Noise: TypeAlias = Array | PhotonNoise  # as a scanner keeps it
NoiseModel: TypeAlias = FixedNoise | PhotonNoise


def model_of(noise: Noise) -> NoiseModel:
    """The model behind a scanner's noise."""
    return noise if isinstance(noise, PhotonNoise) else FixedNoise(noise)


def as_noise(value: ArrayLike | PhotonNoise, detectors: int) -> Noise:
    """Check a standard deviation, one a detector, a covariance, or `PhotonNoise`."""
    values = value.incident if isinstance(value, PhotonNoise) else check.numbers("noise", value)
    if values.ndim > 2 or values.shape != (detectors,) * values.ndim:
        raise ValueError(
            f"noise has shape {values.shape}; pass one standard deviation, {detectors} of them, "
            f"or a {detectors} x {detectors} covariance."
        )
    if values.ndim == 2:
        check.covariance("noise", values, definite=True)
    elif (values < _QUIETEST).any():
        raise ValueError(f"noise holds {values.min():g}; pass a positive standard deviation.")
    return value if isinstance(value, PhotonNoise) else values


def with_error(noise: Noise, error: float) -> Noise:
    """The noise with an independent error of some standard deviation on each reading."""
    if isinstance(noise, PhotonNoise):
        return PhotonNoise(noise.incident, model_error=float(np.hypot(noise.model_error, error)))
    return noise + error**2 * np.eye(len(noise)) if noise.ndim == 2 else np.hypot(noise, error)


def noise_covariance(noise: Noise, attenuation: Array) -> Array:
    """The m x m covariance for each row of m attenuations; fixed noise gives just one."""
    return model_of(noise).covariance(attenuation)


def simulate_noise(spread: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` columns of noise, from variances or a covariance."""
    white = rng.standard_normal((len(spread), count))
    if spread.ndim == 1:
        return np.sqrt(spread)[:, None] * white
    return np.linalg.cholesky(spread) @ white


def level_of(noise: Noise) -> float | None:
    """The largest standard deviation of a fixed noise."""
    if isinstance(noise, PhotonNoise):
        return None
    return float(np.sqrt(noise.max()) if noise.ndim == 2 else noise.max())


def at_level(noise: Array, level: float) -> Array:
    """A fixed noise, scaled to another `level_of`."""
    return noise / noise.max() * (level**2 if noise.ndim == 2 else level)
