"""Pictures of a measured scan, and of a fluence, as sinograms."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..geometry.base import Geometry
from ..geometry.scanners import Scanner
from ..scans.scan import Scan
from ..scans.virtual import VirtualScanner
from ..support.checks import Array
from .plots import ORANGE, literal, middle_slice


def _mark_angles(ax: Axes, angles: Array) -> None:
    """Label a sinogram's rows: at round angles if they rise, or else with their own."""
    rows = np.arange(len(angles))
    if len(angles) > 1 and (np.diff(angles) > 0).all():
        marks = np.asarray(MaxNLocator(6, steps=[1, 3, 6, 10]).tick_values(angles[0], angles[-1]))
        marks = marks[(marks >= angles[0]) & (marks <= angles[-1])]
        places = np.interp(marks, angles, rows)
    else:
        places = np.unique(np.linspace(0, rows[-1], 5).astype(int))
        marks = angles[places]
    ax.set_yticks(places, [f"{angle:.4g}" for angle in marks])


def scan_figure(scan: Scan, figure: Figure | None = None) -> Figure:
    """The sinogram with its axis, and a quick reconstruction on the coordinates of regions."""
    figure = figure or Figure((11, 4.4), layout="constrained")
    pixels = 40 if scan.is_volume else 96
    left, right = figure.subplots(1, 2)
    rows = scan.sinogram[:, scan.sinogram.shape[1] // 2] if scan.is_volume else scan.sinogram
    box = (-0.5, rows.shape[1] - 0.5, len(rows) - 0.5, -0.5)
    shown = left.imshow(rows, extent=box, aspect="auto", cmap="gray")
    left.axvline(scan.centre, color=ORANGE, linestyle="--", label="rotation axis")
    _mark_angles(left, scan.angles)
    left.set(xlabel="column", ylabel="angle (°)", title="Sinogram")
    left.legend(frameon=True, loc="lower right")
    figure.colorbar(shown, label="attenuation")

    binned = scan.binned_to(pixels)
    grid = binned.grid(pixels)
    image, side = middle_slice(VirtualScanner(binned, grid, None).reference()), grid.sides[0]
    limits = dict(zip(("vmin", "vmax"), np.percentile(image, [0.5, 99.8]), strict=True))
    shown = right.imshow(image, extent=(0, 1, 0, 1), cmap="gray", **limits)
    right.set(xlabel="$x_1$ (share of the grid)", ylabel="$x_2$ (share of the grid)")
    lengths: Any = (lambda share: (share - 0.5) * side), (lambda length: length / side + 0.5)
    right.secondary_xaxis("top", functions=lengths).set_xlabel(f"from the axis ({scan.unit})")
    right.secondary_yaxis("right", functions=lengths)
    figure.colorbar(shown, label=f"attenuation (1/{scan.unit})")
    figure.suptitle(literal(scan.name))
    return figure


def fluence(ax: Axes, scanner: Geometry, exposures: Array, **options: Any) -> Any:
    """Draw the exposure of each ray as a sinogram, or that of each pose over the directions."""
    settings: dict[str, Any] = {"cmap": "magma_r", "vmin": 0} | options
    if not isinstance(scanner, Scanner):
        angles, tilts, *_ = scanner.describe(scanner.views).values()
        ax.set(xlabel="angle (°)", ylabel="tilt (°)")
        return ax.scatter(angles, tilts, c=exposures, **settings)
    rays = np.array([scanner.positions(offset) for offset in scanner.offsets])
    column = np.rint((rays - rays.min()) / scanner.spacing).astype(int)
    order, sinogram = np.argsort(scanner.angles), np.zeros((column.max() + 1, len(exposures)))
    np.add.at(sinogram, column, exposures[order].T[:, None])
    places = rays.min() + scanner.spacing * np.arange(len(sinogram))
    ax.set(xlabel="angle (°)", ylabel="position on the detector")
    return ax.pcolormesh(scanner.angles[order], places, sinogram, rasterized=True, **settings)
