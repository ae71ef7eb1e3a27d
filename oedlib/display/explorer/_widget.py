"""Wire the controls, the scene and the pictures together."""

import asyncio
import html
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import ipywidgets as w
import numpy as np
from matplotlib.backend_bases import MouseEvent
from numpy.typing import ArrayLike

from ...design.experiment import Experiment
from ...design.result import Design
from ...geometry.grid import as_image
from ...geometry.scanners import Beam, Scanner
from ...priors.base import Prior
from ...priors.kernels import Kernel
from ...support import checks as check
from ...support.checks import Mask
from ...support.files import writable
from ...support.ties import SLACK
from ..stills import display_with_still
from ._controls import Region, look, slider
from ._dragging import BoxDrag
from ._panels import WIDTH, Panels
from ._scene import Scene, Settings

# A hidden element cannot take the keyboard, so a click on a canvas leaves Jupyter its keys.
_STYLE = """<style>
.oedlib-explorer .widget-readout {min-width: max-content; flex: none; font-size: 12px}
.oedlib-explorer .jupyter-widget-Collapse-contents {padding: 4px}
.oedlib-explorer .widget-button {padding: 0 6px}
.oedlib-explorer .jupyter-matplotlib-canvas-div {visibility: hidden}
.oedlib-explorer .jupyter-matplotlib-canvas-div canvas {visibility: visible}
.oedlib-explorer .oedlib-range {flex-wrap: wrap; justify-content: space-between}
.oedlib-explorer .oedlib-range > * {height: 22px; line-height: 22px}
.oedlib-explorer .oedlib-range .slider-container {order: 1; flex: 1 0 85%}
</style>"""
_SETTLE = 0.15  # seconds that slow controls must rest before the problem is rebuilt


