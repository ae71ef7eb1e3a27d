"""What the materials prior buys on a scan: less error, honest error bars, and less dose."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from joblib import Parallel, delayed

from oedlib.design.experiment import Experiment
from oedlib.design.protocols import spread_angles
from oedlib.inference.posterior import Z95
from oedlib.learning.reference import outline_of
from oedlib.scans.planning.comparison import Curve
from oedlib.scans.planning.replay import replay
from oedlib.scans.planning.virtual import VirtualScanner
from oedlib.scans.reconstruction import Reconstruction
from oedlib.scans.scan import Scan
from oedlib.support.checks import Array
from oedlib.support.threads import one_core

T = TypeVar("T")
STEPS = {"reconstruction": "equiangular", "collimation": "collimated", "design": "oriented"}


class Quality(NamedTuple):
    """Reconstructions from several numbers of views, beside the one from all views.

    Attributes:
        error: The relative error.
        coverage: The share of the object's pixels inside their 95% intervals.
        spread: The root mean square of `std`, over the real one.
    """

    error: Array
    coverage: Array
    spread: Array


class Qualities(NamedTuple):
    """Both priors on the same views."""

    variation: Quality
    materials: Quality


def _equiangular(virtual: VirtualScanner, prior: str, count: int) -> Experiment | Reconstruction:
    rows = virtual.rows[spread_angles(virtual.angles, "equiangular", count, 0)]
    return virtual.reconstruct(prior, [virtual.window(row) for row in rows])


def reconstructions(
    scan: Scan, pixels: int, views: int
) -> tuple[Array, dict[str, Experiment | Reconstruction]]:
    """The image from all views, and each prior's experiment with a few equiangular ones."""
    virtual = VirtualScanner.of(scan, pixels)
    runs = {prior: _equiangular(virtual, prior, views) for prior in Qualities._fields}
    return virtual.reference, runs


def quality(scan: Scan, pixels: int, views: Sequence[int]) -> Qualities:
    """For both priors, the quality of each number of equiangular views."""
    virtual = VirtualScanner.of(scan, pixels)
    truth = virtual.reference
    region = virtual.region

    def scored(prior: str, count: int) -> list[float]:
        run = _equiangular(virtual, prior, count)
        miss = run.mean - truth
        std = run.std
        covered = (np.abs(miss) <= Z95 * std)[outline_of(truth) & region].mean()
        spread = np.linalg.norm(std[region]) / np.linalg.norm(miss[region])
        return [virtual.error(run.mean, truth), float(covered), float(spread)]

    tables = ([scored(prior, count) for count in views] for prior in Qualities._fields)
    return Qualities(*(Quality(*np.transpose(table)) for table in tables))


def dose_shares(scan: Scan, pixels: int, starts: int, views: int = 6) -> Array:
    """The dose for the error of equiangular views with total variation, as a share of theirs.

    There is one row for each of the `STEPS`, and one column a starting angle. A step that needs
    more than one and a half times the dose has infinity.
    """
    options: dict[str, Any] = {"pixels": pixels, "detectors": pixels, "repeats": starts}
    options["reference"] = VirtualScanner.of(scan, pixels).reference

    def replayed(dose: int, prior: str, strategy: str) -> Curve:
        return replay(scan, [dose], prior=prior, strategies=[strategy], **options).curves[strategy]

    usual = replayed(views, "variation", "equiangular")
    doses = sorted({max(round(views * share), 1) for share in (1 / 3, 1 / 2, 2 / 3, 1, 3 / 2)})

    def needed(strategy: str) -> list[float]:
        """Raise the dose until every start has reached the error."""
        tried: list[Curve] = []
        for dose in doses:
            tried.append(replayed(dose, "materials", strategy))
            curve = replace(
                tried[-1],
                dose=np.hstack([one.dose for one in tried]),
                error=np.hstack([one.error for one in tried]),
            )
            found = [curve.of_repeat(i).dose_for(usual.error.mean()) for i in range(starts)]
            if np.isfinite(found).all():
                break
        return found

    return np.array([needed(strategy) for strategy in STEPS.values()]) / usual.dose.mean()


def _alone(work: Callable[..., T], *arguments: object) -> T:
    with one_core():
        return work(*arguments)


def on_each(
    work: Callable[..., T], scans: Mapping[str, Scan], *arguments: object, workers: int = 1
) -> dict[str, T]:
    """`work(scan, *arguments)` for each scan, side by side."""
    jobs = (delayed(_alone)(work, scan, *arguments) for scan in scans.values())
    return dict(zip(scans, Parallel(workers)(jobs), strict=True))
