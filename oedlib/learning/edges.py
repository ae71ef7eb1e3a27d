"""The edge-promoting prior: total variation, approximated by a Gaussian at the current image.

After Helin, Hyvönen and Puska, "Edge-promoting adaptive Bayesian experimental design for
X-ray imaging" (2022).
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.grid import Grid, as_image, coarsened
from ..inference.posterior import Data, Posterior
from ..priors.base import Usual
from ..support import checks as check
from ..support.checks import Argument, Array, default
from .markov import MarkovField, Precisions

_SETTLED = 1e-3  # the share by which an image may still move, which is far below its error


@dataclass(frozen=True, eq=False, repr=False)
class EdgePromoting(MarkovField):
    """The precision (strength / scale^2) D^T W D, with W = 1 / sqrt(smoothing^2 + (grad u)^2).

    D takes differences between neighbouring pixels, with zero outside the grid. The gradient is
    that of u / scale on a grid of side 1, so the defaults suit any units and any resolution.
    An `Experiment` moves u to the smoothed total-variation reconstruction after each projection.

    Args:
        grid: The pixels.
        scale: A typical attenuation of the object; by default 1 / the grid's side.
        strength: The weight of the total variation.
        smoothing: Gradients well below this count as flat.
        iterations: The most steps of lagged diffusivity after each projection.
        coarsen: Beams are chosen on a grid this many times coarser.
        image: The image u. Without one, the gradient is taken to be 1 everywhere.

    Raises:
        ValueError: If an argument is out of range, or does not fit the grid.

    Example:
        >>> import oedlib as oed
        >>> grid = oed.Grid(12)
        >>> scanner = oed.ParallelBeam(grid, detectors=12, angles=range(0, 180, 30), noise=0.01)
        >>> run = oed.Experiment(scanner, oed.EdgePromoting(grid))
        >>> run.observe((0, 0), scanner.measure(grid.disk((0.5, 0.5), 0.3), (0, 0), seed=0))
        >>> bool(run.mean[6, 6] > run.mean[6, 0])
        True
    """

    scale: float = Usual(1.0)
    _: KW_ONLY
    strength: float = 30.0
    smoothing: float = 0.1
    iterations: int = 10
    coarsen: int = 1
    image: Argument[ArrayLike | None, Array | None] = default(None)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._in_grid_units("scale", -1)
        for name in ("scale", "strength", "smoothing"):
            self._put(name, check.positive(name, getattr(self, name)))
        for name in ("iterations", "coarsen"):
            self._put(name, check.count(name, getattr(self, name)))
        if any(side % self.coarsen for side in self.grid.shape):
            raise ValueError(f"coarsen is {self.coarsen}; pass a divisor of {self.grid.shape}.")
        if self.image is not None:
            self._put("image", as_image(self.grid, "image", self.image))

    @cached_property
    def _weights(self) -> Precisions:
        slope = np.ones(np.add(self.grid.shape, 1))
        if self.image is not None:
            u = np.pad(self.image, 1) * max(self.grid.shape) / self.scale
            slope = np.hypot(u[1:, :-1] - u[:-1, :-1], u[:-1, 1:] - u[:-1, :-1])
        weights = self.strength / self.scale**2 / np.hypot(self.smoothing, slope)
        return Precisions(weights[:, 1:], weights[1:])

    def refit(self, data: Data) -> EdgePromoting:
        """The prior at the total-variation reconstruction."""
        return refitted(self, data)

    def for_design(self) -> EdgePromoting:
        """The prior on the grid where beams are chosen."""
        return self if self.coarsen == 1 else on_design_grid(self)


def refitted(prior: EdgePromoting, data: Data) -> EdgePromoting:
    """Lagged diffusivity: reconstruct, move the weights to the result, and repeat."""
    for _ in range(prior.iterations if data.count else 0):
        before = prior.image
        image = Posterior(prior, data).mean
        prior = replace(prior, image=image)
        moved = np.inf if before is None else np.linalg.norm(image - before)
        if moved <= _SETTLED * np.linalg.norm(image):
            break
    return prior


def on_design_grid(prior: EdgePromoting) -> EdgePromoting:
    """The same prior on the coarser grid where beams are chosen."""
    rows, cols = prior.grid.shape
    factor = prior.coarsen
    grid = Grid((rows // factor, cols // factor), prior.grid.pixel_size * factor)
    image = None if prior.image is None else coarsened(prior.image, factor)
    return replace(prior, grid=grid, coarsen=1, image=image)
