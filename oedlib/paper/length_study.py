"""One repeat of the paper's Test 3, made cheap enough to run a thousand times.

It is the loop of `Experiment.observe` and `Experiment.estimate`, with two shortcuts whose errors
the tests bound. A projection's covariance is interpolated in the length. And beams are chosen at
the nearest of lengths 5% apart, so that repeats share their searches.
Reconstructions use the estimate itself.
"""

import json
from functools import cache, lru_cache
from math import log
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..criteria.goal import Goal
from ..criteria.search import Search, start_search
from ..design.planning import plan
from ..geometry.readings import Reading, reading
from ..geometry.scanners import Beam
from ..inference.estimation import maximise
from ..inference.likelihood import Likelihood, correlation
from ..inference.posterior import Data, Posterior
from ..support.checks import Array
from . import problems

FIELDS = ("truth", "estimate", "converged", "error", "fixed_error", "angle", "joint")
BOUNDS = {"length": (0.01, 0.2), "std": (0.2, 4.0)}
_NODES, _RATIO = 32, 1.05
_latest: dict[tuple[Any, ...], Search] = {}  # the last search, which the next round may go on from


@cache
def _problem(settings: str) -> problems.Problem:
    """The settings of `problem` are JSON, so that they can key the caches."""
    return problems.problem("3", **json.loads(settings))


@cache
def _series(beam: Beam, settings: str) -> Array:
    """Chebyshev coefficients, in the logarithm of the length, of one beam's correlation."""
    scanner, prior, _ = _problem(settings)
    data = Data(scanner, [reading(scanner, beam, None, prior.mean_image)])
    nodes, (low, high) = chebyshev.chebpts1(_NODES), np.log(BOUNDS["length"])
    lengths = np.exp(low + (high - low) * (nodes + 1) / 2)
    values = [correlation(prior, data, length, True)[0].ravel() for length in lengths]
    return np.linalg.solve(chebyshev.chebvander(nodes, _NODES - 1), values)


def interpolated(beams: list[Beam], length: float, settings: str = "{}") -> list[Array]:
    """Each beam's correlation and its two derivatives in the length."""
    (low, high), m = np.log(BOUNDS["length"]), _problem(settings).scanner.detectors
    x, rate = 2 * (np.log(length) - low) / (high - low) - 1, 2 / (high - low) / length
    value, slope, bend = (
        chebyshev.chebvander(x, _NODES - 1 - n)[0] @ _derivative(n) for n in range(3)
    )
    weights = np.array([value, rate * slope, rate**2 * bend - rate * slope / length])
    return [(weights @ _series(beam, settings)).reshape(3, m, m) for beam in beams]


@cache
def _derivative(order: int) -> Array:
    return chebyshev.chebder(np.eye(_NODES), order)


def _steps(length: float, std: float) -> tuple[int, int]:
    return round(log(length / 0.05, _RATIO)), round(log(std, _RATIO))


@lru_cache(8)
def _start(length_step: int, std_step: int, criterion: str, settings: str) -> Search:
    scanner, prior, roi = _problem(settings)
    rounded = prior.with_parameters(length=0.05 * _RATIO**length_step, std=_RATIO**std_step)
    return start_search(scanner, rounded, Goal(scanner, criterion, roi), room=10)


@cache
def _next(
    beams: tuple[Beam, ...], length_step: int, std_step: int, criterion: str, settings: str
) -> Beam:
    """The best beam after some others. It needs no data, so repeats often share the answer."""
    scanner, prior, _ = _problem(settings)
    taken = [reading(scanner, beam, None, prior.mean_image) for beam in beams]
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
    return list(
        plan(
            scanner,
            prior.with_parameters(length=length, std=std),
            count,
            criterion,
            roi,
            progress=False,
        )
    )


def named(results: Array) -> dict[str, Array]:
    """Stacked results of `trial`, as a (projections, repeats) table for each field."""
    return dict(zip(FIELDS, np.moveaxis(results, 0, -1), strict=True))


def forget() -> None:
    """Free the memory of the searches kept between repeats."""
    _start.cache_clear()
    _latest.clear()


def true_value(rng: np.random.Generator, unknown: str = "length") -> float:
    """The first draw of a repeat: a length in [0.04, 0.06], or a deviation in [0.8, 1.2]."""
    return rng.uniform(0.04, 0.06) * (1 if unknown == "length" else 20)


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
    truth = (
        true_value(rng, unknown) * prior.parameters[unknown] / (0.05 if unknown == "length" else 1)
    )
    target = prior.with_parameters(**{unknown: truth}).sample(seed=rng)
    now = prior.parameters | {unknown: guess}
    guessed, fixed_beams = (
        prior.with_parameters(**now),
        _unchanging(criterion, now["length"], now["std"], projections, settings),
    )

    def measured(beam: Beam) -> Reading:
        return reading(scanner, beam, scanner.measure(target, beam, seed=rng), prior.mean_image)

    def error(image: Array) -> float:
        return float(scanner.grid.pixel_size * np.linalg.norm((image - target)[roi]))

    readings: list[Reading] = []
    beams: list[Beam] = []
    blocks, rows = [], []
    fixed = Posterior(guessed, Data(scanner, [measured(beam) for beam in fixed_beams])).means()
    for turn in range(projections):
        beams.append(
            _next(tuple(beams), *_steps(**now), criterion, settings) if turn else fixed_beams[0]
        )
        readings.append(measured(beams[-1]))
        blocks.append(Data(scanner, readings[-1:]))
        model = Likelihood(prior, blocks, lambda at, _: interpolated(beams, at, settings))
        found = maximise(model, now, {unknown: BOUNDS[unknown]}, "newton", fresh=not turn)
        now[unknown] = getattr(found, unknown)
        mean = Posterior(prior.with_parameters(**now), Data(scanner, readings)).mean
        scores = found.converged, error(mean), error(fixed[turn])
        rows.append([truth, now[unknown], *scores, beams[-1].angle, np.nan])
    if joint:
        model = Likelihood(prior, [Data(scanner, readings)])
        rows[-1][-1] = getattr(
            maximise(model, now, {unknown: BOUNDS[unknown]}, "bounded", fresh=True), unknown
        )
    return np.array(rows).T
