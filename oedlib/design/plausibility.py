"""Notice readings that a prior rules out, such as raw counts in place of attenuations."""

import numpy as np
from scipy import sparse

from ..geometry.base import Geometry
from ..geometry.projection import Projection
from ..priors.base import Prior
from ..support.checks import Index

_RULED_OUT = 20.0  # standard deviations, which even a poorly chosen prior seldom reaches
_RULED_OUT_IF_LEARNT = 200.0  # for a prior that takes its scale from the readings
_MOST_RAYS = 2000  # that are traced for this check


def _some_rays(scanner: Geometry, one: Projection) -> tuple[Index, sparse.csr_array]:
    """Some of a projection's detectors that count, and their rays."""
    used = np.flatnonzero(one.used)
    if len(used) <= _MOST_RAYS or len(scanner.detector_shape) == 1:
        return used, scanner.trace(np.array([one.beam])).matrix[used]
    used = used[:: len(used) // _MOST_RAYS + 1]
    return used, scanner.rays_to(one.beam, np.array(np.unravel_index(used, scanner.detector_shape)))


def implausible(scanner: Geometry, prior: Prior, one: Projection) -> str:
    """What is wrong with a projection's readings, if the prior rules out their sum or the worst."""
    if one.values is None or not one.used.any():
        return ""
    used, rays = _some_rays(scanner, one)
    surprise = one.values[used] - rays @ prior.mean_image.ravel()
    worst = np.abs(surprise).argmax()
    sums = np.column_stack([np.ones(len(used)), np.arange(len(used)) == worst])
    images = rays.T @ sums
    variances = (
        np.sum(images * prior.apply(images), axis=0) + (sums.sum(0) ** 2) * one.variances.max()
    )
    deviations = np.max(np.abs(surprise @ sums) / np.sqrt(variances))
    if deviations < (_RULED_OUT_IF_LEARNT if prior.adapts else _RULED_OUT):
        return ""
    return (
        f"y lies {deviations:.0f} standard deviations from what the prior expects. "
        "If these are raw counts, call undo and pass "
        "-log(counts / flat); or else widen the prior."
    )
