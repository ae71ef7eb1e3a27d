"""With a tolerance, scores and chosen gains stay within it of the exact ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oedlib as oed
from oedlib.criteria import resolution


@pytest.fixture(autouse=True)
def reduced(monkeypatch):
    """Problems that are small enough to check would otherwise be solved exactly."""
    monkeypatch.setattr(resolution, "_QUICK", np.zeros(2))
    monkeypatch.setattr(resolution, "_BEARABLE", np.zeros(2))


def volume(metal=False):
    grid = oed.Grid((16, 16, 16))
    poses = oed.orbits.band(8, [-25, 20], pitch=0.09, source_origin=2, source_detector=3)
    plate = grid.box((0.3, 0.8, 0.3), (0.7, 0.9, 0.7)) & metal
    scanner = oed.ConeBeam(grid, poses, (16, 16), 0.1, plate)
    return scanner, oed.SquaredExponential(grid, 0.2), grid.ball((0.55, 0.5, 0.45), 0.25)


def matern(fan=False):
    grid, options = oed.Grid(64), {"noise": 0.1, "angles": np.arange(5, 180, 11)}
    scanner = oed.ParallelBeam(grid, 96, **options)
    if fan:
        scanner = oed.FanBeam(grid, 96, 1.5, source_origin=2, source_detector=3, **options)
    return scanner, oed.Matern(grid, 0.1), grid.disk((0.6, 0.55), 0.3)


@pytest.mark.parametrize(
    "build, variant, criterion",
    [
        (volume, False, "A"),
        (volume, True, "A"),
        (volume, False, "D"),
        (matern, False, "A"),
        (matern, True, "A"),
    ],
)
def test_scores_and_chosen_gains_are_within_the_tolerance(build, variant, criterion):
    scanner, prior, roi = build(variant)
    design = oed.plan(scanner, prior, 4, criterion, roi, tolerance=0.01)
    exact = oed.Experiment(scanner, prior, criterion, roi, tolerance=0)
    for view in design:
        gains = exact.gains.ravel()
        assert gains[(scanner.views == view).all(axis=1)] >= 0.99 * gains.max()
        exact.take(view)
    score = "expected_error" if criterion == "A" else "information_gain"
    ours, true = getattr(design, score), getattr(exact.design, score)
    assert_allclose(ours, true, rtol=0.01)
    assert not np.allclose(ours, true, rtol=1e-9)  # or the reduced search was not tested


def test_the_reconstruction_from_many_readings_is_that_of_the_exact_formulas():
    scanner, prior, roi = volume()
    truth, runs = prior.sample(seed=1), []
    for tolerance in 0.01, 0:
        runs.append(run := oed.Experiment(scanner, prior, roi=roi, tolerance=tolerance))
        for turn, pose in enumerate(scanner.poses[::3]):
            run.observe(pose, scanner.measure(truth, pose, seed=turn))
    assert np.linalg.norm(runs[0].mean - runs[1].mean) < 0.01 * np.linalg.norm(runs[1].mean)
    assert_allclose(runs[0].std[roi], runs[1].std[roi], rtol=0.03)


@pytest.mark.parametrize("tolerance", [-0.1, 1, np.nan])
def test_a_tolerance_is_a_share(small, tolerance):
    with pytest.raises(ValueError, match="^tolerance"):
        oed.plan(*small, 2, tolerance=tolerance)
