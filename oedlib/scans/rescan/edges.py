"""A part's edges, as points that move along their normals by a smooth field.

This is projection-based digital volume correlation (Leclerc, Roux and Hild, Exp. Mech., 2015).
"""

from functools import reduce

import numpy as np
from scipy import ndimage, sparse

from ...support import tuned
from ...support.checks import Array
from ...support.ties import TINY
from ..calibration.levels import SURE
from .part import Part

_RIDGE = 0.5  # of an edge's greatest gradient
_MOST_POINTS = 70_000
_MOST_COLUMNS = 1600
_SWEPT_AT = 1 / 6, 1 / 2, 5 / 6  # of a move, by the midpoint rule


def _splines(places: Array) -> sparse.csr_array:
    """Quadratic B-splines one apart at some (axes, points), scaled to a variance of 1 at each."""
    nearest = np.rint(places).astype(int)
    t = places - nearest
    weights = np.stack([(0.5 - t) ** 2 / 2, 0.75 - t**2, (0.5 + t) ** 2 / 2], axis=-1)
    knots = (nearest - nearest.min())[..., None] + np.arange(3)
    count = places.shape[1]
    side = knots.max() + 1
    values = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(count, -1), weights)
    flat = reduce(lambda a, b: (side * a[:, :, None] + b[:, None]).reshape(count, -1), knots)
    columns = np.cumsum(np.bincount(flat.ravel()) > 0)[flat] - 1
    values /= np.linalg.norm(values, axis=1, keepdims=True)
    starts = np.arange(count + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), starts))


class Edges:
    """The places where the reference's image has a strong gradient.

    Attributes:
        mask: Those places.
        points, normals: As (axes, points). A normal points into the denser matter.
        masses: The matter that each takes away for each unit of its move along the normal.
        fields: That move, for each coefficient of the shift, the growth and the part's scale.
    """

    def __init__(self, part: Part) -> None:
        grid = part.grid
        image = ndimage.gaussian_filter(part.image, 0.5)
        gradient = np.array(np.gradient(image, grid.pixel_size)[::-1])
        gradient[1] *= -1
        strength = np.linalg.norm(gradient, axis=0) * part.is_seen
        # Noise and streaks have gradients too, but they fade in a smoother image.
        steady = np.linalg.norm(np.gradient(ndimage.gaussian_filter(part.smooth, 0.7)), axis=0)
        steady *= ndimage.binary_erosion(part.is_seen, iterations=2)
        faintest = tuned.FAINTEST_EDGE * part.level
        least = np.clip(SURE * np.median(steady[part.is_seen]), faintest, 2 * faintest)
        steady *= steady >= min(least, steady.max())
        # Only the ridge of each edge is kept, with the mass of its flanks.
        height = steady / ndimage.maximum_filter(steady, 5).clip(TINY)
        ridge = max(_RIDGE, np.quantile(height, max(1 - _MOST_POINTS / grid.size, 0)))
        self.mask = height >= ridge
        whole, kept = (ndimage.gaussian_filter(strength * x, 1.5) for x in (steady > 0, self.mask))
        self.points = part.points[:, self.mask]
        self.normals = gradient[:, self.mask] / strength[self.mask].clip(TINY)
        self.masses = (strength * whole / kept.clip(TINY))[self.mask] * grid.pixel_measure

        spacing = max(part.width / tuned.KNOTS_ACROSS[grid.ndim], 6 * grid.pixel_size)
        while (splines := _splines(self.points / spacing)).shape[1] > _MOST_COLUMNS / (
            grid.ndim + 1
        ):
            spacing *= 1.15
        shares = np.sqrt(0.5) * np.vstack([self.normals, np.ones(len(self.masses))])
        scale = SURE * np.vecdot(self.normals.T, self.points.T) / (part.width / 2)
        blocks = [splines * share[:, None] for share in shares]
        self.fields = sparse.hstack([*blocks, sparse.csr_array(scale[:, None])], format="csr")

    def swept(self, start: Array, move: Array) -> tuple[Array, Array]:
        """The points and the masses that are added, when the edges make a move from a start."""
        masses = -self.masses * np.vecdot(self.normals.T, move.T) / len(_SWEPT_AT)
        points = np.hstack([start + share * move for share in _SWEPT_AT])
        return points, np.tile(masses, len(_SWEPT_AT))
