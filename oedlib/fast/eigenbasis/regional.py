"""What a region of interest adds to `separable`: T for a diagonal W, and S given the region."""

from functools import cache

import numpy as np

from ...support.checks import Array, Index, Mask
from ...support.threads import each
from ..blocks import Whitener
from ..mirrors import families, mirrored_pixels
from ..rays import Rays
from .modes import Basis
from .separable import Separable


class _Box:
    """The rows and columns of the grid that a region touches, with the rays and a basis there."""

    def __init__(self, rays: Rays, region: Array | Mask, basis: Basis) -> None:
        rows, cols = (np.flatnonzero(region.any(axis=axis)) for axis in (1, 0))
        self.region = region[np.ix_(rows, cols)]
        self.basis = basis.cropped(rows, cols)
        self.rays = rays.matrix[:, (rows[:, None] * region.shape[1] + cols).ravel()]

    def images(self, features: Array, rays: Index, nugget: float) -> Array:
        """The images of k rows of features, plus a multiple of k rays, as (rows, k, cols)."""
        images = self.basis.synthesise(features)
        sharp = self.basis.strips(self.rays[rays])
        images.reshape(sharp.shape)[sharp.coords] += nugget * sharp.data
        return images

    def project(self, images: Array) -> Array:
        """The sums of k images along every ray, as (k, rays)."""
        return (self.rays @ images.swapaxes(1, 2).reshape(self.region.size, -1)).T


class WeightedPixels:
    """S and T = E^T W E, from the images E = Gamma R^T inside the box around W."""

    def __init__(self, plain: Separable, weights: Array) -> None:
        self.plain = plain
        self.weights = weights
        self.box = _Box(plain.rays, weights, plain.modes)

    def own(self) -> Array:
        """The diagonal blocks. Rays that mirror each other share one image."""
        plain = self.plain
        rays = self.plain.rays
        region = self.weights > 0
        root = np.sqrt(self.weights[region])
        sharp = rays.matrix[:, np.flatnonzero(region)]
        places = np.repeat(np.arange(rays.count) % rays.size * len(root), np.diff(sharp.indptr))
        places += sharp.indices
        turned, originals = np.divmod(plain.source.reshape(rays.groups, -1), len(plain.features))
        views = 4 * turned + plain.flip.reshape(rays.groups, -1)
        result = np.empty((1, rays.groups, rays.size, rays.size))

        @cache
        def crop(*used: int) -> tuple[Basis, dict[int, Index]]:
            """The part of the grid that some mirror images of the region touch, and where."""
            r, c = np.divmod([mirrored_pixels(region, view) for view in used], region.shape[1])
            (rows, r), (cols, c) = (np.unique(x, return_inverse=True) for x in (r, c))
            return plain.modes.cropped(rows, cols), dict(zip(used, r * len(cols) + c, strict=True))

        def fill(part: slice) -> None:
            flat = np.empty((rays.size, len(root)))
            for sources, groups in alike[part]:
                basis, pixels = crop(*np.unique(views[groups]))
                images = basis.synthesise(plain.features[sources] * plain.values)
                images = images.swapaxes(0, 1).reshape(len(sources), -1)
                for g in groups:
                    at = np.searchsorted(sources, originals[g])
                    for view in np.unique(views[g]):
                        these = views[g] == view
                        flat[these] = images.take(pixels[view], axis=1)[at[these]]
                    entries = slice(*sharp.indptr[[g * rays.size, (g + 1) * rays.size]])
                    flat.reshape(-1)[places[entries]] += plain.nugget * sharp.data[entries]
                    flat *= root
                    result[0, g] = flat @ flat.T

        alike = families(originals)
        each(fill, len(alike), 8 * rays.size * len(root))
        return np.concatenate([plain.own(), result])

    def cross(self, chosen: Index) -> Array:
        """The chosen rows."""
        plain = self.plain
        box = self.box
        rows = self.plain.rows(chosen)

        def pull(part: slice) -> tuple[Array, Array]:
            images = box.images(rows[part] * plain.values, chosen[part], plain.nugget)
            images *= box.region[:, None]
            return box.basis.analyse(images), box.project(images)

        smooth, sharp = zip(*each(pull, len(chosen), 16 * box.region.size), strict=True)
        result = plain.times(np.vstack([rows, *smooth]) * plain.values)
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
        self.sharp = plain.rays.scaled(plain.nugget * np.sqrt(weights))
        gram = plain.modes.gram(weights)
        gram *= plain.values[:, None] / 2
        self.mixed = plain.modes.features(plain.rays.scaled(plain.nugget * weights).matrix)

        def fill(part: slice) -> None:
            self.mixed[part] = (self.mixed[part] + plain.rows(part) @ gram) * plain.values

        each(fill, len(self.mixed), 8 * len(gram))

    def own(self) -> Array:
        """The diagonal blocks."""
        rays = self.plain.rays
        modes = len(self.plain.modes)

        def half(groups: slice) -> Array:
            rows = rays.rows(groups)
            shape = (-1, rays.size, modes)
            return self.mixed[rows].reshape(shape) @ self.plain.rows(rows).reshape(shape).mT

        halves = np.concatenate(each(half, rays.groups, 8 * rays.size * modes))
        return np.concatenate([self.plain.own(), [halves + halves.mT + self.sharp.own_overlap]])

    def cross(self, chosen: Index) -> Array:
        """The chosen rows."""
        left = self.plain.rows(chosen)
        mixed = self.mixed
        rows = np.hstack(each(lambda part: left @ mixed[part].T, *mixed.shape))
        rows += self.plain.times(mixed[chosen])
        self.sharp.add_overlap(rows[None], chosen, [1.0])
        return np.concatenate([self.plain.cross(chosen), rows[None]])


