"""The scanner of volumes: a source and a flat detector, in any list of poses."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.ndimage import find_objects

from ..support import checks as check
from ..support import memory
from ..support.checks import Argument, Array, Index, Mask, default
from ..support.ties import SLACK
from .base import Geometry, Traced, View, as_obstruction
from .footprints import trace_interpolated
from .grid import Grid
from .noise import Noise, PhotonNoise, as_noise
from .tracing import ENTRY_BYTES, trace_volume

_RAY_BYTES = 300  # a ray's two ends, and what is derived from them while it is traced
_MOST_VOXELS = 2**30  # that a 32-bit index numbers, with room for the tracer's mark of the outside
_GRAZE = 1e-8  # voxels beside a box within which a line is still traced, as it may run along a face
_STILL = 1e-200  # stands in for no motion along an axis, which puts its crossings far away
_CROSSED = 0.4  # of the planes between voxels, by an average line
_ANGLE_DECIMALS = 9  # so that a pose made at 30° is described as 30°


class Pose(NamedTuple):
    """The source, the detector's centre, and the steps to its next column (u) and row (v).

    Each is (x1, x2, x3) from the grid's centre, as in ASTRA's `cone_vec`. For parallel rays the
    first three numbers are their direction, as in `parallel3d_vec`.

    Args:
        source_x1, source_x2, source_x3: The source, in the grid's units.
        centre_x1, centre_x2, centre_x3: The detector's centre.
        u_x1, u_x2, u_x3: The step to its next column.
        v_x1, v_x2, v_x3: The step to its next row.

    Example:
        >>> import oedlib as oed
        >>> poses = oed.orbits.circle(4, pitch=0.1, source_origin=2, source_detector=4)
        >>> float(oed.Pose(*poses[0]).source_x2)
        -2.0
    """

    source_x1: float
    source_x2: float
    source_x3: float
    centre_x1: float
    centre_x2: float
    centre_x3: float
    u_x1: float
    u_x2: float
    u_x3: float
    v_x1: float
    v_x2: float
    v_x3: float


def parts_of(poses: ArrayLike) -> Array:
    """The sources, centres, u and v of some poses, as (4, poses, 3)."""
    return np.reshape(poses, (-1, 4, 3)).swapaxes(0, 1)


def as_poses(name: str, value: ArrayLike) -> Array:
    """A table of twelve numbers a pose."""
    poses = np.atleast_2d(check.numbers(name, value))
    if poses.ndim != 2 or poses.shape[1] != len(Pose._fields) or not len(poses):
        raise ValueError(
            f"{name} has shape {np.shape(value)}; pass twelve numbers a pose: the source, the "
            "detector's centre, u and v. The helpers in oedlib.orbits make them."
        )
    return poses


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _crossing(shape: ArrayLike, points: Array, directions: Array) -> tuple[Array, Array]:
    """Where lines enter and leave a box from the origin, in multiples of their directions."""
    steps = np.where(directions, directions, _STILL)
    ends = np.array([(-_GRAZE - points) / steps, (np.add(shape, _GRAZE) - points) / steps])
    return ends.min(axis=0).max(axis=1), ends.max(axis=0).min(axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class ConeBeam(Geometry[Pose]):
    """Rays from a source to the centre of each pixel of a flat detector.

    Args:
        grid: The voxels, such as `Grid((64, 64, 64))`.
        poses: The candidates, as (count, 12); see `Pose` and `oedlib.orbits`.
        detectors: The detector's (rows, cols). Readings are `[row, col]`, in C order.
        noise: A standard deviation, one a detector pixel, or `PhotonNoise`.
        obstruction: A mask. Rays that cross it are dropped.
        parallel: Whether the rays are parallel, so that a pose begins with their direction.
        rays_per_detector: With 1, scores and images always use the thin rays of `matrix`. By
            default only `tolerance=0` does; otherwise rays interpolate between voxels, so that
            they cannot read the steps of a voxel image.

    Raises:
        ValueError: If an argument is out of range, or does not fit the grid.

    Example:
        >>> import oedlib as oed
        >>> poses = oed.orbits.circle(12, pitch=0.4, source_origin=2, source_detector=4)
        >>> cone = oed.ConeBeam(oed.Grid((8, 8, 8)), poses, detectors=(4, 4))
        >>> cone.matrix(poses[0]).shape
        (16, 512)
    """

    grid: Grid
    poses: Argument[ArrayLike, Array] = default(None)
    detectors: tuple[int, int] = (32, 32)
    noise: Argument[ArrayLike | PhotonNoise, Noise] = default(0.02)
    obstruction: Argument[ArrayLike | None, Mask] = default(None)
    _: KW_ONLY
    parallel: bool = False
    rays_per_detector: int | None = None

    default_tolerance = 1e-2

    def __post_init__(self) -> None:
        def put(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        check.instance("grid", self.grid, Grid, "a Grid, such as Grid((64, 64, 64))")
        if self.grid.ndim != 3:
            raise ValueError("grid is a slice; pass Grid((slices, rows, cols)), or use FanBeam.")
        if self.grid.size > _MOST_VOXELS:
            raise MemoryError(f"grid has {self.grid.size} voxels; use at most 1024 a side.")
        if np.shape(self.detectors) != (2,):
            raise ValueError(f"detectors is {self.detectors!r:.60}; pass (rows, cols).")
        put("detectors", tuple(check.count("detectors", side) for side in self.detectors))
        memory.require(_RAY_BYTES * self.detector_count, "This number of detectors", "use fewer")
        put("parallel", bool(check.choice("parallel", self.parallel, (False, True))))
        check.choice("rays_per_detector", self.rays_per_detector, (None, 1))
        put("poses", self._checked("poses", self.poses))
        noise = self.noise
        if not isinstance(noise, PhotonNoise) and np.shape(noise) == self.detectors:
            noise = np.ravel(noise)
        put("noise", as_noise(noise, self.detector_count))
        put("obstruction", as_obstruction(self.grid, self.obstruction))

    def _checked(self, name: str, value: ArrayLike) -> Array:
        poses = as_poses(name, value)
        source, centre, u, v = parts_of(poses)
        along = source if self.parallel else centre - source
        spanned = np.abs(np.vecdot(np.cross(u, v), along))
        faults = {
            "is degenerate: u, v and the central ray must point three different ways": (
                spanned <= SLACK * np.linalg.norm([u, v, along], axis=-1).prod(axis=0)
            )
        }
        if not self.parallel:
            is_inside = (np.abs(source) <= np.divide(self.grid.sides, 2)).all(axis=1)
            faults["has its source inside the volume"] = is_inside
            faults["faces away from the volume"] = np.vecdot(source, along) >= 0
        for cause, is_faulty in faults.items():
            if is_faulty.any():
                raise ValueError(
                    f"{name}: pose {is_faulty.argmax()} {cause}; measure it from the grid's "
                    "centre, in the grid's units."
                )
        return poses

    def __repr__(self) -> str:
        rows, cols = self.detectors
        return f"<ConeBeam: {rows} x {cols} detectors, {len(self.poses)} poses>"

    @property
    def detector_shape(self) -> tuple[int, ...]:
        """(rows, cols)."""
        return self.detectors

    @property
    def candidates(self) -> Array:
        """The poses."""
        return self.poses

    def as_view(self, value: ArrayLike, name: str = "pose") -> Pose:
        """A `Pose`."""
        if len(poses := self._checked(name, value)) > 1:
            raise ValueError(f"{name} holds {len(poses)} poses; pass one.")
        return Pose(*poses[0].tolist())

    def as_views(self, places: ArrayLike, offsets: ArrayLike | None = None) -> list[Pose]:
        """A `Pose` for each row of a table."""
        if offsets is not None:
            raise ValueError("offsets has no meaning for poses; leave it out, and name roi=.")
        return [Pose(*pose) for pose in self._checked("poses", places).tolist()]

    def directions(self, views: Array) -> Array:
        """Towards each source."""
        return _unit(-views[:, :3] if self.parallel else views[:, :3])

    def describe(self, views: Array) -> dict[str, Array]:
        """The angle about x3, the tilt of the source above the centre, and the twelve numbers."""
        x1, x2, x3 = self.directions(views).T
        angles = np.degrees([np.arctan2(x1, -x2), np.arcsin(x3.clip(-1, 1))]).round(_ANGLE_DECIMALS)
        names = "angle_deg", "tilt_deg", *Pose._fields
        return dict(zip(names, [*angles, *views.T], strict=True))

    @cached_property
    def ray_spacing(self) -> tuple[float, ...]:
        """The largest over the poses."""
        source, centre, u, v = parts_of(self.poses)
        steps = np.linalg.norm([v, u], axis=-1)
        if not self.parallel:
            steps *= np.linalg.norm(source, axis=1) / np.linalg.norm(centre - source, axis=1)
        return tuple(steps.max(axis=1).tolist())

    @property
    def entries_per_ray(self) -> float:
        """About how many voxels a ray crosses."""
        return _CROSSED * sum(self.grid.shape)

    def _lines(self, views: ArrayLike, places: Array | None = None) -> tuple[Array, Array]:
        """A point and the direction of each ray, in voxels, as (slice, row, col)."""
        source, centre, u, v = parts_of(views)[:, :, None]
        rows, cols = self.detectors
        row, col = np.reshape(np.indices(self.detectors) if places is None else places, (2, -1, 1))
        across = col - (cols - 1) / 2
        down = row - (rows - 1) / 2
        pixel = centre + across * u + down * v
        line = (pixel, source) if self.parallel else (source, pixel - source)
        point, direction = (
            x.reshape(-1, 3)[:, ::-1] * [1, -1, 1] / self.grid.pixel_size
            for x in np.broadcast_arrays(*line)
        )
        return point + np.divide(self.grid.shape, 2), direction

    def _through(
        self, shape: tuple[int, ...], points: Array, directions: Array, interpolated: bool = False
    ) -> sparse.csr_array:
        """The lengths of lines in a box of voxels. Only those that meet it are traced."""
        enter, leave = _crossing(shape, points, directions)
        meets = (enter < leave) & (self.parallel | (leave > 0))
        size = 2 * ENTRY_BYTES * meets.sum() * self.entries_per_ray  # the pieces, and them joined
        memory.require(size, "Tracing these rays", "use fewer voxels, detectors or poses")
        if interpolated:
            ends = np.column_stack([enter, leave])[meets]
            lengths = trace_interpolated(shape, points[meets], directions[meets], ends)
        else:
            lengths = trace_volume(shape, points[meets], directions[meets])
        starts = lengths.indptr[np.append(0, np.cumsum(meets))]
        lengths.data *= self.grid.pixel_size
        return sparse.csr_array(
            (lengths.data, lengths.indices, starts), (len(meets), lengths.shape[1])
        )

    @cached_property
    def interpolating(self) -> ConeBeam:
        """The scanner with rays that interpolate between voxels, unless thin ones were chosen."""
        if self.rays_per_detector or isinstance(self, _Interpolating):
            return self
        return _Interpolating(**{field.name: getattr(self, field.name) for field in fields(self)})

    def rays_to(self, view: View, places: Array) -> sparse.csr_array:
        """A pose's rays to rows and columns, which need not be whole."""
        return self._through(self.grid.shape, *self._lines(view, places))

    def trace(self, views: Array, rays: int | None = None) -> Traced:
        """The rays of some poses."""
        return self._blocked(self._through(self.grid.shape, *self._lines(views)))

    @cached_property
    def _obstruction_box(self) -> tuple[Index, Array]:
        """The corner of the box around the obstruction, and the obstruction inside it."""
        (box,) = find_objects(self.obstruction.astype(np.uint8))
        return np.array([part.start for part in box]), self.obstruction[box].astype(float)

    @cached_property
    def _open(self) -> dict[View, Mask]:
        return {}

    def open_detectors(self, view: View) -> Mask:
        """Which detector pixels receive their rays. Only the obstruction's box is traced."""
        if not self.is_obstructed:
            return super().open_detectors(view)
        if (key := tuple(view)) not in self._open:
            corner, obstacle = self._obstruction_box
            points, directions = self._lines(view)
            lengths = self._through(obstacle.shape, points - corner, directions)
            self._open[key] = check.frozen(lengths @ obstacle.ravel() == 0)
        return self._open[key]

    def unobstructed(self, pose: ArrayLike) -> Mask:
        """Which of a pose's detector pixels receive their rays, in C order.

        Args:
            pose: Twelve numbers, as in `Pose`.

        Returns:
            One boolean a detector pixel.
        """
        return self.open_detectors(self.as_view(pose))

    def matrix(self, pose: ArrayLike) -> sparse.csr_array:
        """The lengths of a pose's unobstructed rays (rows) in the voxels (columns).

        Args:
            pose: Twelve numbers, as in `Pose`.

        Returns:
            A sparse array, in the grid's units. Its rays and its voxels are in C order.

        Raises:
            ValueError: If the pose is degenerate, or faces away from the volume.
        """
        matrix, is_open = self.trace(np.array([self.as_view(pose)]))
        return matrix[is_open].sorted_indices()


class _Interpolating(ConeBeam):
    """A cone beam whose rays interpolate between voxels. The thin ones say what is obstructed."""

    @property
    def entries_per_ray(self) -> float:
        return 2 * super().entries_per_ray

    def rays_to(self, view: View, places: Array) -> sparse.csr_array:
        return self._through(self.grid.shape, *self._lines(view, places), interpolated=True)

    def trace(self, views: Array, rays: int | None = None) -> Traced:
        matrix = self._through(self.grid.shape, *self._lines(views), interpolated=True)
        is_open = np.concatenate([self.open_detectors(view) for view in map(tuple, views)])
        return Traced.only_open(matrix, is_open)
