"""The paper's claims, each with the rule that decides it. They apply at its settings alone.

A simulated quantity comes with its standard error. Its claim is reproduced only if the rule holds
by two standard errors, and differs only if it fails by two; in between it holds partly. Under
twenty repeats give no verdict.
"""

from .adaptive import adaptive_roi, cost_of_estimation, length_estimation
from .offline import disk_roi, obstruction, sanity_check

__all__ = [
    "adaptive_roi",
    "cost_of_estimation",
    "disk_roi",
    "length_estimation",
    "obstruction",
    "sanity_check",
]
