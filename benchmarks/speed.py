"""Ten rounds, set-up included, as ratios within one run. Times are the best of a few tries."""

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import home  # noqa: F401
import dense
import numpy as np

import oedlib as oed
from helpers.problems import problem
from oedlib.scans import phantoms


def seconds(work: Callable[[], object], tries: int = 1) -> float:
    times = []
    for _ in range(tries):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def _measure(
    work: Callable[..., float], *arguments: object, **options: object
) -> tuple[float, float]:
    result = work(*arguments, **options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def apart(work: Callable[..., float], *arguments: object, **options: object) -> tuple[float, float]:
    """A result, and the peak gigabytes of the new process that computed it."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure, work, *arguments, **options).result()


def fast(test: str, criterion: str = "A", rounds: int = 10, tries: int = 5, **size: int) -> float:
    def work() -> object:
        scanner, prior, roi = problem(test, **size)
        design = oed.plan(scanner, prior, rounds, criterion, roi, method="greedy", progress=False)
        return design.expected_error if criterion == "A" else design.information_gain

    return seconds(work, tries)


def literal(test: str, sparse_rays: bool) -> float:
    """The n x n method, extrapolated from 20 candidates and one update."""
    scanner, prior, roi = problem(test)
    began = time.perf_counter()
    gamma = dense.covariance(scanner.grid, prior.length)
    total = time.perf_counter() - began
    models = [dense.model(scanner, (angle, 0)) for angle in scanner.angles[::9]]
    rays = (
        [scanner.matrix(a) for a in scanner.angles[::9]] if sparse_rays else [r for r, _ in models]
    )
    sample = seconds(lambda: [dense.a_gain(gamma, r, models[0][1], roi.ravel()) for r in rays], 2)
    update = seconds(lambda: dense.condition(gamma, *models[0]), 2)
    return total + 10 * (sample / 20 * scanner.angles.size * scanner.offsets.size + update)


def drift() -> float:
    """How far the error after 100 rounds is from that of the batch posterior."""
    run = oed.Experiment(*problem("1.1")[:2])
    tracked = run.run(None, 100, progress=False).expected_error[-1]
    return abs(tracked / np.sqrt(np.mean(run.std**2)) - 1)


def learning_round(prior: type, side: int = 64, rounds: int = 6) -> float:
    """The mean time of a round of whole views, reconstruction included."""
    scanner = oed.ParallelBeam(oed.Grid(side), side, 1 - 1 / side, 0.01)
    run = oed.Experiment(scanner, prior(scanner.grid))
    measure = partial(scanner.measure, phantoms.ellipses(side, 0), seed=0)
    return seconds(lambda: (run.run(measure, rounds, progress=False), run.mean)) / rounds


def kernel_rates() -> None:
    """The eigenbasis product, the largest single cost, against a large square product."""
    run = oed.Experiment(*problem("1.1")[:2])
    blocks = run._searches.search(run._fitted).states[0].blocks.blocks
    left = blocks.features[:46].copy()
    square = np.ones((3000, 3000))
    # Each stored row serves a ray and its transpose, at two operations a product.
    ours = 4 * 46 * blocks.features.size / seconds(lambda: blocks.times(left), 20) / 1e9
    peak = 2 * 3000**3 / seconds(lambda: square @ square, 3) / 1e9
    print(
        f"Main kernel: {ours:.0f} GFLOP/s, {ours / peak:.0%} of the {peak:.0f} of a matrix product"
    )


if __name__ == "__main__":
    times = {}
    for test in "1.1", "1.2":
        times[test], peak = apart(fast, test)
        print(f"Test {test} A: {times[test]:.2f} s, {peak:.2f} GB")
        for label, sparse_rays in ("dense", False), ("sparse", True):
            slow = apart(literal, test, sparse_rays)[0]
            print(
                f"  literal, {label} rays (extrapolated): {slow:.0f} s, {slow / times[test]:.0f}x"
            )
    for label, test, options in [
        ("Test 1.2 D", "1.2", {"criterion": "D"}),
        ("N = 1000", "1.1", {"pixels": 1000, "tries": 2}),
        ("N = 512, 128 detectors", "1.1", {"pixels": 512, "detectors": 128, "tries": 2}),
        ("100 rounds", "1.1", {"rounds": 100, "tries": 2}),
    ]:
        taken, peak = apart(fast, test, **options)
        print(f"{label}: {taken:.2f} s, {taken / times[test]:.1f}x Test {test} A, {peak:.2f} GB")
    print(f"Drift after 100 rounds: {drift():.0e}")
    kernel_rates()
    for prior in oed.EdgePromoting, oed.Materials:
        print(f"{prior.__name__}, 64 x 64, 180 angles: {learning_round(prior):.2f} s a round")
    print(f"Materials, 128 x 128: {learning_round(oed.Materials, 128, 2):.1f} s a round")
