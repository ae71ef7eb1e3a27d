"""Prior covariances between rays in the squared exponential's eigenbasis.

With Gamma = Phi L Phi^T + v I (v the nugget) and F = R Phi,

    S = F L F^T + v R R^T,    and for W = w I,    T = w (F (L^2 + 2 v L) F^T + v^2 R R^T).

A varying standard deviation moves into R and W. The mirror images of a ray share one row of F,
up to a sign for each parity of mode; on a square grid, so do its transposes, up to their order.
"""

import numpy as np
from scipy.linalg import hadamard

from ...support.checks import Array, Index
from ...support.threads import each
from ..mirrors import SWAPPED, families
from ..rays import Rays
from .modes import Modes

_SIGNS = hadamard(4).astype(float)  # [flip, parity]


class Separable:
    """S, and T if there is a uniform weight."""

    def __init__(
        self, modes: Modes, std: Array | float, nugget: float, rays: Rays, weight: float | None
    ) -> None:
        self.rays = rays.scaled(std) if isinstance(std, np.ndarray) else rays
        self.variance = 1.0 if isinstance(std, np.ndarray) else std**2
        self.modes = modes
        originals, self.source, self.flip = self.rays.mirrors(self.modes.transposed is not None)
        self.features = self.modes.features(self.rays.matrix[originals])
        self.values, self.nugget = self.variance * self.modes.values, self.variance * nugget
        self.terms = [(self.values, self.nugget)]
        if weight is not None:
            spectrum = self.values * (self.values + 2 * self.nugget)
            self.terms.append((weight * spectrum, weight * self.nugget**2))

    def _sources(self, sources: Index) -> Array:
        """Rows of F for the originals and their transposes."""
        turned, originals = np.divmod(sources, len(self.features))
        if not turned.any():
            return self.features[originals]
        order = np.array([np.arange(len(self.modes)), self.modes.transposed])
        return self.features.take(order[turned] + len(self.modes) * originals[:, None])

    def rows(self, rays: Index | slice) -> Array:
        """Rows of F."""
        rows = self._sources(self.source[rays])
        for parity, modes in enumerate(self.modes.classes[1:], 1):
            rows[:, modes] *= _SIGNS[self.flip[rays], parity, None]
        return rows

    def _mirrored(self, left: Array, right: Array) -> Array:
        """left @ right^T, as (left, flip, right), for each flip of the right rows."""
        parts = np.empty((4, len(left), len(right)))
        for parity, modes in enumerate(self.modes.classes):
            np.matmul(left[:, modes], right[:, modes].T, out=parts[parity])
        return _SIGNS @ parts.swapaxes(0, 1)

    def times(self, left: Array, source: Index | None = None, flip: Index | None = None) -> Array:
        """left F^T; or that of the rows left[source], each mirrored by its flip."""
        count, both = len(left), 1 + (self.source.max() >= len(self.features))
        table = np.empty((count, 4, both, len(self.features)))
        if both == 2:
            left = np.vstack([left, left.take(np.asarray(self.modes.transposed), axis=1)])

        def fill(part: slice) -> None:
            products = self._mirrored(left, self.features[part])
            table[:, :, 0, part] = products[:count]
            if both == 2:
                table[:, :, 1, part] = products[count:, SWAPPED]

        each(fill, len(self.features), 64 * len(left) + len(self.modes) // 4)
        source = np.arange(count) if source is None else source
        places = (np.arange(4)[:, None] ^ self.flip) * table[0, 0].size + self.source
        result = np.empty((len(source), self.rays.count))
        turns = 0 * source if flip is None else flip

        def spread(part: slice) -> None:
            for row, i, turn in zip(result[part], source[part], turns[part], strict=True):
                table[i].take(places[turn], out=row, mode="clip")

        each(spread, len(result), 4 * self.rays.count)
        return result

    def own(self) -> Array:
        """The diagonal blocks."""
        rays, overlap = self.rays, self.rays.own_overlap
        result = np.empty((len(self.terms), rays.groups, rays.size, rays.size))
        source, flips = self.source.reshape(rays.groups, -1), self.flip.reshape(rays.groups, -1)
        turned = source.min(axis=1, keepdims=True) >= len(self.features)
        source = source - turned * len(self.features)
        flips = np.where(turned, SWAPPED[flips], flips)
        alike = families(source)

        def fill(part: slice) -> None:
            for sources, groups in alike[part]:
                left = self._sources(sources)
                for layer, (spectrum, nugget) in zip(result, self.terms, strict=True):
                    table = self._mirrored(left * spectrum, left)
                    for g in groups:
                        at, flip = np.searchsorted(sources, source[g]), flips[g]
                        smooth = table[at[:, None], flip[:, None] ^ flip, at]
                        layer[g] = smooth + nugget * overlap[g]

        each(fill, len(alike), rays.size * len(self.modes))
        return result

    def cross(self, chosen: Index) -> Array:
        """The chosen rows."""
        sources, at = np.unique(self.source[chosen], return_inverse=True)
        layers = np.arange(len(self.terms))
        rows = self._sources(sources)
        left = np.vstack([rows * spectrum for spectrum, _ in self.terms])
        at = (at + len(sources) * layers[:, None]).ravel()
        result = self.times(left, at, np.tile(self.flip[chosen], len(layers)))
        result = result.reshape(len(layers), len(chosen), -1)
        self.rays.add_overlap(result, chosen, [nugget for _, nugget in self.terms])
        return result
