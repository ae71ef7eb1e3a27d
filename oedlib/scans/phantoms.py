"""Seeded test objects, and scans simulated from them."""

import io
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import distance_transform_edt
from scipy.special import cosdg, sindg

from ..geometry.grid import Grid
from ..geometry.scanners import ParallelBeam
from ..support import checks as check
from ..support.checks import Array
from ..support.files import PathLike, atomic
from ..support.optional import needing
from .flaws import Flaw, with_flaws
from .scan import Scan

# The simulated scanner: small enough for every command to take seconds.
_COLUMNS = 128
_PITCH = 0.1  # mm
_VIEWS = 120
_PHOTONS = 20_000  # in air, which fits a 16-bit file
_DARK = 100  # counts
_ATTENUATION = 2 / (_COLUMNS * _PITCH)  # per mm: a ray across the whole detector would read 2


def ellipses(pixels: int, seed: int) -> Array:
    """A body of attenuation 1 and random size, with three to twelve inclusions and holes."""
    rng = np.random.default_rng(seed)
    x1, x2 = Grid(pixels).points

    def ellipse(centre: Array, axes: Array) -> Array:
        local = (x1 - centre[0] + 1j * (x2 - centre[1])) * np.exp(1j * rng.uniform(0, np.pi))
        return np.hypot(local.real / axes[0], local.imag / axes[1]) <= 1

    radius = rng.uniform(0.2, 0.46)
    middle = 0.5 + rng.uniform(-0.7, 0.7, 2) * (0.48 - radius)
    body = ellipse(middle, radius * np.array([1, rng.uniform(0.6, 1)]))
    image = body.astype(float)
    for _ in range(rng.integers(3, 13)):
        inside = ellipse(
            middle + radius * rng.uniform(-0.6, 0.6, 2), radius * rng.uniform(0.08, 0.3, 2)
        )
        image = np.where(np.logical_and(inside, body), rng.choice([0, 0.5, 1.5, 2]), image)
    return image


def polygon(pixels: int, seed: int, *, corners: int = 5, aspect: float = 1.0) -> Array:
    """A regular polygon with three holes, turned at random. A small `aspect` flattens it."""
    rng = np.random.default_rng(seed)
    x1, x2 = Grid(pixels).points
    local = (x1 - 0.5 + 1j * (x2 - 0.5)) * np.exp(1j * rng.uniform(0, np.pi))
    normals = np.exp(2j * np.pi * np.arange(corners) / corners)[:, None, None]
    reach = 0.44 * np.cos(np.pi / corners)
    image = (((local.real + 1j * local.imag / aspect) * normals).real <= reach).all(axis=0)
    for along, across in rng.uniform(-0.6, 0.6, (3, 2)) * reach:
        image &= np.abs(local - along - 1j * aspect * across) > 0.03
    return image.astype(float)


def perforated(pixels: int, seed: int) -> Array:
    """A disc of one material that nearly fills the image, with many elliptical holes."""
    rng = np.random.default_rng(seed)
    x1, x2 = Grid(pixels).points
    place = x1 - 0.5 + 1j * (x2 - 0.5)
    solid = np.abs(place) < 0.42
    for _ in range(rng.integers(6, 22)):
        centre = 0.33 * np.sqrt(rng.uniform()) * np.exp(2j * np.pi * rng.uniform())
        local = (place - centre) * np.exp(1j * rng.uniform(0, np.pi))
        long = rng.uniform(0.03, 0.16)
        short = rng.uniform(0.015, 0.06)
        solid &= (np.hypot(local.real / long, local.imag / short) >= 1) | (np.abs(place) >= 0.39)
    return solid.astype(float)


