"""From counts to attenuation, -log((counts - dark) / (flat - dark))."""

import numpy as np

from ...support.checks import Array, Mask
from ..readers.raw import Raw
from ..readers.stack import EVERY, Stack
from .levels import looks_like_intensity, mean_of_present, percentile

_FADED = 0.15  # of the usual flat field, where the noise is over two and a half times the usual
_DEEPEST_NOISE = 1000  # counts below zero that subtracting a dark field could leave
_SAMPLED_ROWS = 2048


def mean_frame(name: str, frames: Array, doubts: list[str]) -> Array:
    """The mean of flat or dark frames, without pixels that flash in one of them."""
    if len(frames) < 2:
        return frames[0]
    usual = percentile(frames, 50 if len(frames) > 2 else 0, axis=0)
    excess = frames - usual
    excess -= percentile(excess, 50, axis=(1, 2))[:, None, None]  # the beam may waver as a whole
    scatter = 1.4826 * percentile(np.abs(excess[excess != 0]), 50) if excess.any() else 0
    flashes = excess > np.maximum(12 * scatter, 0.2 * np.abs(usual) + 50 * (name == "dark"))
    if 0 < flashes.mean() < 0.05:
        doubts.append(f"Left out {flashes.sum()} zingers in the {name} frames.")
        frames = np.where(flashes, np.nan, frames)
    return mean_of_present(frames, 0)


def flat_for_views(frames: Array, times: Array | None, views: int, doubts: list[str]) -> Array:
    """One flat for all views; or one for each, if flats from different times disagree."""
    if times is None or len(moments := np.unique(times)) < 2:
        return mean_frame("flat", frames, doubts)
    flats = np.array([mean_frame("flat", frames[times == moment], doubts) for moment in moments])
    brightness = mean_of_present(flats, (1, 2))
    if (change := np.ptp(brightness) / brightness.max()) < 0.01:
        return np.average(flats, axis=0, weights=[np.sum(times == moment) for moment in moments])
    doubts.append(f"The beam changes by {change:.0%} between flats, so they were interpolated.")
    shares = [np.interp(np.arange(views) + 0.5, moments, unit) for unit in np.eye(len(moments))]
    return np.tensordot(np.transpose(shares), flats, 1)


def attenuation(counts: Array, flat: Array, dark: Array) -> tuple[Array, Array]:
    """The attenuation, NaN where it is undefined, and flat - dark for each pixel."""
    incident = np.broadcast_to(flat - dark, counts.shape)
    usual, passed = incident[len(counts) // 2], counts - dark
    lit = usual[usual > 0]
    alive = usual > (1e-3 * np.median(lit) if len(lit) else 0)
    if len(counts) > 8:  # a pixel that never changes while most do is stuck
        still = np.ptp(counts, axis=0) == 0
        alive &= ~(still & (still.mean() < 0.05))
    is_defined = alive & (passed > 0) & (incident > 0)
    ratio = np.where(is_defined, passed, np.nan) / np.where(is_defined, incident, np.nan)
    return -np.log(ratio), np.where(alive, usual, np.nan)


def unlit_edges(incident: Array) -> Mask:
    """The columns at the detector's sides where the beam has faded to little but noise."""
    profile = np.nan_to_num(percentile(incident, 50, axis=0))
    is_lit = profile > _FADED * np.percentile(profile, 90)
    return ~(np.logical_or.accumulate(is_lit) & np.logical_or.accumulate(is_lit[::-1])[::-1])


def unwrapped(name: str, frames: Stack, doubts: list[str]) -> Stack:
    """Counts above 32767 turn far more negative in a signed 16-bit file than noise could."""
    if frames.dtype.kind != "i" or frames.dtype.itemsize != 2:
        return frames
    rows = frames.shape[1]
    some = frames.frames(np.unique(np.linspace(0, frames.shape[0] - 1, 4).astype(int)))
    band = slice(max(rows // 2 - _SAMPLED_ROWS, 0), rows // 2 + _SAMPLED_ROWS)
    sample = some.read(EVERY, band, EVERY)
    if np.mean(sample < -_DEEPEST_NOISE) < 1e-3:
        return frames
    doubts.append(f"The {name} wrapped round in signed 16 bits, so they were read as unsigned.")
    return Stack(frames.shape, np.dtype("u2"), lambda *parts: frames.read(*parts).astype("u2"))


def is_logged(raw: Raw, values: Array) -> bool:
    """Whether some of a file's values are attenuations already."""
    if raw.logged is not None:
        return raw.logged
    has_fields = raw.flat is not None or raw.dark is not None
    return not has_fields and raw.views.dtype.kind == "f" and not looks_like_intensity(values)
