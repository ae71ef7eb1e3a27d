"""The explorer's state, with no widgets: a hidden target and the beams taken on it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...design.baselines import baseline
from ...design.experiment import Experiment
from ...geometry.grid import Grid
from ...geometry.scanners import Beam, Scanner
from ...priors.base import Prior
from ...priors.kernels import SquaredExponential
from ...support.checks import Array, Mask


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
        self.run = self._fresh_run()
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
        self._race(10 * (len(beams) // 10 + 1))
        for beam in beams:
            self.take(beam)
        self.run.suggest()

    def _fresh_run(self) -> Experiment:
        s = self.settings
        return Experiment(s.scanner, s.prior, s.criterion, s.roi)

    def _observe(self, run: Experiment, beam: Beam) -> None:
        seed = [self.settings.seed, len(run) + 1]
        run.observe(beam, run.scanner.measure(self.target, beam, seed=seed))

    def _score(self, run: Experiment) -> Score:
        miss = np.linalg.norm((run.mean - self.target)[run.roi])
        return Score(float(run.scanner.grid.pixel_size * miss), run.expected_error)

    def _race(self, count: int) -> None:
        """The scores of the greedy and the equiangular designs on the same target."""
        s, greedy = self.settings, self._fresh_run()
        rivals = {"greedy": self.scores[:1], "equiangular": self.scores[:1]}
        for taken in range(1, count + 1):
            self._observe(greedy, greedy.suggest())
            rivals["greedy"].append(self._score(greedy))
            even = self._fresh_run()
            for beam in map(Beam, *baseline(s.scanner, "equiangular", taken, roi=s.roi)):
                self._observe(even, beam)
            rivals["equiangular"].append(self._score(even))
        self.rivals = rivals

    def take(self, beam: Beam) -> None:
        """Measure the target."""
        if len(self.scores) >= len(self.rivals["greedy"]):
            self._race(len(self.beams) + 10)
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

    def undo(self) -> None:
        """Forget the last beam."""
        self.run.undo()
        for history in self.beams, self.scores, self.likelihoods, self.priors:
            history.pop()
        if self.settings.estimating:
            self.run.prior = self.priors[-1]

    def nearest(self, angle: float, offset: float) -> tuple[Beam, float]:
        """The candidate nearest to a beam, and its share of the best gain."""
        scanner, gains = self.settings.scanner, self.run.gains
        i, j = np.abs(scanner.angles - angle).argmin(), np.abs(scanner.offsets - offset).argmin()
        beam = Beam(float(scanner.angles[i]), float(scanner.offsets[j]))
        return beam, float(gains[i, j] / gains.max()) if gains.max() else 0.0
