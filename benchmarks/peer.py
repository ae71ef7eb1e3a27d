"""oedlib beside `mbirjax.get_opt_views`, choosing 10 of 180 views of a 100 x 100 slice.

Needs `pip install -e ".[benchmark]"`, and `OEDLIB_DATA` for the tooth. mbirjax chooses for a
reference object. It is given the very object that is then reconstructed, which favours it.
"""

import contextlib
import io
import os
from pathlib import Path

import home  # noqa: F401
import mbirjax
import numpy as np
from speed import seconds

import oedlib as oed
from helpers.problems import problem
from oedlib.geometry.grid import coarsened
from oedlib.scans import phantoms
from oedlib.scans.planning.virtual import VirtualScanner

ANGLES = np.arange(-90.0, 90.0)


def model(angles: np.ndarray) -> mbirjax.ParallelBeamModel:
    return mbirjax.ParallelBeamModel((len(angles), 1, 100), np.radians(angles))


def their_angles(ours: np.ndarray) -> np.ndarray:
    """mbirjax's angles for ours, found by comparing the two projectors."""
    image = phantoms.ellipses(100, 0)
    trial = np.array([20.0, 75.0])
    scanner = oed.ParallelBeam(oed.Grid(100, 1), 100, 99)
    wanted = np.array([scanner.matrix(angle) @ image.ravel() for angle in trial])
    for sign, shift in [(sign, shift) for sign in (1, -1) for shift in (0, 90, 180, 270)]:
        got = np.asarray(model(sign * trial + shift).forward_project(image[..., None]))[:, 0]
        if np.linalg.norm(got - wanted) < 0.03 * np.linalg.norm(wanted):
            return sign * ours + shift
    raise RuntimeError("No angle convention matches.")


def theirs(image: np.ndarray, angles: np.ndarray) -> np.ndarray:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        chosen = mbirjax.get_opt_views(model(angles), image[..., None], 10, seed=0)[0]
    return np.asarray(chosen)


def ours() -> np.ndarray:
    return oed.plan(*problem("1.1")[:2], 10, progress=False).angles


if __name__ == "__main__":
    image = phantoms.ellipses(100, 0)
    for name, work in ("oedlib", ours), ("mbirjax", lambda: theirs(image, ANGLES)):
        print(
            f"{name}: first call {seconds(work):.2f} s, best of five later {seconds(work, 5):.2f} s"
        )

    cases = {}
    for seed in range(4):
        fine = phantoms.ellipses(300, seed)
        cases[f"phantom {seed}"] = phantoms.simulated_scan(fine).binned(3), coarsened(fine, 3)
    if folder := os.environ.get("OEDLIB_DATA"):
        cases["tooth"] = oed.load_scan(Path(folder, "tooth.h5"), row=0, binning=7), None
    planned = ours()
    converted = their_angles(ANGLES)
    print("object, design: our criterion; relative error with the Gaussian and the edge prior")
    for name, (scan, truth) in cases.items():
        virtual = VirtualScanner.of(scan, 100)
        truth = virtual.reference if truth is None else truth
        scanner = virtual.scanner()
        designs = {
            "oedlib": planned,
            "mbirjax": ANGLES[theirs(truth, converted)],
            "equiangular": ANGLES[::18],
        }
        for label, angles in designs.items():
            views = [virtual.reveal(scanner, oed.Beam(angle % 180)) for angle in angles]
            misses = [
                virtual.reconstruct(kind, views).mean - truth for kind in ("gaussian", "variation")
            ]
            errors = np.linalg.norm(misses, axis=(1, 2)) / np.linalg.norm(truth)
            score = oed.evaluate(*problem("1.1")[:2], angles).expected_error[-1]
            print(f"{name}, {label}: {score:.4f}; {errors.round(3)}", flush=True)
