"""What one unit of exposure of each candidate costs, in photons sent or absorbed."""

import numpy as np
from scipy import sparse

from ...fast.bins import Bins
from ...geometry.base import Geometry
from ...support.checks import Array, Mask
from ...support.threads import each

KINDS = ("exposure", "incident", "absorbed")
WORK_BYTES = 100  # for each entry of a ray, while it is traced and sorted


def _absorbed(rays: sparse.csr_array, attenuation: Array, region: Mask, depth: Array) -> Array:
    """The share of each ray's photons that stop in a region, by Beer's law from the source on."""
    ray = np.arange(rays.shape[0]).repeat(np.diff(rays.indptr))
    order = np.lexsort((depth, ray))
    pixels = rays.indices[order]
    steps = rays.data[order] * attenuation.ravel()[pixels]
    passed = np.append(0, np.cumsum(steps))
    before = passed[:-1] - passed[rays.indptr[ray]]
    # exp(-before) of the photons reach a pixel, and 1 - exp(-step) of those stop in it.
    stopped = np.exp(-before) * -np.expm1(-steps) * region.ravel()[pixels]
    return np.asarray(np.bincount(ray, stopped, rays.shape[0]), float)


def costs(scanner: Geometry, kind: str, attenuation: Array, region: Mask) -> Array:
    """For each candidate: 1, the photons along its open rays, or those that a region absorbs.

    Without `PhotonNoise`, each detector is sent one photon.
    """
    views = scanner.views
    grid = scanner.grid
    if kind == "exposure":
        return np.ones(len(views))
    if not scanner.has_rays:
        raise ValueError(f"cost is {kind!r}, but these candidates send no photons; leave it out.")
    incident = np.broadcast_to(scanner.noise_model.incident, scanner.detector_count)
    bins = Bins(scanner, grid.pixel_size / 2)
    points = np.reshape(grid.points, (grid.ndim, -1))

    def cost(view: Array) -> float:
        is_open = scanner.open_detectors(tuple(view))
        if kind == "incident" or not is_open.any():
            return float(incident[is_open].sum())
        sample = bins.sample(is_open)
        rays = scanner.rays_to(tuple(view), sample.places)
        depth = -scanner.directions(view[None])[0] @ points[:, rays.indices]
        sent = bins.totals(incident[is_open], is_open)[sample.is_used]
        return float(sent @ _absorbed(rays, attenuation, region, depth))

    size = WORK_BYTES * bins.count * scanner.entries_per_ray
    return np.concatenate(each(lambda part: list(map(cost, views[part])), len(views), size, "dose"))
