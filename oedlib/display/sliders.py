"""A picture that follows sliders, and that static pages show too. It needs `oedlib[notebooks]`."""

import io
from collections.abc import Callable, Mapping, Sequence

import ipywidgets as w
import matplotlib as mpl
from matplotlib.figure import Figure

from .plots import STYLE
from .stills import display_with_still


class Sliders:
    """`draw(figure, **values)` fills a figure. Each slider starts at the middle of its choices."""

    def __init__(
        self,
        draw: Callable[..., object],
        choices: Mapping[str, Sequence[object]],
        size: tuple[float, float],
    ) -> None:
        self._draw, self._size, self.picture = draw, size, w.Image(format="png")
        self.controls = {
            name: w.SelectionSlider(
                options=values, index=len(values) // 2, description=name, continuous_update=False
            )
            for name, values in choices.items()
        }
        for control in self.controls.values():
            control.observe(self._redraw, "value")
        row = w.HBox(list(self.controls.values()), layout={"flex_flow": "row wrap"})
        self.widget = w.VBox([row, self.picture], layout={"align_items": "flex-start"})
        self._redraw()

    def _redraw(self, _: object = None) -> None:
        with mpl.rc_context(STYLE):
            figure = Figure(self._size)
            self._draw(figure, **{name: control.value for name, control in self.controls.items()})
            figure.savefig(stream := io.BytesIO(), format="png", dpi=90)
        self.picture.value = stream.getvalue()

    def _ipython_display_(self) -> None:
        display_with_still(self.widget, bytes(self.picture.value), "Sliders")