class Conditioned:
    """S given the pixels of a region I, from a system in the few modes Psi that I can see.

    With a = R Psi, c the same for the rays' parts outside I, and M = Psi_I^T Psi_I + v I,
    it is S - a a^T + v c M^-1 c^T - v R_I R_I^T, for a unit standard deviation.
    """

    def __init__(self, plain: Separable, region: Mask, seen: Basis) -> None:
        self.plain = plain
        self.seen = seen
        self.inside = plain.rays.scaled(region)
        self.box = _Box(self.inside, region, seen)
        gram = self.box.basis.gram(self.box.region)
        gram.flat[:: len(gram) + 1] += plain.nugget / plain.variance
        self.whiten = Whitener(gram)

    def _features(self, rays: Index | slice) -> tuple[Array, Array]:
        """a, and c whitened by M."""
        seen = self.seen.features(self.plain.rays.matrix[rays])
        return seen, self.whiten(seen - self.box.basis.features(self.box.rays[rays]))

    def own(self) -> Array:
        """The diagonal blocks."""
        plain = self.plain
        rays = self.plain.rays
        overlap = self.inside.own_overlap

        def change(part: slice) -> Array:
            shape = (-1, rays.size, len(self.seen))
            seen, left = (x.reshape(shape) for x in self._features(rays.rows(part)))
            kept = left @ left.mT - overlap[part]
            return plain.nugget * kept - plain.variance * (seen @ seen.mT)

        changes = each(change, rays.groups, 8 * rays.size * len(self.seen))
        return plain.own() + np.concatenate(changes)

    def cross(self, chosen: Index) -> Array:
        """The chosen rows. Psi lies in the span of Phi, so one product with F serves all terms."""
        plain = self.plain

        def pull(part: slice) -> tuple[Array, Array]:
            seen, left = self._features(chosen[part])
            solved = plain.nugget * left @ self.whiten.matrix.T
            smooth = plain.modes.coefficients(self.seen, solved - plain.variance * seen)
            return smooth, self.box.project(self.box.images(solved, chosen[part], plain.nugget))

        smooth, inner = zip(*each(pull, len(chosen), 16 * self.box.region.size), strict=True)
        rows = plain.times(plain.rows(chosen) * plain.values + np.vstack(smooth))
        rows -= np.vstack(inner)
        plain.rays.add_overlap(rows[None], chosen, [plain.nugget])
        return rows[None]
