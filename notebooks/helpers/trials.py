"""Simulated errors, and the single repeats of the notebooks' Monte Carlo studies."""

import json
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from oedlib.design.experiment import Experiment
from oedlib.design.planning import evaluate
from oedlib.design.protocols import baseline, pixel_positions
from oedlib.design.result import Design, scored
from oedlib.design.simple import best_of_each
from oedlib.fast.goal import Goal
from oedlib.geometry.base import View
from oedlib.geometry.projection import unmeasured
from oedlib.geometry.scanners import Beam, Scanner, as_beam
from oedlib.inference.posterior import Z95, Data, Posterior
from oedlib.priors.base import Prior
from oedlib.support import checks as check
from oedlib.support.checks import Array, Index, Mask

from . import problems

_SOME_STARTS = 25  # that are tried for the numbers of projections before the last
_KEPT_BYTES = 1.5e8  # of the sums along beams, which leaves a notebook within Binder's memory
_DRAWS_AT_ONCE = 100  # which bounds the work arrays
_DECIMALS = 12  # of a detector position, beyond which two differ only by round-off


class Targets:
    """Draws from a prior, on which any design's reconstruction error can be simulated."""

    def __init__(
        self, scanner: Scanner, prior: Prior, roi: ArrayLike | None, count: int, seed: check.Seed
    ) -> None:
        self.scanner = scanner
        self.prior = prior
        self.goal = Goal(scanner, roi=roi)
        rng = np.random.default_rng(seed)
        count = check.count("count", count)
        self._images, self._pull = np.empty((2, scanner.grid.size, count))
        self._start = np.empty(count)
        for part in np.array_split(np.arange(count), count // _DRAWS_AT_ONCE + 1):
            images = (prior.sample(len(part), seed=rng) - prior.mean_image).reshape(len(part), -1).T
            weighted = self.goal.weigh(images)
            self._images[:, part] = images
            self._pull[:, part] = prior.apply(weighted)
            self._start[part] = (images * weighted).sum(axis=0)
        self._along: dict[View, Array] = {}

    def _sums(self, beam: View) -> Array:
        """R x and R Gamma W x. Random designs meet the same beams again, so some are kept."""
        if (sums := self._along.get(beam)) is None:
            matrix = self.scanner.matrix(*beam)
            sums = np.array([matrix @ self._images, matrix @ self._pull])
            if len(self._along) * sums.nbytes < _KEPT_BYTES:
                self._along[beam] = sums
        return sums

    def errors(self, beams: Iterable[ArrayLike], seed: check.Seed) -> Array:
        """The L2 error over the ROI as (projections, targets), with fresh noise for each target."""
        scanner = self.scanner
        mean = self.prior.mean_image
        data = Data(scanner, unmeasured(scanner, map(as_beam, beams), mean))
        noise = data.simulate_noise(len(self._start), np.random.default_rng(seed))
        seen, pull = np.concatenate([self._sums(one.beam) for one in data.projections], axis=1)
        posterior = Posterior(self.prior, data, self.goal)
        squares = posterior.squared_errors(seen + noise, pull, self._start)
        return scanner.grid.pixel_size * np.sqrt(squares)

    def best_simple(self, projections: int, seed: check.Seed) -> tuple[Array, Array]:
        """`errors` and their predictions, with the best simple protocol for each number."""
        designs = []
        for count in range(1, projections + 1):
            most = None if count == projections else _SOME_STARTS
            kinds = best_of_each(self.scanner, self.prior, self.goal, count, most).values()
            simple = (scored(self.scanner, self.prior, self.goal, views) for views in kinds)
            designs.append(min(simple, key=lambda one: one.expected_error[-1]))
        return self._last(designs, seed)

    def _last(self, designs: Iterable[Design], seed: check.Seed) -> tuple[Array, Array]:
        pairs = [(self.errors(one, seed)[-1], one.expected_error[-1]) for one in designs]
        simulated, predicted = zip(*pairs, strict=True)
        return np.array(simulated), np.array(predicted)

    def equiangular(self, projections: int, seed: check.Seed) -> tuple[Array, Array]:
        """`errors` and their predictions, with its own equiangular design for each number."""
        scanner = self.scanner
        roi = self.goal.roi
        counts = range(1, projections + 1)
        beams = (baseline(scanner, "equiangular", count, roi=roi) for count in counts)
        return self._last((evaluate(scanner, self.prior, *one, roi) for one in beams), seed)


def share_in_beam(scanner: Scanner, region: Mask, beam: Beam) -> float:
    """The share of a region's pixels between a beam's outer edges."""
    apart = np.abs(pixel_positions(scanner, region, beam.angle) - beam.offset)
    return float(np.mean(apart <= scanner.width / 2))


def shared_positions(scanner: Scanner) -> tuple[Array, Index]:
    """The distinct detector positions of all offsets, and which of them each offset's beam has."""
    every = [scanner.positions(offset) for offset in scanner.offsets]
    return np.unique(np.round(every, _DECIMALS), return_inverse=True)


def literal_design(scanner: Scanner, prior: Prior, roi: Mask, count: int) -> list[Beam]:
    """Greedy A-optimal beams by the paper's formulas alone, to check the search against."""
    beams: list[Beam] = []
    known = np.zeros((scanner.grid.size, 0))  # the covariance is the prior's, less known known^T

    def covariance(matrix: sparse.csr_array, spread: Array) -> Array:
        return matrix @ spread + np.asarray(scanner.noise) ** 2 * np.eye(matrix.shape[0])

    def spread_of(matrix: sparse.csr_array) -> Array:
        return prior.apply(matrix.T.toarray()) - known @ (matrix @ known).T

    positions, beams_at = shared_positions(scanner)
    for _ in range(count):
        gains = []
        for angle in scanner.angles:
            matrix = scanner.rays(angle, positions).matrix
            spread = spread_of(matrix)
            inside = spread[roi.ravel()]
            total = covariance(matrix, spread)
            pull = inside.T @ inside
            windows = (np.ix_(rays, rays) for rays in beams_at)
            gains.append([np.linalg.solve(total[one], pull[one]).trace() for one in windows])
        beams.append(scanner.best(np.array(gains)))
        spread = spread_of(matrix := scanner.matrix(*beams[-1]))
        root = np.linalg.cholesky(covariance(matrix, spread))
        known = np.hstack([known, np.linalg.solve(root, spread.T).T])
    return beams


@lru_cache(1)
def _targets(
    test: str, count: int, seed: int, settings: str, everywhere: bool
) -> tuple[Targets, Mask]:
    scanner, prior, roi = problems.problem(test, **json.loads(settings))
    return Targets(scanner, prior, None if everywhere else roi, count, seed), roi


def random_design(
    rng: np.random.Generator,
    test: str,
    kind: str,
    projections: int,
    targets: int,
    target_seed: int,
    nugget: float = 1e-4,
    *,
    everywhere: bool = False,
    **settings: Any,
) -> Array:
    """One random design's mean error over the targets, after each projection.

    The beams are aimed at the ROI. The error is that in the ROI, or `everywhere`. The `settings`
    go to `problem`.
    """
    drawn, roi = _targets(
        test, targets, target_seed, json.dumps({"nugget": nugget, **settings}), everywhere
    )
    beams = baseline(drawn.scanner, kind, projections, roi=roi, seed=rng)
    return drawn.errors(zip(*beams, strict=True), rng).mean(axis=1)


def prior_coverage(rng: np.random.Generator, projections: int) -> float:
    """The share of a prior draw's pixels inside their 95% intervals, in Test 1.1."""
    scanner, prior, _ = problems.problem("1.1")
    run = Experiment(scanner, prior)
    target = prior.sample(seed=rng)
    for beam in map(Beam, *baseline(scanner, "equiangular", projections)):
        run.observe(beam, scanner.measure(target, beam, seed=rng))
    return float(np.mean(np.abs(run.mean - target) <= Z95 * run.std))


def best_by_enumeration(
    scanner: Scanner, prior: Prior, projections: int, roi: ArrayLike | None = None
) -> float:
    """The least expected error over every set of candidates, for problems small enough."""
    beams = [Beam(a, o) for a in scanner.angles for o in scanner.offsets]
    run = Experiment(scanner, prior, roi=roi)
    area = scanner.grid.pixel_size**2

    def least_square(first: int, left: int) -> float:
        """After the best `left` more beams. Their order is of no account, so none steps back."""
        if left == 1:
            return run.expected_error**2 - area * run.gains.max()  # every last beam at once
        least = np.inf
        for index in range(first, len(beams)):
            run.take(beams[index])
            least = min(least, least_square(index, left - 1))
            run.undo()
        return least

    return float(np.sqrt(least_square(0, projections)))
