"""With a tolerance, scores and chosen gains stay within it of the exact ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import oedlib as oed
from oedlib.design.approximation import modelled
from oedlib.fast import exposure, pixels, resolution
from oedlib.fast.exact import ExactSearch
from oedlib.fast.goal import Goal
from oedlib.fast.model import Model
from oedlib.fast.reduced import ReducedSearch
from oedlib.geometry.projection import unmeasured


@pytest.fixture
def reduced(monkeypatch):
    """Problems that are small enough to check would otherwise be solved exactly."""
    monkeypatch.setattr(resolution, "_QUICK", resolution._Size(0, 0))
    monkeypatch.setattr(resolution, "_BEARABLE", resolution._Size(0, 0))
    monkeypatch.setattr(pixels, "MOST_PIXELS", 0)


def model_of(scanner, prior):
    """The rays and the noise that a tolerance is measured against."""
    return modelled(scanner, prior, Goal(scanner, tolerance=0.01))


def volume(metal=False):
    grid = oed.Grid((16, 16, 16))
    poses = oed.orbits.band(8, [-25, 20], pitch=0.09, source_origin=2, source_detector=3)
    plate = grid.box((0.3, 0.8, 0.3), (0.7, 0.9, 0.7)) & metal
    scanner = oed.ConeBeam(grid, poses, (16, 16), 0.1, plate)
    return scanner, oed.SquaredExponential(grid, 0.2), grid.ball((0.55, 0.5, 0.45), 0.25)


def wide_strips(_):
    grid = oed.Grid(96)
    scanner = oed.ParallelBeam(grid, 9, noise=0.02, angles=np.arange(5, 180, 11))
    return scanner, oed.SquaredExponential(grid, 0.08), None


def matern(fan=False):
    grid = oed.Grid(64)
    options = {"noise": 0.1, "angles": np.arange(5, 180, 11)}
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
        (wide_strips, None, "A"),
    ],
)
def test_scores_and_chosen_gains_are_within_the_tolerance(build, variant, criterion, reduced):
    scanner, prior, roi = build(variant)
    design = oed.plan(scanner, prior, 4, criterion, roi, tolerance=0.01, method="greedy")
    exact = oed.Experiment(model_of(scanner, prior), prior, criterion, roi, tolerance=0)
    for view in design:
        gains = exact.gains.ravel()
        assert gains[(scanner.views == view).all(axis=1)] >= 0.99 * gains.max()
        exact.take(view)
    score = "expected_error" if criterion == "A" else "information_gain"
    ours = getattr(design, score)
    true = getattr(exact.design, score)
    assert_allclose(ours, true, rtol=0.01)
    assert not np.allclose(ours, true, rtol=1e-9)  # or the reduced search was not tested


def test_the_reconstruction_from_many_readings_is_that_of_the_exact_formulas(reduced):
    scanner, prior, roi = volume()
    truth = prior.sample(seed=1)
    runs = []
    for tolerance in 0.01, 0:
        runs.append(
            run := oed.Experiment(model_of(scanner, prior), prior, roi=roi, tolerance=tolerance)
        )
        for turn, pose in enumerate(scanner.poses[::3]):
            run.observe(pose, scanner.measure(truth, pose, seed=turn))
    assert np.linalg.norm(runs[0].mean - runs[1].mean) < 0.01 * np.linalg.norm(runs[1].mean)
    assert_allclose(runs[0].std[roi], runs[1].std[roi], rtol=0.03)


@pytest.mark.parametrize("tolerance", [-0.1, 1, np.nan])
def test_a_tolerance_is_a_share(small, tolerance):
    with pytest.raises(ValueError, match="^tolerance"):
        oed.plan(*small, 2, tolerance=tolerance)


def by_precision(scanner, prior, roi):
    """The expected error from all candidates, by dense algebra over the pixels."""
    scanner = model_of(scanner, prior)
    rays = sparse.vstack([scanner.trace(view[None]).matrix for view in scanner.views])
    cov = prior.dense()
    information = (rays.T @ rays).toarray() / scanner.noise**2
    left = np.linalg.solve(np.eye(len(cov)) + cov @ information, cov[:, roi.ravel()])
    return np.sqrt(left[roi.ravel()].trace() * prior.grid.pixel_measure)


def fine_detectors(side, noise, length, start):
    grid = oed.Grid((side,) * 3)
    angles = start + 22.5 * np.arange(8)
    cone = {"source_origin": 2.5, "source_detector": 4}
    scanner = oed.ConeBeam(grid, oed.orbits.poses_at(angles, pitch=0.055, **cone), (32, 32), noise)
    return scanner, oed.SquaredExponential(grid, length), grid.ball((0.5, 0.5, 0.5), 0.25)


@settings(derandomize=True, database=None, deadline=None, max_examples=5)
@given(
    st.integers(8, 11),
    st.floats(0.005, 0.1),
    st.floats(0.2, 0.4),
    st.integers(0, 20),
    st.booleans(),
)
def test_with_detectors_finer_than_pixels_it_holds(side, noise, length, start, by_modes):
    scanner, prior, roi = fine_detectors(side, noise, length, start)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ExactSearch, "start", None)  # so that it cannot pass by being exact
        if by_modes:  # as it is on grids that are too large to check
            patch.setattr(pixels, "MOST_PIXELS", 0)
            patch.setattr(resolution, "_BEARABLE", resolution._Size(0, 0))
        found = oed.evaluate(scanner, prior, scanner.poses, roi=roi).expected_error[-1]
    assert found == pytest.approx(by_precision(scanner, prior, roi), rel=0.02)


def test_a_tolerance_that_cannot_be_met_is_refused(reduced, monkeypatch):
    scanner, prior, roi = fine_detectors(12, 0.02, 0.08, 5)
    monkeypatch.setattr(resolution, "_MOST_WORK", resolution._MOST_WORK / 100)
    with pytest.raises(ValueError, match="cannot be met; pass tolerance="):
        oed.evaluate(scanner, prior, scanner.poses, roi=roi)


def test_a_bound_is_true_or_is_not_called_one(reduced, monkeypatch):
    scanner, prior, roi = fine_detectors(8, 0.05, 0.4, 0)
    assert oed.allocate(scanner, prior, 8, roi=roi).lower_bound <= by_precision(scanner, prior, roi)
    monkeypatch.setattr(exposure, "MOST_UNKNOWNS", 0)
    shares = oed.allocate(scanner, prior, 8, roi=roi)
    assert "estimated" in shares.summary()
    with pytest.warns(UserWarning, match="no true bound"):
        assert shares.lower_bound > 0


def test_taking_a_view_out_restores_the_gains():
    scanner, prior, roi = matern()
    model = Model(scanner, prior, Goal(scanner, roi=roi, tolerance=0.01), "A", 100)
    first, second = unmeasured(scanner, map(scanner.as_view, scanner.views[:2]), prior.mean_image)
    start = ReducedSearch.start(model)
    removed = start.taking([first, second]).taking([first], sign=-1)
    assert_allclose(removed.gains(), start.taking([second]).gains(), rtol=1e-6)
