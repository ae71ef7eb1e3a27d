"""Pictures of a comparison with an earlier scan, and of a rescan's beams."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from ...display.plots import BLUE, RED, SKY, literal
from ...support.checks import Array, Mask
from ..rescan.comparison import Comparison
from ..rescan.driver import Rescan
from ..rescan.reference import Rays
from ..scan import unit_text
from .images import picture

_COLOURS = {"missing": RED, "added": SKY}
_LEAST_MARK = 0.025  # of the picture's side, so that the ring around a tiny change can be seen


def _shown_slice(found: Comparison) -> int | slice:
    """Of a volume, the slice through the most certain change, or else the middle of the matter."""
    grid = found.grid
    if grid.ndim == 2:
        return slice(None)
    if not found.changes:
        return int(np.median(np.nonzero(found.examined)[0]))
    height = found.changes[0].position[2] + grid.sides[2] / 2
    return int(np.clip(height / grid.pixel_size, 0, grid.shape[0] - 1))


def _reference_picture(ax: Axes, found: Comparison, title: str) -> None:
    part = found.model.part
    top = np.percentile(part.image[part.solid], 99)
    picture(ax, found.grid, part.image[_shown_slice(found)], title, found.unit, vmax=1.2 * top)


def _mark_changes(ax: Axes, found: Comparison) -> None:
    for number, change in enumerate(found.changes, 1):
        x1, x2, *_ = change.position
        radius = change.size / 2 + _LEAST_MARK * found.grid.sides[0]
        colour = _COLOURS[change.kind]
        ax.add_patch(Circle((x1, x2), radius, fill=False, color=colour, linewidth=1.5))
        label = f"{number}: {change.kind}"
        box = {"facecolor": "white", "alpha": 0.8, "pad": 1, "linewidth": 0}
        ax.text(x1, x2 + 1.25 * radius, label, ha="center", va="bottom", fontsize=8, bbox=box)


def _view_difference(ax: Axes, found: Comparison) -> None:
    """The view that departs most from its prediction."""
    scan = found.scan
    fit = found.scores.fit
    differences = fit.residuals + fit.known  # with the changes put back
    deviations = np.sqrt(fit.deviations**2 - fit.unsure**2)
    view = int(np.nansum((differences / deviations) ** 4, axis=(1, 2)).argmax())
    values = differences[view]
    deviation = deviations[view]
    ax.set_title(f"View at {scan.angles[view]:.4g}°, less the best sound part")
    ax.set_xlabel(f"position on the detector ({unit_text(scan.unit)})")
    if scan.is_volume:
        reach = np.nanmax(np.abs(values))
        box = *scan.positions[[0, -1]], *scan.heights[[-1, 0]]
        shown = ax.imshow(values, cmap="RdBu", vmin=-reach, vmax=reach, extent=box)
        ax.set_ylabel(f"height ({unit_text(scan.unit)})")
        ax.figure.colorbar(shown, label="attenuation")
        return
    band = 2 * deviation[0]
    ax.fill_between(scan.positions, -band, band, color="0.85", label="a sound part, ±2 deviations")
    ax.plot(scan.positions, values[0], color=BLUE, linewidth=0.8, label="this part")
    ax.set_ylabel("attenuation")
    ax.margins(y=0.2)
    ax.legend(loc="upper center", ncols=2, fontsize=8)


def changes_figure(found: Comparison, figure: Figure | None = None) -> Figure:
    """The changes on the reference, one view's difference, and where the views see worst."""
    figure = figure or Figure((13, 4), layout="constrained")
    left, middle, right = figure.subplots(1, 3, width_ratios=(1, 1.25, 1.15))
    _reference_picture(left, found, "Changes, on the reference")
    _mark_changes(left, found)
    _view_difference(middle, found)

    sizes = found.smallest_map[_shown_slice(found)]
    seen = sizes[np.isfinite(sizes)]
    title = "Smallest void that would show"
    if seen.size:
        low, high = np.percentile(seen, [0, 99.5])
        limits = {"cmap": "viridis", "vmin": low, "vmax": high}
        shown = picture(right, found.grid, np.minimum(sizes, 2 * high), title, found.unit, **limits)
        figure.colorbar(
            shown, label=f"diameter ({unit_text(found.unit)}); white is not examined", extend="max"
        )
    else:
        right.set_axis_off()
    turn = f", turned by {found.turn:.1f}°" * (not found.cause)
    figure.suptitle(literal(f"{found.scan.name}: {found.verdict}{turn}"))
    return figure


def _strip(found: Comparison, angle: float, columns: Array) -> Array:
    """The corners of a beam's path, across the part as it lay in the reference."""
    reference = found.model.reference
    scan = found.model.reference.scan
    binned = (columns + 0.5) / scan.binning - 0.5
    across = (binned - scan.centre) * scan.pixel_size
    rays = Rays(np.array(scan.sense * angle), np.zeros(()), across)
    normals, distances, *_ = reference.lines(rays, found.scores.fit.mounting)
    nearest = distances * np.exp(1j * normals)
    along = 1j * np.exp(1j * normals) * found.grid.sides[0]
    corners = np.concatenate([nearest - along, (nearest + along)[::-1]])
    return np.column_stack([corners.real, corners.imag])


def rescan_picture(ax: Axes, run: Rescan, beams: int, in_doubt: Mask, title: str = "") -> None:
    """Draw the places that were in doubt after some of a slice's beams, and the next beam."""
    found = run.result
    _reference_picture(ax, found, title)
    ax.set_autoscale_on(False)
    x1, x2 = (x[in_doubt] - found.grid.sides[0] / 2 for x in found.grid.points)
    ax.scatter(x1, x2, s=9, marker="s", color=RED, linewidths=0)
    for angle, first, last in run.beams[beams : beams + 1]:
        corners = _strip(found, angle, np.array([first - 0.5, last + 0.5]))
        ax.add_patch(Polygon(corners, facecolor=SKY, edgecolor=BLUE, alpha=0.4))
    if beams >= len(run):
        _mark_changes(ax, found)
