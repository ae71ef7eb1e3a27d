"""The sweep behind the defaults of `EdgePromoting` and `replay`.

It uses phantoms 100 to 105, which no figure uses, and no measured scan.
"""

from functools import partial
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed

import oedlib as oed
from oedlib.geometry.grid import coarsened
from oedlib.paper import phantoms
from oedlib.scans import virtual

SEEDS = range(100, 106)
# What is scored, where the setting goes, and the setting.
SETTINGS = [
    *[("reference", "constants", {"SMOOTHNESS": value}) for value in (0.1, 0.3, 0.6, 1)],
    *[("gaussian", "constants", {"LENGTH": value}) for value in (0.05, 0.2, 0.8)],
    *[
        ("equiangular", "constants", {"SHARP": virtual.SHARP | {"strength": s}})
        for s in (100, 300, 1000)
    ],
    *[("edge", "prior", {"strength": s, "smoothing": t}) for s in (30, 300) for t in (0.1, 1)],
    ("edge", "prior", {"strength": 10}),
    ("edge", "prior", {"iterations": 2}),
    ("edge", "prior", {"smoothing": 0.3}),
    ("edge", "replay", {"candidates": 120}),
    *[("gaussian", "constants", {"MODEL_ERROR": value}) for value in (0.003, 0.03)],
    *[("edge", "constants", {"MODEL_ERROR": value}) for value in (0.003, 0.03)],
]


def score(kind: str, where: str, setting: dict, seed: int) -> tuple[float, float]:
    """The relative error and the coverage, at the dose of six views."""
    image = phantoms.ellipses(256, seed)
    scan, truth = phantoms.simulated_scan(image, seed=seed), coarsened(image, 4)
    given = {"constants": {}, "prior": {}, "replay": {}} | {where: setting}
    edge_prior = partial(oed.EdgePromoting, **given["prior"])
    with patch.multiple(virtual, EdgePromoting=edge_prior, **given["constants"]):
        if kind == "reference":
            found = virtual.VirtualScanner(scan.binned(4), scan.grid(64), None).reference()
            return np.linalg.norm(found - truth) / np.linalg.norm(truth), np.nan
        options = {
            "prior": "gaussian" if kind == "gaussian" else "edge",
            "strategies": [kind],
        } | given["replay"]
        result = oed.replay(
            scan,
            [6],
            width=0.25,
            reference=truth,
            repeats=3 if kind == "equiangular" else 1,
            progress=False,
            **options,
        )
    return result.curves[kind].error.mean(), result.curves[kind].coverage


if __name__ == "__main__":
    print("what is scored, setting: mean error, mean coverage; the error on each phantom")
    results = Parallel(-1, return_as="generator")(
        delayed(score)(*one, seed) for one in SETTINGS for seed in SEEDS
    )
    for kind, _, setting in SETTINGS:
        scores = np.array([next(results) for _ in SEEDS])
        print(kind, setting, scores.mean(axis=0).round(3), scores[:, 0].round(3), flush=True)
