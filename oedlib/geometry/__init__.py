"""Projection matrices: the R in y = R x + noise.

`grid` has the pixels, `base` says what every geometry supplies, `scanners` has parallel and fan
beams, and `cone` and `orbits` have cone beams. `tracing` finds the exact length of a ray in each
pixel, `noise` the noise on a reading, and `projection` is a view that has been taken. `angles`
measures turns on a circle. `candidates` has lists of matrices that are no X-ray views at all.
"""
