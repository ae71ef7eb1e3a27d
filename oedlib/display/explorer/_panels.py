"""The explorer's pictures. They are two canvases, so that moving the beam redraws only one."""

import io
from collections.abc import Sequence
from functools import partial

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image
from scipy.ndimage import binary_erosion

from ...geometry.scanners import Beam
from ...support.checks import Array
from .. import plots
from ._scene import Scene

_BACKEND = mpl.get_backend()
from ipympl.backend_nbagg import Canvas, FigureManager  # noqa: E402

mpl.use(_BACKEND)  # importing ipympl makes every later figure a widget, which no saved page shows

WIDTH = 660  # of each canvas, in pixels, which fits beside the controls on a laptop
HEIGHT = 240
_STYLE = {
    **plots.STYLE,
    "figure.constrained_layout.use": False,
    "font.size": 8,
    "axes.titlesize": 9,
}


def _axes(figure: Figure, left: float, width: float) -> Axes:
    return figure.add_axes((left / WIDTH, 38 / HEIGHT, width / WIDTH, 180 / HEIGHT))


class _LayeredCanvas(Canvas):
    """Keeps the still part of its picture, and redraws only the `moving` artists over it."""

    moving: Sequence[Artist] = ()
    _still: tuple[object, object] | None = None  # the size, and the picture at that size

    def forget(self) -> None:
        """The still part has changed."""
        self._still = None

    def draw(self) -> None:
        """Render, and send the picture to the browser."""
        size = self.figure.bbox.bounds
        if self._still is None or self._still[0] != size:
            shown = [artist for artist in self.moving if artist.get_visible()]
            for artist in shown:
                artist.set_visible(False)
            FigureCanvasAgg.draw(self)
            for artist in shown:
                artist.set_visible(True)
            self._still = size, self.copy_from_bbox(self.figure.bbox)
        self.restore_region(self._still[1])
        for artist in self.moving:
            self.figure.draw_artist(artist)
        self.blit()


