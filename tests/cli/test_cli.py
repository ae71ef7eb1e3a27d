"""The `oedlib` command."""

import csv
import json

import numpy as np
import pytest
import tifffile
from conftest import ROOT
from numpy.testing import assert_allclose
from PIL import Image

import oedlib as oed
from oedlib.cli import main
from oedlib.readers.masks import read_mask
from oedlib.scans import phantoms

SMALL = "--pixels 12 --detectors 5 --width 0.5 --noise 0.02 --length 0.15 --angle-range -90:75:15"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


def column(text, name):
    return [float(row[name]) for row in csv.DictReader(text.splitlines())]


def test_thin_greedy_rays_plan_test_1_1(run):
    expected = json.loads((ROOT / "tests/data/paper_values.json").read_text())["1.1 A"]
    status, out, err = run("plan --method greedy --rays-per-detector 1")
    assert (status, err, out.splitlines()[0]) == (
        0,
        "The plan is of the kind 'greedy'.\n",
        "angle_deg,offset,expected_error,information_gain",
    )
    assert column(out, "angle_deg") == expected["angles"]
    assert_allclose(column(out, "information_gain"), expected["information_gain"], rtol=1e-6)


def test_evaluate_reads_what_plan_wrote(run, small, tmp_path):
    options = f"{SMALL} --roi disk:0.6,0.6,0.3"
    assert run(f"plan -n 3 {options} -o a.csv --figure a.png")[:2] == (0, "")
    status, out, err = run(f"evaluate a.csv {options} --figure b.svg")
    expected = oed.plan(*small, 3, roi=small[0].grid.disk((0.6, 0.6), 0.3)).expected_error
    assert_allclose(
        [column(out, "expected_error"), column(out, "optimal_expected_error")], [expected] * 2
    )
    assert "0.0%" in err
    assert np.asarray(Image.open(tmp_path / "a.png")).std() > 10
    assert (
        list(run(f"plan -n 4 {options} --fixed a.csv")[1].splitlines()[:4])
        == (tmp_path / "a.csv").read_text().splitlines()
    )


def test_beams_that_miss_the_image_are_counted(run, tmp_path):
    (tmp_path / "a.csv").write_text("angle_deg,offset\n0,0.1\n45,12\n90,-30\n")
    status, out, err = run(f"evaluate a.csv {SMALL}")
    assert status == 0 and "2 of the 3 beams in a.csv miss the image" in err
    assert len(set(column(out, "expected_error"))) == 1


def test_fan_beams_matern_priors_and_stopping_rules(run):
    fan = "--pixels 12 --detectors 5 --width 0.5 --fan 2 3 --photons 1e4"
    status, out, err = run(f"plan {fan} --prior matern --max-dose 16 --criterion d")
    assert (status, len(out.splitlines()), err) == (
        0,
        4,
        "The plan is of the kind 'greedy'.\nStopped by max_dose after 3 projections.\n",
    )


def test_masks_in_every_format(tmp_path):
    mask = oed.Grid((6, 8)).box((0, 0), (0.4, 0.3))
    grey = mask.astype(np.uint8) * 255
    np.save(tmp_path / "a.npy", mask)
    for name, values in {"a": grey, "b": mask * 0.5, "c": mask, "d": np.dstack([grey] * 3)}.items():
        tifffile.imwrite(tmp_path / f"{name}.tif", values)
    for mode in "1", "L", "P", "RGB", "RGBA":
        Image.fromarray(grey).convert(mode).save(tmp_path / f"{mode}.png")
    Image.fromarray(np.dstack([0 * grey] * 3 + [grey])).save(tmp_path / "clear.png")
    Image.fromarray(grey).save(tmp_path / "packed.tif", compression="tiff_lzw")
    for file in tmp_path.iterdir():
        assert np.array_equal(read_mask(file, (6, 8)), mask), file.name
        with pytest.raises(ValueError, match="grid's shape"):
            read_mask(file, (8, 6))


def test_replay_writes_the_comparison_and_the_picture(run, tmp_path):
    scan = phantoms.simulated_scan(phantoms.ellipses(32, 0), views=30)
    np.save(tmp_path / "$a_{$.npy", 1000 * np.exp(-scan.sinogram))
    np.savetxt(tmp_path / "angles.txt", scan.angles)
    options = (
        "--pixels 12 --detectors 16 --views 3 --repeats 1 --strategies edge collimated --width 0.5"
    )
    status, out, err = run(
        f"replay $a_{{$.npy --angles angles.txt --flat 1000 {options} --figure a.png --error 0.5"
    )
    assert (status, column(out, "dose")[:3]) == (0, [32, 64, 96])  # of the file's 32 columns
    assert "collimated" in out
    assert "dose for error 0.5" in err
    assert (tmp_path / "a.png").stat().st_size > 1e4


def test_from_a_simulated_scan_to_beams(run, tmp_path):
    assert run("simulate a.h5")[0] == 0
    assert "measurements" in run("simulate a.h5")[2]
    status, out, err = run("inspect a.h5 --figure a.png")
    assert (status, err) == (0, "")
    assert all(word in out for word in ("Data Exchange", "120", "0.1 mm"))
    assert abs(float(out.split("column ")[1].split(",")[0]) - 63.5) < 0.15
    status, out, err = run("plan a.h5 -n 4 --pixels 16 --roi disk:0.5,0.5,0.12")
    assert status == 0 and "equiangular, aimed" in err
    assert set(column(out, "angle_deg")) <= set(np.arange(120) * 1.5)
    assert "taken from the SCAN" in run("plan a.h5 --noise 0.1")[2]
    assert run("replay a.h5 --views 3 --pixels 16 --detectors 16 --beams b.csv")[0] == 0
    assert len(column((tmp_path / "b.csv").read_text(), "angle_deg")) == 3


