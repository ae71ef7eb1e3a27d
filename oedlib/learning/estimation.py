"""Maximum likelihood for a prior's correlation length and standard deviation, and the noise."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from ..support import checks as check
from ..support.checks import Array
from .likelihood import Likelihood

Bounds = dict[str, tuple[float, float]]

# As multiples of the grid's side, and of the present deviations. Newton's are the paper's own.
_USUAL_BOUNDS = {
    "newton": {"length": (0.01, 0.2), "std": (0.2, 4)},
    "bounded": {"length": (0.005, 1), "std": (1e-4, 1e4), "noise": (1e-3, 1e3)},
}
_CAPS_ACROSS = 19  # longest Newton steps in an interval: the paper's 0.01 in [0.01, 0.2]
_SETTLED = 1 / 100  # of the longest step: the paper's 1e-4
_MOST_STEPS = 60  # enough to cross the interval three times
_MOST_ALTERNATIONS = 50  # between two parameters, which settle in a few unless they trade off
_SCAN_POINTS = 9  # across an interval, to find the right valley before it is refined
_LOG_ACCURACY = 1e-5  # far below the uncertainty of any estimate
_NEAR_BOUND = 1.001  # the factor within which an estimate has ended on a bound
_LOG_STEP = 0.02  # of the differences that give the cost's curvature
_RULED_OUT = 5.4  # nats that a free noise gains once in a thousand by chance (Wilks' theorem)


@dataclass(frozen=True)
class Estimate:
    """The result of `Experiment.estimate`.

    Attributes:
        length, std, noise: As fitted, or else as they were. Each is the first or the largest, if
            there are several, and None if the model has none.
        converged: Whether the fit can be trusted. If not, `message` says why.
        standard_errors: Of those that were fitted, by name, from the observed information.
    """

    length: float | None
    std: float | None
    converged: bool
    message: str = ""
    noise: float | None = None
    standard_errors: dict[str, float] = field(default_factory=dict)

    @property
    def fitted(self) -> dict[str, float]:
        """The values that were fitted, by name."""
        return {name: getattr(self, name) for name in self.standard_errors}


def as_bounds(
    now: Mapping[str, float],
    side: float,
    parameters: str | Sequence[str],
    given: Mapping[str, tuple[float, float]] | None,
    method: str,
) -> Bounds:
    """The interval for each parameter to be estimated."""
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    names = ["length", "std"] if names == ["both"] else names
    for name in names or [""]:
        check.choice("parameters", name, ("length", "std", "noise", "both"))
        if name == "noise" and (name not in now or method == "newton"):
            raise ValueError("parameters has 'noise', which needs a fixed noise and 'bounded'.")
        if name not in now:
            raise TypeError(f"prior has no {name} to estimate; use a kernel, such as Matern.")
    units = {**now, "length": side}
    defaults = {name: np.multiply(_USUAL_BOUNDS[method][name], units[name]) for name in names}
    if given is not None:
        check.instance("bounds", given, Mapping, "a dict, such as {'length': (0.01, 0.2)}")
    for name in given or {}:
        check.choice("A key of bounds", name, names)
    bounds = {name: check.pair("bounds", {**defaults, **(given or {})}[name]) for name in names}
    if any(not 0 < low < high for low, high in bounds.values()):
        raise ValueError(f"bounds is {given}; pass (low, high) with 0 < low < high.")
    return bounds


def golden_section(
    cost: Callable[[float], float], low: float, high: float, steps: int = 10
) -> float:
    """The middle of the interval left after some golden-section steps."""
    ratio = (np.sqrt(5) - 1) / 2
    left = high - ratio * (high - low)
    right = low + ratio * (high - low)
    at_left = cost(left)
    at_right = cost(right)
    for _ in range(steps):
        if at_left < at_right:
            high = right
            right = left
            at_right = at_left
            left = high - ratio * (high - low)
            at_left = cost(left)
        else:
            low = left
            left = right
            at_left = at_right
            right = low + ratio * (high - low)
            at_right = cost(right)
    return float(low + high) / 2


def newton(
    slopes: Callable[[float], tuple[float, float]], x: float, low: float, high: float
) -> tuple[float, bool]:
    """Capped Newton steps inside bounds, and whether they settled.

    Where the cost is concave, Newton would climb, so the step goes downhill by the cap.
    """
    cap = (high - low) / _CAPS_ACROSS
    x = float(np.clip(x, low, high))
    for _ in range(_MOST_STEPS):
        first, second = slopes(x)
        step = np.clip(-first / second, -cap, cap) if second > 0 else -np.sign(first) * cap
        before = x
        x = float(np.clip(x + step, low, high))
        if abs(x - before) < _SETTLED * cap:
            return x, second > 0
    return x, False


def _scan_and_refine(cost: Callable[[float], float], low: float, high: float) -> float:
    """Brent's method in the logarithm, around the best of a few points across the interval."""
    points = np.linspace(np.log(low), np.log(high), _SCAN_POINTS)
    best = int(np.argmin([cost(np.exp(u)) for u in points]))
    around = points[max(best - 1, 0)], points[min(best + 1, _SCAN_POINTS - 1)]
    accuracy = {"xatol": _LOG_ACCURACY}
    found = minimize_scalar(lambda u: cost(np.exp(u)), bounds=around, options=accuracy)
    return float(np.exp(found.x))


