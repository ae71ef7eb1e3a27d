"""Replay a recorded scan: how few of its projections would have done?"""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.grid import as_image, as_mask
from ..support import checks as check
from ..support.checks import Array
from ..support.progress import bar, showing
from .comparison import Curve, Replay
from .scan import Scan
from .strategies import STRATEGIES, Choices, Task, choose
from .virtual import PRIORS, VirtualScanner, outline_of

DEFAULT_STRATEGIES = {
    "gaussian": ("gaussian", "equiangular", "golden", "random"),
    "edge": ("gaussian", "edge", "equiangular", "collimated", "golden", "random"),
}


def _binning(columns: int, most: int) -> int:
    """The least factor that leaves `most` columns, or a slightly larger one with no remainder."""
    least = -(-columns // most)
    return next((f for f in range(least, least * 5 // 4 + 1) if columns % f == 0), least)


def _doses_in_views(views: int | Sequence[int], recorded: int) -> list[int]:
    """The doses at which to score: those listed, or up to twelve steps up to one."""
    steps = sorted({check.count("views", one) for one in np.ravel(views).tolist() or [0]})
    if steps[-1] >= recorded:
        raise ValueError(f"views is {steps[-1]}; pass fewer than the {recorded} recorded.")
    if np.ndim(views):
        return steps
    return np.unique(np.linspace(1, steps[0], 12).round().astype(int)).tolist()


def _strategy_names(strategies: Sequence[str] | None, prior: str) -> list[str]:
    if strategies is None:
        return list(DEFAULT_STRATEGIES[prior])
    listed = [strategies] if isinstance(strategies, str) else list(strategies) or [""]
    return list(dict.fromkeys(check.choice("strategies", name, [*STRATEGIES]) for name in listed))


def _score(task: Task, prior: str, name: str, choices: list[Choices], truth: Array) -> Curve:
    """Reconstruct from what each repeat chose for each dose, and compare with the truth."""
    virtual, region = task.virtual, task.virtual.region
    dose, error, unseen = np.empty((3, len(choices), len(task.doses)))
    images, coverage = [], np.nan
    for repeat, step in bar(list(np.ndindex(dose.shape)), name):
        taken = choices[repeat][step]
        run = virtual.reconstruct(prior, taken)
        miss = run.mean - truth
        dose[repeat, step] = sum(one.dose for one in taken)
        error[repeat, step] = np.linalg.norm(miss[region]) / np.linalg.norm(truth[region])
        unseen[repeat, step] = virtual.unseen_error(run.mean, taken)
        if repeat == 0:
            images.append(run.mean)
        if repeat == 0 and step == len(task.doses) - 1:
            coverage = float((np.abs(miss) <= 1.96 * run.std)[task.outline].mean())
    beams = [virtual.beam_of(one) for one in choices[0][-1]]
    return Curve(dose, error, unseen, np.array(images), coverage, beams)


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
    check.choice("prior", prior, [*PRIORS])
    names = _strategy_names(strategies, prior)
    for name, value in ("repeats", repeats), ("candidates", candidates):
        check.count(name, value)
    check.count("seed", seed, 0)
    if check.positive("width", width) > 1:
        raise ValueError(f"width is {width:g}; pass a share of the detector, up to 1.")
    scan = scan.binned(_binning(scan.sinogram.shape[1], check.count("detectors", detectors, 2)))
    grid, columns = scan.grid(check.count("pixels", pixels, 2)), scan.sinogram.shape[1]
    virtual = VirtualScanner(scan, grid, None if roi is None else as_mask(grid, "roi", roi))
    if not virtual.region.any():
        raise ValueError("roi is empty; include a pixel.")
    doses = [step * columns for step in _doses_in_views(views, len(virtual.rows))]
    truth = virtual.reference() if reference is None else as_image(grid, "reference", reference)
    if not truth[virtual.region].any():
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
    narrow = max(round(width * columns), 1)
    task = Task(virtual, narrow, doses, outline_of(truth), candidates, repeats, seed)
    with showing(progress):
        curves = {name: _score(task, prior, name, choose(name, task), truth) for name in names}
    return Replay(scan, grid, truth, virtual.region, curves)
