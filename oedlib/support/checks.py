"""Turn arguments into clean values, or say what is wrong with them."""

from collections.abc import Sequence
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from . import limits

Array: TypeAlias = NDArray[np.floating]
Mask: TypeAlias = NDArray[np.bool_]
Index: TypeAlias = NDArray[np.intp]
Seed: TypeAlias = int | Sequence[int] | np.random.Generator | None

Passed = TypeVar("Passed")
Kept = TypeVar("Kept")
ArrayT = TypeVar("ArrayT", bound=np.ndarray)

_TURN_IN_RADIANS = 6.3  # rounded up
_TYPED_STEP = 0.05  # degrees, of which the angles that people type are multiples
_TYPED_ACCURACY = 1e-6  # of that step, which single precision keeps


class Argument(Generic[Passed, Kept]):
    """For annotations only: a field that is passed as one type, and kept, checked, as another."""

    def __get__(self, instance: object, owner: type | None = None) -> Kept:
        raise NotImplementedError

    def __set__(self, instance: object, value: Passed) -> None:
        raise NotImplementedError


def default(value: object) -> Any:
    """The default of an `Argument`."""
    return value


def frozen(values: ArrayT) -> ArrayT:
    """Make an array read-only, so that results cached from it stay true."""
    values.flags.writeable = False
    return values


def numbers(name: str, value: object, *, missing: bool = False) -> Array:
    """A read-only float copy. `missing` lets NaN and masked entries through as NaN."""
    try:
        if value is None or isinstance(value, str | bytes) or np.iscomplexobj(np.asarray(value)):
            raise TypeError
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(float), np.nan)
        result = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be real numbers, not {value!r:.60}.") from None
    if missing and np.isinf(result).any():
        raise ValueError(f"{name} holds infinity; mark missing values with NaN.")
    if not missing and not np.isfinite(result).all():
        raise ValueError(f"{name} holds NaN or infinity; pass finite numbers.")
    return frozen(result)


def number(name: str, value: object) -> float:
    """One finite number."""
    result = numbers(name, value)
    if result.ndim:
        raise ValueError(f"{name} has shape {result.shape}; pass one number.")
    return float(result)


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """One finite number above zero."""
    result = number(name, value)
    if result < 0 or (result == 0 and not or_zero):
        wanted = "zero or a positive number" if or_zero else "a positive number"
        raise ValueError(f"{name} is {result:g}; pass {wanted}.")
    return result


def count(name: str, value: object, least: int = 1) -> int:
    """A whole number of at least `least`, and within any limit that its name has."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be a whole number, not {value!r:.60}.")
    if value < least:
        raise ValueError(f"{name} is {value}; pass {least} or more.")
    if name in limits.MOST:
        limits.within(name, int(value))
    return int(value)


def vector(name: str, value: object) -> Array:
    """A non-empty list of finite numbers."""
    result = np.atleast_1d(numbers(name, value))
    if result.ndim != 1 or not result.size:
        raise ValueError(f"{name} has shape {result.shape}; pass a flat, non-empty list.")
    return result


def may_be_radians(angles: Array) -> bool:
    """Whether some angles span from one radian to a turn of them, and are not round numbers."""
    is_small = 1 < np.ptp(angles) < _TURN_IN_RADIANS and np.abs(angles).max() < _TURN_IN_RADIANS
    steps = angles / _TYPED_STEP
    return bool(is_small and not np.allclose(steps, np.round(steps), atol=_TYPED_ACCURACY))


def degrees(name: str, value: object) -> Array:
    """A list of angles, unless they look like radians."""
    angles = vector(name, value)
    if may_be_radians(angles):
        raise ValueError(
            f"{name} reach only {np.abs(angles).max():.4g} and look like radians; convert them "
            f"with np.degrees. If they are degrees, round them to {_TYPED_STEP}, or add 360."
        )
    return angles


def pair(name: str, value: object) -> tuple[float, float]:
    """Two finite numbers."""
    result = vector(name, value)
    if len(result) != 2:
        raise ValueError(f"{name} has {len(result)} entries; pass two numbers.")
    return float(result[0]), float(result[1])


def choice(name: str, value: Kept, options: Sequence[object]) -> Kept:
    """One of `options`."""
    if isinstance(value, np.ndarray) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} is {value!r:.60}; pass one of {listed}.")
    return value


def instance(name: str, value: object, kind: type, example: str) -> None:
    """Refuse an object of the wrong kind, such as two swapped arguments."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} is a {type(value).__name__}; pass {example}.")


def round_off(matrix: Array) -> float:
    """The share by which round-off may move a matrix's eigenvalues, at the precision it has."""
    is_single = np.array_equal(matrix[::7], matrix[::7].astype(np.float32))
    return 10 * float(np.finfo(np.float32).eps) * len(matrix) ** 0.5 if is_single else 1e-10


def covariance(name: str, matrix: Array, *, definite: bool, slack: float = 1e-10) -> None:
    """Refuse a matrix that is not symmetric and positive (semi)definite, up to a share `slack`."""
    scale = np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > slack * scale:
        raise ValueError(f"{name} is not symmetric; pass a covariance, such as (C + C.T) / 2.")
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] += 0 if definite else slack * scale
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{name} is indefinite or singular, not positive definite; "
            "check its sign, or add a small multiple of the identity."
        ) from None
