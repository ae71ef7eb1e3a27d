"""What real scans get wrong is corrected or left out, and a clean scan is left alone."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from conftest import measured_scan
from numpy.testing import assert_allclose
from samples import CENTRE, sinogram

import oedlib as oed
from oedlib.scans.calibration import flats

ANGLES = np.arange(0, 180, 2.0)
PHOTONS = 20_000
CLEAN = sinogram(ANGLES)


def counts(attenuation=CLEAN, beam=1.0, seed=0):
    return np.random.default_rng(seed).poisson(PHOTONS * beam * np.exp(-attenuation))


@pytest.fixture
def load(tmp_path):
    def read(values, angles=ANGLES, **options):
        np.save(tmp_path / "a.npy", values)
        return oed.load_scan(tmp_path / "a.npy", angles=angles, **options)

    return read


def assert_right(scan, expected=CLEAN):
    assert np.nanmean(np.abs(scan.sinogram - expected)) < 0.012
    assert abs(scan.centre - CENTRE) < 0.15


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_a_clean_scan_gains_no_warning_and_loses_no_reading(load, seed):
    scan = load(values := counts(seed=seed), flat=PHOTONS)
    assert_allclose(scan.sinogram, -np.log(values / PHOTONS), atol=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["tooth.h5", "htc2022_ta_full.mat", "htc2022_tb_full.mat"])
def test_nor_does_a_clean_measured_one(name):
    assert oed.load_scan(measured_scan(name)).missing == 0


@pytest.mark.parametrize("frame", [0, 40])
@pytest.mark.parametrize("level, cause", [(PHOTONS, "no sample"), (30, "no beam"), (0, "no beam")])
def test_blank_and_dark_frames_are_left_out(load, frame, level, cause):
    values = counts()
    values[frame] = np.random.default_rng(1).poisson(level, 64)
    with pytest.warns(UserWarning, match=f"1 frames of a.npy with {cause}, at {2 * frame}°"):
        assert_right(load(values, flat=PHOTONS), np.delete(CLEAN, frame, axis=0))


def test_zingers_become_missing(load):
    values = counts()
    places = ([5, 30, 61], [3, 27, 35])
    values[places] = 65535
    with pytest.warns(UserWarning, match="3 zingers"):
        assert_right(scan := load(values, flat=PHOTONS))
    assert np.array_equal(np.nonzero(np.isnan(scan.sinogram)), places)


@pytest.mark.parametrize("beam", [0.7, np.linspace(1, 0.85, 90)[:, None]])
def test_a_weak_or_drifting_beam_is_taken_from_the_air(load, beam):
    with pytest.warns(UserWarning, match="Air reads"):
        assert_right(load(counts(beam=beam), flat=PHOTONS))
    assert load(counts(beam=beam), flat=PHOTONS, air=0).sinogram[-1, :4].mean() > 0.1


@pytest.mark.parametrize("scale", [1, 1 / PHOTONS])
def test_intensities_are_not_taken_for_attenuations(load, scale):
    values = scale * counts().astype(float)
    values[50, 30] = -1e-3
    with pytest.warns(UserWarning) as said:
        assert_right(load(values))
    assert "holds intensities" in str(said[0].message)


@pytest.mark.parametrize("centre", [6.4, 57.0])
def test_the_axis_of_an_offset_whole_turn(load, centre):
    angles = np.arange(0, 360, 2.0)
    scan = load(counts(sinogram(angles, centre=centre, radius=40)), angles, flat=PHOTONS)
    assert abs(scan.centre - centre) < 0.2
    assert scan.needs_whole_turn


def test_finding_the_axis_takes_no_memory_in_views_squared(load):
    values = sinogram(angles := np.arange(6000) * 0.06, radius=45)
    tracemalloc.start()
    with pytest.warns(UserWarning, match="wider than the detector"):
        assert abs(load(values, angles).centre - CENTRE) < 0.1
    assert tracemalloc.get_traced_memory()[1] < 6e7
    tracemalloc.stop()


@pytest.mark.parametrize(
    "name, angles, axis, said",
    [
        ("wire", None, 85.85, "Air reads"),
        ("neutron_rods.tif", np.linspace(0, 360, 459), 245.2, "holds intensities"),
        ("dendrite.npy", np.arange(360) / 2, 627.75, "wider than the detector"),
    ],
)
def test_measured_scans_with_defects_explain_their_unseen_views(name, angles, axis, said):
    with pytest.warns(UserWarning):
        scan = oed.load_scan(measured_scan(name), angles=angles)
    assert said in " ".join(scan.notes)
    assert abs(scan.centre - axis) < 1.5
    options = {"pixels": 32, "detectors": 32, "repeats": 1, "strategies": ["equiangular"]}
    shift = 0.02 * scan.sinogram.shape[1]
    scans = [replace(scan, centre=scan.centre + side * shift) for side in (0, -1, 1)]
    found, *beside = (oed.replay(s, [21], **options).curves["equiangular"] for s in scans)
    assert found.unseen_error < min(curve.unseen_error for curve in beside)


def test_a_reading_with_no_photon_counts_as_half_of_one():
    counts = np.random.default_rng(0).poisson(500, (6, 1, 20)).astype(float)
    counts[..., 8:11] = 0
    found = flats.attenuation(counts, np.full((1, 20), 1000.0), np.zeros((1, 20)))
    assert found.starved == 18
    assert np.allclose(found.views[..., 8:11], np.log(1000 / 0.5))
