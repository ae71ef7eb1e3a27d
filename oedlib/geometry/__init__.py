"""Projection matrices: the R in y = R x + noise.

`grid` has the pixels, `base` says what every geometry supplies, `scanners` has parallel and fan
beams, `tracing` the exact length of a ray in each pixel, and `noise` the noise on a reading.
`layout` and `rays` hand the rays of all candidates to the search.
"""
