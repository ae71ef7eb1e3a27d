"""The sweep behind the two constants of `reconstruct`, on phantoms and on no measured scan."""

from dataclasses import replace
from itertools import product
from unittest.mock import patch

import home  # noqa: F401
import numpy as np

import oedlib as oed
from helpers import datasets
from oedlib.geometry.grid import coarsened
from oedlib.scans import phantoms
from oedlib.support import tuned

SIDE = 384
SETTINGS = list(product([0.3, 0.6, 1.2], [0.05, 0.1, 0.2]))


def error(scan: oed.Scan, truth: np.ndarray, pixels: int, views: int) -> float:
    true = coarsened(truth, SIDE // pixels)
    found = oed.reconstruct(scan, scan.angles[:: len(scan.angles) // views], pixels).mean
    return np.linalg.norm(found - true) / np.linalg.norm(true)


if __name__ == "__main__":
    head = np.kron(datasets.head(SIDE // 3)[64], np.ones((3, 3)))
    truths = 2 * np.array([phantoms.ellipses(SIDE, 100), phantoms.slotted(SIDE, 20, 1), head])
    clean = [phantoms.simulated_scan(truth, noise=1e-9, views=120) for truth in truths]
    speckle = np.random.default_rng(0).standard_normal(clean[0].sinogram.shape)
    print("noise, pixels, views: error over the least, at (SMOOTHING, PIXEL_ERROR) of", SETTINGS)
    for noise, pixels, views in product([0.005, 0.03, 0.15], [32, 64, 128], [8, 24]):
        scans = [replace(scan, sinogram=scan.sinogram + noise * speckle) for scan in clean]
        errors = []
        for smoothing, pixel_error in SETTINGS:
            with patch.multiple(tuned, SMOOTHING=smoothing, PIXEL_ERROR=pixel_error):
                pairs = zip(scans, truths, strict=True)
                errors.append(np.mean([error(*pair, pixels, views) for pair in pairs]))
        print(noise, pixels, views, np.round(errors / np.min(errors), 2), flush=True)