def slotted(pixels: int, angle: float = 30.0, seed: int = 0, *, scatter: float = 0.0) -> Array:
    """A disc with rows of slots, along which the rays of the view at `angle` run.

    Each slot is turned from that direction at random, by about `scatter` degrees.
    """
    rng = np.random.default_rng(seed)
    x1, x2 = Grid(pixels).points
    place = (x1 - 0.5 + 1j * (x2 - 0.5)) * np.exp(-1j * np.radians(angle))
    solid = np.abs(place) < 0.43
    pitch = rng.uniform(0.08, 0.14)
    for across in np.arange(-0.3, 0.31, pitch):
        along = rng.uniform(-0.45, -0.3)
        while along < 0.3:
            half_length = rng.uniform(0.06, 0.25)
            half_width = pitch * rng.uniform(0.15, 0.3)
            local = place - across - 1j * (along + half_length)
            local *= np.exp(1j * np.radians(scatter) * rng.standard_normal())
            is_slot = (local.real / half_width) ** 2 + (local.imag / half_length) ** 4 < 1
            solid &= ~is_slot | (np.abs(place) >= 0.39)
            along += 2 * half_length + 0.04
    return solid.astype(float)


def simulated_scan(
    image: Array, *, views: int = 180, noise: float = 0.005, seed: check.Seed = 0
) -> Scan:
    """A parallel-beam scan of a square image of side 1, with one detector a pixel."""
    pixels = len(image)
    rng = np.random.default_rng(seed)
    angles = np.arange(check.count("views", views)) * 180 / views
    scanner = ParallelBeam(Grid(pixels), pixels, 1 - 1 / pixels, noise)
    sinogram = np.array([scanner.measure(image, (angle, 0), seed=rng) for angle in angles])
    return Scan(
        sinogram,
        angles,
        (pixels - 1) / 2,
        pixel_size=1 / pixels,
        unit="side",
        name="simulated scan",
    )


@dataclass(frozen=True)
class StandIn:
    """A simulated parallel-beam scanner of 128 columns of 0.1 mm, with a part on it.

    Attributes:
        turn: Degrees by which the part is turned from how it lay in `reference`.
        shift: Millimetres by which it is then moved along x1 and x2.
        void: The diameter in millimetres of a void in it, or 0 for a sound part.
        place: That void's (x1, x2) from the axis, as the part lay in `reference`. By default it
            lies deepest in the matter.
        slots: Whether the part is a disc with slots, or else a body with inclusions.
        seed: Chooses the part.
        rows: With more than one, the insides change with height.
    """

    turn: float = 0.0
    shift: tuple[float, float] = (0.0, 0.0)
    void: float = 0.0
    place: tuple[float, float] | None = None
    slots: bool = True
    seed: int = 0
    rows: int = 1

    def __post_init__(self) -> None:
        check.number("turn", self.turn)
        check.pair("shift", self.shift)
        check.positive("void", self.void, or_zero=True)
        check.count("seed", self.seed, 0)
        if check.count("rows", self.rows) > 512:
            raise ValueError(f"rows is {self.rows}; pass at most 512.")
        if self.void and self.place is not None:
            centre = np.add(check.pair("place", self.place), _COLUMNS * _PITCH / 2)
            inside = Grid(_COLUMNS, _PITCH).disk(centre, max(self.void / 2, _PITCH))
            if not inside.any() or not self._matter[inside].all():
                raise ValueError(
                    f"place is {self.place}, where a void of {self.void} mm lies in the air; "
                    "pass a place inside the matter, or None."
                )

    @property
    def _matter(self) -> Array:
        """The attenuation that every slice has."""
        return np.minimum(*self.images) if self.rows > 1 else self.images[0]

    @cached_property
    def images(self) -> list[Array]:
        """The part's top and bottom slice, in attenuation per millimetre."""
        seeds = self.seed, self.seed + 1
        if self.slots:
            return [_ATTENUATION * slotted(_COLUMNS, seed=seed, scatter=6) for seed in seeds]
        return [_ATTENUATION * ellipses(_COLUMNS, seed) for seed in seeds]

    @cached_property
    def flaw(self) -> Flaw:
        """The void, as the part lay in the reference."""
        grid = Grid(_COLUMNS, _PITCH)
        image = self._matter
        points = [x - grid.sides[0] / 2 for x in grid.points]
        if self.place is None:
            pixel = distance_transform_edt(image).argmax()
        else:
            pixel = np.hypot(points[0] - self.place[0], points[1] - self.place[1]).argmin()
        place = self.place or tuple(float(x.flat[pixel]) for x in points)
        return Flaw(place, self.void, -float(image.flat[pixel]))

    def exact(self, angles: ArrayLike) -> Scan:
        """Some views with no noise, as a volume of `rows` rows."""
        turns = check.vector("angles", angles)
        slides = self.shift[0] * cosdg(turns) + self.shift[1] * sindg(turns)
        scanner = ParallelBeam(Grid(_COLUMNS, _PITCH), _COLUMNS, (_COLUMNS - 1) * _PITCH)
        beams = np.column_stack([turns - self.turn, -slides])
        matrix = scanner.trace(beams).matrix
        top, bottom = ((matrix @ image.ravel()).reshape(-1, 1, _COLUMNS) for image in self.images)
        blend = np.linspace(0, 1, self.rows)[:, None]
        views = (1 - blend) * top + blend * bottom
        scan = Scan(
            views, turns, (_COLUMNS - 1) / 2, pixel_size=_PITCH, unit="mm", format="simulated"
        )
        if not self.void:
            return scan
        return with_flaws(scan, self.flaw.mounted(self.turn, self.shift))

    def scan(self, angles: ArrayLike, seed: check.Seed = 0) -> Scan:
        """Some views, with the noise of the photons that arrive."""
        exact = self.exact(angles)
        counts = np.random.default_rng(seed).poisson(_PHOTONS * np.exp(-exact.sinogram))
        views = -np.log(counts / _PHOTONS)
        return replace(exact, sinogram=views if self.rows > 1 else views[:, 0], name="simulated")

    @cached_property
    def reference(self) -> Scan:
        """A full scan of the sound part, before it was turned."""
        sound = StandIn(slots=self.slots, seed=self.seed, rows=self.rows)
        return sound.scan(np.arange(_VIEWS) * 180 / _VIEWS, seed=[self.seed, 1])

    def measure(self, beam: tuple[float, int, int]) -> Array:
        """The attenuations in a beam of a `Rescan`. Each beam has a noise of its own."""
        angle, first, last = beam
        seed = [self.seed, round(1000 * (angle % 360)), first, last]
        return self.scan([angle], seed).sinogram[0, ..., first : last + 1]


