"""The error bars of an image from few views. They are an estimate, and not a posterior.

As in a jackknife, four more images each lack every fourth direction. With u the share by which
those differ from the image, and each term blurred a little,

    variance = a u · (their change)²  +  (b + c u²) · slope²  +  d u² · greyness  +  e · detail².

The slope covers an edge that lies a little off. Greyness is large between the darkest and the
brightest level nearby, where edges have run together. The detail is what the solver has flattened.

No fold shows what all the views lack. So with x the image, t its top level, g the share of the
directions from which a pixel was not seen, and m the share of the object that the beams left out,

    variance += g · x (t − x)  +  f g² t²  +  h m t².

These cover edges that have gone grey, edges that have moved, and a level that is off everywhere.
"""

import numpy as np
from scipy import ndimage

from ..geometry.angles import gaps
from ..inference import variation
from ..support import tuned
from ..support.checks import Array, Index, Mask
from .imaging import Imager, Views

_FOLDS = 4
_SAME_DIRECTION = 1.5  # degrees within which views tell nearly the same of an image's shape
_ROUGH = 3 * variation.TOLERANCE  # the folds' changes are far larger than this


def directions_of(angles: Array) -> Index:
    """A number for the direction of each view, counted round the half turn from its widest gap."""
    ordered = np.sort(angles % 180)
    start = ordered[(gaps(ordered).argmax() + 1) % len(ordered)]
    turns = (angles % 180 - start) % 180
    numbers = np.zeros(len(angles), dtype=np.intp)
    number = 0
    first = 0.0
    for view in np.argsort(turns, kind="stable"):
        if turns[view] - first >= _SAME_DIRECTION:
            number += 1
            first = turns[view]
        numbers[view] = number
    return numbers


def _jackknife(imager: Imager, views: Views, image: Array) -> Array:
    """The mean square of what leaving out some directions does to each pixel."""
    folds = directions_of(imager.scan.angles[list(views)]) % _FOLDS
    if not folds.any():  # without its one direction, nothing is left of the image
        return image**2
    uses = [(folds != fold).repeat(imager.whole.detector_count) for fold in np.unique(folds)]
    return np.mean((imager.images(views, uses, _ROUGH).image - image) ** 2, axis=0)


def _greyness(image: Array) -> Array:
    """The variance of a pixel that is really either the darkest or the brightest level nearby."""
    reach = int(tuned.GREY_REACH * image.shape[-1]) // 2 * 2 + 1
    brightest = ndimage.maximum_filter(image, reach)
    darkest = ndimage.minimum_filter(image, reach)
    return (brightest - image) * (image - darkest)


def _seen_by(imager: Imager, row: int, values: Array) -> tuple[Mask, Mask]:
    """The pixels that a view's detector faces, and those that its readings mostly cover."""
    rays = imager.rays(row)
    faced = rays.sum(axis=0)
    return faced > 0, np.isfinite(values).ravel() @ rays > faced / 2


def _unseen(imager: Imager, views: Views) -> tuple[Array, Array]:
    """For each pixel g, which is NaN if no view saw it, and the share of views that left it out.

    g is the root sum of squares of the gaps between its views, beyond what the folds can judge.
    """
    directions = imager.scan.angles % 180
    first, last = np.full((2, imager.grid.size), np.nan)
    squares, faced, left_out = np.zeros((3, imager.grid.size))

    def excess(gap: Array) -> Array:
        return np.maximum(gap - tuned.JUDGED_GAP, 0) / (180 - tuned.JUDGED_GAP)

    for row in sorted(views, key=directions.__getitem__):
        is_faced, is_seen = _seen_by(imager, row, views[row])
        faced += is_faced
        left_out += is_faced & ~is_seen
        squares += np.nan_to_num(excess(directions[row] - last)) ** 2 * is_seen
        first[is_seen & np.isnan(first)] = directions[row]
        last[is_seen] = directions[row]
    squares += excess(first + 180 - last) ** 2
    shares = left_out / faced.clip(1)
    return np.sqrt(squares).reshape(imager.grid.shape), shares.reshape(imager.grid.shape)


def _variance_of_unseen(imager: Imager, views: Views, image: Array) -> Array:
    unseen, left_out = _unseen(imager, views)
    top = image.max()
    grey = ndimage.gaussian_filter(image * (top - image), tuned.DETAIL_BLUR * image.shape[-1])
    missed = np.sum(image * left_out) / (image.sum() or 1)
    return unseen * grey + top**2 * (tuned.BARS_MOVED * unseen**2 + tuned.BARS_LEVEL * missed)


def deviations(imager: Imager, views: Views, image: Array) -> Array:
    """The standard deviation of each pixel of the image from some views, or NaN if unseen."""
    changes = _jackknife(imager, views, image)
    instability = np.sqrt(changes.mean() / (np.mean(image**2) or 1))
    instability = min(instability, tuned.MOST_INSTABILITY)
    long_axes = [axis for axis, side in enumerate(image.shape) if side > 1]
    slopes = sum(np.gradient(image, axis=axis) ** 2 for axis in long_axes)
    # On a coarse grid, the distance by which an edge is off is a smaller share of a pixel.
    slopes *= min(image.shape[-1] / tuned.BARS_PIXELS, 1)
    local = tuned.BARS_CHANGE * instability * changes
    local += (tuned.BARS_SLOPE + tuned.BARS_LOOSE_SLOPE * instability**2) * slopes
    local += tuned.BARS_GREY * instability**2 * _greyness(image)
    detail = tuned.BARS_DETAIL * imager.flattened(image, views) ** 2
    detail += (tuned.TEXTURE * image) ** 2
    wide = tuned.DETAIL_BLUR * image.shape[-1]
    variance = ndimage.gaussian_filter(local, 1) + ndimage.gaussian_filter(detail, wide)
    return np.sqrt(variance + _variance_of_unseen(imager, views, image))
