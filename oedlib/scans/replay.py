"""Replay a recorded scan: how few of its projections would have done?"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import binary_opening

from . import _checks as check
from ._bench import Bench, View
from ._checks import Array, Mask
from ._progress import bar, showing
from .baselines import baseline, shadow
from .grid import Grid, as_image, as_mask
from .scan import Scan
from .scanners import Beam

PRIORS = ("gaussian", "edge")
STRATEGIES = (*PRIORS, "equiangular", "collimated", "golden", "random")


@dataclass(frozen=True, eq=False)
class Curve:
    """One way of choosing beams. Scores are (repeats, doses), and the rest is the first repeat's.

    Attributes:
        dose: Detector readings taken.
        error: Relative L2 distance from the reference image, over the ROI.
        unseen_error: Relative misfit on the views that were never revealed.
        images: The reconstruction at each dose.
        coverage: The share of the object's pixels, at the last dose, whose reference value
            lies in the 95% interval.
        beams: The beams at the last dose.
    """

    dose: Array
    error: Array
    unseen_error: Array
    images: Array
    coverage: float
    beams: list[Beam]

    def error_near(self, dose: float) -> float:
        """The mean error at a dose: interpolated, or that of the nearest dose tried."""
        return float(np.interp(dose, self.dose.mean(axis=0), self.error.mean(axis=0)))

    def dose_for(self, error: float) -> float:
        """The dose at which the mean error first falls to `error`; infinite if it never does."""
        doses, errors = self.dose.mean(axis=0), self.error.mean(axis=0)
        if not (reached := errors <= check.positive("error", error)).any():
            return np.inf
        pair = [at := int(reached.argmax()), max(at - 1, 0)]
        return float(np.interp(error, errors[pair], doses[pair]))


@dataclass(frozen=True, eq=False)
class Replay:
    """The result of `replay`. Images are attenuation per `scan.unit`; `scan` is the binned one."""

    scan: Scan
    grid: Grid
    reference: Array
    roi: Mask
    curves: dict[str, Curve]

    def dose_for(self, error: float) -> dict[str, float]:
        """The detector readings that each strategy needs for a relative error."""
        return {name: curve.dose_for(error) for name, curve in self.curves.items()}

    def to_csv(self) -> str:
        """One row for each strategy and dose, with means and the spread over repeats."""
        lines = ["strategy,dose,error,error_min,error_max,unseen_error"]
        for name, c in self.curves.items():
            columns = (
                c.dose.mean(0),
                c.error.mean(0),
                c.error.min(0),
                c.error.max(0),
                c.unseen_error.mean(0),
            )
            lines += [
                ",".join([name, *(f"{v:.6g}" for v in row)]) for row in zip(*columns, strict=True)
            ]
        return "\n".join([*lines, ""])

    def summary(self, error: float | None = None) -> str:
        """A table of last errors, and the dose for `error`: by default the least that all reach."""
        if error is None:
            worst = max(curve.error.mean(axis=0).min() for curve in self.curves.values())
            error = float(np.ceil(100 * worst) / 100)
        lines = [
            f"{'strategy':<12} {'dose':>6} {'error':>6} {'unseen':>7}  dose for error {error:g}"
        ]
        for name, curve in self.curves.items():
            dose, last, unseen = (
                x[:, -1].mean() for x in (curve.dose, curve.error, curve.unseen_error)
            )
            needed = f"{curve.dose_for(error):.0f}".replace("inf", "not reached")
            lines.append(f"{name:<12} {dose:6.0f} {last:6.3f} {unseen:7.3f}  {needed}")
        return "\n".join(lines)

    __repr__ = summary


def _binning(columns: int, most: int) -> int:
    """The least factor that leaves `most` columns, or a slightly larger one with no remainder."""
    least = -(-columns // most)
    return next((f for f in range(least, least * 5 // 4 + 1) if columns % f == 0), least)


def _outline(image: Array) -> Mask:
    solid = image > 0.15 * np.percentile(image, 99)
    cleaned = binary_opening(solid)
    return cleaned if cleaned.any() else solid | ~solid.any()


def _collimated(bench: Bench, outline: Mask, dose: int, start: float) -> list[View]:
    """Equiangular views that pay only for rays in the object's shadow, and know the rest is air."""
    scanner, scan = bench.scanner(), bench.scan
    low, high = shadow(scanner, outline, scan.angles)
    margin = scan.pixel_size
    lit = (scan.positions >= low[:, None] - margin) & (scan.positions <= high[:, None] + margin)
    count = min(int(np.ceil(dose / lit.sum(axis=1).mean())), len(bench.rows))
    angles = baseline(scanner, "equiangular", count, start=start)[0]
    rows = [bench.reveal(scanner, Beam(angle)).row for angle in angles]
    return [View(row, 0, scan.sinogram[row] * lit[row], int(lit[row].sum())) for row in rows]


def _fixed(
    bench: Bench, name: str, detectors: int, dose: int, start: float, seed: Any
) -> list[View]:
    """Whole views; or with an ROI, beams as narrow as the optimal ones, aimed at it."""
    scanner = bench.scanner(None if bench.roi is None else detectors)
    count = max(round(dose / scanner.detectors), 1)
    if name == "random":  # without replacement, since a record holds each view once
        drawn = np.random.default_rng(seed).permutation(scanner.angles)[:count]
        beams = [
            baseline(
                bench.scanner(scanner.detectors, angles=[angle]), "covering", i + 1, roi=bench.roi
            )
            for i, angle in enumerate(drawn)
        ]
        return [bench.reveal(scanner, Beam(angles[-1], offsets[-1])) for angles, offsets in beams]
    angles, offsets = baseline(scanner, name, count, roi=bench.roi, start=start)
    return [bench.reveal(scanner, beam) for beam in map(Beam, angles, offsets)]


