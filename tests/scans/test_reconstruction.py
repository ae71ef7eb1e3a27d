"""From a scan's views to an image with error bars."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from scipy.ndimage import binary_erosion, gaussian_filter
from skimage.transform import iradon_sart

import oedlib as oed
from oedlib.geometry.grid import coarsened
from oedlib.scans import phantoms
from oedlib.scans.imaging import Imager

FINE = phantoms.ellipses(144, 3)
SCAN = replace(phantoms.simulated_scan(FINE, views=60), pixel_size=0.25, unit="mm")
TRUTH = coarsened(FINE, 3) / 36  # per mm, on a grid of 36 mm


def error(image):
    return np.linalg.norm(image - TRUTH) / np.linalg.norm(TRUTH)


def test_the_image_is_upright_in_its_units_and_better_than_sart():
    image = oed.reconstruct(SCAN, SCAN.angles[::5], 48)
    binned = SCAN.binned(3)
    rival = None
    for _ in range(10):
        rival = iradon_sart(binned.sinogram[::5].T / 0.75, SCAN.angles[::5], rival, clip=(0, 1))
    assert error(image.mean) < min(error(rival), 0.12)
    assert all(
        word in image.summary() for word in ("total variation", "48 x 48", "per mm", "misfit")
    )


@pytest.mark.parametrize(("step", "widest"), [(10, 4), (5, 2)])  # six views may hide more than here
def test_error_bars_cover_the_truth_and_come_only_when_read(step, widest):
    image = oed.reconstruct(SCAN, SCAN.angles[::step], 48)
    image.summary()
    assert "std" not in vars(image)
    miss = (image.mean - TRUTH)[TRUTH > 0]
    std = image.std[TRUTH > 0]
    assert np.mean(np.abs(miss) <= 1.96 * std) > 0.85
    assert 0.5 < np.linalg.norm(std) / np.linalg.norm(miss) < widest


def test_a_scan_of_only_the_planned_views_gives_the_same_image():
    few = replace(SCAN, sinogram=SCAN.sinogram[::6], angles=SCAN.angles[::6])
    picked = oed.reconstruct(SCAN, few.angles, 32)
    assert_allclose(oed.reconstruct(few, pixels=32).mean, picked.mean, atol=1e-6)


def test_a_plans_file_is_complete_and_what_lies_outside_its_beams_is_ignored(tmp_path):
    protocol = oed.plan_scan(SCAN, 4, "disk:0.55,0.55,0.1", pixels=24)
    protocol.save(tmp_path / "beams.csv")
    columns = protocol.design.columns()
    spoilt = np.full_like(SCAN.sinogram, 9.0)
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
    grid = oed.Grid((24,) * 3)
    cone = {"source_origin": 3.0, "source_detector": 5.0}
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


def test_error_bars_hold_on_edges_and_are_not_idle_on_flat_parts():
    image = oed.reconstruct(SCAN, SCAN.angles[::6], 72)
    truth = coarsened(FINE, 2) / 36
    is_edge = np.hypot(*np.gradient(truth)) > 0.05 * truth.max()
    miss = np.abs(image.mean - truth)
    assert np.mean(miss[is_edge] <= 1.96 * image.std[is_edge]) > 0.9
    assert np.median(image.std[is_edge]) > 1.5 * np.median(image.std[~is_edge & (truth > 0)])


def test_error_bars_include_the_texture_that_the_solver_flattens(monkeypatch):
    grain = gaussian_filter(np.random.default_rng(0).normal(size=FINE.shape), 1.5)
    scan = phantoms.simulated_scan((FINE > 0) * (1 + grain / 2), views=40, noise=1e-4)
    inner = binary_erosion(coarsened(FINE, 3) > 0, iterations=4)
    whole = oed.reconstruct(scan, pixels=48).std[inner].mean()
    monkeypatch.setattr(Imager, "flattened", lambda _, image, views: 0 * image)
    assert whole > 1.2 * oed.reconstruct(scan, pixels=48).std[inner].mean()


def test_repeated_frames_are_all_used_and_count_as_one_direction():
    once = replace(SCAN, sinogram=SCAN.sinogram[::6], angles=SCAN.angles[::6])
    scatter = np.tile([[0.2], [-0.2]], (len(once.angles), 1))
    jitter = np.tile([0, 0.01], len(once.angles))
    twice = replace(
        once, sinogram=once.sinogram.repeat(2, 0) + scatter, angles=once.angles.repeat(2) + jitter
    )
    single, double = (oed.reconstruct(scan, once.angles, 32) for scan in (once, twice))
    assert np.linalg.norm(double.mean - single.mean) < 0.07 * np.linalg.norm(single.mean)
    assert double.std.mean() == pytest.approx(single.std.mean(), rel=0.1)
    assert f"10, with {20 * 144} readings of the file, averaged from 20 frames" in double.summary()


def test_the_summary_names_the_detail_that_pixels_hide():
    summary = oed.reconstruct(SCAN, SCAN.angles[::5], 24).summary()
    assert "hide detail under 1.5 mm; the detector resolves 0.25 mm" in summary


def test_a_count_is_no_angle_and_a_unit_applies_to_a_list():
    with pytest.raises(ValueError, match="not their number"):
        oed.reconstruct(SCAN, 12)
    radians = oed.reconstruct(SCAN, np.radians(SCAN.angles[::10]), 16, angle_unit="rad")
    assert_allclose(radians.mean, oed.reconstruct(SCAN, SCAN.angles[::10], 16).mean)


def test_error_bars_can_be_left_out(tmp_path):
    image = oed.reconstruct(SCAN, SCAN.angles[::5], 16)
    image.save(tmp_path / "a.tif", std=False)
    assert "std" not in vars(image)
    assert_allclose(tifffile.imread(tmp_path / "a.tif"), image.mean, rtol=1e-6)


@pytest.mark.parametrize("place", [(0.6, 0.55), (0.5, 0.5)])
def test_a_pin_that_stops_every_photon_stays_in_the_image(tmp_path, place):
    grid = oed.Grid(64)
    pin = grid.disk(place, 0.05)
    scan = phantoms.simulated_scan(grid.disk((0.5, 0.5), 0.35) + 900.0 * pin, views=12)
    rng = np.random.default_rng(0)
    np.save(tmp_path / "a.npy", rng.poisson(5000 * np.exp(-scan.sinogram)))
    with pytest.warns(UserWarning, match="opaque"):
        read = oed.load_scan(tmp_path / "a.npy", angles=scan.angles, flat=rng.poisson(5000, 64))
    assert 64 * oed.reconstruct(read).mean[pin].mean() > 40


def test_a_beam_from_the_opposite_side_has_the_opposite_offset(tmp_path):
    images = []
    for turn, offset in (0, 5), (180, -5):
        rows = [f"{angle + turn},{offset},16" for angle in (0, 60, 120)]
        (tmp_path / "beams.csv").write_text("\n".join(["angle_deg,offset,width", *rows]))
        images.append(oed.reconstruct(SCAN, tmp_path / "beams.csv", 24).mean)
    assert_allclose(*images, atol=1e-9)


def test_error_bars_follow_the_unit_and_widen_where_edges_run_together(monkeypatch):
    scan = phantoms.simulated_scan(phantoms.slotted(96), seed=0)
    denser = replace(scan, sinogram=8 * scan.sinogram)
    usual, scaled = (oed.reconstruct(one, scan.angles[::23], 32).std for one in (scan, denser))
    np.testing.assert_allclose(scaled, 8 * usual, rtol=0.02)
    monkeypatch.setattr("oedlib.support.tuned.BARS_GREY", 0)
    assert (oed.reconstruct(scan, scan.angles[::23], 32).std / usual).min() < 0.9
