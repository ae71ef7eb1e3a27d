"""Notice readings that a prior rules out, such as raw counts in place of attenuations."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..geometry.base import Geometry
from ..geometry.projection import Projection
from ..inference.posterior import Data
from ..priors.base import Prior
from ..support.checks import Index

_RULED_OUT = 20.0  # times the most that the prior expects, which even a poor one seldom misses by
_RULED_OUT_IF_LEARNT = 200.0  # for a prior that takes its scale from the readings
_OPAQUE = 32 * np.log(2)  # the largest attenuation that a counter of 32 bits can show
_SAME_ROW = 1e-6  # the share by which the signatures of one row may differ
_CONTRADICTS = 6.0  # deviations, which chance gives once in 500 million
_MOST_RAYS = 2000  # that are traced for this check


def _some_rays(scanner: Geometry, one: Projection) -> tuple[Index, sparse.csr_array]:
    """Some of a projection's detectors that count, and their rays."""
    used = np.flatnonzero(one.used)
    if len(used) <= _MOST_RAYS or len(scanner.detector_shape) == 1:
        return used, scanner.trace(np.array([one.beam])).matrix[used]
    used = used[:: len(used) // _MOST_RAYS + 1]
    return used, scanner.rays_to(one.beam, np.array(np.unravel_index(used, scanner.detector_shape)))


def _contradiction(scanner: Geometry, projections: Sequence[Projection]) -> float:
    """In deviations of the noise, how far the last readings are from others of the same rows.

    The lines k and -k of a real image's spectrum have the same rows too, but for their sign.
    """
    data = Data(scanner, [one for one in projections if one.values is not None])
    probed = np.vstack([scanner.signature(one.beam)[one.used] for one in data.projections])
    signs = np.where(probed[:, 0] < 0, -1, 1)
    order = np.argsort(signs * probed[:, 0])
    probed = (signs[:, None] * probed)[order]
    is_twin = abs(np.diff(probed, axis=0)).max(axis=1) <= _SAME_ROW * abs(probed[1:]).max(axis=1)
    is_new = order >= data.count - projections[-1].used.sum()
    variances = data.variances[order]
    apart = abs(np.diff((signs * data.values)[order])) / np.sqrt(variances[1:] + variances[:-1])
    return float(apart[is_twin & (is_new[1:] | is_new[:-1])].max(initial=0))


def check_readings(scanner: Geometry, prior: Prior, projections: Sequence[Projection]) -> None:
    """Refuse the last readings if they are far too large for the prior's scale, however smooth.

    If X-rays could have given them, the prior is at fault and not the data, so they are kept.
    """
    one = projections[-1]
    if one.values is None or not one.used.any():
        return
    used, rays = _some_rays(scanner, one)
    values = one.values[used]
    surprise = np.abs(values - rays @ prior.mean_image.ravel())
    # A reading varies most if all its pixels vary together.
    together = abs(rays).sum(axis=1).max() * prior.typical_std
    own = np.sqrt(abs(prior.variances_of(rays[[surprise.argmax()]])[0]))
    ratio = surprise.max() / (max(together, own) + np.sqrt(one.variances.max()))
    is_ruled_out = ratio >= (_RULED_OUT_IF_LEARNT if prior.adapts else _RULED_OUT)
    cause = f"y lies {ratio:.0f} standard deviations from what the prior expects."
    if is_ruled_out and (not scanner.has_rays or np.abs(values).max() > _OPAQUE):
        raise ValueError(
            f"{cause} If these are raw counts, pass -log(counts / flat); or else widen the prior."
        )
    if is_ruled_out:
        warnings.warn(f"{cause} Widen the prior, or call estimate('std').", stacklevel=3)
    elif not scanner.has_rays and (apart := _contradiction(scanner, projections)) > _CONTRADICTS:
        warnings.warn(
            f"y lies {apart:.0f} deviations of the noise from a reading of the same row, so no "
            "real x gives both. Raise the noise; or, if x is complex, make its two parts unknowns.",
            stacklevel=3,
        )
