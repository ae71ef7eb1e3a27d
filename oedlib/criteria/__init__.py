"""Criteria: what each candidate would gain.

With S = R Gamma R^T + noise and T = R Gamma W Gamma R^T, a beam lowers Phi_A = tr(W Gamma) by
tr(S^-1 T), and adds (log det S - log det S given the ROI) / 2 nats. `goal` has W, `covariances`
computes S and T, `elimination` updates them as beams are taken, and `exact` gives the gains.
Under a tolerance `reduced` does, at the `resolution` that it needs. `search` picks between the two.
"""
