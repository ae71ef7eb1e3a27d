"""Cholesky factors and their inverses, for stacks of small matrices."""

import numpy as np
from scipy.linalg.lapack import dpstrf

from .checks import Array

ROUND_OFF = 1e-13  # of a covariance's largest entry, below which a pivot says nothing
_PRECISION_ROUND_OFF = 1e-14  # the same for I + F^T F, in which nothing has been subtracted
_SHIFTS = 0, 1, 1e2, 1e4, 1e6  # multiples of the floor, tried in turn on a diagonal
_FEW_ENTRIES = 2000  # in a whole stack, up to which a general inverse is quickest
_SHORT_SIDE = 24  # of a matrix whose halves are too small for products to pay


def _substitute(root: Array) -> Array:
    """Forward substitution on a whole stack at once, which beats one BLAS call a tiny matrix."""
    rows = root.reshape(-1, *root.shape[-2:]).transpose(1, 2, 0).copy()
    result = np.zeros_like(rows)
    for i, row in enumerate(rows):
        result[i, i] = 1 / row[i]
        result[i, :i] = np.einsum("ks,kjs->js", row[:i], result[:i, :i]) * -result[i, i]
    return result.transpose(2, 0, 1).copy().reshape(root.shape)


def lower_inverse(root: Array) -> Array:
    """Invert lower triangular matrices by halving, so that the work is in matrix products."""
    n = root.shape[-1]
    if root.size <= _FEW_ENTRIES:
        return np.linalg.inv(root)
    if n <= _SHORT_SIDE:
        return _substitute(root)

    # [[A, 0], [B, C]]^-1 = [[A^-1, 0], [-C^-1 B A^-1, C^-1]]. For an odd side the halves overlap.
    half = (n + 1) // 2
    result = np.zeros_like(root)
    first, second = lower_inverse(np.stack([root[..., :half, :half], root[..., -half:, -half:]]))
    result[..., :half, :half] = first
    result[..., -half:, -half:] = second
    result[..., half:, :half] = -result[..., half:, half:] @ (root[..., half:, :half] @ first)
    return result


def stable_root(matrix: Array, floor: float) -> Array:
    """Cholesky factors, with `floor` added to the diagonal only if round-off would take over.

    That happens when the noise is below round-off and some rays repeat what is known.
    """
    for shift in floor * np.array(_SHIFTS):
        shifted = matrix + shift * np.eye(matrix.shape[-1]) if shift else matrix
        try:
            root = np.linalg.cholesky(shifted)
        except np.linalg.LinAlgError:
            continue
        small = np.diagonal(root, axis1=-2, axis2=-1) ** 2 < floor
        # A ray that crosses no pixel has its noise as its pivot, which is exact however small.
        if shift or (np.count_nonzero(matrix[small], axis=-1) == 1).all():
            return root
    raise ValueError("The prior's covariance is indefinite; pass a positive definite one.")


def equilibrated_root(matrix: Array, sizes: Array) -> Array:
    """The `stable_root` of matrices whose rows differ in scale. `sizes` bounds their diagonals."""
    scales = np.sqrt(sizes)[..., None]
    return scales * stable_root(matrix / scales / scales.mT, ROUND_OFF)


def precision_root(precision: Array) -> Array:
    """The `stable_root` of matrices of the form I + F^T F."""
    return stable_root(precision, _PRECISION_ROUND_OFF * precision.max())


def low_rank_root(matrix: Array, least: float) -> Array:
    """A with A A^T = matrix, but for directions in which that is below `least`."""
    upper, order, rank, _ = dpstrf(matrix, tol=least)
    return np.triu(upper[:rank]).T[np.argsort(order)]