def _standard_errors(likelihood: Likelihood, now: Mapping[str, float], names: list[str]) -> Array:
    """From the inverse of the cost's second derivatives in the logarithms."""

    def cost(steps: Array) -> float:
        moved = {name: now[name] * np.exp(step) for name, step in zip(names, steps, strict=True)}
        return likelihood.cost(**{**now, **moved})

    def curvature(first: Array, second: Array) -> float:
        along = cost(first + second) + cost(-first - second)
        return (along - cost(first - second) - cost(second - first)) / (4 * _LOG_STEP**2)

    steps = _LOG_STEP * np.eye(len(names))
    information = np.array([[curvature(first, second) for first in steps] for second in steps])
    if np.linalg.eigvalsh(information)[0] <= 0:
        return np.full(len(names), np.inf)
    return np.sqrt(np.linalg.inv(information).diagonal()) * [now[name] for name in names]


def _together(likelihood: Likelihood, now: Mapping[str, float], bounds: Bounds) -> dict[str, float]:
    """The minimum near some parameters, when all those in `bounds` move."""

    def at(logs: Array) -> dict[str, float]:
        return {**now, **dict(zip(bounds, np.exp(logs).tolist(), strict=True))}

    start = np.log([now[name] for name in bounds])
    limits = np.log(list(bounds.values()))
    options = {"eps": _LOG_ACCURACY}
    return at(minimize(lambda u: likelihood.cost(**at(u)), start, bounds=limits, options=options).x)


def _misfit_of_noise(likelihood: Likelihood, now: Mapping[str, float], bounds: Bounds) -> str:
    """Why a length is wrong, if the readings rule out the noise that it was given."""
    usual = {name: _USUAL_BOUNDS["bounded"][name] for name in ("std", "noise")}
    free = {name: (low * now[name], high * now[name]) for name, (low, high) in usual.items()}
    given = _together(likelihood, now, {"std": free["std"], **bounds})
    better = _together(likelihood, given, {**free, **bounds})
    if likelihood.cost(**given) - likelihood.cost(**better) < _RULED_OUT:
        return ""
    return f"the readings show a noise of {better['noise']:.2g}; add 'noise' to the parameters."


def maximise(
    likelihood: Likelihood, start: Mapping[str, float], bounds: Bounds, method: str, *, fresh: bool
) -> Estimate:
    """Fit the parameters in `bounds`. A `fresh` Newton search opens with golden sections."""
    now = dict(start)
    settled = True

    def cost_in(name: str) -> Callable[[float], float]:
        return lambda value: likelihood.cost(**{**now, name: value})

    def profile(length: float) -> float:
        now["length"] = length
        if "std" in bounds:
            now["std"] = _scan_and_refine(cost_in("std"), *bounds["std"])
        return likelihood.cost(**now)

    def step_in(name: str) -> bool:
        now[name], done = newton(
            lambda value: likelihood.slopes(name, **{**now, name: value}), now[name], *bounds[name]
        )
        return done

    if method == "bounded":
        if "noise" in bounds:  # first, or a wrong noise would lead the others to another valley
            now["noise"] = _scan_and_refine(cost_in("noise"), *bounds["noise"])
        if "length" in bounds:
            now["length"] = _scan_and_refine(profile, *bounds["length"])
        if "length" in now:
            profile(now["length"])
        if "noise" in bounds:
            now = _together(likelihood, now, bounds)
    else:
        for name in bounds if fresh else ():
            now[name] = golden_section(cost_in(name), *bounds[name])
        for _ in range(_MOST_ALTERNATIONS):  # with two parameters, alternate until neither moves
            before = dict(now)
            steps_settled = [step_in(name) for name in bounds]
            settled = all(steps_settled)
            moves = [abs(now[n] - before[n]) / (high - low) for n, (low, high) in bounds.items()]
            if len(bounds) == 1 or max(moves) < _SETTLED / _CAPS_ACROSS:
                break
        else:
            settled = False

    message = "" if settled else "Newton's method did not settle; try method 'bounded'."
    for name, (low, high) in bounds.items():
        if not low * _NEAR_BOUND < now[name] < high / _NEAR_BOUND:
            message = (
                f"{name} ended on its bound, at {now[name]:.4g}; widen bounds or measure more."
            )
    is_noise_given = "noise" in now and "noise" not in bounds
    if method == "bounded" and "length" in bounds and is_noise_given and not message:
        message = _misfit_of_noise(likelihood, now, bounds)
    errors = dict(zip(bounds, _standard_errors(likelihood, now, [*bounds]).tolist(), strict=True))
    return Estimate(
        now.get("length"), now.get("std"), not message, message, now.get("noise"), errors
    )
