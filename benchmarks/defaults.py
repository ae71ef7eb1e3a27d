"""The sweep behind the defaults of `EdgePromoting` and `replay`, one setting at a time.

It uses phantoms 100 to 102, which no figure uses, and no measured scan.
"""

from functools import partial
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed

import oedlib as oed
from oedlib import _bench, phantoms
from oedlib.grid import coarsened

SETTINGS = [
    ("edge", {}),
    *[("edge", {"strength": value}) for value in (30, 100, 1000)],
    *[("edge", {"smoothing": value}) for value in (0.03, 0.3, 1)],
    *[("gaussian", {"length": value}) for value in (0.05, 0.2, 0.8)],
]


def score(prior: str, setting: dict[str, float], seed: int) -> list[float]:
    image = phantoms.ellipses(256, seed)
    with (
        patch.object(_bench, "EdgePromoting", partial(oed.EdgePromoting, **setting)),
        patch.object(_bench, "LENGTH", setting.get("length", _bench.LENGTH)),
    ):
        curves = oed.replay(
            phantoms.simulated_scan(image, seed=seed),
            [6],
            width=0.25,
            prior=prior,
            strategies=[prior, "equiangular"],
            repeats=1,
            reference=coarsened(image, 4),
            progress=False,
        ).curves
    return [curve.error.mean() for curve in curves.values()] + [curves[prior].coverage]


if __name__ == "__main__":
    print("prior, setting: mean error of its own design, of equiangular views; coverage")
    jobs = (delayed(score)(*one, seed) for one in SETTINGS for seed in (100, 101, 102))
    results = Parallel(-1, return_as="generator")(jobs)
    for prior, setting in SETTINGS:
        means = np.mean([next(results) for _ in range(3)], axis=0)
        print(prior, setting or "(defaults)", means.round(3), flush=True)
