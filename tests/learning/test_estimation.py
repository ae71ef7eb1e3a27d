"""Maximum likelihood for the length and the standard deviation."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import oedlib as oed
from oedlib.design.fitting import likelihood_of
from oedlib.learning.estimation import golden_section, newton

GRID = oed.Grid(16)
SCANNER = oed.ParallelBeam(GRID, 15, noise=0.01, angles=range(0, 180, 10))
ANGLES = 0, 40, 90, 130
MATRIX = np.vstack([SCANNER.matrix(angle).toarray() for angle in ANGLES])
TARGET = oed.SquaredExponential(GRID, 0.09, 1.5, 0.3).sample(seed=0)
Y = np.array([SCANNER.measure(TARGET, (angle, 0), seed=angle) for angle in ANGLES])


def observed(criterion="A", kind=oed.SquaredExponential):
    run = oed.Experiment(SCANNER, kind(GRID, 0.15, mean=0.3), criterion)
    for angle, y in zip(ANGLES, Y, strict=True):
        run.observe((angle, 0), y)
    return run


def density(likelihood, length=0.15, std=1.0, nu=None):
    total = MATRIX @ dense.covariance(GRID, length, std, nu=nu) @ MATRIX.T + 1e-4 * np.eye(60)
    if likelihood == "product":
        total *= block_diag(*np.ones((4, 15, 15)))
    return multivariate_normal(0.3 * MATRIX.sum(axis=1), total).logpdf(Y.ravel())


@pytest.mark.parametrize("likelihood", ["joint", "product"])
@pytest.mark.parametrize("kind, nu", [(oed.SquaredExponential, None), (oed.Matern, 1.5)])
def test_the_likelihood_is_the_gaussian_density(likelihood, kind, nu):
    lengths = [0.03, 0.08, 0.19]
    ours = observed(kind=kind).log_likelihood(lengths, likelihood=likelihood)
    assert_allclose(
        np.diff(ours), np.diff([density(likelihood, one, nu=nu) for one in lengths]), rtol=1e-8
    )


@pytest.mark.parametrize("likelihood", ["joint", "product"])
@pytest.mark.parametrize("name", ["length", "std"])
def test_analytic_derivatives(likelihood, name):
    model = likelihood_of(observed()._state, likelihood)
    at = {"length": 0.08, "std": 1.3}
    h = 1e-5
    low, middle, high = (model.cost(**{**at, name: at[name] + step}) for step in (-h, 0, h))
    expected = (high - low) / (2 * h), (high - 2 * middle + low) / h**2
    assert_allclose(model.slopes(name, **at), expected, rtol=2e-3)


@pytest.mark.parametrize("method", ["bounded", "newton"])
@pytest.mark.parametrize("likelihood", ["joint", "product"])
@pytest.mark.parametrize("names", [["length"], ["std"], ["length", "std"]])
def test_estimates_are_the_maximum(method, likelihood, names):
    def cost(logs):
        return -density(likelihood, **dict(zip(names, np.exp(logs), strict=True)))

    start = np.log([{"length": 0.09, "std": 1.5}[name] for name in names])
    expected = np.exp(minimize(cost, start, method="Nelder-Mead").x)
    found = observed().estimate(
        names,
        likelihood=likelihood,
        method=method,
        bounds={"std": (0.2, 20)} if names == ["std"] else None,
    )
    assert found.converged
    assert_allclose([getattr(found, name) for name in names], expected, rtol=5e-3)


@pytest.mark.parametrize("criterion", "AD")
def test_the_search_and_posterior_follow_the_estimate(criterion):
    run = observed(criterion)
    twin = observed(criterion)
    run.suggest()
    found = run.estimate("both")
    twin.prior = oed.SquaredExponential(GRID, found.length, found.std, 0.3)
    assert_allclose(run.gains, twin.gains)
    assert_allclose(run.mean, twin.mean)


def test_an_estimate_on_its_bound_is_reported():
    with pytest.warns(UserWarning, match="on its bound"):
        found = observed().estimate(method="newton", bounds={"length": (0.15, 0.2)})
    assert (found.length, found.converged) == (0.15, False)


def test_newton_is_capped_bounded_and_goes_downhill_where_concave():
    visited = []

    def concave(x):
        visited.append(x)
        return -2 * (x - 0.1), -2.0

    assert newton(concave, 0.11, 0.01, 0.2) == (0.2, False)
    assert_allclose(np.diff(visited)[:8], 0.01)
    assert newton(lambda x: (np.sign(x - 0.105), 1e-9), 0.1, 0.01, 0.2)[1] is False
    assert abs(golden_section(lambda x: (x - 0.07) ** 2, 0.01, 0.2) - 0.07) < 0.19 * 0.618**10
