"""Ways of choosing beams from a recorded scan. A strategy is one function, listed at the end."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...design.experiment import Experiment
from ...design.planning import plan
from ...design.protocols import baseline
from ...geometry.base import Geometry
from ...geometry.scanners import Beam
from ...learning.edges import EdgePromoting
from ...priors.base import Prior
from ...support.progress import bar
from .adaptive import learning, lit_columns
from .task import Choices, Task
from .virtual import Revealed, gaussian_prior, rounded_peak


def _greedy(
    task: Task, repeat: int, prior_for: Callable[[float, Experiment | None], Prior]
) -> Choices:
    """Run the online experiment. The scale of the prior follows what has been revealed."""
    virtual, angles = task.virtual, task.candidate_angles(repeat)
    offered = virtual.scanner(task.detectors, angles=angles)
    seen = np.zeros((len(angles), virtual.columns), dtype=bool)
    views: list[Revealed] = []
    run, peak = None, 0.0
    for _ in bar(range(task.doses[-1] // offered.detector_count), "design"):
        if run is None or rounded_peak(views) != peak:
            peak = rounded_peak(views)
            scanner = replace(offered, noise=virtual.noise(peak))
            run = virtual.experiment(scanner, prior_for(peak, run), views)
        # A record holds each reading once: asking again would only copy its noise.
        fresh = ~sliding_window_view(seen, task.detectors, axis=1).all(axis=-1)
        if not fresh.any():
            break
        beam = offered.best(np.where(fresh.reshape(run.gains.shape), run.gains, np.nan))
        views.append(view := virtual.reveal(offered, beam))
        seen[angles == virtual.scan.angles[view.row], view.first : view.first + task.detectors] = (
            True
        )
        run.observe(beam, view.values)
    return [views[: dose // offered.detector_count] for dose in task.doses]


def gaussian(task: Task, repeat: int) -> Choices:
    """Greedy A-optimal beams under the Gaussian prior."""
    return _greedy(task, repeat, lambda peak, _: gaussian_prior(task.virtual.grid, peak))


def edge(task: Task, repeat: int) -> Choices:
    """Greedy A-optimal beams under the edge-promoting prior."""

    def prior_for(peak: float, run: Experiment | None) -> Prior:
        grid = task.virtual.grid
        return EdgePromoting(
            grid, 2 * peak / grid.sides[0], image=None if run is None else run.mean
        )

    return _greedy(task, repeat, prior_for)


def exchange(task: Task, repeat: int) -> Choices:
    """For each dose, beams improved together under the Gaussian prior, before any is taken."""
    virtual, choices = task.virtual, []
    angles, prior = task.candidate_angles(repeat), gaussian_prior(virtual.grid, virtual.peak)
    scanner = virtual.scanner(task.detectors, angles=angles, noise=virtual.noise(virtual.peak))
    for dose in task.doses:
        count = dose // scanner.detector_count
        design = plan(scanner, prior, count, roi=virtual.region, method="exchange")
        choices.append([virtual.reveal(scanner, view) for view in design])
    return choices


def _count(scanner: Geometry, dose: int) -> int:
    return max(round(dose / scanner.detector_count), 1)


def _is_aimed(task: Task) -> bool:
    """Whether the baselines take narrow beams, which they do only for an ROI."""
    return task.virtual.roi is not None and task.detectors < task.virtual.columns


def whole(task: Task, repeat: int, kind: str = "equiangular", whole_turn: bool = False) -> Choices:
    """Whole views, spread over half a turn or over a whole one."""
    virtual = task.virtual
    counts = [_count(virtual.whole, dose) for dose in task.doses]
    angles = [task.even_angles(count, repeat, whole_turn, kind) for count in counts]
    return [[virtual.window(virtual.row_at(angle)) for angle in some] for some in angles]


def spread(task: Task, repeat: int, kind: str) -> Choices:
    """The beams of `baseline`, aimed at any ROI."""
    if not _is_aimed(task):
        return whole(task, repeat, kind)
    virtual, scanner, choices = task.virtual, task.virtual.scanner(task.detectors), []
    for dose in task.doses:
        count = _count(scanner, dose)
        beams = baseline(scanner, kind, count, roi=virtual.roi, start=task.start(repeat))
        choices.append([virtual.reveal(scanner, beam) for beam in map(Beam, *beams)])
    return choices


def collimated(task: Task, repeat: int) -> Choices:
    """Equiangular views that pay only for rays in the object's shadow, and know the rest is air."""
    virtual, scan, choices = task.virtual, task.virtual.scan, []
    lit = lit_columns(virtual, task.outline)
    for dose in task.doses:
        count = min(int(np.ceil(dose / lit.sum(axis=1).mean())), len(virtual.rows))
        rows = map(virtual.row_at, task.even_angles(count, repeat, scan.needs_whole_turn))
        choices.append([virtual.shadow(row, lit[row]) for row in rows])
    return choices


def random(task: Task, repeat: int) -> Choices:
    """Random angles aimed at any ROI, without replacement since a record holds each view once."""
    virtual, views = task.virtual, []
    scanner = virtual.scanner(task.detectors if _is_aimed(task) else None)
    drawn = np.random.default_rng([task.seed, repeat]).permutation(virtual.angles)
    for turn, angle in enumerate(drawn[: _count(scanner, task.doses[-1])], 1):
        if _is_aimed(task):
            one_angle = virtual.scanner(task.detectors, angles=[angle])
            _, offsets = baseline(one_angle, "covering", turn, roi=virtual.roi)
            views.append(virtual.reveal(scanner, Beam(angle, offsets[-1])))
        else:
            views.append(virtual.window(virtual.row_at(angle)))
    return [views[: _count(scanner, dose)] for dose in task.doses]


STRATEGIES: dict[str, Callable[[Task, int], Choices]] = {
    "gaussian": gaussian,
    "edge": edge,
    "oriented": partial(learning, narrows=False),
    "materials": partial(learning, narrows=True),
    "exchange": exchange,
    "equiangular": partial(spread, kind="equiangular"),
    "whole-views": whole,
    "whole-turn": partial(whole, whole_turn=True),
    "collimated": collimated,
    "golden": partial(spread, kind="golden"),
    "random": random,
}
FOR_SLICES = {"edge", "materials", "collimated"}  # the strategies that a volume cannot have
_NOT_REPEATED = {"golden"}  # its angles have no step to turn by


def choose(name: str, task: Task) -> list[Choices]:
    """A strategy's choices in each repeat."""
    repeats = 1 if name in _NOT_REPEATED else task.repeats
    return [STRATEGIES[name](task, repeat) for repeat in range(repeats)]