def test_evaluate_reads_the_exposures_that_allocate_wrote(run, small, tmp_path):
    status, _, err = run(f"allocate --budget 4 {SMALL} -o a.csv --figure a.png")
    assert status == 0 and "Even exposure would need" in err
    assert_allclose(sum(column((tmp_path / "a.csv").read_text(), "exposure")), 4)
    error = column(run(f"evaluate a.csv {SMALL}")[1], "expected_error")[-1]
    assert_allclose(error, oed.allocate(*small, 4).expected_error, rtol=1e-5)


def test_evaluate_reads_the_poses_that_plan_wrote(run, tmp_path):
    cone = "--pixels 6x6x6 --detectors 4 --fan 3 6 --tilts 0 30 --roi ball:0.5,0.5,0.5,0.3"
    assert run(f"plan -n 3 {cone} -o a.csv --figure a.png")[0] == 0
    planned = column((tmp_path / "a.csv").read_text(), "expected_error")
    assert_allclose(column(run(f"evaluate a.csv {cone}")[1], "expected_error"), planned)


@pytest.mark.parametrize(
    "line, message",
    [
        ("", "required"),
        ("plan --pixels many", "--pixels"),
        ("plan --noise -1", "noise holds -1"),
        ("plan --roi disk:1,2", "--roi is"),
        ("plan --roi none.png", "none.png does not exist"),
        ("plan --roi small.txt", "not a picture"),
        ("plan --pixels 300000", "memory"),
        ("plan -o nowhere/a.csv", "folder"),
        ("plan --figure a.doc", "--figure"),
        (f"plan {SMALL} --target-error 1e-9", "unreachable"),
        ("evaluate small.txt", "--angle-unit"),
        ("evaluate small.txt -o small.txt", "overwrite"),
        ("replay small.txt", "not a scan"),
    ],
)
def test_errors_are_one_line(run, tmp_path, line, message):
    (tmp_path / "small.txt").write_text("0\n1.57\n")
    status, out, err = run(line)
    assert (status != 0, out, err.count("\n")) == (True, "", 1)
    assert message in err


@pytest.mark.parametrize("command", ["", "plan", "evaluate", "replay", "inspect", "allocate"])
def test_help_shows_examples(run, command):
    assert f"examples:\n  oedlib {command}" in run(f"{command} --help")[1]


def test_from_a_scan_to_a_plan_to_an_image_to_another_plan(run, tmp_path):
    assert run("simulate a.h5 --slots")[0] == 0
    status, _, err = run("plan a.h5 -n 10 --pixels 32 -o beams.csv --figure plan.png")
    assert (status, "less error than" in err) == (0, True)
    status, out, err = run("reconstruct a.h5 --beams beams.csv --pixels 32 -o a.tif --figure a.png")
    assert (status, "misfit" in out + err) == (0, True)
    assert tifffile.imread(tmp_path / "a.tif").shape == (2, 32, 32)
    _, out, err = run("plan --like a.tif -n 6 --pixels 32")
    assert "simulated scan of a.tif" in err
    assert run("plan --like a.tif -n 2 --pixels 16 --fan 300 600 --angle-range 0:90:10")[0] == 0
    angles = np.array(column(out, "angle_deg"))
    assert np.sum(np.abs((angles - 30 + 90) % 180 - 90) < 30) >= 3


@pytest.mark.parametrize(
    "line",
    [
        "plan a.npy --angles a.csv -n 2 --pixels 8 -o ./a.csv",
        "plan a.npy --angles a.csv -n 2 --pixels 8 -o link.csv",
        "replay a.npy --angles a.csv --pixels 8 --beams a.csv",
        f"evaluate a.csv {SMALL} -o link.csv",
        "reconstruct a.tif --angles a.csv -o a.tif",
    ],
)
def test_no_command_writes_over_what_it_read(run, tmp_path, line):
    scan = phantoms.simulated_scan(phantoms.ellipses(32, 0), views=20)
    np.save("a.npy", scan.sinogram)
    tifffile.imwrite("a.tif", scan.sinogram)
    np.savetxt("a.csv", scan.angles, header="angle_deg")
    (tmp_path / "link.csv").symlink_to("a.csv")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    status, _, err = run(line)
    assert (status != 0, "would overwrite" in err) == (True, True)
    assert before == {file: file.read_bytes() for file in tmp_path.iterdir()}


def test_a_flag_that_has_no_effect_is_named_even_at_its_default(run):
    assert "--nu" in run(f"plan -n 2 {SMALL} --nu 1.5")[2]


@pytest.mark.parametrize("shape", [(12, 24), (4, 16, 16)])
@pytest.mark.parametrize("options", ["", "--fan 3 6 --angle-range 0:200"])
def test_a_plan_from_an_image_is_rehearsed_in_the_scanners_geometry(shape, options, run, tmp_path):
    image = np.zeros(shape)
    image[..., 3:9:2, 3:13] = 1  # bars along x1, which the view at 90° runs along
    np.save(tmp_path / "bars.npy", image)
    status, out, err = run(f"plan --like bars.npy -n 3 {options}")
    assert status == 0 and "simulated scan of bars.npy" in err
    assert np.abs(np.array(column(out, "angle_deg")) % 180 - 90).min() < 10
    assert "first_column" not in out
