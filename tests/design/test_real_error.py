"""Errors in a world that is not the assumed one, and defaults that hold there."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

import oedlib as oed

GRID = oed.Grid((6, 8))
FINE = oed.Grid((12, 16))
BEAMS = [10, 70, -45]
ROI = GRID.disk((0.5, 0.4), 0.3)
MEANS = np.kron(np.kron(np.eye(6), [0.5, 0.5]), np.kron(np.eye(8), [0.5, 0.5]))


def literal(scanner, prior, real, mean, covariance, weights):
    """The error of x = m + K (y - R m), from the joint Gaussian of the object and the noise."""
    errors = []
    gamma = prior.dense()
    assumed = prior.mean_image.ravel()
    for count in range(1, len(BEAMS) + 1):
        R, true = (
            np.vstack([one.matrix(a).toarray() for a in BEAMS[:count]]) for one in (scanner, real)
        )
        K = gamma @ R.T @ np.linalg.inv(R @ gamma @ R.T + scanner.noise**2 * np.eye(len(R)))
        miss = weights @ (K @ true - MEANS)
        bias = miss @ mean.ravel() + weights @ (assumed - K @ R @ assumed)
        noise = real.noise**2 * np.sum((weights @ K) ** 2)
        errors.append(bias @ bias + dense.phi_a(covariance, miss) + noise)
    return np.sqrt(GRID.pixel_measure * np.array(errors))


@pytest.mark.parametrize("goal", ["roi", "weights"])
@pytest.mark.parametrize("kind", ["kernel", "matrix", "images"])
def test_it_equals_the_literal_algebra(kind, goal):
    rng = np.random.default_rng(0)
    scanner = oed.ParallelBeam(GRID, 7, noise=0.05)
    prior = oed.SquaredExponential(GRID, 0.3, mean=0.2)
    real = oed.ParallelBeam(FINE, 7, noise=0.1, rays_per_detector=1)
    objects = oed.Matern(FINE, 0.15, std=1 + rng.random(FINE.shape), mean=rng.random(FINE.shape))
    moments = objects.mean_image, objects.dense()
    if kind == "matrix":
        objects = oed.Covariance(FINE, objects.dense(), objects.mean)
    if kind == "images":
        objects = objects.sample(5, seed=1)
        moments = objects.mean(axis=0), np.cov(objects.reshape(5, -1).T, bias=True)
    weights = np.eye(GRID.size)[ROI.ravel()] if goal == "roi" else rng.normal(size=(3, GRID.size))
    options = {"roi": ROI} if goal == "roi" else {"weights": weights}
    found = oed.real_error(scanner, prior, BEAMS, objects, measured_by=real, **options)
    assert_allclose(found, literal(scanner, prior, real, *moments, weights), rtol=1e-9)


@pytest.mark.parametrize("noise", [0.05, oed.PhotonNoise(500), 0.01 * (np.eye(5) + 0.5)])
def test_in_the_assumed_world_it_is_the_expected_error(noise):
    scanner = oed.ParallelBeam(GRID, 5, 0.5, noise, obstruction=GRID.box((0, 0), (0.2, 0.2)))
    prior = oed.Matern(GRID, 0.2, mean=1)
    design = oed.evaluate(scanner, prior, BEAMS, [0.1, -0.2, 0], ROI, exposures=[1, 4, 0.5])
    assert_allclose(oed.real_error(scanner, prior, design, prior, ROI), design.expected_error)
    assert_allclose(
        oed.evaluate(scanner, prior, design, roi=ROI).expected_error, design.expected_error
    )


def test_candidates_are_measured_with_the_real_noise():
    grid = oed.Grid(1)
    prior = oed.Covariance(grid, np.eye(1))
    assumed, real = (oed.Candidates(grid, [[[1.0]]], noise) for noise in (1.0, 3.0))
    # The estimate is half the reading, so its error is (noise - x) / 2.
    assert_allclose(oed.real_error(assumed, prior, [0], prior, measured_by=real), np.sqrt(10) / 2)


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"objects": np.zeros((2, 9, 12))}, "whole multiple"),
        ({"objects": oed.Matern(oed.Grid((12, 16), 1.0), 1)}, "same space"),
        ({"measured_by": oed.ParallelBeam(GRID, 7)}, "measured_by is on"),
        ({"measured_by": oed.ParallelBeam(FINE, 8)}, "detectors"),
    ],
)
def test_another_space_is_refused(options, word):
    problem = oed.ParallelBeam(GRID, 7), oed.Matern(GRID, 0.2), BEAMS
    with pytest.raises(ValueError, match=word):
        oed.real_error(*problem, **{"objects": np.zeros(FINE.shape)} | options)


@pytest.mark.parametrize(("pixels", "detectors"), [(32, 45), (24, 64), (32, 12)])
def test_a_default_plan_holds_on_a_finer_grid_where_thin_rays_do_not(pixels, detectors):
    prior, objects = (oed.SquaredExponential(oed.Grid(n), 0.05) for n in (pixels, 3 * pixels))

    def real_over_stated(**options):
        scanner = oed.ParallelBeam(prior.grid, detectors, angles=range(-89, 90, 4), **options)
        design = oed.plan(scanner, prior, 8)
        return oed.real_error(scanner, prior, design, objects)[-1] / design.expected_error[-1]

    assert real_over_stated() < 1.03
    assert detectors < pixels or real_over_stated(rays_per_detector=1) > 1.03


def test_close_and_quiet_detectors_count_the_pixels_error_unless_the_tolerance_is_0():
    prior, objects = (oed.SquaredExponential(oed.Grid(n), 0.05) for n in (24, 72))
    scanner = oed.ParallelBeam(prior.grid, 64, noise=0.01, angles=range(-89, 90, 4))
    default, exact = (oed.plan(scanner, prior, 8, tolerance=t) for t in (None, 0))
    assert oed.real_error(scanner, prior, default, objects)[-1] < 1.03 * default.expected_error[-1]
    assert oed.real_error(scanner, prior, exact, objects)[-1] > 1.3 * exact.expected_error[-1]


def test_a_volumes_default_error_holds_on_finer_voxels_where_the_exact_one_does_not():
    prior, objects = (oed.SquaredExponential(oed.Grid((n,) * 3), 0.2) for n in (10, 30))
    poses = oed.orbits.poses_at([0, 60, 120], pitch=0.24, source_origin=3, source_detector=6)
    cone = oed.ConeBeam(prior.grid, poses, (10, 10))
    ball = prior.grid.ball((0.5, 0.5, 0.5), 0.3)
    default, exact = (oed.evaluate(cone, prior, poses, roi=ball, tolerance=t) for t in (None, 0))
    assert_allclose(
        oed.real_error(cone, prior, default, objects, ball), default.expected_error, 0.04
    )
    assert oed.real_error(cone, prior, exact, objects, ball)[-1] > 1.2 * exact.expected_error[-1]


FAR = {"source_origin": 3, "source_detector": 6}


@pytest.mark.parametrize("criterion", ["A", "D"])
@pytest.mark.parametrize("axes", [2, 3])
def test_the_default_plan_is_as_good_as_the_simple_protocols(axes, criterion):
    grid = oed.Grid((24, 24) if axes == 2 else (8, 8, 8))
    if axes == 2:
        scanner = oed.FanBeam(grid, 18, angles=range(0, 360, 6), **FAR)
    else:
        scanner = oed.ConeBeam(grid, oed.orbits.circle(36, pitch=0.25, **FAR), (8, 8))
    problem = scanner, oed.SquaredExponential(grid, 0.17), 6
    roi = grid.ball([0.5] * axes, 0.35)
    design = oed.plan(*problem, criterion, roi)
    greedy = oed.plan(*problem, criterion, roi, method="greedy")
    simple = oed.simple_designs(*problem, roi)["half circle"]
    if criterion == "D":
        best = max(one.information_gain[-1] for one in (greedy, simple))
        assert design.information_gain[-1] > 0.99 * best
    else:
        assert (design.kind, greedy.kind) == ("half circle", "greedy")
        assert design.expected_error[-1] < 1.01 * simple.expected_error[-1]
        assert design.expected_error[-1] < 0.95 * greedy.expected_error[-1]
        assert design.expected_error[2] < 0.95 * simple.expected_error[2]  # its order counts


def test_the_default_plan_keeps_to_its_rules():
    scanner = oed.FanBeam(oed.Grid(24), 18, angles=range(0, 360, 6), **FAR)
    problem = scanner, oed.SquaredExponential(scanner.grid, 0.17)
    roi = scanner.grid.disk((0.5, 0.5), 0.35)
    even = oed.plan(*problem, 6, roi=roi)
    target = 1.001 * even.expected_error[-1]
    assert len(oed.plan(*problem, roi=roi, target_error=target)) == 6
    assert len(oed.plan(*problem, roi=roi, target_error=target, method="greedy")) > 6
    assert oed.plan(*problem, roi=roi, max_dose=6 * 18 + 5).dose[-1] == 6 * 18
    begun = list(even)[:2][::-1]
    continued = oed.plan(*problem, 6, roi=roi, fixed=begun)
    assert continued.expected_error[-1] < target
    assert list(continued.in_travel_order())[:2] == list(continued)[:2] == begun
