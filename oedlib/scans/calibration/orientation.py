"""Match a file's axes and frames with its list of angles."""

import re
from collections.abc import Sequence

import numpy as np

from ...readers.stack import EVERY, Stack
from ...support.checks import Array
from ...support.ties import TINY
from ..readers.raw import Raw
from .levels import MOST

_AXES = {"angle": 0, "theta": 0, "view": 0, "row": 1, "y": 1, "column": 2, "col": 2, "x": 2}
_CLEARLY = 1.5  # times as like a sinogram, from which one order of axes beats the other
_STANDING = 0.02  # of a usual step, below which an angle only repeats the one before
_NAMED_ANGLE = 0.06  # degrees, since file names round to a tenth
_STEADY_SUM = 0.01  # of the readings' spread: sums that vary by less are all as steady


def _stated_order(axes: str) -> list[int]:
    names = [_AXES.get(name.removesuffix("s")) for name in re.findall("[a-z]+", str(axes).lower())]
    if len(names) != 3 or set(names) != {0, 1, 2}:
        raise ValueError(f"axes is {axes!r}; name all three in order, such as 'row,angle,column'.")
    return [names.index(axis) for axis in range(3)]


def _sinogram_likeness(stack: Stack) -> float:
    """How much the middle row changes from frame to frame, beside how much its sum does.

    An object that turns moves about and keeps its mass. Along its height it does neither, or both.
    """
    middle = stack.shape[1] // 2
    plane = np.nan_to_num(stack.read(EVERY, slice(middle, middle + 1), EVERY)[:, 0].astype(float))
    slack = _STEADY_SUM * plane.std() + TINY
    return float(plane.std(axis=0).mean() / (plane.mean(axis=1).std() + slack))


def _guessed_order(raw: Raw, views: int, name: object) -> list[int]:
    """The axis as long as the list of angles comes first; the other two keep their order."""
    frames, rows, columns = raw.views.shape
    if rows == 1 and frames == columns == views:
        raise ValueError(
            f"{name} is square, so its axes are ambiguous; pass transposed=False if rows are "
            "angles, or transposed=True if columns are (--transposed no or yes)."
        )
    if frames == rows == views:
        first, second = map(_sinogram_likeness, (raw.views, raw.views.transposed((1, 0, 2))))
        if first < _CLEARLY * second:
            axis = "second" if second > _CLEARLY * first else "first"
            raw.doubts.append(
                f"Two axes of {name} are as long as the list of angles, and the {axis} was taken "
                "for the angle; pass axes (--axes), such as 'row,angle,column', to set the order."
            )
        return [1, 0, 2] if second > _CLEARLY * first else [0, 1, 2]
    if frames == views or views not in (rows, columns):
        return [0, 1, 2]
    if rows == 1:
        return [2, 1, 0]
    order = "row,angle,column" if rows == views else "row,column,angle"
    note = f"Took the axes as {order}; pass axes (--axes) if they are not."
    (raw.notes if rows == views else raw.doubts).append(note)
    return _stated_order(order)


def _following(
    field: Stack | float | None, order: Sequence[int], shape: tuple[int, ...]
) -> Stack | float | None:
    """Flats or darks in the views' new order of axes, unless they only fit as they are."""
    if not isinstance(field, Stack):
        return field
    as_image = (0, 2, 1) if order[1] > order[2] else (0, 1, 2)
    for turned in field.transposed(as_image if field.shape[0] == 1 else order), field:
        if turned.shape[1:] == shape[1:]:
            return turned
    if field.shape[0] == 1 and field.shape[1] != shape[1]:  # a table of frames of the slice's row
        return field.transposed((1, 0, 2) if field.shape[2] == shape[2] else (2, 0, 1))
    return field


def reorder(raw: Raw, order: Sequence[int]) -> None:
    """Put the axes of the views, the flats and the darks in another order."""
    raw.views = raw.views.transposed(order)
    raw.flat, raw.dark = (_following(one, order, raw.views.shape) for one in (raw.flat, raw.dark))


def order_of_axes(
    raw: Raw, views: int, axes: str | None, transposed: bool | None, name: object
) -> Sequence[int]:
    """The order that makes the views (angle, row, column)."""
    if axes is not None:
        return _stated_order(axes)
    if transposed is not None or raw.oriented:
        return (2, 1, 0) if transposed else (0, 1, 2)
    return _guessed_order(raw, views, name)


def one_angle_a_view(angles: Array, raw: Raw, name: object) -> Array:
    """The angles, without the entries for flats and darks that some lists have at their ends."""
    views = raw.views.shape[0]
    steps = np.abs(np.diff(angles))
    if len(angles) > views > 1 and steps.any():
        moving = np.flatnonzero(steps > _STANDING * np.percentile(steps, MOST))
        first = moving[0]
        last = moving[-1] + 1
        if last - first + 1 == views:
            raw.notes.append(
                f"Left out {first} repeated angles at the start of the list and "
                f"{len(angles) - 1 - last} at its end, which belong to no projection."
            )
            return angles[first : last + 1]
    if len(angles) > views > 1:
        turned = np.abs(np.unwrap(angles, period=360) - angles[0])
        slack = np.median(steps) / 2
        fills_turn = turned[views - 1] > 360 - 4 * slack  # but for the last two steps
        if fills_turn and (turned[views:] > 360 - slack).all():
            raw.notes.append("Left out the list's last angles, which only close or pass the turn.")
            return angles[:views]
    if len(angles) != views:
        shape = tuple(size for size in raw.views.shape if size > 1)
        raise ValueError(
            f"{name} has shape {shape} but there are {len(angles)} angles; pass one a view."
        )
    named = raw.frame_numbers
    if named is None or (named.min() >= 0 and (np.diff(named) == 1).all()):  # a plain count
        return angles
    if np.allclose(np.sort(named), np.sort(angles), atol=_NAMED_ANGLE):
        return np.sort(angles)[np.argsort(np.argsort(named))]  # the files are named by their angles
    return angles
