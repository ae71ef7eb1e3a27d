"""The fewest beams that reach an error, when trying a count is costly."""

from collections.abc import Callable

import numpy as np

_FIRST_TRY = 8  # beams, below which errors say little about larger counts
_GROWTH = 1.2, 2.0  # the least and the most by which a count grows from one try to the next


def fewest(
    error_of: Callable[[int], float],
    target: float,
    too_few: int,
    most: int,
    first_try: int = _FIRST_TRY,
) -> int | None:
    """The least count above `too_few` whose error meets a target; None if `most` does not.

    The count grows until it is enough, as if errors fell as 1 / count. Then the gap is halved.
    """
    enough = min(max(too_few + 1, first_try), most)
    if enough <= too_few:
        return None
    while error_of(enough) > target:
        if enough >= most:
            return None
        growth = np.clip(error_of(enough) / target, *_GROWTH)
        too_few = enough
        enough = min(int(np.ceil(enough * growth)), most)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if error_of(middle) <= target:
            enough = middle
        else:
            too_few = middle
    return enough
