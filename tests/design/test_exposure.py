import dense
import numpy as np
import pytest
from scipy.optimize import minimize

import oedlib as oed
from oedlib.design.exposure import dose
from oedlib.fast.exposure import response
from oedlib.fast.goal import Goal

GRID = oed.Grid(8)
BODY = 3.0 * GRID.box((0.1, 0.3), (0.9, 0.7))
ROI = GRID.disk((0.6, 0.55), 0.22)
CORRELATED = 0.01 * (np.eye(3) + 0.4 * np.eye(3, k=1) + 0.4 * np.eye(3, k=-1))


def problem(noise=0.1, **options):
    scanner = oed.ParallelBeam(GRID, 3, 0.4, noise, angles=range(-80, 90, 30), **options)
    return scanner, oed.SquaredExponential(GRID, 0.2, mean=BODY)


def dense_gain(scanner, criterion, roi, weights=None):
    """The gain of exposures, from the posterior precision itself."""
    gamma = dense.covariance(GRID, 0.2)
    terms = []
    for beam in scanner.views:
        if isinstance(scanner.noise, oed.PhotonNoise):
            matrix = scanner.matrix(*beam).toarray()
            noise = np.diag(np.exp(matrix @ BODY.ravel()) / scanner.noise.incident)
        else:
            matrix, noise = dense.model(scanner, beam)
        terms.append(matrix.T @ np.linalg.solve(noise, matrix))

    def phi(matrix):
        if criterion == "D":
            return dense.phi_d(matrix, roi) / 2
        return dense.phi_a(matrix, np.diag(roi.ravel() * 1.0) if weights is None else weights)

    def gain(exposures):
        added = np.tensordot(np.ravel(exposures), terms, 1)
        return phi(gamma) - phi(np.linalg.solve(np.eye(GRID.size) + gamma @ added, gamma))

    return gain, phi(gamma)


@pytest.mark.parametrize("criterion", "AD")
@pytest.mark.parametrize("noise", [0.1, [0.1, 0.2, 0.05], CORRELATED, oed.PhotonNoise(500)])
@pytest.mark.parametrize("blocked", [False, True])
def test_gain_and_slopes_equal_the_dense_formulas(criterion, noise, blocked):
    scanner, prior = problem(noise, obstruction=blocked & GRID.box((0, 0), (0.2, 0.3)))
    exposures = np.random.default_rng(1).uniform(0.1, 1, len(scanner.views))
    found = response(scanner, prior, Goal(scanner, criterion, ROI), 10).slopes(exposures)
    gain, _ = dense_gain(scanner, criterion, ROI)
    steps = 1e-4 * np.eye(len(exposures))
    slopes = [(gain(exposures + step) - gain(exposures - step)) / 2e-4 for step in steps]
    assert found.gain == pytest.approx(gain(exposures), rel=1e-8)
    np.testing.assert_allclose(found.slopes, slopes, atol=1e-5 * max(slopes))


@pytest.mark.parametrize("criterion", "AD")
@pytest.mark.parametrize("options", [{}, {"max_exposure": 0.4}, {"cost": "absorbed"}])
def test_the_optimum_and_the_bound_enclose_a_general_solver(criterion, options):
    scanner, prior = problem(oed.PhotonNoise(500))
    shares = oed.allocate(scanner, prior, 5, criterion, ROI, **options)
    (gain, start) = dense_gain(scanner, criterion, ROI)
    costs = shares.costs.ravel()
    best = -minimize(
        lambda w: -gain(w),
        np.full(len(costs), 5 / len(costs)),
        method="SLSQP",
        bounds=[(0, options.get("max_exposure"))] * len(costs),
        constraints={"type": "eq", "fun": lambda w: costs @ w - 5},
        options={"ftol": 1e-10, "maxiter": 500},
    ).fun
    assert costs @ shares.exposures.ravel() == pytest.approx(5)
    assert shares.exposures.max() <= options.get("max_exposure", np.inf)
    assert shares.gap <= 0.01
    if criterion == "A":
        least = np.sqrt(start - best) / 8
        assert shares.expected_error == pytest.approx(np.sqrt(start - gain(shares.exposures)) / 8)
        assert 0.994 * least <= shares.lower_bound <= least
        assert least * (1 - 1e-5) <= shares.expected_error <= 1.006 * least
    else:
        assert shares.information_gain == pytest.approx(gain(shares.exposures))
        assert 0.99 * best <= shares.information_gain <= best * (1 + 1e-5)
        assert best <= shares.upper_bound <= 1.01 * best


