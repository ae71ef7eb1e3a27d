"""Laboratory scanners' folders, and the check of a geometry against its views."""

import shutil
import warnings
from functools import cache

import numpy as np
import pytest
import tifffile
from conftest import measured_scan
from numpy.testing import assert_allclose
from PIL import Image

import oedlib as oed
from oedlib.scans import phantoms

GRID = oed.Grid(96, 0.125)
FAN = {"source_origin": 20.0, "source_detector": 45.0}
TURN = tuple(range(0, 360, 4))


@cache
def counts(angles, centre=47.5):
    """96 columns of 0.35 mm, with the axis at a column."""
    scanner = oed.FanBeam(GRID, 96, 95 * 0.35, 0.003, offsets=[0], span=60, **FAN)
    image = phantoms.slotted(96, 25, scatter=30) / 8
    offset = (47.5 - centre) * 0.35
    views = [scanner.measure(image, (angle, offset), seed=i) for i, angle in enumerate(angles)]
    return np.rint(40000 * np.exp(-np.array(views))).astype(np.uint16)


def write_frames(folder, views, name="part_{:04d}.tif"):
    for number, view in enumerate(views, 1):
        Image.fromarray(np.tile(view, (4, 1))).save(folder / name.format(number))


def read(path, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        return oed.load_scan(path, **options), " ".join(str(one.message) for one in said)


def read_fan(tmp_path, views, angles, **options):
    np.save(tmp_path / "a.npy", views)
    return read(tmp_path / "a.npy", angles=angles, flat=40000, pixel_size=0.35, **FAN, **options)


def assert_is_the_fan(scan):
    assert_allclose([scan.source_origin, scan.source_detector, scan.pixel_size], [20, 45, 0.35])
    assert_allclose(np.diff(scan.angles), 4)
    assert scan.misfit < 0.06


@pytest.mark.parametrize(
    "angles, centre", [(TURN, 50.7), (tuple(range(0, 230, 2)), 44.2), (TURN, 16.0)]
)
@pytest.mark.parametrize("sense", [1, -1])
def test_the_axis_and_the_sense_come_from_whole_short_and_offset_scans(
    tmp_path, angles, centre, sense
):
    views = counts(tuple(sense * angle for angle in angles), centre)
    scan, said = read_fan(tmp_path, views, angles)
    assert abs(scan.centre - centre) < 0.5
    assert scan.clockwise == (sense < 0) == ("other direction" in said)


def test_what_the_user_states_wins_with_a_warning(tmp_path):
    scan, said = read_fan(tmp_path, counts(TURN, 50.7), "0:360:4", centre=45, clockwise=False)
    assert scan.centre == 45
    assert "axis at column 50" in said


@pytest.mark.parametrize("encoding, suffix", [("utf-8", "tif"), ("utf-16", "png")])
def test_a_nikon_folder_opens_with_no_options(tmp_path, encoding, suffix):
    write_frames(tmp_path, counts(TURN, 50.7), "part_{:04d}." + suffix)
    lines = ["[XTekCT]", "SrcToObject=20", "SrcToDetector=45", "DetectorPixelSizeX=0.35"]
    lines += ["WhiteLevel=40000", "Projections=90", "AngularStep=4"]
    (tmp_path / "part.xtekct").write_text("\r\n".join(lines), encoding)
    scan, _ = read(tmp_path)
    assert_is_the_fan(scan)
    assert abs(scan.centre - 50.7) < 0.5


def test_a_skyscan_folder_opens_without_its_previews(tmp_path):
    write_frames(tmp_path, counts(TURN), "dark_seed_{:08d}.tif")
    tifffile.imwrite(tmp_path / "dark_seed_arc.tif", np.ones((4, 96), np.uint16))
    lines = ["[Acquisition]", "Object to Source (mm)=20", "Camera to Source (mm)=45"]
    lines += ["Image Pixel Size (um)=155,5555556", "Rotation Step (deg)=4"]
    (tmp_path / "dark_seed_.log").write_text("\n".join([*lines, "Reference Intensity=40000"]))
    assert_is_the_fan(read(tmp_path)[0])


def test_a_real_nikon_log_explains_its_measured_frames(tmp_path):
    shutil.copytree(measured_scan("nikon/balls"), tmp_path / "balls", copy_function=shutil.copyfile)
    (tmp_path / "balls").chmod(0o755)
    for number, frame in enumerate(np.load(measured_scan("balls.npy")), 1):
        tifffile.imwrite(tmp_path / f"balls/balls_{number:04d}.tif", frame)
    scan, _ = read(tmp_path / "balls", row="all", flat=255, pixel_size=1.6, binning=4)
    assert_allclose([scan.source_origin, scan.source_detector], [149.2543, 867.5093], rtol=1e-6)
    assert (len(scan.angles), scan.clockwise) == (16, False)
    assert oed.reconstruct(scan).misfit < 0.25


def test_two_series_in_a_folder_are_refused_with_a_pattern_for_each(tmp_path):
    for name in "one_{:03d}.tif", "two_{:03d}.tif":
        write_frames(tmp_path, counts(TURN), name)
    with pytest.raises(ValueError, match=r"one_.*two_"):
        oed.load_scan(tmp_path, angles=TURN)


def test_counts_that_wrapped_round_in_signed_integers_are_restored(tmp_path):
    clean, wrapped = (
        read_fan(tmp_path, counts(TURN).astype(kind), TURN)[0] for kind in (np.uint16, np.int16)
    )
    assert_allclose(wrapped.sinogram, clean.sinogram)


def ball_frames(height=0.5):
    grid = oed.Grid((32,) * 3)
    angles = np.arange(0, 180, 6.0)
    body = grid.ball((0.5, 0.5, height), 0.22) + 2.0 * grid.ball((0.7, 0.6, height), 0.12)
    poses = oed.orbits.poses_at(angles, pitch=1 / 32)
    scanner = oed.ConeBeam(grid, poses, (32, 32), 0.002, parallel=True)
    views = [scanner.measure(body, pose, seed=i) for i, pose in enumerate(poses)]
    return np.rint(9000 * np.exp(-np.reshape(views, (-1, 32, 32)))).astype(np.uint16), angles


def test_an_axis_that_lies_horizontally_is_found(tmp_path):
    frames, angles = ball_frames()
    np.save(tmp_path / "a.npy", frames)
    np.save(tmp_path / "b.npy", frames.mT)
    (upright, _), (turned, said) = (
        read(tmp_path / name, angles=angles, flat=9000) for name in ("a.npy", "b.npy")
    )
    assert_allclose(turned.sinogram, upright.sinogram)
    assert "horizontal" in said


def test_an_empty_middle_row_gives_way_to_one_with_the_object(tmp_path):
    frames, angles = ball_frames(0.77)
    np.save(tmp_path / "a.npy", frames)
    assert np.nanmax(read(tmp_path / "a.npy", angles=angles, flat=9000)[0].sinogram) > 0.3


@pytest.mark.parametrize("step, clockwise", [(4, True), (-4, False)])
def test_a_nikon_stage_turns_clockwise_where_the_views_cannot_tell(tmp_path, step, clockwise):
    write_frames(tmp_path, counts(TURN[:12:4]))
    lines = ["[XTekCT]", "SrcToObject=20", "SrcToDetector=45", "DetectorPixelSizeX=0.35"]
    lines += ["WhiteLevel=40000", "Projections=3", f"AngularStep={4 * step}"]
    (tmp_path / "part.xtekct").write_text("\n".join(lines))
    assert read(tmp_path)[0].clockwise == clockwise
