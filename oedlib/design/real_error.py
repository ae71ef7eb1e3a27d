"""The error of a design's image, in a world that is not the assumed one.

With L Lᵀ = R Γ Rᵀ + Γ_noise, the image from the first k readings is

    mean + B[:, :k] z[:k],    where B = Γ Rᵀ L⁻ᵀ and z = L⁻¹ (y − R mean).

The real readings y are linear in the real object, and so is the truth t, its mean over each pixel
less the assumed mean. So the expected squared error needs only second moments:

    E[tᵀ W t]  −  2 Σ_i E[tᵀ W B_i z_i]  +  Σ_ij (Bᵀ W B)_ij E[z_i z_j].
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ..fast.goal import Goal, Weights
from ..geometry.base import Geometry
from ..geometry.grid import Grid, pixel_means, resampled
from ..geometry.projection import Projection
from ..inference.posterior import Data, Posterior, posterior_bytes
from ..priors.base import Prior
from ..support import checks as check
from ..support import memory
from ..support.checks import Array
from ..support.cholesky import lower_inverse
from ..support.threads import each
from .approximation import modelled
from .planning import projections_in
from .result import Design
from .state import check_problem


class _Moments(NamedTuple):
    """With r = y − R mean: the sums tᵀ W t, (R Γ W t) rᵀ and r rᵀ, in expectation."""

    truth: float
    cross: Array
    residual: Array


class _World:
    """How real objects reach the readings that a model uses, and the truth on its pixels."""

    def __init__(self, data: Data, prior: Prior, goal: Goal, real: Geometry) -> None:
        self.data = data
        self.prior = prior
        self.goal = goal
        self.real = real
        self.factor = real.grid.shape[0] // prior.grid.shape[0]
        self.means = pixel_means(real.grid.shape, self.factor)
        self.matrix = Data(real, data.projections).matrix

    def _pull(self, truths: Array) -> Array:
        """R Γ W t, for each column t."""
        return self.data.matrix @ self.prior.apply(self.goal.weigh(truths))

    def of_images(self, images: Array) -> _Moments:
        """The moments over some objects, which are flat rows, with no noise."""
        mean = self.prior.mean_image.reshape(-1, 1)
        truths = self.means @ images.T - mean
        residuals = self.matrix @ images.T - self.data.matrix @ mean
        truth = float(np.sum(truths * self.goal.weigh(truths)))
        weighted = residuals.T / len(images)
        return _Moments(truth / len(images), self._pull(truths) @ weighted, residuals @ weighted)

    def of_covariance(self, objects: Prior) -> _Moments:
        """What the objects' scatter about their mean adds."""
        count = self.data.count
        cross, residual = np.empty((2, count, count))

        def fill(part: slice) -> None:
            spread = objects.apply(self.matrix[part].T.toarray(order="C"))
            cross[:, part] = self._pull(self.means @ spread)
            residual[:, part] = self.matrix @ spread

        each(fill, count, memory.of(objects.grid.size), "real error")
        if self.goal.diagonal is None:
            truth = float(objects.variances_of(self.goal.matrix @ self.means).sum())
        else:
            truth = float(np.sum(self.goal.diagonal * objects.variance_of_means(self.factor)))
        return _Moments(truth, cross, residual)

    def noise(self, images: Array) -> Array:
        """The covariance of the real noise, on average over some objects."""
        blocks = []
        by_view = np.split(self.matrix @ images.T, self.data.ends[:-1])
        for one, readings in zip(self.data.projections, by_view, strict=True):
            attenuations = np.zeros((len(images), len(one.used)))
            attenuations[:, one.used] = readings.T
            model = self.real.noise_of(one.beam)
            spread = np.mean([model.spread(row) for row in attenuations], axis=0)
            noise = spread[np.ix_(*[one.used] * spread.ndim)] / one.exposure
            blocks.append(one._replace(noise=noise).covariance)
        return block_diag(*blocks)


