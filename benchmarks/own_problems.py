"""Three problems of a researcher's own against plain NumPy, and point sensors against pysensors."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu
from speed import apart, seconds

import oedlib as oed

NOISE = 0.1


def snapshots(count: int, seed: int) -> np.ndarray:
    return oed.Matern(oed.Grid(64), 0.2).sample(count, seed=seed).reshape(count, -1)


def point_sensors() -> tuple:
    """30 of 4,096, under the covariance of 300 snapshots."""
    prior = oed.Covariance.from_samples(oed.Grid(64), snapshots(300, 0))
    return sparse.eye_array(4096, format="csr"), np.arange(4096)[:, None], prior, 30


def heat_equation() -> tuple:
    """12 of 100 thermometers, each read three times, on 40,000 nodes with an elliptic prior."""
    side = 200
    n = side**2
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side)) * side**2
    laplacian = sparse.kronsum(line, line)
    step = splu(sparse.csc_array(sparse.eye_array(n) + 0.002 * laplacian)).solve
    smooth = splu(sparse.csc_array((sparse.eye_array(n) + 0.01 * laplacian) / 70)).solve
    nodes = np.random.default_rng(0).choice(n, 100, replace=False)

    def forward(x: np.ndarray) -> np.ndarray:
        return np.concatenate([(x := step(x))[nodes] for _ in range(3)])

    def back(y: np.ndarray) -> np.ndarray:
        x = np.zeros((n, *y.shape[1:]))
        for readings in np.split(y, 3)[::-1]:
            x[nodes] += readings
            x = step(x)
        return x

    def covariance(x: np.ndarray) -> np.ndarray:
        return smooth(smooth(x))

    operator = LinearOperator((n, n), covariance, matmat=covariance, dtype=float)
    heat = LinearOperator((300, n), forward, back, forward, float, back)
    return heat, np.arange(300).reshape(3, 100).T, oed.Covariance(oed.Grid((n,)), operator), 12


def k_space() -> tuple:
    """8 of 64 lines, on 64 x 64 pixels."""

    def forward(x: np.ndarray) -> np.ndarray:
        waves = np.fft.fft2(x.reshape(64, 64, -1), axes=(0, 1), norm="ortho").reshape(x.shape)
        return np.concatenate([waves.real, waves.imag])

    def back(y: np.ndarray) -> np.ndarray:
        waves = (y[:4096] + 1j * y[4096:]).reshape(64, 64, -1)
        return np.fft.ifft2(waves, axes=(0, 1), norm="ortho").real.reshape(y[:4096].shape)

    lines = np.arange(8192).reshape(2, 64, 64).swapaxes(0, 1).reshape(64, -1)
    fourier = LinearOperator((8192, 4096), forward, back, forward, float, back)
    return fourier, lines, oed.Matern(oed.Grid(64), 0.1), 8


def by_numpy(forward, groups, prior, count) -> list[int]:
    """The recursion of notebook 01, with the prior's own products."""

    def spread(rows: np.ndarray) -> tuple:
        if sparse.issparse(forward):
            return forward[rows], forward[rows] @ prior.factor @ prior.factor.T
        units = np.zeros((forward.shape[0], len(rows)))
        units[rows, np.arange(len(rows))] = 1
        R = forward.T @ units
        return R.T, prior.apply(R).T

    m = groups.shape[1]
    K, M = np.empty((2, len(groups), m, m))
    for part in np.array_split(np.arange(len(groups)), min(groups.size // 64, len(groups))):
        R, E = spread(groups[part].ravel())
        R = (R.toarray() if sparse.issparse(R) else R).reshape(len(part), m, -1)
        E = E.reshape(R.shape)
        K[part], M[part] = R @ E.mT + NOISE**2 * np.eye(m), E @ E.mT
    known = np.zeros((forward.shape[1], 0))
    chosen = []
    for _ in range(count):
        gain = np.linalg.trace(np.linalg.solve(K, M))
        chosen.append(best := int(np.argmax(gain >= gain.max() * (1 - 1e-9))))
        R, E = spread(groups[best])
        B = np.linalg.solve(np.linalg.cholesky(K[best]), E - (R @ known) @ known.T).T
        U = (forward @ B)[groups]
        V = (forward @ (prior.apply(B) - known @ (known.T @ B)))[groups]
        K, M = K - U @ U.mT, M - U @ V.mT - V @ U.mT + U @ (B.T @ B) @ U.mT
        known = np.hstack([known, B])
    return chosen


def by_library(forward, groups, prior, count) -> list[int]:
    candidates = oed.Candidates(prior.grid, forward, NOISE, rows=groups)
    return oed.plan(candidates, prior, count, progress=False).indices.tolist()


def ratio(problem) -> float:
    given = problem()
    chosen = []
    ways = by_library, by_numpy
    ours, plain = (seconds(lambda way=way: chosen.append(way(*given)), 2) for way in ways)
    assert chosen[0] == chosen[-1], chosen
    return ours / plain


def against_pysensors() -> None:
    """Both layouts get the same posterior mean, on snapshots that neither has seen."""
    import pysensors

    forward, groups, prior, count = point_sensors()
    sensors = oed.Candidates(prior.grid, forward, NOISE)
    train = snapshots(300, 0)
    pivots = pysensors.SSPOR(pysensors.basis.SVD(count, random_state=0), n_sensors=count)
    layouts = {
        "oedlib": by_library(forward, groups, prior, count),
        "pysensors": pivots.fit(train - train.mean(axis=0), seed=0).selected_sensors,
    }
    batches = snapshots(500, 1).reshape(10, 50, 64, 64)
    for name, layout in layouts.items():
        errors = [oed.real_error(sensors, prior, layout, batch)[-1] for batch in batches]
        print(f"{name}: error {np.mean(errors):.3f} ± {np.std(errors, ddof=1) / 10**0.5:.3f}")


if __name__ == "__main__":
    for problem in point_sensors, heat_equation, k_space:
        print(
            "{}: {:.2f} of the time of NumPy, {:.2f} GB".format(
                problem.__name__, *apart(ratio, problem)
            )
        )
    against_pysensors()
