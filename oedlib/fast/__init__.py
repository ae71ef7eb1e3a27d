"""The numbers of `oedlib.formulas`, sooner.

With S = R Gamma R^T + noise and T = R Gamma W Gamma R^T, a beam lowers Phi_A = tr(W Gamma) by
tr(S^-1 T), and adds (log det S - log det S given the ROI) / 2 nats. `goal` has W, and `search` is
the way in. It picks the search that suits the problem.

- `exact` numbers the rays (`layout`, `rays`), gets S and T from `covariances` or an `eigenbasis`,
  and updates them by `elimination`. `mirrors` and `symmetry` share work between rays and between
  beams. `folding` halves a problem that a half turn leaves unchanged.
- `operators` serves a researcher's own `Candidates`, which have any number of rows each.
- `reduced` serves a tolerance, with a `model` of the prior's `expansion` and of detectors in
  `bins`, at the `resolution` that is needed. `belief` has its algebra.

`exposure` and `latent` give the gain of any exposures of all the candidates. `variances` gives
the variance image after each candidate, for a criterion that is a function of it.
"""
