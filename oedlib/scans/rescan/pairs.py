"""Check that two scans can be compared, and bring them to one detector pitch."""

from dataclasses import replace

import numpy as np

from ...geometry.angles import gaps
from ...support import checks as check
from ...support.checks import Array
from ...support.ties import rounded
from ..scan import Scan
from .reference import Reference, frames_of

_SAME = 0.005  # the share by which two lengths of one scanner may differ, as files round them
MOST_DOSE = {2: 96, 3: 48}  # whole views that are compared, of a slice and of a volume
_MOST_COLUMNS = {2: 1024, 3: 192}  # that are compared, which bounds the time and the memory
_OTHER_SIZE = 1.4  # times as many columns, which is nearer to another binning than to a crop


def checked_reference(scan: Scan, pitch: float | None = None) -> Reference:
    """A scan as a reference, if it can predict a view from any direction."""
    check.instance("reference", scan, Scan, "the result of load_scan")
    reference = Reference(scan, pitch)
    frames = frames_of(scan)
    is_whole = np.isfinite(frames).mean(axis=(1, 2)) > 0.5
    widest = gaps(scan.angles[is_whole]).max() if is_whole.any() else 180
    if rounded(widest - reference.widest_gap) > 0:
        raise ValueError(
            f"reference is too sparse to predict a view: its whole views leave a gap of "
            f"{widest:.3g}°; pass a full scan of at least half a turn, in steps of at most "
            f"{reference.widest_gap:.2g}°. The full scan comes first."
        )
    return reference


def _differences(reference: Scan, scan: Scan) -> list[str]:
    """What differs between the geometries of two scans, each with its remedy."""
    if reference.is_volume != scan.is_volume:
        return ["one is a volume and one a slice; load both with the same row (--row)"]
    if reference.unit != scan.unit:
        return [f"their units are {reference.unit} and {scan.unit}; pass pixel_size to both"]
    if (reference.source_origin is None) != (scan.source_origin is None):
        return ["only one has parallel rays; pass the source's distances (--fan) to both"]
    found = []
    for name in "source_origin", "source_detector":
        first = getattr(reference, name)
        second = getattr(scan, name)
        if first and abs(second / first - 1) > _SAME:
            found.append(f"{name} is {first:g} and {second:g}; scan both with one setting")
    if reference.clockwise != scan.clockwise:
        found.append(f"they turn opposite ways; load scan with clockwise={reference.clockwise}")
    pitches = sorted(one.pixel_size / one.binning for one in (reference, scan))
    ratio = pitches[1] / pitches[0]
    if abs(ratio / round(ratio) - 1) > _SAME:
        found.append(
            f"no binning turns a pitch of {pitches[0]:g} into {pitches[1]:g}; check pixel_size"
        )
    widths = sorted(len(one.positions) * one.pixel_size for one in (reference, scan))
    if reference.unit == "pixel" and widths[1] > _OTHER_SIZE * widths[0]:
        found.append("their detectors differ in size, and no pitch is known; pass pixel_size")
    return found


def at_one_pitch(reference: Scan, scan: Scan) -> Scan:
    """The later scan, with pixels at least as wide as the reference's."""
    check.instance("reference", reference, Scan, "the result of load_scan")
    check.instance("scan", scan, Scan, "the result of load_scan")
    if differences := _differences(reference, scan):
        raise ValueError(f"The geometries of reference and scan differ: {differences[0]}.")
    pitch = max(reference.pixel_size, coarsest_pitch(reference))
    if (factor := int(np.ceil(pitch / scan.pixel_size * (1 - _SAME)))) > 1:
        scan = scan.binned(factor)
    return scan


def coarsest_pitch(scan: Scan) -> float:
    """The pitch to which a large detector is binned."""
    return len(scan.positions) * scan.pixel_size / _MOST_COLUMNS[scan.sinogram.ndim]


def doses_of(scan: Scan) -> Array:
    """Each view's share of the detector's columns."""
    return np.isfinite(frames_of(scan)).any(axis=1).mean(axis=1)


def thinned(scan: Scan) -> Scan:
    """The views that hold readings; or evenly spread ones among them, if they are very many."""
    doses = doses_of(scan)
    rows = np.flatnonzero(doses)
    rows = rows[np.argsort(scan.angles[rows] % 180, kind="stable")]
    count = min(int(len(rows) * MOST_DOSE[scan.sinogram.ndim] / doses.sum()), len(rows))
    rows = np.sort(rows[np.arange(count) * len(rows) // count])
    return replace(scan, sinogram=scan.sinogram[rows], angles=scan.angles[rows])
