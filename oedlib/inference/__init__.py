"""What the readings say: the posterior, and the prior's parameters.

With G = R Gamma R^T + noise, `posterior` has the mean mu + Gamma R^T G^-1 (y - R mu) and the
covariance Gamma - Gamma R^T G^-1 R Gamma. `likelihood` and `estimation` fit a kernel's length and
standard deviation by minimising (log det G + r^T G^-1 r) / 2.
"""
