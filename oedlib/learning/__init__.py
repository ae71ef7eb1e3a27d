"""Priors that fit themselves to an object, and estimates of a kernel's parameters.

`oriented` learns which way the edges point, from the `directions` of an image or of its views.
`edges` and `materials` learn where the edges are. Both are `markov` fields, and `propagation` is
the solver of the second. `likelihood` and `estimation` fit a length and a standard deviation.
"""
