"""An experiment equals a fresh one with the same surviving history, whatever happened to it."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from numpy.testing import assert_allclose

import oedlib as oed

GRID = oed.Grid(8)
PART = 2.0 * GRID.box((0.2, 0.3), (0.8, 0.6))
ANGLES = range(0, 180, 30)
SCANNERS = [
    oed.ParallelBeam(GRID, 8, noise=noise, angles=ANGLES) for noise in (0.02, oed.PhotonNoise(2e3))
]
PRIORS = [
    oed.Matern(GRID, 0.2),
    oed.SquaredExponential(GRID, 0.2, mean=3),
    oed.EdgePromoting(GRID, iterations=2),
    oed.EdgePromoting(GRID, iterations=2, image=PART.T),
    oed.Materials(GRID),
    oed.Oriented(GRID, power=1 + np.arange(180) // 90),
]


class History(RuleBasedStateMachine):
    @initialize(scanner=st.sampled_from(SCANNERS), prior=st.sampled_from(PRIORS))
    def start(self, scanner, prior):
        self.run = oed.Experiment(scanner, prior)
        self.prior = prior
        self.beams = []

    @staticmethod
    def apply(run, angle, has_data):
        if has_data:
            run.observe((angle, 0), run.scanner.measure(PART, (angle, 0), seed=angle))
        else:
            run.take((angle, 0))

    @rule(angle=st.sampled_from(ANGLES), has_data=st.booleans())
    def add(self, angle, has_data):
        self.apply(self.run, angle, has_data)
        self.beams.append((angle, has_data))

    @precondition(lambda self: self.beams)
    @rule()
    def undo(self):
        self.run.undo()
        self.beams.pop()

    @rule(prior=st.sampled_from(PRIORS))
    def change_the_prior(self, prior):
        self.run.prior = self.prior = prior

    @rule()
    def think_ahead(self):
        self.run.suggest_jointly([[(0, 0), (30, 0)]])

    @rule()
    def save_and_load(self):
        with tempfile.TemporaryDirectory() as folder:
            self.run.save(Path(folder, "run.npz"))
            self.run = oed.Experiment.load(Path(folder, "run.npz"))

    @invariant()
    def is_as_fresh(self):
        fresh = oed.Experiment(self.run.scanner, self.prior)
        for beam in self.beams:
            self.apply(fresh, *beam)
        for name in "mean", "std", "gains", "expected_error":
            assert_allclose(getattr(self.run, name), getattr(fresh, name), rtol=1e-6, atol=1e-9)


History.TestCase.settings = settings(
    max_examples=25, stateful_step_count=9, deadline=None, derandomize=True, database=None
)
TestHistory = History.TestCase


def test_exchange_keeps_the_directions_that_a_prior_was_given():
    scanner = SCANNERS[0]
    prior = PRIORS[-1]
    design = oed.plan(scanner, prior, 3, method="exchange")
    scored = oed.evaluate(scanner, prior, design.angles, design.offsets)
    assert_allclose(design.expected_error, scored.expected_error)


@pytest.mark.parametrize("prior", PRIORS[::2], ids=repr)
def test_raw_counts_are_refused_and_attenuations_are_not(prior):
    run = oed.Experiment(SCANNERS[0], prior)
    y = SCANNERS[0].measure(PART, (0, 0), seed=0)
    with warnings.catch_warnings(action="error"):
        run.observe((0, 0), y)
    with pytest.raises(ValueError, match="raw counts"):
        run.observe((0, 0), 30000 * np.exp(-y))


def test_photon_noise_can_allow_for_the_models_error():
    spread = oed.PhotonNoise(400, model_error=0.1).spread(np.array([0, np.log(4)]))
    assert_allclose(spread, [1 / 400 + 0.01, 4 / 400 + 0.01])
