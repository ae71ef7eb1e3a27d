"""Nothing in a scanner's files is ignored: its geometry, its frames, and a plan's beams."""

import warnings

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

import oedlib as oed
from oedlib.readers.tables import read_table
from oedlib.scans.flaws import Flaw, with_flaws

PART = Flaw((0, 0), 12, 0.1), Flaw((3, 2), 2.5, 0.15), Flaw((-2, -3), 3, -0.06)
FAN = {"source_origin": 50.0, "source_detector": 300.0, "pixel_size": 1.8}
STEPS = np.arange(24) * 15.0
SKYSCAN = {
    "Object to Source (mm)": 50,
    "Camera to Source (mm)": 300,
    "Image Pixel Size (um)": 300,
    "Reference Intensity": 50000,
    "Rotation Step (deg)": 15,
    "Number Of Files": 24,
}
NIKON = {"Name": "nut", "SrcToObject": 50, "SrcToDetector": 300, "DetectorPixelSizeX": 1.8}
NIKON |= {"WhiteLevel": 50000, "Projections": 24, "AngularStep": 15}


def views_of(angles, rows=4, centre=31.5, shapes=PART, **optics):
    empty = oed.Scan(np.zeros((len(angles), rows, 64)), angles, centre, **optics or FAN)
    return with_flaws(empty, *shapes).sinogram


def counts_of(views, white=50000):
    return np.random.default_rng(0).poisson(white * np.exp(-views)).astype(np.uint16)


def write(folder, name, prefix, views, settings):
    folder.mkdir(exist_ok=True)
    for number, frame in enumerate(counts_of(views), 1):
        tifffile.imwrite(folder / f"{prefix}{number:04d}.tif", frame)
    (folder / name).write_text("\n".join(f"{key}={value}" for key, value in settings.items()))
    return folder / name


