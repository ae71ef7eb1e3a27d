"""A Gaussian prior that knows which way the object's edges point, or learns it from the views."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from ..geometry.grid import Grid
from ..inference.posterior import Data
from ..priors.base import Usual
from ..priors.kernels import Matern
from ..support import checks as check
from ..support import tuned
from ..support.checks import Argument, Array, default
from ..support.files import PathLike
from ..support.ties import TINY
from . import directions
from .reference import on_grid, outline_of, read_reference


def level_and_spread(image: Array) -> tuple[Array, Array]:
    """A prior's mean and std for objects like this: its level inside its outline, air outside."""
    outline = ndimage.binary_fill_holes(outline_of(image))
    level = image[outline].mean()
    return level * outline, level / 2 * np.where(ndimage.binary_dilation(outline), 1, tuned.AIR_STD)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Oriented(Matern):
    """The exponential kernel, with its spectrum multiplied by the sharpness in each direction.

    A view shows an edge only if its rays run along it, so the best views bunch around the main
    direction.

    Args:
        grid: The pixels.
        length: The correlation length in the grid's units, or one along each axis.
        std: The standard deviation of the attenuation, as a number or an image.
        mean: The expected attenuation, as a number or an image.
        nugget: The share of variance that is independent between pixels.
        nu: The smoothness, as for `Matern`.
        like: An image of a similar object, as an array or a file, which is stretched over the grid.
            It gives the directions, and the `mean` and `std` unless those are passed. Without it,
            an `Experiment` learns the directions from its views.
        power: The sharpness at 0, 1, ..., 179 degrees, in place of that of `like`.
        air: The shade of air in `like`. By default it is the darkest level that is common, or the
            white of a drawing's paper.

    Raises:
        ValueError: If `like` shows no object, or another argument is out of range.

    Example:
        >>> import oedlib as oed
        >>> grid = oed.Grid(32)
        >>> plate = grid.box((0.45, 0.1), (0.55, 0.9))  # upright, like the rays at 0 degrees
        >>> power = oed.Oriented(grid, like=plate).power
        >>> bool(power[0] > power[90])
        True
    """

    like: Argument[ArrayLike | PathLike | None, Array | None] = default(None)
    power: Argument[ArrayLike | None, Array] = default(None)
    air: float | None = None
    nu: float = 0.5

    is_radial = False
    remembers = False

    def __post_init__(self) -> None:
        check.instance("grid", self.grid, Grid, "a Grid, such as Grid(64)")
        if self.like is not None:
            image = check.frozen(on_grid(read_reference(self.like, self.air), self.grid))
            self._put("like", image)
            self._put("air", 0.0)  # which it now is, if the prior is copied or saved
            for name, value in zip(("mean", "std"), level_and_spread(image), strict=True):
                if isinstance(getattr(self, name), Usual):
                    self._put(name, value)
        super().__post_init__()
        if self.power is None:
            even = np.ones(len(directions.DEGREES))
            self._put("power", even if self.like is None else directions.of_image(self.like))
        self._put("power", check.vector("power", self.power))
        if (
            len(self.power) != len(directions.DEGREES)
            or self.power.min() < 0
            or not self.power.any()
        ):
            raise ValueError("power must hold 180 numbers that are not negative, one a degree.")
        self._put("adapts", self.like is None)

    def _embedding(self, factor: int) -> tuple[tuple[int, ...], Array]:
        shape, plain = super()._embedding(factor)
        waves = np.meshgrid(*map(fft.fftfreq, shape), indexing="ij", sparse=True)
        angle = np.degrees(np.arctan2(-waves[-2], waves[-1]))
        squares = [wave**2 for wave in waves]
        level_share = (squares[-2] + squares[-1]) / np.maximum(sum(squares), TINY)
        power = np.interp(angle, directions.DEGREES, self.power / self.power.mean(), period=180)
        # Going through the lags keeps the spectrum even where a frequency is its own negative.
        full = fft.fftn(fft.irfftn(plain, shape)).real.clip(0) * (1 + level_share * (power - 1))
        lags = fft.ifftn(full).real
        return shape, fft.rfftn(lags / lags.flat[0]).real

    def refit(self, data: Data) -> Oriented:
        """The prior with the directions that some views show."""
        if not self.adapts or not data.scanner.has_rays:
            return self
        scanner = data.scanner
        views = data.projections
        towards = scanner.directions(scanner.table_of(one.beam for one in views))
        spacing = scanner.ray_spacing[-1] / max(self.grid.sides[:2])
        frames = [np.reshape(np.asarray(one.values), scanner.detector_shape) for one in views]
        noise = float(np.sqrt(np.median(data.variances))) if data.count else 0.0
        details = [directions.detail_of(frame, spacing, noise) for frame in frames]
        angles = np.degrees(np.arctan2(towards[:, 0], -towards[:, 1]))
        return replace(self, power=directions.from_views(angles, details))
