"""The one loop: ask for a beam, measure it, and tell the result."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Generic

import numpy as np
from numpy.typing import ArrayLike

from ..fast.goal import Criterion, Goal, Weights
from ..fast.search import gains_of
from ..geometry.base import Geometry, View, ViewT, first_best
from ..geometry.projection import unmeasured
from ..learning.estimation import Estimate
from ..priors.base import Prior
from ..support import checks as check
from ..support.archive import Keeper
from ..support.checks import Array, Mask
from ..support.files import PathLike
from ..support.progress import bar, showing
from . import fitting, storage
from ._cache import SearchCache
from .exchange import Exchange
from .plausibility import check_readings
from .result import Design, error_after
from .state import State, check_problem
from .stopping import Limits

_NEARLY_MET = 1.25  # times a target: the search's own error is never so far above the true one
_PACE_ROUNDS = 5  # from which the pace is judged, since single rounds vary


class _Rule:
    """One of an experiment's stopping rules, which None switches off."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, run: Experiment | None, owner: type | None = None) -> Any:
        return self if run is None else getattr(run._state.limits, self._name)

    def __set__(self, run: Experiment, value: float | None) -> None:
        run._commit(replace(run._state, limits=replace(run._state.limits, **{self._name: value})))


class Experiment(Generic[ViewT]):
    """A scan in progress. Its goal, its prior and its stopping rules may be set between rounds.

    Args:
        scanner: The geometry, noise and candidate beams.
        prior: What is believed before any projection.
        criterion: "A" lowers the expected squared error, and "D" gains the most information.
        roi: The mask that matters; by default every unobstructed pixel.
        weights: In place of `roi`, a (k, pixels) matrix A, or an image as its diagonal.
            Both criteria are then about A x.
        target_error: Stop once `expected_error` is at most this.
        max_dose: Stop before taking more than this many detector readings.
        min_gain: Stop when the best beam lowers the expected error (A), or adds nats (D),
            by less than this.
        autosave: A new file that is rewritten at each change, so that a crash loses nothing.
        tolerance: The share by which scores may be off, for speed. By default slices are
            exact, and volumes within 0.01. A 0 also leaves out the pixels' own error.

    Raises:
        ValueError: If an argument is out of range, or does not fit the grid.
        MemoryError: Before any work, if it would not fit the memory budget.

    Example:
        >>> import oedlib as oed
        >>> grid = oed.Grid(16)
        >>> scanner = oed.ParallelBeam(grid, detectors=9, angles=range(0, 180, 15))
        >>> prior = oed.SquaredExponential(grid, length=0.2)
        >>> run = oed.Experiment(scanner, prior)
        >>> hidden = prior.sample(seed=0)
        >>> beam = run.suggest()
        >>> run.observe(beam, scanner.measure(hidden, beam, seed=1))
        >>> run.mean.shape
        (16, 16)
    """

    __slots__ = ("__weakref__", "_files", "_searches", "_state")  # so no setting passes unnoticed

    target_error = _Rule()
    max_dose = _Rule()
    min_gain = _Rule()

    def __init__(
        self,
        scanner: Geometry[ViewT],
        prior: Prior,
        criterion: Criterion = "A",
        roi: ArrayLike | None = None,
        *,
        weights: Weights | None = None,
        target_error: float | None = None,
        max_dose: float | None = None,
        min_gain: float | None = None,
        autosave: PathLike | None = None,
        tolerance: float | None = None,
    ) -> None:
        check_problem(scanner, prior)
        goal = Goal(scanner, criterion, roi, weights, tolerance)
        limits = Limits(target_error, max_dose, min_gain)
        self._files = Keeper(storage.FORMAT, autosave)
        self._searches = SearchCache()
        self._commit(State(scanner, prior, prior, goal, limits))

    def _commit(self, state: State) -> None:
        """The only change of state: on disk first, then in one assignment."""
        if self._files.autosave is not None:
            self._files.write(self._files.autosave, state.to_fields())
        self._state = state

    def __getstate__(self) -> tuple[object, dict[str, object]]:
        """A copy does not save to the original's file."""
        fresh = {"_files": Keeper(storage.FORMAT), "_searches": SearchCache()}
        return getattr(self, "__dict__", None), {"_state": self._state, **fresh}

    @property
    def _fitted(self) -> State:
        """The state, once a prior that adapts has seen every projection."""
        self._state = self._state.caught_up()
        return self._state

    def __len__(self) -> int:
        return len(self._state.projections)

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        name = getattr(self.criterion, "__name__", self.criterion)
        return f"<Experiment: {len(self)} projections, criterion {name}>"

    @property
    def scanner(self) -> Geometry[ViewT]:
        """The scanner. Only an `estimate` of its noise changes it."""
        return self._state.scanner

    @property
    def prior(self) -> Prior:
        """The current prior. A new one applies to all the readings, past ones too."""
        return self._fitted.prior

    @prior.setter
    def prior(self, prior: Prior) -> None:
        check_problem(self.scanner, prior)
        self._commit(replace(self._state, before_estimates=()).starting_from(prior))

    @property
    def roi(self) -> Mask:
        """The region of interest, without obstructed pixels. None sets it to all."""
        return self._state.goal.roi

    @roi.setter
    def roi(self, roi: ArrayLike | None) -> None:
        goal = Goal(self.scanner, self.criterion, roi, None, self._state.goal.given_tolerance)
        self._commit(replace(self._state, goal=goal))

    @property
    def weights(self) -> Weights | None:
        """The weights that stand in the place of `roi`, if any. None sets the ROI to all."""
        return self._state.goal.weights

    @weights.setter
    def weights(self, weights: Weights | None) -> None:
        goal = Goal(self.scanner, self.criterion, None, weights, self._state.goal.given_tolerance)
        self._commit(replace(self._state, goal=goal))

    @property
    def criterion(self) -> Criterion:
        """Either "A", "D" or your own function."""
        return self._state.goal.as_given

    @criterion.setter
    def criterion(self, criterion: Criterion) -> None:
        weights = self._state.goal.weights
        tolerance = self._state.goal.given_tolerance
        roi = self.roi if weights is None else None
        goal = Goal(self.scanner, criterion, roi, weights, tolerance)
        self._commit(replace(self._state, goal=goal))

    @property
    def gains(self) -> Array:
        """What each candidate would gain, as (angles, offsets) or (poses,): Phi_A or nats.

        It is minus infinity for one whose readings were all missing, or that may not be repeated.
        """
        return self._searches.gains(self._fitted)

    def suggest(self) -> ViewT:
        """The candidate with the largest gain.

        Returns:
            A `Beam`, a `Pose`, or an index into `Candidates`. Nothing is taken.
        """
        return self.scanner.best(self.gains)

    def suggest_jointly(
        self, starts: Sequence[Sequence[ArrayLike]], best_of: int | None = None
    ) -> list[ViewT]:
        """The best next beams that exchange finds, from any of some lists of candidates.

        Args:
            starts: Lists of candidates, each with as many beams as are wanted.
            best_of: Refine only so many of the best starts.

        Returns:
            The beams in greedy order, within `max_dose`. Nothing is taken.

        Raises:
            ValueError: If the lists differ in length, or hold a beam that is no candidate.

        Example:
            >>> import oedlib as oed
            >>> scanner = oed.ParallelBeam(oed.Grid(16), detectors=9, angles=range(0, 180, 15))
            >>> prior = oed.SquaredExponential(scanner.grid, length=0.2)
            >>> run = oed.Experiment(scanner, prior)
            >>> first, second = run.suggest_jointly([[(0, 0), (15, 0)]])
            >>> abs(first.angle - second.angle)
            90.0
        """
        state = self._fitted
        if state.for_design.coarsening > 1:
            raise ValueError("Exchange works on the prior's own grid; pass coarsen=1.")
        lists = [[self.scanner.as_view(beam) for beam in start] for start in starts]
        if len({len(start) for start in lists}) != 1:
            raise ValueError("starts must hold one or more lists of beams, all of one length.")
        if any(self.scanner.index_of(beam) is None for start in lists for beam in start):
            raise ValueError("starts holds a beam that is no candidate; use the scanner's own.")
        taken = {one.beam for one in state.projections}
        is_repeat = (len({*start} - taken) < len(start) for start in lists)
        if self.scanner.most_views < np.inf and any(is_repeat):
            raise ValueError("starts repeats a candidate, but repeats is False; name each once.")
        spare = (state.limits.max_dose or np.inf) - sum(one.dose for one in state.projections)
        search = self._searches.search(state, len(self) + len(lists[0]))
        exchange = Exchange(state.model, search, state.expected, spare)
        best = exchange.best_from(lists, best_of)
        if search.is_rough:  # it only ranks, so the fine scores have the last word

            def fine_gain(views: Sequence[View]) -> float:
                added = unmeasured(state.model, views, state.expected)
                problem = state.model, state.prior, state.goal, [*state.projections, *added]
                return sum(gains_of(*problem, state.goal.criterion))

            rivals = [start for start in exchange.ranked(lists)[:2] if set(start) != set(best)]
            if rivals:
                finalists = [best, *rivals]
                best = list(finalists[first_best([fine_gain(one) for one in finalists])])
        return [self.scanner.as_view(beam) for beam in best]

    def observe(self, beam: ArrayLike, y: ArrayLike, *, exposure: float = 1.0) -> None:
        """Add a measurement of any beam.

        Args:
            beam: An (angle, offset), a pose, or the index of a candidate.
            y: One attenuation a detector, with NaN where one is missing. Obstructed detectors are
                ignored, and may be left out.
            exposure: It divides the variance of the scanner's noise.

        Raises:
            ValueError: If the readings do not fit the beam, or are far too large for attenuations,
                as raw counts are. The experiment is then unchanged.
        """
        view = self.scanner.as_view(beam)
        values = self.scanner.as_readings(view, y)
        state = self._state.adding(view, check.frozen(values), check.positive("exposure", exposure))
        check_readings(self.scanner, state.start, state.projections)
        self._commit(state)

    def take(self, beam: ArrayLike, *, exposure: float = 1.0) -> None:
        """Count a beam as taken without its data: `std` shrinks, and `mean` stays.

        Args:
            beam: As for `observe`.
            exposure: It divides the variance of the scanner's noise.
        """
        view = self.scanner.as_view(beam)
        exposure = check.positive("exposure", exposure)
        self._commit(self._state.adding(view, None, exposure))

    def undo(self) -> None:
        """Forget the last beam, and all that the prior or an `estimate` has learnt from it.

        Raises:
            ValueError: If no beam has been taken.
        """
        if not len(self):
            raise ValueError("There is no projection to undo; take one first.")
        self._commit(self._state.without_last())

    @property
    def mean(self) -> Array:
        """The posterior mean image, which is the reconstruction."""
        return self._fitted.mean.copy()

    @property
    def std(self) -> Array:
        """The posterior standard deviation of each pixel."""
        return self._fitted.given_all.std.copy()

    @property
    def readings(self) -> list[np.ndarray]:
        """What was observed, as one array a beam, with NaN for whatever was not."""
        return [self.scanner.as_given(one.beam, one.readings) for one in self._state.projections]

    @property
    def log_evidence(self) -> float:
        """log p(y) of all the readings, under any Gaussian prior. Maximise it to fit your own."""
        return fitting.log_evidence(self._state)

    def sample(self, count: int | None = None, *, seed: check.Seed = None) -> Array:
        """One posterior draw, or a stack of `count`.

        Args:
            count: How many draws.
            seed: For the random numbers.

        Returns:
            An image, or images along the first axis.
        """
        total = 1 if count is None else count
        rng = np.random.default_rng(seed)
        draws = self.mean + self._fitted.given_all.deviations(total, rng)
        return draws[0] if count is None else draws

    @property
    def design(self) -> Design:
        """The beams so far, scored under the current prior and ROI."""
        now = self._fitted
        gained = self._searches.gained(now) if self._searches.can_score(now) else None
        return Design(now.model, now.prior, now.goal, now.projections, gained)

    @property
    def expected_error(self) -> float:
        """The root mean square L2 error over the ROI, now."""
        if len(self):
            return float(self.design.expected_error[-1])
        return float(error_after(self.prior, self._state.goal, np.zeros(())))

    @property
    def plain_error(self) -> float:
        """√Φ_A, now: `expected_error` without the pixel's area. See `Design.plain_error`."""
        return self.expected_error / float(np.sqrt(self.scanner.grid.pixel_measure))

    def _searched_errors(self) -> Array:
        """The error after each beam, as the search has it. That is quick, but maybe not exact."""
        now = self._fitted
        if not len(self) or self.criterion != "A" or not self._searches.is_set_up(now):
            return self.design.expected_error if len(self) else np.array([self.expected_error])
        return error_after(now.prior, now.goal, np.cumsum(self._searches.gained(now)))

    def _meets(self, target: float) -> bool:
        """Whether the error is within a target. It is measured only where that is plausible."""
        is_plausible = self._searched_errors()[-1] <= _NEARLY_MET * target
        return is_plausible and self.expected_error <= target

    @property
    def stopped(self) -> str | None:
        """The rule that says to stop now: "target_error", "max_dose", "min_gain", or None.

        Where a rule needs the next beam and none is left, it is "candidates".
        """
        now = self._fitted
        limits = self._state.limits
        if limits.target_error and self._meets(limits.target_error):
            return "target_error"
        if (limits.max_dose or limits.min_gain) and self.gains.max() == -np.inf:
            return "candidates"
        if limits.max_dose:
            cost = self.scanner.open_detectors(self.suggest()).sum()
            if cost + sum(one.dose for one in now.projections) > limits.max_dose:
                return "max_dose"
        if limits.min_gain:
            gain = self.gains.max()
            if self.criterion == "A":
                error = self._searched_errors()[-1]
                area = self.scanner.grid.pixel_measure
                gain = error - np.sqrt(max(error**2 - area * gain, 0))
            if gain < limits.min_gain:
                return "min_gain"
        return None

    def run(
        self,
        measure: Callable[[ViewT], ArrayLike] | None,
        projections: int | None = None,
        *,
        progress: bool = True,
    ) -> Design:
        """Suggest and observe until there are `projections` in all, or a stopping rule applies.

        If a target error is not reached, a warning says so.

        Args:
            measure: Gives a beam's readings. With None, the beams are taken without data.
            projections: How many beams to have in the end.
            progress: Show a bar if the work is long.

        Returns:
            The `Design` so far.
        """
        with showing(progress):
            return self._run(measure, projections)

    def _run(self, measure: Callable[[ViewT], ArrayLike] | None, projections: int | None) -> Design:
        limits = self._state.limits
        most = limits.most(projections, self.scanner.detector_count)
        if (projections or 0) > self.scanner.most_views:
            raise ValueError(
                f"projections is {projections}, but repeats is False; pass at most the number of "
                f"candidates, {self.scanner.most_views}."
            )
        most = int(min(most, self.scanner.most_views))
        if len(self) < most:
            self._searches.gains(self._fitted, projections or 0)  # refuses what would not fit
        reason = None
        for _ in bar(range(len(self), most), "projections"):
            if reason := self.stopped or (self._hopeless(most) if projections is None else None):
                break
            if self.gains.max() == -np.inf:
                reason = "candidates"
                break
            if measure is None:
                self.take(self.suggest())
            else:
                self.observe(beam := self.suggest(), measure(beam))
        design = self.design
        if limits.target_error:
            if self.expected_error <= limits.target_error:
                reason = "target_error"
            elif reason in (None, "unreachable"):
                reason = reason or ("projections" if projections else "unreachable")
                warnings.warn(
                    f"target_error {limits.target_error:g} is unreachable within {most} "
                    f"projections: the error is {self.expected_error:.4g} after {len(self)}. "
                    "Raise the target, lower the noise, or allow more projections.",
                    stacklevel=3,
                )
        is_used_up = projections is None and len(self) >= self.scanner.most_views
        design.stopped = reason or ("candidates" if is_used_up else "projections")
        return design

    def _hopeless(self, most: int) -> str | None:
        """Give up when twice the latest pace, kept up to the end, would still miss the target."""
        target = self._state.limits.target_error
        if not target or len(self) < _PACE_ROUNDS:
            return None
        squares = self._searched_errors()[-_PACE_ROUNDS:] ** 2
        reach = 2 * -np.diff(squares).min() * (most - len(self))
        return "unreachable" if squares[-1] - reach > target**2 else None

    def log_likelihood(self, lengths: ArrayLike, *, likelihood: str = "joint") -> Array:
        """The log-likelihood of each correlation length, up to one constant.

        Args:
            lengths: In the grid's units.
            likelihood: "joint" for all readings together, or the paper's "product" over the beams.

        Returns:
            One value a length, in nats.

        Raises:
            TypeError: If the prior has no length.
            ValueError: If there are no readings yet.
        """
        if not self._state.start.parameters:
            raise TypeError("prior has no length to estimate; use SquaredExponential or Matern.")
        model = fitting.likelihood_of(self._state, likelihood)
        values = [check.positive("lengths", one) for one in check.vector("lengths", lengths)]
        return -np.array([model.cost(one, self.prior.parameters["std"]) for one in values])

    def estimate(
        self,
        parameters: str | Sequence[str] = "length",
        *,
        likelihood: str = "joint",
        method: str = "bounded",
        bounds: Mapping[str, tuple[float, float]] | None = None,
    ) -> Estimate:
        """Fit the prior or the noise by maximum likelihood, and go on with what was fitted.

        Args:
            parameters: Any of "length", "std" and "noise", or "both" for the first two. In a sum
                of priors, those two are of its one kernel.
            likelihood: "joint" is exact; "product" treats the projections as independent.
            method: "bounded" searches the whole interval. "newton" is the paper's optimiser:
                golden sections on the first call, then Newton from the last estimate.
            bounds: An interval for each parameter, such as {"length": (0.01, 0.2)}.

        Returns:
            The estimate, with its `length`, `std`, `noise` and `standard_errors`.

        Example:
            >>> import oedlib as oed
            >>> grid = oed.Grid(16)
            >>> scanner = oed.ParallelBeam(grid, detectors=9, angles=range(0, 180, 15))
            >>> prior = oed.SquaredExponential(grid, length=0.2)
            >>> run = oed.Experiment(scanner, prior)
            >>> run.observe((0, 0), scanner.measure(prior.sample(seed=0), (0, 0), seed=0))
            >>> found = run.estimate("std")
            >>> bool(run.prior.std == found.std)
            True
        """
        found = fitting.estimate(self._state, parameters, likelihood, method, bounds)
        if not found.converged:
            warnings.warn(f"The estimate has not converged: {found.message}", stacklevel=2)
        self._commit(self._state.with_estimate(found))
        return found

    def save(self, path: PathLike) -> None:
        """Write the whole experiment to one file, atomically.

        Args:
            path: The file, usually ending in .npz.

        Raises:
            ValueError: If the file holds measurements that are not this experiment's.
        """
        self._files.write(path, self._state.to_fields())

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        prior: Prior | None = None,
        scanner: Geometry | None = None,
        criterion: Criterion | None = None,
    ) -> Experiment:
        """Resume from a file. One written by `autosave` goes on being saved to.

        Args:
            path: A file that this or any earlier release saved.
            prior, scanner, criterion: Whichever of these is code, such as a `LinearOperator`. Code
                is not in the file, so it has to be passed again.

        Returns:
            The experiment as it was saved.

        Raises:
            ValueError: If the file is no saved experiment, or needs one of those three, or if the
                scanner would have measured something else. Its noise may differ.

        Example:
            >>> import oedlib as oed
            >>> scanner = oed.ParallelBeam(oed.Grid(16), detectors=9, angles=range(0, 180, 15))
            >>> prior = oed.SquaredExponential(scanner.grid, length=0.2)
            >>> run = oed.Experiment(scanner, prior)
            >>> run.take(run.suggest())
            >>> run.save("run.npz")
            >>> len(oed.Experiment.load("run.npz"))
            1
        """
        run = cls.__new__(cls)
        run._files = Keeper(storage.FORMAT)
        state = storage.migrated(run._files.resume(path))
        if scanner is not None:
            check.instance("scanner", scanner, Geometry, "a scanner, or Candidates")
            storage.check_same_measurements(state, scanner)
        if prior is not None:
            state |= {"start": prior, "before_estimates": ()}
        for name, given in (("prior", prior), ("scanner", scanner), ("criterion", criterion)):
            state[name] = given or state.get(name)
            if state[name] is None:
                raise ValueError(f"{path} was saved with your own {name}; pass it as {name}=.")
        run._state = State.from_fields(state)
        run._searches = SearchCache()
        return run
