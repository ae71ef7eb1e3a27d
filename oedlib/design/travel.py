"""An order of views that keeps the gantry's travel short."""

from itertools import combinations

import numpy as np

from ..support.checks import Array
from ..support.ties import first_least

_SAVING = 1e-9  # radians; less is round-off, and could reverse a stretch for ever


def short_path(directions: Array, fixed: int = 0) -> list[int]:
    """Go to the nearest direction each time, then reverse stretches while that saves a turn.

    The first `fixed` views keep their places.
    """
    count = len(directions)
    # A last stop at no distance from any other leaves both ends of the path free.
    turn = np.pad(np.arccos((directions @ directions.T).clip(-1, 1)), (0, 1))
    path = [count, *range(fixed)]
    left = list(range(fixed, count))
    while left:
        path.append(left.pop(first_least(turn[path[-1], left])))
    path.append(count)
    improved = True
    while improved:
        improved = False
        for i, j in combinations(range(fixed + 1, count + 1), 2):
            before = path[i - 1]
            first = path[i]
            last = path[j]
            after = path[j + 1]
            as_it_is = turn[before, first] + turn[last, after]
            if turn[before, last] + turn[first, after] < as_it_is - _SAVING:
                path[i : j + 1] = path[j : i - 1 : -1]
                improved = True
    return path[1:-1]
