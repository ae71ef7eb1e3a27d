"""A rule that moves the region of interest to where the data are surprising."""

import numpy as np
from scipy.ndimage import gaussian_filter

from ..support import checks as check
from ..support.checks import Mask
from .experiment import Experiment


def departure_roi(run: Experiment, radius: float | None = None) -> Mask:
    """The disk around the place where the reconstruction departs most from the prior.

    The departure is (mean - prior mean) / prior standard deviation, blurred over a quarter of
    the radius so that one stray pixel does not decide. The radius is by default a fifth of the
    grid's longer side. Use it between rounds as `run.roi = departure_roi(run)`.
    """
    check.instance("run", run, Experiment, "an Experiment")
    grid, prior, free = run.scanner.grid, run.prior, ~run.scanner.obstruction
    reach = check.positive("radius", max(grid.sides) / 5 if radius is None else radius)
    spread = np.sqrt(np.where(prior.variance > 0, prior.variance, np.inf))
    departure = free * (run.mean - prior.mean_image) / spread
    if not departure.any():
        raise ValueError("run has not moved from its prior; observe a beam first.")
    blurred = gaussian_filter(departure, reach / 4 / grid.pixel_size, mode="constant")
    peak = np.argmax(np.abs(blurred) * free)
    return grid.disk([x.flat[peak] for x in grid.points], reach) & free
