"""Simulated flaws and second parts, to try comparisons on."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..geometry.cone import parts_of
from ..support.checks import Array
from .scan import Scan

_RAYS_ACROSS = (
    3  # of one detector pixel, so that a flaw thinner than that is neither lost nor whole
)


class Flaw(NamedTuple):
    """An ellipse or an ellipsoid of even contrast, in a scan's unit and from its axis.

    Attributes:
        position: (x1, x2) or (x1, x2, x3).
        size: Its length.
        contrast: The change in attenuation inside it, which is negative for a void.
        width: Its other diameters; by default it is round.
        angle: The degrees from x1 to its length.
    """

    position: tuple[float, ...]
    size: float
    contrast: float
    width: float | None = None
    angle: float = 0.0

    def mounted(self, turn: float, shift: tuple[float, ...]) -> "Flaw":
        """The flaw once its part is turned counter-clockwise by some degrees, and then shifted."""
        x1, x2, *height = self.position
        place = complex(x1, x2) * np.exp(1j * np.radians(turn)) + complex(*shift[:2])
        return self._replace(position=(place.real, place.imag, *height), angle=self.angle + turn)

    def chords(self, points: Array, directions: Array) -> Array:
        """The lengths inside it of some lines, whose three coordinates lie on the last axis."""
        cos = np.cos(np.radians(self.angle))
        sin = np.sin(np.radians(self.angle))
        diameters = np.array([self.size, self.width or self.size, self.width or self.size])
        to_ball = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) * 2 / diameters
        start = (points - np.pad(self.position, (0, 3 - len(self.position)))) @ to_ball
        along = directions / np.linalg.norm(directions, axis=-1, keepdims=True) @ to_ball
        speed = np.vecdot(along, along)
        inside = np.vecdot(start, along) ** 2 - speed * (np.vecdot(start, start) - 1)
        return 2 * np.sqrt(inside.clip(0)) / speed


def with_flaws(scan: Scan, *flaws: Flaw) -> Scan:
    """A scan with the exact line integrals of some flaws added."""
    volume = scan if scan.is_volume else replace(scan, sinogram=scan.sinogram[:, None])
    source, middle, across, down = parts_of(volume.poses())[:, :, None, None]
    _, rows, columns = volume.sinogram.shape
    row = np.arange(rows)[:, None, None] - (rows - 1) / 2
    added = np.zeros(volume.sinogram.shape)
    for within in (np.arange(_RAYS_ACROSS) + 0.5) / _RAYS_ACROSS - 0.5:
        column = np.arange(columns)[:, None] - (columns - 1) / 2 + within
        pixels = middle + column * across + row * down
        directions = pixels - source if scan.source_origin else source
        for flaw in flaws:
            added += flaw.contrast * flaw.chords(pixels, directions) / _RAYS_ACROSS
    return replace(scan, sinogram=scan.sinogram + added.reshape(scan.sinogram.shape))
