"""The paper's mathematics on dense arrays. Every faster way in the library is tested against it.

An image x has the prior N(mean, Γ), and a projection reads y = R x + noise. The pixels of an image
are listed in C order. A complex row of R counts as two real ones: its real and its imaginary part.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import isqrt

import numpy as np
from numpy.typing import ArrayLike

from .geometry.base import all_best, first_best
from .support import checks as check
from .support import models
from .support.checks import Array
from .support.models import Matrix, Model

__all__ = ["a_criterion", "d_criterion", "greedy", "posterior"]


def _readings_covariance(cov: Array, model: Model) -> Array:
    """S = R Γ Rᵀ + Γ_noise."""
    return model.R @ (model.R @ cov).T + model.noise


def _gain_matrix(cov: Array, model: Model) -> Array:
    """K = Γ Rᵀ S⁻¹."""
    return np.linalg.solve(_readings_covariance(cov, model), model.R @ cov).T


def _updated(cov: Array, model: Model) -> Array:
    """Γ' = Γ − K R Γ, which does not depend on y."""
    return cov - _gain_matrix(cov, model) @ (model.R @ cov)


def _variance_left(cov: Array, model: Model) -> Array:
    """The diagonal of Γ'."""
    return cov.diagonal() - np.sum(_gain_matrix(cov, model).T * (model.R @ cov), axis=0)


def _trace_gained(cov: Array, model: Model, A: Matrix) -> float:
    """tr(A Γ Aᵀ) − tr(A Γ' Aᵀ) = tr(Cᵀ S⁻¹ C), with C = R Γ Aᵀ."""
    C = (A @ (model.R @ cov).T).T
    return float(np.sum(C * np.linalg.solve(_readings_covariance(cov, model), C)))


def _information(cov: Array, model: Model, A: Matrix) -> float:
    """½ (log det S − log det S̃), with S̃ = S − C (A Γ Aᵀ)⁺ Cᵀ and C = R Γ Aᵀ."""
    S = _readings_covariance(cov, model)
    C = (A @ (model.R @ cov).T).T
    S_known = S - C @ np.linalg.lstsq(A @ (A @ cov).T, C.T, rcond=1e-13)[0]
    return float(np.linalg.slogdet(S).logabsdet - np.linalg.slogdet(S_known).logabsdet) / 2


def posterior(
    mean: ArrayLike, cov: Matrix, R: Matrix, noise: ArrayLike, y: ArrayLike
) -> tuple[Array, Array]:
    """The mean and the covariance once the readings y are known.

    ::

        K = Γ Rᵀ (R Γ Rᵀ + Γ_noise)⁻¹,    mean' = mean + K (y − R mean),    Γ' = Γ − K R Γ

    Args:
        mean: The prior mean, as a number, an image or a flat list of pixels.
        cov: Γ, with one row and column a pixel, as `prior.dense()` gives it.
        R: One row a reading, dense or sparse, as `scanner.matrix(angle, offset)` gives it.
        noise: A standard deviation in the unit of y, one for each row, or the covariance Γ_noise.
        y: The readings, one for each row of R.

    Returns:
        The posterior mean, shaped like `mean` or else flat, and the posterior covariance Γ'.

    Raises:
        ValueError: If the shapes disagree, or `cov` or `noise` cannot be a covariance.

    Example:
        >>> from oedlib import formulas
        >>> formulas.posterior(0, [[1.0]], [[1.0]], noise=1.0, y=[2.0])
        (array([1.]), array([[0.5]]))
    """
    cov = models.as_covariance(cov)
    model = models.as_model(R, noise, len(cov))
    before = models.as_entries("mean", mean, len(cov), "pixel")
    surprise = model.readings(y) - model.R @ before
    after = before + _gain_matrix(cov, model) @ surprise
    return after.reshape(np.shape(mean) or -1), _updated(cov, model)


def a_criterion(
    cov: Matrix,
    R: Matrix,
    noise: ArrayLike,
    roi: ArrayLike | None = None,
    *,
    weights: Matrix | None = None,
) -> float:
    """The variance that a projection leaves, summed over what matters. Less is better.

    ::

        Φ_A = tr(A Γ' Aᵀ)

    Args:
        cov: Γ, as in `posterior`.
        R: The projection matrix.
        noise: Its noise, as in `posterior`.
        roi: A mask of the pixels that matter, by default all. A then picks those pixels.
        weights: In place of `roi`, the matrix A itself, with one column a pixel; or an image, which
            is its diagonal.

    Returns:
        Φ_A, in the squared unit of A x. For one row A, that is the variance of the number A x. A
        design's `expected_error` is √(pixel area · Φ_A), and its `plain_error` is √Φ_A.

    Raises:
        ValueError: As `posterior` does, or if both `roi` and `weights` are given.

    Example:
        >>> import numpy as np
        >>> from oedlib import formulas
        >>> formulas.a_criterion(np.eye(2), [[1.0, 0.0]], noise=1.0)
        1.5
    """
    cov = models.as_covariance(cov)
    A = models.as_weight(roi, weights, len(cov))
    before = float((A * (A @ cov)).sum())
    return before - _trace_gained(cov, models.as_model(R, noise, len(cov)), A)


