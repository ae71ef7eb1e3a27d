"""Try exposures on a measured scan. The noise of the lower exposures is simulated."""

import numpy as np

from oedlib.geometry.base import Geometry
from oedlib.geometry.noise import simulate_noise
from oedlib.geometry.projection import projection_of
from oedlib.inference.large import iterative_mean
from oedlib.inference.posterior import Data
from oedlib.scans.planning.problem import ScanProblem
from oedlib.support import checks as check
from oedlib.support.checks import Array

_FAINT = 1e-6  # of the largest exposure; a fainter beam is only noise


def replayed_error(
    problem: ScanProblem, scanner: Geometry, exposures: Array, seed: check.Seed
) -> float:
    """The relative error from the recorded readings, with each exposure's noise added to them.

    The reconstruction also allows for the record's own noise, and for what pixels cannot represent.
    """
    rng = np.random.default_rng(seed)
    virtual = problem.virtual
    projections = []
    floor = virtual.noise(virtual.peak) ** 2
    for numbers, exposure in zip(scanner.views, exposures.ravel().tolist(), strict=True):
        if exposure > _FAINT * exposures.max():
            view = scanner.as_view(numbers)
            values = virtual.reveal(scanner, view).values.flatten()
            one = projection_of(scanner, view, values, problem.prior.mean_image, exposure)
            values[one.used] += simulate_noise(one.noise, 1, rng)[:, 0]
            projections.append(one._replace(noise=one.noise + floor))
    image = iterative_mean(problem.rough_prior, Data(scanner, projections))
    return virtual.error(image, problem.reference)