def _finer_grid(grid: Grid, shape: tuple[int, ...]) -> Grid:
    """The grid of the objects, which covers the same space."""
    factor = max(shape[0] // grid.shape[0], 1)
    if shape != tuple(factor * side for side in grid.shape):
        raise ValueError(
            f"objects has images of shape {shape}; pass the scanner's shape {grid.shape}, or a "
            "whole multiple of it."
        )
    return Grid(shape, grid.pixel_size / factor)


def _check_same_space(name: str, given: Grid, wanted: Grid) -> None:
    if given.shape != wanted.shape or not np.isclose(given.pixel_size / wanted.pixel_size, 1):
        raise ValueError(f"{name} is on {given}; put it on {wanted}, which covers the same space.")


def _real_scanner(scanner: Geometry, grid: Grid, measured_by: Geometry | None) -> Geometry:
    """The scanner that takes the readings; by default the assumed one, on the objects' grid."""
    if measured_by is None:
        if grid.shape == scanner.grid.shape:
            return scanner
        if not scanner.has_rays:
            raise ValueError("objects is on a finer grid; pass its candidates as measured_by.")
        obstruction = resampled(scanner.obstruction, grid.shape)
        return replace(scanner, grid=grid, obstruction=obstruction)  # type: ignore[type-var]
    check.instance("measured_by", measured_by, Geometry, "a scanner")
    _check_same_space("measured_by", measured_by.grid, grid)
    if measured_by.detector_shape != scanner.detector_shape:
        raise ValueError(
            f"measured_by has {measured_by.detector_shape} detectors; give it the scanner's "
            f"{scanner.detector_shape}."
        )
    return measured_by


def _as_stack(objects: Prior | ArrayLike, axes: int) -> Array:
    """The images, or a prior's mean, along a first axis."""
    if isinstance(objects, Prior):
        return objects.mean_image[None]
    images = check.numbers("objects", objects)
    if images.ndim not in (axes, axes + 1) or not images.size:
        raise ValueError(f"objects has shape {images.shape}; pass a prior, or a stack of images.")
    return images.reshape(-1, *images.shape[-axes:])


def _arriving(projections: Sequence[Projection], real: Geometry) -> list[Projection]:
    """The projections without the readings that the real obstruction stops."""
    return [one.only(real.open_detectors(real.as_view(one.beam))) for one in projections]


def real_error(
    scanner: Geometry,
    prior: Prior,
    design: Design | ArrayLike,
    objects: Prior | ArrayLike,
    roi: ArrayLike | None = None,
    measured_by: Geometry | None = None,
    *,
    weights: Weights | None = None,
) -> Array:
    """The error of the image that `scanner` and `prior` would make of other objects.

    `evaluate` with another prior changes the reconstruction too. Here only the world changes.

    Args:
        scanner: The assumed geometry and noise.
        prior: The assumed prior, on the scanner's grid.
        design: A `Design`; or angles in degrees, poses or indices, as for `evaluate`.
        objects: A Gaussian prior, or a stack of images. Their grid may be a whole multiple finer,
            and the truth is then their mean over each pixel.
        roi: The mask of the scanner's pixels that matter; by default all that are unobstructed.
        measured_by: The scanner that takes the readings, on the objects' grid, with its own noise.
            By default it is `scanner`, moved to that grid.
        weights: In place of `roi`, as for `evaluate`.

    Returns:
        The root mean square L2 error after each beam, in the unit of `expected_error`. The mean
        over the noise, and over a prior's objects, is exact.

    Raises:
        ValueError: If the objects or `measured_by` do not fit the scanner.
        MemoryError: Before any work, if matrices between all the readings would not fit.

    Example:
        >>> import oedlib as oed
        >>> scanner = oed.ParallelBeam(oed.Grid(16), detectors=9, angles=range(0, 180, 15))
        >>> smooth = oed.SquaredExponential(scanner.grid, length=0.2)
        >>> design = oed.plan(scanner, smooth, 4)
        >>> rough = oed.Matern(oed.Grid(48), length=0.2)
        >>> bool(oed.real_error(scanner, smooth, design, rough)[-1] > design.expected_error[-1])
        True
    """
    check_problem(scanner, prior)
    tolerance = design.tolerance if isinstance(design, Design) else None
    goal = Goal(scanner, "A", roi, weights, tolerance)
    stack = _as_stack(objects, scanner.grid.ndim)
    grid = _finer_grid(scanner.grid, stack.shape[1:])
    if isinstance(objects, Prior):
        _check_same_space("objects", objects.grid, grid)
    real = _real_scanner(scanner, grid, measured_by)
    model = modelled(scanner, prior, goal)
    data = Data(model, _arriving(projections_in(model, prior, design), real))
    task = f"The real error of {data.count} readings"
    memory.require(2 * posterior_bytes(data.count), task, "use fewer detectors or beams")

    world = _World(data, prior, goal, real)
    images = stack.reshape(len(stack), -1)
    truth, cross, residual = world.of_images(images)
    if isinstance(objects, Prior):
        scatter = world.of_covariance(objects)
        truth += scatter.truth
        cross += scatter.cross
        residual += scatter.residual
    falls: Array = np.zeros(0)
    if data.count:
        falls = _falls(Posterior(prior, data, goal), cross, residual + world.noise(images))
    squares = truth - np.append(0, np.cumsum(falls))[data.ends]
    return np.sqrt(prior.grid.pixel_measure * squares.clip(0))


def _falls(posterior: Posterior, cross: Array, residual: Array) -> Array:
    """How far each reading lowers the squared error, after those before it."""
    whiten = lower_inverse(posterior.root)
    helps = np.vecdot(whiten @ cross, whiten)
    pairs = (whiten @ posterior.blocks[1] @ whiten.T) * (whiten @ residual @ whiten.T)
    return 2 * helps - 2 * np.tril(pairs).sum(axis=1) + pairs.diagonal()
