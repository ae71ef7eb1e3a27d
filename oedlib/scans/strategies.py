"""Ways of choosing beams from a recorded scan. A strategy is one function, listed at the end."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..design.baselines import baseline, shadow, spread_angles
from ..design.experiment import Experiment
from ..geometry.scanners import Beam, Scanner
from ..priors.base import Prior
from ..support.checks import Array, Mask
from ..support.progress import bar
from .virtual import Revealed, VirtualScanner, edge_prior, gaussian_prior, peak_of

Choices: TypeAlias = list[list[Revealed]]  # what is revealed for each of the task's doses


@dataclass(frozen=True)
class Task:
    """What a strategy is asked for.

    Attributes:
        detectors: The width of a chosen beam.
        doses: The numbers of readings that may be spent, rising.
        outline: The object's pixels, which only the collimated baseline may use.
        candidates: The most angles that a design chooses among.
    """

    virtual: VirtualScanner
    detectors: int
    doses: list[int]
    outline: Mask
    candidates: int
    repeats: int
    seed: int

    def start(self, repeat: int) -> float:
        """The share of a step by which a repeat turns its evenly spread angles."""
        return repeat / self.repeats

    def candidate_angles(self, repeat: int) -> Array:
        """Recorded angles, evenly spread."""
        angles = self.virtual.scan.angles[self.virtual.rows]
        if len(angles) <= self.candidates:
            return angles
        spread = spread_angles(angles, "equiangular", self.candidates, self.start(repeat))
        return angles[np.unique(spread)]

    def aimed_scanner(self) -> Scanner:
        """Whole views; or with an ROI, beams as narrow as the chosen ones."""
        return self.virtual.scanner(None if self.virtual.roi is None else self.detectors)


def _greedy(
    task: Task, repeat: int, prior_for: Callable[[float, Experiment | None], Prior]
) -> Choices:
    """Run the online experiment. The scale of the prior follows what has been revealed."""
    virtual, angles = task.virtual, task.candidate_angles(repeat)
    offered = virtual.scanner(task.detectors, angles=angles)
    seen = np.zeros((len(angles), virtual.scan.sinogram.shape[1]), dtype=bool)
    views: list[Revealed] = []
    run, peak = None, 0.0
    for _ in bar(range(task.doses[-1] // task.detectors), "design"):
        if run is None or peak_of(views) != peak:
            peak = peak_of(views)
            scanner = replace(offered, noise=virtual.noise(peak))
            run = virtual.experiment(scanner, prior_for(peak, run), views)
        # A record holds each reading once: asking again would only copy its noise.
        fresh = ~sliding_window_view(seen, task.detectors, axis=1).all(axis=-1)
        if not fresh.any():
            break
        beam = offered.best(np.where(fresh, run.gains, np.nan))
        views.append(view := virtual.reveal(offered, beam))
        seen[angles == beam.angle, view.first : view.first + task.detectors] = True
        run.observe(beam, view.values)
    return [views[: dose // task.detectors] for dose in task.doses]


def gaussian(task: Task, repeat: int) -> Choices:
    """Greedy A-optimal beams under the Gaussian prior."""
    return _greedy(task, repeat, lambda peak, _: gaussian_prior(task.virtual.grid, peak))


def edge(task: Task, repeat: int) -> Choices:
    """Greedy A-optimal beams under the edge-promoting prior."""

    def prior_for(peak: float, run: Experiment | None) -> Prior:
        return edge_prior(task.virtual.grid, peak, image=None if run is None else run.mean)

    return _greedy(task, repeat, prior_for)


def _count(scanner: Scanner, dose: int) -> int:
    return max(round(dose / scanner.detectors), 1)


def spread(task: Task, repeat: int, kind: str) -> Choices:
    """The beams of `baseline`, aimed at any ROI."""
    virtual, scanner, choices = task.virtual, task.aimed_scanner(), []
    for dose in task.doses:
        count = _count(scanner, dose)
        beams = baseline(scanner, kind, count, roi=virtual.roi, start=task.start(repeat))
        choices.append([virtual.reveal(scanner, beam) for beam in map(Beam, *beams)])
    return choices


def collimated(task: Task, repeat: int) -> Choices:
    """Equiangular views that pay only for rays in the object's shadow, and know the rest is air."""
    virtual, scan, scanner = task.virtual, task.virtual.scan, task.virtual.scanner()
    low, high = shadow(scanner, task.outline, scan.angles)
    margin = scan.pixel_size
    lit = (scan.positions >= low[:, None] - margin) & (scan.positions <= high[:, None] + margin)
    choices = []
    for dose in task.doses:
        count = min(int(np.ceil(dose / lit.sum(axis=1).mean())), len(virtual.rows))
        angles, _ = baseline(scanner, "equiangular", count, start=task.start(repeat))
        rows = [virtual.reveal(scanner, Beam(angle)).row for angle in angles]
        choices.append([Revealed(r, 0, scan.sinogram[r] * lit[r], int(lit[r].sum())) for r in rows])
    return choices


def random(task: Task, repeat: int) -> Choices:
    """Random angles aimed at any ROI, without replacement since a record holds each view once."""
    virtual, scanner, views = task.virtual, task.aimed_scanner(), []
    drawn = np.random.default_rng([task.seed, repeat]).permutation(scanner.angles)
    for turn, angle in enumerate(drawn[: _count(scanner, task.doses[-1])], 1):
        one_angle = virtual.scanner(scanner.detectors, angles=[angle])
        _, offsets = baseline(one_angle, "covering", turn, roi=virtual.roi)
        views.append(virtual.reveal(scanner, Beam(angle, offsets[-1])))
    return [views[: _count(scanner, dose)] for dose in task.doses]


STRATEGIES: dict[str, Callable[[Task, int], Choices]] = {
    "gaussian": gaussian,
    "edge": edge,
    "equiangular": partial(spread, kind="equiangular"),
    "collimated": collimated,
    "golden": partial(spread, kind="golden"),
    "random": random,
}
_NOT_REPEATED = {"golden"}  # its angles have no step to turn by


def choose(name: str, task: Task) -> list[Choices]:
    """A strategy's choices in each repeat."""
    repeats = 1 if name in _NOT_REPEATED else task.repeats
    return [STRATEGIES[name](task, repeat) for repeat in range(repeats)]
