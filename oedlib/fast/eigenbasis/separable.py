"""Prior covariances between rays in the squared exponential's eigenbasis.

With Gamma = Phi L Phi^T + v I (v the nugget) and F = R Phi,

    S = F L F^T + v R R^T,    and for W = w I,    T = w (F (L^2 + 2 v L) F^T + v^2 R R^T).

A varying standard deviation moves into R and W.

F is stored only for the *originals*: one ray of each set of mirror images. A mode is even or odd
along each axis, which makes four *parities*. Mirroring a ray (a *flip*, also one of four) only
changes the sign of its entries for some parities. On a square grid, transposing a ray only reorders
its entries. A *source* is an original, or past their number an original's transpose.
"""

import numpy as np
from scipy.linalg import hadamard

from ...support.checks import Array, Index
from ...support.threads import each
from ..mirrors import FLIPS, SWAPPED, families
from ..rays import Rays
from .modes import Modes

_SIGNS = hadamard(FLIPS).astype(float)  # [flip, parity]


class Separable:
    """S, and T if there is a uniform weight.

    Attributes:
        features: F of the originals, as (originals, modes).
        source, flip: Ray i is source[i], mirrored by flip[i].
        terms: For S and then T, the (spectrum, nugget) in F diag(spectrum) F^T + nugget R R^T.
    """

    def __init__(
        self, modes: Modes, std: Array | float, nugget: float, rays: Rays, weight: float | None
    ) -> None:
        if isinstance(std, np.ndarray):
            self.rays = rays.scaled(std)
            self.variance = 1.0
        else:
            self.rays = rays
            self.variance = std**2
        self.modes = modes
        may_transpose = modes.transposed is not None
        originals, self.source, self.flip = self.rays.mirrors(may_transpose)
        self.features = modes.features(self.rays.matrix[originals])
        self.values = self.variance * modes.values
        self.nugget = self.variance * nugget
        self.terms = [(self.values, self.nugget)]
        if weight is not None:
            # Gamma^2 = Phi (L^2 + 2 v L) Phi^T + v^2 I
            spectrum = self.values * (self.values + 2 * self.nugget)
            self.terms.append((weight * spectrum, weight * self.nugget**2))

    def _sources(self, sources: Index) -> Array:
        """Rows of F for some sources."""
        is_transposed, originals = np.divmod(sources, len(self.features))
        if not is_transposed.any():
            return self.features[originals]
        mode_count = len(self.modes)
        orders = np.array([np.arange(mode_count), self.modes.transposed])
        row_starts = mode_count * originals[:, None]
        return self.features.take(row_starts + orders[is_transposed])

    def rows(self, rays: Index | slice) -> Array:
        """Rows of F for some rays."""
        rows = self._sources(self.source[rays])
        for parity, modes in enumerate(self.modes.classes[1:], 1):  # even modes keep their sign
            rows[:, modes] *= _SIGNS[self.flip[rays], parity, None]
        return rows

    def _mirrored(self, left: Array, right: Array) -> Array:
        """left right^T for each flip of the right rows, as (left, flip, right).

        The product for a flip is the sum over the parities p of sign[flip, p] left_p right_p^T.
        So all four cost as much as one.
        """
        by_parity = np.empty((FLIPS, len(left), len(right)))
        for parity, modes in enumerate(self.modes.classes):
            np.matmul(left[:, modes], right[:, modes].T, out=by_parity[parity])
        return _SIGNS @ by_parity.swapaxes(0, 1)

    def _with_sources(self, left: Array) -> Array:
        """The product of some rows with every flip of every source, as (left, flip, source)."""
        count = len(left)
        originals = len(self.features)
        has_transposes = self.source.max() >= originals
        table = np.empty((count, FLIPS, 1 + has_transposes, originals))
        if has_transposes:
            # Transposing the left rows gives the same products as transposing all the originals.
            transposed = left.take(np.asarray(self.modes.transposed), axis=1)
            left = np.vstack([left, transposed])

        def fill(part: slice) -> None:
            products = self._mirrored(left, self.features[part])
            table[:, :, 0, part] = products[:count]
            if has_transposes:
                table[:, :, 1, part] = products[count:, SWAPPED]

        # An original has two tables of four products for each left row, and one parity's modes.
        bytes_each = 2 * FLIPS * table.itemsize * len(left) + len(self.modes) // FLIPS
        each(fill, originals, bytes_each)
        return table.reshape(count, FLIPS, -1)

    def times(self, left: Array, source: Index | None = None, flip: Index | None = None) -> Array:
        """left F^T; or that of the rows left[source], each mirrored by its flip."""
        table = self._with_sources(left)
        if source is None:
            source = np.arange(len(left))
        flips = np.zeros_like(source) if flip is None else flip

        # Only the flip between two rays matters: (f a) . (g b) = a . ((f XOR g) b).
        between = np.arange(FLIPS)[:, None] ^ self.flip
        places = between * table.shape[-1] + self.source  # [left flip, ray], into a flat table
        result = np.empty((len(source), self.rays.count))

        def look_up(part: slice) -> None:
            for row, origin, own_flip in zip(result[part], source[part], flips[part], strict=True):
                table[origin].take(places[own_flip], out=row, mode="clip")  # "clip" needs no copy

        each(look_up, len(result), FLIPS * self.rays.count)
        return result

    def _untransposed_groups(self) -> tuple[Index, Index]:
        """The sources and flips of each group's rays. Transposing them all leaves their block."""
        originals = len(self.features)
        sources = self.source.reshape(self.rays.groups, -1)
        flips = self.flip.reshape(self.rays.groups, -1)
        is_transposed = sources.min(axis=1, keepdims=True) >= originals
        return sources - is_transposed * originals, np.where(is_transposed, SWAPPED[flips], flips)

    def own(self) -> Array:
        """Each term's block for the rays of each group, as (term, group, ray, ray)."""
        rays = self.rays
        overlap = rays.own_overlap
        result = np.empty((len(self.terms), rays.groups, rays.size, rays.size))
        sources, flips = self._untransposed_groups()
        alike = families(sources)  # groups with the same sources share one table of products

        def fill(part: slice) -> None:
            for shared, groups in alike[part]:
                features = self._sources(shared)
                for blocks, (spectrum, nugget) in zip(result, self.terms, strict=True):
                    table = self._mirrored(features * spectrum, features)
                    for group in groups:
                        place = np.searchsorted(shared, sources[group])
                        between = flips[group][:, None] ^ flips[group]
                        # F diag(spectrum) F^T + nugget R R^T
                        smooth = table[place[:, None], between, place]
                        blocks[group] = smooth + nugget * overlap[group]

        each(fill, len(alike), rays.size * len(self.modes))
        return result

    def cross(self, chosen: Index) -> Array:
        """Each term's rows for the chosen rays, as (term, chosen, ray)."""
        terms = len(self.terms)
        sources, place = np.unique(self.source[chosen], return_inverse=True)
        features = self._sources(sources)

        # F[chosen] diag(spectrum) F^T, for all the terms in one product.
        stacked = np.vstack([features * spectrum for spectrum, _ in self.terms])
        place_in_stack = (place + len(sources) * np.arange(terms)[:, None]).ravel()
        result = self.times(stacked, place_in_stack, np.tile(self.flip[chosen], terms))
        result = result.reshape(terms, len(chosen), -1)

        # + nugget R[chosen] R^T
        self.rays.add_overlap(result, chosen, [nugget for _, nugget in self.terms])
        return result
