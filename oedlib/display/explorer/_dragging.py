"""Boxes that the mouse drags out on a picture."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import MouseButton, MouseEvent
from matplotlib.patches import Rectangle

from ..plots import GREEN

_SLIP = 6  # screen pixels. A box that is thinner is a click whose hand has slipped.
_MARGIN = 25  # screen pixels around the picture, from which a drag may start


class BoxDrag:
    """Calls `drawn` with the (left, right, bottom, top) of each drag across some axes."""

    def __init__(self, ax: Axes, drawn: Callable[[tuple[float, ...]], None]) -> None:
        self._ax = ax
        self._drawn = drawn
        self._start: tuple[float, float] | None = None
        self._outline = Rectangle((0, 0), 0, 0, fill=False, color=GREEN, linewidth=1.5, zorder=6)
        self._canvas = ax.figure.canvas
        self._canvas.mpl_connect("button_press_event", self._press)
        self._canvas.mpl_connect("motion_notify_event", self._move)
        self._canvas.mpl_connect("button_release_event", self._release)
        self._canvas.mpl_connect("figure_leave_event", self._release)  # none is reported outside

    def _on_screen(self, pixels: float) -> float:
        return pixels * self._canvas.device_pixel_ratio

    def _press(self, event: MouseEvent) -> None:
        is_near = self._ax.bbox.padded(self._on_screen(_MARGIN)).contains(event.x, event.y)
        if is_near and event.button == MouseButton.LEFT:
            self._start = event.x, event.y

    def _corners(self, event: MouseEvent) -> np.ndarray | None:
        """The box so far, as its lower and upper corner in the data's units, if it is one."""
        if self._start is None:
            return None
        ends = np.sort([self._start, (event.x, event.y)], axis=0)
        low, high = np.clip(ends, self._ax.bbox.min, self._ax.bbox.max)
        if np.min(high - low) < self._on_screen(_SLIP):
            return None
        return self._ax.transData.inverted().transform([low, high])

    def _move(self, event: MouseEvent) -> None:
        if (corners := self._corners(event)) is not None:
            self._outline.set_bounds(*corners[0], *(corners[1] - corners[0]))
            if self._outline not in self._ax.patches:
                self._ax.add_artist(self._outline)
            self._canvas.draw_idle()

    def _release(self, event: MouseEvent) -> None:
        corners = self._corners(event)
        self._start = None
        if self._outline in self._ax.patches:
            self._outline.remove()
            self._canvas.draw_idle()
        if corners is not None:
            self._drawn(tuple(corners.T.ravel().tolist()))
