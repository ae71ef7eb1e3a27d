"""Measures of single beams."""

import numpy as np

from oedlib import Beam, ParallelBeam
from oedlib.design.protocols import pixel_positions
from oedlib.support.checks import Mask

_DECIMALS = 12  # of a detector position, beyond which two differ only by round-off


def share_in_beam(scanner: ParallelBeam, region: Mask, beam: Beam) -> float:
    """The share of a region's pixels between a beam's outer edges."""
    apart = np.abs(pixel_positions(scanner, region, beam.angle) - beam.offset)
    return float(np.mean(apart <= scanner.width / 2))


def largest_condition(scanner: ParallelBeam) -> float:
    """The largest condition number of any candidate's projection matrix."""
    every = [scanner.positions(offset) for offset in scanner.offsets]
    positions, beams = np.unique(np.round(every, _DECIMALS), return_inverse=True)
    largest = 0.0
    for angle in scanner.angles:
        rays = scanner.rays(angle, positions).matrix
        gram = (rays @ rays.T).toarray()  # its eigenvalues are the squared singular values
        squares = np.linalg.eigvalsh(gram[beams[:, :, None], beams[:, None, :]])
        largest = max(largest, np.sqrt(squares[:, -1] / squares[:, 0]).max())
    return float(largest)
