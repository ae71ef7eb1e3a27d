"""Pictures of a measured scan, of a plan for it, of its image, and of a fluence."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from ...design.result import Design
from ...display.plots import (
    GREEN,
    ORANGE,
    RED,
    UNCERTAINTY,
    literal,
    middle_slice,
    outline_segments,
)
from ...geometry.grid import Grid
from ...support.checks import Array
from ..planning.protocol import FITTED, Protocol
from ..reconstruction import Reconstruction, reconstruct
from ..scan import Scan, unit_text

_MARK = 0.14  # the length of a beam's mark, as a share of the picture's radius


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
    box = (-0.5, rows.shape[1] * scan.binning - 0.5, len(rows) - 0.5, -0.5)
    shown = left.imshow(rows, extent=box, aspect="auto", cmap="gray")
    left.axvline(scan.file_centre, color=ORANGE, linestyle="--", label="rotation axis")
    _mark_angles(left, scan.angles)
    left.set(xlabel="column", ylabel="angle (°)", title="Sinogram")
    left.legend(frameon=True, loc="lower right")
    figure.colorbar(shown, label="attenuation")

    quick = reconstruct(scan, pixels=pixels)
    image = middle_slice(quick.mean)
    side = quick.grid.sides[0]
    limits = dict(zip(("vmin", "vmax"), np.percentile(image, [0.5, 99.8]), strict=True))
    shown = right.imshow(image, extent=(0, 1, 0, 1), cmap="gray", **limits)
    right.set(xlabel="$x_1$ (share of the grid)", ylabel="$x_2$ (share of the grid)")
    lengths: Any = (lambda share: (share - 0.5) * side), (lambda length: length / side + 0.5)
    right.secondary_xaxis("top", functions=lengths).set_xlabel(
        f"from the axis ({unit_text(scan.unit)})"
    )
    right.secondary_yaxis("right", functions=lengths)
    figure.colorbar(shown, label=f"attenuation (1/{scan.unit})")
    figure.suptitle(literal(scan.name))
    return figure


def picture(
    ax: Axes, grid: Grid, values: Array, title: str, unit: str, **options: Any
) -> AxesImage:
    """Draw an image, or a volume's middle slice, with lengths from the rotation axis."""
    reach = grid.sides[0] / 2
    ax.set(title=title, xlabel=f"$x_1$ ({unit_text(unit)})", ylabel=f"$x_2$ ({unit_text(unit)})")
    settings: dict[str, Any] = {"cmap": "gray", "vmin": 0, "interpolation": "nearest"} | options
    return ax.imshow(middle_slice(values), extent=(-reach, reach, -reach, reach), **settings)


def image_figure(image: Reconstruction, figure: Figure | None = None, std: bool = True) -> Figure:
    """A reconstruction, beside its uncertainty unless that is left out."""
    figure = figure or Figure((10 if std else 5.2, 4.2), layout="constrained")
    left = figure.add_subplot(1, 1 + std, 1)
    where = ", middle slice" * (image.grid.ndim == 3)
    per = f"(1/{image.unit})"
    shown = picture(left, image.grid, image.mean, f"Reconstruction{where}", image.unit)
    figure.colorbar(shown, label=f"attenuation {per}")
    if not std:
        return figure
    right = figure.add_subplot(1, 2, 2)
    shown = picture(
        right, image.grid, image.std, f"Uncertainty{where}", image.unit, cmap=UNCERTAINTY
    )
    figure.colorbar(shown, label=f"standard deviation {per}")
    return figure


def central_rays(ax: Axes, scan: Scan, beams: Design, colour: str) -> None:
    """Mark the middle ray of each of a plan's beams at the rim of a `picture`, off the object."""
    ax.set_autoscale_on(False)
    rim = ax.get_xlim()[1]
    far = scan.source_detector or np.inf
    for angle, offset in zip(beams.angles, beams.offsets, strict=True):
        lean = np.arctan(offset / far)
        turn = scan.sense * np.radians(angle) - lean
        normal = np.array([np.cos(turn), np.sin(turn)])
        along = np.array([-normal[1], normal[0]])
        distance = scan.source_origin * np.sin(lean) if scan.source_origin else offset
        half_chord = np.sqrt(max(rim**2 - distance**2, 0))
        for end in -1, 1:
            steps = end * (half_chord - np.array([0, _MARK * rim]))
            ax.plot(*(distance * normal + steps[:, None] * along).T, color=colour, linewidth=1.4)


def protocol_figure(protocol: Protocol, figure: Figure | None = None) -> Figure:
    """The even and the fitted beams over the object, each above the image that they give."""
    figure = figure or Figure((7.6, 6.6), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True, sharey=True)
    rehearsal = protocol.design.rehearsal
    judge = rehearsal.search if protocol.interrupted else rehearsal.fine
    virtual = judge.virtual
    grid = virtual.grid
    unit = virtual.scan.unit
    top = np.percentile(virtual.reference, 99.8)
    for (above, below), name in zip(axes.T, (protocol.best_simple, FITTED), strict=True):
        option = protocol.options[name]
        is_plan = name == protocol.chosen
        title = f"{len(option.design)} beams, {name}" + " (the plan)" * is_plan
        picture(above, grid, virtual.reference, title, unit, vmax=top)
        central_rays(above, virtual.scan, option.design, RED)
        image = judge.image(option.design.plan, rehearsal.turn)
        error = judge.judged(option.design.plan, rehearsal.turn)
        title = f"error {error:.3f} on {judge.pixels} pixels"
        shown = picture(below, grid, image, title, unit, vmax=top)
    for ax in axes.flat:
        if virtual.roi is not None:
            edges = outline_segments(grid, middle_slice(virtual.roi)) - grid.sides[0] / 2
            ax.add_collection(LineCollection(edges.tolist(), colors=GREEN), autolim=False)
        ax.label_outer()
    figure.colorbar(shown, ax=axes, label=f"attenuation (1/{unit})", shrink=0.6)
    return figure
