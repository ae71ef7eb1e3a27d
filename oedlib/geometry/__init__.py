"""Projection matrices: the R in y = R x + noise.

`grid` has the pixels, `base` says what every geometry supplies, `scanners` has parallel and fan
beams, and `cone` and `orbits` have cone beams. `tracing` finds the length of a thin ray in each
pixel, and `footprints` that of a wide one. `noise` is the noise on a reading, and `projection` a
view that has been taken. `angles` measures turns on a circle. `candidates` has measurements that
are no X-ray views at all.
"""

from . import orbits

__all__ = ["orbits"]
