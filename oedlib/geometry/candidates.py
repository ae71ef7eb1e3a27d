"""Any list of linear measurements, such as point sensors or lines of k-space."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..support import checks as check
from ..support.checks import Argument, Array, Index, Mask, Seed, default
from ..support.models import Matrix, as_entries, real_rows, split
from .base import Geometry, Traced, View, as_obstruction
from .grid import Grid, as_image
from .noise import FixedNoise, NoiseModel


class Choice(NamedTuple):
    """One of a list of candidates. It serves as an index, as in `matrices[choice]`."""

    number: int

    def __index__(self) -> int:
        return self.number


@dataclass(frozen=True, eq=False)
class Stacked:
    """Matrices one below another, in real numbers. Number i has the rows from `starts[i]` on."""

    rows: sparse.csr_array
    starts: Index
    is_complex: Mask

    @classmethod
    def of(cls, matrices: Iterable[Matrix], pixels: int) -> Stacked:
        """Check and stack a user's matrices."""
        if sparse.issparse(matrices) or not isinstance(matrices, Iterable):
            raise TypeError("matrices is not a list; pass one matrix for each candidate.")
        blocks = []
        is_complex = []
        for number, given in enumerate(matrices):
            block, was_complex = real_rows(f"matrices[{number}]", given)
            if block.shape[1] != pixels or not block.shape[0]:
                raise ValueError(
                    f"matrices[{number}] has shape {np.shape(given)}; pass at least one row, with "
                    f"one column for each of the {pixels} pixels."
                )
            blocks.append(sparse.csr_array(block))
            is_complex.append(was_complex)
        if not blocks:
            raise ValueError("matrices is empty; pass one matrix for each candidate.")
        starts = np.cumsum([0, *(block.shape[0] for block in blocks)])
        return cls(sparse.vstack(blocks, format="csr"), starts, np.array(is_complex))


@dataclass(frozen=True, eq=False, repr=False)
class Candidates(Geometry[Choice]):
    """Your own measurements: each candidate reads y = R x + noise, with a matrix of its own.

    It takes the place of a scanner in `plan`, `evaluate`, `allocate` and `Experiment`, where a beam
    is then an index into the list. A design's `indices` say which were chosen.

    Args:
        grid: The pixels of the unknown image x.
        matrices: One dense or sparse matrix a candidate, with one column a pixel in C order. Their
            numbers of rows may differ. A complex row counts as two real ones.
        noise: The standard deviation of a reading, or of each part of a complex one, in its unit.
            Or a list with one entry a candidate, each a number or one number a row.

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
    matrices: Argument[Iterable[Matrix], Stacked] = default(())
    noise: Argument[ArrayLike | Sequence[ArrayLike], Array] = default(0.05)

    has_rays = False

    def __post_init__(self) -> None:
        check.instance("grid", self.grid, Grid, "a Grid, such as Grid(32)")
        if not isinstance(self.matrices, Stacked):
            object.__setattr__(self, "matrices", Stacked.of(self.matrices, self.grid.size))
        object.__setattr__(self, "noise", self._deviations())
        object.__setattr__(self, "obstruction", as_obstruction(self.grid, None))

    def _deviations(self) -> Array:
        """The noise as one number, or as one for each real row of all the candidates."""
        given = self.noise
        counts = np.diff(self.matrices.starts)
        if not isinstance(given, Sequence) and np.shape(given) in ((), (counts.sum(),)):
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

    # The search has one noise for all candidates. So rows and readings are divided by their own.
    @cached_property
    def _scales(self) -> Array:
        return 1 / np.broadcast_to(self.noise, self.matrices.rows.shape[0])

    @cached_property
    def noise_model(self) -> NoiseModel:
        """A deviation of 1, which is that of the scaled readings."""
        return FixedNoise(np.ones(()))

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

    @property
    def entries_per_ray(self) -> float:
        """The mean over the rows."""
        return float(self.matrices.rows.nnz / self.matrices.rows.shape[0])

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

    def trace(self, views: Array, rays: int | None = None) -> Traced:
        """The scaled rows of some candidates, each filled up with closed rows to one length."""
        starts = self.matrices.starts
        numbers = views[:, 0].astype(int)
        rows = starts[numbers, None] + np.arange(self.detector_count)
        is_open = (rows < starts[numbers + 1, None]).ravel()
        rows = rows.ravel() * is_open
        matrix = sparse.diags_array(self._scales[rows] * is_open) @ self.matrices.rows[rows]
        matrix.eliminate_zeros()
        return Traced(sparse.csr_array(matrix).sorted_indices(), is_open)

    def scales(self, view: View) -> Array:
        """One over the noise of each of a candidate's rows, filled up with ones."""
        own = self._scales[self._rows_of(view)]
        return np.append(own, np.ones(self.detector_count - len(own)))

    def open_detectors(self, view: View) -> Mask:
        """Which of the rows are a candidate's own."""
        rows = self._rows_of(view)
        return np.arange(self.detector_count) < rows.stop - rows.start

    def as_readings(self, view: View, y: ArrayLike) -> Array:
        """A candidate's readings as the search has them: real, scaled and filled up with NaN."""
        scales = self._scales[self._rows_of(view)]
        given: np.ndarray = np.ma.atleast_1d(y)
        if self.matrices.is_complex[int(view[0])] and 2 * given.size == len(scales):
            given = split(np.ma.filled(given.astype(complex), np.nan + 1j * np.nan))
        values = check.numbers("y", given, missing=True)
        if values.shape != scales.shape:
            raise ValueError(f"y has shape {np.shape(y)}; pass one value a row of that matrix.")
        return np.append(scales * values, np.full(self.detector_count - len(scales), np.nan))

    def matrix(self, index: ArrayLike) -> sparse.csr_array:
        """A candidate's real rows. Of a complex matrix, the real parts come first.

        Args:
            index: The candidate's place in the list, from 0.

        Returns:
            A sparse array with one column a pixel.

        Raises:
            ValueError: If there is no such candidate.
        """
        return self.matrices.rows[self._rows_of(self.as_view(index))]

    def measure(
        self, image: ArrayLike, beam: ArrayLike, *, seed: Seed = None, exposure: float = 1.0
    ) -> Array:
        """Simulate a candidate's noisy readings, one a row. A complex matrix gives complex ones."""
        choice = self.as_view(beam)
        exact = self.matrix(choice) @ as_image(self.grid, "image", image).ravel()
        white = np.random.default_rng(seed).standard_normal(len(exact))
        scales = self._scales[self._rows_of(choice)] * np.sqrt(check.positive("exposure", exposure))
        readings = exact + white / scales
        if self.matrices.is_complex[choice]:
            return readings[: len(readings) // 2] + 1j * readings[len(readings) // 2 :]
        return readings
