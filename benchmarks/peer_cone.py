"""oedlib beside mbirjax for a cone beam: the two projectors, and 10 of 180 views of a 64³ head.

Needs `pip install -e ".[benchmark]"`. mbirjax is given the very object that is then reconstructed.
"""

import contextlib
import io
import time
from itertools import product

import home  # noqa: F401
import mbirjax
import numpy as np

import oedlib as oed
from helpers import datasets

ANGLES = np.arange(0.0, 360, 2)
GRID = oed.Grid((64, 64, 64), 0.5)
SOURCE = 64.0
DETECTOR = 128.0
NOISE = 0.5
POSES = oed.orbits.poses_at(ANGLES, pitch=1, source_origin=SOURCE, source_detector=DETECTOR)
SCANNER = oed.ConeBeam(GRID, POSES, (64, 64), NOISE)
ROI = GRID.ball((17.6, 16, 16), 6.4)
HEAD = datasets.head(64) * (np.hypot(GRID.points[0] - 16, GRID.points[1] - 16) < 15)


def model(angles: np.ndarray) -> mbirjax.ConeBeamModel:
    return mbirjax.ConeBeamModel((len(angles), 64, 64), np.radians(angles), DETECTOR, SOURCE)


def in_their_order(volume: np.ndarray, rows: int) -> np.ndarray:
    """As (row, column, slice), with the slices running down."""
    return volume[::-1, ::rows].transpose(1, 2, 0)


def convention() -> tuple[int, np.ndarray]:
    """The direction of their rows, and their angles for ours, by comparing the two projectors."""
    trial = [0, 10, 37, 45]  # the first and the last run along the voxels' faces
    ours = np.array([SCANNER.matrix(pose) @ HEAD.ravel() for pose in POSES[trial]])
    misfits = {}
    for rows, sign, shift in product((1, -1), (1, -1), (0, 90, 180, 270)):
        theirs = model(sign * ANGLES[trial] + shift).forward_project(in_their_order(HEAD, rows))
        misfits[rows, sign, shift] = np.linalg.norm(np.ravel(theirs) - ours.ravel())
    (rows, sign, shift), second = sorted(misfits, key=misfits.get)[:2]
    best, runner_up = (misfits[key] / np.linalg.norm(ours) for key in ((rows, sign, shift), second))
    print(
        f"The projectors differ by {best:.1%}, and in the next best convention by {runner_up:.1%}"
    )
    return rows, sign * ANGLES + shift


def real_error(poses: np.ndarray) -> float:
    """The relative error in the ROI, under a rough prior."""
    run = oed.Experiment(SCANNER, oed.Matern(GRID, 6.4, 0.5, 0.5, nu=0.5))
    for turn, pose in enumerate(poses):
        run.observe(pose, SCANNER.measure(HEAD, pose, seed=turn))
    return float(np.linalg.norm((run.mean - HEAD)[ROI]) / np.linalg.norm(HEAD[ROI]))


if __name__ == "__main__":
    rows, converted = convention()
    prior = oed.SquaredExponential(GRID, 3.2, std=0.5)

    def theirs() -> np.ndarray:
        volume = in_their_order(HEAD, rows)
        roi = in_their_order(ROI, rows)
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            chosen, _ = mbirjax.get_opt_views(model(converted), volume, 10, 0.2, seed=0, roi=roi)
        return POSES[np.asarray(chosen)]

    for name, choose in {
        "oedlib, greedy": lambda: oed.plan(SCANNER, prior, 10, roi=ROI, progress=False).poses,
        "mbirjax": theirs,
        "even half circle": lambda: POSES[:90:9],
    }.items():
        began = time.perf_counter()
        poses = choose()
        taken = time.perf_counter() - began
        score = oed.evaluate(SCANNER, prior, poses, roi=ROI).expected_error[-1]
        print(f"{name}: {taken:.1f} s; criterion {score:.3f}; real error {real_error(poses):.3f}")
