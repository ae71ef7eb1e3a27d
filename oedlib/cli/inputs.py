"""Scanners, priors and lists of views, from the command's options."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

import oedlib as oed

from ..geometry.base import Geometry, View
from ..geometry.scanners import Scanner
from ..inference.variation import peak_of
from ..learning.reference import Reference, on_grid, read_reference
from ..priors.base import Prior
from ..readers.regions import region_in
from ..readers.tables import Table, read_table, to_degrees
from ..support import tuned
from ..support.checks import Array, Mask
from ..support.ties import SLACK

READING = (
    *("row", "binning", "centre", "angles", "transposed", "axes"),
    *("flat", "dark", "logged", "air", "entry", "clockwise"),
)
_KERNEL = "length", "std", "mean", "nugget", "nu"

# Defaults. A slice has those of the paper's Test 1.1, and a volume ones that take seconds.
_PIXELS = 100
_DETECTORS = {2: 45, 3: 32}
_LENGTH = {2: 0.05, 3: 0.1}  # of the grid's side
_POSE_STEP = 6  # degrees
_ROUNDED = 1e-3  # the share by which a file's width may be off


class Problem(NamedTuple):
    """What `plan` and `allocate` need."""

    scanner: Geometry
    prior: Prior
    roi: Mask | None


def say(*lines: object) -> None:
    """Tell the user something beside the result. If nobody listens, the work still goes on."""
    if sys.stderr is None:
        return
    try:
        print(*lines, sep="\n", file=sys.stderr, flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def idle(args: Namespace, names: Iterable[str], cause: str) -> None:
    """Warn of options that were passed, but have no effect."""
    for name in names:
        if name in args.passed:
            warnings.warn(f"--{name.replace('_', '-')} has no effect: it {cause}.", stacklevel=1)


def refuse(args: Namespace, names: Sequence[str], cause: str) -> None:
    """Refuse options that would have no effect. At their default values they only get a warning."""
    for name in names:
        if hasattr(args, name) and not np.array_equal(getattr(args, name), args.default_of(name)):
            raise ValueError(f"--{name.replace('_', '-')} {cause}; leave it out.")
    idle(args, names, cause)


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Those of some options that have a value."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def one_side(option: str, shape: tuple[int, ...] | None) -> int | None:
    """The N of an option that may not have a shape here."""
    if shape is None:
        return None
    if len(set(shape)) > 1:
        raise ValueError(f"{option} has several sides; pass one number here.")
    return shape[0]


def _poses_at(args: Namespace, grid: oed.Grid, angles: Array, tilts: Array | float) -> Array:
    """By default the detector spans the shadow of the grid's longest side."""
    near, far = args.fan or (None, None)
    span = max(grid.sides)
    if near:
        span *= far / np.sqrt(max(near**2 - span**2 / 4, SLACK))
    pitch = (args.width or span) / (args.detectors or (_DETECTORS[3],))[-1]
    return oed.orbits.facing(angles, tilts, pitch=pitch, source_origin=near, source_detector=far)


def _idle_columns(path: str, where: str, **columns: Array | None) -> None:
    for name, values in columns.items():
        if values is not None and values.any():
            warnings.warn(f"The {name} column of {path} has no effect {where}.", stacklevel=1)


def _listed_poses(args: Namespace, grid: oed.Grid, table: Table, path: str) -> Array:
    if table.offsets is not None and table.offsets.any():
        raise ValueError(f"{path} has offsets, which a volume's poses lack; list whole poses.")
    if table.poses is not None:
        return table.poses
    tilts = 0 * table.angles if table.tilts is None else table.tilts
    angles, tilts = to_degrees(np.array([table.angles, tilts]), table.unit, args.angle_unit, path)
    return _poses_at(args, grid, angles, tilts)


