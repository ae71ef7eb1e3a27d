"""Match a file's axes and frames with its list of angles."""

import re

import numpy as np

from ..support.checks import Array
from .readers.raw import Raw
from .readers.stack import EVERY, Stack

_AXES = {"angle": 0, "theta": 0, "view": 0, "row": 1, "y": 1, "column": 2, "col": 2, "x": 2}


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
    slack = 0.01 * plane.std() + 1e-300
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
        if first < 1.5 * second:
            axis = "second" if second > 1.5 * first else "first"
            raw.doubts.append(
                f"Two axes of {name} are as long as the list of angles, and the {axis} was taken "
                "for the angle; pass axes (--axes), such as 'row,angle,column', to set the order."
            )
        return [1, 0, 2] if second > 1.5 * first else [0, 1, 2]
    if frames == views or views not in (rows, columns):
        return [0, 1, 2]
    if rows == 1:
        return [2, 1, 0]
    order = "row,angle,column" if rows == views else "row,column,angle"
    note = f"Took the axes as {order}; pass axes (--axes) if they are not."
    (raw.notes if rows == views else raw.doubts).append(note)
    return _stated_order(order)


def oriented(
    raw: Raw, views: int, axes: str | None, transposed: bool | None, name: object
) -> Stack:
    """The views as (angle, row, column)."""
    if axes is not None:
        return raw.views.transposed(_stated_order(axes))
    if transposed is not None or raw.oriented:
        return raw.views.transposed((2, 1, 0)) if transposed else raw.views
    return raw.views.transposed(_guessed_order(raw, views, name))


def one_angle_a_view(angles: Array, raw: Raw, name: object) -> Array:
    """The angles, without the entries for flats and darks that some lists have at their ends."""
    views, steps = raw.views.shape[0], np.abs(np.diff(angles))
    if len(angles) > views > 1 and steps.any():
        moving = np.flatnonzero(steps > 0.02 * np.percentile(steps, 90))
        first, last = moving[0], moving[-1] + 1
        if last - first + 1 == views:
            raw.notes.append(
                f"Left out {first} repeated angles at the start of the list and "
                f"{len(angles) - 1 - last} at its end, which belong to no projection."
            )
            return angles[first : last + 1]
    if len(angles) != views:
        shape = tuple(size for size in raw.views.shape if size > 1)
        raise ValueError(
            f"{name} has shape {shape} but there are {len(angles)} angles; pass one a view."
        )
    return angles
