"""Iterative solvers converge, or say how far they got."""

import numpy as np
import pytest

import oedlib as oed
from oedlib.inference import large, variation
from oedlib.scans import phantoms


def quiet_scan(tolerance, noise=1e-4):
    grid = oed.Grid((10, 10, 10))
    poses = oed.orbits.band(5, [-20, 20], pitch=0.17, source_origin=2.5, source_detector=4)
    scanner = oed.ConeBeam(grid, poses, (10, 10), noise, rays_per_detector=1)
    prior = oed.Matern(grid, 0.15)
    run = oed.Experiment(scanner, prior, tolerance=tolerance)
    truth = prior.sample(seed=1)
    for turn, pose in enumerate(poses):
        run.observe(pose, scanner.measure(truth, pose, seed=turn))
    return run


def test_a_mean_that_conjugate_gradients_cannot_reach_is_still_right():
    found = quiet_scan(0.01).mean
    exact = quiet_scan(0).mean
    assert np.linalg.norm(found - exact) < 0.01 * np.linalg.norm(exact)


def test_a_mean_that_they_reach_has_the_exact_ones_error_to_three_digits(monkeypatch):
    exact = quiet_scan(0, noise=0.02)
    monkeypatch.setattr(large, "_MOST_DIRECT", 0)
    miss = quiet_scan(0.01, noise=0.02).mean - exact.mean
    assert np.linalg.norm(miss) < 1e-3 * np.linalg.norm(exact.std)


def test_with_no_direct_way_they_say_how_far_they_got(monkeypatch):
    monkeypatch.setattr(large, "_MOST_DIRECT", 0)
    monkeypatch.setattr(large, "_MOST_STEPS", 20)
    with pytest.warns(UserWarning, match="not converged in 20 steps.*times their noise"):
        assert np.isfinite(quiet_scan(0.01).mean).all()


def test_total_variation_that_is_cut_short_says_so(monkeypatch):
    scan = phantoms.simulated_scan(phantoms.slotted(64), views=8)
    monkeypatch.setattr(variation, "MOST_STEPS", 50)
    with pytest.warns(UserWarning, match="converged"):
        assert "NOT converged" in oed.reconstruct(scan).summary()
