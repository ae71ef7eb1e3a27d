"""Any list of linear measurements, such as point sensors or lines of k-space."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..support import checks as check
from ..support.checks import Argument, Array, Mask, Seed, default
from ..support.models import Matrix, as_entries, split
from .base import Geometry, Traced, View, as_obstruction
from .forward import Stacked
from .grid import Grid, as_image
from .noise import FixedNoise, NoiseModel


class Choice(NamedTuple):
    """One of a list of candidates. It serves as an index, as in `matrices[choice]`."""

    number: int

    def __index__(self) -> int:
        return self.number


def _is_numbers(value: Matrix, count: int) -> bool:
    """Whether a value is a flat list of so many numbers."""
    if isinstance(value, Sequence):
        return len(value) == count and all(map(np.isscalar, value))
    return np.shape(value) == (count,)


@dataclass(frozen=True, eq=False, repr=False)
class Candidates(Geometry[Choice]):
    """Your own measurements: each candidate reads y = R x + noise, with a matrix of its own.

    It takes the place of a scanner in `plan`, `evaluate`, `allocate` and `Experiment`, where a beam
    is then an index into the list. A design's `indices` say which were chosen.

    Args:
        grid: The pixels of the unknown image x.
        matrices: One array, sparse matrix or `LinearOperator`, with one column a pixel in C order.
            Or a list with one matrix a candidate. A complex row counts as two real ones, but x is
            always real.
        noise: The standard deviation of a reading, or of each part of a complex one, in its unit.
            Or a list with one entry a candidate, each a number or one number a row. Or one number
            for each row of the one matrix.
        rows: The row numbers of the one matrix that each candidate reads; by default one each.
        repeats: Whether a design may choose a candidate more than once.

    Raises:
        ValueError: If a matrix does not fit the grid, or the noise is not positive.

    Example:
        >>> import numpy as np
        >>> import oedlib as oed
        >>> grid = oed.Grid(5)
        >>> sensors = oed.Candidates(grid, np.eye(grid.size), noise=0.1)  # one at each pixel
        >>> oed.plan(sensors, oed.SquaredExponential(grid, length=0.3), 1).indices
        array([12])
    """

    grid: Grid
    matrices: Argument[Matrix, Stacked] = default(())
    noise: Argument[ArrayLike | Sequence[ArrayLike], Array] = default(0.05)
    _: KW_ONLY
    rows: InitVar[Iterable[ArrayLike] | None] = None
    repeats: bool = True

    has_rays = False

    def __post_init__(self, rows: Iterable[ArrayLike] | None) -> None:
        check.instance("grid", self.grid, Grid, "a Grid, such as Grid(32)")
        check.choice("repeats", self.repeats, (True, False))
        given: Matrix = self.matrices
        is_one = isinstance(given, LinearOperator) or sparse.issparse(given) or rows is not None
        noise: Matrix = self.noise
        if is_one or getattr(given, "ndim", 0) == 2:
            stacked = Stacked.of_one(given, rows, self.grid.size)
            count = np.shape(given)[0]
            if count != len(stacked.is_complex) and _is_numbers(noise, count):
                noise = np.asarray(noise)[np.asarray(stacked.picks) % count]
        elif isinstance(given, Iterable):
            stacked = Stacked.of_list(given, self.grid.size)
        else:
            stacked = given
            check.instance("matrices", given, Stacked, "a matrix, or one for each candidate")
        object.__setattr__(self, "matrices", stacked)
        object.__setattr__(self, "noise", self._deviations(noise))
        object.__setattr__(self, "obstruction", as_obstruction(self.grid, None))

    def _deviations(self, given: Matrix) -> Array:
        """The noise as one number, or as one for each real row of all the candidates."""
        counts = np.diff(self.matrices.starts)
        is_one = not isinstance(given, Sequence) and not np.ndim(given)
        if is_one or _is_numbers(given, counts.sum()):
            deviations = check.numbers("noise", given)
        elif len(given) == len(counts):
            parts = 1 + self.matrices.is_complex
            each = zip(given, counts, parts, strict=True)
            rows = [np.tile(as_entries("noise", one, n // k, "row"), k) for one, n, k in each]
            deviations = np.concatenate(rows)
        else:
            raise ValueError(f"noise must be one number, or have {len(counts)} entries.")
        if deviations.min() <= 0:
            raise ValueError(f"noise holds {deviations.min():g}; pass a positive number.")
        return deviations

    def __repr__(self) -> str:
        return f"<Candidates: {len(self.candidates)} of up to {self.detector_count} real rows>"

    @cached_property
    def variances(self) -> Array:
        """The variance of the noise on each reading of all the candidates."""
        return np.broadcast_to(self.noise**2, self.matrices.starts[-1])

    def noise_of(self, view: View) -> NoiseModel:
        """A candidate's own noise."""
        return FixedNoise(np.sqrt(self.variances[self._rows_of(view)]))

    @cached_property
    def _probed(self) -> Array:
        return self.matrices.times(np.random.default_rng(0).standard_normal((self.grid.size, 2)))

    def signature(self, view: View) -> Array:
        """A candidate's readings of two fixed random images, one row a reading."""
        return self._probed[self._rows_of(view)]

    @property
    def most_views(self) -> float:
        """Without repeats, the number of candidates."""
        return np.inf if self.repeats else len(self.candidates)

    def _rows_of(self, view: View) -> slice:
        return slice(*self.matrices.starts[int(view[0]) : int(view[0]) + 2])

    @cached_property
    def detector_shape(self) -> tuple[int, ...]:
        """The most real rows that a candidate has."""
        return (int(np.diff(self.matrices.starts).max()),)

    @cached_property
    def candidates(self) -> Array:
        """The indices, as a column."""
        return np.arange(len(self.matrices.is_complex), dtype=float)[:, None]

    def as_view(self, value: ArrayLike, name: str = "index") -> Choice:
        """A `Choice`, from one or from an index."""
        numbers = check.vector(name, value)
        last = len(self.candidates) - 1
        if len(numbers) != 1 or numbers[0] % 1 or not 0 <= numbers[0] <= last:
            raise ValueError(f"{name} is {value!r:.40}; pass a candidate's index, 0 to {last}.")
        return Choice(int(numbers[0]))

    def describe(self, views: Array) -> dict[str, Array]:
        """The indices."""
        return {"index": views[:, 0]}

    def index_of(self, view: View) -> int:
        """Every view is a candidate."""
        return int(view[0])

    def trace(self, views: Array, rays: int | None = None) -> Traced:
        """The rows of some candidates, one below another."""
        readings = self.matrices.readings_of(views[:, 0].astype(int))
        return Traced(sparse.csr_array(self.matrices.some(readings)), np.ones(len(readings), bool))

    def open_detectors(self, view: View) -> Mask:
        """All of a candidate's rows."""
        rows = self._rows_of(view)
        return np.ones(rows.stop - rows.start, dtype=bool)

    def as_readings(self, view: View, y: ArrayLike) -> Array:
        """A candidate's readings as real numbers."""
        count = len(self.open_detectors(view))
        given: np.ndarray = np.ma.atleast_1d(y)
        if self.matrices.is_complex[int(view[0])] and 2 * given.size == count:
            given = np.ma.filled(given.astype(complex), np.nan)
            given = split(np.where(np.isnan(given), complex(np.nan, np.nan), given))
        values = check.numbers("y", given, missing=True)
        if values.shape != (count,):
            raise ValueError(f"y has shape {np.shape(y)}; pass one value a row of that matrix.")
        return values

    def as_given(self, view: View, values: Array) -> np.ndarray:
        """The readings of a complex candidate are complex."""
        if self.matrices.is_complex[int(view[0])]:
            return values[: len(values) // 2] + 1j * values[len(values) // 2 :]
        return values.copy()

    def matrix(self, index: ArrayLike) -> sparse.csr_array:
        """A candidate's real rows. Of a complex matrix, the real parts come first.

        Args:
            index: The candidate's place in the list, from 0.

        Returns:
            A sparse array with one column a pixel.

        Raises:
            ValueError: If there is no such candidate.
        """
        return self.trace(np.array([self.as_view(index)])).matrix

    def measure(
        self, image: ArrayLike, beam: ArrayLike, *, seed: Seed = None, exposure: float = 1.0
    ) -> Array:
        """Simulate a candidate's noisy readings, one a row. A complex matrix gives complex ones."""
        choice = self.as_view(beam)
        rows = self.matrices.some(self.matrices.readings_of(choice))
        exact = rows @ as_image(self.grid, "image", image).ravel()
        white = np.random.default_rng(seed).standard_normal(len(exact))
        variances = self.variances[self._rows_of(choice)] / check.positive("exposure", exposure)
        return self.as_given(choice, exact + white * np.sqrt(variances))
