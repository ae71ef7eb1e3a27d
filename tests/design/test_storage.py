"""Saving and resuming an experiment."""

import json
import os

import dense
import numpy as np
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import oedlib as oed

GRID = oed.Grid((8, 10))
TARGET = GRID.disk((0.5, 0.4), 0.25) * 1.0
ANGLES = range(0, 180, 20)
PARALLEL = oed.ParallelBeam(GRID, 4, 0.4, obstruction=GRID.box((0, 0), (0.1, 0.2)), angles=ANGLES)
FAN = oed.FanBeam(
    GRID, 4, 0.6, oed.PhotonNoise(900), angles=ANGLES, source_origin=2, source_detector=3
)
SETUPS = {
    "smooth": (
        PARALLEL,
        oed.SquaredExponential(GRID, (0.2, 0.1), 1 + TARGET),
        {"roi": TARGET > 0, "criterion": "D"},
    ),
    "matern": (FAN, oed.Matern(GRID, 0.2, mean=TARGET, nu=2.5), {"max_dose": 99}),
    "edges": (
        PARALLEL,
        oed.EdgePromoting(GRID, strength=30, smoothing=0.1, iterations=3, coarsen=2),
        {},
    ),
    "own": (
        FAN,
        oed.Covariance(GRID, sparse.eye_array(80)),
        {"weights": sparse.eye_array(9, 80, k=30)},
    ),
}


def started(name, **extra):
    scanner, prior, options = SETUPS[name]
    run = oed.Experiment(scanner, prior, **options, **extra)
    run.run(lambda beam: scanner.matrix(*beam) @ TARGET.ravel(), 2)
    run.take((33, 0.01))
    run.observe((70, 0), [0.3, np.nan, 0.5, 0.2])
    return run


def assert_same(one, other):
    assert (list(one.design), one.suggest()) == (list(other.design), other.suggest())
    for name in "gains", "mean", "std", "roi":
        assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("name", SETUPS)
def test_a_saved_experiment_resumes(name, tmp_path):
    run = started(name)
    run.save(tmp_path / "scan.oed")
    assert_same(oed.Experiment.load(tmp_path / "scan.oed"), run)
    assert [file.name for file in tmp_path.iterdir()] == ["scan.oed"]


@pytest.mark.parametrize("name", SETUPS)
def test_files_of_format_version_1_open(name):
    assert_same(oed.Experiment.load(ROOT / f"tests/data/version1_{name}.npz"), started(name))


def test_autosave_survives_a_crash_and_goes_on_after_loading(tmp_path):
    file = tmp_path / "scan.npz"
    run = started("smooth", autosave=file)
    resumed = oed.Experiment.load(file)
    assert_same(resumed, run)
    resumed.observe((5, 0), np.ones(4))
    assert len(oed.Experiment.load(file)) == 5
    with pytest.raises(FileExistsError, match="Experiment.load"):
        started("smooth", autosave=file)


def test_a_failed_write_keeps_the_old_file_and_state(tmp_path, monkeypatch):
    run = started("smooth", autosave=tmp_path / "scan.npz")

    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        run.observe((5, 0), np.ones(4))
    assert len(run) == len(oed.Experiment.load(tmp_path / "scan.npz")) == 4
    assert len(list(tmp_path.iterdir())) == 1


def test_an_operator_prior_is_passed_again(tmp_path):
    prior = oed.Covariance(GRID, aslinearoperator(dense.covariance(GRID, 0.2)))
    run = oed.Experiment(PARALLEL, prior)
    run.observe((70, 0), np.ones(4))
    run.save(tmp_path / "scan.npz")
    with pytest.raises(ValueError, match="prior="):
        oed.Experiment.load(tmp_path / "scan.npz")
    assert_same(oed.Experiment.load(tmp_path / "scan.npz", prior=prior), run)


def test_truncated_foreign_pickled_and_newer_files_are_refused(tmp_path):
    file, whole = tmp_path / "scan.npz", (ROOT / "tests/data/version1_smooth.npz").read_bytes()
    for content in whole[: len(whole) // 2], whole[:-1], b"angle,offset\n":
        file.write_bytes(content)
        with pytest.raises(ValueError, match="truncated"):
            oed.Experiment.load(file)
    np.savez(file, header=np.array({"format": "oedlib experiment"}, dtype=object))
    with pytest.raises(ValueError, match="not an oedlib experiment"):
        oed.Experiment.load(file)
    np.savez(file, header=json.dumps({"format": "oedlib experiment", "version": 3}))
    with pytest.raises(ValueError, match="newer format version 3"):
        oed.Experiment.load(file)
