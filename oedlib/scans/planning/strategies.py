"""Ways of choosing beams from a recorded scan. A strategy is one function, listed at the end."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...design.planning import plan
from ...design.protocols import aimed, shadow
from ...geometry.angles import apart
from ...geometry.scanners import Beam
from ...learning.edges import EdgePromoting
from ...learning.oriented import Oriented
from ...priors.base import Prior
from ...support.checks import Array, Mask
from ...support.progress import bar
from ..imaging import usual_attenuation
from .task import Choices, Task
from .virtual import Revealed, VirtualScanner, gaussian_prior, rounded_peak


def _greedy(task: Task, repeat: int, prior_for: Callable[[float], Prior]) -> Choices:
    """Run the online experiment. The scale of the prior follows what has been revealed."""
    virtual = task.virtual
    angles = task.candidate_angles(repeat)
    offered = virtual.scanner(task.detectors, angles=angles)
    seen = np.zeros((len(angles), virtual.columns), dtype=bool)
    views: list[Revealed] = []
    run = None
    peak = 0.0
    for _ in bar(range(task.doses[-1] // offered.detector_count), "design"):
        if run is None or rounded_peak(views) != peak:
            peak = rounded_peak(views)
            scanner = virtual.scanner(task.detectors, angles=angles, noise=virtual.noise(peak))
            run = virtual.experiment(scanner, prior_for(peak), views)
        # A record holds each reading once: asking again would only copy its noise.
        fresh = ~sliding_window_view(seen, task.detectors, axis=1).all(axis=-1)
        if not fresh.any():
            break
        beam = offered.best(np.where(fresh.reshape(run.gains.shape), run.gains, np.nan))
        views.append(view := virtual.reveal(offered, beam))
        is_its_angle = angles == virtual.scan.angles[view.row]
        seen[is_its_angle, view.first : view.first + task.detectors] = True
        if rounded_peak(views) == peak:  # or else the next round starts again from a new scale
            run.observe(beam, view.values)
    return [views[: dose // offered.detector_count] for dose in task.doses]


def gaussian(task: Task, repeat: int) -> Choices:
    """Greedy A-optimal beams under the Gaussian prior."""
    return _greedy(task, repeat, lambda peak: gaussian_prior(task.virtual.grid, peak))


def edge(task: Task, repeat: int) -> Choices:
    """Greedy A-optimal beams under the edge-promoting prior."""

    grid = task.virtual.grid
    return _greedy(task, repeat, lambda peak: EdgePromoting(grid, usual_attenuation(grid, peak)))


def _oriented_view(
    virtual: VirtualScanner, views: list[Revealed], angles: Array
) -> Revealed | None:
    """The view that `Oriented` asks for, once the views so far have shown it a direction."""
    peak = rounded_peak(views)
    plain = gaussian_prior(virtual.grid, peak)
    free = np.setdiff1d(angles, virtual.scan.angles[[view.row for view in views]])
    scanner = virtual.scanner(angles=free, noise=virtual.noise(peak))
    run = virtual.experiment(scanner, Oriented(virtual.grid, plain.length, plain.std), views)
    assert isinstance(run.prior, Oriented)
    if not np.ptp(run.prior.power) or virtual.scan.needs_whole_turn:
        return None
    return virtual.reveal(scanner, run.suggest())


def oriented(task: Task, repeat: int) -> Choices:
    """Every other even view first. Then greedy ones under `Oriented`, if it has evidence."""
    virtual = task.virtual
    choices = []
    for dose in task.doses:
        count = min(round(dose / virtual.whole.detector_count), len(virtual.rows))
        even = task.even_angles(count, repeat, virtual.scan.arc)
        angles = np.union1d(task.candidate_angles(repeat), even)
        views = _taken(virtual, even[::2], virtual.columns)
        left = even[1::2]
        while len(left):
            view = _oriented_view(virtual, views, angles)
            views.append(view or virtual.window(virtual.row_at(left[0])))
            left = np.delete(left, apart(left, virtual.scan.angles[views[-1].row]).argmin())
        choices.append(views)
    return choices


def exchange(task: Task, repeat: int) -> Choices:
    """For each dose, beams improved together under the Gaussian prior, before any is taken."""
    virtual = task.virtual
    choices = []
    angles = task.candidate_angles(repeat)
    prior = gaussian_prior(virtual.grid, virtual.peak)
    scanner = virtual.scanner(task.detectors, angles=angles, noise=virtual.noise(virtual.peak))
    for dose in task.doses:
        count = dose // scanner.detector_count
        design = plan(scanner, prior, count, roi=virtual.region, method="exchange")
        choices.append([virtual.reveal(scanner, view) for view in design])
    return choices


def _beams(task: Task, is_aimed: bool) -> tuple[int, list[int]]:
    """A baseline's columns, which are few only if it aims at an ROI, and its beams at each dose."""
    virtual = task.virtual
    columns = task.detectors if is_aimed and virtual.roi is not None else virtual.columns
    readings = virtual.whole.detector_count * columns / virtual.columns
    return columns, [max(round(dose / readings), 1) for dose in task.doses]


