"""One repeat of the paper's Test 3, made cheap enough to run a thousand times.

It is the loop of `Experiment.observe` and `Experiment.estimate`, with two shortcuts whose errors
the tests bound. A projection's covariance is interpolated in the length. And beams are chosen at
the nearest of lengths 5% apart, so that repeats share their searches.
Reconstructions use the estimate itself.
"""

import json
from functools import cache, lru_cache, partial
from math import log
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse
from scipy.linalg import cho_solve
from scipy.sparse.linalg import LinearOperator, cg

from oedlib.design.planning import plan
from oedlib.fast.goal import Goal
from oedlib.fast.search import Search, start_search
from oedlib.geometry.projection import Projection, projection_of, unmeasured
from oedlib.geometry.scanners import Beam
from oedlib.inference.posterior import Data, Posterior
from oedlib.learning.estimation import maximise
from oedlib.learning.likelihood import Likelihood, correlation
from oedlib.priors.kernels import Kernel
from oedlib.support.checks import Array

from . import problems

FIELDS = ("truth", "estimate", "converged", "error", "fixed_error", "angle", "joint")
BOUNDS = {"length": (0.01, 0.2), "std": (0.2, 4.0)}
_PUBLISHED = {"length": 0.05, "std": 1.0}  # the middles of the paper's true values
_TRUE_LENGTHS = 0.04, 0.06  # the paper's range. A true deviation is within the same shares of 1.
_NODES = 32  # of the interpolation in the length, whose error the tests bound
_RATIO = 1.05  # between the parameters at which beams are chosen
_GUIDE_STEPS = 5  # of that ratio between preconditioners, which need only be roughly right
_ACCURACY = 1e-6  # of a reconstruction's residual, which is far below the noise
_ROOM = 10  # beams, as in the paper
_latest: dict[object, Search] = {}  # the last search, which the next round may go on from


@cache
def _problem(settings: str) -> problems.Problem:
    """The settings of `problem` are JSON, so that they can key the caches."""
    return problems.problem("3", **json.loads(settings))


@cache
def _rays(beam: Beam, settings: str) -> sparse.csr_array:
    return _problem(settings).scanner.matrix(*beam)


@cache
def _series(beam: Beam, settings: str) -> Array:
    """Chebyshev coefficients, in the logarithm of the length, of one beam's correlation."""
    scanner, prior, _ = _problem(settings)
    data = Data(scanner, unmeasured(scanner, [beam], prior.mean_image))
    nodes = chebyshev.chebpts1(_NODES)
    low, high = np.log(BOUNDS["length"])
    lengths = np.exp(low + (high - low) * (nodes + 1) / 2)
    values = [correlation(prior, data, length, True)[0].ravel() for length in lengths]
    return np.linalg.solve(chebyshev.chebvander(nodes, _NODES - 1), values)


def interpolated(beams: list[Beam], length: float, settings: str = "{}") -> list[Array]:
    """Each beam's correlation and its two derivatives in the length."""
    low, high = np.log(BOUNDS["length"])
    m = _problem(settings).scanner.detectors
    x = 2 * (np.log(length) - low) / (high - low) - 1
    rate = 2 / (high - low) / length
    polynomials = np.cos(np.arange(_NODES) * np.arccos(np.clip(x, -1, 1)))
    value, slope, bend = (polynomials[: _NODES - n] @ _derivative(n) for n in range(3))
    weights = np.array([value, rate * slope, rate**2 * bend - rate * slope / length])
    return [(weights @ _series(beam, settings)).reshape(3, m, m) for beam in beams]


@cache
def _derivative(order: int) -> Array:
    return chebyshev.chebder(np.eye(_NODES), order)


def _steps(length: float, std: float) -> tuple[int, int]:
    return round(log(length / _PUBLISHED["length"], _RATIO)), round(log(std, _RATIO))


def _rounded(length_step: int, std_step: int, settings: str) -> Kernel:
    prior = _problem(settings).prior
    length = _PUBLISHED["length"] * _RATIO**length_step
    return prior.with_parameters(length=length, std=_RATIO**std_step)


class _Nearby(NamedTuple):
    """R for some beams, and the root of their readings' covariance under a rounded prior."""

    rays: sparse.csr_array
    root: Array


@lru_cache(128)
def _nearby(beams: tuple[Beam, ...], length_step: int, std_step: int, settings: str) -> _Nearby:
    scanner, prior, _ = _problem(settings)
    taken = unmeasured(scanner, beams, prior.mean_image)
    posterior = Posterior(_rounded(length_step, std_step, settings), Data(scanner, taken))
    return _Nearby(posterior.data.matrix, posterior.root)