def two_parts(turn: float = 0.0, void: float = 0.0, views: int = 6) -> tuple[Scan, Scan]:
    """A full scan of a `StandIn`'s sound part, and a few views of a second one."""
    scanner = StandIn(turn=turn, void=void)
    return scanner.reference, scanner.scan(np.arange(views) * 180 / views)


def write_scan(
    path: PathLike,
    *,
    rows: int = 1,
    seed: int = 0,
    slots: bool = False,
    views: int = _VIEWS,
    turn: float = 0.0,
    shift: tuple[float, float] = (0.0, 0.0),
    void: float = 0.0,
) -> StandIn:
    """Write even views over half a turn of a `StandIn`, as Data Exchange, and return that."""
    with needing("scans"):
        import h5py

    scanner = StandIn(turn, shift, void, slots=slots, seed=seed, rows=rows)
    if check.count("views", views) > 3600:
        raise ValueError(f"views is {views}; pass at most 3600.")
    scan = scanner.exact(np.arange(views) * 180 / views)
    is_first = views == _VIEWS and not (turn or any(shift) or void)
    rng = np.random.default_rng(seed if is_first else [seed, views])
    beam = _PHOTONS * np.exp(-(np.linspace(-0.5, 0.5, _COLUMNS) ** 2)) * np.ones((4, rows, 1))
    frames = {"data": beam[0] * np.exp(-scan.sinogram), "data_white": beam, "data_dark": 0 * beam}
    contents = io.BytesIO()
    with h5py.File(contents, "w") as file:
        for name, photons in frames.items():
            file[f"exchange/{name}"] = rng.poisson(photons + _DARK).astype(np.uint16)
        file["exchange/theta"] = scan.angles
        file["exchange/theta"].attrs["units"] = "degrees"
        pitch = "measurement/instrument/detector/actual_pixel_size_x"
        file[pitch] = _PITCH
        file[pitch].attrs["units"] = "mm"
    with atomic(path) as stream:
        stream.write(contents.getvalue())
    return scanner
