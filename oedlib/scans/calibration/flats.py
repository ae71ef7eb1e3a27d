"""From counts to attenuation, -log((counts - dark) / (flat - dark))."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...readers.stack import EVERY, Stack
from ...support.checks import Array, Mask
from ..readers.raw import Raw
from .levels import MEDIAN_TO_STD, MOST, looks_like_intensity, mean_of_present, median

_FADED = 0.15  # of the usual flat field, where the noise is over two and a half times the usual
_DEEPEST_NOISE = 1000  # counts below zero that subtracting a dark field could leave
_DEAD = 1e-3  # of the usual flat field, below which a pixel does not work
_MOST_STUCK = 0.05  # of the pixels. If more never change, that is air in a file without noise.
_DIM = 12  # counts, beside which a reading of none is what chance or a thicker wall gives
_SAMPLED_ROWS = 2048  # either side of the middle, which bounds the memory of a check
_FLASH_DEVIATIONS = 12  # far above noise, whose tails are heavy in a real detector
_FLASH_SHARE = 0.2  # of a pixel's usual count, which the beam's flicker stays below
_DARK_FLASH = 50  # counts more in a dark frame, where the usual count is near zero
_MOST_FLASHES = 0.05  # of the readings. More are a beam that moved.
_STEADY_BEAM = 0.01  # the change between flats that is too small to follow
_SHUT = 0.9  # of a view's readings. If more are dark, there was no beam.
_FEWEST_TO_STICK = 8  # views; in fewer, a sound pixel may repeat its count
_WRAPPED = 1e-3  # of the readings; fewer negative ones are bad pixels
_SAMPLED_FRAMES = 4  # which show whether counts have wrapped
_WIDE_WHITE = 2**9  # a white level above this cannot belong to frames of 8 bits
_16_TO_8_BITS = 65535 / 255


def mean_frame(name: str, frames: Array, doubts: list[str]) -> Array:
    """The mean of flat or dark frames, without pixels that flash in one of them."""
    if len(frames) < 2:
        return frames[0]
    usual = median(frames, axis=0) if len(frames) > 2 else np.fmin(*frames)
    excess = frames - usual
    excess -= median(excess, axis=(1, 2))[:, None, None]  # the beam may waver as a whole
    scatter = MEDIAN_TO_STD * median(np.abs(excess[excess != 0])) if excess.any() else 0
    least = _FLASH_SHARE * np.abs(usual) + (_DARK_FLASH if name == "dark" else 0)
    flashes = excess > np.maximum(_FLASH_DEVIATIONS * scatter, least)
    if 0 < flashes.mean() < _MOST_FLASHES:
        doubts.append(f"Left out {flashes.sum()} zingers in the {name} frames.")
        frames = np.where(flashes, np.nan, frames)
    return mean_of_present(frames, 0)


def flat_for_views(frames: Array, times: Array | None, views: int, doubts: list[str]) -> Array:
    """One flat for all views; or one for each, if flats from different times disagree."""
    if times is None or len(moments := np.unique(times)) < 2:
        return mean_frame("flat", frames, doubts)
    flats = np.array([mean_frame("flat", frames[times == moment], doubts) for moment in moments])
    brightness = mean_of_present(flats, (1, 2))
    change = np.ptp(brightness) / brightness.max()
    if change < _STEADY_BEAM:
        return np.average(flats, axis=0, weights=[np.sum(times == moment) for moment in moments])
    doubts.append(f"The beam changes by {change:.0%} between flats, so they were interpolated.")
    shares = [np.interp(np.arange(views) + 0.5, moments, unit) for unit in np.eye(len(moments))]
    return np.tensordot(np.transpose(shares), flats, 1)


class Attenuation(NamedTuple):
    """Counts after the logarithm.

    Attributes:
        views: NaN where a reading is missing.
        incident: Flat less dark for each pixel, and NaN for a dead one.
        starved: How many readings no photon got through to. They hold a lower bound.
    """

    views: Array
    incident: Array
    starved: int


def _starved(passed: Array, is_dark: Mask, one_count: float) -> Mask:
    """Those of the dark readings that lie behind something opaque, and are no detector's fault.

    A fault comes and goes. An opaque part casts a shadow in most views, or else one with dim edges.
    """
    along_rows = np.zeros((3,) * passed.ndim, dtype=bool)
    along_rows[(1,) * (passed.ndim - 1)] = True
    runs, count = ndimage.label(is_dark, along_rows)
    if not count:
        return is_dark
    beside = ndimage.grey_dilation(runs, footprint=along_rows)
    dimmest = ndimage.minimum(np.where(passed > 0, passed, np.inf), beside, np.arange(count + 1))
    is_wide = (np.bincount(runs.ravel())[runs] >= 2) & is_dark
    by_view = tuple(range(1, passed.ndim))
    is_lasting = is_wide.any(axis=by_view).mean() >= 0.5 and len(passed) > 2
    has_beam = is_dark.mean(axis=by_view, keepdims=True) < _SHUT
    return is_dark & has_beam & (is_wide & is_lasting | (dimmest[runs] <= _DIM * one_count))


def _stuck(counts: Array, is_starved: Mask, has_flat_frames: bool) -> Mask:
    """The pixels that never change while most do."""
    still = np.ptp(counts, axis=0) == 0
    # A pin on the axis keeps pixels dark too. They work if a flat shows it, or if they form a band.
    is_band = still.sum() > 2 * len(still)
    if has_flat_frames or is_band:
        still &= ~is_starved.all(axis=0)
    return still & (still.mean() < _MOST_STUCK)


def attenuation(counts: Array, flat: Array, dark: Array) -> Attenuation:
    """The attenuation of some views. A reading with no photon is taken to have had half of one."""
    incident = np.broadcast_to(flat - dark, counts.shape)
    usual = incident[len(counts) // 2]
    passed = counts - dark
    lit = usual[usual > 0]
    alive = usual > (_DEAD * np.median(lit) if len(lit) else 0)
    is_whole = not (np.nan_to_num(counts) % 1).any()
    one_count = 1.0 if is_whole else float(np.min(passed, where=passed > 0, initial=np.inf))
    is_starved = _starved(passed, alive & (passed <= 0), one_count)
    if len(counts) > _FEWEST_TO_STICK:
        alive &= ~_stuck(counts, is_starved, has_flat_frames=bool(len(lit) and np.ptp(lit) > 0))
    is_starved &= alive
    passed = np.where(is_starved, one_count / 2, passed)
    is_defined = alive & (passed > 0) & (incident > 0)
    ratio = np.where(is_defined, passed, np.nan) / np.where(is_defined, incident, np.nan)
    return Attenuation(-np.log(ratio), np.where(alive, usual, np.nan), int(is_starved.sum()))


def unlit_edges(incident: Array) -> Mask:
    """The columns at the detector's sides where the beam has faded to little but noise."""
    profile = np.nan_to_num(median(incident, axis=0))
    is_lit = profile > _FADED * np.percentile(profile, MOST)
    from_first_lit = np.logical_or.accumulate(is_lit)
    to_last_lit = np.logical_or.accumulate(is_lit[::-1])[::-1]
    return ~(from_first_lit & to_last_lit)