def _taken(virtual: VirtualScanner, angles: Array, columns: int) -> list[Revealed]:
    """Whole views at some angles, or narrow beams that are aimed at the ROI."""
    if columns == virtual.columns:
        return [virtual.window(virtual.row_at(angle)) for angle in angles]
    scanner = virtual.slice_scanner(columns)
    beams = aimed(scanner, np.asarray(virtual.roi), angles)
    return [virtual.reveal(scanner, beam) for beam in map(Beam, *beams)]


def spread(
    task: Task, repeat: int, kind: str = "equiangular", arc: float = 180, is_aimed: bool = True
) -> Choices:
    """Even or golden-ratio steps over an arc."""
    columns, counts = _beams(task, is_aimed)
    angles = [task.even_angles(count, repeat, arc, kind) for count in counts]
    return [_taken(task.virtual, some, columns) for some in angles]


def _lit_columns(virtual: VirtualScanner, outline: Mask) -> Mask:
    """For each row, the columns that may meet an outline."""
    scan = virtual.scan
    low, high = shadow(virtual.slice_scanner(), outline, scan.angles)
    margin = scan.pixel_size
    lit = (scan.positions >= low[:, None] - margin) & (scan.positions <= high[:, None] + margin)
    return lit | ~lit.any(axis=1, keepdims=True)


def collimated(task: Task, repeat: int) -> Choices:
    """Equiangular views that pay only for rays in the object's shadow, and know the rest is air."""
    virtual = task.virtual
    scan = task.virtual.scan
    choices = []
    lit = _lit_columns(virtual, task.outline)
    for dose in task.doses:
        count = min(int(np.ceil(dose / lit.sum(axis=1).mean())), len(virtual.rows))
        rows = map(virtual.row_at, task.even_angles(count, repeat, scan.arc))
        choices.append([virtual.shadow(row, lit[row]) for row in rows])
    return choices


def random(task: Task, repeat: int) -> Choices:
    """Random angles aimed at any ROI, without replacement since a record holds each view once."""
    columns, counts = _beams(task, is_aimed=True)
    drawn = np.random.default_rng([task.seed, repeat]).permutation(task.virtual.angles)
    views = _taken(task.virtual, drawn[: counts[-1]], columns)
    return [views[:count] for count in counts]


STRATEGIES: dict[str, Callable[[Task, int], Choices]] = {
    "gaussian": gaussian,
    "edge": edge,
    "oriented": oriented,
    "exchange": exchange,
    "equiangular": spread,
    "whole-views": partial(spread, is_aimed=False),
    "whole-turn": partial(spread, arc=360, is_aimed=False),
    "collimated": collimated,
    "golden": partial(spread, kind="golden"),
    "random": random,
}
FOR_SLICES = {"edge", "collimated"}  # the strategies that a volume cannot have
_NOT_REPEATED = {"golden"}  # its angles have no step to turn by


def choose(name: str, task: Task) -> list[Choices]:
    """A strategy's choices in each repeat."""
    repeats = 1 if name in _NOT_REPEATED else task.repeats
    return [STRATEGIES[name](task, repeat) for repeat in range(repeats)]
