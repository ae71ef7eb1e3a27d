"""A simulated quantity with its standard error, and verdicts that allow for it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from oedlib.support.checks import Array

_RESAMPLES = 300  # which give a standard error to within about 4%
_ONE_SIGMA = 16, 84  # the percentiles that lie one standard deviation to each side
_FEWEST = 20  # repeats; with fewer, the standard error is itself too uncertain for a verdict


class Verdict(NamedTuple):
    """Whether a rule surely holds, which is None for too small a sample, and whether it may."""

    holds: bool | None
    may_hold: bool

    def __and__(self, other: "Verdict") -> "Verdict":
        holds = None if None in (self.holds, other.holds) else self.holds and other.holds
        return Verdict(holds, self.may_hold and other.may_hold)


class Sampled(NamedTuple):
    """A value, its standard error, and whether the sample is large enough to trust that."""

    value: float
    error: float
    is_enough: bool = True

    def __format__(self, form: str) -> str:
        return f"{self.value:{form}} ± {self.error:{form.lstrip('+')}}"

    def below(self, limit: float) -> Verdict:
        """Whether it is below a limit, by two standard errors either way."""
        holds = self.value + 2 * self.error < limit if self.is_enough else None
        return Verdict(holds, self.value - 2 * self.error < limit)

    def above(self, limit: float) -> Verdict:
        """The same for above."""
        return self._replace(value=-self.value).below(-limit)


def sampled(statistic: Callable[..., float | np.floating], *samples: Array) -> Sampled:
    """A statistic with its bootstrap error. Repeats lie along each sample's last axis.

    Samples with as many repeats are taken to be of the same targets, and are drawn together.
    """
    rng = np.random.default_rng(0)
    sizes = sorted({one.shape[-1] for one in samples})
    values = []
    for _ in range(_RESAMPLES):
        drawn = {size: rng.integers(size, size=size) for size in sizes}
        values.append(float(statistic(*(one[..., drawn[one.shape[-1]]] for one in samples))))
    is_enough = sizes[0] >= _FEWEST
    error = np.std(values)
    if not is_enough:
        # A resample of a few repeats may hold just one of them, and a ratio then has no bound.
        error = np.ptp(np.percentile(values, _ONE_SIGMA)) / 2
    return Sampled(float(statistic(*samples)), float(error), is_enough)


def excess(first: Array, second: Array) -> Sampled:
    """By what share one mean is above another."""
    return sampled(lambda a, b: a.mean() / b.mean() - 1, first, second)