class Explorer:
    """Move a beam, take projections of a hidden target, and race the greedy design.

    Args:
        scanner, prior, roi, criterion: The starting set-up. The prior is a kernel or
            `Materials`, and the scanner has one noise level for all detectors.
        target: The hidden image; by default a draw from the prior, or a disk of two materials.
        estimate: Learn the correlation length after each projection, and show its likelihood.
        seed: For the target and the noise.
        projections: Begin with this many greedy projections taken.
        true_length: The length that `target` was drawn with, to mark in the likelihood.
    """

    def __init__(
        self,
        scanner: Scanner,
        prior: Prior,
        roi: ArrayLike | None = None,
        criterion: str = "A",
        *,
        target: ArrayLike | None = None,
        estimate: bool = False,
        seed: int = 0,
        projections: int = 0,
        true_length: float | None = None,
    ) -> None:
        check.instance("scanner", scanner, Scanner, "a ParallelBeam or a FanBeam")
        if estimate or not getattr(prior, "adapts", False):
            check.instance("prior", prior, Kernel, "a SquaredExponential or Matern prior")
        inside = Experiment(scanner, prior, criterion, roi).roi
        grid = scanner.grid
        if scanner.noise_model.follows_image or not scanner.noise_model.is_uniform:
            raise ValueError("scanner has no single noise level for the slider; pass noise=0.05.")
        region = None if (inside | scanner.obstruction).all() else inside
        hidden = None if target is None else as_image(grid, "target", target)
        if true_length is not None:
            true_length = check.positive("true_length", true_length)
        self._first = Settings(
            scanner, prior, region, criterion, hidden, estimate, seed, true_length
        )
        self._scene = Scene(self._first)
        self._panels = Panels()
        for _ in range(check.count("projections", projections, 0)):
            self._scene.take(self._scene.run.suggest())
        self._achieved = ""
        self._pending: asyncio.TimerHandle | None = None
        self._quiet = False
        self._build_settings(scanner, prior, region, criterion)
        self._build_actions()
        self._arrange()
        self._follow_mouse()
        self._set(**self._scene.run.suggest()._asdict())
        self._refresh()

    def _build_settings(
        self, scanner: Scanner, prior: Prior, roi: Mask | None, criterion: str
    ) -> None:
        """The sliders and menus that place the beam and set up the problem."""
        grid = scanner.grid
        side = max(scanner.grid.sides)
        level = float(np.asarray(scanner.noise))
        angles = scanner.angles
        walls = scanner.obstruction if scanner.obstruction.any() else None
        offsets = scanner.offsets
        length = float(np.ravel(getattr(prior, "length", 0.1 * side))[0])
        length_name = "first guess" if self._first.estimating else "length"
        step = float(np.diff(np.unique(angles)).min(initial=1))
        self._roi = Region("ROI", grid, roi, "everything")
        self._wall = Region("obstruction", grid, walls, "none")
        self.controls: dict[str, w.Widget] = {
            "angle": slider(
                "angle (°)", angles[len(angles) // 2], angles.min(), angles.max(), step, 0, True
            ),
            "offset": slider(
                "offset", offsets[0], offsets.min(), offsets.max(), scanner.spacing, 3, True
            ),
            "criterion": w.Dropdown(
                options=[("A: least error", "A"), ("D: most information", "D")],
                value=criterion,
                **look("criterion"),
            ),
            "length": slider(length_name, length, 0.03 * side, 0.2 * side, 0.005 * side, 3),
            "noise": slider("noise", level, level / 10, 5 * level, level / 10, 3),
            "width": slider(
                "width", scanner.width, 2 * scanner.spacing, scanner.span, scanner.spacing, 2
            ),
            "mouse": w.Dropdown(options=["ROI", "obstruction"], **look("mouse")),
        }
        for name, region in ("roi", self._roi), ("obstruction", self._wall):
            self.controls |= zip((name, f"{name} x1", f"{name} x2"), region.controls, strict=True)
        self.controls["length"].disabled = prior.adapts
        for name, control in self.controls.items():
            if name != "mouse":
                callback = self._move if name in ("angle", "offset") else self._schedule
                control.observe(callback, "value")
        self._applied = self._initial = self._slow_values()

    def _build_actions(self) -> None:
        """The buttons, and the lines that answer them."""
        actions: dict[str, Callable[[], str | None]] = {
            "Take this projection": self._take,
            "Take the best": self._take_best,
            "Undo": lambda: self._scene.undo(),
            "Reset": self._reset,
            "Save design": self._save,
        }
        for name, action in actions.items():
            layout = {"width": "auto", "flex": "auto"}
            self.controls[name] = w.Button(description=name, layout=layout)
            self.controls[name].on_click(lambda _, action=action: self._act(action))
        self.controls["Take this projection"].button_style = "primary"
        self.controls["file"] = w.Text("design.csv", layout={"width": "110px"})
        self.controls["file"].on_msg(self._submitted)
        self.controls["reveal"] = w.Checkbox(
            description="show the true image", indent=False, layout={"width": "auto"}
        )
        self.controls["reveal"].observe(lambda _: self._act(), "value")
        self.controls["status"] = w.HTML(
            layout={"width": f"{WIDTH - 12}px", "height": "38px", "margin": "0 0 0 12px"}
        )
        self.controls["message"] = w.HTML()

    def _arrange(self) -> None:
        """The controls that every round needs stay in sight, and the others fold away."""

        def named(*names: str) -> list[w.Widget]:
            return [self.controls[name] for name in names]

        folded = {
            "Scanner and prior": w.VBox(named("criterion", "length", "noise", "width")),
            "Regions": w.VBox([*named("mouse"), *self._roi.controls, *self._wall.controls]),
            "Save": w.HBox(named("Save design", "file")),
        }
        column = [
            *named("angle", "offset", "Take this projection"),
            w.HBox(named("Take the best", "Undo", "Reset")),
            *named("reveal"),
            w.Accordion(list(folded.values()), titles=list(folded)),
            *named("message"),
        ]
        self.controls["Take this projection"].layout.flex = "none"
        left = w.VBox(column, layout={"flex": "none", "width": "240px"})
        right = w.VBox([*named("status"), *self._panels.canvases], layout={"flex": "none"})
        self.widget = w.HBox([left, right, w.HTML(_STYLE, layout={"display": "none"})])
        self.widget.layout.flex_flow = "row wrap"
        self.widget.add_class("oedlib-explorer")

    def _follow_mouse(self) -> None:
        """A drag on either image draws a region, and a click in the gains moves the beam."""
        self._drags = [BoxDrag(ax, self._drawn) for ax in (self._panels.map, self._panels.result)]
        self._panels.canvases[0].mpl_connect("button_press_event", self._clicked)

    @property
    def experiment(self) -> Experiment:
        """The experiment behind the pictures, to read or save."""
        return self._scene.run

    @property
    def design(self) -> Design:
        """The beams taken so far."""
        return self._scene.run.design

    def _ipython_display_(self) -> None:
        display_with_still(self.widget, self._panels.snapshot(), "Explorer")

    def _say(self, text: str, colour: str = "inherit") -> None:
        style = f"color:{colour};line-height:1.25"
        self.controls["message"].value = f'<div style="{style}">{html.escape(text)}</div>'

    def _current(self) -> tuple[Beam, float]:
        return self._scene.nearest(self.controls["angle"].value, self.controls["offset"].value)

    def _move(self, _: object = None) -> None:
        """Show the beam, with its gain; or, until it moves, with what it has just achieved."""
        if self._quiet:
            return
        beam, share = self._current()
        scene = self._scene
        self._panels.move(scene, beam, share)
        if beam not in scene.beams[-1:]:  # a browser also echoes values, rounded
            self._achieved = ""
        news = self._achieved or f"<b>{share:.0%} of the best gain</b>"
        if not scene.settings.scanner.unobstructed(*beam).any():
            news = "<b>fully blocked</b>"
        learnt = ""
        if self._first.estimating:
            learnt = f", learnt length {np.ravel(getattr(scene.priors[-1], 'length', 0))[0]:.3f}"
        self.controls["status"].value = (
            f'<div style="line-height:18px">Beam {beam.angle:g}°, {beam.offset + 0.0:.3f}: '
            f"{news}.<br>"
            f"Projections: {len(scene.beams)}, error {scene.scores[-1].error:.3f}{learnt}.</div>"
        )

    def _set(self, **values: object) -> None:
        """Move controls without setting off their callbacks."""
        self._quiet = True
        try:
            for name, value in values.items():
                self.controls[name].value = value
        finally:
            self._quiet = False

    def _refresh(self) -> None:
        offsets = self._scene.settings.scanner.offsets
        control = self.controls["offset"]
        self._panels.show(self._scene, self.controls["reveal"].value)
        with control.hold_trait_notifications():
            control.min = offsets.min()
            control.max = offsets.max()
            control.disabled = len(offsets) == 1
        self._move()

    def _clicked(self, event: MouseEvent) -> None:
        if event.inaxes is self._panels.surface and event.xdata is not None:
            beam, _ = self._scene.nearest(event.xdata, event.ydata or 0)
            self._set(**beam._asdict())
            self._move()

    def _drawn(self, extents: tuple[float, ...]) -> None:
        region = self._roi if self.controls["mouse"].value == "ROI" else self._wall
        region.draw(extents)

    def _slow_values(self) -> dict[str, Any]:
        names = ["criterion", "length", "noise", "width"]
        names += [region + part for region in ("roi", "obstruction") for part in (" x1", " x2", "")]
        return {name: self.controls[name].value for name in names}

    def _schedule(self, _: object) -> None:
        """Rebuild once the controls rest, so that only their latest values are acted on."""
        if self._quiet:
            return
        if self._pending:
            self._pending.cancel()
        self._say("Working…")
        try:
            self._pending = asyncio.get_running_loop().call_later(_SETTLE, self._act)
        except RuntimeError:  # no kernel, so nothing else is waiting
            self._act()

    def _settings(self, values: dict[str, Any]) -> Settings:
        first = self._first
        scanner = self._first.scanner
        changes = {"noise": values["noise"], "obstruction": self._wall.mask()}
        if values["width"] != self._initial["width"]:
            most = int(scanner.span / scanner.spacing + SLACK)
            steps = min(round(values["width"] / scanner.spacing), most)
            changes |= {"detectors": steps + 1, "width": steps * scanner.spacing, "offsets": None}
        prior = first.prior
        scanner = replace(scanner, **changes)
        if isinstance(prior, Kernel):
            prior = prior.with_parameters(length=values["length"])
        return replace(
            first, scanner=scanner, prior=prior, roi=self._roi.mask(), criterion=values["criterion"]
        )

    def _apply_settings(self) -> str:
        """Take the beams again under new settings. Returns a note on any that are now blocked."""
        values = self._slow_values()
        if values == self._applied:
            return ""
        settings = self._settings(values)
        beams = self._scene.beams
        kept = [beam for beam in beams if settings.scanner.unobstructed(*beam).any()]
        self._scene = Scene(settings, kept)
        self._applied = values
        lost = ", ".join(f"{beam.angle:g}°" for beam in beams if beam not in kept)
        return f"Fully blocked now, and so removed: {lost}." if lost else ""

    def _act(self, action: Callable[[], str | None] | None = None) -> None:
        """Apply waiting settings, then an action. A refusal becomes a message."""
        if self._pending:
            self._pending.cancel()
        self._say("Working…")
        self._achieved = ""
        try:
            notes = [self._apply_settings(), action() if action else None]
            self._refresh()
            self._say(" ".join(note for note in notes if note))
        except (ValueError, OSError, MemoryError) as error:
            self._set(**self._applied)
            self._refresh()
            self._say(f"Not done: {error}", "#D55E00")

    def _take(self) -> None:
        beam, share = self._current()
        if not self._scene.settings.scanner.unobstructed(*beam).any():
            raise ValueError("every ray of this beam is blocked; move it past the obstruction.")
        self._scene.take(beam)
        before, after = (score.expected for score in self._scene.scores[-2:])
        self._achieved = (
            f"<b>took {share:.0%} of the best gain, expected error {after / before - 1:+.0%}</b>"
        )

    def _take_best(self) -> None:
        self._set(**self._scene.run.suggest()._asdict())
        self._take()

    def _reset(self) -> None:
        self._scene.undo(len(self._scene.beams))

    def _submitted(self, _: w.Text, content: dict[str, str], *__: object) -> None:
        if content.get("event") == "submit":
            self._act(self._save)

    def _save(self) -> str:
        if not (name := self.controls["file"].value.strip()):
            raise ValueError("the file has no name; type one, such as design.csv.")
        if not self._scene.beams:
            raise ValueError("there is no projection to save; take one first.")
        if (suffix := Path(name).suffix.lower()) not in ("", ".csv"):
            raise ValueError(f"a design is saved as CSV, not as {suffix}; end the name with .csv.")
        if (file := writable(name if suffix else f"{name}.csv")).exists():
            raise FileExistsError(f"{file} exists; choose another name.")
        self.design.save(file)
        return f"Saved {len(self.design)} projections to {file}."
