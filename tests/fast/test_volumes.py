"""Design in three dimensions, against the dense formulas."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

import oedlib as oed

CONE = {"source_origin": 2.0, "source_detector": 3.5}


def random_problem(seed):
    rng = np.random.default_rng(seed)
    grid = oed.Grid(tuple(rng.integers(3, 7, 3).tolist()))
    parallel = seed % 3 == 2
    poses = oed.orbits.poses_at(
        rng.uniform(0, 360, 7), rng.uniform(-80, 80, 7), pitch=0.23, **({} if parallel else CONE)
    )
    metal = (rng.random(grid.shape) < 0.02) & bool(seed % 2)
    noise = rng.uniform(0.02, 0.1, (3, 4))
    scanner = oed.ConeBeam(grid, poses, (3, 4), noise, metal, parallel=parallel)
    length = rng.uniform(0.1, 0.3)
    std = rng.uniform(0.5, 2, grid.shape)
    nu = [None, 1.5][seed // 3 % 2]
    prior = oed.Matern(grid, length, std) if nu else oed.SquaredExponential(grid, length, std)
    roi = (rng.random(grid.shape) < 0.5) & ~metal
    return scanner, prior, roi, dense.covariance(grid, length, std, nu=nu)


@pytest.mark.parametrize("criterion", ["A", "D"])
@pytest.mark.parametrize("seed", range(6))
def test_gains_scores_and_posterior_equal_the_dense_ones(seed, criterion):
    scanner, prior, roi, first = random_problem(seed)
    run = oed.Experiment(scanner, prior, criterion, roi, tolerance=0)
    gamma = first
    weights = np.diag(roi.ravel() * 1.0)
    truth = prior.sample(seed=seed).ravel()
    data = []
    for _ in range(3):
        expected = dense.gains(scanner, gamma, criterion, roi, weights)
        assert_allclose(run.gains, expected, rtol=1e-8, atol=1e-8 * expected.max())
        rays, noise = dense.model(scanner, pose := run.suggest())
        run.observe(pose, rays @ truth)
        gamma = dense.condition(gamma, rays, noise)
        data.append((rays, noise, rays @ truth))
    error = np.sqrt(scanner.grid.pixel_size**3 * dense.phi_a(gamma, weights))
    information = (dense.phi_d(first, roi) - dense.phi_d(gamma, roi)) / 2
    assert_allclose(run.expected_error, error, rtol=1e-8)
    assert_allclose(run.design.information_gain[-1], information, rtol=1e-8)
    assert_allclose(run.std.ravel() ** 2, np.diag(gamma), rtol=1e-8)
    assert_allclose(
        run.mean.ravel(), dense.batch(first, 0 * truth, *zip(*data, strict=True))[0], atol=1e-8
    )


@pytest.fixture(scope="module")
def plate():
    grid = oed.Grid((8, 8, 8))
    poses = oed.orbits.band(12, [-30, 0, 30], pitch=0.25, **CONE)
    scanner = oed.ConeBeam(
        grid, poses, (5, 5), obstruction=grid.box((0.2, 0.8, 0.3), (0.8, 1, 0.7))
    )
    return scanner, oed.SquaredExponential(grid, 0.2), grid.ball((0.5, 0.45, 0.5), 0.25)


def test_exchange_never_loses_to_a_simple_orbit(plate):
    scanner, prior, roi = plate
    simple = oed.simple_designs(scanner, prior, 4, roi)
    best = oed.plan(scanner, prior, 4, roi=roi, method="exchange").expected_error[-1]
    assert set(simple) == {"half circle", "whole circle", "tilted orbit", "sphere", "random"}
    assert best <= min(design.expected_error[-1] for design in simple.values())
    level = scanner.poses[12:24]
    circles = [oed.evaluate(scanner, prior, level[start::3], roi=roi) for start in range(3)]
    least = min(design.expected_error[-1] for design in circles)
    assert_allclose(simple["whole circle"].expected_error[-1], least)


def test_travel_order_shortens_the_path_and_keeps_the_score(plate):
    scanner, prior, _ = plate
    design = oed.evaluate(scanner, prior, scanner.poses[[12, 17, 13, 16, 14, 15]])
    ordered = design.in_travel_order()
    assert_allclose(np.abs(np.diff(ordered.angles)), 30)
    assert_allclose(ordered.expected_error[-1], design.expected_error[-1])
    assert ordered.poses.shape == (6, 12)


def test_stopping_rules_count_voxels_and_open_rays(plate):
    scanner, prior, roi = plate
    design = oed.plan(scanner, prior, 3, roi=roi, method="greedy")
    assert oed.projections_needed(scanner, prior, 1.001 * design.expected_error[-1], roi) == 3
    assert len(oed.plan(scanner, prior, roi=roi, max_dose=design.dose[1])) == 2


@pytest.mark.parametrize("kind", [oed.EdgePromoting, oed.Materials])
def test_priors_that_learn_refuse_a_volume(kind):
    with pytest.raises(ValueError, match="volume"):
        kind(oed.Grid((4, 4, 4)))


def test_an_oversized_problem_is_refused():
    grid = oed.Grid((128,) * 3)
    scanner = oed.ConeBeam(grid, oed.orbits.circle(180, pitch=0.005, **CONE), (320, 320))
    with oed.memory_budget(2), pytest.raises(MemoryError, match="budget"):
        oed.plan(scanner, oed.SquaredExponential(grid, 0.1), 10, tolerance=0)
