"""Which way an object's edges point: e(angle), its sharpness as the view at that angle sees it.

It is the power of the image's spectrum along one direction, times the frequency squared, over a
band of middle frequencies. By the Fourier slice theorem, a view holds just that line of the
spectrum. So e can be read from an image, or from a single view. Tables have one entry a degree.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..geometry.angles import apart
from ..support import tuned
from ..support.checks import Array, Mask
from ..support.ties import first_least

DEGREES = np.arange(180.0)
# The band, in cycles across the grid. Below it lies the outline, and above it noise.
_BAND_PIXELS = 64  # a side, which resolve the whole band. A coarser grid gets a lower one.
_CYCLES = np.linspace(0.05, 0.35, 40) * _BAND_PIXELS
_SMOOTHING = 3.0  # degrees to either side, which is about how well a part can be mounted again
_REGION_BLUR = 1 / 40  # of the side, so that a region's own border does not count as an edge
_PADDING = 4  # times the side, which makes the spectrum smooth enough to interpolate
_SURE = 3  # deviations of the noise, beyond which a slope counts towards a hump
_PASSES = 6  # over the angles, by which they have settled


def _band(side: int) -> Array:
    return _CYCLES * min(side / _BAND_PIXELS, 1)


def of_image(image: Array, region: Mask | None = None) -> Array:
    """e of the edges in a region, with a mean of 1. In a volume it is summed over the slices."""
    side = max(image.shape[-2:])
    window = 1.0
    if region is not None:
        window = ndimage.gaussian_filter(region.astype(float), _REGION_BLUR * side)
    edged = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(1, 1)] * 2, mode="edge")
    slopes = [np.gradient(edged, axis=axis)[..., 1:-1, 1:-1] * window for axis in (-2, -1)]
    power = np.abs(fft.fft2(slopes, (_PADDING * side, _PADDING * side))) ** 2
    power = power.reshape(-1, *power.shape[-2:]).sum(axis=0)

    # Sum the power along the line through the origin at each angle.
    turn = np.radians(DEGREES)[:, None]
    radius = _PADDING * _band(side)
    places = [-radius * np.sin(turn), radius * np.cos(turn)]  # rows count downwards
    lines = ndimage.map_coordinates(power, places, order=1, mode="grid-wrap").sum(axis=1)
    smooth = ndimage.gaussian_filter1d(lines, _SMOOTHING, mode="wrap")
    return smooth / smooth.mean() if smooth.any() else np.ones(len(DEGREES))


class Detail(NamedTuple):
    """A view's e, up to a factor, and how many times it rises and falls by its own height."""

    sharpness: float
    humps: float


def detail_of(values: Array, spacing: float, noise: float) -> Detail:
    """What one view shows. Its rays are `spacing` apart, as a share of the grid's side."""
    slopes = np.nan_to_num(np.diff(values, axis=-1))
    phases = np.outer(np.arange(slopes.shape[-1]) * spacing, _band(round(1 / spacing)))
    sharpness = np.sum(np.abs(slopes @ np.exp(2j * np.pi * phases)) ** 2)
    travel = np.sqrt((slopes**2 - (_SURE * noise) ** 2).clip(0)).sum()
    height = np.ptp(np.nan_to_num(values), axis=-1).sum()
    return Detail(float(sharpness), float(travel / (2 * height or 1)))


def from_views(angles: Array, details: Sequence[Detail]) -> Array:
    """e from a few views. It stays even until they go all round, and differ clearly."""
    sharpness, humps = np.reshape(details, (-1, 2)).T
    farthest = apart(DEGREES, angles).min(axis=1, initial=90).max()
    if not sharpness.all() or farthest > tuned.WIDEST_GAP:
        return np.ones(len(DEGREES))
    ratio = sharpness.max() / sharpness.min()
    busy = np.interp(humps.max(), tuned.BUSY_HUMPS, (0, 1))
    stark = np.interp(ratio, tuned.STARK_RATIO, (0, 1))
    trust = max(busy, stark) * np.interp(ratio, tuned.CLEAR_RATIO, (0, 1))
    wanted = np.interp(len(angles), tuned.PEAK_SEEN, (tuned.STRETCH, 1))
    stretch = 1 / max(np.log(ratio) / tuned.MOST_STRETCHED, 1 / wanted)
    logs = np.interp(DEGREES, angles, np.log(sharpness / sharpness.max()), period=180)
    estimate = np.exp(trust * stretch * logs)
    return estimate / estimate.mean()


def placed(power: Array, count: int, taken: Array) -> Array:
    """More angles that, with those taken, make the sum of e^3 x (turn to a view)^2 least."""
    costs = power**tuned.GAP_POWER * apart(DEGREES, DEGREES) ** 2
    fixed = power**tuned.GAP_POWER * apart(DEGREES, taken).min(axis=1, initial=180) ** 2
    chosen: list[int] = []

    def best(others: list[int]) -> int:
        nearest = np.minimum(fixed, costs[others].min(axis=0, initial=np.inf))
        totals = np.minimum(nearest, costs).sum(axis=1)
        return first_least(totals)

    for _ in range(count):
        chosen.append(best(chosen))
    for i in list(range(count)) * _PASSES:
        chosen[i] = best(chosen[:i] + chosen[i + 1 :])
    return DEGREES[chosen]
