"""Sliders and buttons, and the regions that they describe."""

import ipywidgets as w
import numpy as np

from ...geometry.grid import Grid
from ...support.checks import Mask


def look(name: str) -> dict[str, object]:
    """The label and size that every control in the side column shares."""
    layout = w.Layout(width="100%", height="28px", margin="0")
    return {"description": name, "layout": layout, "style": {"description_width": "74px"}}


def slider(
    name: str, value: float, low: float, high: float, step: float, digits: int, live: bool = False
) -> w.FloatSlider:
    """A slider whose range holds `value`. Unless `live`, it reports only when released."""
    limits = {"min": min(low, value), "max": max(high, value), "step": step}
    return w.FloatSlider(
        value, **limits, readout_format=f".{digits}f", continuous_update=live, **look(name)
    )


class Region:
    """A box or ellipse, set by two range sliders. Until they move, it is the mask it began as."""

    def __init__(self, name: str, grid: Grid, mask: Mask | None, absent: str) -> None:
        self.grid = grid
        self.absent = absent
        self._given = mask
        shape = absent
        spans = [(0.25 * side, 0.75 * side) for side in grid.sides]
        if mask is not None:
            half = grid.pixel_size / 2
            spans = [(x[mask].min() - half, x[mask].max() + half) for x in grid.points]
            shape = "box" if (grid.box(*np.transpose(spans)) == mask).all() else "ellipse"
        self.shape = w.Dropdown(options=[absent, "box", "ellipse"], value=shape, **look(name))
        self.spans = [
            w.FloatRangeSlider(
                value=span, max=side, step=grid.pixel_size, continuous_update=False, **look(axis)
            )
            for axis, span, side in zip(("x₁ range", "x₂ range"), spans, grid.sides, strict=True)
        ]
        for span in self.spans:
            span.add_class("oedlib-range")
            span.layout.height = "46px"
        self.controls = [self.shape, *self.spans]
        self._start = [control.value for control in self.controls]
        for span in self.spans:
            span.observe(self._appear, "value")

    def _appear(self, _: object = None) -> None:
        if self.shape.value == self.absent:
            self.shape.value = "box"

    def draw(self, extents: tuple[float, ...]) -> None:
        """Take the (left, right, bottom, top) of a drag."""
        for span, ends in zip(self.spans, (extents[:2], extents[2:]), strict=True):
            span.value = tuple(np.clip(ends, 0, span.max).tolist())
        self._appear()

    def mask(self) -> Mask | None:
        """The region, or None if it is switched off."""
        if [control.value for control in self.controls] == self._start:
            return self._given
        if self.shape.value == self.absent:
            return None
        low, high = np.transpose([span.value for span in self.spans])
        if self.shape.value == "box":
            return self.grid.box(low, high)
        middle = (low + high) / 2
        axes = np.maximum((high - low) / 2, 1e-12)
        x1, x2 = ((x - c) / a for x, c, a in zip(self.grid.points, middle, axes, strict=True))
        return np.hypot(x1, x2) <= 1
