"""Notice readings that a prior rules out, such as raw counts in place of attenuations."""

import warnings

import numpy as np
from scipy import sparse

from ..geometry.base import Geometry
from ..geometry.projection import Projection
from ..priors.base import Prior
from ..support.checks import Index

_RULED_OUT = 20.0  # times the most that the prior expects, which even a poor one seldom misses by
_RULED_OUT_IF_LEARNT = 200.0  # for a prior that takes its scale from the readings
_OPAQUE = 32 * np.log(2)  # the largest attenuation that a counter of 32 bits can show
_MOST_RAYS = 2000  # that are traced for this check


def _some_rays(scanner: Geometry, one: Projection) -> tuple[Index, sparse.csr_array]:
    """Some of a projection's detectors that count, and their rays."""
    used = np.flatnonzero(one.used)
    if len(used) <= _MOST_RAYS or len(scanner.detector_shape) == 1:
        return used, scanner.trace(np.array([one.beam])).matrix[used]
    used = used[:: len(used) // _MOST_RAYS + 1]
    return used, scanner.rays_to(one.beam, np.array(np.unravel_index(used, scanner.detector_shape)))


def check_readings(scanner: Geometry, prior: Prior, one: Projection) -> None:
    """Refuse readings that are far too large for the prior's scale, however smooth that is.

    If X-rays could have given them, the prior is at fault and not the data, so they are kept.
    """
    if one.values is None or not one.used.any():
        return
    used, rays = _some_rays(scanner, one)
    values = one.values[used]
    surprise = np.abs(values - rays @ prior.mean_image.ravel())
    # A reading varies most if all its pixels vary together.
    together = abs(rays).sum(axis=1).max() * prior.typical_std
    own = np.sqrt(abs(prior.variances_of(rays[[surprise.argmax()]])[0]))
    ratio = surprise.max() / (max(together, own) + np.sqrt(one.variances.max()))
    if ratio < (_RULED_OUT_IF_LEARNT if prior.adapts else _RULED_OUT):
        return
    cause = f"y lies {ratio:.0f} standard deviations from what the prior expects."
    if not scanner.has_rays or np.abs(values).max() > _OPAQUE:
        raise ValueError(
            f"{cause} If these are raw counts, pass -log(counts / flat); or else widen the prior."
        )
    warnings.warn(f"{cause} Widen the prior, or call estimate('std').", stacklevel=3)
