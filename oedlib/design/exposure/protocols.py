"""The ways in which practitioners spread a dose, each as a shape that is yet to be scaled."""

import numpy as np

from ...fast.bins import Bins
from ...geometry.base import Geometry
from ...support.checks import Array, Index, Mask
from ...support.threads import each
from ...support.ties import rounded
from .dose import WORK_BYTES

_SOLID = 0.1  # of the largest attenuation, above which a pixel belongs to the object
_RAYS_ACROSS = 48  # the grid, which is enough to tell what a candidate meets


def view_numbers(scanner: Geometry) -> Index:
    """Which view each candidate belongs to. A view is one direction of the source."""
    if not scanner.has_rays:
        return np.arange(len(scanner.views))
    directions = rounded(scanner.directions(scanner.views))
    _, first, view_of = np.unique(directions, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[view_of]


def _most_of_view(values: Array, view_of: Index) -> Array:
    most = np.zeros(view_of.max() + 1)
    np.maximum.at(most, view_of, values)
    return most[view_of]


def shapes(scanner: Geometry, attenuation: Array, roi: Mask) -> dict[str, list[Array]]:
    """The versions of each protocol that differs from even exposure on this scanner.

    A shutter opens for the candidates that meet the object, or the ROI, at all or with half their
    rays. The square-root rule gives each view the root of its largest attenuation factor.
    """
    views = scanner.views
    view_of = view_numbers(scanner)
    if not scanner.has_rays:
        return {"even": [np.ones(len(views))]}
    images = np.stack([attenuation, attenuation > _SOLID * attenuation.max(), roi], axis=-1)
    images = images.reshape(-1, 3)
    bins = Bins(scanner, max(scanner.grid.sides) / _RAYS_ACROSS)
    places = bins.sample(np.ones(scanner.detector_count, dtype=bool)).places

    def look(view: Array) -> list[float]:
        readings = scanner.rays_to(tuple(view), places) @ images
        return [readings[:, 0].max(), *(readings[:, 1:] > 0).mean(axis=0)]

    size = WORK_BYTES * bins.count * scanner.entries_per_ray
    parts = each(lambda part: list(map(look, views[part])), len(views), size)
    densest, on_object, on_roi = np.concatenate(parts).T
    found: dict[str, list[Array]] = {"even": [np.ones(len(views))]}
    for name, share in ("collimated", on_object), ("aimed", on_roi):
        versions = [share > 0, (share > 0) & (share >= _most_of_view(share, view_of) / 2)]
        is_new = name == "collimated" or not (roi | scanner.obstruction).all()
        if is_new and share.any() and not versions[1].all():
            found[name] = [one.astype(float) for one in versions]
    if densest.any():
        rule = np.exp((_most_of_view(densest, view_of) - densest.max()) / 2)
        for name, masks in list(found.items()):
            label = "square root" if name == "even" else f"square root, {name}"
            found[label] = [rule * mask for mask in masks]
    return found
