"""Second parts made from a measured disc: its views at half degrees, turned, shifted and flawed."""

from dataclasses import dataclass, replace
from functools import cache

import home  # noqa: F401
import numpy as np
from scipy import ndimage

import oedlib as oed
from helpers import datasets
from oedlib.scans.flaws import Flaw, with_flaws
from oedlib.scans.rescan.part import Part
from oedlib.scans.rescan.reference import Reference

DISCS = {"tuning": ("ta", "tb", "03b", "06b"), "held-out": ("tc", "td", "04a", "07a")}
WAYS = "plain", "opposite", "larger"
STRAY = 0.1  # mm, the deviation of the outlines of a disc in the way "strayed"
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


@cache
def picture(key: str) -> Part:
    return Part(Reference(disc(key)[0]))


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
        rng = np.random.default_rng([seed, (*WAYS, "strayed").index(way), *key.encode()])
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
        if self.way == "strayed":
            values = values + self.strayed(normal, distance)
        flaws = [flaw.mounted(self.turn, tuple(self.shift)) for flaw in self.flaws]
        return with_flaws(replace(half, sinogram=values, angles=angles, format="second"), *flaws)

    def strayed(self, normal: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """What a smooth random warp of the disc's image adds along some lines."""
        part = picture(self.key)
        pixel = part.grid.pixel_size
        rng = np.random.default_rng(round(1e6 * (self.turn + 180)))
        warp = ndimage.gaussian_filter(rng.normal(size=part.points.shape), (0, *[3 / pixel] * 2))
        places = np.indices(part.image.shape) + warp / warp.std() * STRAY / pixel
        change = ndimage.map_coordinates(part.image, places) - part.image
        along = np.arange(-35.5, 36, pixel)[:, None, None]
        points = (distance + 1j * along) * np.exp(1j * normal) / pixel
        middle = (len(change) - 1) / 2
        lines = [middle - points.imag, middle + points.real]
        return pixel * ndimage.map_coordinates(change, lines, order=1).sum(axis=0)

    def is_found_in(self, found: "oed.Comparison") -> bool:
        """Whether each flaw has a change within a millimetre."""
        misses = [
            [np.hypot(*np.subtract(change.position, flaw.position)) for change in found.changes]
            for flaw in self.flaws
        ]
        return all(min(row, default=np.inf) < 1 for row in misses)