def read(path, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        return oed.load_scan(path, **options), " ".join(str(one.message) for one in said)


@pytest.mark.parametrize(("word", "sense"), [("CC", 1), ("CW", -1)])
def test_a_skyscan_logs_direction_is_used(tmp_path, word, sense):
    settings = SKYSCAN | {"Rotation Direction": word, "Number Of Files": 6}
    scan, said = read(write(tmp_path, "a_.log", "a_", views_of(sense * STEPS[:6]), settings))
    assert (scan.clockwise, "direction" in said) == (sense < 0, False)


@pytest.mark.parametrize("logged", [None, -STEPS, (200 + np.arange(26) * 15.0) % 360])
def test_a_nikon_stage_turns_clockwise_however_its_angles_are_logged(tmp_path, logged):
    if logged is not None:
        lines = [f"{number}:\t{angle}" for number, angle in enumerate(logged, 1)]
        (tmp_path / "nut.ang").write_text("\n".join(["Proj\tAngle(deg)", *lines]))
    scan, said = read(write(tmp_path, "nut.xtekct", "nut_", views_of(-STEPS), NIKON))
    assert "direction" not in said
    turns = scan.sense * scan.angles
    first = np.flatnonzero(scan.angles == (0 if logged is None else logged[0]))
    assert_allclose(scan.sinogram, views_of(turns - turns[first])[:, 2], atol=0.06)


@pytest.mark.parametrize(
    ("more", "word"),
    [
        ({"ObjectTilt": -30}, "ObjectTilt"),
        ({"ObjectRoll": 2}, "ObjectRoll"),
        ({"CentreOfRotationTop": 3, "CentreOfRotationBottom": -3}, "CentreOfRotationTop"),
        ({"HelicalPitch": 0.5}, "HelicalPitch"),
        ({"ObjectOffsetY": 5}, "ObjectOffsetY"),
    ],
)
def test_a_setting_that_cannot_be_modelled_is_refused_unless_it_is_tiny(tmp_path, more, word):
    with pytest.raises(ValueError, match=f"(?i){word}"):
        read(write(tmp_path, "nut.xtekct", "nut_", views_of(-STEPS), NIKON | more))
    tiny = {name: value / 100 * (word != "HelicalPitch") for name, value in more.items()}
    assert read(write(tmp_path, "nut.xtekct", "nut_", views_of(-STEPS), NIKON | tiny))[1] == ""


def test_rows_of_another_pitch_are_resampled_and_a_far_row_is_no_slice(tmp_path):
    square = views_of(-STEPS, rows=48)
    tall = square.reshape(24, 24, 2, 64).mean(axis=2)
    file = write(tmp_path, "nut.xtekct", "nut_", tall, NIKON | {"DetectorPixelSizeY": 3.6})
    scan, said = read(file, row="all")
    assert np.abs(scan.sinogram - square).mean() < 0.02
    assert (scan.heights[0], "not square" in said) == (pytest.approx(23.5 * 1.8), True)
    assert "no flat slice" in read(file, row=5)[1]


def test_the_settings_say_which_frames_belong(tmp_path):
    for part, size in enumerate((12, 8)):
        settings = SKYSCAN | {"Filename Prefix": f"a~0{part}", "Filename Index Length": 4}
        views = views_of(np.arange(27) * 15.0, shapes=[Flaw((1, 0), size, 0.1)])
        log = write(tmp_path, f"a~0{part}.log", f"a~0{part}", views, settings)
    write(tmp_path / "a_Rec", "a_rec.log", "a~01_rec", views_of(np.arange(60.0)), settings)
    scan, said = read(log)
    assert_allclose(scan.sinogram, views[:24, 2], atol=0.04)
    assert "lists 24 projections" in said
    with pytest.raises(ValueError, match="a~00.log, a~01.log"):
        oed.load_scan(tmp_path)


def test_a_scan_may_run_past_a_whole_turn(tmp_path):
    angles = np.arange(28) * 15.0
    scan, said = read(
        write(tmp_path, "a_.log", "a_", views_of(angles), SKYSCAN | {"Number Of Files": 28})
    )
    assert (scan.angles[-1], said) == (405, "")


def test_a_plan_in_the_folder_does_not_hide_its_angles(tmp_path):
    write(tmp_path, "notes.md", "p", views_of(STEPS, pixel_size=0.3), {})
    np.savetxt(tmp_path / "angles.txt", STEPS)
    (tmp_path / "best_angles.csv").write_text("angle_deg,offset,expected_error\n15,0,0.5\n")
    assert_allclose(read(tmp_path, flat=50000)[0].angles, STEPS)


def test_eight_bit_frames_under_a_white_level_of_sixteen(tmp_path):
    views = views_of(-STEPS, rows=32, shapes=[Flaw((1, 0, 3), 3.5, 0.3)])
    file = write(tmp_path, "nut.xtekct", "nut_", views, NIKON)
    for frame in tmp_path.glob("*.tif"):
        tifffile.imwrite(frame, np.rint(tifffile.imread(frame) / 257).astype(np.uint8))
    scan, said = read(file)
    assert "8 bits" in said and "is empty" in said
    assert (np.median(scan.sinogram), scan.sinogram.max()) == pytest.approx((0, 1), abs=0.1)


@pytest.mark.parametrize("stored", [10.0, 10.0 - 31.5])
def test_the_views_say_whether_an_nxtomo_axis_is_a_column_or_a_shift(tmp_path, stored):
    angles = np.arange(30) * 4.0
    frames = counts_of(views_of(angles, centre=10.0, pixel_size=0.3))
    with h5py.File(tmp_path / "a.nx", "w") as file:
        detector = file.create_group("entry/instrument/detector")
        detector["data"] = np.concatenate([frames[:1] * 0 + 50000, frames])
        detector["image_key"] = [1] + [0] * 30
        detector["x_rotation_axis_pixel_position"] = stored
        file["entry/sample/rotation_angle"] = np.r_[0, angles]
    assert read(tmp_path / "a.nx")[0].centre == pytest.approx(10, abs=0.5)


def test_noisy_air_neither_hides_a_cut_nor_moves_the_axis_far(tmp_path):
    angles = np.arange(90) * 2.0
    for pitch, is_cut in (0.15, True), (0.5, False):
        views = 0.3 * views_of(angles, rows=1, pixel_size=pitch)[:, 0]
        np.save(tmp_path / "a.npy", counts_of(views, 50))
        scan, said = read(tmp_path / "a.npy", angles=angles, flat=50)
        assert (scan.reach > 1, "noise" in said) == (is_cut, True)
        assert scan.centre == pytest.approx(31.5, abs=2.5)


PLANNED = np.array([-66.0, -22, 14, 42, 66, 100])


def plan_file(folder, first, last, clockwise=""):
    heading = "angle_deg,offset,expected_error,width,first_column,last_column,axis_column"
    rows = [
        f"{angle},{(first + last) / 2 + shift - 31.5},0.1,{last - first + 1},"
        f"{first + shift},{last + shift},31.5" + f",{clockwise}" * bool(clockwise)
        for shift, angle in enumerate(PLANNED)
    ]
    (folder / "plan.csv").write_text("\n".join([heading + ",clockwise" * bool(clockwise), *rows]))
    return folder / "plan.csv"


@pytest.mark.parametrize("kind", ["whole frames", "collimated", "cut"])
def test_a_scan_of_a_plans_beams_gets_the_same_care(tmp_path, kind):
    first, last = (8, 52) if kind == "collimated" else (24, 38)
    plan = plan_file(tmp_path, first, last)
    exact = views_of(PLANNED, rows=1, centre=34.5, pixel_size=0.4)[:, 0]
    columns = np.arange(64) - np.arange(6)[:, None]
    is_lit = (columns >= first) & (columns <= last)
    frames = counts_of(exact + 0.2 + (0 if kind == "whole frames" else 7 * ~is_lit))
    np.save(tmp_path / "a.npy", frames)
    scan, said = read(tmp_path / "a.npy", angles=PLANNED % 360, flat=50000, beams=plan)
    order = np.argsort(PLANNED % 360)
    assert np.array_equal(np.isfinite(scan.sinogram), is_lit[order])
    if kind == "cut":
        assert "can be checked" in said
        return
    assert scan.centre == pytest.approx(34.5, abs=0.3)
    assert np.nanmax(np.abs(scan.sinogram - exact[order])) < 0.05
    assert f"with {is_lit.sum()} readings" in oed.reconstruct(scan, plan, 64).summary()


@pytest.mark.parametrize(("word", "value"), [("TRUE", True), ("FALSCH", False), ("1", True)])
def test_a_plan_survives_a_spreadsheet(tmp_path, word, value):
    assert read_table(plan_file(tmp_path, 3, 9, word)).clockwise is value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("angle_deg\nabout 10\n45\n90\n", "line 2"),
        ("angle_deg\nn/a\n45\n90\n", "line 2"),
        ("angle_deg,first_column\n45,3\n", "needs both"),
        ("angle_deg;first_column;last_column\n45;900;1.024\n", "thousands"),
        ("angle_deg,clockwise\n45,maybe\n", "column 'clockwise'"),
    ],
)
def test_no_row_is_dropped_and_no_column_assumed(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_table(tmp_path / "a.csv")


def test_what_is_printed_and_written_counts_the_files_own_pixels():
    full = oed.Scan(views_of(STEPS, rows=30, centre=33.0), STEPS, 33.0, **FAN)
    binned = full.binned(4)
    assert "30 x 64 readings, 1.8 detector pixels apart, binned by 4" in binned.summary()
    assert "column 33.00" in binned.summary()
    design = oed.plan_scan(binned, 3, pixels=8).design
    assert_allclose(design.poses, full.poses(design.angles), atol=1e-9)
    assert_allclose(design.columns()["u_x1"], design.poses[:, 6])
    assert (design.readings, set(design.columns()["last_column"])) == (3 * 30 * 64, {63})
