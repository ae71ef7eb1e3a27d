"""The explorer's state, with no widgets: a hidden target and the beams taken on it."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...design.experiment import Experiment
from ...design.protocols import baseline
from ...design.simple import best_of_each
from ...fast.goal import Goal
from ...geometry.grid import Grid
from ...geometry.scanners import Beam, Scanner
from ...priors.base import Prior
from ...priors.kernels import SquaredExponential
from ...support.checks import Array, Mask

_STARTS = 6  # of the equiangular rival; more would keep the reader waiting


@dataclass(frozen=True)
class Settings:
    """A `target` of None is drawn at random. With `estimating`, the length is learnt."""

    scanner: Scanner
    prior: Prior
    roi: Mask | None
    criterion: str
    target: Array | None
    estimating: bool
    seed: int
    true_length: float | None = None


class Score(NamedTuple):
    """The error on the hidden target, and the error that the posterior expects."""

    error: float
    expected: float


def _two_materials(grid: Grid, seed: int) -> Array:
    """A disk with denser patches, for a prior that learns and so has no draws worth finding."""
    side = min(grid.sides)
    patches = SquaredExponential(grid, 0.1 * side).sample(seed=seed) > 0.5
    return grid.disk(np.divide(grid.sides, 2), 0.35 * side) * (1.0 + patches)


class Scene:
    """One set of settings. Other settings get a new scene, so a refused change alters nothing."""

    def __init__(self, settings: Settings, beams: Sequence[Beam] = ()) -> None:
        self.settings = s = settings
        self.run = self._fresh_run(s.prior)
        if s.target is not None:
            self.target = s.target
        elif s.prior.adapts:
            self.target = _two_materials(s.scanner.grid, s.seed)
        else:
            self.target = s.prior.sample(seed=s.seed)
        self.lengths = np.geomspace(0.02, 0.2, 17) * max(s.scanner.grid.sides)
        self.beams: list[Beam] = []
        self.scores = [self._score(self.run)]
        self.likelihoods: list[Array] = []
        self.priors = [s.prior]
        self.rivals: dict[str, list[Score]] = {}
        for beam in beams:
            self._add(beam)
        self._race()
        self.run.suggest()

    def _fresh_run(self, prior: Prior) -> Experiment:
        s = self.settings
        return Experiment(s.scanner, prior, s.criterion, s.roi)

    def _observe(self, run: Experiment, beam: Beam) -> None:
        seed = [self.settings.seed, len(run) + 1]
        run.observe(beam, run.scanner.measure(self.target, beam, seed=seed))

    def _score(self, run: Experiment) -> Score:
        miss = np.linalg.norm((run.mean - self.target)[run.roi])
        return Score(float(run.scanner.grid.pixel_size * miss), run.expected_error)

    def _scores(self, prior: Prior, beams: Sequence[Beam | None]) -> list[Score]:
        """The scores before and after each of some beams. None stands for the best one."""
        run = self._fresh_run(prior)
        scores = [self._score(run)]
        for beam in beams:
            self._observe(run, beam or run.suggest())
            scores.append(self._score(run))
        return scores

    def _even(self, prior: Prior, count: int) -> Iterable[Beam]:
        """Equiangular beams, aimed at the ROI and past any obstruction."""
        scanner = self.settings.scanner
        roi = self.settings.roi
        if scanner.is_obstructed and not prior.adapts:
            best = best_of_each(scanner, prior, Goal(scanner, roi=roi), count, _STARTS)
            if "half circle" in best:
                return map(scanner.as_view, best["half circle"])
        return map(Beam, *baseline(scanner, "equiangular", count, roi=roi))

    def _race(self) -> None:
        """Score the greedy and the equiangular designs on the same target, under the same prior.

        A learnt length changes that prior with every beam, so then all curves are scored anew.
        """
        s = self.settings
        taken = len(self.beams)
        prior = self.settings.prior
        count = 10 * (max(taken - 1, 0) // 10 + 1)
        if s.estimating:
            prior = self.priors[-1]
            count = max(taken, 4)
            self.scores = self._scores(prior, self.beams)
        elif len(self.rivals.get("greedy", ())) > count:
            return
        greedy = self._scores(prior, [None] * count)
        even = greedy[:1]
        for number in range(1, count + 1):
            run = self._fresh_run(prior)
            for beam in self._even(prior, number):
                self._observe(run, beam)
            even.append(self._score(run))
        self.rivals = {"greedy": greedy, "equiangular": even}

    def _add(self, beam: Beam) -> None:
        self._observe(self.run, beam)
        self.beams.append(beam)
        curve: Array = np.zeros(len(self.lengths))
        if self.settings.estimating and self.run.design.dose[-1]:
            curve = self.run.log_likelihood(self.lengths)
            around = self.lengths[np.clip(curve.argmax() + np.array([-1, 1]), 0, len(curve) - 1)]
            with warnings.catch_warnings(action="ignore"):  # a bound is plain to see in the plot
                self.run.estimate(bounds={"length": tuple(around)})
        self.priors.append(self.run.prior)
        self.likelihoods.append(curve - curve.max())
        self.scores.append(self._score(self.run))

    def take(self, beam: Beam) -> None:
        """Measure the target."""
        self._add(beam)
        self._race()

    def undo(self, count: int = 1) -> None:
        """Forget the last beams."""
        for _ in range(count):
            self.run.undo()
            for history in self.beams, self.scores, self.likelihoods, self.priors:
                history.pop()
        self._race()

    def nearest(self, angle: float, offset: float) -> tuple[Beam, float]:
        """The candidate nearest to a beam, and its share of the best gain."""
        scanner = self.settings.scanner
        gains = self.run.gains
        i = np.abs(scanner.angles - angle).argmin()
        j = np.abs(scanner.offsets - offset).argmin()
        beam = Beam(float(scanner.angles[i]), float(scanner.offsets[j]))
        return beam, float(gains[i, j] / gains.max()) if gains.max() else 0.0
