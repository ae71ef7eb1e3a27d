import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import oedlib as oed

GRID = oed.Grid((5, 7))
RNG = np.random.default_rng(0)
STD = RNG.uniform(0.5, 2, GRID.shape)
IMAGE = RNG.random(GRID.shape)


def edge_covariance(image, scale, strength, smoothing):
    """The inverse of D^T W D, assembled one pixel at a time."""
    rows, cols = image.shape
    units = np.pad(np.eye(image.size).reshape(rows, cols, -1), ((1, 1), (1, 1), (0, 0)))
    precision = 0
    for i, j in np.ndindex(rows + 1, cols + 1):
        d = np.array([units[i + 1, j] - units[i, j], units[i, j + 1] - units[i, j]])
        slope = np.linalg.norm(d @ image.ravel()) * max(rows, cols) / scale
        precision += strength / scale**2 * d.T @ d / np.hypot(smoothing, slope)
    return np.linalg.inv(precision)


CASES = {
    "smooth": (
        oed.SquaredExponential(GRID, (0.3, 0.1), STD, IMAGE),
        dense.covariance(GRID, (0.3, 0.1), STD),
    ),
    **{
        f"matern {nu}": (
            oed.Matern(GRID, (0.6, 0.2), STD, IMAGE, nu=nu),
            dense.covariance(GRID, (0.6, 0.2), STD, nu=nu),
        )
        for nu in (0.5, 1.5, 2.5)
    },
    "own": (oed.Covariance(GRID, dense.covariance(GRID, 0.2), 2.0), dense.covariance(GRID, 0.2)),
    "edges": (
        oed.EdgePromoting(GRID, 2, strength=3, smoothing=0.1, image=IMAGE),
        edge_covariance(IMAGE, 2, 3, 0.1),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_products_variances_and_draws_follow_the_covariance(name):
    prior, gamma = CASES[name]
    assert_allclose(prior.apply(np.eye(GRID.size)), gamma, atol=1e-10)
    assert_allclose(prior.variance.ravel(), gamma.diagonal())
    draws = (prior.sample(5000, seed=1) - prior.mean_image).reshape(5000, -1)
    spread = np.sqrt(np.outer(gamma.diagonal(), gamma.diagonal()) * 2 / 5000)
    assert (abs(draws.T @ draws / 5000 - gamma) < 5 * spread).all()
    assert np.array_equal(prior.sample(seed=3), prior.sample(seed=3))


def test_lagged_diffusivity_finds_the_total_variation_minimum():
    grid = oed.Grid(8)
    scanner = oed.ParallelBeam(grid, 8, 0.875, 0.02)
    target = grid.disk((0.5, 0.55), 0.3) * 1.0
    run = oed.Experiment(
        scanner, oed.EdgePromoting(grid, strength=20, smoothing=0.5, iterations=99)
    )
    matrix = np.vstack([scanner.matrix(angle).toarray() for angle in (0, 60, 120)])
    y = matrix @ target.ravel()
    for angle, values in zip((0, 60, 120), y.reshape(3, -1), strict=True):
        run.observe((angle, 0), values)

    def cost(x):
        u = np.pad(x.reshape(8, 8), 1) * 8
        slope = np.hypot(np.diff(u, axis=0)[:, :-1], np.diff(u, axis=1)[:-1])
        return np.sum((matrix @ x - y) ** 2) / 2 / 0.02**2 + 20 * np.hypot(0.5, slope).sum() / 64

    assert_allclose(run.mean.ravel(), minimize(cost, np.zeros(64)).x, atol=0.01)


def test_edge_promoting_designs_may_use_a_coarser_grid():
    grid = oed.Grid(16)
    coarse = oed.Grid(8)
    scanners = [oed.ParallelBeam(g, 4, 0.3, 0.01, angles=range(0, 180, 30)) for g in (grid, coarse)]
    run = oed.Experiment(scanners[0], oed.EdgePromoting(grid, coarsen=2))
    target = grid.disk((0.4, 0.6), 0.25) * 1.0
    design = run.run(lambda beam: scanners[0].measure(target, beam, seed=0), 3)
    image = run.prior.image.reshape(8, 2, 8, 2).mean(axis=(1, 3))
    twin = oed.Experiment(scanners[1], oed.EdgePromoting(coarse, image=image))
    for beam in design:
        twin.take(beam)
    assert run.mean.shape == (16, 16)
    assert_allclose(run.gains, 4 * twin.gains, rtol=1e-8)
