"""The prior that knows an object's directions, or learns them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oedlib as oed
from oedlib.geometry.angles import apart
from oedlib.scans import phantoms

GRID = oed.Grid(40)
SCANNER = oed.ParallelBeam(GRID, 40, 0.975, 0.005, angles=range(0, 180, 3))


def near(angles, direction):
    return np.sum(apart(np.asarray(angles), np.array([direction])) <= 25)


@pytest.mark.parametrize("turn", [30, 100])
def test_views_bunch_along_the_slots_of_a_reference(turn):
    prior = oed.Oriented(GRID, like=phantoms.slotted(160, turn))
    angles = oed.plan(SCANNER, prior, 8).angles
    assert abs(prior.power.argmax() - turn) <= 3
    assert near(angles, turn) >= 4 > near(angles, turn + 90)


def test_it_learns_the_direction_of_slots_and_none_of_a_round_object():
    slots = oed.Experiment(SCANNER, oed.Oriented(GRID))
    plain = oed.Experiment(SCANNER, oed.Oriented(GRID))
    slots.run(lambda beam: SCANNER.measure(phantoms.slotted(40, 60), beam, seed=0), 10)
    plain.run(lambda beam: SCANNER.measure(1.0 * GRID.disk((0.5, 0.5), 0.4), beam, seed=0), 10)
    assert abs(slots.prior.power.argmax() - 60) <= 10
    assert near(slots.design.angles, 60) > near(slots.design.angles, 150)
    assert_allclose(plain.prior.power, 1)


def test_it_is_a_covariance_in_a_volume_too():
    grid = oed.Grid((4, 8, 8))
    prior = oed.Oriented(grid, like=np.tile(phantoms.slotted(32), (16, 1, 1)))
    assert_allclose(prior.dense().diagonal(), prior.variance.ravel())
    assert np.linalg.eigvalsh(prior.dense()).min() > 0


@pytest.mark.parametrize(
    "kind", [oed.SquaredExponential, oed.Matern, oed.Oriented, oed.Materials, oed.EdgePromoting]
)
def test_every_priors_defaults_give_the_same_beams_in_any_unit(kind):
    designs = []
    for side in 20.0, 0.02:
        grid = oed.Grid(20, side / 20)
        image = phantoms.slotted(20, 40) / side
        scanner = oed.ParallelBeam(grid, 19, 0.9 * side, 0.01, angles=np.arange(1, 180, 13))
        run = oed.Experiment(scanner, kind(grid))
        for turn in range(4):
            run.observe(beam := run.suggest(), scanner.measure(image, beam, seed=turn))
        designs.append(run.design.angles.tolist())
    assert designs[0] == designs[1]
