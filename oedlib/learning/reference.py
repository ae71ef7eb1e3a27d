"""An image of the object to come, and the one rule for what is air in it.

Air is the darkest level that is common. In a drawing on white paper, it is the white. The part is
whatever differs from air, and attenuates in proportion to that difference.
"""

import os
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..geometry.grid import Grid, stretched
from ..inference.variation import upper_level
from ..readers.pictures import WHITE
from ..readers.shades import Fan, Shades, from_array, read_shades
from ..support import checks as check
from ..support.checks import Array, Mask
from ..support.files import PathLike

_BINS = 32  # of the histogram, so that noise does not split a level
_COMMON = 0.02  # of the pixels: a rarer shade is an edge or a stray value
_NEARLY = 0.06  # of the range of the shades, within which two count as one level
_HOUNSFIELD_AIR = -1000.0  # scanners pad their slices with values far below it
_HOUNSFIELD_NOISE = 50  # within which a clinical slice shows air
_HOUNSFIELD_PADDING = -1200.0  # lower than that noise reaches, and above any scanner's padding
_CIRCLE_SLACK = 0.05  # of its radius, by which a circle of view may miss the image's sides
_CHANCE = 0.001  # of the pixels: so few may hold the lowest value, or lie outside the usual range
_FLAT = 0.7  # of the neighbours are alike in a drawing, and far fewer in a measured slice
_RIM_LEVEL = 0.25  # of the largest value, above which the rim shows the part
_RIM_SHARE = 0.25  # of the rim; a part that only touches it covers less
_SOLID = 0.15  # of the object's upper level, which streaks in the air stay below


class Reference(NamedTuple):
    """An image in which air is zero.

    Attributes:
        pixel_size, fan: What its file records.
        is_drawing: Whether its levels are only in proportion to attenuations.
        rule: What was taken for air, in words.
    """

    image: Array
    pixel_size: float | None = None
    is_drawing: bool = False
    fan: Fan | None = None
    rule: str = ""


def _rim(shades: Array | Mask) -> Array:
    sides = shades[..., 0, :], shades[..., -1, :], shades[..., 0], shades[..., -1]
    return np.concatenate([side.ravel() for side in sides])


def _padding(shades: Array) -> Mask:
    """What a scanner fills in outside its circle of view: one exact value, around noisy ones."""
    if np.mean(np.abs(shades - _HOUNSFIELD_AIR) < _HOUNSFIELD_NOISE) > _COMMON:
        return shades < _HOUNSFIELD_PADDING
    rows, columns = (np.linspace(-1, 1, side) for side in shades.shape[-2:])
    radius = np.broadcast_to(np.hypot(rows[:, None], columns), shades.shape)
    is_lowest = shades == shades.min()
    outside = radius > 1 + _CIRCLE_SLACK
    inside = radius < 1 - _CIRCLE_SLACK
    if not inside.any():
        return np.zeros(shades.shape, dtype=bool)
    is_filled = is_lowest[outside].all() and is_lowest[inside].mean() < _CHANCE
    is_noisy = np.mean(np.diff(shades)[inside[..., 1:]] != 0) > 0.5
    return is_lowest & bool(is_filled and is_noisy)


def _darkest_level(values: Array) -> float:
    """The middle of the first peak of the histogram that is common."""
    low, high = np.quantile(values, [_CHANCE, 1 - _CHANCE])
    counts, edges = np.histogram(values, _BINS, (low, high if high > low else low + 1))
    peak = int(np.argmax(counts >= _COMMON * len(values)))
    while peak + 1 < _BINS and counts[peak + 1] > counts[peak]:
        peak += 1
    near = edges[max(peak - 1, 0)], edges[min(peak + 2, _BINS)]
    return float(np.median(values[(values >= near[0]) & (values <= near[1])]))


def _is_on_white(picture: Shades) -> bool:
    """Whether a picture is a drawing with white around the part, or white and no black in it."""
    shades = picture.shades
    is_white = shades > (1 - _NEARLY) * WHITE
    is_black = shades < _NEARLY * WHITE
    if not picture.is_shown or is_white.mean() < _COMMON:
        return False
    is_flat = np.mean(np.abs(np.diff(shades)) <= 1) > _FLAT
    if is_black.mean() < _COMMON:
        return bool(is_flat or _rim(is_white).mean() > 0.5)
    corners = shades[..., [0, 0, -1, -1], [0, -1, 0, -1]]
    return bool((np.mean(corners) + _rim(shades).mean()) / 2 > WHITE / 2)


def _air_in(picture: Shades, is_padding: Mask) -> float:
    shades = picture.shades
    if not np.ptp(shades):
        return 0.0
    if _is_on_white(picture):
        return WHITE
    air = _darkest_level(shades[~is_padding])
    is_flat_drawing = picture.is_shown and np.mean(np.diff(shades) == 0) > _FLAT
    if is_flat_drawing and np.ptp(_rim(shades)) == 0 and _rim(shades)[0] > WHITE / 2:
        return float(_rim(shades)[0])  # tinted paper
    return 0.0 if abs(air) < _NEARLY / 2 * np.ptp(shades[~is_padding]) else air


def read_reference(like: ArrayLike | PathLike, air: float | None = None) -> Reference:
    """A reference from an array, a file or a folder. `air` overrules the shade that is air."""
    if isinstance(like, str | os.PathLike):
        picture = read_shades(like)
    else:
        check.numbers("like", like)
        picture = from_array(np.asarray(like))
    shades = check.numbers("like", picture.shades)
    if shades.ndim not in (2, 3) or min(shades.shape) < 2:
        raise ValueError(f"like has shape {shades.shape}; pass a slice or a volume.")
    is_padding = _padding(shades)
    level = _air_in(picture, is_padding) if air is None else check.number("air", air)
    seen = shades[~is_padding]
    is_darker = level - seen.min() > 2 * (seen.max() - level) and level > 0
    image = np.where(is_padding, 0, level - shades if is_darker else shades - level)
    if level:  # the noise on one side of air's level would add up to a haze
        below = -image[image < 0]
        image = np.where(image > 2 * (np.median(below) if below.size else 0), image, 0)
    if not (image > 0).any():
        raise ValueError("like shows no object; pass a slice or a volume with a part in it.")

    side = "darker" if is_darker else "brighter"
    rule = f"Air reads {level:g} in the image, and the part is {side}; pass air (--air) if not."
    is_cropped = np.mean(_rim(image) > _RIM_LEVEL * image.max()) > _RIM_SHARE
    if air is None and is_cropped and (level or picture.is_shown):
        warnings.warn(f"The part seems to fill the rim of the image. {rule}", stacklevel=2)
    return Reference(image, picture.pixel_size, picture.is_shown or bool(level), picture.fan, rule)


def on_grid(reference: Reference, grid: Grid) -> Array:
    """A reference stretched over a grid. A drawing gets the attenuation 1 / the grid's side."""
    image = reference.image
    stretch = np.divide(grid.shape, image.shape) if image.ndim == grid.ndim else None
    if stretch is None or np.ptp(stretch) * min(image.shape) > max(1, stretch.max()):
        raise ValueError(
            f"like has shape {image.shape}; pass an image in the grid's proportions, {grid.shape}."
        )
    resized = stretched(image, grid.shape)
    return resized / resized.max() / max(grid.sides) if reference.is_drawing else resized


def outline_of(image: Array) -> Mask:
    """The pixels of the object in a reconstruction."""
    solid = image > _SOLID * upper_level(image)
    cleaned = ndimage.binary_opening(solid)
    return cleaned if cleaned.any() else solid | ~solid.any()
