"""From a scan's views to an image with error bars."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from skimage.transform import iradon_sart

import oedlib as oed
from oedlib.geometry.grid import coarsened
from oedlib.scans import phantoms

FINE = phantoms.ellipses(144, 3)
SCAN = replace(phantoms.simulated_scan(FINE, views=60), pixel_size=0.25, unit="mm")
TRUTH = coarsened(FINE, 3) / 36  # per mm, on a grid of 36 mm


def error(image):
    return np.linalg.norm(image - TRUTH) / np.linalg.norm(TRUTH)


def test_the_image_is_upright_in_its_units_and_better_than_sart():
    image, binned = oed.reconstruct(SCAN, SCAN.angles[::5], 48), SCAN.binned(3)
    rival = None
    for _ in range(10):
        rival = iradon_sart(binned.sinogram[::5].T / 0.75, SCAN.angles[::5], rival, clip=(0, 1))
    assert error(image.mean) < min(error(rival), 0.12)
    assert all(
        word in image.summary() for word in ("total variation", "48 x 48", "per mm", "misfit")
    )


@pytest.mark.parametrize("step", [10, 5])
def test_error_bars_cover_the_truth_and_come_only_when_read(step):
    image = oed.reconstruct(SCAN, SCAN.angles[::step], 48)
    image.summary()
    assert "std" not in vars(image)
    miss, std = (image.mean - TRUTH)[TRUTH > 0], image.std[TRUTH > 0]
    assert np.mean(np.abs(miss) <= 1.96 * std) > 0.85
    assert 0.5 < np.linalg.norm(std) / np.linalg.norm(miss) < 2


def test_a_scan_of_only_the_planned_views_gives_the_same_image():
    few = replace(SCAN, sinogram=SCAN.sinogram[::6], angles=SCAN.angles[::6])
    picked = oed.reconstruct(SCAN, few.angles, 32)
    assert_allclose(oed.reconstruct(few, pixels=32).mean, picked.mean, atol=1e-6)


def test_a_plans_file_is_complete_and_what_lies_outside_its_beams_is_ignored(tmp_path):
    protocol = oed.plan_scan(SCAN, 4, "disk:0.55,0.55,0.1", pixels=24)
    protocol.save(tmp_path / "beams.csv")
    columns, spoilt = protocol.design.columns(), np.full_like(SCAN.sinogram, 9.0)
    for beam in zip(
        *(columns[n] for n in ("angle_deg", "first_column", "last_column")), strict=True
    ):
        place = np.searchsorted(SCAN.angles, beam[0]), slice(int(beam[1]), int(beam[2]) + 1)
        spoilt[place] = SCAN.sinogram[place]
    from_file = oed.reconstruct(replace(SCAN, sinogram=spoilt), tmp_path / "beams.csv", 24)
    assert (columns["last_column"] - columns["first_column"]).max() < 72
    assert_allclose(from_file.mean, oed.reconstruct(SCAN, protocol).mean, atol=1e-6)


def test_every_format_holds_the_mean_the_deviation_and_the_scale(tmp_path):
    image = oed.reconstruct(SCAN, SCAN.angles[::5], 24)
    for name in "a.tif", "a.npz", "a.h5":
        image.save(tmp_path / name)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert (file.series[0].axes, file.imagej_metadata["unit"]) == ("CYX", "mm")
        assert_allclose(file.pages[0].resolution, 1 / 1.5)
        assert_allclose(file.asarray(), [image.mean, image.std], rtol=1e-6)
    for stored in np.load(tmp_path / "a.npz"), h5py.File(tmp_path / "a.h5"):
        assert_allclose([stored["mean"][()], stored["std"][()]], [image.mean, image.std])
        assert stored["pixel_size"][()] == 1.5
        stored.close()
    with pytest.raises(ValueError, match="end the name with .tif"):
        image.save(tmp_path / "a.jpg")


def test_a_cone_beam_volume_is_planned_in_its_own_angles_and_reconstructed(tmp_path):
    grid, cone = oed.Grid((24,) * 3), {"source_origin": 3.0, "source_detector": 5.0}
    truth = grid.ball((0.5, 0.5, 0.5), 0.33) + 1.0 * grid.ball((0.6, 0.55, 0.6), 0.15)
    angles = np.arange(0, 360, 5.0)
    poses = oed.orbits.poses_at(angles, pitch=0.07, **cone)
    scanner = oed.ConeBeam(grid, poses, (24, 24), 0.005)
    views = np.reshape([scanner.measure(truth, pose, seed=0) for pose in poses], (-1, 24, 24))
    scan = oed.Scan(views, angles, 11.5, pixel_size=0.07, **cone)
    protocol = oed.plan_scan(scan, 8, pixels=12)
    assert set(protocol.design.angles) <= set(angles)
    protocol.save(tmp_path / "beams.csv")
    image = oed.reconstruct(scan, tmp_path / "beams.csv", 24)
    x1, x2, x3 = (x - side / 2 for x, side in zip(image.grid.points, image.grid.sides, strict=True))
    assert np.median(image.mean[np.hypot(np.hypot(x1, x2), x3) < 0.3]) == pytest.approx(1, abs=0.1)
    assert image.mean[np.hypot(np.hypot(x1 - 0.1, x2 - 0.05), x3 - 0.1) < 0.1].mean() > 1.8
    image.save(tmp_path / "a.tif")
    assert tifffile.imread(tmp_path / "a.tif").shape == (len(image.mean), 2, 24, 24)
