"""The cases that the materials prior was settled on. None is held out.

With `OEDLIB_DATA` they include the tooth, the first Helsinki disc and a slice of the head.
"""

from dataclasses import replace

import home  # noqa: F401
import numpy as np

import oedlib as oed
from helpers import datasets, materials_study
from oedlib.scans import phantoms

VIEWS = [4, 6, 12, 24]


def shapes() -> dict[str, oed.Scan]:
    images = {f"body {seed}": phantoms.ellipses(256, seed) for seed in (100, 101)}
    images["plate"] = phantoms.polygon(256, 100, corners=4, aspect=0.25)
    images["triangle"] = phantoms.polygon(256, 100, corners=3)
    images["pentagon"] = phantoms.polygon(256, 100, corners=5)
    return {name: phantoms.simulated_scan(image) for name, image in images.items()}


def others() -> dict[str, oed.Scan]:
    x1, x2 = oed.Grid(256).points
    smooth = np.exp(-((x1 - 0.45) ** 2 + (x2 - 0.5) ** 2) / 0.03)
    smooth += 0.6 * np.exp(-((x1 - 0.68) ** 2 + (x2 - 0.62) ** 2) / 0.006)
    images = {"smooth": smooth, "head": datasets.head(128)[64]}
    scans = {name: phantoms.simulated_scan(image) for name, image in images.items()}
    for seed in range(5):
        disc = phantoms.simulated_scan(2.6 * phantoms.perforated(256, seed), seed=seed)
        hardened = disc.sinogram - 0.06 * disc.sinogram**2
        scans[f"disc {seed}"] = replace(disc, sinogram=hardened)
    return scans | {key: scan for key, _, scan in datasets.examples()}


if __name__ == "__main__":
    print(f"At {VIEWS} views: error over edge-promoting, coverage, predicted over real error")
    table = materials_study.on_each(
        materials_study.quality, shapes() | others(), 64, VIEWS, workers=-1
    )
    for name, (edge, ours) in table.items():
        columns = ours.error / edge.error, ours.coverage, ours.spread
        print(f"{name:<10}", *(column.round(2) for column in columns), flush=True)
