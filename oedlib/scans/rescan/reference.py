"""A full scan holds every line through a part, so it predicts any view of it by interpolation.

A fan's ray at the angle θ and the detector position u is the line with the normal angle θ − γ and
the distance R sin γ from the axis, where tan γ = u / D. Parallel rays have γ = 0.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...geometry.angles import gaps
from ...support.checks import Array, Mask
from ...support.ties import rounded
from ..calibration import levels
from ..scan import Scan

# Two views are interpolated if the rim moves by at most this many pixels between them...
_WIDEST_MOVE = 8
# ...and always up to the first of these gaps, and never beyond the second. Both are degrees.
_BRIDGED_GAPS = 3.0, 8.0


class Mounting(NamedTuple):
    """How a part lies in a later scan: it was turned about the axis, and then shifted.

    Attributes:
        turn: Degrees, counter-clockwise in the picture.
        x1, x2, x3: The shift, in the scan's unit.
        axis: How far the rotation axis lies beside its stated column, on the detector.
        lean1, lean2: How far the part's own axis moves along x1 and x2 for each unit of height.
    """

    turn: float = 0.0
    x1: float = 0.0
    x2: float = 0.0
    x3: float = 0.0
    axis: float = 0.0
    lean1: float = 0.0
    lean2: float = 0.0

    @property
    def tilt(self) -> float:
        """The angle between the part's own axis and the rotation axis, in degrees."""
        return float(np.degrees(np.arctan(np.hypot(self.lean1, self.lean2))))


class Rays(NamedTuple):
    """Some views of one detector, as arrays that broadcast to (views, rows, columns).

    Attributes:
        angles: Degrees, counter-clockwise.
        up: Each row's height above the source's level, on the detector.
        across: Each column's distance from the axis, on the detector.
    """

    angles: Array
    up: Array
    across: Array

    @classmethod
    def of(cls, scan: Scan, angles: Array | None = None) -> "Rays":
        """The rays of a scan's detector, at its own angles or at others that count as they do."""
        turns = scan.sense * np.asarray(scan.angles if angles is None else angles, dtype=float)
        return cls(turns[:, None, None], scan.heights[:, None], scan.positions)


def frames_of(scan: Scan) -> Array:
    """A scan's readings as (views, rows, columns). A slice has one row."""
    return scan.sinogram if scan.is_volume else scan.sinogram[:, None]


def _box_mean(frames: Array, width: float) -> Array:
    """What pixels `width` times as wide would read, centred on each of the present ones."""
    offsets = np.arange(-np.ceil(width / 2), np.ceil(width / 2) + 1)
    shares = np.clip(width / 2 + 0.5 - np.abs(offsets), 0, 1)
    is_present = ~np.isnan(frames)
    totals = np.where(is_present, frames, 0)
    counts = is_present.astype(frames.dtype)
    for axis in 1, 2:
        totals = ndimage.convolve1d(totals, shares, axis, mode="nearest")
        counts = ndimage.convolve1d(counts, shares, axis, mode="nearest")
    return totals / np.where(counts > 0, counts, np.nan)


def _is_outside(places: Array, pixels: int) -> Mask:
    return np.abs(places - (pixels - 1) / 2) > pixels / 2


