"""Covariances: the Gamma in x ~ N(mean, Gamma).

`base` says what every prior supplies, `kernels` has the squared exponential and the Matérn
family, and `edges` total variation. The files with an underscore are the squared exponential's
faster way to R Gamma R^T; they change no result.
"""

from .base import Covariance, Prior

__all__ = ["Covariance", "Prior"]
