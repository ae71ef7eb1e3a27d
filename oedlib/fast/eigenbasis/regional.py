"""What a region of interest adds to `separable`: T for a diagonal W, and S given the region.

As there, Gamma = Phi L Phi^T + v I and F = R Phi.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...support.checks import Array, Index, Mask
from ...support.memory import FLOAT
from ...support.threads import each
from ..blocks import Whitener
from ..mirrors import TRANSPOSED, families, mirrored_pixels
from ..rays import Rays
from .modes import Basis
from .separable import Separable


class _Box:
    """The rows and columns of the grid that a region touches, with the rays and a basis there."""

    def __init__(self, rays: Rays, region: Array | Mask, basis: Basis) -> None:
        rows = np.flatnonzero(region.any(axis=1))
        cols = np.flatnonzero(region.any(axis=0))
        pixels = rows[:, None] * region.shape[1] + cols
        self.region = region[np.ix_(rows, cols)]
        self.basis = basis.cropped(rows, cols)
        self.rays = rays.matrix[:, pixels.ravel()]
        self.image_bytes = 2 * FLOAT * self.region.size  # an image, and its reordered copy

    def images(self, features: Array, rays: Index, nugget: float) -> Array:
        """The images of k rows of features, plus a multiple of k rays, as (rows, k, cols)."""
        images = self.basis.synthesise(features)
        sharp = self.basis.strips(self.rays[rays])
        images.reshape(sharp.shape)[sharp.coords] += nugget * sharp.data
        return images

    def project(self, images: Array) -> Array:
        """The sums of k images along every ray, as (k, rays)."""
        columns = images.swapaxes(1, 2).reshape(self.region.size, -1)
        return (self.rays @ columns).T


class _Crop(NamedTuple):
    """The modes on part of the grid, and where each view of a region lies in that part."""

    basis: Basis
    pixels: dict[int, Index]


def _crop(modes: Basis, region: Mask, views: tuple[int, ...]) -> _Crop:
    """The rows and columns that some views of a region touch."""
    pixels = [mirrored_pixels(region, view) for view in views]
    row, col = np.divmod(pixels, region.shape[1])
    rows, cropped_row = np.unique(row, return_inverse=True)
    cols, cropped_col = np.unique(col, return_inverse=True)
    cropped_pixels = cropped_row * len(cols) + cropped_col
    return _Crop(modes.cropped(rows, cols), dict(zip(views, cropped_pixels, strict=True)))


class WeightedPixels:
    """S and T = E^T W E, from the images E = Gamma R^T = Phi L F^T + v R^T in the box around W."""

    def __init__(self, plain: Separable, weights: Array) -> None:
        self.plain = plain
        self.weights = weights
        self.box = _Box(plain.rays, weights, plain.modes)

    def own(self) -> Array:
        """The diagonal blocks. Rays that mirror each other share one image."""
        plain = self.plain
        rays = plain.rays
        region = self.weights > 0
        root = np.sqrt(self.weights[region])

        # Each ray of a group is one view of an original.
        is_transposed, originals = np.divmod(plain.source, len(plain.features))
        originals = originals.reshape(rays.groups, -1)
        views = (TRANSPOSED * is_transposed + plain.flip).reshape(rays.groups, -1)
        alike = families(originals)
        crop_for = cache(lambda *used: _crop(plain.modes, region, used))

        # The entries of R in the region, and their places in a group's flattened E^T.
        sharp = rays.matrix[:, np.flatnonzero(region)]
        ray_in_group = np.repeat(np.arange(rays.count) % rays.size, np.diff(sharp.indptr))
        places = ray_in_group * len(root) + sharp.indices
        group_starts = sharp.indptr[:: rays.size]
        result = np.empty((1, rays.groups, rays.size, rays.size))

        def fill(part: slice) -> None:
            spread = np.empty((rays.size, len(root)))  # a group's E^T, in the region
            for sources, groups in alike[part]:
                crop = crop_for(*np.unique(views[groups]))
                images = crop.basis.synthesise(plain.features[sources] * plain.values)
                images = images.swapaxes(0, 1).reshape(len(sources), -1)
                for group in groups:
                    # F L Phi^T
                    image_of = np.searchsorted(sources, originals[group])
                    for view in np.unique(views[group]):
                        these = views[group] == view
                        spread[these] = images.take(crop.pixels[view], axis=1)[image_of[these]]
                    # + v R
                    entries = slice(group_starts[group], group_starts[group + 1])
                    spread.reshape(-1)[places[entries]] += plain.nugget * sharp.data[entries]
                    # T = (E^T √W) (E^T √W)^T
                    spread *= root
                    result[0, group] = spread @ spread.T

        each(fill, len(alike), FLOAT * rays.size * len(root))
        return np.concatenate([plain.own(), result])

    def cross(self, chosen: Index) -> Array:
        """The chosen rows."""
        plain = self.plain
        box = self.box
        features = plain.rows(chosen)

        def pull(part: slice) -> tuple[Array, Array]:
            """U Phi and U R^T, for the weighted images U = E_q^T W."""
            images = box.images(features[part] * plain.values, chosen[part], plain.nugget)
            images *= box.region[:, None]
            return box.basis.analyse(images), box.project(images)

        smooth, sharp = zip(*each(pull, len(chosen), box.image_bytes), strict=True)

        # S_q: = F_q L F^T + v R_q R^T  and  T_q: = (U Phi) L F^T + v U R^T
        result = plain.times(np.vstack([features, *smooth]) * plain.values)
        result = result.reshape(2, len(chosen), -1)
        plain.rays.add_overlap(result[:1], chosen, [plain.nugget])
        result[1] += plain.nugget * np.vstack(sharp)
        return result


class WeightedModes:
    """S and T with no images, for large grids.

    T = Z F^T + F Z^T + v^2 R W R^T, with Z = (F L Phi^T W Phi / 2 + v R W Phi) L.
    """

    def __init__(self, plain: Separable, weights: Array) -> None:
        self.plain = plain
        self.sharp = plain.rays.scaled(plain.nugget * np.sqrt(weights))  # v R √W
        # L Phi^T W Phi / 2
        half_gram = plain.modes.gram(weights)
        half_gram *= plain.values[:, None] / 2
        # v R W Phi, which becomes Z in place
        self.mixed = plain.modes.features(plain.rays.scaled(plain.nugget * weights).matrix)

        def fill(part: slice) -> None:
            self.mixed[part] = (self.mixed[part] + plain.rows(part) @ half_gram) * plain.values

        each(fill, len(self.mixed), FLOAT * len(half_gram))

    def own(self) -> Array:
        """The diagonal blocks."""
        rays = self.plain.rays
        modes = len(self.plain.modes)

        def half(groups: slice) -> Array:
            """Z F^T"""
            rows = rays.rows(groups)
            shape = (-1, rays.size, modes)
            return self.mixed[rows].reshape(shape) @ self.plain.rows(rows).reshape(shape).mT

        halves = np.concatenate(each(half, rays.groups, FLOAT * rays.size * modes))
        weighted = halves + halves.mT + self.sharp.own_overlap
        return np.concatenate([self.plain.own(), weighted[None]])

    def cross(self, chosen: Index) -> Array:
        """The chosen rows."""
        features = self.plain.rows(chosen)
        rays, modes = self.mixed.shape
        # T_q: = F_q Z^T + Z_q F^T + v^2 R_q W R^T
        weighted = np.hstack(each(lambda part: features @ self.mixed[part].T, rays, modes))
        weighted += self.plain.times(self.mixed[chosen])
        self.sharp.add_overlap(weighted[None], chosen, [1.0])
        return np.concatenate([self.plain.cross(chosen), weighted[None]])


class Conditioned:
    """S given the pixels of a region I, from a system in the few modes Psi that I can see.

    With a = R Psi, c the same for the rays' parts outside I, and M = Psi_I^T Psi_I + v I,
    it is S - a a^T + v c M^-1 c^T - v R_I R_I^T, for a unit standard deviation.
    """

    def __init__(self, plain: Separable, region: Mask, seen: Basis) -> None:
        self.plain = plain
        self.seen = seen
        self.inside = plain.rays.scaled(region)  # R_I
        self.box = _Box(self.inside, region, seen)
        system = self.box.basis.gram(self.box.region)  # M
        system[np.diag_indices_from(system)] += plain.nugget / plain.variance
        self.whiten = Whitener(system)

    def _features(self, rays: Index | slice) -> tuple[Array, Array]:
        """a, and c C^-T for C C^T = M."""
        whole = self.seen.features(self.plain.rays.matrix[rays])
        inside = self.box.basis.features(self.box.rays[rays])
        return whole, self.whiten(whole - inside)

    def own(self) -> Array:
        """The diagonal blocks."""
        plain = self.plain
        rays = plain.rays
        overlap = self.inside.own_overlap
        shape = (-1, rays.size, len(self.seen))

        def change(groups: slice) -> Array:
            whole, outside = self._features(rays.rows(groups))
            whole = whole.reshape(shape)
            outside = outside.reshape(shape)
            # v (c M^-1 c^T - R_I R_I^T) - a a^T
            restored = outside @ outside.mT - overlap[groups]
            return plain.nugget * restored - plain.variance * (whole @ whole.mT)

        changes = each(change, rays.groups, FLOAT * rays.size * len(self.seen))
        return plain.own() + np.concatenate(changes)

    def cross(self, chosen: Index) -> Array:
        """The chosen rows. Psi lies in the span of Phi, so one product with F serves all terms.

        With u = v c_q M^-1, and since c = a - R_I Psi, they are
        S_q: + (u - a_q) Psi^T R^T - (u Psi^T + v R_q) R_I^T.
        """
        plain = self.plain
        box = self.box

        def pull(part: slice) -> tuple[Array, Array]:
            """(u - a_q) Psi^T Phi, and the last term."""
            whole, outside = self._features(chosen[part])
            solved = plain.nugget * outside @ self.whiten.matrix.T  # u
            smooth = plain.modes.coefficients(self.seen, solved - plain.variance * whole)
            images = box.images(solved, chosen[part], plain.nugget)
            return smooth, box.project(images)

        smooth, inner = zip(*each(pull, len(chosen), box.image_bytes), strict=True)
        rows = plain.times(plain.rows(chosen) * plain.values + np.vstack(smooth))
        rows -= np.vstack(inner)
        plain.rays.add_overlap(rows[None], chosen, [plain.nugget])
        return rows[None]