class Reference:
    """The earlier scan, as a table of lines.

    Attributes:
        scan: That scan.
        pitch: The width of a pixel on the detector that is being predicted.
        pixel: The same at the rotation axis.
        step: The usual angle between neighbouring views, in degrees.
        widest_gap: The largest angle that interpolation may bridge, in degrees.
    """

    def __init__(self, scan: Scan, pitch: float | None = None) -> None:
        self.scan = scan
        self.pitch = max(pitch or 0, scan.pixel_size)
        self.pixel = self.pitch / scan.magnification
        rim_moves = np.degrees(_WIDEST_MOVE * self.pixel / scan.radius)
        self.widest_gap = float(np.clip(rim_moves, *_BRIDGED_GAPS))

        turns = rounded(scan.sense * scan.angles) % 360
        angles, first, place = np.unique(turns, return_index=True, return_inverse=True)
        self.step = float(np.median(gaps(angles, 360)))
        frames = frames_of(scan).astype(np.float32)
        table = frames[[*first, first[0]]]  # the first view again closes the turn
        for repeated in np.flatnonzero(np.bincount(place) > 1):
            table[repeated] = levels.mean_of_present(frames[place == repeated], 0)
        if self.pitch > scan.pixel_size:
            table = _box_mean(table, self.pitch / scan.pixel_size)
        self._angles = np.append(angles, angles[0] + 360)
        self._table = table

    def for_pitch(self, pitch: float) -> "Reference":
        """The reference for a detector with wider pixels."""
        return self if pitch <= self.pitch else Reference(self.scan, pitch)

    def _lean(self, across: Array) -> Array:
        """γ in radians, from a position on the detector."""
        return np.arctan(across / (self.scan.source_detector or np.inf))

    def _look_up(
        self, normal: Array, distance: Array, height: Array, farthest: float
    ) -> tuple[Array, Array]:
        """The readings of some lines, and how many degrees each lies beyond the recorded views.

        Views that lie wholly beyond `farthest` are not read.
        """
        scan = self.scan
        angle = np.degrees(normal)
        across = distance
        up = height
        if scan.source_origin and scan.source_detector:
            lean = np.arcsin(np.clip(distance / scan.source_origin, -1, 1))
            angle = np.degrees(normal + lean)
            across = scan.source_detector * np.tan(lean)
            up = height * scan.magnification / np.cos(lean) ** 2

        angle = (angle - self._angles[0]) % 360 + self._angles[0]
        before = np.searchsorted(self._angles[1:-1], angle, side="right")
        past = angle - self._angles[before]
        gap = np.diff(self._angles)[before]
        is_bridged = gap <= self.widest_gap
        view = before + np.where(is_bridged, past / gap, np.round(past / gap))
        beyond = np.where(is_bridged, 0, np.minimum(past, gap - past))

        row = (scan.heights[0] - up) / scan.pixel_size
        column = scan.centre + across / scan.pixel_size
        _, rows, columns = self._table.shape
        places = np.array(np.broadcast_arrays(view, row, column))
        table = self._table
        if not scan.is_volume:
            table = table[:, 0]
            places = places[::2]
        is_near = beyond.min(axis=(1, 2)) <= farthest
        values = np.full(places.shape[1:], np.nan)
        values[is_near] = ndimage.map_coordinates(
            table, places[:, is_near], float, order=1, mode="nearest"
        )
        is_off = _is_outside(column, columns) | _is_outside(row, rows) | np.isnan(values)
        return values, np.where(is_off, np.inf, beyond)

    def _lines(self, rays: Rays, mounting: Mounting) -> tuple[Array, Array, Array]:
        """Each ray in the part's own frame: its normal, and its distance and height there."""
        scan = self.scan
        across = rays.across - mounting.axis
        lean = self._lean(across)
        normal = np.radians(rays.angles) - lean
        cos = np.cos(normal)
        sin = np.sin(normal)
        distance = across
        height = rays.up
        if scan.source_origin and scan.source_detector:
            distance = scan.source_origin * np.sin(lean)
            to_part = scan.source_origin * np.cos(lean) - mounting.x1 * sin + mounting.x2 * cos
            height = rays.up * to_part * np.cos(lean) / scan.source_detector
        distance = distance - mounting.x1 * cos - mounting.x2 * sin
        height = height - mounting.x3
        if mounting.lean1 or mounting.lean2:
            roll = mounting.lean1 * cos + mounting.lean2 * sin
            distance, height = _rolled(distance, height, -roll)
        return normal - np.radians(mounting.turn), distance, height

    def lines_at(self, angle: float, across: Array, mounting: Mounting) -> tuple[Array, Array]:
        """The normals, in radians, and the distances of some level rays in the part's own frame."""
        normal, distance, _ = self._lines(Rays(np.array(angle), np.zeros(()), across), mounting)
        return normal, distance

    def predict(self, rays: Rays, mounting: Mounting, widest_gap: float | None = None) -> Array:
        """What some rays would read of the unchanged part, and NaN where no line is near.

        A line that was recorded only from its other end is read from there.
        """
        normal, distance, height = self._lines(rays, mounting)
        widest_gap = widest_gap or self.widest_gap
        values, beyond = self._look_up(normal, distance, height, widest_gap)
        if not beyond.any():
            return values
        opposite, opposite_beyond = self._look_up(normal + np.pi, -distance, height, widest_gap)
        # Where one half turn meets the other, a line lies between a view of each.
        seam = beyond + opposite_beyond
        is_between = (beyond > 0) & (seam <= widest_gap)
        share = np.divide(beyond, seam, out=np.zeros(seam.shape), where=is_between)
        between = np.where(is_between, values + share * (opposite - values), np.nan)
        indirect = np.where(opposite_beyond == 0, opposite, between)
        return np.where(beyond == 0, values, indirect)

    def climb_error(self, rays: Rays, mounting: Mounting) -> Array:
        """By how much a cone's ray climbs more steeply than the line that stands in for it."""
        scan = self.scan
        if not scan.is_volume or not scan.source_origin or not scan.source_detector:
            return np.zeros(())
        lines = self._lines(rays, mounting)
        _, beyond = self._look_up(*lines, 0.0)
        recorded = np.where(beyond > 0, -1, 1) * lines[2] / scan.source_origin
        return np.abs(rays.up / scan.source_detector - recorded)

    def project(self, points: Array, angle: float, mounting: Mounting) -> tuple[Array, Array]:
        """Where points of the part fall on the detector, as (up, across).

        `points` holds x1, x2 and any x3 along its first axis, and `angle` is counter-clockwise.
        """
        cos, sin = _cos_sin(angle - mounting.turn)
        across = points[0] * cos + points[1] * sin
        depth = points[1] * cos - points[0] * sin
        up = points[2] if len(points) == 3 else np.zeros_like(across)

        cos, sin = _cos_sin(angle)
        roll = mounting.lean1 * cos + mounting.lean2 * sin
        across, up = _rolled(across, up, roll)
        across = across + (mounting.x1 * cos + mounting.x2 * sin)
        up = up + mounting.x3
        if self.scan.source_origin and self.scan.source_detector:
            depth = depth + (self.scan.source_origin + mounting.x2 * cos - mounting.x1 * sin)
            enlarged = self.scan.source_detector / depth
            across = across * enlarged
            up = up * enlarged
        return up, across + mounting.axis


def _rolled(across: Array, up: Array, roll: Array | float) -> tuple[Array, Array]:
    """Places in the detector's plane, turned by a small angle in radians."""
    return across + roll * up, up - roll * across


def _cos_sin(degrees: float) -> tuple[float, float]:
    return float(np.cos(np.radians(degrees))), float(np.sin(np.radians(degrees)))