def _cone_beam(args: Namespace, grid: oed.Grid, options: dict[str, Any]) -> Geometry:
    refuse(args, ["span", "rays_per_detector"], "is for slices")
    if getattr(args, "clockwise", None) == "yes":
        raise ValueError(
            "Poses count counter-clockwise; pass --clockwise no, and negate the angles."
        )
    if args.poses:
        idle(args, ["tilts", "angle_range"], "gives way to --poses")
        poses = _listed_poses(args, grid, table := read_table(args.poses), args.poses)
        idle(args, ["width"] * (table.poses is not None), "is part of each pose")
        _idle_columns(args.poses, "in a list of candidates", exposure=table.exposures)
    else:
        whole = np.arange(0.0, 360 if args.fan else 180, _POSE_STEP)
        circle = whole if args.angle_range is None else args.angle_range
        angles, tilts = np.meshgrid(circle, args.tilts or 0)
        poses = _poses_at(args, grid, angles.ravel(), tilts.ravel())
    rows, columns, *_ = 2 * (args.detectors or (_DETECTORS[3],))
    return oed.ConeBeam(grid, poses, (rows, columns), parallel=not args.fan, **options)


def _slice_scanner(args: Namespace, grid: oed.Grid, options: dict[str, Any]) -> Geometry:
    refuse(args, ["tilts", "poses"], "is for volumes, such as --pixels 32x32x32")
    options |= {"angles": args.angle_range} | given(args, "span", "rays_per_detector")
    if args.fan:
        options |= {"source_origin": args.fan[0], "source_detector": args.fan[1]}
        options["clockwise"] = getattr(args, "clockwise", None) == "yes"
    usual = max(grid.shape) if args.like else _DETECTORS[2]
    detectors = one_side("--detectors", args.detectors or (usual,))
    kind = oed.FanBeam if args.fan else oed.ParallelBeam
    scanner = kind(grid, detectors or 0, args.width, **options)
    if args.width is None and (listed := _listed_width(args)) < (scanner.span or 0):
        rays = scanner.detectors
        return kind(grid, rays, listed * max(rays - 1, 1) / rays, **options)
    return scanner


def _listed_width(args: Namespace) -> float:
    """From edge to edge, for the beams in a file. It is infinite if the file states none."""
    path = args.file or getattr(args, "fixed", None)
    widths = read_table(path).widths if path else None
    if widths is None:
        return np.inf
    if not np.allclose(widths, widths[0], _ROUNDED):
        raise ValueError(f"{path} has beams of several widths; give all rows one width.")
    return float(widths[0])


def _check_width(widths: Array, scanner: Geometry, path: str) -> None:
    """Refuse a file whose beams are not those of --width, by their edges or their outer rays."""
    assert isinstance(scanner, Scanner)
    edge_to_edge = scanner.detectors * scanner.spacing
    if not any(np.allclose(widths, one, _ROUNDED) for one in (edge_to_edge, scanner.width)):
        raise ValueError(
            f"{path} has a width of {widths.max():g}, where --width gives {edge_to_edge:g} from "
            "edge to edge; leave --width out."
        )


def reference_of(args: Namespace) -> Reference:
    """The image of --like. If it came from a clockwise fan, the plan's angles must count so too."""
    reference = read_reference(args.like, args.air)
    say(reference.rule)
    if reference.fan and reference.fan.clockwise and args.clockwise is None:
        args.clockwise = "yes"
        args.fan = args.fan or reference.fan[:2]
        say("The image is from a fan that turns clockwise, so the plan's angles count that way.")
    if args.clockwise == "yes" and not args.fan:
        raise ValueError("--clockwise is for a fan; pass its distances with --fan.")
    return reference


def grid_like(args: Namespace, reference: Reference) -> oed.Grid:
    """A grid that by default has the image's proportions and size."""
    sides = np.array(reference.image.shape)
    shape = args.pixels or (min(tuned.USUAL_PIXELS[len(sides)], sides[-1]),)
    if len(shape) == 1:
        scaled = np.rint(sides * shape[0] / sides[-1]).clip(1)
        shape = tuple(scaled.astype(int).tolist())
    own_size = reference.pixel_size and reference.pixel_size * sides[-1] / shape[-1]
    return oed.Grid(shape, args.pixel_size or own_size)


