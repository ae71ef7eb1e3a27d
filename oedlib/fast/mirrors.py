"""Find the rays that are mirror images of each other.

Rays are matched by their sums over the mirror images of a random picture. So any geometry gets
the symmetry that it has, and none needs any. Two rays that differ agree in all four sums, to twelve
digits, with a probability of the order of 1e-12 at most; a missed match only costs time.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..support.checks import Array, Index, Mask

# Bit 0 of a flip mirrors left and right, and bit 1 top and bottom. Transposing swaps the bits.
SWAPPED = np.array([0, 2, 1, 3])


class Mirrors(NamedTuple):
    """Ray i is ray originals[source[i]], mirrored by flip[i].

    A source past the last original counts on through the originals' transposes.
    """

    originals: Index
    source: Index
    flip: Index


def mirrored_pixels(region: Mask, view: int) -> Index:
    """Where an original holds a region's pixels, for a flip plus 4 if it is transposed first."""
    pixels = np.arange(region.size).reshape(region.shape)
    pixels = pixels.T if view & 4 else pixels
    return pixels[:: -1 if view & 2 else 1, :: -1 if view & 1 else 1][region]


def families(sources: Index) -> list[tuple[Index, list[int]]]:
    """From the sources of each group's rays: each set of sources, and the groups that have it."""
    found: dict[bytes, list[int]] = {}
    for g, row in enumerate(sources):
        found.setdefault(np.unique(row).tobytes(), []).append(g)
    return [(np.frombuffer(key, dtype=sources.dtype), groups) for key, groups in found.items()]


def _fingerprints(matrix: sparse.csr_array, picture: Array) -> tuple[Array, Index]:
    """Each ray's four sums, reordered by the flip that puts the largest first, and that flip."""
    views = np.stack([picture, picture[:, ::-1], picture[::-1], picture[::-1, ::-1]], axis=-1)
    sums = matrix @ views.reshape(-1, 4)
    turn = sums.argmax(axis=1)
    return np.take_along_axis(sums, turn[:, None] ^ np.arange(4), axis=1), turn


def _distinct(sums: Array) -> tuple[Index, Index]:
    """The first of each set of rows that agree to round-off, in order, and each row's set."""
    order = np.argsort(sums[:, 0], kind="stable")
    new = np.ones(len(sums), dtype=bool)
    new[1:] = np.abs(np.diff(sums[order], axis=0)).max(axis=1) > 1e-12 * np.abs(sums).max()
    first = np.empty(len(sums), dtype=np.intp)
    first[order] = np.minimum.reduceat(order, np.flatnonzero(new))[np.cumsum(new) - 1]
    return np.unique(first, return_inverse=True)


def find_mirrors(matrix: sparse.csr_array, shape: tuple[int, ...], transposes: bool) -> Mirrors:
    """Transposes are used only if allowed, and if they nearly halve the originals."""
    picture = np.random.default_rng(0).standard_normal(shape)
    sums, turn = _fingerprints(matrix, picture)
    originals, source = _distinct(sums)
    plain = Mirrors(originals, source, turn ^ turn[originals][source])
    count = len(originals)
    if not transposes:
        return plain
    # A transposed ray sums a picture as the ray itself sums the transposed picture.
    other, other_turn = _fingerprints(matrix[originals], picture.T)
    sets = _distinct(np.vstack([sums[originals], other[:, SWAPPED]]))[1]
    owner = np.full(2 * count, count)
    owner[sets[count:]] = np.arange(count)
    twin = owner[sets[:count]]  # the original whose transpose this one is
    kept = twin >= np.arange(count)
    kept[~kept] = ~kept[twin[~kept]]
    if kept.sum() > 0.6 * count:
        return plain
    place = np.cumsum(kept) - 1
    twin = np.where(kept, 0, twin)
    turn_of = np.where(kept, turn[originals], SWAPPED[other_turn[twin]])
    place = np.where(kept, place, kept.sum() + place[twin])
    return Mirrors(originals[kept], place[source], turn ^ turn_of[source])
