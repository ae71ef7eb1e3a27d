"""Fit a plan to the scanned object: start from even and bunched angles, then move each beam."""

from collections.abc import Iterator

import numpy as np

from ...design.planning import plan as plan_beams
from ...geometry.angles import apart
from ...geometry.grid import Grid, resampled
from ...geometry.scanners import ParallelBeam
from ...inference.variation import peak_of
from ...learning import directions
from ...learning.oriented import Oriented
from ...support import tuned
from ...support.checks import Array
from ...support.progress import bar
from ...support.ties import first_least
from .judging import Judge, Plan, Shot
from .rehearsal import Rehearsal

_STAND_IN_PIXELS = 32  # of the slice on which the Gaussian prior plans
_MOST_EXCHANGED = 16  # beams; more lie so close together that greedy ones are as good a start
_MOST_FITTED = 64  # beams; so many resolve the coarse grid wherever they lie
_GOLDEN = (np.sqrt(5) - 1) / 2
_TRIES_A_NEIGHBOUR = 5  # starts that earn one more neighbour to each side of the best
_TRIES_A_FINALIST = 6  # starts that earn one more place among those returned


def best_start(
    rehearsal: Rehearsal,
    judge: Judge,
    versions: list[Plan],
    tries: int | None = None,
    favourite: Plan | None = None,
) -> list[Plan]:
    """The best few starts of a simple protocol on one grid, from best to worst.

    Some well-spread starts are tried, with any favourite, and then the neighbours of the best.
    """
    tries = tries or tuned.STARTS[rehearsal.virtual.grid.ndim]
    errors: dict[int, float] = {}

    def ranked(places: Array) -> list[int]:
        untried = sorted(set((places % len(versions)).astype(int).tolist()) - set(errors))
        if untried:
            errors.update(zip(untried, judge.errors([versions[i] for i in untried]), strict=True))
        return sorted(sorted(errors), key=errors.__getitem__)

    spread = np.arange(tries) * _GOLDEN * len(versions)
    if favourite is not None:
        spread = np.append(spread, versions.index(favourite))
    best, *_ = ranked(spread)
    degree = max(round(1 / rehearsal.step), 1)  # in starts, which lie one recorded step apart
    neighbours = best + degree * np.array([-1, 1, -2, 2][: tries // _TRIES_A_NEIGHBOUR * 2])
    return [versions[i] for i in ranked(neighbours)[: max(tries // _TRIES_A_FINALIST, 1)]]


class Fitter:
    """Improves plans on a rehearsal. `best` is always a whole plan, so it outlasts an interrupt."""

    def __init__(self, rehearsal: Rehearsal, even: Plan) -> None:
        self.rehearsal = rehearsal
        self.even = even
        self.best = even
        virtual = rehearsal.search.virtual
        self.power = directions.of_image(virtual.reference, virtual.roi)
        self.candidates = rehearsal.candidates(len(even))

    def _facing(self, direction: float, others: list[float]) -> float:
        """The free candidate that looks along a direction, on the side of the even plan."""
        free = np.setdiff1d(self.candidates, others)
        along = apart(free, self.rehearsal.virtual.scan.sense * direction)
        aside = apart(free, [shot.angle for shot in self.even], 360).min(axis=1)
        return float(free[first_least(along + tuned.OTHER_SIDE * aside)])

    def _along(self, wanted: Array) -> Plan:
        angles: list[float] = []
        for direction in wanted:
            angles.append(self._facing(direction, angles))
        return tuple(self.rehearsal.aimed(angle, self.even[0].columns) for angle in angles)

    def _by_prior(self) -> Array:
        """The directions that the `Oriented` prior chooses, for parallel rays on a coarse slice."""
        virtual = self.rehearsal.search.virtual
        grid = Grid(_STAND_IN_PIXELS)
        flat = virtual.reference.reshape(-1, *virtual.grid.shape[-2:]).mean(axis=0)
        region = resampled(virtual.region.reshape(-1, *flat.shape).max(axis=0), grid.shape)
        prior = Oriented(grid, like=flat / flat.max(), power=self.power)
        noise = tuned.LIKE_NOISE * peak_of(prior.mean_image.mean(axis=0))
        angles = np.arange(0, 180, 3)
        scanner = ParallelBeam(grid, grid.shape[1], noise=noise, angles=angles)
        method = "exchange" if len(self.even) <= _MOST_EXCHANGED else "greedy"
        roi = region if region.any() else None
        return plan_beams(scanner, prior, len(self.even), roi=roi, method=method).angles

    def _moves(self, i: int) -> Iterator[Shot]:
        """Beams that could take the place of one: turned a little, slid, or in the widest gap."""
        rehearsal = self.rehearsal
        shot = self.best[i]
        count = len(self.best)
        others = [one.angle for one in self.best[:i] + self.best[i + 1 :]]
        aside = shot.first - rehearsal.aimed(shot.angle, shot.columns).first
        shares = np.sort(np.outer([-1, 1], tuned.MOVES), axis=None)
        for turn in shares * 180 / count:
            nearest = apart(self.candidates, shot.angle + turn, 360).argmin()
            yield rehearsal.aimed(self.candidates[nearest], shot.columns, aside)
        taken = rehearsal.virtual.scan.sense * np.array([*others, shot.angle])
        (gap,) = directions.placed(self.power, 1, taken)
        yield rehearsal.aimed(self._facing(gap, others), shot.columns)
        slide = max(int(tuned.SLIDE * shot.columns), 1)
        for beside in -slide, 0, slide:
            yield rehearsal.aimed(shot.angle, shot.columns, beside)

    def fit(self) -> None:
        """Take the best start, and move one beam at a time while that helps."""
        rehearsal = self.rehearsal
        count = len(self.even)
        if count >= min(len(self.candidates), _MOST_FITTED):
            return
        powers = [self.power**share for share in tuned.BUNCHINGS]
        bunched = [directions.placed(power, count, taken=np.zeros(0)) for power in powers]
        even = rehearsal.virtual.scan.sense * np.array([shot.angle for shot in self.even])
        starts = [self._along(wanted) for wanted in (even, *bunched, self._by_prior())]
        errors = rehearsal.search.errors(starts)
        self.best = starts[errors.argmin()]
        history = [errors[0], errors.min()]
        patience = max(count // 2, 3) if rehearsal.virtual.scan.is_volume else count
        for move in bar(range(tuned.MOST_MOVES[rehearsal.virtual.grid.ndim]), "fitting"):
            i = move % count
            others = [shot for shot in dict.fromkeys(self._moves(i)) if shot not in self.best]
            plans = [self.best, *((*self.best[:i], shot, *self.best[i + 1 :]) for shot in others)]
            errors = rehearsal.search.errors(plans)
            self.best = plans[errors.argmin()]
            history.append(history[-1] * errors.min() / errors[0])
            if move >= patience - 1 and history[-1] / history[-2 - patience] > 1 - tuned.WORTHWHILE:
                return
