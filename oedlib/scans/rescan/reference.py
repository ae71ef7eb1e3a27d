"""A full scan holds every line through a part, so it predicts any view of it by interpolation.

A fan's ray at the angle θ and the detector position u is the line with the normal angle θ − γ and
the distance R sin γ from the axis, where tan γ = u / D. Looking lines up so is known as rebinning.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial.transform import Rotation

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
    """How a part lies in a later scan: it was turned about the axis, tilted, and then shifted.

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
        return float(np.degrees(np.hypot(self.lean1, self.lean2)))

    @property
    def rotation(self) -> Array:
        """The matrix of the turn and the tilt."""
        tilt = Rotation.from_rotvec([-self.lean2, self.lean1, 0])
        return (tilt * Rotation.from_rotvec([0, 0, np.radians(self.turn)])).as_matrix()

    def placed(self, points: Array) -> Array:
        """Where some (axes, points) of the part lie, as x1, x2 and x3."""
        return self.rotation[:, : len(points)] @ points + np.array(
            [[self.x1], [self.x2], [self.x3]]
        )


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


def without_gaps(view: Array) -> Array:
    """Each missing reading of some (rows, columns), replaced by the nearest one."""
    if not (is_missing := np.isnan(view)).any():
        return view
    nearest = ndimage.distance_transform_edt(
        is_missing, return_distances=False, return_indices=True
    )
    return np.nan_to_num(view[tuple(nearest)])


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

    def lines(self, rays: Rays, mounting: Mounting) -> tuple[Array, Array, Array, Array]:
        """Each ray in the part's own frame: its normal in radians, and its distance, height and
        climb where it passes the part's axis."""
        scan = self.scan
        spin = np.exp(1j * np.radians(rays.angles))  # x1 and x2 are one complex number
        across = rays.across - mounting.axis
        start, height = across * spin, rays.up
        along, climb = 1j * spin, 0 * rays.up
        if scan.source_origin and scan.source_detector:
            start, height = -1j * scan.source_origin * spin, climb
            along, climb = (across + 1j * scan.source_detector) * spin, rays.up
        start, height = _unmounted(
            start - complex(mounting.x1, mounting.x2), height - mounting.x3, mounting
        )
        along, climb = _unmounted(along, climb, mounting)
        normal = -1j * along / abs(along)
        climb = climb / abs(along)
        seen = start / normal
        return np.angle(normal), seen.real, height - seen.imag * climb, climb

    def read(self, normal: Array, distance: Array, height: Array, widest_gap: float) -> Array:
        """What some lines read, and NaN where none is near.

        A line that was recorded only from its other end is read from there.
        """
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

    def predict(self, rays: Rays, mounting: Mounting) -> Array:
        """What some rays would read of the unchanged part."""
        return self.read(*self.lines(rays, mounting)[:3], self.widest_gap)

    def height_errors(self, points: Array, view: Rays, mounting: Mounting) -> Array:
        """How far above each point the recorded line passes, that stands in for its ray."""
        normal, distance, height, climb = self.lines(view, mounting)
        is_opposite = self._look_up(normal, distance, height, 0.0)[1] > 0
        recorded = np.where(is_opposite, -1, 1) * height / (self.scan.source_origin or np.inf)
        up, across, _ = self.project(points, view.angles.item(), mounting)
        places = (view.up[0, 0] - up) / self.pitch, (across - view.across[0]) / self.pitch
        error = ndimage.map_coordinates((recorded - climb)[0], places, order=0, mode="nearest")
        turn = np.radians(view.angles.item() - mounting.turn)
        return error * (points[1] * np.cos(turn) - points[0] * np.sin(turn))

    def project(
        self, points: Array, angles: Array | float, mounting: Mounting
    ) -> tuple[Array, Array, Array]:
        """Where (axes, points) of the part fall on the detector: up, across, and how enlarged."""
        x1, x2, up = mounting.placed(points)
        cos, sin = np.cos(np.radians(angles)), np.sin(np.radians(angles))
        depth = x2 * cos - x1 * sin
        enlarged = self.scan.magnification / (1 + depth / (self.scan.source_origin or np.inf))
        return up * enlarged, (x1 * cos + x2 * sin) * enlarged + mounting.axis, enlarged

    def matrix(self, points: Array, rays: Rays, mounting: Mounting) -> sparse.csc_array:
        """The readings of a mass of 1 at each of some points, with one column a point."""
        up, across, enlarged = (x.T for x in self.project(points, rays.angles[:, 0], mounting))
        places = [((rays.up[0, 0] - up), len(rays.up)), (across - rays.across[0], len(rays.across))]
        readings = np.arange(len(rays.angles), dtype=np.int32)[:, None]
        weights = np.ones(1)
        for offsets, count in places[3 - len(points) :]:
            pixels = offsets / self.pitch
            first = np.floor(pixels).clip(0, count - 2)
            above = (pixels - first).clip(0, 1)
            density = enlarged / self.pitch * ~_is_outside(pixels, count)
            first = count * readings + first.astype(np.int32)[..., None]
            readings = np.concatenate([first, first + 1], axis=-1)
            shares = (density * (1 - above))[..., None], (density * above)[..., None]
            weights = np.concatenate([weights * share for share in shares], axis=-1)
        starts = np.arange(points.shape[1] + 1, dtype=np.int32) * readings[0].size
        shape = len(rays.angles) * len(rays.up) * len(rays.across), points.shape[1]
        return sparse.csc_array((weights.ravel(), readings.ravel(), starts), shape)


def _unmounted(level: np.ndarray, up: Array, mounting: Mounting) -> tuple[np.ndarray, Array]:
    """Vectors with the tilt and the turn undone, as x1 + i x2 and x3."""
    if not mounting.tilt:
        return level * np.exp(-1j * np.radians(mounting.turn)), up
    x1, x2, x3 = (a * level.real + b * level.imag + c * up for a, b, c in mounting.rotation.T)
    return x1 + 1j * x2, x3
