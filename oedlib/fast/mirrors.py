"""Find the rays that are mirror images of each other.

Rays are matched by their sums over the mirror images of a random picture. So any geometry gets
the symmetry that it has, and none needs any. Two rays that differ agree in all four sums, to twelve
digits, with a probability of the order of 1e-12 at most; a missed match only costs time.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..support.checks import Array, Index, Mask

# A flip is one of four: a sum of these two bits. A view is a flip, after a transpose or not.
LEFT_RIGHT = 1
TOP_BOTTOM = 2
TRANSPOSED = 4
FLIPS = 4
SWAPPED = np.array([0, TOP_BOTTOM, LEFT_RIGHT, 3])  # what a flip becomes in the transposed image

SAME_SUM = 1e-12  # of the largest sum over a picture, within which two differ only by round-off
_MOST_KEPT = 0.6  # of the originals: transposes add work, so they must nearly halve them


class Mirrors(NamedTuple):
    """Ray i is ray originals[source[i]], mirrored by flip[i].

    A source past the last original counts on through the originals' transposes.
    """

    originals: Index
    source: Index
    flip: Index


def _viewed(image: np.ndarray, view: int) -> np.ndarray:
    if view & TRANSPOSED:
        image = image.T
    if view & TOP_BOTTOM:
        image = image[::-1]
    if view & LEFT_RIGHT:
        image = image[:, ::-1]
    return image


def mirrored_pixels(region: Mask, view: int) -> Index:
    """Where an original holds the pixels that a view of it has in a region."""
    pixels = np.arange(region.size).reshape(region.shape)
    return _viewed(pixels, view)[region]


def families(sources: Index) -> list[tuple[Index, list[int]]]:
    """From the sources of each group's rays: each set of sources, and the groups that have it."""
    found: dict[bytes, list[int]] = {}
    for group, row in enumerate(sources):
        found.setdefault(np.unique(row).tobytes(), []).append(group)
    return [(np.frombuffer(key, dtype=sources.dtype), groups) for key, groups in found.items()]


class _Fingerprints(NamedTuple):
    """Each ray's four sums once it is in a standard position, and the flip that puts it there.

    That position has the largest sum first, so mirror images have the same `sums`.
    """

    sums: Array
    flip: Index


def _fingerprints(matrix: sparse.csr_array, picture: Array) -> _Fingerprints:
    pictures = np.column_stack([_viewed(picture, flip).ravel() for flip in range(FLIPS)])
    sums = matrix @ pictures
    flip = sums.argmax(axis=1)
    order = flip[:, None] ^ np.arange(FLIPS)  # two flips combine by XOR
    return _Fingerprints(np.take_along_axis(sums, order, axis=1), flip)


def _distinct(sums: Array) -> tuple[Index, Index]:
    """The first of each set of rows that agree to round-off, in order, and each row's set."""
    order = np.argsort(sums[:, 0], kind="stable")
    steps = np.abs(np.diff(sums[order], axis=0)).max(axis=1)
    starts_set = np.append(True, steps > SAME_SUM * np.abs(sums).max())
    first_of_set = np.minimum.reduceat(order, np.flatnonzero(starts_set))
    first = np.empty(len(sums), dtype=np.intp)
    first[order] = first_of_set[np.cumsum(starts_set) - 1]
    return np.unique(first, return_inverse=True)


def _transposes_among(sums: Array, transposed_sums: Array) -> Index:
    """For each ray, the one whose transpose it mirrors, or else the number of rays."""
    count = len(sums)
    _, sets = _distinct(np.vstack([sums, transposed_sums[:, SWAPPED]]))
    transpose_in_set = np.full(2 * count, count)
    transpose_in_set[sets[count:]] = np.arange(count)
    return transpose_in_set[sets[:count]]


def find_mirrors(matrix: sparse.csr_array, shape: tuple[int, ...], transposes: bool) -> Mirrors:
    """Transposes are used only if allowed, and if they nearly halve the originals."""
    picture = np.random.default_rng(0).standard_normal(shape)
    plain = _fingerprints(matrix, picture)
    originals, source = _distinct(plain.sums)
    by_flips = Mirrors(originals, source, plain.flip ^ plain.flip[originals][source])
    if not transposes:
        return by_flips

    # A transposed ray sums a picture as the ray itself sums the transposed picture.
    transposed = _fingerprints(matrix[originals], picture.T)
    twin = _transposes_among(plain.sums[originals], transposed.sums)
    is_kept = twin >= np.arange(len(originals))  # the first of a pair, or one with no twin
    is_kept[~is_kept] = ~is_kept[twin[~is_kept]]  # and one whose twin is not kept
    if is_kept.sum() > _MOST_KEPT * len(originals):
        return by_flips

    # An original that is dropped becomes the transpose of its twin.
    dropped = np.flatnonzero(~is_kept)
    new_source = np.cumsum(is_kept) - 1
    new_source[dropped] = is_kept.sum() + new_source[twin[dropped]]
    source_flip = plain.flip[originals]
    source_flip[dropped] = SWAPPED[transposed.flip[twin[dropped]]]
    return Mirrors(originals[is_kept], new_source[source], plain.flip ^ source_flip[source])
