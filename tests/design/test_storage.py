"""Saving and resuming an experiment."""

import json
import os
from dataclasses import replace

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
VERSION_1 = list(SETUPS)
CUBE = oed.Grid((4, 5, 4))
CONE = oed.ConeBeam(
    CUBE,
    oed.orbits.sphere(7, pitch=0.3, source_origin=2, source_detector=3),
    (2, 2),
    oed.PhotonNoise(900),
    CUBE.box((0, 0, 0), (0.2, 0.2, 0.2)),
)
VERSION_2 = ["materials", "cone"]
SETUPS["materials"] = PARALLEL, oed.Materials(GRID), {}
SETUPS["cone"] = CONE, oed.Matern(CUBE, 0.3, mean=1), {"tolerance": 0.02, "target_error": 1e-3}
VERSION_3 = ["oriented", "learning"]
CLOCKWISE = oed.FanBeam(
    GRID, 4, 0.6, angles=ANGLES, source_origin=2, source_detector=3, clockwise=True
)
SETUPS["oriented"] = CLOCKWISE, oed.Oriented(GRID, like=TARGET), {}
SETUPS["learning"] = PARALLEL, oed.Oriented(GRID), {}
VERSION_4 = ["started", "modelled"]
MODELLED = oed.ParallelBeam(GRID, 4, 0.4, oed.PhotonNoise(900, model_error=0.02), angles=ANGLES)
SETUPS["started"] = PARALLEL, oed.EdgePromoting(GRID, iterations=3, image=TARGET), {}
SETUPS["modelled"] = MODELLED, oed.Matern(GRID, 0.2), {}


def started(name, rays_per_detector=None, **extra):
    scanner, prior, options = SETUPS[name]
    scanner = replace(scanner, rays_per_detector=rays_per_detector)
    run = oed.Experiment(scanner, prior, **options, **extra)
    if name in VERSION_2:
        for view, exposure in zip(scanner.views[::3], (1, 0.25, 3), strict=False):
            run.observe(view, [0.3, np.nan, 0.5, 0.2], exposure=exposure)
        return run
    run.run(lambda beam: scanner.matrix(*beam) @ TARGET.ravel(), 2)
    run.take((33, 0.01))
    run.observe((70, 0), [0.3, np.nan, 0.5, 0.2])
    return run


def assert_same(one, other):
    assert (list(one.design), one.suggest()) == (list(other.design), other.suggest())
    assert list(one.design.exposures) == list(other.design.exposures)
    for name in "gains", "mean", "std", "roi":
        assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("name", SETUPS)
def test_a_saved_experiment_resumes(name, tmp_path):
    run = started(name)
    run.save(tmp_path / "scan.oed")
    assert_same(oed.Experiment.load(tmp_path / "scan.oed"), run)
    assert [file.name for file in tmp_path.iterdir()] == ["scan.oed"]


@pytest.mark.parametrize(
    "version, name",
    [(1, name) for name in VERSION_1]
    + [(2, name) for name in VERSION_2]
    + [(3, name) for name in VERSION_3]
    + [(4, name) for name in VERSION_4]
    + [(5, name) for name in ("smooth", "cone")],
)
def test_files_of_every_format_version_open(version, name):
    loaded = oed.Experiment.load(ROOT / f"tests/data/version{version}_{name}.npz")
    assert_same(loaded, started(name, rays_per_detector=1 if version < 5 else None))


def with_own_measurements():
    rows = [np.eye(80)[:3], np.exp(1j * np.arange(80))[None], sparse.eye_array(2, 80, k=9)]
    run = oed.Experiment(oed.Candidates(GRID, rows, noise=[0.1, 0.2, 0.3]), oed.Matern(GRID, 0.2))
    run.observe(1, [0.5 - 1j])
    return run


def test_a_file_with_own_measurements_opens():
    loaded = oed.Experiment.load(ROOT / "tests/data/version4_candidates.npz")
    assert_same(loaded, with_own_measurements())


def test_any_changed_byte_gives_the_experiment_or_a_plain_refusal(tmp_path):
    whole = (ROOT / "tests/data/version1_smooth.npz").read_bytes()
    refused = 0
    for place in np.random.default_rng(0).integers(len(whole) - 1200, len(whole), 150):
        (tmp_path / "a.npz").write_bytes(whole[:place] + b"\x63" + whole[place + 1 :])
        try:
            assert len(oed.Experiment.load(tmp_path / "a.npz")) == 4
        except (ValueError, MemoryError) as error:
            refused += 1
            assert "a.npz" in str(error)
    assert refused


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
    file = tmp_path / "scan.npz"
    whole = (ROOT / "tests/data/version1_smooth.npz").read_bytes()
    for content in whole[: len(whole) // 2], whole[:-1], b"angle,offset\n":
        file.write_bytes(content)
        with pytest.raises(ValueError, match="truncated"):
            oed.Experiment.load(file)
    np.savez(file, header=np.array({"format": "oedlib experiment"}, dtype=object))
    with pytest.raises(ValueError, match="not an oedlib experiment"):
        oed.Experiment.load(file)
    np.savez(file, header=json.dumps({"format": "oedlib experiment", "version": 6}))
    with pytest.raises(ValueError, match="newer format version 6"):
        oed.Experiment.load(file)
