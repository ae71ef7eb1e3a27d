"""A rule that moves the region of interest to where the data are surprising."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter

from ..support import checks as check
from ..support.checks import Mask
from .experiment import Experiment

_RADII_ACROSS = 5  # in the grid's side, by default: about what a half-width beam covers


def departure_roi(run: Experiment, radius: float | None = None) -> Mask:
    """The disk around the place where the reconstruction departs most from the prior.

    The departure is (mean - prior mean) / prior standard deviation, blurred over a quarter of
    the radius so that one stray pixel does not decide.

    Args:
        run: An experiment that has observed some beams.
        radius: In the grid's units; by default a fifth of its longer side.

    Returns:
        A mask, to set as `run.roi`.

    Raises:
        ValueError: If the radius is not positive.

    Example:
        >>> import oedlib as oed
        >>> grid = oed.Grid(16)
        >>> scanner = oed.ParallelBeam(grid, detectors=9, angles=range(0, 180, 15))
        >>> prior = oed.SquaredExponential(grid, length=0.2)
        >>> run = oed.Experiment(scanner, prior)
        >>> for beam in (0, 0), (90, 0):
        ...     run.observe(beam, scanner.measure(5 * grid.disk((0.75, 0.75), 0.15), beam, seed=0))
        >>> bool(oed.departure_roi(run)[4, 12])
        True
    """
    check.instance("run", run, Experiment, "an Experiment")
    grid = run.scanner.grid
    prior = run.prior
    free = ~run.scanner.obstruction
    reach = check.positive("radius", max(grid.sides) / _RADII_ACROSS if radius is None else radius)
    spread = np.sqrt(np.where(prior.variance > 0, prior.variance, np.inf))
    departure = free * (run.mean - prior.mean_image) / spread
    if not departure.any():
        raise ValueError("run has not moved from its prior; observe a beam first.")
    blurred = gaussian_filter(departure, reach / 4 / grid.pixel_size, mode="constant")
    peak = np.argmax(np.abs(blurred) * free)
    return grid.disk([x.flat[peak] for x in grid.points], reach) & free
