"""The strategy "oriented", which learns the object as its views arrive.

It takes half of its views evenly, and places the rest by the directions that those have shown.
"""

import numpy as np

from ...geometry.angles import apart
from ...learning import directions
from ...support import tuned
from .task import Choices, Task
from .virtual import Revealed


def _next_angle(task: Task, repeat: int, count: int, views: list[Revealed]) -> float:
    """The next of `count` angles. It is an even one, until the views show a direction."""
    virtual = task.virtual
    scan = task.virtual.scan
    taken = scan.angles[[view.row for view in views]]
    even = task.even_angles(count, repeat, scan.arc)
    first_half = even[::2]
    if len(views) < len(first_half) and np.isin(taken, first_half).all():
        return float(first_half[~np.isin(first_half, taken)][0])
    spacing = virtual.whole.ray_spacing[-1] / virtual.grid.sides[0]
    details = [directions.detail_of(one.values, spacing, virtual.noises[one.row]) for one in views]
    power = directions.from_views(taken, details)
    if not np.ptp(power) or scan.needs_whole_turn:
        for angle in taken:
            even = np.delete(even, apart(even, angle, scan.arc).argmin())
        return float(even[apart(even, taken, scan.arc).min(axis=1).argmax()])
    wanted = directions.placed(power, count - len(views), taken)
    direction = wanted[apart(wanted, taken).min(axis=1).argmax()]  # it tells most about the rest
    free = np.setdiff1d(virtual.angles, taken)
    far_side = apart(free, np.median(even), 360) > 90  # keep to one half turn
    return float(free[(apart(free, direction) + tuned.OTHER_SIDE * far_side).argmin()])


def _scan_within(task: Task, repeat: int, dose: int) -> list[Revealed]:
    virtual = task.virtual
    count = min(round(dose / virtual.whole.detector_count), len(virtual.rows))
    views: list[Revealed] = []
    while len(views) < count:
        views.append(virtual.window(virtual.row_at(_next_angle(task, repeat, count, views))))
    return views


def learning(task: Task, repeat: int) -> Choices:
    """One scan for each dose, since the angles depend on how many views there will be."""
    return [_scan_within(task, repeat, dose) for dose in task.doses]
