"""The explorer's state, with no widgets: a hidden target and the beams taken on it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...design.baselines import baseline
from ...design.experiment import Experiment
from ...design.planning import plan
from ...geometry.scanners import Beam, Scanner
from ...priors.kernels import Kernel
from ...support.checks import Array, Mask


@dataclass(frozen=True)
class Settings:
    """A `target` of None is drawn from the prior. With `estimating`, the length is learnt."""

    scanner: Scanner
    prior: Kernel
    roi: Mask | None
    criterion: str
    target: Array | None
    estimating: bool
    seed: int


class Scene:
    """One set of settings. Other settings get a new scene, so a refused change alters nothing."""

    def __init__(self, settings: Settings, beams: Sequence[Beam] = ()) -> None:
        self.settings = s = settings
        self.run = Experiment(s.scanner, s.prior, s.criterion, s.roi)
        self.target = s.prior.sample(seed=s.seed) if s.target is None else s.target
        self.lengths = np.geomspace(0.02, 0.2, 17) * max(s.scanner.grid.sides)
        self.beams: list[Beam] = []
        self.errors = [self._error(self.run)]
        self.likelihoods: list[Array] = []
        self.priors = [s.prior]
        self.rivals: dict[str, list[float]] = {}
        self._race(10 * (len(beams) // 10 + 1))
        for beam in beams:
            self.take(beam)
        self.run.suggest()

    def _observe(self, run: Experiment, beam: Beam) -> None:
        seed = [self.settings.seed, len(run) + 1]
        run.observe(beam, run.scanner.measure(self.target, beam, seed=seed))

    def _error(self, run: Experiment) -> float:
        return float(
            run.scanner.grid.pixel_size * np.linalg.norm((run.mean - self.target)[run.roi])
        )

    def _race(self, count: int) -> None:
        """The errors of the greedy and the equiangular designs on the same target."""
        s = self.settings

        def error_of(beams: Sequence[Beam]) -> float:
            run = Experiment(s.scanner, s.prior, roi=s.roi)
            for beam in beams:
                self._observe(run, beam)
            return self._error(run)

        greedy = list(plan(s.scanner, s.prior, count, s.criterion, s.roi, progress=False))
        even = (baseline(s.scanner, "equiangular", k + 1, roi=s.roi) for k in range(count))
        self.rivals = {
            "greedy": self.errors[:1] + [error_of(greedy[: k + 1]) for k in range(count)],
            "equiangular": self.errors[:1] + [error_of(list(map(Beam, *one))) for one in even],
        }

    def take(self, beam: Beam) -> None:
        """Measure the target."""
        if len(self.errors) >= len(self.rivals["greedy"]):
            self._race(len(self.beams) + 10)
        self._observe(self.run, beam)
        self.beams.append(beam)
        prior = self.priors[-1]
        curve: Array = np.zeros(len(self.lengths))
        if self.settings.estimating and self.run.design.dose[-1]:
            curve = self.run.log_likelihood(self.lengths)
            around = self.lengths[np.clip(curve.argmax() + np.array([-1, 1]), 0, len(curve) - 1)]
            with warnings.catch_warnings(action="ignore"):  # a bound is plain to see in the plot
                found = self.run.estimate(bounds={"length": tuple(around)})
            prior = replace(prior, length=found.length)
        self.priors.append(prior)
        self.likelihoods.append(curve - curve.max())
        self.errors.append(self._error(self.run))

    def undo(self) -> None:
        """Forget the last beam."""
        self.run.undo()
        for history in self.beams, self.errors, self.likelihoods, self.priors:
            history.pop()
        if self.settings.estimating:
            self.run.prior = self.priors[-1]

    def nearest(self, angle: float, offset: float) -> tuple[Beam, float]:
        """The candidate nearest to a beam, and its share of the best gain."""
        scanner, gains = self.settings.scanner, self.run.gains
        i, j = np.abs(scanner.angles - angle).argmin(), np.abs(scanner.offsets - offset).argmin()
        beam = Beam(float(scanner.angles[i]), float(scanner.offsets[j]))
        return beam, float(gains[i, j] / gains.max()) if gains.max() else 0.0
