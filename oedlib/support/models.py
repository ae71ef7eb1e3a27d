"""Turn users' matrices, dense or sparse and real or complex, into a checked linear model."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import block_diag

from . import checks as check
from . import memory
from .checks import Array, Mask

Matrix: TypeAlias = Any  # an array, nested lists or a sparse matrix, which share no static type

_MOST_FACTORED = 1200  # pixels. Of a larger covariance, so many spread over it are checked in full.
_ROUND_OFF = 1e-6  # of the largest entry: what a few updates may cost a covariance's symmetry


def real_rows(name: str, value: Matrix) -> tuple[Array | sparse.csr_array, bool]:
    """A real matrix, and whether it was complex. Then all real parts come before the imaginary."""
    try:
        matrix = sparse.csr_array(value) if sparse.issparse(value) else np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths; pass a matrix.") from None
    if matrix.ndim == 1:
        matrix = matrix.reshape(1, -1)
    if matrix.ndim != 2:
        raise ValueError(f"{name} has shape {matrix.shape}; pass one row a reading.")
    is_complex = matrix.dtype.kind == "c"
    if not sparse.issparse(matrix):
        return check.numbers(name, split(matrix)), is_complex
    parts = [matrix.real, matrix.imag] if is_complex else [matrix]
    stacked = sparse.csr_array(sparse.vstack(parts, format="csr", dtype=float))
    check.numbers(name, stacked.data)
    return stacked, is_complex


def split(values: np.ndarray) -> np.ndarray:
    """Complex values as their real parts, followed by their imaginary parts."""
    return np.concatenate([values.real, values.imag]) if values.dtype.kind == "c" else values


def as_entries(name: str, value: ArrayLike, count: int, each: str) -> Array:
    """One number, or `count` of them, as a flat list of `count`."""
    values = check.numbers(name, value)
    if values.ndim and values.size != count:
        raise ValueError(f"{name} has {values.size} entries; pass one a {each}, {count} in all.")
    return np.broadcast_to(values.ravel(), count)


def as_covariance(value: Matrix) -> Array:
    """A dense matrix that can be a covariance."""
    if len(shape := np.shape(value) if hasattr(value, "shape") else ()) == 2:
        needed = memory.of(shape[0] * shape[1], copies=3)  # Γ, K R Γ and Γ'
        memory.require(needed, f"A dense cov of {shape[0]} pixels", "use oedlib.plan")
    is_plain = type(value) is np.ndarray and value.dtype == float and np.isfinite(value).all()
    dense = value.toarray() if sparse.issparse(value) else value
    cov = value if is_plain else check.numbers("cov", dense)  # a large one is not copied
    if cov.ndim != 2 or not 0 < len(cov) == cov.shape[1]:
        raise ValueError(f"cov has shape {cov.shape}; pass a square matrix, such as prior.dense().")
    if cov.diagonal().min() < -_ROUND_OFF * np.abs(cov.diagonal()).max():
        raise ValueError("cov has a negative variance; pass a covariance, such as prior.dense().")
    step = len(cov) // _MOST_FACTORED + 1
    if (some := cov[::step, ::step]).any():
        check.covariance("cov", some, definite=False, slack=max(_ROUND_OFF, check.round_off(some)))
    return cov


class Model(NamedTuple):
    """y = R x + noise, in real numbers. `noise` is the covariance."""

    R: Array | sparse.csr_array
    noise: Array
    is_complex: bool

    def readings(self, y: ArrayLike) -> Array:
        """One real reading for each row."""
        given = np.asarray(y)
        rows = self.R.shape[0]
        if self.is_complex and (given.dtype.kind == "c" or 2 * given.size == rows):
            given = np.broadcast_to(given, rows // 2) if not given.ndim else given.ravel()
            given = split(given.astype(complex))
        return as_entries("y", given, rows, "row of R")


def as_model(R: Matrix, noise: ArrayLike, pixels: int) -> Model:
    """A projection matrix with its noise. Both parts of a complex row have that row's noise."""
    matrix, is_complex = real_rows("R", R)
    rows = matrix.shape[0]
    if matrix.shape[1] != pixels:
        raise ValueError(
            f"cov has shape {(pixels, pixels)} and R {matrix.shape}; "
            "pass prior.dense() and scanner.matrix(...) of one grid."
        )
    given = check.numbers("noise", noise.toarray() if sparse.issparse(noise) else noise)  # type: ignore[union-attr]
    if is_complex and given.shape == (rows // 2,) * 2:
        given = block_diag(given, given)
    elif is_complex and given.shape == (rows // 2,):
        given = np.tile(given, 2)
    if given.shape == (rows, rows):
        if rows:
            check.covariance("noise", given, definite=True)
        return Model(matrix, given, is_complex)
    deviations = as_entries("noise", given, rows, "row of R")
    if (deviations <= 0).any():
        raise ValueError(f"noise holds {deviations.min():g}; pass a positive standard deviation.")
    return Model(matrix, np.diag(deviations**2), is_complex)


def as_roi(roi: ArrayLike | None, pixels: int) -> Mask:
    """A flat mask, which by default holds every pixel."""
    inside = as_entries("roi", True if roi is None else roi, pixels, "pixel")
    if not np.isin(inside, (0, 1)).all() or not inside.any():
        raise ValueError("roi is empty or not a mask; pass a boolean array, such as image > 0.")
    return inside > 0


def as_weight(roi: ArrayLike | None, weights: Matrix | None, pixels: int) -> Matrix:
    """The matrix A of the A-criterion: the rows of the identity in a region, or as given."""
    if weights is None:
        return sparse.eye_array(pixels, format="csr")[as_roi(roi, pixels)]
    if roi is not None:
        raise ValueError("weights take the place of roi; drop one.")
    shape = np.shape(weights)
    if len(shape) == 2 and shape[1] == pixels:
        return real_rows("weights", weights)[0]
    if len(shape) < 2 or np.prod(shape) != pixels:
        raise ValueError(
            f"weights has shape {shape}; pass an image, or a matrix of shape (k, {pixels}). "
            "One functional a is the matrix a[None]."
        )
    return sparse.diags_array(check.numbers("weights", weights).ravel(), format="csr")


def score_of(criterion: Callable[[Array], float], variance: Array, roi: Mask | None) -> float:
    """What a user's criterion makes of a variance image, which is masked outside any region."""
    if roi is not None:
        variance = np.ma.masked_array(np.where(roi, variance, np.nan), ~roi)
    score = criterion(variance)
    if np.ndim(score) or not np.isreal(score) or score is None or not np.isfinite(score):
        hint = "" if roi is None else " With a roi, it is given a masked array."
        raise ValueError(f"criterion gave {score!r:.40}; make it return one finite number.{hint}")
    return float(score)
