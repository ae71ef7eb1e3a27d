"""Operators, goals, sums of priors and evidence, against the formulas on random problems."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg

import oedlib as oed
from oedlib import formulas

N = 30
FLAT = oed.Grid((N,))
GRID = oed.Grid(12)
MATERN = oed.Matern(GRID, 0.3)
SENSORS = oed.Candidates(GRID, sparse.eye_array(GRID.size), 0.1)


def random_problem(seed):
    """Candidates with their rows and noise, a prior, and a goal."""
    rng = np.random.default_rng(seed)
    forward = rng.normal(size=(24, N)) + (1j * rng.normal(size=(24, N)) if seed % 2 else 0)
    groups = [rng.choice(24, rng.integers(1, 5), replace=False) for _ in range(9)]
    kind = [np.asarray, sparse.csr_array, aslinearoperator][seed % 3]
    scanner = oed.Candidates(FLAT, kind(forward), 0.7, rows=groups)
    root = rng.normal(size=(N, N))
    samples = oed.Covariance.from_samples(FLAT, rng.normal(1, 1, size=(6, N)))
    prior = samples + oed.Covariance(FLAT, kind(root @ root.T / N), mean=2.0)
    goal = [{}, {"roi": rng.random(N) < 0.4}, {"weights": rng.normal(size=(3, N))}][seed // 6 % 3]
    return scanner, [forward[group] for group in groups], prior, goal


@pytest.mark.parametrize("criterion", "AD")
@pytest.mark.parametrize("seed", range(18))
def test_gains_scores_and_images_are_those_of_the_formulas(seed, criterion):
    scanner, matrices, prior, goal = random_problem(seed)
    run = oed.Experiment(scanner, prior, criterion, **goal)
    mean, cov = prior.mean_image, prior.dense()
    target = prior.sample(seed=seed)
    nats = 0
    for turn in range(4):
        left = np.array([formulas.a_criterion(cov, R, 0.7, **goal) for R in matrices])
        learnt = np.array([formulas.d_criterion(cov, R, 0.7, **goal) for R in matrices])
        assert_allclose(run.gains, run.expected_error**2 - left if criterion == "A" else learnt)
        run.observe(choice := run.suggest(), y := scanner.measure(target, choice, seed=turn))
        mean, cov = formulas.posterior(mean, cov, matrices[choice], 0.7, y)
        nats += learnt[choice]
        assert_allclose(run.readings[-1], y)
        assert_allclose(
            [run.design.information_gain[-1], run.expected_error**2], [nats, left[choice]]
        )
    assert_allclose([run.mean, run.std**2], [mean, cov.diagonal()])
    R = np.vstack([scanner.matrix(choice).toarray() for choice in run.design])
    y = np.concatenate([np.r_[y.real, y.imag] if seed % 2 else y for y in run.readings])
    spread = R @ prior.dense() @ R.T + 0.49 * np.eye(len(R))
    assert_allclose(run.log_evidence, stats.multivariate_normal(R @ prior.mean, spread).logpdf(y))


def test_a_scanner_maximises_the_information_about_a_goal(small):
    scanner, prior = small
    Q = np.random.default_rng(0).normal(size=(2, GRID.size))
    Q = np.vstack([Q, 1e-6 * Q.sum(axis=0)])  # one that tells nothing new
    run = oed.Experiment(scanner, prior, "D", weights=Q)
    matrices = [scanner.matrix(*beam) for beam in scanner.views]
    nats = [formulas.d_criterion(prior.dense(), R, 0.02, weights=Q[:2]) for R in matrices]
    assert_allclose(run.gains.ravel(), nats, rtol=1e-6)


def test_a_low_rank_in_single_precision_has_a_finite_information(small):
    F = (MATERN.sample(8, seed=0).reshape(8, -1).T / 3).astype(np.float32)
    G = small[0].matrix(30) @ F / 0.02
    nats = np.linalg.slogdet(np.eye(8) + G.T @ G).logabsdet / 2
    for matrix in F @ F.T, aslinearoperator(F) @ aslinearoperator(F.T):
        prior = oed.Covariance(GRID, matrix)
        design = oed.evaluate(small[0], prior, [30], roi=GRID.disk((0.5, 0.5), 0.3))
        assert design.information_gain[0] == pytest.approx(nats, rel=1e-2)


def test_an_iterative_prior_is_applied_only_for_the_rows():
    precision = sparse.diags_array([-1, 2.1, -1], offsets=[-1, 0, 1], shape=(3000, 3000))
    solves = []

    def solve(x):
        solves.append(1)
        return cg(precision, x.ravel(), rtol=1e-6)[0]

    grid = oed.Grid((3000,))
    prior = oed.Covariance(grid, LinearOperator(precision.shape, solve, dtype=float))
    sensors = oed.Candidates(grid, sparse.eye_array(3000, format="csr")[[0, 1, 1500]], 0.1)
    assert list(oed.plan(sensors, prior, 2).indices) == [2, 1]
    assert len(solves) < 25
    draw = prior.sample(seed=0)
    assert draw @ precision @ draw == pytest.approx(3000, rel=0.1)


def test_samples_give_their_mean_and_covariance_and_draws_from_a_factor():
    images = MATERN.sample(5, seed=0).astype(np.float32)
    prior = oed.Covariance.from_samples(GRID, images)
    assert_allclose(prior.dense(), np.cov(images.reshape(5, -1).T), atol=1e-12)
    both = prior + oed.Matern(GRID, 0.1, mean=1)
    draws = both.sample(4000, seed=1).reshape(4000, -1)
    assert_allclose(draws.mean(axis=0), images.mean(axis=0).ravel() + 1, atol=0.12)
    assert_allclose(np.cov(draws.T), both.dense(), atol=0.35)
    large = oed.Grid(300)
    with oed.memory_budget(0.1):
        stack = np.random.default_rng(0).random((9, 300, 300))
        assert oed.Covariance.from_samples(large, stack).sample().shape == large.shape


def test_a_sum_is_saved_and_an_operator_is_checked_when_it_is_passed_again(tmp_path):
    prior = oed.Covariance.from_samples(GRID, MATERN.sample(5, seed=0)) + MATERN
    forward = np.random.default_rng(0).normal(size=(6, GRID.size))
    for kind in np.asarray, aslinearoperator:

        def scanner(rows, noise=0.1, kind=kind):
            return oed.Candidates(GRID, kind(rows), noise, rows=[[0], [1, 2], [3, 4, 5]])

        run = oed.Experiment(scanner(forward), prior)
        run.observe(1, [1.0, 2.0])
        run.save(file := tmp_path / f"{kind.__name__}.npz")
        fresh = oed.Experiment(scanner(forward, 3.0), prior)
        fresh.observe(1, [1.0, 2.0])
        assert_allclose(oed.Experiment.load(file, scanner=fresh.scanner).mean, fresh.mean)
        with pytest.raises(ValueError, match="something else"):
            oed.Experiment.load(file, scanner=scanner(forward[::-1]))
    assert_allclose(oed.Experiment.load(tmp_path / "asarray.npz").mean, run.mean)


def test_a_scanner_with_other_rays_cannot_resume(small, tmp_path):
    run = oed.Experiment(*small)
    run.observe((0, 0), np.ones(5))
    run.save(tmp_path / "run.npz")
    with pytest.raises(ValueError, match="something else"):
        oed.Experiment.load(tmp_path / "run.npz", scanner=oed.ParallelBeam(GRID, 5, 0.8))


@pytest.mark.parametrize("method", [None, "exchange"])
def test_without_repeats_each_is_chosen_at_most_once(method):
    rows = np.diag([9.0, 1, 1])
    problem = oed.Covariance(oed.Grid((3,)), np.diag([100.0, 1e-3, 1e-4]))
    for repeats, chosen in (True, [0, 0, 0]), (False, [0, 1, 2]):
        sensors = oed.Candidates(problem.grid, rows, 9.0, repeats=repeats)
        assert list(oed.plan(sensors, problem, 3, method=method).indices) == chosen
    with pytest.raises(ValueError, match="repeats is False"):
        oed.plan(sensors, problem, 4)
    assert oed.plan(sensors, problem, min_gain=1e-30).stopped == "candidates"


def test_what_reads_nothing_is_not_asked_again(small):
    pairs = oed.Candidates(GRID, np.eye(GRID.size), rows=[[66, 0], [20], [100], [110]])
    run = oed.Experiment(pairs, MATERN)
    run.observe(0, [np.nan, 0.1])
    assert run.gains[0] < 0.1 * run.gains[1:].min()
    for run, count in (oed.Experiment(SENSORS, MATERN), 1), (oed.Experiment(*small), 5):
        assert len(set(run.run(lambda _, count=count: np.full(count, np.nan), 3))) == 3


def test_an_own_criterion_sees_the_roi_and_breaks_ties_by_the_trace():
    roi = GRID.disk((0.2, 0.2), 0.15)
    assert list(oed.plan(SENSORS, MATERN, 3, np.mean, roi)) == list(
        oed.plan(SENSORS, MATERN, 3, "A", roi)
    )
    rough = oed.Matern(GRID, 0.05)
    chosen = oed.plan(SENSORS, rough, 4, np.max).indices
    assert list(chosen) == formulas.greedy(rough.dense(), np.eye(GRID.size), 0.1, 4, np.max)
    assert len(set(chosen)) == 4


def test_one_precise_candidate_leaves_the_others_ranked():
    noise = np.r_[1e-8, np.geomspace(1e-3, 0.1, GRID.size - 1)]
    run = oed.Experiment(oed.Candidates(GRID, np.eye(GRID.size), noise), MATERN)
    cov = MATERN.dense()
    for index in 0, 0, 70:
        run.take(index)
        cov = cov - np.outer(cov[index], cov[index]) / max(
            cov[index, index] + noise[index] ** 2, 1e-9
        )
    assert_allclose(
        run.gains[1:], ((cov**2).sum(axis=0) / (cov.diagonal() + noise**2))[1:], 1e-4, 1e-6
    )


def test_memory_follows_the_rows_and_not_the_longest_candidate():
    grid = oed.Grid(30)
    sensors = oed.Candidates(grid, sparse.eye_array(900), rows=[*range(900), range(300)])
    with oed.memory_budget(0.2):
        assert oed.plan(sensors, oed.Matern(grid, 0.25), 2).indices[0] == 900


def test_a_limited_allocation_is_as_good_as_greedy_sensors():
    shares = oed.allocate(SENSORS, MATERN, 9, max_views=9, max_exposure=1)
    assert shares.expected_error < 1.001 * oed.plan(SENSORS, MATERN, 9).expected_error[-1]


def test_the_goal_and_the_rules_can_be_set_and_nothing_else():
    run = oed.Experiment(SENSORS, MATERN)
    run.weights = weights = 1.0 * GRID.disk((0.2, 0.2), 0.15)
    assert run.suggest() == oed.Experiment(SENSORS, MATERN, weights=weights).suggest()
    run.max_dose = 2
    assert len(run.run(None)) == 2
    with pytest.raises(AttributeError):
        run.tolerance = 0.1
    with pytest.raises(ValueError, match="min_gain"):
        run.min_gain = -1


def test_lines_that_no_real_image_has_are_named():
    waves = np.fft.fft(np.eye(12))
    rows = [np.kron(waves[[k]], waves) for k in (1, 11)]
    for phase, count in (0, 0), (0.2j, 1):
        run = oed.Experiment(oed.Candidates(GRID, rows, 0.01), MATERN)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            for k in 0, 1:
                run.observe(k, rows[k] @ MATERN.sample(seed=0).ravel() * np.exp(phase))
        assert sum("no real x" in str(one.message) for one in said) == count


def observed(seed, noise):
    grid = oed.Grid(16)
    run = oed.Experiment(oed.Candidates(grid, np.eye(256), noise), oed.Matern(grid, 0.4, 0.5))
    y = oed.Matern(grid, 0.25).sample(seed=seed).ravel()
    y += np.random.default_rng([seed, 1]).normal(0, 0.3, 256)
    for index in range(0, 256, 2):
        run.observe(index + index // 16 % 2, y[[index + index // 16 % 2]])
    return run


def test_the_noise_is_fitted_with_honest_standard_errors_and_undone():
    scores = []
    for seed in range(6):
        run = observed(seed, 0.15)
        found = run.estimate(("length", "std", "noise"))
        truths = {"length": 0.25, "std": 1, "noise": 0.3}
        scores += [(found.fitted[n] - x) / found.standard_errors[n] for n, x in truths.items()]
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 2
    assert run.scanner.noise == pytest.approx(found.noise)
    assert run.log_evidence > observed(seed, 0.15).log_evidence
    run.undo()
    assert (run.scanner.noise, run.prior.length) == pytest.approx((0.15, 0.4))


def test_a_fit_under_a_noise_that_the_readings_rule_out_has_not_converged():
    with pytest.warns(UserWarning, match="add 'noise'"):
        assert not observed(0, 0.03).estimate().converged


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: oed.Candidates(FLAT, np.eye(N), rows=[[N]]), r"rows\[0\]"),
        (lambda: oed.Candidates(FLAT, LinearOperator((N, N), np.flip)), "no adjoint"),
        (lambda: oed.Candidates(FLAT, LinearOperator((N, N), np.flip, np.array)), "not the adj"),
        (lambda: oed.Matern(FLAT), "no shape"),
        (lambda: oed.Covariance.from_samples(GRID, np.ones((1, 12, 12))), "two or more"),
        (lambda: MATERN + oed.Matern(oed.Grid(5)), "one grid"),
        (lambda: oed.plan(SENSORS, oed.EdgePromoting(GRID, coarsen=2), 1), "coarsen"),
        (lambda: oed.plan(oed.Candidates(GRID, -np.eye(144)), oed.Materials(GRID), 1), "negative"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
