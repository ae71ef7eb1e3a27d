"""A coarse look at some whole frames: how the axis lies, and where the object and air are."""

from functools import cached_property
from math import ceil

import numpy as np

from ...readers.stack import EVERY, Stack
from ...support.checks import Array
from ..readers.raw import Raw
from . import levels
from .axis import find_axis
from .evidence import Evidence
from .fit import Optics
from .flats import is_logged

_FRAMES = 24  # the most that are read, which a coarse fit needs
_SIDE = 64  # their size once binned
_UNLIT = 0.1  # of the usual flat field, below which a pixel lies outside the beam
_FEWEST_FRAMES = 4  # that show a motion
_NARROWEST = 16  # pixels; a thinner strip of rows cannot hold a horizontal axis
_MAYBE_MORE = 1.5  # times the sideways motion, from which the up and down one needs a fit
_SURELY_MORE = 5  # times, from which it needs none
_SPAN = 1, 99  # the percentiles between which a row's contrast is measured
_FAINT_DEVIATIONS = 7  # noise alone spans under five between them
_FAINTEST = 0.01  # of attenuation, which the ripple of a flat field reaches
_CORNER = 12  # a corner is this many times narrower than the frame, so that it misses the object
_EVEN = 0.05  # of the contrast, by which air may vary in a corner
_EVEN_DEVIATIONS = 4  # of the noise besides, since most of its values span under three
_THINNEST = 1 / 4  # of a frame's longer side; a thinner frame is a strip of rows too
_CLEARLY_SOLID = 3  # times the contrast of a faint row, from which a row holds the object
_MIDDLE_ROWS = np.array([3, 5]) / 8  # of the height, between which a cone is nearly a flat fan


class Preview:
    """Some of a file's frames, which are read when they are first needed."""

    def __init__(self, raw: Raw, angles: Array) -> None:
        order = np.argsort(angles, kind="stable")
        self.chosen = order[levels.evenly_picked(len(order), _FRAMES)]
        self.raw = raw
        self.angles = angles[self.chosen]
        self.factors = [ceil(side / _SIDE) for side in raw.views.shape[1:]]

    def _small(self, frames: Stack, index: int) -> Array:
        frame = levels.finite(frames.read(slice(index, index + 1), EVERY, EVERY))[0]
        return levels.binned(levels.binned(frame, self.factors[0], 0), self.factors[1], 1)

    def _field(self, field: Stack | float | None, usual: float) -> Array | float:
        if isinstance(field, Stack):
            return self._small(field, 0) if field.shape[1:] == self.raw.views.shape[1:] else usual
        return field or usual

    @cached_property
    def values(self) -> Array:
        """The frames, as the file holds them."""
        return np.array([self._small(self.raw.views, index) for index in self.chosen])

    @cached_property
    def attenuation(self) -> Array:
        """The frames as rough attenuations, with zero where those are undefined."""
        raw = self.raw
        values = self.values
        if is_logged(raw, values):
            return np.nan_to_num(values)
        dark = self._field(raw.dark, 0.0)
        incident = self._field(raw.flat, levels.range_of(values).high) - dark
        usual = levels.percentile(np.ravel(incident), levels.MOST)
        is_lit = (incident > _UNLIT * usual) & (values > dark)
        return -np.log(np.where(is_lit, values - dark, 1) / np.where(is_lit, incident, 1))

    def _misfit(self, frames: Array) -> float:
        """The least misfit of the middle rows of some frames, with a vertical axis."""
        first, last = (_MIDDLE_ROWS * frames.shape[1]).astype(int)
        pitch = self.raw.pitch
        sinogram = frames[:, first : last + 1].mean(axis=1)
        far = (self.raw.source_detector or np.inf) / (pitch or 1) / max(self.factors)
        evidence = Evidence(sinogram, self.angles)
        misfits = []
        for sense in (1,) if np.isinf(far) else (1, -1):
            optics = Optics((frames.shape[2] - 1) / 2, far, sense)
            centre = find_axis(evidence, optics) or optics.centre
            misfits.append(evidence.fit.misfit(optics._replace(centre=centre)))
        return min(misfits)

    @property
    def axis_is_horizontal(self) -> bool:
        """Whether the object moves up and down the frames, and a fit confirms that it turns so."""
        short, long = sorted(self.raw.views.shape[1:])
        if len(self.angles) < _FEWEST_FRAMES or short < max(_NARROWEST, _THINNEST * long):
            return False
        frames = self.attenuation - self.attenuation.mean(axis=(1, 2), keepdims=True)
        across, down = (frames.mean(axis=axis).std(axis=0).mean() for axis in (1, 2))
        if down <= _MAYBE_MORE * across:
            return False
        if down > _SURELY_MORE * across:
            return True
        return self._misfit(self.attenuation.mT) < self._misfit(self.attenuation)

    def row_instead_of(self, row: int) -> int | None:
        """A row through the object, if this one shows only air."""
        frames = self.attenuation
        contrast = np.ptp(np.percentile(frames, _SPAN, axis=(0, 2)), axis=0)
        binned_row = row // self.factors[0]
        faint = _FAINT_DEVIATIONS * levels.find_noise(frames[:, binned_row]) + _FAINTEST
        if contrast[binned_row] > faint or contrast.max() < _CLEARLY_SOLID * faint:
            return None
        solid = np.flatnonzero(contrast > contrast.max() / 2)
        middle = (solid[len(solid) // 2] + 0.5) * self.factors[0]
        return min(int(middle), self.raw.views.shape[1] - 1)

    def air_in_a_corner(self) -> float | None:
        """The counts in a corner that is even, steady and as bright as anything, if one is."""
        high, wide = (max(side // _CORNER, 1) for side in self.values.shape[1:])
        ends = [(slice(size), slice(-size, None)) for size in (high, wide)]
        corners = [self.values[:, rows, columns] for rows in ends[0] for columns in ends[1]]
        corner = max(corners, key=lambda one: float(np.nan_to_num(levels.median(one))))
        level = float(levels.median(corner))
        low = levels.percentile(corner, 100 - levels.MOST)
        top = levels.percentile(corner, levels.MOST)
        span = levels.range_of(self.values)
        noise = levels.find_noise(self.values)
        slack = _EVEN * span.contrast + _EVEN_DEVIATIONS * noise
        return level if top - low < slack and level > span.high - slack else None
