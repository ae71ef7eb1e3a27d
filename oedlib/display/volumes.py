"""Pictures of volumes, and of the path of a source around them."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..geometry.base import Geometry
from ..support.checks import Array, Mask
from .plots import GREEN, METAL, RED, UNCERTAINTY, YELLOW, legend_below


def trajectory(ax: Axes, angles: Array, tilts: Array) -> None:
    """Mark poses over angle and tilt, and number them in their order."""
    ax.plot(
        angles % 360, tilts, "o", color=RED, markersize=12, label="chosen pose, in travel order"
    )
    for count, place in enumerate(zip(angles % 360, tilts, strict=True), 1):
        ax.annotate(str(count), place, color="w", ha="center", va="center_baseline", size=8)


def slices(
    figure: Figure,
    scanner: Geometry,
    volumes: Mapping[str, Array],
    point: Sequence[float],
    roi: Mask,
) -> None:
    """Fill a figure with a row for each volume: its three slices through a point.

    The first volume, and any with "attenuation" in its name, share one scale of greys. The others
    are errors, each on its own scale.
    """
    grid = scanner.grid
    rows = figure.subplots(len(volumes), 3, squeeze=False)

    def cut(volume: Array | Mask, axis: int) -> Array:
        by_coordinate = volume[:, ::-1].T
        return np.moveaxis(by_coordinate, axis, 0)[int(point[axis] / grid.pixel_size)].T

    for row, (name, volume) in enumerate(volumes.items()):
        is_image = not row or "attenuation" in name
        colours = "gray" if is_image else UNCERTAINTY
        low, top = np.percentile(next(iter(volumes.values())) if is_image else volume, [0, 99.5])
        for axis, ax in enumerate(rows[row]):
            across, up = np.delete(range(3), axis)
            place = {"origin": "lower", "extent": (0, grid.sides[across], 0, grid.sides[up])}
            shown = ax.imshow(cut(volume, axis), cmap=colours, vmin=low, vmax=top, **place)
            metal = np.ma.masked_equal(cut(scanner.obstruction, axis), False)
            ax.imshow(metal, cmap=METAL, **place)
            if cut(roi, axis).any():
                ax.contour(cut(roi, axis), [0.5], colors=GREEN, **place)
            ax.set(xlabel=f"$x_{across + 1}$", ylabel=f"$x_{up + 1}$")
            ax.set_title("" if row else f"$x_{axis + 1}$ = {point[axis]:.2f}")
        figure.colorbar(shown, ax=rows[row], label=name)
    keys = [
        Patch(color=YELLOW, label="metal"),
        Line2D([], [], color=GREEN, label="region of interest"),
    ]
    legend_below(figure, keys)
