"""Replay a recorded scan: how few of its projections would have done?"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...geometry.angles import is_whole_turn
from ...geometry.grid import as_image
from ...inference.posterior import Z95
from ...learning.reference import outline_of
from ...readers.regions import Region
from ...support import checks as check
from ...support.checks import Array
from ...support.progress import bar, showing
from ..scan import Scan
from .comparison import Curve, Replay
from .strategies import FOR_SLICES, STRATEGIES, choose
from .task import Choices, Task
from .virtual import METHODS, VirtualScanner

_USUAL_STRATEGIES = {  # for each reconstruction
    "variation": ("gaussian", "oriented", "equiangular", "golden", "random"),
    "gaussian": ("gaussian", "equiangular", "golden", "random"),
    "materials": ("oriented", "equiangular", "collimated"),
}
_DOSE_STEPS = {2: 12, 3: 4}  # on a curve, each of which costs an image for every strategy


def _doses_in_views(views: int | Sequence[int], virtual: VirtualScanner) -> list[int]:
    """The doses at which to score: those listed, or some even steps up to one."""
    steps = sorted({check.count("views", one) for one in np.ravel(views).tolist() or [0]})
    if steps[-1] >= (recorded := len(virtual.rows)):
        raise ValueError(f"views is {steps[-1]}; pass fewer than the {recorded} recorded.")
    if np.ndim(views):
        return steps
    count = _DOSE_STEPS[virtual.grid.ndim]
    return np.unique(np.linspace(1, steps[0], count).round().astype(int)).tolist()


def _strategy_names(
    strategies: Sequence[str] | None, prior: str, scan: Scan, aimed: bool
) -> list[str]:
    """The strategies asked for; or else the prior's usual ones, and what suits the scan."""
    if strategies is None:
        turns = is_whole_turn(scan.angles) and scan.has_two_sides
        usual: Sequence[str] = _USUAL_STRATEGIES[prior]
        left_out = FOR_SLICES | {"oriented"} if scan.is_volume else set()  # that one takes minutes
        usual = [name for name in usual if name not in left_out]
        listed = [*usual, *["whole-views"] * aimed, *["whole-turn"] * turns]
    else:
        listed = [strategies] if isinstance(strategies, str) else list(strategies) or [""]
    names = list(dict.fromkeys(check.choice("strategies", name, [*STRATEGIES]) for name in listed))
    if scan.is_volume and (refused := FOR_SLICES & {*names} | {"materials"} & {prior}):
        raise ValueError(f"{min(refused)!r} is for slices; choose another, or load one row.")
    if "whole-turn" in names and not is_whole_turn(scan.angles):
        raise ValueError("strategies has 'whole-turn', but the scan has no whole turn; drop it.")
    return names


def _score(task: Task, prior: str, name: str, choices: list[Choices], truth: Array) -> Curve:
    """Reconstruct from what each repeat chose for each dose, and compare with the truth."""
    virtual = task.virtual
    dose, error, unseen = np.empty((3, len(choices), len(task.doses)))
    images = []
    coverage = np.nan
    for repeat, step in bar(list(np.ndindex(dose.shape)), name):
        taken = choices[repeat][step]
        run = virtual.reconstruct(prior, taken)
        dose[repeat, step] = sum(one.dose for one in taken)
        error[repeat, step] = virtual.error(run.mean, truth)
        unseen[repeat, step] = virtual.unseen_error(run.mean, taken)
        if repeat == 0:
            images.append(run.mean)
        if repeat == 0 and step == len(task.doses) - 1 and not virtual.scan.is_volume:
            coverage = float((np.abs(run.mean - truth) <= Z95 * run.std)[task.outline].mean())
    beams = [virtual.beam_of(one) for one in choices[0][-1]]
    widths = np.array([virtual.width_of(one) for one in choices[0][-1]])
    return Curve(dose, error, unseen, np.array(images), coverage, beams, widths)


def replay(
    scan: Scan,
    views: int | Sequence[int] = 12,
    *,
    pixels: int = 64,
    detectors: int = 64,
    width: float = 1.0,
    roi: Region | None = None,
    prior: str = "variation",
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
        detectors: The scan is binned to at most this many. For a volume, 32 of each is quick.
        width: The share of the detector that a chosen beam covers.
        roi: A region, as for `plan_scan`. Beams are chosen for it, and errors count in it.
        prior: The reconstruction, the same for all strategies. "variation" is the total variation
            of `reconstruct`. "gaussian" and "materials" are the posterior means under those priors.
        strategies: The designs "gaussian", "edge", "oriented" and "exchange". The
            baselines are "equiangular", "whole-views", "whole-turn", "collimated", "golden" and
            "random". By default the prior's own design, and the baselines that suit the scan.
        repeats: Random draws, and starting angles for equiangular views and for the candidates.
        candidates: The optimal strategies choose among at most this many evenly spread angles.
        reference: The true image, if known; by default the reconstruction from all views.
        seed: For the random strategy.
        progress: Show a bar if the work is long.

    Returns:
        A result whose `curves` hold each strategy's error against its dose.

    Raises:
        ValueError: If a strategy is unknown, or the scan has too few views.

    Example:
        >>> import numpy as np
        >>> import oedlib as oed
        >>> scanner = oed.ParallelBeam(oed.Grid(24), detectors=24, width=23 / 24, noise=0.001)
        >>> part, angles = scanner.grid.box((0.3, 0.4), (0.7, 0.6)), np.arange(0, 180, 4)
        >>> sinogram = np.array([scanner.measure(part, (angle, 0), seed=angle) for angle in angles])
        >>> scan = oed.Scan(sinogram, angles, centre=11.5, pixel_size=0.5, unit="mm")
        >>> result = oed.replay(scan, 3, pixels=12, detectors=12, strategies=["golden"], repeats=1)
        >>> list(result.curves)
        ['golden']
    """
    check.instance("scan", scan, Scan, "the result of load_scan")
    check.choice("prior", prior, METHODS)
    names = _strategy_names(strategies, prior, scan, roi is not None and width != 1)
    for name, value in ("repeats", repeats), ("candidates", candidates):
        check.count(name, value)
    check.count("seed", seed, 0)
    if check.positive("width", width) > 1:
        raise ValueError(f"width is {width:g}; pass a share of the detector, up to 1.")
    virtual = VirtualScanner.of(scan, check.count("pixels", pixels, 2), detectors).within(roi)
    scan = virtual.scan
    grid = virtual.grid
    columns = virtual.columns
    narrow = virtual.scanner(max(round(width * columns), 1)).detector_shape[-1]
    doses = [step * scan.sinogram[0].size for step in _doses_in_views(views, virtual)]
    truth = virtual.reference if reference is None else as_image(grid, "reference", reference)
    if not truth[virtual.region].any():
        raise ValueError(
            "The reference image is zero over roi; pass a region with something in it."
        )
    task = Task(virtual, narrow, doses, outline_of(truth), candidates, repeats, seed)
    with showing(progress):
        curves = {name: _score(task, prior, name, choose(name, task), truth) for name in names}
    return Replay(scan, grid, truth, virtual.region, curves, prior)
