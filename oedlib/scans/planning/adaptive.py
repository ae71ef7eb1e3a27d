"""The strategies that learn the object as its views arrive: "oriented" and "materials".

Both take half of their views evenly, and place the rest by the directions that those have shown.
"materials" also narrows each view to the shadow of the outline so far. Beside that shadow it takes
only every second ray, so a lone speck of one column can be missed.
"""

import numpy as np

from ...design.protocols import shadow
from ...geometry.angles import apart
from ...learning import directions
from ...support.checks import Mask
from .task import Choices, Task
from .virtual import Revealed, VirtualScanner


def lit_columns(virtual: VirtualScanner, outline: Mask) -> Mask:
    """For each row, the columns that may meet an outline."""
    scan = virtual.scan
    low, high = shadow(virtual.slice_scanner(), outline, scan.angles)
    margin = scan.pixel_size
    lit = (scan.positions >= low[:, None] - margin) & (scan.positions <= high[:, None] + margin)
    return lit | ~lit.any(axis=1, keepdims=True)


def _probed(virtual: VirtualScanner, row: int, lit: Mask, faint: float) -> Revealed:
    """Read every second column that may be lit, and then all of them where the object is."""
    columns = np.flatnonzero(lit)
    probes = columns[::2]
    solid = probes[~(virtual.scan.sinogram[row, probes] <= faint)]
    if solid.size:
        columns = columns[(columns >= solid[0] - 2) & (columns <= solid[-1] + 2)]
    view = virtual.window(row, columns[0], len(columns))
    return view._replace(dose=len(np.union1d(probes, columns)), rest_is_air=True)


def _next_angle(task: Task, repeat: int, count: int, views: list[Revealed]) -> float:
    """The next of `count` angles. It is an even one, until the views show a direction."""
    virtual, scan = task.virtual, task.virtual.scan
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
    return float(free[(apart(free, direction) + 0.01 * far_side).argmin()])


def _scan_within(task: Task, repeat: int, dose: int, narrows: bool) -> list[Revealed]:
    virtual, views = task.virtual, list[Revealed]()
    lit = np.ones((len(virtual.scan.angles), virtual.columns), dtype=bool)
    usual = float(virtual.whole.detector_count)  # the dose of a view
    while True:
        spare = dose - sum(view.dose for view in views)
        count = min(len(views) + round(spare / usual), len(virtual.rows))
        if count <= len(views):
            return views
        row = virtual.row_at(_next_angle(task, repeat, count, views))
        if not narrows:
            views.append(virtual.window(row))
            continue
        views.append(_probed(virtual, row, lit[row], virtual.faint(views)))
        lit = lit_columns(virtual, virtual.hull(views))
        usual = min(np.mean([len(view.values) for view in views]) + 1, lit.sum(axis=1).mean())


def learning(task: Task, repeat: int, narrows: bool) -> Choices:
    """One scan for each dose, since the angles depend on how many views there will be."""
    return [_scan_within(task, repeat, dose, narrows) for dose in task.doses]
