"""Second parts made from a measured disc: its views at half degrees, turned, shifted and flawed."""

from dataclasses import dataclass, replace
from functools import cache

import home  # noqa: F401
import numpy as np
from scipy import ndimage

import oedlib as oed
from helpers import datasets
from oedlib.scans.flaws import Flaw, with_flaws

DISCS = {"tuning": ("ta", "tb", "03b", "06b"), "held-out": ("tc", "td", "04a", "07a")}
WAYS = "plain", "opposite", "larger"
DEPTH = 1.2  # mm that a flaw's centre lies inside the matter, at least
LARGEST_SHIFT = 1.5  # mm, each way


@cache
def disc(key: str) -> tuple[oed.Scan, oed.Scan, np.ndarray, float]:
    """The views at whole degrees, those at half degrees, places for flaws, and the attenuation."""
    ((_, _, scan),) = datasets.discs(key)
    whole, half = (
        replace(scan, sinogram=scan.sinogram[first:720:2], angles=scan.angles[first:720:2])
        for first in (0, 1)
    )
    image = oed.reconstruct(replace(whole, sinogram=whole.sinogram[::4], angles=whole.angles[::4]),
                            pixels=192, progress=False)  # fmt: skip
    solid = image.mean > 0.6 * np.percentile(image.mean, 90)
    deep = ndimage.distance_transform_edt(solid) * image.grid.pixel_size >= DEPTH + 0.2
    places = np.column_stack([x[deep] - image.grid.sides[0] / 2 for x in image.grid.points])
    return whole, half, places, float(np.median(image.mean[deep]))


@dataclass
class SecondPart:
    """A stand-in scanner. Flaws are placed as the part lay in the reference."""

    key: str
    way: str
    turn: float
    shift: np.ndarray
    flaws: list[Flaw]

    @classmethod
    def drawn(cls, key: str, way: str, void: float, seed: int) -> "SecondPart":
        """Any turn and a small shift, with one void of a diameter unless that is 0."""
        rng = np.random.default_rng([seed, WAYS.index(way), *key.encode()])
        _, _, places, level = disc(key)
        turn = rng.uniform(-180, 180)
        shift = rng.uniform(-LARGEST_SHIFT, LARGEST_SHIFT, 2)
        flaws = [Flaw(tuple(rng.choice(places)), void, -level)] if void else []
        return cls(key, way, turn, shift, flaws)

    @property
    def reference(self) -> oed.Scan:
        return disc(self.key)[0]

    def scan(self, angles: np.ndarray) -> oed.Scan:
        """Each ray is looked up among the lines at half degrees."""
        half = disc(self.key)[1]
        near = half.source_origin
        far = half.source_detector
        lean = np.arctan(half.positions / far)
        normal = np.radians(angles)[:, None] - lean
        distance = near * np.sin(lean) - self.shift @ np.stack([np.cos(normal), np.sin(normal)], 1)
        normal = normal - np.radians(self.turn)
        if self.way == "opposite":
            normal = normal + np.pi
            distance = -distance
        if self.way == "larger":
            distance = distance / 1.002
        lean = np.arcsin(distance / near)
        view = (np.degrees(normal + lean) - 0.5) % 360
        column = half.centre + far * np.tan(lean) / half.pixel_size
        table = np.vstack([half.sinogram, half.sinogram[:1]])
        values = ndimage.map_coordinates(table, [view, column], order=1, mode="nearest")
        flaws = [flaw.mounted(self.turn, tuple(self.shift)) for flaw in self.flaws]
        return with_flaws(replace(half, sinogram=values, angles=angles, format="second"), *flaws)

    def is_found_in(self, found: "oed.Comparison") -> bool:
        """Whether each flaw has a change within a millimetre."""
        misses = [
            [np.hypot(*np.subtract(change.position, flaw.position)) for change in found.changes]
            for flaw in self.flaws
        ]
        return all(min(row, default=np.inf) < 1 for row in misses)
