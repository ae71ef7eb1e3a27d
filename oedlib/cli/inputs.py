"""Scanners, priors, scans and lists of views, from the command's options."""

import warnings
from argparse import Namespace
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

import oedlib as oed

from ..geometry.base import Geometry, View
from ..priors.base import Prior
from ..scans.readers.tables import Table, read_table, to_degrees
from ..scans.regions import region_in
from ..support.checks import Array, Mask

READING = (
    *("row", "binning", "centre", "angles", "transposed", "axes"),
    *("flat", "dark", "logged", "air", "entry"),
)


class Problem(NamedTuple):
    """What `plan` and `allocate` need."""

    scanner: Geometry
    prior: Prior
    roi: Mask | None


def refuse(args: Namespace, names: Iterable[str], cause: str) -> None:
    """Refuse options that would have no effect."""
    for name in names:
        if hasattr(args, name) and not np.array_equal(getattr(args, name), args.default_of(name)):
            raise ValueError(f"--{name.replace('_', '-')} {cause}; leave it out.")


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


def scan_of(args: Namespace) -> oed.Scan:
    """The scan in `args.file`."""
    options = given(args, *READING, "angle_unit", "pixel_size")
    for name in "flat", "dark":
        try:
            options[name] = float(options[name])
        except (KeyError, ValueError):  # absent, or a file
            continue
    if args.transposed:
        options["transposed"] = args.transposed == "yes"
    if args.fan:
        options["source_origin"], options["source_detector"] = args.fan
    return oed.load_scan(args.file, **options)


def _poses_at(args: Namespace, grid: oed.Grid, angles: Array, tilts: Array | float) -> Array:
    """By default the detector spans the shadow of the grid's longest side."""
    near, far = args.fan or (None, None)
    span = max(grid.sides) * (
        far / np.sqrt(max(near**2 - max(grid.sides) ** 2 / 4, 1e-9)) if near else 1
    )
    pitch = (args.width or span) / (args.detectors or (32,))[-1]
    return oed.orbits.poses_at(angles, tilts, pitch=pitch, source_origin=near, source_detector=far)


def _listed_poses(args: Namespace, grid: oed.Grid, table: Table, path: str) -> Array:
    if table.poses is not None:
        return table.poses
    tilts = 0 * table.angles if table.tilts is None else table.tilts
    angles, tilts = to_degrees(np.array([table.angles, tilts]), table.unit, args.angle_unit, path)
    return _poses_at(args, grid, angles, tilts)


def _cone_beam(args: Namespace, grid: oed.Grid, options: dict[str, Any]) -> Geometry:
    refuse(args, ["span", "rays_per_detector"], "is for slices")
    if args.poses:
        poses = _listed_poses(args, grid, read_table(args.poses), args.poses)
    else:
        whole = np.arange(0.0, 360 if args.fan else 180, 6)
        angles, tilts = np.meshgrid(
            whole if args.angle_range is None else args.angle_range, args.tilts or 0
        )
        poses = _poses_at(args, grid, angles.ravel(), tilts.ravel())
    rows, columns, *_ = 2 * (args.detectors or (32,))
    return oed.ConeBeam(grid, poses, (rows, columns), parallel=not args.fan, **options)


def _slice_scanner(args: Namespace, grid: oed.Grid, options: dict[str, Any]) -> Geometry:
    refuse(args, ["tilts", "poses"], "is for volumes, such as --pixels 32x32x32")
    options |= {"angles": args.angle_range} | given(args, "span", "rays_per_detector")
    if args.fan:
        options |= {"source_origin": args.fan[0], "source_detector": args.fan[1]}
    detectors = one_side("--detectors", args.detectors or (45,))
    return (oed.FanBeam if args.fan else oed.ParallelBeam)(
        grid, detectors or 0, args.width, **options
    )


def problem_of(args: Namespace) -> Problem:
    """The problem that the options describe, with no scan."""
    refuse(args, READING, "is for reading a SCAN")
    shape = args.pixels or (100,)
    grid = oed.Grid(shape if len(shape) > 1 else shape[0], args.pixel_size)
    options: dict[str, Any] = {
        "noise": args.noise if args.photons is None else oed.PhotonNoise(args.photons),
        "obstruction": region_in("--obstruction", args.obstruction, grid),
    }
    scanner = (_cone_beam if grid.ndim == 3 else _slice_scanner)(args, grid, options)
    usual = (0.1 if grid.ndim == 3 else 0.05) * max(grid.sides)
    shared = grid, usual if args.length is None else args.length, args.std, args.mean, args.nugget
    is_rough = args.prior == "matern"
    prior = oed.Matern(*shared, nu=args.nu) if is_rough else oed.SquaredExponential(*shared)
    return Problem(scanner, prior, region_in("--roi", args.roi, grid))


def views_in(path: str, args: Namespace, scanner: Geometry) -> tuple[list[View], Array]:
    """The views in a file, and their exposures, which are 1 unless it has a column of them."""
    table = read_table(path)
    if scanner.grid.ndim == 3:
        views = scanner.as_views(_listed_poses(args, scanner.grid, table, path))
    elif table.poses is not None:
        raise ValueError(f"{path} holds poses, which need a volume; pass --pixels 32x32x32.")
    else:
        angles = to_degrees(table.angles, table.unit, args.angle_unit, path)
        offsets = 0 * angles if table.offsets is None else table.offsets
        views = list(map(oed.Beam, angles.tolist(), offsets.tolist()))
    ones = np.ones(scanner.grid.shape)
    if idle := sum(not np.nansum(scanner.project(ones, view)) for view in views):
        warnings.warn(
            f"{idle} of the {len(views)} beams in {path} miss the image or are blocked; check that "
            "the offsets are in the grid's unit (--pixel-size).",
            stacklevel=1,
        )
    return views, np.ones(len(views)) if table.exposures is None else table.exposures
