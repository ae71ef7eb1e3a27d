"""A picture that follows sliders, and that static pages show too. It needs `oedlib[notebooks]`."""

import io
from collections.abc import Callable, Mapping, Sequence

import ipywidgets as w
import matplotlib as mpl
from matplotlib.figure import Figure

from ..support.progress import showing
from .plots import STYLE
from .stills import display_with_still

_TRACK = 250  # pixels of a slider with its name, to which its longest value adds
_LETTER = 8
_WHOLE_VALUES = "<style>.oedlib-sliders .widget-readout {max-width: none; flex: none}</style>"


class Sliders:
    """A figure that is drawn again whenever one of its sliders moves.

    Args:
        draw: Fills a figure, as `draw(figure, **values)`.
        choices: The values that each slider offers, by the name that `draw` takes.
        size: The figure's width and height, in inches.
        labels: What to write beside some sliders in place of their names, such as a unit.
        start: The first value of some sliders. The others start at the middle of their choices.
    """

    def __init__(
        self,
        draw: Callable[..., object],
        choices: Mapping[str, Sequence[object]],
        size: tuple[float, float],
        labels: Mapping[str, str] | None = None,
        start: Mapping[str, object] | None = None,
    ) -> None:
        self._draw = draw
        self._size = size
        self.picture = w.Image(format="png")
        self.status = w.Label()
        self.controls = {
            name: w.SelectionSlider(
                options=values,
                value=(start or {}).get(name, values[len(values) // 2]),
                description=(labels or {}).get(name, name),
                continuous_update=False,
                style={"description_width": "initial"},
                layout={"width": f"{_TRACK + _LETTER * max(len(str(one)) for one in values)}px"},
            )
            for name, values in choices.items()
        }
        for control in self.controls.values():
            control.observe(self._redraw, "value")
        row = w.HBox([*self.controls.values(), self.status], layout={"flex_flow": "row wrap"})
        style = w.HTML(_WHOLE_VALUES, layout={"display": "none"})
        self.widget = w.VBox([row, self.picture, style], layout={"align_items": "flex-start"})
        self.widget.add_class("oedlib-sliders")
        self._redraw()

    def _redraw(self, _: object = None) -> None:
        self.status.value = "Working…"
        values = {name: control.value for name, control in self.controls.items()}
        stream = io.BytesIO()
        try:
            with mpl.rc_context(STYLE), showing(False):
                figure = Figure(self._size)
                self._draw(figure, **values)
                figure.savefig(stream, format="png", dpi=90)
        except Exception as error:
            self.status.value = f"Not done: {error}"
            raise
        self.picture.value = stream.getvalue()
        self.status.value = ""

    def _ipython_display_(self) -> None:
        display_with_still(self.widget, bytes(self.picture.value), "Sliders")