def _mean(prior: Kernel, data: Data, nearby: _Nearby) -> Array:
    """The posterior mean, by conjugate gradients that a nearby posterior preconditions."""
    rays = nearby.rays
    back = nearby.rays.T
    shape = (data.count, data.count)

    def image(weights: Array) -> Array:
        return prior.apply((back @ weights)[:, None])[:, 0]

    system = LinearOperator(shape, lambda w: rays @ image(w) + data.variances * w, dtype=float)
    guide = partial(cho_solve, (nearby.root, True), check_finite=False)
    preconditioner = LinearOperator(shape, guide, dtype=float)
    weights, failed = cg(system, data.values, rtol=_ACCURACY, M=preconditioner)
    return Posterior(prior, data).mean if failed else image(weights).reshape(prior.grid.shape)


@lru_cache(8)
def _start(length_step: int, std_step: int, criterion: str, settings: str) -> Search:
    scanner, _, roi = _problem(settings)
    rounded = _rounded(length_step, std_step, settings)
    return start_search(scanner, rounded, Goal(scanner, criterion, roi), room=_ROOM)


@cache
def _next(
    beams: tuple[Beam, ...], length_step: int, std_step: int, criterion: str, settings: str
) -> Beam:
    """The best beam after some others. It needs no data, so repeats often share the answer."""
    scanner, prior, _ = _problem(settings)
    taken = unmeasured(scanner, beams, prior.mean_image)
    problem = length_step, std_step, criterion, settings
    if earlier := _latest.pop((beams[:-1], problem), None):
        search = earlier.taking(taken[-1:])
    else:
        search = _start(*problem).taking(taken)
    _latest.clear()
    _latest[beams, problem] = search
    return scanner.best(search.gains())


@cache
def _unchanging(criterion: str, length: float, std: float, count: int, settings: str) -> list[Beam]:
    """The design under a guess that is never updated."""
    scanner, prior, roi = _problem(settings)
    guessed = prior.with_parameters(length=length, std=std)
    return list(plan(scanner, guessed, count, criterion, roi, progress=False))


def named(results: Array) -> dict[str, Array]:
    """Stacked results of `trial`, as a (projections, repeats) table for each field."""
    return dict(zip(FIELDS, np.moveaxis(results, 0, -1), strict=True))


def forget() -> None:
    """Free the memory of the searches kept between repeats."""
    _start.cache_clear()
    _nearby.cache_clear()
    _latest.clear()


def true_value(rng: np.random.Generator, unknown: str = "length") -> float:
    """The first draw of a repeat: a length in [0.04, 0.06], or a deviation in [0.8, 1.2]."""
    return rng.uniform(*_TRUE_LENGTHS) * (_PUBLISHED[unknown] / _PUBLISHED["length"])


def trial(
    rng: np.random.Generator,
    projections: int = 10,
    unknown: str = "length",
    criterion: str = "A",
    guess: float = 0.15,
    joint: bool = False,
    **setup: Any,
) -> Array:
    """The `FIELDS` after each projection. "joint" is that likelihood's last estimate, if asked.

    The `setup` goes to `problem`. True values lie within a fifth of its length or deviation.
    """
    scanner, prior, roi = _problem(settings := json.dumps(setup))
    truth = true_value(rng, unknown) * prior.parameters[unknown] / _PUBLISHED[unknown]
    target = prior.with_parameters(**{unknown: truth}).sample(seed=rng)
    now = prior.parameters | {unknown: guess}
    fixed_beams = _unchanging(criterion, now["length"], now["std"], projections, settings)

    def measured(beam: Beam) -> Projection:
        noise = np.asarray(scanner.noise) * rng.standard_normal(scanner.detectors)
        values = _rays(beam, settings) @ target.ravel() + noise
        return projection_of(scanner, beam, values, prior.mean_image)

    def error(image: Array) -> float:
        return float(scanner.grid.pixel_size * np.linalg.norm((image - target)[roi]))

    taken: list[Projection] = []
    beams: list[Beam] = []
    blocks = []
    rows = []
    fixed_data = Data(scanner, [measured(beam) for beam in fixed_beams])
    fixed = Posterior(prior.with_parameters(**now), fixed_data).means()
    bounds = {unknown: BOUNDS[unknown]}
    for turn in range(projections):
        beam = _next(tuple(beams), *_steps(**now), criterion, settings) if turn else fixed_beams[0]
        beams.append(beam)
        taken.append(measured(beam))
        blocks.append(Data(scanner, taken[-1:]))
        model = Likelihood(prior, blocks, lambda at, _: interpolated(beams, at, settings))
        found = maximise(model, now, bounds, "newton", fresh=not turn)
        now[unknown] = getattr(found, unknown)
        length_step, std_step = (
            _GUIDE_STEPS * round(step / _GUIDE_STEPS) for step in _steps(**now)
        )
        nearby = _nearby(tuple(beams), length_step, std_step, settings)
        mean = _mean(prior.with_parameters(**now), Data(scanner, taken), nearby)
        scores = found.converged, error(mean), error(fixed[turn])
        rows.append([truth, now[unknown], *scores, beam.angle, np.nan])
    if joint:
        model = Likelihood(prior, [Data(scanner, taken)])
        rows[-1][-1] = getattr(maximise(model, now, bounds, "bounded", fresh=True), unknown)
    return np.array(rows).T
