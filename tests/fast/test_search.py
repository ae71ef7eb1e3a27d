"""The fast search against the literal dense formulas."""

import json

import dense
import numpy as np
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import oedlib as oed
from helpers.problems import problem
from oedlib.fast.eigenbasis.choice import Eigenbasis, modes_of
from oedlib.fast.folding import FoldedSearch

REFERENCE = json.loads((ROOT / "tests/data/paper_values.json").read_text())


def random_problem(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    grid = oed.Grid(tuple(rng.integers(5, 13, 2).tolist()), pick(None, 0.3))
    side = max(grid.sides)
    m = int(rng.integers(1, 7))
    mixing = rng.standard_normal((m, m))
    noise = pick(0.05, 0.02, rng.uniform(0.02, 0.1, m), 1e-3 * (mixing @ mixing.T + np.eye(m)))
    obstruction = np.zeros(grid.shape, bool)
    obstruction[rng.integers(4), : rng.integers(3)] = True
    fan = {"source_origin": 2 * side, "source_detector": 3 * side}
    kind, extra = pick((oed.ParallelBeam, {}), (oed.ParallelBeam, {}), (oed.FanBeam, fan))
    scanner = kind(
        grid,
        m,
        side * pick(0.2, 0.5, 1.0),
        noise,
        obstruction=obstruction,
        angles=pick([-90, -45, -20, 0, 20, 45], rng.uniform(-180, 180, 4)),
        offsets=pick(None, None, side * rng.uniform(-0.3, 0.3, 3)),
        rays_per_detector=pick(None, 1, 3),
        **extra,
    )
    length = side * pick(0.08, 0.3, np.array([0.1, 0.25]))
    std = pick(1.0, 0.4, rng.uniform(0.5, 2, grid.shape))
    nugget = pick(1e-4, 1e-2)
    nu = pick(None, None, None, 0.5, 1.5, 2.5)
    form = pick(*["kernel"] * 4, "array", "operator")
    gamma = dense.covariance(grid, length, std, nugget, nu)
    if form != "kernel":
        prior = oed.Covariance(grid, gamma if form == "array" else aslinearoperator(gamma))
    elif nu:
        prior = oed.Matern(grid, length, std, nugget=nugget, nu=nu)
    else:
        prior = oed.SquaredExponential(grid, length, std, nugget=nugget)
    roi = pick(
        np.ones(grid.shape, bool), rng.random(grid.shape) < 0.5, grid.box((0, 0), (side / 2,) * 2)
    )
    roi &= ~obstruction
    criterion = pick("A", "D")
    options = {"roi": roi}
    weights = np.diag(roi.ravel() * 1.0)
    if criterion == "A" and rng.random() < 0.4:
        image = rng.uniform(0.5, 2, grid.shape) * roi
        matrix = rng.standard_normal((4, grid.size)) * roi.ravel()
        given, weights = pick(
            (image, np.diag(image.ravel())), (matrix, matrix), (sparse.csr_array(matrix), matrix)
        )
        options = {"weights": given}
    return scanner, prior, criterion, options, gamma, roi, weights


def compare(scanner, prior, criterion, options, gamma, roi, weights, rounds=3):
    options = {"tolerance": 0} | options
    run = oed.Experiment(scanner, prior, criterion, **options)
    is_matrix = np.shape(options.get("weights", roi)) != roi.shape

    def entropy(gamma):
        """Of the quantity that matters: a region's pixels, or a matrix's products."""
        if is_matrix:
            return np.linalg.slogdet(weights @ gamma @ weights.T)[1] / 2
        return dense.phi_d(gamma, roi) / 2

    first = entropy(gamma)
    errors = []
    information = []
    for turn in range(rounds):
        gains = dense.gains(scanner, gamma, criterion, roi, weights)
        assert_allclose(run.gains, gains, rtol=1e-8, atol=1e-8 * gains.max())
        beam = (17.3, 0.013) if turn == 1 else run.suggest()  # one that is no candidate
        run.take(beam)
        gamma = dense.condition(gamma, *dense.model(scanner, beam))
        errors.append(scanner.grid.pixel_size * np.sqrt(dense.phi_a(gamma, weights)))
        information.append(first - entropy(gamma))
    planned = run.design
    for design in planned, oed.evaluate(scanner, prior, planned.angles, planned.offsets, **options):
        assert_allclose(design.expected_error, errors, rtol=1e-8)
        assert_allclose(design.information_gain, information, rtol=1e-8, atol=1e-9)
    assert_allclose(run.std.ravel() ** 2, gamma.diagonal(), rtol=1e-8)


@pytest.mark.parametrize("seed", range(80))
def test_random_problems_match_the_dense_formulas(seed):
    compare(*random_problem(seed))


@pytest.mark.parametrize("criterion, large_box", [("A", False), ("A", True), ("D", False)])
def test_a_truncated_eigenbasis_matches_the_dense_formulas(criterion, large_box, monkeypatch):
    monkeypatch.setattr(Eigenbasis, "_box_is_large", lambda *_: large_box)
    grid = oed.Grid(26)
    scanner = oed.ParallelBeam(grid, 4, 0.6, 0.02, angles=[-60, -30, 0, 30, 60, 90])
    prior = oed.SquaredExponential(grid, 0.2, 1.5)
    roi = grid.disk((0.6, 0.6), 0.25)
    assert len(modes_of(prior)) < grid.size / 2
    gamma = dense.covariance(grid, 0.2, 1.5)
    compare(scanner, prior, criterion, {"roi": roi}, gamma, roi, np.diag(roi.ravel() * 1.0))


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values_at_the_papers_size(name):
    (scanner, prior, roi) = problem(name[:3], rays_per_detector=1)
    expected = REFERENCE[name]
    assert roi.sum() == expected["roi_pixels"]
    planned = oed.plan(scanner, prior, 10, criterion=name[-1], roi=roi, method="greedy")
    scored = oed.evaluate(scanner, prior, expected["angles"], expected["offsets"], roi=roi)
    for design in planned, scored:
        for field in "angles", "offsets", "expected_error", "information_gain":
            assert_allclose(getattr(design, field), expected[field], rtol=1e-6, atol=1e-12)
        assert np.diff(design.dose, prepend=0).tolist() == expected["active_rays"]


def test_ties_go_to_the_first_angle_however_candidates_are_listed(small):
    scanner = oed.ParallelBeam(small[0].grid, 7, angles=[60, 30, -30, -60])
    assert oed.plan(scanner, small[1], 1).angles[0] == -60


@pytest.mark.parametrize("criterion", "AD")
def test_a_hundred_rounds_do_not_drift(small, criterion):
    scanner, prior = small
    design = oed.plan(scanner, prior, 100, criterion)
    gamma = dense.covariance(scanner.grid, 0.15)
    matrices, noises = zip(*(dense.model(scanner, beam) for beam in design), strict=True)
    after = dense.batch(gamma, np.zeros(144), matrices, noises, [np.zeros(500)])[1]
    everywhere = np.ones(144, bool)
    information = (dense.phi_d(gamma, everywhere) - dense.phi_d(after, everywhere)) / 2
    assert_allclose(design.expected_error[-1], np.sqrt(np.trace(after)) / 12, rtol=1e-8)
    assert_allclose(design.information_gain[-1], information, rtol=1e-8)


@pytest.mark.parametrize("criterion", "AD")
def test_a_fully_blocked_beam_gains_nothing(small, criterion):
    grid = small[0].grid
    prior = small[1]
    wall = grid.box((0, 0.45), (1, 0.55))
    scanner = oed.ParallelBeam(grid, 5, 0.5, obstruction=wall, angles=[0, 90])
    run = oed.Experiment(scanner, prior, criterion)
    assert_allclose(run.gains[0], 0, atol=1e-12)
    assert run.gains[1].max() > 0
    before = run.expected_error
    run.observe((0, 0), np.ones(5))
    assert (run.expected_error, run.design.information_gain[0], run.design.dose[0]) == (
        before,
        0,
        0,
    )
    assert not run.mean.any()


def test_a_repeated_beam_is_one_beam_with_half_the_variance(small):
    scanner, prior = small
    quiet = oed.ParallelBeam(scanner.grid, 5, 0.5, 0.02 / np.sqrt(2))
    twice = oed.evaluate(scanner, prior, [20, 20])
    once = oed.evaluate(quiet, prior, [20])
    assert_allclose(twice.expected_error[1], once.expected_error, rtol=1e-10)
    assert_allclose(twice.information_gain[1], once.information_gain, rtol=1e-10)


@pytest.mark.parametrize("noise", [1e-6, 1e-8, 1e-12])
@pytest.mark.parametrize("criterion", "AD")
def test_very_small_noise(small, noise, criterion):
    grid = small[0].grid
    prior = small[1]
    scanner = oed.ParallelBeam(grid, 5, 0.5, noise, angles=range(-90, 90, 15))
    design = oed.plan(scanner, prior, 4, criterion)
    gamma = dense.covariance(grid, 0.15)
    matrix = np.vstack([dense.model(scanner, beam)[0] for beam in design])
    after = dense.condition(gamma, matrix, noise**2 * np.eye(20))
    information = np.linalg.slogdet(matrix @ gamma @ matrix.T / noise**2 + np.eye(20))[1] / 2
    assert_allclose(design.expected_error[-1], np.sqrt(np.trace(after)) / 12, rtol=1e-7)
    assert_allclose(design.information_gain[-1], information, rtol=1e-7)

    again = oed.evaluate(scanner, prior, [20, 20])
    assert_allclose(again.expected_error[1], again.expected_error[0], rtol=1e-3)
    assert_allclose(np.diff(again.information_gain), 5 * np.log(2) / 2, rtol=1e-3)
    long = oed.plan(scanner, prior, 60, criterion)  # more readings than pixels
    assert np.isfinite([long.expected_error, long.information_gain]).all()


def test_photon_noise_follows_the_expected_then_the_measured_attenuation(small):
    grid = small[0].grid
    mean = 3.0 * small[0].grid.disk((0.4, 0.5), 0.3)
    scanner = oed.ParallelBeam(grid, 5, 0.5, oed.PhotonNoise(500), angles=[0, 50])
    run = oed.Experiment(scanner, oed.SquaredExponential(grid, 0.15, mean=mean))
    gamma = dense.covariance(grid, 0.15)
    mean = mean.ravel()
    for y in np.linspace(0.5, 3, 5), np.ones(5):
        matrices = [scanner.matrix(a, o).toarray() for a in scanner.angles for o in scanner.offsets]
        gains = [
            dense.a_gain(gamma, r, np.diag(np.exp(r @ mean) / 500), slice(None)) for r in matrices
        ]
        assert_allclose(run.gains.ravel(), gains, rtol=1e-8)
        run.observe((50, 0), y)
        matrix = scanner.matrix(50).toarray()
        mean, gamma = dense.batch(gamma, mean, [matrix], [np.diag(np.exp(y) / 500)], [y])
        assert_allclose(run.mean.ravel(), mean, atol=1e-9)


def test_known_pixels_are_left_out_of_the_information_gain(small):
    scanner = small[0]
    grid = small[0].grid
    outline = grid.disk((0.5, 0.5), 0.4)
    roi = grid.box((0, 0), (0.5, 1))
    prior = oed.SquaredExponential(grid, 0.15, std=outline * 2.0)
    gamma = dense.covariance(grid, 0.15, outline * 2.0)
    expected = dense.gains(scanner, gamma, "D", roi & outline, None)
    assert_allclose(oed.Experiment(scanner, prior, "D", roi).gains, expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(24))
def test_problems_with_half_turn_symmetry_match_the_dense_formulas(seed):
    rng = np.random.default_rng(seed)
    grid = oed.Grid(tuple(rng.integers(5, 11, 2).tolist()))
    angles = rng.uniform(-90, 90, 4)
    parts = int(rng.integers(1, 4))
    scanner = oed.ParallelBeam(grid, 1 + seed % 6, 1, 0.03, angles=angles, rays_per_detector=parts)
    std = rng.uniform(0.3, 1, grid.shape)
    roi = rng.random(grid.shape) < rng.choice([0.3, 1])
    std = std + np.flip(std)
    roi = roi | np.flip(roi)
    kind, shape = [(oed.SquaredExponential, {}), (oed.Matern, {"nu": 1.5})][seed // 12]
    criterion = "AD"[seed // 6 % 2]
    gamma = dense.covariance(grid, 0.2, std, **shape)
    run = oed.Experiment(scanner, kind(grid, 0.2, std, **shape), criterion, roi)
    y = np.ones((4, scanner.detectors))
    weights = np.diag(roi.ravel() * 1.0)
    errors = []
    y[2, 0] = np.nan  # which ends the symmetry
    for turn, angle in enumerate([angles[0], 17.3, angles[1], angles[2]]):
        gains = dense.gains(scanner, gamma, criterion, roi, weights)
        if turn == 3 and scanner.detectors == 1:
            gains[1] = -np.inf  # a beam that gave no reading is not offered again
        assert_allclose(run.gains, gains, rtol=1e-8, atol=1e-8 * gains.max())
        assert isinstance(run._searches.search(run._fitted), FoldedSearch) == (turn < 3)
        run.observe((angle, 0), y[turn])
        gamma = dense.condition(gamma, *dense.model(scanner, (angle, 0), ~np.isnan(y[turn])))
        errors.append(grid.pixel_size * np.sqrt(dense.phi_a(gamma, weights)))
        assert_allclose(run.design.expected_error, errors, rtol=1e-8)


@pytest.mark.parametrize("breaker", ["roi", "std", "noise", "offset", "obstruction", "fan"])
def test_a_nearly_symmetric_problem_matches_the_dense_formulas(breaker):
    grid = oed.Grid(8)
    corner = grid.box((0, 0), (0.3, 0.3))
    options = {
        "noise": {"noise": np.linspace(0.02, 0.05, 5)},
        "offset": {"offsets": [0.05]},
        "obstruction": {"obstruction": corner},
        "fan": {"source_origin": 2, "source_detector": 3},
    }.get(breaker, {})
    kind = oed.FanBeam if breaker == "fan" else oed.ParallelBeam
    scanner = kind(grid, 5, angles=[-50, 0, 35], **options)
    std = 1 + corner * (breaker == "std")
    roi = ~(corner & (breaker in ("roi", "obstruction")))
    prior = oed.SquaredExponential(grid, 0.2, std)
    gamma = dense.covariance(grid, 0.2, std)
    compare(scanner, prior, "A", {"roi": roi}, gamma, roi, np.diag(roi.ravel() * 1.0))
