"""What a region of interest adds to `_separable`: T for a diagonal W, and S given the region."""

import numpy as np

from ._checks import Array, Index, Mask
from ._modes import Basis
from ._products import whiten_rows
from ._rays import Rays
from ._separable import Separable
from ._threads import each


def _times(left: Array, right: Array) -> Array:
    """left @ right^T, in parallel blocks of the right."""
    return np.hstack(each(lambda part: left @ right[part].T, len(right), right.shape[1]))


class _Box:
    """The rows and columns of the grid that a region touches, and the rays within them."""

    def __init__(self, rays: Rays, region: Array | Mask) -> None:
        self.rows, self.cols = (np.flatnonzero(region.any(axis=axis)) for axis in (1, 0))
        self.region = region[np.ix_(self.rows, self.cols)]
        self.rays = rays.matrix[:, (self.rows[:, None] * region.shape[1] + self.cols).ravel()]


class WeightedPixels:
    """S and T = E^T W E, from the images E = Gamma R^T inside the box around W."""

    def __init__(self, plain: Separable, weights: Array) -> None:
        self.plain, self.box = plain, _Box(plain.rays, weights)
        self.basis = plain.modes.cropped(self.box.rows, self.box.cols)

    def _images(self, rays: Index | slice) -> Array:
        images = self.basis.synthesise(self.plain.rows(rays) * self.plain.values)
        sharp = self.basis.strips(self.box.rays[rays])
        images.reshape(sharp.shape)[sharp.coords] += self.plain.nugget * sharp.data
        return images

    def own(self) -> Array:
        """The diagonal blocks."""
        rays, root = self.plain.rays, np.sqrt(self.box.region)
        result = np.empty((1, rays.groups, rays.size, rays.size))

        def fill(groups: slice) -> None:
            for g in range(groups.start, groups.stop):
                images = self._images(rays.rows(slice(g, g + 1))).swapaxes(0, 1)
                flat = np.multiply(images, root, order="C").reshape(rays.size, -1)
                result[0, g] = flat @ flat.T

        each(fill, rays.groups, 8 * rays.size * root.size)
        return np.concatenate([self.plain.own(), result])

    def cross(self, chosen: Index) -> Array:
        """The chosen rows."""
        plain = self.plain

        def pull(part: slice) -> tuple[Array, Array]:
            images = self._images(chosen[part]) * self.box.region[:, None]
            sharp = self.box.rays @ images.swapaxes(1, 2).reshape(self.box.region.size, -1)
            return self.basis.analyse(images), sharp.T

        smooth, sharp = zip(*each(pull, len(chosen), 16 * self.box.region.size), strict=True)
        result = plain.times(np.vstack([plain.rows(chosen), *smooth]) * plain.values)
        result = result.reshape(2, len(chosen), -1)
        plain.rays.add_overlap(result[:1], chosen, [plain.nugget])
        result[1] += plain.nugget * np.vstack(sharp)
        return result


class WeightedModes:
    """S and T with no images, for large grids.

    T = Z F^T + F Z^T + v^2 R W R^T, with Z = (F L Phi^T W Phi / 2 + v R W Phi) L.
    """

    def __init__(self, plain: Separable, weights: Array) -> None:
        self.plain, self.sharp = plain, plain.rays.scaled(plain.nugget * np.sqrt(weights))
        gram = plain.modes.gram(weights)
        gram *= plain.values[:, None] / 2
        self.mixed = plain.modes.features(plain.rays.scaled(plain.nugget * weights).matrix)

        def fill(part: slice) -> None:
            self.mixed[part] = (self.mixed[part] + plain.rows(part) @ gram) * plain.values

        each(fill, len(self.mixed), 8 * len(gram))

    def own(self) -> Array:
        """The diagonal blocks."""
        rays, modes = self.plain.rays, len(self.plain.modes)

        def half(groups: slice) -> Array:
            rows, shape = rays.rows(groups), (-1, rays.size, modes)
            return self.mixed[rows].reshape(shape) @ self.plain.rows(rows).reshape(shape).mT

        halves = np.concatenate(each(half, rays.groups, 8 * rays.size * modes))
        return np.concatenate([self.plain.own(), [halves + halves.mT + self.sharp.own_overlap]])

    def cross(self, chosen: Index) -> Array:
        """The chosen rows."""
        rows = self.plain.times(self.mixed[chosen]) + _times(self.plain.rows(chosen), self.mixed)
        self.sharp.add_overlap(rows[None], chosen, [1.0])
        return np.concatenate([self.plain.cross(chosen), rows[None]])


class Given:
    """S given the pixels of a region I, from a system in the few modes Psi that I can see.

    With a = R Psi, c the same for the rays' parts outside I, and M = Psi_I^T Psi_I + v I,
    it is S - a a^T + v c M^-1 c^T - v R_I R_I^T, for a unit standard deviation.
    """

    def __init__(self, plain: Separable, region: Mask, seen: Basis) -> None:
        self.plain, self.inside = plain, plain.rays.scaled(region)
        box = _Box(self.inside, region)
        cropped = seen.cropped(box.rows, box.cols)
        gram = cropped.gram(box.region)
        gram.flat[:: len(gram) + 1] += plain.nugget / plain.variance
        self.whole = seen.features(plain.rays.matrix)
        self.left = cropped.features(box.rays)
        np.subtract(self.whole, self.left, out=self.left)
        whiten_rows(self.left, gram)

    def own(self) -> Array:
        """The diagonal blocks."""
        plain, rays = self.plain, self.plain.rays
        whole, left = (x.reshape(rays.groups, rays.size, -1) for x in (self.whole, self.left))

        def change(part: slice) -> Array:
            kept = left[part] @ left[part].mT - overlap[part]
            return plain.nugget * kept - plain.variance * (whole[part] @ whole[part].mT)

        overlap = self.inside.own_overlap
        return plain.own() + np.concatenate(each(change, rays.groups, whole[0].size))

    def cross(self, chosen: Index) -> Array:
        """The chosen rows."""
        plain, result = self.plain, self.plain.cross(chosen)
        result[0] += _times(plain.nugget * self.left[chosen], self.left)
        result[0] -= _times(plain.variance * self.whole[chosen], self.whole)
        self.inside.add_overlap(result, chosen, [-plain.nugget])
        return result
