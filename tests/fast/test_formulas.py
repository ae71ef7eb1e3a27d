"""The plain formulas equal the precision form, and the fast searches equal the plain formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import oedlib as oed
from oedlib import formulas

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)


@seeded
@given(st.integers(0, 10**6), st.sampled_from(["one", "each", "matrix"]))
def test_the_formulas_equal_the_precision_form(seed, kind):
    rng = np.random.default_rng(seed)
    root, R, mix = (rng.standard_normal(shape) for shape in ((9, 12), (4, 9), (4, 6)))
    cov = root @ root.T
    mean = rng.random(9)
    y = rng.random(4)
    roi = np.arange(9) <= seed % 9
    noise = {"one": 0.3, "each": rng.uniform(0.1, 1, 4), "matrix": mix @ mix.T}[kind]
    weight = np.linalg.inv(noise) if kind == "matrix" else np.eye(4) / noise**2
    after = np.linalg.inv(np.linalg.inv(cov) + R.T @ weight @ R)
    found_mean, found_cov = formulas.posterior(mean, cov, R, noise, y)
    assert_allclose(found_cov, after, atol=1e-8)
    assert_allclose(found_mean, after @ (np.linalg.solve(cov, mean) + R.T @ weight @ y), atol=1e-8)
    assert_allclose(formulas.a_criterion(cov, R, noise, roi), after.diagonal()[roi].sum())
    volumes = [np.linalg.slogdet(one[roi][:, roi]).logabsdet for one in (cov, after)]
    assert_allclose(formulas.d_criterion(cov, R, noise, roi), -np.diff(volumes)[0] / 2, rtol=1e-6)


@st.composite
def set_ups(draw):
    def pick(*options):
        return draw(st.sampled_from(options))

    grid = oed.Grid(pick((8, 8), (13, 13), (10, 14), (20, 20)))
    wall = pick(None, None, grid.box((0, 0), (0.2, 0.3)))
    shared = {"noise": pick(0.02, 0.2), "obstruction": wall}
    shared["angles"] = pick(np.arange(-90, 90, 15), np.arange(7, 360, 50), np.arange(0, 180, 45))
    beam = pick((5, 0.5), (9, 0.9), (4, 0.3))
    scanner = pick(
        oed.ParallelBeam(grid, *beam, **shared),
        oed.FanBeam(grid, *beam, source_origin=2, source_detector=3, **shared),
    )
    roi = pick(None, grid.disk((0.5, 0.35), 0.25), grid.box((0.3, 0.3), (0.7, 0.7)))
    std = pick(1.0, 0.5 + grid.disk((0.5, 0.4), 0.3))
    length = pick(0.05, 0.15, 0.4)
    prior = pick(
        oed.SquaredExponential(grid, length, std),
        oed.SquaredExponential(grid, (length, 0.1), std),
        oed.Matern(grid, length, std),
        oed.Oriented(grid, length, like=1.0 * grid.box((0.1, 0.35), (0.9, 0.55))),
    )
    return scanner, prior, roi, pick("A", "D")


@settings(seeded, max_examples=100)
@given(set_ups())
def test_every_gain_of_every_round_is_that_of_the_formulas(set_up):
    scanner, prior, roi, criterion = set_up
    run = oed.Experiment(scanner, prior, criterion, roi, tolerance=0)
    cov = prior.dense()
    noise = scanner.noise
    some = np.arange(len(scanner.views))[:: len(scanner.views) // 12 + 1]
    for _ in range(3):
        matrices = [scanner.matrix(*view) for view in scanner.views[some]]
        if criterion == "A":
            before = cov.diagonal()[run.roi.ravel()].sum()
            plain = [before - formulas.a_criterion(cov, R, noise, run.roi) for R in matrices]
        else:
            plain = [formulas.d_criterion(cov, R, noise, run.roi) for R in matrices]
        assert_allclose(run.gains.ravel()[some], plain, rtol=1e-5, atol=1e-6 * run.gains.max())
        run.take(beam := run.suggest())
        _, cov = formulas.posterior(0, cov, scanner.matrix(*beam), noise, 0)
    assert_allclose(run.std.ravel() ** 2, cov.diagonal(), rtol=1e-6, atol=1e-9)


def test_greedy_chooses_the_beams_of_plan(small):
    scanner, prior = small
    chosen = formulas.greedy(prior.dense(), [scanner.matrix(*v) for v in scanner.views], 0.02, 4)
    assert_allclose(scanner.views[chosen], list(oed.plan(scanner, prior, 4, method="greedy")))


def test_a_matrix_of_another_grid_is_refused(small):
    with pytest.raises(ValueError, match="one grid"):
        formulas.a_criterion(np.eye(4), small[0].matrix(0), 0.1)
