"""A researcher's own measurements and criterion, against the formulas."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import oedlib as oed
from oedlib import formulas
from oedlib.support.threads import one_core

GRID = oed.Grid(18)
ROI = GRID.disk((0.6, 0.4), 0.3)
RNG = np.random.default_rng(0)
WAVES = np.exp(-2j * np.pi * np.outer(np.arange(18), np.arange(18)) / 18) / 18
LISTS = {
    "sensors": [
        sparse.eye_array(GRID.size, format="csr")[i : i + 1 + i % 3] for i in range(0, 300, 13)
    ],
    "k-space": [np.kron(WAVES[line], WAVES[:4]) for line in (0, 1, 2, 5, 17)],
    "mixed": [RNG.normal(size=(rows, GRID.size)).tolist() for rows in (1, 4, 2)] + [WAVES.ravel()],
}
PRIORS = oed.SquaredExponential(GRID, 0.2), oed.Matern(GRID, 0.2, mean=1)


def worst_in_the_roi(variance):
    return variance[ROI].max()


@pytest.mark.parametrize("criterion", ["A", "D", worst_in_the_roi])
@pytest.mark.parametrize("prior", PRIORS, ids=repr)
@pytest.mark.parametrize("name", LISTS)
def test_a_plan_is_that_of_the_formulas(name, prior, criterion):
    design = oed.plan(oed.Candidates(GRID, LISTS[name], 0.05), prior, 4, criterion, ROI)
    cov = prior.dense()
    assert list(design.indices) == formulas.greedy(cov, LISTS[name], 0.05, 4, criterion, ROI)
    for index in design.indices:
        _, cov = formulas.posterior(0, cov, LISTS[name][index], 0.05, y=0)
    assert design.plain_error[-1] ** 2 == pytest.approx(cov.diagonal()[ROI.ravel()].sum())
    assert "angle" not in repr(design) + design.to_csv()


@pytest.mark.parametrize("noise", [0.03, oed.PhotonNoise(900), 0.001 * (np.eye(7) + 0.4)])
def test_an_own_criterion_on_a_scanner_is_that_of_the_formulas(noise):
    block = GRID.box((0, 0.4), (0.1, 0.6))
    scanner = oed.ParallelBeam(GRID, 7, 0.5, noise, angles=range(3, 180, 25), obstruction=block)
    run = oed.Experiment(scanner, PRIORS[1], worst_in_the_roi)

    def after(cov, beam):
        R = scanner.matrix(*beam)
        is_open = scanner.unobstructed(*beam)
        spread = scanner.noise_model.covariance(scanner.project(PRIORS[1].mean_image, beam))
        return formulas.posterior(0, cov, R, spread[np.ix_(is_open, is_open)], y=0)[1]

    run.take((40, 0.1))
    cov = after(PRIORS[1].dense(), (40, 0.1))
    left = [after(cov, beam).diagonal()[ROI.ravel()].max() for beam in scanner.views]
    assert_allclose(run.gains.ravel(), cov.diagonal()[ROI.ravel()].max() - left, atol=1e-8)


def test_an_experiment_takes_complex_readings_and_is_saved(tmp_path):
    noise = [0.01, [0.02, 0.02, 0.1, 0.1], 0.05, 0.05, 0.3]
    scanner = oed.Candidates(GRID, LISTS["k-space"], noise)
    prior = PRIORS[1]
    run = oed.Experiment(scanner, prior, worst_in_the_roi, autosave=tmp_path / "run.npz")
    mean = 1.0
    cov = prior.dense()
    for choice in 1, run.suggest():
        y = scanner.measure(prior.sample(seed=0), choice, seed=1)
        run.observe(choice, y)
        mean, cov = formulas.posterior(mean, cov, LISTS["k-space"][choice], noise[choice], y)
    with pytest.raises(ValueError, match="criterion="):
        oed.Experiment.load(tmp_path / "run.npz")
    resumed = oed.Experiment.load(tmp_path / "run.npz", criterion=worst_in_the_roi)
    assert_allclose(
        [resumed.mean.ravel(), resumed.std.ravel() ** 2], [mean, cov.diagonal()], atol=1e-8
    )
    assert resumed.suggest() == run.suggest()


def test_an_own_criterion_is_right_on_a_grid_of_several_tiles_with_beams_that_share_no_rays():
    grid = oed.Grid(36)
    scanner = oed.ParallelBeam(grid, 4, 0.3, angles=[10, 70], offsets=[-0.31, 0.02, 0.29])
    prior = oed.SquaredExponential(grid, 0.2)

    def criterion(variance):
        return np.mean(variance**2)

    def after(cov, beam):
        return formulas.posterior(0, cov, scanner.matrix(*beam), 0.05, y=0)[1]

    run = oed.Experiment(scanner, prior, criterion)
    first = run.suggest()
    run.take(first)
    cov = after(prior.dense(), first)
    scores = [criterion(after(cov, beam).diagonal()) for beam in scanner.views]
    assert_allclose(run.gains.ravel(), criterion(cov.diagonal()) - np.array(scores), rtol=1e-6)


def test_an_own_criterion_plans_the_same_with_little_room_and_keeps_less():
    grid = oed.Grid(48)
    scanner = oed.ParallelBeam(grid, 9, 0.5, angles=range(3, 180, 3))
    prior = oed.SquaredExponential(grid, 0.2)

    def planned(gigabytes):
        tracemalloc.start()
        with oed.memory_budget(gigabytes), one_core():
            design = oed.plan(scanner, prior, 3, lambda variance: variance[:20, 9:].max())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return design, peak / 1e9

    roomy, most = planned(1)
    tight, least = planned(0.015)
    assert list(tight) == list(roomy)
    assert least < 0.015 < most


def test_exchange_evaluate_and_allocate():
    scanner = oed.Candidates(GRID, LISTS["sensors"])
    prior = PRIORS[0]
    greedy, better = (oed.plan(scanner, prior, 3, method=way) for way in ("greedy", "exchange"))
    assert better.expected_error[-1] < greedy.expected_error[-1]
    assert_allclose(
        oed.evaluate(scanner, prior, better.indices).expected_error, better.expected_error
    )
    shares = oed.allocate(scanner, prior, 3, tolerance=0.01)
    assert shares.lower_bound <= shares.expected_error < better.expected_error[-1]
    assert shares.to_csv().startswith("index,exposure")
    assert "even" in shares.summary()
    worst = [oed.plan(scanner, prior, 4, np.max, method=way) for way in ("greedy", "exchange")]
    runs = [oed.Experiment(scanner, prior) for _ in worst]
    for run, design in zip(runs, worst, strict=True):
        for choice in design:
            run.take(choice)
    assert runs[1].std.max() <= runs[0].std.max()


def test_the_general_weight_gives_the_variance_of_a_functional():
    mean_in_roi = ROI.reshape(1, -1) / ROI.sum()
    cov = PRIORS[0].dense()
    R = LISTS["k-space"][0]
    after = formulas.posterior(0, cov, R, 0.05, y=0)[1]
    variance = (mean_in_roi @ after @ mean_in_roi.T).item()
    assert formulas.a_criterion(cov, R, 0.05, weights=mean_in_roi) == pytest.approx(variance)
    design = oed.evaluate(oed.Candidates(GRID, [R]), PRIORS[0], [0], weights=mean_in_roi)
    assert design.plain_error[0] == pytest.approx(np.sqrt(variance))
    by_image = formulas.a_criterion(sparse.csr_array(cov), R, 0.05, weights=2.0 * ROI)
    assert by_image == pytest.approx(4 * formulas.a_criterion(cov.tolist(), R, 0.05, ROI))


def test_a_complex_row_is_two_real_ones():
    cov = PRIORS[0].dense()
    R = LISTS["k-space"][1]
    for score in formulas.a_criterion, formulas.d_criterion:
        assert score(cov, R, 0.05) == pytest.approx(score(cov, np.r_[R.real, R.imag], 0.05))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: oed.Candidates(GRID, []), "empty"),
        (lambda: oed.Candidates(GRID, [np.ones((2, 5))]), r"matrices\[0\] has shape"),
        (lambda: oed.Candidates(GRID, LISTS["mixed"], [1, 2]), "4 entries"),
        (lambda: oed.Candidates(GRID, LISTS["mixed"]).as_view(4), "0 to 3"),
        (
            lambda: oed.plan(oed.Candidates(GRID, LISTS["mixed"]), PRIORS[0], 1, np.sqrt),
            "one finite",
        ),
        (lambda: formulas.a_criterion([[1, 2], [2, 1]], [[1, 0]], 1), "cov is indefinite"),
        (lambda: formulas.a_criterion([[1, 0], [0.5, 1]], [[1, 0]], 1), "cov is not symmetric"),
        (lambda: formulas.a_criterion(np.eye(2), np.eye(2), -np.eye(2)), "noise is indefinite"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_simulated_readings_are_complex_and_their_noise_follows_the_exposure():
    rows = np.tile(np.exp(1j * np.arange(GRID.size)), (4000, 1))
    image = ROI * 1.0
    readings = oed.Candidates(GRID, [rows], noise=0.1).measure(image, 0, seed=0, exposure=4)
    noise = readings - rows @ image.ravel()
    assert abs(noise.mean()) < 0.005
    assert_allclose([noise.real.std(), noise.imag.std()], 0.05, rtol=0.05)
