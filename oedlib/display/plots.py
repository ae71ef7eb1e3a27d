"""Pictures of images, beams and error curves, in one colour-blind-safe style."""

from collections.abc import Iterable
from functools import partial
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
from cycler import cycler
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import Collection, LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from scipy.ndimage import binary_erosion, gaussian_filter

from ..design.experiment import Experiment
from ..design.result import Design
from ..geometry.base import Geometry
from ..geometry.grid import Grid
from ..geometry.scanners import Beam, Scanner
from ..priors.base import Prior
from ..support.checks import Array, Mask

# Okabe and Ito's palette.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
PINK = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
GREY = "#777777"
YELLOW = "#F0E442"
# In every picture, dark is little: of attenuation, uncertainty, error, gain or exposure.
UNCERTAINTY = ListedColormap(mpl.colormaps["Blues_r"](np.linspace(0, 0.8, 256)), "uncertainty")
METAL = ListedColormap([YELLOW])
STYLE: Any = {
    "axes.prop_cycle": cycler(color=[BLUE, RED, GREEN, PINK, ORANGE, SKY]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "figure.dpi": 90,
    "figure.titlesize": 11,
    "font.size": 9.5,
    "legend.frameon": False,
    "lines.markersize": 4.5,
    "savefig.dpi": 150,
}
Picture = TypeVar("Picture", Array, Mask)


def use_style() -> None:
    """Apply the style to all later figures."""
    mpl.rcParams.update(STYLE)


def literal(text: str) -> str:
    """Text that Matplotlib will not read as a formula."""
    return text.replace("$", r"\$")


def extent(grid: Grid) -> tuple[float, float, float, float]:
    """Where an image of the grid lies."""
    return 0, grid.sides[0], 0, grid.sides[1]


def middle_slice(values: Picture) -> Picture:
    """An image itself, or the middle one of a volume."""
    is_volume = np.ndim(values) == 3 and np.shape(values)[-1] > 4  # and no picture in colour
    return values[len(values) // 2] if is_volume else values


def image(
    ax: Axes, grid: Grid, values: Array | Mask, title: str = "", unit: str = "", **options: Any
) -> AxesImage:
    """Draw an image, or a volume's middle slice, and return it for a colour bar."""
    values = middle_slice(np.asarray(values, float))
    suffix = f" ({unit})" if unit else ""
    ax.set(title=title, xlabel=f"$x_1${suffix}", ylabel=f"$x_2${suffix}")
    ax.spines[:].set_visible(True)
    return ax.imshow(values, extent=extent(grid), **{"interpolation": "nearest", **options})


def image_scale(truth: Array, mean: float = 0.0) -> dict[str, Any]:
    """Greys for an image and its reconstructions: centred on the mean if it swings about that."""
    if truth.min() >= mean:
        return {"cmap": "gray", "vmin": mean, "vmax": truth.max()}
    reach = np.abs(truth - mean).max()
    return {"cmap": "gray", "vmin": mean - reach, "vmax": mean + reach}


def outline_segments(grid: Grid, mask: Mask) -> Array:
    """The pixel edges between a mask and the rest."""
    padded = np.pad(mask[::-1], 1)
    parts = []
    for axis, step in (0, (1, 0)), (1, (0, 1)):
        corners = np.argwhere(np.diff(padded, axis=axis))[:, ::-1] - step
        parts.append(np.stack([corners, corners + step], axis=1))
    return np.concatenate(parts) * grid.pixel_size


def regions(ax: Axes, scanner: Geometry, roi: Mask | None = None) -> list[Artist]:
    """Mark the obstruction and the ROI, and return legend entries for them."""
    grid = scanner.grid
    keys = list[Artist]()
    if scanner.obstruction.any():
        hidden = np.ma.masked_equal(middle_slice(scanner.obstruction), False)
        ax.imshow(hidden, METAL, extent=extent(grid), zorder=3, interpolation="nearest")
        keys.append(Patch(color=YELLOW, label="obstruction"))
    if roi is not None and not (roi | scanner.obstruction).all():
        edges = outline_segments(grid, middle_slice(roi)).tolist()
        outline = LineCollection(edges, colors=GREEN, linewidths=2, capstyle="projecting", zorder=4)
        ax.add_collection(outline, autolim=False)
        keys.append(Line2D([], [], color=GREEN, label="region of interest"))
    return keys


def ray_segments(scanner: Scanner, beam: Beam) -> Array:
    """The two ends of each ray of a beam, well outside the grid."""
    positions = scanner.positions(beam.offset)
    cos, sin, s = scanner.lines(np.full(len(positions), beam.angle), positions)
    middle = np.column_stack([s * cos, s * sin]) + np.divide(scanner.grid.sides, 2)
    along = np.column_stack([-sin, cos]) * max(scanner.grid.sides)
    return np.stack([middle - along, middle + along], axis=1)


def beam(ax: Axes, scanner: Scanner, which: Beam, *, edges: bool = False) -> list[Artist]:
    """Draw a beam with blocked rays dotted, or only its `edges`; return legend entries."""
    segments = ray_segments(scanner, which)
    is_open = scanner.unobstructed(*which)
    keys = list[Artist]()
    kinds = [(is_open, "ray", RED, "-", 0.6), (~is_open, "blocked ray", "0.1", ":", 0.9)]
    if edges:
        kinds = [(is_open & ~binary_erosion(is_open), "edge of the beam", RED, "-", 1.4)]
    for rays, label, colour, dashes, width in kinds:
        if rays.any():
            lines = LineCollection(segments[rays].tolist(), color=colour, lw=width, ls=dashes)
            ax.add_collection(lines, autolim=False)
            keys.append(Line2D([], [], label=label, color=colour, ls=dashes))
    return keys


def legend_below(figure: Figure, keys: Iterable[Artist]) -> None:
    """One legend for all panels, with each label once."""
    unique = list({key.get_label(): key for key in keys}.values())
    figure.legend(handles=unique, loc="outside lower center", ncols=len(unique))


def plain_numbers(ax: Axes) -> None:
    """Label logarithmic axes 0.1, 0.2, 0.5 and so on."""
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def round_bar(figure: Figure, axes: Axes | Iterable[Axes], colours: Array) -> None:
    """A colour bar for curves that are coloured by round."""
    scale = ScalarMappable(Normalize(0.5, len(colours) + 0.5), ListedColormap(colours))
    figure.colorbar(scale, ax=axes, label="round", ticks=MaxNLocator(integer=True))


def setup(figure: Figure, scanner: Scanner, roi: Mask) -> None:
    """Fill a figure with the domain, its ROI and its obstruction."""
    ax = figure.subplots()
    tint = ListedColormap(["white", SKY])
    image(ax, scanner.grid, roi, cmap=tint, vmin=0, vmax=1)
    legend_below(figure, [Patch(color=SKY, label="region of interest"), *regions(ax, scanner)])


def sequence(
    figure: Figure, scanner: Scanner, prior: Prior, beams: Iterable[Beam], roi: Mask | None = None
) -> None:
    """Fill a figure with panels: each beam over the standard deviation that it leaves."""
    listed = list(beams)
    run = Experiment(scanner, prior)
    keys = []
    axes = figure.subplots(-(-len(listed) // 3), 3, sharex=True, sharey=True, squeeze=False)
    for ax, one in zip(axes.flat, listed, strict=False):
        run.take(one)
        title = f"{len(run)}: {one.angle:g}°, offset {one.offset:.2f}".replace("-", "−")
        shown = image(ax, scanner.grid, run.std, title, cmap=UNCERTAINTY)
        keys += beam(ax, scanner, one) + regions(ax, scanner, roi)
        ax.label_outer()
    for ax in axes.flat[len(listed) :]:
        ax.set_visible(False)
    for ax in axes.flat[: len(listed)]:
        ax.images[0].set_clim(np.floor(10 * run.std.min()) / 10, np.sqrt(prior.variance.max()))
    figure.colorbar(shown, ax=axes, label="posterior standard deviation", shrink=0.8)
    legend_below(figure, keys)


def reconstruction(
    figure: Figure, scanner: Geometry, target: Array, mean: Array, roi: Mask | None = None
) -> None:
    """Fill a figure with a target, its reconstruction and the size of the error."""
    axes = figure.subplots(1, 3, sharey=True)
    scale = image_scale(target)
    image(axes[0], scanner.grid, target, "Target", **scale)
    shown = image(axes[1], scanner.grid, mean, "Reconstruction", **scale)
    figure.colorbar(shown, ax=axes[:2], label="attenuation", shrink=0.85)
    shown = image(axes[2], scanner.grid, abs(mean - target), "Error", cmap=UNCERTAINTY, vmin=0)
    figure.colorbar(shown, ax=axes[2], label="absolute error", shrink=0.85)
    for ax in axes:
        keys = regions(ax, scanner, roi)
        ax.label_outer()
    if keys:
        legend_below(figure, keys)


def errors(
    ax: Axes,
    label: str,
    samples: Array,
    predicted: Array | None = None,
    spread: bool = False,
    **style: Any,
) -> None:
    """Markers for the mean of (projections, samples), and a line for the prediction.

    Bars are two standard errors, or with `spread` one standard deviation. One curve has none.
    """
    rounds = np.arange(1, len(samples) + 1)
    samples = samples.reshape(len(rounds), -1)
    bars = samples.std(axis=1)
    bars = bars if spread else 2 * bars / np.sqrt(samples.shape[1])
    hollow = partial(ax.errorbar, marker="o", linestyle="none", capsize=2, markerfacecolor="none")
    marks = hollow(rounds, samples.mean(axis=1), bars if bars.any() else None, label=label, **style)
    if predicted is not None:
        ax.plot(rounds, predicted, color=marks[0].get_color(), linewidth=0.9)
    ax.set(xlabel="number of projections", ylabel="$L^2$ error")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


def error_legend(ax: Axes) -> None:
    """The legend for `errors`, which says what markers and lines are."""
    title = "markers: simulated\nlines: predicted"
    ax.legend(title=title, alignment="left", frameon=True)


def design_figure(
    scanner: Geometry, prior: Prior, design: Design, roi: Mask | None = None
) -> Figure:
    """What a design leaves uncertain, where its beams are, and how the error falls."""
    figure = Figure((11, 3.6), layout="constrained")
    run = Experiment(scanner, prior)
    left, middle, right = figure.subplots(1, 3)
    for one, exposure in zip(design, design.exposures, strict=True):
        run.take(one, exposure=exposure)
    shown = image(left, scanner.grid, run.std, f"After {len(design)} projections", cmap=UNCERTAINTY)
    figure.colorbar(shown, label="posterior standard deviation")
    if keys := regions(left, scanner, roi):
        legend_below(figure, keys)
    is_tilted = design.tilts.any()
    counts = np.arange(1, len(design) + 1)
    heights = design.tilts if is_tilted else design.offsets
    shifted = len(np.unique(heights)) > 1
    middle.plot(design.angles, heights if shifted else counts, "o")
    middle.margins(0.1)
    middle.set(xlabel="angle (°)", ylabel="projection", title="Beams, in order")
    if shifted:
        middle.set_ylabel("tilt (°)" if is_tilted else "offset")
        for count, angle, height in zip(counts, design.angles, heights, strict=True):
            middle.annotate(str(count), (angle, height), xytext=(3, 3), textcoords="offset points")
    else:
        middle.set_ylim(0.5, max(len(design), 1) + 0.5)
        middle.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    right.plot(counts, design.expected_error, "o-")
    right.set(
        xlabel="number of projections", ylabel="expected $L^2$ error", title="Predicted error"
    )
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def fluence(
    ax: Axes, scanner: Geometry, exposures: Array, *, blur: float = 0.0, **options: Any
) -> Collection:
    """Draw the exposure of each ray as a sinogram, or that of each pose over the directions.

    Neighbouring angles can stand in for each other, so a sinogram is speckled unless `blur`, in
    steps of angle, averages over them.
    """
    settings: dict[str, Any] = {"cmap": "magma", "vmin": 0} | options
    if not isinstance(scanner, Scanner):
        angles, tilts, *_ = scanner.describe(scanner.views).values()
        ax.set(xlabel="angle (°)", ylabel="tilt (°)")
        return ax.scatter(angles, tilts, c=exposures, **settings)
    rays = np.array([scanner.positions(offset) for offset in scanner.offsets])
    column = np.rint((rays - rays.min()) / scanner.spacing).astype(int)
    order = np.argsort(scanner.angles)
    sinogram = np.zeros((column.max() + 1, len(exposures)))
    np.add.at(sinogram, column, exposures[order].T[:, None])
    sinogram = gaussian_filter(sinogram, (0, blur))
    places = rays.min() + scanner.spacing * np.arange(len(sinogram))
    ax.set(xlabel="angle (°)", ylabel="position on the detector")
    return ax.pcolormesh(scanner.angles[order], places, sinogram, rasterized=True, **settings)
