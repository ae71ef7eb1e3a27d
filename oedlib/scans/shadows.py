"""The strategy "materials": whole shadows of an outline that is learnt as the scan goes on.

It keeps to evenly spread angles unless the materials prior expects clearly more for each reading
from another view. A view is never narrower than the shadow, since the rim pins down the outline.
Beside the shadow only every second ray is taken, so a lone speck of one column can be missed.
"""

import numpy as np

from ..design.baselines import pixel_positions, shadow
from ..support.checks import Array, Mask
from .task import Choices, Task
from .virtual import Revealed, VirtualScanner, peak_of

CLEAR_GAIN = 1.3  # times the scheduled view's gain for each reading; see benchmarks/materials.py
# It weighs other angles only after this many views. Before, it knows too little. Later, even steps
# are as good, and each fit costs more.
_VIEWS_WHILE_CHOOSING = range(3, 12)


def _faint(virtual: VirtualScanner, views: list[Revealed]) -> float:
    """The most that air reads."""
    return 3 * virtual.noise(peak_of(views) if views else 0)


def _hull(virtual: VirtualScanner, views: list[Revealed]) -> Mask:
    """The pixels that no view has shown to lie beside the object."""
    scan, scanner = virtual.scan, virtual.scanner()
    inside, faint = np.ones(virtual.grid.shape, dtype=bool), _faint(virtual, views)
    for view in views:
        if (solid := view.first + np.flatnonzero(~(view.values <= faint))).size:
            low = scan.positions[solid[0]] if solid[0] else -np.inf
            high = scan.positions[solid[-1]] if solid[-1] < virtual.columns - 1 else np.inf
            (places,) = pixel_positions(scanner, inside, scan.angles[view.row])
            inside[inside] = (places > low - scan.pixel_size / 2) & (
                places < high + scan.pixel_size / 2
            )
    return inside | ~inside.any()


def _lit(virtual: VirtualScanner, views: list[Revealed]) -> Mask:
    """For each row, the columns that may yet meet the object."""
    scan = virtual.scan
    low, high = shadow(virtual.scanner(), _hull(virtual, views), scan.angles)
    margin = scan.pixel_size
    lit = (scan.positions >= low[:, None] - margin) & (scan.positions <= high[:, None] + margin)
    return lit | ~lit.any(axis=1, keepdims=True)


def _turn(angles: Array, others: Array, period: float) -> Array:
    """The turn between each angle and each of the others."""
    return np.abs((angles[:, None] - others + period / 2) % period - period / 2)


def _schedule(task: Task, repeat: int, count: int, taken: Array) -> Array:
    """Even angles, less the nearest to each view taken. The one in the widest gap comes first."""
    whole_turn = task.virtual.scan.needs_whole_turn
    left, period = task.even_angles(count, repeat, whole_turn), 360 if whole_turn else 180
    for angle in taken:
        left = np.delete(left, _turn(left, angle, period).argmin())
    return left[np.argsort(-_turn(left, taken, period).min(axis=1, initial=360), kind="stable")]


def _worth(virtual: VirtualScanner, views: list[Revealed], angles: Array, costs: Array) -> Array:
    """The gain for each reading of a view at each of some angles."""
    fitted = virtual.reconstruct("materials", views)
    scanner = virtual.scanner(angles=angles, noise=fitted.scanner.noise)
    return fitted.gains_on(scanner).ravel() / costs


def _probed(virtual: VirtualScanner, row: int, lit: Mask, faint: float) -> Revealed:
    """Read every second column that may be lit, and then all of them where the object is."""
    columns = np.flatnonzero(lit)
    probes = columns[::2]
    solid = probes[~(virtual.scan.sinogram[row, probes] <= faint)]
    if solid.size:
        columns = columns[(columns >= solid[0] - 2) & (columns <= solid[-1] + 2)]
    view = virtual.window(row, columns[0], len(columns))
    return view._replace(dose=len(np.union1d(probes, columns)), rest_is_air=True)


def _scan_within(task: Task, repeat: int, dose: int) -> list[Revealed]:
    virtual, views = task.virtual, list[Revealed]()
    lit, usual = np.ones(virtual.scan.sinogram.shape, dtype=bool), float(virtual.columns)
    while True:
        spare = dose - sum(view.dose for view in views)
        count = min(len(views) + round(spare / usual), len(virtual.rows))
        if count <= len(views):
            return views
        taken = virtual.scan.angles[[view.row for view in views]]
        row = virtual.row_at(_schedule(task, repeat, count, taken)[0])
        if len(views) in _VIEWS_WHILE_CHOOSING:
            others = np.setdiff1d(task.candidate_angles(repeat), taken)
            rows = np.array([row, *map(virtual.row_at, others)])
            worth = _worth(virtual, views, virtual.scan.angles[rows], lit[rows].sum(axis=1))
            if worth.max() > CLEAR_GAIN * worth[0]:
                row = rows[worth.argmax()]
        views.append(_probed(virtual, row, lit[row], _faint(virtual, views)))
        lit = _lit(virtual, views)
        usual = min(np.mean([len(view.values) for view in views]) + 1, lit.sum(axis=1).mean())


def materials(task: Task, repeat: int) -> Choices:
    """One scan for each dose, since the even angles depend on how many views there will be."""
    return [_scan_within(task, repeat, dose) for dose in task.doses]
