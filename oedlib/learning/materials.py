"""A prior that learns where the air is, which levels occur, and where the edges are.

A fit takes three steps, and starts afresh each time, so the order of the readings does not matter.

1. The non-negative image of least total variation gives a histogram and the height of the edges.
2. Expectation propagation, with those levels and edges as its prior, gives a mean and variances.
3. The first step is taken again, pulled towards that mean, which makes flat regions flat again.

Its `std` is no pure posterior, but that of the second step times a fitted factor: see `_widened`.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter

from ..inference.posterior import Data
from ..inference.variation import gradient, least_variation, peak_of
from ..priors.base import Usual
from ..support import checks as check
from ..support import tuned
from ..support.checks import Array
from ..support.threads import single_blas
from .markov import MarkovField, Precisions
from .propagation import Approximation, Mixture, as_precisions, first_sites, propagate

_STRAY_PERCENTILE = 99.5  # of an image, above which pixels may be streaks or a speck
_MATTER = 0.2  # of that percentile, above which a pixel belongs to the object
_CLEAR_READING = 4  # standard deviations of the noise, from which a reading shows an object
_LAPLACE_TERMS = 6  # Gaussians, which match a Laplace density out to a few times its scale
_WIDE_OPEN = 5  # times the scale: how far levels may reach before there is any reading

# Shares of the top level.
_LEAST_EDGE = 0.03  # so that a smooth image still may have steps
_DENSER_LEVEL = 1.2  # the mean of the broad level for what is denser than the top
_DENSER_WIDTH = 0.3  # its standard deviation
_INSIDE = 0.03  # above which a blurred image is not plain air

# The signs from which `_widened` predicts the error, and the ranges in which that was fitted.
_OUTLINE_BLUR = 1 / 40  # of the side, so that the rim counts as inside
_TEXTURE_PIXELS = 64  # a side, on which a step is measured
_MOST_TEXTURE = 0.05  # a larger step is an edge
_LEAST_TEXTURE = 0.005
_LEAST_MOVED = 0.02
_LEAST_VIEWS = 0.8  # across a pixel, which is about what one view gives
_AIR_CERTAINTY = 3  # times its own precision, which plain air gains once there are views enough


@dataclass(frozen=True, eq=False)
class Fit:
    """A reconstruction, and the precisions of pixels and differences that give its error bars."""

    image: Array
    precisions: Array


def _top_level(image: Array) -> float:
    matter = image[image > _MATTER * np.percentile(image, _STRAY_PERCENTILE)]
    return float(np.percentile(matter, tuned.TOP_PERCENTILE))


def _edge_height(image: Array) -> float:
    """The mean size of a step, where each counts by its size. It is small in a smooth image."""
    steps = np.hypot(*gradient(image))
    return float(max((steps**2).sum() / (steps.sum() or 1), _LEAST_EDGE))


def _levels(image: Array, top: float, trust: float) -> Mixture:
    """The attenuations that a pixel may have."""
    places = (image.ravel() / top).clip(0, 1) * (tuned.LEVELS - 1)
    distances = np.abs(places - np.arange(tuned.LEVELS)[:, None])
    histogram = (1 - distances).clip(0).mean(axis=1)  # a pixel is shared by its two nearest levels
    weights = trust * tuned.LEARNT * histogram + (1 - trust * tuned.LEARNT) / tuned.LEVELS
    means = np.append(np.linspace(0, 1, tuned.LEVELS), _DENSER_LEVEL)
    widths = np.append(np.full(tuned.LEVELS, tuned.LEVEL_WIDTH), _DENSER_WIDTH)
    return Mixture(top * means, (top * widths) ** 2, np.append(weights, tuned.ABOVE_TOP))


def _steps(scale: float) -> Mixture:
    """A Laplace density, which is a mixture of Gaussians with exponentially spread variances."""
    shares = (np.arange(_LAPLACE_TERMS) + 0.5) / _LAPLACE_TERMS
    variances = -2 * scale**2 * np.log(1 - shares)
    return Mixture(np.zeros_like(shares), variances, np.ones_like(shares))


def _widened(found: Approximation, rough: Array, image: Array, top: float, views: float) -> Array:
    """Precisions whose posterior predicts the error of the final image.

    The propagated variances describe the propagated mean. They are too wide in plain air, and for
    flat objects seen from many sides. They are too narrow where the object has a texture, or where
    the last step moved the image far.
    """
    inside = gaussian_filter(image, _OUTLINE_BLUR * len(image)) > _INSIDE * top
    inside |= image == image.max()
    moved = np.linalg.norm(image - rough) / np.sqrt(found.variance[inside].sum())
    steps = np.hypot(*gradient(image / top))[inside] * len(image) / _TEXTURE_PIXELS
    texture = np.minimum(steps, _MOST_TEXTURE).mean()
    signs = max(moved, _LEAST_MOVED), max(texture, _LEAST_TEXTURE), views
    widening = tuned.WIDENING * float(np.prod(np.power(signs, tuned.WIDENING_POWERS)))
    precisions = found.precisions.copy()
    if views < tuned.ENOUGH_VIEWS:
        widening = max(widening, tuned.ENOUGH_VIEWS / max(views, _LEAST_VIEWS))
    certainty_of_air = _AIR_CERTAINTY * np.clip(views / tuned.ENOUGH_VIEWS * 2 - 1, 0, 1)
    precisions[: image.size] += (certainty_of_air * ~inside / found.variance).ravel()
    return precisions / widening**2


@dataclass(frozen=True, eq=False, repr=False)
class Materials(MarkovField):
    """A prior for objects made of a few materials in air. It needs no tuning.

    Its error bars are scaled by a factor that was fitted on phantoms and two measured scans.

    Args:
        grid: The pixels of a slice.
        scale: The size of the attenuation, which is used only until a ray has met the object. By
            default it is 1 / the grid's side.
        fit: What an `Experiment` has learnt from its readings.

    Raises:
        ValueError: If the grid is a volume, or the scale is not positive.

    Example:
        >>> import oedlib as oed
        >>> grid = oed.Grid(12)
        >>> scanner = oed.ParallelBeam(grid, detectors=12, angles=range(0, 180, 30), noise=0.01)
        >>> run = oed.Experiment(scanner, oed.Materials(grid))
        >>> run.observe((0, 0), scanner.measure(grid.disk((0.5, 0.5), 0.3), (0, 0), seed=0))
        >>> bool(run.mean[6, 6] > run.mean[6, 0])
        True
    """

    scale: float = Usual(1.0)
    _: KW_ONLY
    fit: Fit | None = None

    remembers = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._in_grid_units("scale", -1)
        self._put("scale", check.positive("scale", self.scale))
        if self.fit is not None:
            check.instance("fit", self.fit, Fit, "nothing, and let an Experiment fit the prior")
            if self.fit.image.shape != self.grid.shape:
                raise ValueError("fit belongs to another grid; pass Materials(grid) alone.")

    @cached_property
    def _weights(self) -> Precisions:
        if self.fit is None:
            sites = first_sites(self.grid, _WIDE_OPEN * self.scale, self.scale / 2)
            return as_precisions(self.grid, sites)
        return as_precisions(self.grid, self.fit.precisions)

    @property
    def mean_image(self) -> Array:
        """The reconstruction, or air before there is one."""
        return np.zeros(self.grid.shape) if self.fit is None else self.fit.image

    @property
    def reconstruction(self) -> Array:
        """The fitted image."""
        return self.mean_image

    @single_blas()
    def refit(self, data: Data) -> Materials:
        """The prior that has learnt from some readings."""
        shows_object = data.values > _CLEAR_READING * np.sqrt(data.variances)
        if not shows_object.any() or not data.matrix.nnz:
            return replace(self, fit=None)
        grid = self.grid
        trust = min(data.views_per_pixel / tuned.ENOUGH_VIEWS, 1)
        level = peak_of(data.values) / max(grid.sides)

        def flattened(start: Array, unit: float, pull: float) -> Array:
            variances = data.variances / (unit * tuned.VARIATION * level)
            values = data.values / unit
            found = least_variation(data.matrix, values, variances, start / unit, pull=pull)
            return unit * found.image

        rough = flattened(np.zeros(grid.shape), 2 * level, 0)
        if not np.percentile(rough, _STRAY_PERCENTILE):  # a speck, with no levels to learn
            return replace(self, fit=Fit(rough, first_sites(grid, rough.max() or level, level)))
        top = _top_level(rough)
        height = trust * _edge_height(rough / top) + (1 - trust) * tuned.SHARP_EDGE
        steps = _steps(top * tuned.STEP_SCALE * min(height, tuned.SHARP_EDGE))
        found = propagate(grid, data, _levels(rough, top, trust), steps, rough)
        image = flattened(found.mean, top, tuned.PULL * height)
        precisions = _widened(found, rough, image, top, data.views_per_pixel)
        return replace(self, fit=Fit(check.frozen(image), precisions))
