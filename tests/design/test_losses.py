"""No result replaces a measurement, and no stale copy a newer file."""

import copy
import zipfile

import numpy as np
import pytest
import samples
import tifffile
from PIL import Image

import oedlib as oed
from oedlib import cli
from oedlib.scans.phantoms import StandIn

ZEROS = np.zeros(5)


def held(file):
    return oed.Experiment.load(file).design.angles.tolist()


@pytest.fixture
def running(small, tmp_path):
    run = oed.Experiment(*small, autosave=tmp_path / "run.npz")
    run.observe((0, 0), ZEROS)
    return run, tmp_path / "run.npz"


@pytest.mark.parametrize("step", [lambda run: run.undo(), lambda run: run.observe((90, 0), ZEROS)])
def test_a_stale_holder_is_refused_and_unchanged(running, step):
    run, file = running
    stale = oed.Experiment.load(file)
    run.observe((15, 0), ZEROS)
    with pytest.raises(ValueError, match="load it again"):
        step(stale)
    assert (held(file), len(stale)) == ([0, 15], 1)


def test_a_stale_setting_replaces_no_newer_one_but_a_reading_is_always_kept(running):
    run, file = running
    other = oed.Experiment.load(file)
    other.criterion = "D"
    with pytest.raises(ValueError, match="load it again"):
        run.roi = None
    run.observe((15, 0), ZEROS)
    assert held(file) == [0, 15]


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
def test_a_copy_saves_nothing_and_cannot_save_over_newer_readings(running, copied):
    run, file = running
    other = copied(run)
    run.observe((15, 0), ZEROS)
    other.take((90, 0))
    with pytest.raises(ValueError, match="readings"):
        other.save(file)
    assert held(file) == [0, 15]
    run.undo()  # the run itself may drop its own
    assert held(file) == [0]


def test_no_result_replaces_a_measurement_of_any_format(running, tmp_path):
    run, file = running
    np.save(tmp_path / "a.npy", samples.COUNTS)
    tifffile.imwrite(tmp_path / "a.tif", samples.COUNTS, imagej=True)
    Image.fromarray(samples.COUNTS).save(tmp_path / "a.png")
    (tmp_path / "a.xtekct").write_text("SrcToObject=50")
    samples.exchange(tmp_path / "a.h5")
    for one in sorted(tmp_path.iterdir()):
        before = one.read_bytes()
        for save in [run.design.save] + [run.save] * (one != file):
            with pytest.raises(ValueError, match="measurements"):
                save(one)
        assert one.read_bytes() == before


@pytest.mark.parametrize("name", ["image.tif", "image.h5", "image.npz"])
def test_an_earlier_result_is_replaced(tmp_path, name):
    scan = str(samples.exchange(tmp_path / "a.h5"))
    outputs = ["-o", str(tmp_path / name), "--figure", str(tmp_path / "image.png")]
    for more in [], ["--no-error-bars"], []:
        assert cli.main(["reconstruct", scan, "--pixels", "8", *outputs, *more]) == 0


def test_a_saved_rescan_names_no_folder_and_outlasts_its_result(tmp_path):
    home = tmp_path / "secret_customer"
    home.mkdir()
    cli.main(["simulate", str(home / "scan.h5"), "--slots"])
    oed.Rescan(oed.load_scan(home / "scan.h5"), 0.8).save(home / "run.npz")
    with zipfile.ZipFile(home / "run.npz") as archive:
        assert b"secret" not in archive.read("header.npy").replace(b"\0", b"")
    with pytest.raises(ValueError, match="measurements"):
        oed.Rescan.load(home / "run.npz").save(home / "scan.h5")

    scanner = StandIn()
    run = oed.Rescan(scanner.reference, 0.8, autosave=tmp_path / "run.npz")
    for _ in range(3):
        run.observe(beam := run.suggest(), scanner.measure(beam))
    with pytest.raises(ValueError, match="measurements"):
        run.result.save(tmp_path / "run.npz")
