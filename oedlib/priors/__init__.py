"""Covariances: the Gamma in x ~ N(mean, Gamma).

`base` says what every prior supplies, `kernels` has the squared exponential and the Matérn
family, and `expansion` their leading modes. `edges` and `materials` learn from the readings, and
are both `markov` fields. `_variation` and `_propagation` are the solvers of `materials`. The other
files with an underscore are the squared exponential's faster way to R Gamma R^T.
"""

from .base import Covariance, Prior

__all__ = ["Covariance", "Prior"]
