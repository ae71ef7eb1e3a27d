"""How well a geometry explains a sinogram: a coarse least-squares fit of any object at all.

On a disc, the Zernike polynomial (n, m) has the views sqrt(1 - s^2) U_n(s) exp(i m angle), where
U_n is Chebyshev's polynomial of the second kind. So the fit needs no pixels, and takes any rays.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.ndimage import gaussian_filter1d

from ...support.checks import Array, Index
from ...support.threads import single_blas
from . import levels

DEGREE = 18
_VIEWS = 48  # the most that are fitted, which is well over two for each degree of the polynomials
_COLUMNS = 40  # of each view, likewise
_BLUR = 0.045  # of the shadow's width. It takes out the detail that the polynomials lack.
_STEADYING = 1 / 100  # of the detector: the blur under which the shadow's ends are found
_STEADIED = 1 / 28  # of the detector: the readings that such a blur averages, 2 √π times as many
_LIT_DEVIATIONS = 4  # which noise does not reach beside the shadow
_LIT_PERCENTILE = 95  # of the views; a column is lit if the shadow reaches it in a few of them
_AIR_MARGIN = 2  # blurs of air that are fitted beside a whole shadow
_CUT_MARGIN = 1.5  # blurs that are left out beside a cut, where nothing is known
_SHADOW = 0.06  # of the contrast, above which a column lies in the shadow
_LEAST_BLUR = 0.7  # columns, so that the blur still spans neighbouring readings
_DISC_IF_WHOLE = 1.1  # the fitted disc's radius over the shadow's, which leaves room for the blur
_DISC_IF_CUT = 1.5  # the same where the object goes on beyond the detector
_RIDGE = 1e-8  # keeps the fit solvable where a short arc leaves some polynomials unseen
_N, _M = np.array([(n, m) for n in range(DEGREE + 1) for m in range(-n, n + 1, 2)]).T


class Optics(NamedTuple):
    """A guess at the geometry, with lengths in columns. Parallel rays come from infinitely far."""

    centre: float
    source_detector: float = np.inf
    sense: int = 1

    def lines(self, angles: Array, columns: Array) -> tuple[Array, Array]:
        """Each ray's normal in radians, and each column's distance from the axis.

        That distance is in proportion only, so the source's own distance does not matter.
        """
        positions = columns - self.centre
        lean = np.arctan(positions / self.source_detector)
        return self.sense * np.radians(angles)[:, None] - lean, positions * np.cos(lean)


def filled(sinogram: Array, angles: Array) -> tuple[Array, Array]:
    """The views that are mostly present, with their gaps interpolated, and their angles."""
    present = (~np.isnan(sinogram)).sum(axis=1)
    keep = (present >= present.max() / 2) & (present > 0)
    columns = np.arange(sinogram.shape[1])
    views = sinogram[keep]
    for view in views:
        known = ~np.isnan(view)
        view[~known] = np.interp(columns[~known], columns[known], view[known])
    return views, angles[keep]


def _air_and_shadow(views: Array, noise: float) -> tuple[float, Index]:
    """What air reads, and the first and the last column that the object's shadow reaches."""
    count = views.shape[1]
    steady = gaussian_filter1d(views, _STEADYING * count, axis=1)
    sides = np.median(steady[:, [0, -1]], axis=0)
    air = min(sides.min(), levels.BRIGHTEST_AIR * steady.max())
    steady_noise = noise / np.sqrt(max(_STEADIED * count, 1))
    threshold = max(_SHADOW * (steady.max() - air), _LIT_DEVIATIONS * steady_noise)
    is_lit = np.percentile(steady - air, _LIT_PERCENTILE, axis=0) > threshold
    return air, np.flatnonzero(is_lit | ~is_lit.any())[[0, -1]]


class CoarseFit:
    """Some of a sinogram's views, blurred and cut to the object's shadow.

    Attributes:
        ends: The first and the last column of the shadow.
        is_whole: Whether there is air on both sides of it.
        noise: The misfit that noise alone would leave.
    """

    def __init__(self, sinogram: Array, angles: Array) -> None:
        some = levels.evenly_picked(len(angles), _VIEWS)
        views, self.angles = filled(sinogram[some], angles[some])
        count = views.shape[1]
        noise = levels.find_noise(views)
        air, self.ends = _air_and_shadow(views, noise)

        blur = _BLUR * (np.ptp(self.ends) + 1)
        has_air = self.ends != [0, count - 1]
        self.is_whole = bool(has_air.all())
        low, high = self.ends + np.where(has_air, _AIR_MARGIN, -_CUT_MARGIN) * [-blur, blur]
        self.columns = np.linspace(low, high, _COLUMNS)

        # Blur the views, which go on past the detector as air, or at a cut as their last reading.
        beyond = np.arange(-count, 2 * count)
        apart = (beyond[:, None] - self.columns) / max(blur, _LEAST_BLUR)
        weights = np.exp(-(apart**2) / 2)
        padded = np.pad(views - air, ((0, 0), (count, count)), mode="edge")
        padded[:, :count] *= self.ends[0] == 0
        padded[:, -count:] *= self.ends[1] == count - 1
        weights /= weights.sum(axis=0)
        self.values = (padded @ weights).ravel()
        scatter = noise * np.linalg.norm(weights) * np.sqrt(len(views))
        self.noise = float(scatter / (np.linalg.norm(self.values) or 1))

    @single_blas()
    def misfit(self, optics: Optics) -> float:
        """The share of the readings that no object explains in a geometry."""
        normals, distances = optics.lines(self.angles, self.columns)
        disc = _DISC_IF_WHOLE if self.is_whole else _DISC_IF_CUT
        s = distances / np.abs(distances).max() / disc

        # sqrt(1 - s^2) U_n(s) = sin((n + 1) arccos s)
        radial = np.sin(np.arange(1, DEGREE + 2) * np.arccos(s)[:, None])
        turns = np.arange(-DEGREE, DEGREE + 1)
        angular = np.cos(normals[..., None] * turns + np.pi / 4)  # m and -m span both waves
        basis = angular.reshape(len(self.values), -1)[:, _M + DEGREE]
        basis *= np.tile(radial[:, _N], (len(self.angles), 1))

        normal = basis.T @ basis
        normal += _RIDGE * normal.max() * np.eye(len(normal))
        coefficients = cho_solve(cho_factor(normal, check_finite=False), basis.T @ self.values)
        fitted = basis @ coefficients
        return float(np.linalg.norm(fitted - self.values) / (np.linalg.norm(self.values) or 1))
