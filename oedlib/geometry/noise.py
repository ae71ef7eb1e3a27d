"""Measurement noise: fixed and Gaussian, or set by the photons that arrive."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks as check
from ..support.checks import Array


@dataclass(frozen=True, init=False, eq=False)
class PhotonNoise:
    """Counting noise: a ray of attenuation y has variance exp(y) / incident.

    `incident` is the count with no object, one number or one a detector. Planning takes y
    from the current mean image, and an observation takes it from the reading. The variance
    stops at 1, which is one photon.
    """

    incident: Array

    def __init__(self, incident: ArrayLike) -> None:
        counts = check.numbers("incident", incident)
        if counts.ndim > 2 or (counts <= 0).any():
            raise ValueError("incident must be one positive count, or one a detector.")
        object.__setattr__(self, "incident", counts.ravel() if counts.ndim else counts)


Noise: TypeAlias = Array | PhotonNoise


def as_noise(value: Any, detectors: int) -> Noise:
    """Check a standard deviation, one a detector, a covariance, or `PhotonNoise`."""
    photons = isinstance(value, PhotonNoise)
    values = value.incident if photons else check.numbers("noise", value)
    if values.ndim > 2 or values.shape != (detectors,) * values.ndim:
        raise ValueError(
            f"noise has shape {values.shape}; pass one standard deviation, {detectors} of them, "
            f"or a {detectors} x {detectors} covariance."
        )
    if values.ndim == 2:
        check.covariance("noise", values, definite=True)
    elif (values < 1e-100).any():
        raise ValueError(f"noise holds {values.min():g}; pass a positive standard deviation.")
    return value if photons else values


def noise_of(noise: Noise, attenuation: Array) -> Array:
    """The variance of each reading; or, for correlated noise, one view's covariance."""
    if isinstance(noise, PhotonNoise):
        return np.exp(np.clip(np.nan_to_num(attenuation) - np.log(noise.incident), -200, 0))
    return noise if noise.ndim == 2 else np.broadcast_to(noise**2, attenuation.shape)


def is_correlated(noise: Noise) -> bool:
    """Whether the noise is a covariance between detectors."""
    return not isinstance(noise, PhotonNoise) and noise.ndim == 2


def is_uniform(noise: Noise) -> bool:
    """Whether a ray's noise is the same whichever detector reads it."""
    return not np.ndim(noise.incident if isinstance(noise, PhotonNoise) else noise)


def noise_covariance(noise: Noise, attenuation: Array) -> Array:
    """The m x m covariance for each row of m attenuations; fixed noise gives just one."""
    eye = np.eye(attenuation.shape[-1])
    if isinstance(noise, PhotonNoise):
        return noise_of(noise, attenuation)[..., None] * eye
    return noise if noise.ndim == 2 else noise**2 * eye


def simulate_noise(spread: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` columns of noise, from variances or a covariance."""
    white = rng.standard_normal((len(spread), count))
    if spread.ndim == 1:
        return np.sqrt(spread)[:, None] * white
    return np.linalg.cholesky(spread) @ white