def test_a_weight_matrix_and_evaluate_agree_with_the_allocation():
    scanner, prior = problem()
    weights = np.random.default_rng(0).standard_normal((3, GRID.size))
    shares = oed.allocate(scanner, prior, 4, weights=weights)
    gain, start = dense_gain(scanner, "A", None, weights)
    assert shares.expected_error == pytest.approx(np.sqrt(start - gain(shares.exposures)) / 8)
    design = oed.evaluate(
        scanner, prior, *scanner.views.T, weights=weights, exposures=shares.exposures.ravel()
    )
    assert design.expected_error[-1] == pytest.approx(shares.expected_error, rel=1e-6)


def test_many_rays_are_factored_closely_enough():
    grid = oed.Grid(40)
    scanner = oed.ParallelBeam(grid, 25, angles=range(-90, 90, 2))
    prior = oed.Matern(grid, 0.1)
    shares = oed.allocate(scanner, prior, 6)
    exact = oed.evaluate(scanner, prior, scanner.angles, exposures=shares.exposures.ravel())
    assert shares.expected_error == pytest.approx(exact.expected_error[-1], rel=1e-3)
    assert shares.lower_bound < oed.plan(scanner, prior, 6).expected_error[-1]


@pytest.mark.parametrize(
    "limits",
    [
        {"max_views": 2},
        {"min_exposure": 0.7},
        {"min_exposure": 1, "max_exposure": 1},
        {"max_views": 3, "min_exposure": 0.3, "max_exposure": 0.9},
    ],
)
def test_limits_are_met_and_their_loss_is_stated(limits):
    scanner, prior = problem()
    free = oed.allocate(scanner, prior, 5, max_exposure=limits.get("max_exposure"))
    shares = oed.allocate(scanner, prior, 5, **limits)
    used = shares.exposures[shares.exposures > 0]
    assert used.sum() == pytest.approx(5)
    assert limits.get("min_exposure", 0) <= used.min()
    assert used.max() <= limits.get("max_exposure", np.inf)
    assert shares.exposures.any(axis=1).sum() <= limits.get("max_views", 6)
    assert shares.rounding_loss == pytest.approx(shares.expected_error / free.expected_error - 1)
    assert shares.lower_bound == pytest.approx(free.lower_bound)
    assert ("not held to those limits" in shares.summary()) == bool(shares.rounding_loss)


@pytest.mark.parametrize(
    ("budget", "options", "cause"),
    [
        (0, {}, "budget is 0"),
        (-1, {}, "budget is -1"),
        (5, {"max_exposure": 0.1}, "max_exposure lets"),
        (5, {"max_exposure": 1, "max_views": 1}, "max_exposure lets 1 views"),
        (5, {"min_exposure": 6}, "more than the whole budget"),
        (5, {"min_exposure": 2, "max_exposure": 1}, "above max_exposure"),
        (5, {"min_exposure": 2, "max_exposure": 2.1}, "add up to the budget"),
        (5, {"sensitive": ROI}, "cost='absorbed'"),
        (5, {"cost": "absorbed", "sensitive": BODY == 0}, "no candidate has any"),
    ],
)
def test_impossible_requests_name_their_cause(budget, options, cause):
    with pytest.raises(ValueError, match=cause):
        oed.allocate(*problem(), budget, **options)


def test_absorbed_photons_follow_beers_law_from_the_source():
    scanner = oed.ParallelBeam(GRID, 1, 0, oed.PhotonNoise(100), angles=[0, 180], offsets=[0.06])
    costs = dose.costs(scanner, "absorbed", np.full((8, 8), 2.0), GRID.box((0, 0), (1, 0.25)))
    facing = 100 * (1 - np.exp(-0.5))  # at 0 degrees the source is below the image
    np.testing.assert_allclose(costs, [facing, facing * np.exp(-1.5)])


def test_each_baseline_draws_level_at_the_dose_it_is_said_to_need():
    shares = oed.allocate(*problem(oed.PhotonNoise(500)), 5, roi=ROI)
    assert {"even", "aimed", "square root", "square root, aimed"} <= set(shares.baselines)
    for exposures, error, needed in shares.baselines.values():
        assert exposures.sum() == pytest.approx(5)
        assert error > shares.lower_bound
        assert shares.error_of(needed * exposures) == pytest.approx(shares.expected_error, rel=1e-3)