def replay(
    scan: Scan,
    views: int | Sequence[int] = 12,
    *,
    pixels: int = 64,
    detectors: int = 64,
    width: float = 1.0,
    roi: ArrayLike | None = None,
    prior: str = "gaussian",
    strategies: Sequence[str] | None = None,
    repeats: int = 3,
    candidates: int = 60,
    reference: ArrayLike | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Replay:
    """Compare ways of choosing beams on a recorded scan, revealing only the rows they choose.

    Args:
        scan: From `load_scan`.
        views: The dose, in whole views, or a list of doses at which to score.
        pixels: The side of the grid, `scan.grid(pixels)`.
        detectors: The scan is binned to at most this many. Keep it no larger than `pixels`.
        width: The share of the detector that a chosen beam covers.
        roi: A (pixels, pixels) mask. Beams are chosen for it, and errors count in it.
        prior: "gaussian" or "edge": the reconstruction method, the same for all strategies.
        strategies: Any of "gaussian" and "edge" (A-optimal under that prior), "equiangular",
            "collimated", "golden" and "random". By default the prior's own and the plain
            baselines; the edge prior is also compared with the other two.
        repeats: Random draws, and starting angles for equiangular views and for the candidates.
        candidates: The optimal strategies choose among at most this many evenly spread angles.
        reference: The true image, if known; by default the reconstruction from all views.
        seed: For the random strategy.
        progress: Show a bar if the work is long.
    """
    check.instance("scan", scan, Scan, "the result of load_scan")
    check.choice("prior", prior, PRIORS)
    if strategies is None:
        strategies = (
            STRATEGIES if prior == "edge" else ("gaussian", "equiangular", "golden", "random")
        )
    listed = [strategies] if isinstance(strategies, str) else list(strategies) or [""]
    names = list(dict.fromkeys(check.choice("strategies", name, STRATEGIES) for name in listed))
    for name, value in ("repeats", repeats), ("candidates", candidates):
        check.count(name, value)
    check.count("seed", seed, 0)
    if check.positive("width", width) > 1:
        raise ValueError(f"width is {width:g}; pass a share of the detector, up to 1.")
    scan = scan.binned(_binning(scan.sinogram.shape[1], check.count("detectors", detectors, 2)))
    grid, columns = scan.grid(check.count("pixels", pixels, 2)), scan.sinogram.shape[1]
    bench = Bench(scan, grid, None if roi is None else as_mask(grid, "roi", roi))
    region = np.ones(grid.shape, dtype=bool) if bench.roi is None else bench.roi
    if not region.any():
        raise ValueError("roi is empty; include a pixel.")
    steps = sorted({check.count("views", one) for one in np.ravel(views).tolist() or [0]})
    if steps[-1] >= len(bench.rows):
        raise ValueError(f"views is {steps[-1]}; pass fewer than the {len(bench.rows)} recorded.")
    if not np.ndim(views):
        steps = np.unique(np.linspace(1, steps[0], 12).round().astype(int)).tolist()
    truth = bench.reference() if reference is None else as_image(grid, "reference", reference)
    if not truth[region].any():
        raise ValueError(
            "The reference image is zero over roi; pass a region with something in it."
        )
    if columns > pixels and set(names) & set(PRIORS):
        warnings.warn(
            f"The {pixels} pixels across are coarser than the {columns} detectors, which draws the "
            f"optimal beams to the grid's axes; pass detectors={pixels} (--detectors), or more "
            "pixels.",
            stacklevel=2,
        )
    narrow, outline = max(round(width * columns), 1), _outline(truth)

    def designs(name: str) -> list[list[list[View]]]:
        """The views for each repeat and dose."""
        starts = np.arange(repeats) / repeats if name != "golden" else [0.0]
        if name in PRIORS:
            counts = [step * columns // narrow for step in steps]
            runs = (bench.choose(name, narrow, counts[-1], candidates, at) for at in starts)
            return [[chosen[:count] for count in counts] for chosen in runs]
        return [
            [
                _collimated(bench, outline, step * columns, start)
                if name == "collimated"
                else _fixed(bench, name, narrow, step * columns, start, [seed, i])
                for step in steps
            ]
            for i, start in enumerate(starts)
        ]

    def curve(name: str) -> Curve:
        table = designs(name)
        scores, images, coverage = np.empty((3, len(table), len(steps))), [], np.nan
        for i, j in bar(list(np.ndindex(scores.shape[1:])), name):
            run = bench.reconstruct(prior, taken := table[i][j])
            miss = run.mean - truth
            error = np.linalg.norm(miss[region]) / np.linalg.norm(truth[region])
            scores[:, i, j] = sum(v.dose for v in taken), error, bench.unseen_error(run.mean, taken)
            if i == 0:
                images.append(run.mean)
            if (i, j) == (0, len(steps) - 1):
                coverage = float((np.abs(miss) <= 1.96 * run.std)[outline].mean())
        beams = [
            Beam(
                float(scan.angles[v.row]),
                float(scan.positions[v.first : v.first + len(v.values)].mean()),
            )
            for v in table[0][-1]
        ]
        return Curve(scores[0], scores[1], scores[2], np.array(images), coverage, beams)

    with showing(progress):
        return Replay(scan, grid, truth, region, {name: curve(name) for name in names})
