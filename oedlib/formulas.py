"""The paper's mathematics on dense arrays. Every faster way in the library is tested against it.

An image x has the prior N(mean, Γ), and a projection reads y = R x + noise. Throughout:

- `cov` is Γ, with one row and column a pixel, as `prior.dense()` gives it;
- `R` has one row a ray, as `scanner.matrix(angle, offset)` gives it;
- `noise` is a standard deviation, one a ray, or the covariance Γ_noise itself;
- `roi` is a mask of the pixels that matter, by default all.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .geometry.base import first_best
from .support import checks as check
from .support.checks import Array, Mask

__all__ = ["a_criterion", "d_criterion", "greedy", "posterior"]

Matrix: TypeAlias = Array | sparse.csr_array


def posterior(
    mean: ArrayLike, cov: Array, R: Matrix, noise: ArrayLike, y: ArrayLike
) -> tuple[Array, Array]:
    """The mean and the covariance once the readings y are known.

    K = Γ Rᵀ (R Γ Rᵀ + Γ_noise)⁻¹,    mean' = mean + K (y − R mean),    Γ' = Γ − K R Γ
    """
    S = _readings_covariance(cov, R, noise)
    before = _entries("mean", mean, len(cov), "pixel")
    surprise = _entries("y", y, len(S), "row of R") - R @ before
    K = np.linalg.solve(S, R @ cov).T
    after = before + K @ surprise
    return after.reshape(np.shape(mean) or -1), cov - K @ (R @ cov)


def a_criterion(cov: Array, R: Matrix, noise: ArrayLike, roi: ArrayLike | None = None) -> float:
    """The variance that a projection leaves, summed over the ROI. Less is better.

    Φ_A = tr Γ'[roi, roi] = tr Γ[roi, roi] − tr(Cᵀ S⁻¹ C),
    with S = R Γ Rᵀ + Γ_noise and C = R Γ[:, roi]
    """
    S = _readings_covariance(cov, R, noise)
    inside = _pixels(roi, len(cov))
    C = (R @ cov)[:, inside]
    return float(cov.diagonal()[inside].sum() - np.sum(C * np.linalg.solve(S, C)))


def d_criterion(cov: Array, R: Matrix, noise: ArrayLike, roi: ArrayLike | None = None) -> float:
    """What a projection tells about the ROI, in nats. More is better.

    ½ (log det Γ[roi, roi] − log det Γ'[roi, roi]) = ½ (log det S − log det S̃),
    where S̃ = S − C Γ[roi, roi]⁻¹ Cᵀ is what S would be if the ROI were known
    """
    S = _readings_covariance(cov, R, noise)
    inside = _pixels(roi, len(cov)) & (cov.diagonal() > 0)  # a known pixel has nothing to tell
    C = (R @ cov)[:, inside]
    S_known = S - C @ np.linalg.solve(cov[np.ix_(inside, inside)], C.T)
    return float(np.linalg.slogdet(S).logabsdet - np.linalg.slogdet(S_known).logabsdet) / 2


def greedy(
    cov: Array,
    candidates: Sequence[Matrix],
    noise: ArrayLike,
    projections: int,
    criterion: str = "A",
    roi: ArrayLike | None = None,
) -> list[int]:
    """Algorithm 1: take the candidate that gains most, update Γ, and repeat.

    The result holds indices into `candidates`. Of several that tie, the first wins.
    """
    check.choice("criterion", criterion, ("A", "D"))
    if not len(candidates):
        raise ValueError("candidates is empty; pass a list of projection matrices.")
    chosen = []
    for _ in range(check.count("projections", projections)):
        if criterion == "A":
            before = cov.diagonal()[_pixels(roi, len(cov))].sum()
            gains = [before - a_criterion(cov, R, noise, roi) for R in candidates]
        else:
            gains = [d_criterion(cov, R, noise, roi) for R in candidates]
        chosen.append(first_best(gains))
        _, cov = posterior(0, cov, candidates[chosen[-1]], noise, y=0)  # Γ' does not depend on y
    return chosen


def _readings_covariance(cov: Array, R: Matrix, noise: ArrayLike) -> Array:
    """S = R Γ Rᵀ + Γ_noise."""
    if np.ndim(R) != 2 or np.shape(cov) != (R.shape[1],) * 2:
        raise ValueError(
            f"cov has shape {np.shape(cov)} and R {np.shape(R)}; "
            "pass prior.dense() and scanner.matrix(...) of one grid."
        )
    if np.shape(noise) == (R.shape[0],) * 2:
        return R @ (R @ cov).T + check.numbers("noise", noise)
    deviations = _entries("noise", noise, R.shape[0], "row of R")
    if (deviations <= 0).any():
        raise ValueError(f"noise holds {deviations.min():g}; pass a positive standard deviation.")
    return R @ (R @ cov).T + np.diag(deviations**2)


def _entries(name: str, value: ArrayLike, count: int, each: str) -> Array:
    values = check.numbers(name, value)
    if values.ndim and values.size != count:
        raise ValueError(f"{name} has {values.size} entries; pass one a {each}, {count} in all.")
    return np.broadcast_to(values.ravel(), count)


def _pixels(roi: ArrayLike | None, count: int) -> Mask:
    inside = _entries("roi", True if roi is None else roi, count, "pixel")
    if not np.isin(inside, (0, 1)).all() or not inside.any():
        raise ValueError("roi is empty or not a mask; pass a boolean array, such as image > 0.")
    return inside > 0
