"""A recorded scan as a virtual scanner, which reveals only what is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from . import _memory
from ._checks import Array, Index, Mask
from ._progress import bar
from ._search import best_beam
from .baselines import spread_angles
from .edges import EdgePromoting
from .experiment import Experiment
from .grid import Grid
from .kernels import Matern
from .priors import Prior
from .scan import Scan
from .scanners import Beam, Scanner

MODEL_ERROR = 0.01  # of the peak reading: what pixels cannot represent is treated as noise
# One rule for every scan, set on phantoms by benchmarks/defaults.py.
SMOOTHNESS = 0.3  # of the all-views reference
SHARP: dict[str, Any] = {"strength": 300, "smoothing": 0.1, "iterations": 20}  # to reconstruct
LENGTH = 0.2  # of the grid's side, for the Gaussian prior


class View(NamedTuple):
    """Revealed readings: a row of the sinogram, from a column on. Only `dose` of them cost."""

    row: int
    first: int
    values: Array
    dose: int


def _peak(views: Sequence[View]) -> float:
    """The size of the larger readings, rounded to a factor of 2^(1/2) so that it seldom moves."""
    y = np.nan_to_num(np.concatenate([[0], *(view.values for view in views)]))
    return float(2 ** (np.round(np.log2((y**4).sum() / (y**2).sum())) / 2)) if y.any() else 1.0


@dataclass(frozen=True)
class Bench:
    """A binned scan, the grid for its images, and the region where errors count."""

    scan: Scan
    grid: Grid
    roi: Mask | None

    @cached_property
    def rows(self) -> Index:
        """The first row at each distinct angle."""
        return np.sort(np.unique(np.round(self.scan.angles % 360, 6) % 360, return_index=True)[1])

    def scanner(self, detectors: int | None = None, **options: Any) -> Scanner:
        """A scanner whose candidates are the recorded angles."""
        settings = {"angles": self.scan.angles[self.rows]}
        return self.scan.scanner(self.grid, detectors, **settings | options)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The rays of every reading."""
        size = 120 * self.scan.sinogram.size * self.grid.shape[0]
        _memory.require(size, "Modelling every view", "use fewer pixels or detectors")
        return self.scanner().rays(self.scan.angles[:, None], self.scan.positions)[0]

    def reference(self) -> Array:
        """Least squares on all views, with a slight penalty on differences and neither prior."""
        y, n = self.scan.sinogram.ravel(), self.grid.shape[0]
        present = ~np.isnan(y)
        step, eye = sparse.csr_array(np.diff(np.eye(n), axis=0)), sparse.eye_array(n)
        weight = SMOOTHNESS * np.sqrt((self.matrix.data**2).sum() / n**2)
        penalty = weight * sparse.vstack([sparse.kron(step, eye), sparse.kron(eye, step)])
        system = sparse.vstack([self.matrix[present], penalty], format="csr")
        right = np.concatenate([y[present], np.zeros(penalty.shape[0])])
        return lsqr(system, right, atol=1e-6, btol=1e-6)[0].reshape(n, n)

    def reveal(self, scanner: Scanner, beam: Beam) -> View:
        """The recorded readings of a candidate beam."""
        row = int(np.argmin(np.abs(self.scan.angles - beam.angle)))
        first = int(np.argmin(np.abs(scanner.offsets - beam.offset)))
        return View(
            row,
            first,
            self.scan.sinogram[row, first : first + scanner.detectors],
            scanner.detectors,
        )

    def _model(self, kind: str, peak: float) -> tuple[float, Any]:
        side = self.grid.sides[0]
        noise, scale = float(np.hypot(self.scan.noise, MODEL_ERROR * peak)), 2 * peak / side
        if kind == "edge":
            return noise, EdgePromoting(self.grid, scale)
        return noise, Matern(self.grid, LENGTH * side, scale / 2, nu=0.5)

    def _experiment(self, scanner: Scanner, prior: Prior, views: Sequence[View]) -> Experiment:
        run = Experiment(scanner, prior, roi=self.roi)
        for view in views:
            run.observe((self.scan.angles[view.row], scanner.offsets[view.first]), view.values)
        run.prior = prior  # fit once to all the views, not after each
        return run

    def choose(
        self, kind: str, detectors: int, beams: int, candidates: int, start: float
    ) -> list[View]:
        """Run the online experiment. The scale of the prior follows what has been revealed."""
        angles = self.scan.angles[self.rows]
        if len(angles) > candidates:
            angles = angles[np.unique(spread_angles(angles, "equiangular", candidates, start))]
        views: list[View] = []
        run, fitted, offered = None, 0.0, self.scanner(detectors, angles=angles)
        seen: Any = np.zeros((len(angles), self.scan.sinogram.shape[1]), dtype=bool)
        for _ in bar(range(beams), f"{kind} design"):
            if run is None or _peak(views) != fitted:
                noise, prior = self._model(kind, fitted := _peak(views))
                if run is not None and kind == "edge":
                    prior = replace(prior, image=run.mean)
                run = self._experiment(replace(offered, noise=noise), prior, views)
            # A record holds each reading once: asking again would only copy its noise.
            fresh = ~np.lib.stride_tricks.sliding_window_view(seen, detectors, axis=1).all(axis=-1)
            if not fresh.any():
                break
            beam = best_beam(offered, np.where(fresh, run.gains, np.nan))
            views.append(view := self.reveal(offered, beam))
            seen[angles == beam.angle, view.first : view.first + detectors] = True
            run.observe(beam, view.values)
        return views

    def reconstruct(self, kind: str, views: Sequence[View]) -> Experiment:
        """The same method for every way of choosing: each reading once, from a cold start."""
        noise, prior = self._model(kind, _peak(views))
        if kind == "edge":
            prior = replace(prior, **SHARP)
        rows: dict[int, Array] = {}
        for view in views:
            row = rows.setdefault(view.row, np.full(self.scan.sinogram.shape[1], np.nan))
            row[view.first : view.first + len(view.values)] = view.values
        merged = [View(row, 0, values, 0) for row, values in rows.items()]
        return self._experiment(self.scanner(noise=noise), prior, merged)

    def unseen_error(self, image: Array, views: Sequence[View]) -> float:
        """The relative misfit of an image on the directions of which nothing was revealed."""
        angles, y = self.scan.angles, self.scan.sinogram
        period = 180 if self.scan.source_origin is None else 360
        apart = (angles[:, None] - angles[[view.row for view in views]] + 1e-6) % period
        hidden = (apart.min(axis=1, keepdims=True) > 2e-6) & ~np.isnan(y)
        misfit = (self.matrix @ image.ravel()).reshape(y.shape) - y
        return (
            float(np.linalg.norm(misfit[hidden]) / np.linalg.norm(y[hidden]))
            if hidden.any()
            else np.nan
        )
