"""The squared exponential's own way to covariances between rays, whose cost ignores the pixels.

`modes` has its eigenbasis, `separable` the covariances in it, and `regional` what an ROI adds.
"""

from .choice import eigenbasis_of

__all__ = ["eigenbasis_of"]
