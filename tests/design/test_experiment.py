"""The online loop: posteriors, changes between rounds, and interrupts."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

import oedlib as oed
from oedlib.fast.elimination import Pivot


def test_sequential_equals_batch_through_roi_changes_and_missing_readings():
    grid = oed.Grid((10, 12))
    rng = np.random.default_rng(0)
    noise = 1e-3 * (np.eye(6) + 0.4 * np.eye(6, k=1) + 0.4 * np.eye(6, k=-1))
    wall = grid.box((0, 0.3), (0.2, 0.4))
    scanner = oed.ParallelBeam(grid, 6, 0.5, noise, obstruction=wall, angles=range(0, 180, 30))
    prior = oed.SquaredExponential(grid, 0.15, mean=0.5)
    run = oed.Experiment(scanner, prior)
    target = prior.sample(seed=rng)
    taken = []
    for turn in range(6):
        if turn in (2, 4):
            run.roi = grid.disk(rng.uniform(0.3, 0.7, 2), 0.25)
            run.criterion = "AD"[turn == 4]
        beam = run.suggest()
        y = scanner.measure(target, beam, seed=rng)
        y[turn] = np.nan
        run.observe(beam, y)
        taken.append((*dense.model(scanner, beam, ~np.isnan(y)), y[~np.isnan(y)]))
        mean, gamma = dense.batch(
            dense.covariance(grid, 0.15), np.full(120, 0.5), *zip(*taken, strict=True)
        )
        assert_allclose(run.mean.ravel(), mean, atol=1e-9)
        assert_allclose(run.std.ravel() ** 2, gamma.diagonal(), rtol=1e-8)
        expected = dense.gains(
            scanner, gamma, run.criterion, run.roi, np.diag(run.roi.ravel() * 1.0)
        )
        assert_allclose(run.gains, expected, atol=1e-8 * expected.max())
    draws = run.sample(4000, seed=1).reshape(4000, -1)
    assert (abs(draws.mean(axis=0) - mean) < 5 * run.std.ravel() / np.sqrt(4000)).all()
    assert_allclose(np.cov(draws.T), gamma, atol=5 * np.sqrt(2 / 4000) * gamma.max())


def test_obstructed_detectors_may_hold_anything_or_be_left_out(small):
    grid = small[0].grid
    scanner = oed.ParallelBeam(grid, 5, obstruction=grid.box((0, 0), (0.1, 0.1)))
    means = []
    for y in [np.inf, 1, 2, 3, 4], [1, 2, 3, 4], np.ma.masked_equal([9, 1, 2, 3, 4], 9):
        run = oed.Experiment(scanner, small[1])
        run.observe((0, 0), y)
        means.append(run.mean)
    assert np.array_equal(means[0], means[1])
    assert np.array_equal(means[0], means[2])


def test_undo_returns_to_the_same_gains(small):
    run = oed.Experiment(*small)
    run.run(None, 2)
    before = run.gains
    run.take(run.suggest())
    assert not np.allclose(run.gains, before)
    run.undo()
    assert_allclose(run.gains, before, rtol=1e-10)


def test_later_changes_to_the_callers_arrays_change_nothing(small):
    roi = small[0].grid.disk((0.5, 0.5), 0.3)
    y = np.ones(5)
    run = oed.Experiment(*small, roi=roi)
    twin = oed.Experiment(*small, roi=roi.copy())
    run.observe((0, 0), y)
    twin.observe((0, 0), y.copy())
    roi[:] = False
    y[:] = 0
    run.mean[:] = 7
    assert np.array_equal(run.mean, twin.mean)
    assert run.suggest() == twin.suggest()


@pytest.mark.parametrize("calls", [1, 4, 9, 15])
def test_an_interrupt_leaves_the_experiment_usable(small, monkeypatch, calls):
    run = oed.Experiment(*small)
    update = Pivot.update
    seen = []

    def interrupted(*arguments):
        seen.append(1)
        if len(seen) == calls:
            raise KeyboardInterrupt
        return update(*arguments)

    monkeypatch.setattr(Pivot, "update", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run.run(None, 8)
    assert_allclose(run.run(None, 8).expected_error, oed.plan(*small, 8).expected_error, rtol=1e-10)


def test_the_departure_rule_finds_an_inclusion():
    grid = oed.Grid(30)
    scanner = oed.ParallelBeam(grid, 21, noise=0.01)
    target = 2 - 5 * grid.disk((0.3, 0.7), 0.1)
    run = oed.Experiment(scanner, oed.SquaredExponential(grid, 0.08, mean=2))
    run.run(lambda beam: scanner.measure(target, beam, seed=0), 4)
    found = oed.departure_roi(run)
    assert found[target < 0].all()
    assert found.mean() < 0.15


def test_a_joint_suggestion_keeps_to_the_dose_that_is_left():
    grid = oed.Grid(12)
    scanner = oed.ParallelBeam(grid, 6, 0.5, obstruction=grid.box((0, 0), (0.3, 0.3)))
    beams = [tuple(view) for view in scanner.views]
    dim = min(
        (beam for beam in beams if scanner.unobstructed(*beam).any()),
        key=lambda beam: scanner.unobstructed(*beam).sum(),
    )
    run = oed.Experiment(scanner, oed.SquaredExponential(grid, 0.2), max_dose=6 + 2)
    run.take((0, 0.25))
    (beam,) = run.suggest_jointly([[dim]])
    assert scanner.unobstructed(*beam).sum() <= 2