def d_criterion(
    cov: Matrix,
    R: Matrix,
    noise: ArrayLike,
    roi: ArrayLike | None = None,
    *,
    weights: Matrix | None = None,
) -> float:
    """What a projection tells about the ROI. More is better.

    ::

        ½ (log det Γ[roi, roi] − log det Γ'[roi, roi])

    Args:
        cov: Γ, as in `posterior`.
        R: The projection matrix.
        noise: Its noise, as in `posterior`.
        roi: A mask of the pixels that matter, by default all.
        weights: In place of `roi`, a matrix A. The information is then about A x.

    Returns:
        The information gain, in nats.

    Raises:
        ValueError: As `posterior` does.

    Example:
        >>> import numpy as np
        >>> from oedlib import formulas
        >>> round(formulas.d_criterion(np.eye(2), [[1.0, 0.0]], noise=1.0), 3)  # ½ log 2
        0.347
    """
    cov = models.as_covariance(cov)
    return _information(
        cov, models.as_model(R, noise, len(cov)), models.as_weight(roi, weights, len(cov))
    )


def greedy(
    cov: Matrix,
    candidates: Sequence[Matrix],
    noise: ArrayLike,
    projections: int,
    criterion: str | Callable[[Array], float] = "A",
    roi: ArrayLike | None = None,
    *,
    weights: Matrix | None = None,
    shape: tuple[int, ...] | None = None,
) -> list[int]:
    """Algorithm 1: take the candidate that gains most, update Γ, and repeat.

    Args:
        cov: Γ, as in `posterior`.
        candidates: The projection matrices to choose from. One may be chosen again.
        noise: Their noise, as in `posterior`.
        projections: How many to choose.
        criterion: "A", "D", or a function of the posterior variance image, where less is better.
        roi: A mask of the pixels that matter, by default all.
        weights: In place of `roi`, the weight of "A", as in `a_criterion`.
        shape: That of the image that a function gets. By default it is that of `roi`, or a square.

    Returns:
        Indices into `candidates`, in order. Of several that tie, the first wins.

    Raises:
        ValueError: As `posterior` does, or if a function gives no finite number.

    Example:
        >>> import numpy as np
        >>> from oedlib import formulas
        >>> sensors = [[[1.0, 0.0]], [[0.0, 1.0]]]
        >>> formulas.greedy(np.diag([1.0, 4.0]), sensors, 0.1, 2, criterion=np.max)
        [1, 0]
    """
    if not callable(criterion):
        check.choice("criterion", criterion, ("A", "D"))
    if weights is not None and callable(criterion):
        raise ValueError("weights belong to the criteria 'A' and 'D'; leave them out.")
    if not len(candidates):
        raise ValueError("candidates is empty; pass a list of projection matrices.")
    cov = models.as_covariance(cov)
    offered = [models.as_model(R, noise, len(cov)) for R in candidates]
    A = models.as_weight(roi, weights, len(cov))
    side = isqrt(len(cov))
    square = (side, side) if side**2 == len(cov) else (len(cov),)
    image_shape = shape or (square if roi is None else np.shape(roi))
    inside = None if roi is None else models.as_roi(roi, len(cov)).reshape(image_shape)

    def merit(cov: Array, model: Model) -> float:
        if callable(criterion):
            variance = _variance_left(cov, model).reshape(image_shape)
            return -models.score_of(criterion, variance, inside)
        return (_trace_gained if criterion == "A" else _information)(cov, model, A)

    chosen = []
    for _ in range(check.count("projections", projections)):
        tied = all_best([merit(cov, model) for model in offered])
        # A function such as the maximum often ties, and the A-criterion then decides.
        rivals = tied if callable(criterion) else tied[:1]
        best = int(rivals[first_best([_trace_gained(cov, offered[one], A) for one in rivals])])
        chosen.append(best)
        cov = _updated(cov, offered[best])
    return chosen
