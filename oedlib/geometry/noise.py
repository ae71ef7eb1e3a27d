"""Measurement noise: fixed and Gaussian, or set by the photons that arrive."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Array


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
        if counts.ndim > 1 or (counts <= 0).any():
            raise ValueError("incident must be one positive count, or one a detector.")
        object.__setattr__(self, "incident", counts)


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


def noise_covariance(noise: Noise, attenuation: Array) -> Array:
    """The m x m covariance for each row of m attenuations; fixed noise gives just one."""
    eye = np.eye(attenuation.shape[-1])
    if isinstance(noise, PhotonNoise):
        exponent = np.clip(np.nan_to_num(attenuation) - np.log(noise.incident), -200, 0)
        return np.exp(exponent)[..., None] * eye
    return noise if noise.ndim == 2 else noise**2 * eye
