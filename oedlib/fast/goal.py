"""What is to be learnt: the criterion, and the region or weights that it looks at."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..geometry.base import Geometry
from ..geometry.grid import Grid, as_mask
from ..priors.base import Prior
from ..support import checks as check
from ..support.checks import Array, Mask
from ..support.models import score_of

Weights: TypeAlias = ArrayLike | sparse.sparray  # an image, or a matrix with one column a pixel
Criterion: TypeAlias = str | Callable[[Array], float]


def _as_weights(value: Weights, grid: Grid) -> Array | sparse.csr_array:
    if sparse.issparse(value):
        weights = sparse.csr_array(value, dtype=float, copy=True)
        check.numbers("weights", weights.data)
    elif (weights := check.numbers("weights", value)).shape == grid.shape:
        if weights.shape == (1, grid.size):
            raise ValueError(
                f"weights has shape {weights.shape}, which is both an image and one functional; "
                f"use Grid(({grid.size},)), or pass a sparse matrix."
            )
        return weights
    if weights.ndim != 2 or weights.shape[1] != grid.size:
        raise ValueError(
            f"weights has shape {weights.shape}; pass an image of shape {grid.shape}, or a matrix "
            f"with one column a pixel, (k, {grid.size})."
        )
    return weights


class Goal:
    """A criterion with its weight W = A^T A.

    `diagonal` is W as an image when it is diagonal; otherwise `matrix` is A. `roi` holds the
    pixels that W looks at. The information gain is about A x. Scores may be off by the
    share `tolerance`; None stands for the scanner's default. With a user's own `function` of the
    variance image in `roi`, that chooses the beams, and `criterion` is "A" for their scores.
    """

    def __init__(
        self,
        scanner: Geometry,
        criterion: Criterion = "A",
        roi: ArrayLike | None = None,
        weights: Weights | None = None,
        tolerance: float | None = None,
    ) -> None:
        self.given_tolerance = tolerance
        allowed = scanner.default_tolerance if tolerance is None else tolerance
        self.tolerance = check.positive("tolerance", allowed, or_zero=True)
        if self.tolerance >= 1:
            raise ValueError(f"tolerance is {tolerance}; pass a share below 1, such as 0.01.")
        grid = scanner.grid
        free = ~scanner.obstruction
        if not scanner.has_rays:  # a tolerance merges neighbouring rays
            self.tolerance = 0.0
        self.function = criterion if callable(criterion) else None
        named = "A" if callable(criterion) else criterion
        self.criterion: str = check.choice("criterion", named, ("A", "D"))
        self.weights: Array | sparse.csr_array | None = None
        self.diagonal: Array | None = None
        if weights is None:
            region = free if roi is None else as_mask(grid, "roi", roi) & free
            self.diagonal = region.astype(float)
        elif roi is not None:
            raise ValueError("weights take the place of roi; drop one.")
        else:
            given = _as_weights(weights, grid)
            self.weights = given
            if isinstance(given, np.ndarray) and given.shape == grid.shape:
                self.diagonal = given**2 * free
                region = self.diagonal > 0
            else:
                region = (abs(given).sum(axis=0) > 0).reshape(grid.shape) & free
        if not region.any():
            name = "roi" if weights is None else "weights"
            raise ValueError(f"{name} is empty outside the obstruction; include a free pixel.")
        self.roi: Mask = check.frozen(region)
        self._seen = None if np.array_equal(region, free) else self.roi

    @property
    def as_given(self) -> Criterion:
        """The user's own function, or else "A" or "D"."""
        return self.function or self.criterion

    @property
    def matrix(self) -> Array | sparse.csr_array:
        """A, where W is not diagonal."""
        assert self.weights is not None
        return self.weights

    def weigh(self, columns: Array) -> Array:
        """W times a (pixels, k) matrix."""
        if self.diagonal is None:
            return self.matrix.T @ (self.matrix @ columns)
        return self.diagonal.reshape(-1, 1) * columns

    def rooted(self, rows: Array) -> Array:
        """A (k, pixels) matrix times A^T."""
        if self.diagonal is None:
            return (self.matrix @ rows.T).T
        return rows if (self.diagonal == 1).all() else rows * np.sqrt(self.diagonal.ravel())

    def score(self, variance: Array) -> float:
        """What the user's own function makes of a flat variance image."""
        assert self.function is not None
        return score_of(self.function, variance.clip(0).reshape(self.roi.shape), self._seen)

    def scores_after(self, variance: Array, falls: Array) -> Array:
        """For each row of `falls`, the `score` that is left, and the fall of Phi_A."""
        scores = [self.score(variance - fall) for fall in falls]
        return np.column_stack([scores, falls @ self.roi.ravel()])

    def gram(self, columns: Array) -> Array:
        """X^T W X for a (pixels, k) matrix X."""
        if self.diagonal is None:
            columns = self.matrix @ columns
        elif (self.diagonal != 1).any():
            pixels = np.flatnonzero(self.diagonal)
            columns = columns[pixels] * np.sqrt(self.diagonal.ravel()[pixels, None])
        return columns.T @ columns

    def prior_trace(self, prior: Prior) -> float:
        """tr(W Gamma), the A-criterion before any projection."""
        if self.diagonal is not None:
            return float((self.diagonal * prior.variance).sum())
        return float(prior.variances_of(self.matrix).sum())