def unwrapped(name: str, frames: Stack, doubts: list[str]) -> Stack:
    """Counts above 32767 turn far more negative in a signed 16-bit file than noise could."""
    if frames.dtype.kind != "i" or frames.dtype.itemsize != 2:
        return frames
    rows = frames.shape[1]
    some = frames.frames(
        np.unique(np.linspace(0, frames.shape[0] - 1, _SAMPLED_FRAMES).astype(int))
    )
    band = slice(max(rows // 2 - _SAMPLED_ROWS, 0), rows // 2 + _SAMPLED_ROWS)
    sample = some.read(EVERY, band, EVERY)
    if np.mean(sample < -_DEEPEST_NOISE) < _WRAPPED:
        return frames
    doubts.append(f"The {name} wrapped round in signed 16 bits, so they were read as unsigned.")
    return Stack(frames.shape, np.dtype("u2"), lambda *parts: frames.read(*parts).astype("u2"))


def white_level(raw: Raw) -> None:
    """Scale a stated white level of 16 bits to frames that were saved with 8."""
    if isinstance(raw.flat, float) and raw.flat > _WIDE_WHITE and raw.views.dtype == np.uint8:
        scaled = raw.flat / _16_TO_8_BITS
        raw.doubts.append(
            f"The frames have 8 bits, so the white level of {raw.flat:g} is taken as "
            f"{scaled:.4g}; pass flat (--flat) to choose."
        )
        raw.flat = scaled


def is_logged(raw: Raw, values: Array) -> bool:
    """Whether some of a file's values are attenuations already."""
    if raw.logged is not None:
        return raw.logged
    has_fields = raw.flat is not None or raw.dark is not None
    return not has_fields and raw.views.dtype.kind == "f" and not looks_like_intensity(values)
