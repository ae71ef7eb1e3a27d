"""Covariances: the Gamma in x ~ N(mean, Gamma).

`base` says what every prior supplies, and `kernels` has the squared exponential and the Matérn
family. The priors that fit themselves to an object are in `oedlib.learning`.
"""

from .base import Prior
from .own import Covariance

__all__ = ["Covariance", "Prior"]