class Panels:
    """Above: the beam on the standard deviation, and the gains. Below: the results so far."""

    def __init__(self) -> None:
        with mpl.rc_context(_STYLE):
            self.figures = [Figure((WIDTH / 100, HEIGHT / 100), 100) for _ in range(2)]
        self.canvases = [_LayeredCanvas(figure) for figure in self.figures]
        for canvas in self.canvases:
            FigureManager(canvas, 0)
            canvas.header_visible = canvas.footer_visible = canvas.toolbar_visible = False
            canvas.resizable = False
        with mpl.rc_context(_STYLE):
            self.map, self._map_bar, self.surface, self._surface_bar = (
                _axes(self.figures[0], *at) for at in ((45, 180), (231, 8), (335, 255), (596, 8))
            )
            self.result, self._result_bar = (
                _axes(self.figures[1], *at) for at in ((45, 180), (231, 8))
            )

    @staticmethod
    def _clear(ax: Axes) -> None:
        for artist in [*ax.images, *ax.collections, *ax.lines]:
            artist.remove()

    def show(self, scene: Scene, reveal: bool) -> None:
        """Redraw everything but the beam."""
        with mpl.rc_context(_STYLE):
            self._show_map(scene)
            self._show_gains(scene)
            self._show_image(scene, reveal)
            self._show_errors(scene)
        for figure, canvas in zip(self.figures, self.canvases, strict=True):
            canvas.forget()
            for ax in figure.axes:
                ax.tick_params(labelsize=8)
        outlines = [lines for lines in self.map.collections if lines not in self._rays]
        regions = [*self.map.images[1:], *outlines, *self.map.patches]
        self.canvases[0].moving = [*self._rays, *regions, self._marker]
        self.canvases[1].moving = list(self.result.patches)
        self.canvases[1].draw_idle()

    def _show_map(self, scene: Scene) -> None:
        ax = self.map
        scanner = scene.settings.scanner
        self._clear(ax)
        std = scene.run.std
        prior = scene.run.prior
        top = std.max() if prior.adapts else np.sqrt(prior.variance.max())
        low = np.floor(10 * std.min() / top) / 10 * top if scene.beams else 0
        shown = plots.image(ax, scanner.grid, std, "Standard deviation", cmap=plots.UNCERTAINTY)
        shown.set_clim(low, top)
        self._bar(shown, self._map_bar)
        plots.regions(ax, scanner, scene.run.roi)
        self._rays = (  # open rays are faint, so that the uncertainty shows through them
            LineCollection([], colors=plots.RED, linewidths=0.3, alpha=0.3),
            LineCollection([], colors=plots.RED, linewidths=1.2),
            LineCollection([], colors="0.1", linewidths=0.5, linestyles=":"),
        )
        for lines in self._rays:
            ax.add_collection(lines, autolim=False)

    @staticmethod
    def _bar(shown: ScalarMappable, ax: Axes, label: str = "") -> None:
        ax.clear()
        ax.figure.colorbar(shown, cax=ax, label=label)

    def _show_gains(self, scene: Scene) -> None:
        ax = self.surface
        scanner = scene.settings.scanner
        gains = scene.run.gains
        self._clear(ax)
        shares = 100 * gains / (gains.max() or 1)
        label = "% of the best gain"
        angles = np.argsort(scanner.angles)
        offsets = np.argsort(scanner.offsets)
        across = _edges(scanner.angles[angles])
        up = _edges(scanner.offsets[offsets])
        self._flat = len(offsets) == 1
        self._surface_bar.set_visible(not self._flat)
        if self._flat:
            ax.plot(scanner.angles[angles], shares[angles, 0], color=plots.BLUE)
            ax.set(ylabel=label, ylim=(0, 108))
        else:
            shown = ax.pcolorfast(across, up, shares[np.ix_(angles, offsets)].T, cmap="cividis")
            self._bar(shown, self._surface_bar, label)
            ax.set(ylabel="offset", ylim=up[[0, -1]])
        ax.set(xlabel="angle (°)", xlim=across[[0, -1]])
        ax.set_title(f"{scene.run.criterion}-gain: ★ best, ○ yours (click to move)")
        best = scene.run.suggest()
        mark = partial(ax.plot, ms=11, clip_on=False, zorder=5, scalex=False, scaley=False)
        mark(best.angle, 100 if self._flat else best.offset, "*", mfc="w", mec="k")
        (self._marker,) = mark([], [], "o", mfc="none", mec=plots.RED, mew=2)

    def _show_image(self, scene: Scene, reveal: bool) -> None:
        ax = self.result
        scanner = scene.settings.scanner
        target = scene.target
        self._clear(ax)
        values, title = (target, "True image") if reveal else (scene.run.mean, "Reconstruction")
        scale = plots.image_scale(target, float(scene.settings.prior.mean_image.mean()))
        self._bar(plots.image(ax, scanner.grid, values, title, **scale), self._result_bar)
        plots.regions(ax, scanner, scene.run.roi)

    def _show_errors(self, scene: Scene) -> None:
        figure = self.figures[1]
        estimating = scene.settings.estimating
        for ax in figure.axes[2:]:
            ax.remove()
        ax = _axes(figure, *((328, 127) if estimating else (335, 300)))
        players = scene.rivals | {"you": scene.scores}
        colours = (plots.BLUE, plots.GREEN, plots.RED)
        for (name, scores), colour, marker in zip(players.items(), colours, "s^o", strict=True):
            errors, expected = np.transpose(scores)
            ax.plot(expected, color=colour, label=name, linewidth=2 if name == "you" else 1)
            ax.plot(errors, marker, color=colour, ms=3.5, mfc="none")
        highest = max(np.max(scores) for scores in players.values())
        room = 1.5 if estimating else 1.2  # for the legend
        ax.set(xlabel="projections", ylabel="$L^2$ error in the ROI", ylim=(0, room * highest))
        long_title = "Error: expected (lines), and on this image (marks)"
        ax.set_title("Expected (lines), real (marks)" if estimating else long_title)
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        ax.legend(loc="upper right", ncols=1 if estimating else 3, labelspacing=0.2)
        if estimating:
            self._show_likelihoods(scene)

    def _show_likelihoods(self, scene: Scene) -> None:
        ax = _axes(self.figures[1], 510, 135)
        for count, curve in enumerate(scene.likelihoods, 1):
            last = count == len(scene.likelihoods)
            ax.plot(scene.lengths, curve, color=plots.RED if last else "0.75")
        if true_length := scene.settings.true_length:
            ax.axvline(true_length, color="k", linestyle=":", linewidth=1)
            ax.annotate("true", (true_length, -19), (2, 0), textcoords="offset points", size=8)
        ax.set(title="Likelihood, last in red", xlabel="correlation length")
        ax.set(xlim=(0, 0.7 * scene.lengths[-1]), ylim=(-20, 1))
        ax.set(ylabel="log-likelihood", yticks=[-20, -10, 0])

    def move(self, scene: Scene, beam: Beam, share: float) -> None:
        """Redraw the beam and its marker."""
        scanner = scene.settings.scanner
        rays = plots.ray_segments(scanner, beam)
        is_open = scanner.unobstructed(*beam)
        kinds = is_open, is_open & ~binary_erosion(is_open), ~is_open
        for lines, chosen in zip(self._rays, kinds, strict=True):
            lines.set_segments(rays[chosen].tolist())
        self._marker.set_data([beam.angle], [100 * share if self._flat else beam.offset])
        self.canvases[0].draw_idle()

    def snapshot(self) -> bytes:
        """Both canvases as one PNG, for pages with no kernel."""
        parts = []
        stream = io.BytesIO()
        for figure in self.figures:
            figure.savefig(raw := io.BytesIO(), format="png", dpi=100)
            parts.append(np.asarray(Image.open(raw)))
        Image.fromarray(np.vstack(parts)).save(stream, "png")
        return stream.getvalue()


def _edges(centres: Array) -> Array:
    """The boundaries of cells around sorted points."""
    half = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.concatenate([centres[:1] - half[0], centres[:-1] + half, centres[-1:] + half[-1]])
