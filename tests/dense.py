"""The paper's formulas taken literally, with n x n matrices. It shares no algebra with oedlib."""

import numpy as np
from scipy.spatial.distance import cdist


def distances(grid, length):
    """Distances between pixel centres, in correlation lengths."""
    points = np.column_stack([x.ravel() for x in grid.points]) / length
    return cdist(points, points)


def covariance(grid, length, std=1.0, nugget=1e-4, nu=None):
    """The squared exponential, or with `nu` the Matérn covariance."""
    d = distances(grid, length)
    if nu is None:
        matrix = np.exp(-(d**2) / 2)
    else:
        t = np.sqrt(2 * nu) * d
        matrix = {0.5: 1, 1.5: 1 + t, 2.5: 1 + t + t**2 / 3}[nu] * np.exp(-t)
    matrix.flat[:: grid.size + 1] += nugget
    scale = np.broadcast_to(std, grid.shape).ravel()
    matrix *= scale[:, None]
    matrix *= scale
    return matrix


def model(scanner, beam, present=True):
    """R and the noise covariance of a beam's unobstructed rays that are `present`."""
    beam = [beam] if scanner.grid.ndim == 3 else beam
    is_open = scanner.unobstructed(*beam)
    used = is_open & present
    noise = scanner.noise
    full = noise if noise.ndim == 2 else np.diag(np.broadcast_to(noise, len(used)) ** 2)
    return scanner.matrix(*beam).toarray()[used[is_open]], full[np.ix_(used, used)]


def condition(gamma, matrix, noise):
    """The posterior covariance."""
    spread = matrix @ gamma
    return gamma - spread.T @ np.linalg.solve(spread @ matrix.T + noise, spread)


def a_gain(gamma, matrix, noise, weight):
    """The fall of tr(A Gamma A^T), for a mask as the diagonal of A. R may be sparse."""
    spread = matrix @ gamma
    root = np.linalg.cholesky(matrix @ spread.T + noise)
    return np.sum((np.linalg.inv(root) @ spread[:, weight]) ** 2)


def phi_a(gamma, weights):
    return np.trace(weights @ gamma @ weights.T)


def phi_d(gamma, roi):
    """The log-determinant of the ROI's marginal."""
    return np.linalg.slogdet(gamma[np.ix_(roi.ravel(), roi.ravel())])[1]


def gains(scanner, gamma, criterion, roi, weights):
    """The gain of every candidate, from its own posterior covariance."""

    def phi(matrix):
        return phi_a(matrix, weights) if criterion == "A" else phi_d(matrix, roi) / 2

    before = phi(gamma)
    after = [phi(condition(gamma, *model(scanner, view))) for view in scanner.views]
    return before - np.reshape(after, scanner.candidates.shape[:-1])


def batch(gamma, mean, matrices, noises, values):
    """The posterior mean and covariance from all the data at once."""
    matrix = np.vstack(matrices)
    noise = np.zeros((len(matrix), len(matrix)))
    at = 0
    for block in noises:
        noise[at : at + len(block), at : at + len(block)] = block
        at += len(block)
    gain = np.linalg.solve(matrix @ gamma @ matrix.T + noise, matrix @ gamma).T
    return mean + gain @ (np.concatenate(values) - matrix @ mean), gamma - gain @ matrix @ gamma