def _prior_like(args: Namespace, reference: Reference) -> Prior:
    idle(args, ["prior"], "gives way to --like")
    grid = grid_like(args, reference)
    options = {name: getattr(args, name) for name in _KERNEL if name in args.passed}
    usual = {"length": _LENGTH[2] * max(grid.sides)}
    return oed.Oriented(grid, like=on_grid(reference, grid), air=0.0, **usual | options)


def _kernel(args: Namespace) -> Prior:
    shape = args.pixels or (_PIXELS,)
    grid = oed.Grid(shape if len(shape) > 1 else shape[0], args.pixel_size)
    side = max(grid.sides)
    is_usual = not {"length", "std"} & args.passed
    length = _LENGTH[grid.ndim] * side if args.length is None else args.length
    shared = grid, length, 1 / side if is_usual else args.std, args.mean, args.nugget
    if args.prior == "matern":
        return oed.Matern(*shared, nu=args.nu)
    idle(args, ["nu"], "is for --prior matern")
    return oed.SquaredExponential(*shared)


def problem_of(args: Namespace) -> Problem:
    """The problem that the options describe, with no scan."""
    for_like = {"air", "clockwise"} if args.like else set()
    refuse(args, [name for name in READING if name not in for_like], "is for reading a SCAN")
    if not any(getattr(args, name, None) for name in ("file", "fixed", "poses")):
        idle(args, ["angle_unit"], "is for a file of angles")
    if args.photons is None and args.command != "allocate":
        idle(args, ["mean"], "matters only with --photons")
    for name in for_like:
        setattr(args, name, getattr(args, name, None))  # `evaluate` has no such options
    like = reference_of(args) if args.like else None
    prior = _kernel(args) if like is None else _prior_like(args, like)
    grid = prior.grid
    noise = args.noise
    if args.like and "noise" not in args.passed:
        noise = tuned.LIKE_NOISE * peak_of(prior.mean_image.sum(axis=-1) * grid.pixel_size)
    options: dict[str, Any] = {
        "noise": noise if args.photons is None else oed.PhotonNoise(args.photons),
        "obstruction": region_in("--obstruction", args.obstruction, grid),
    }
    scanner = (_cone_beam if grid.ndim == 3 else _slice_scanner)(args, grid, options)
    return Problem(scanner, prior, region_in("--roi", args.roi, grid))


def views_in(path: str, args: Namespace, scanner: Geometry) -> tuple[list[View], Array]:
    """The views in a file, and their exposures, which are 1 unless it has a column of them."""
    table = read_table(path)
    if scanner.grid.ndim == 3:
        views = scanner.as_views(_listed_poses(args, scanner.grid, table, path))
    elif table.poses is not None:
        raise ValueError(f"{path} holds poses, which need a volume; pass --pixels 32x32x32.")
    else:
        if table.tilts is not None and table.tilts.any():
            raise ValueError(f"{path} has tilts, which need a volume; pass --pixels 32x32x32.")
        if table.widths is not None and args.width is not None:
            _check_width(table.widths, scanner, path)
        angles = to_degrees(table.angles, table.unit, args.angle_unit, path)
        offsets = 0 * angles if table.offsets is None else table.offsets
        views = list(map(oed.Beam, angles.tolist(), offsets.tolist()))
    ones = np.ones(scanner.grid.shape)
    if missing := sum(not np.nansum(scanner.project(ones, view)) for view in views):
        warnings.warn(
            f"{missing} of the {len(views)} beams in {path} miss the image or are blocked; check "
            "that the offsets are in the grid's unit (--pixel-size).",
            stacklevel=1,
        )
    return views, np.ones(len(views)) if table.exposures is None else table.exposures
