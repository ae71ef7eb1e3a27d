"""What a file states is used or refused, and error bars hold where views are missing."""

import io
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
import samples
import tifffile
from numpy.testing import assert_allclose
from test_settings import NIKON, SKYSCAN, STEPS, counts_of, read, views_of, write

import oedlib as oed
from oedlib import cli
from oedlib.readers.shades import read_shades


def nxtomo(file, settings):
    with h5py.File(file, "w") as root:
        frames = counts_of(views_of(STEPS))
        root["entry/instrument/detector/data"] = np.concatenate([frames[:1] * 0 + 50000, frames])
        root["entry/instrument/detector/image_key"] = [1] + [0] * 24
        root["entry/sample/rotation_angle"] = np.r_[0, STEPS]
        for name, value in ({"instrument/detector/x_pixel_size": 1.8} | settings).items():
            root[f"entry/{name}"] = value
            root[f"entry/{name}"].attrs["units"] = "mm"
    return file


def test_nxtomo_distances_are_used_and_a_moving_sample_is_refused(tmp_path):
    cone = {"instrument/source/distance": -50.0, "instrument/detector/distance": 250.0}
    scan, _ = read(nxtomo(tmp_path / "a.nx", cone))
    assert (scan.source_origin, scan.source_detector, scan.pixel_size) == (50, 300, 1.8)
    scan, _ = read(nxtomo(tmp_path / "a.nx", cone | {"instrument/source/distance": -1e5}))
    assert (scan.source_origin, scan.pixel_size) == (None, pytest.approx(1.8 / 1.0025))
    read(nxtomo(tmp_path / "a.nx", cone | {"sample/x_translation": np.linspace(0, 0.2, 25)}))
    with pytest.raises(ValueError, match="x_translation"):
        read(nxtomo(tmp_path / "a.nx", cone | {"sample/x_translation": np.linspace(0, 0.5, 25)}))


@pytest.mark.parametrize("name", ["detector/roll", "sample_motor_stack/setup/pitch"])
def test_a_leaning_stage_is_refused_once_it_moves_rays_by_a_pixel(tmp_path, name):
    with h5py.File(file := samples.exchange(tmp_path / "a.h5"), "a") as root:
        root[f"measurement/instrument/{name}"] = [1.0]
    samples.assert_clean(oed.load_scan(file, 1))
    with h5py.File(file, "a") as root:
        root[f"measurement/instrument/{name}"].attrs["units"] = "rad"
    with pytest.raises(ValueError, match=name.split("/")[-1]):
        oed.load_scan(file, 1)


def test_frames_that_are_binned_against_their_settings(tmp_path):
    sizes = {"DetectorPixelSizeX": 0.45, "DetectorPixelsX": 256, "DetectorPixelsY": 16}
    scan, said = read(write(tmp_path, "nut.xtekct", "nut_", views_of(-STEPS), NIKON | sizes))
    assert (scan.pixel_size, said) == (1.8, "")
    cropped = NIKON | sizes | {"DetectorPixelsX": 100}
    with pytest.raises(ValueError, match="pixel_size"):
        read(file := write(tmp_path, "nut.xtekct", "nut_", views_of(-STEPS), cropped))
    assert read(file, pixel_size=1.8)[0].pixel_size == 1.8


def test_a_skyscan_start_angle_is_used_and_a_second_camera_position_refused(tmp_path):
    views = views_of(STEPS)
    scan, _ = read(write(tmp_path, "a_.log", "a_", views, SKYSCAN | {"Scanning Start Angle": 90}))
    assert_allclose(scan.angles, 90 + STEPS)
    offset = SKYSCAN | {"Number Of Horizontal Offset Positions": 2}
    with pytest.raises(ValueError, match="Offset Positions"):
        read(write(tmp_path, "a_.log", "a_", views, offset))


@pytest.mark.parametrize(
    ("angles", "unit"), [(samples.ANGLES, "rad"), (np.radians(samples.ANGLES), "deg")]
)
def test_angles_that_contradict_their_unit_are_refused(tmp_path, angles, unit):
    file = samples.exchange(tmp_path / "a.h5", theta=angles, unit=unit)
    with pytest.raises(ValueError, match="angle_unit"):
        oed.load_scan(file, 1)
    samples.assert_clean(oed.load_scan(file, 1, angle_unit="deg" if unit == "rad" else "rad"))


def test_a_folder_with_brackets_is_read_as_it_is_typed(tmp_path):
    for name in "part[1]", "part1":
        write(tmp_path / name, "notes.md", "p", views_of(STEPS, pixel_size=0.3), {})
    scan, _ = read(tmp_path / "part[1]/p*.tif", angles=STEPS, flat=50000)
    assert {file.parent.name for file in scan.files} == {"part[1]"}


def test_a_file_that_is_open_elsewhere_is_not_called_damaged(tmp_path, monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    file = samples.exchange(tmp_path / "a.h5")
    code = f"import h5py; file = h5py.File({str(file)!r}, 'a'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(ValueError, match="in use"):
            oed.load_scan(file)
        writer.communicate(b"\n")


def test_tiny_files_that_declare_huge_shapes_are_refused_by_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    head = io.BytesIO()
    huge = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(head, huge)
    (tmp_path / "a.npy").write_bytes(head.getvalue() + bytes(64))
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.writestr("mean.npy", head.getvalue())
    with h5py.File("a.h5", "w") as root:
        for name in "mean", "exchange/data":
            root.create_dataset(name, (180, 10**5, 10**5), "u2", chunks=(1, 8, 8))
    pictures = [["plan", "--like", name] for name in ("a.npy", "a.npz", "a.h5")]
    for words in [*pictures, ["evaluate", "a.npy"], ["inspect", "a.h5"]]:
        assert cli.main(words) == 1
        assert words[-1] in (said := capsys.readouterr().err) and "allocate" not in said


def test_imagej_stacks_keep_their_depth(tmp_path):
    stack = np.ones((8, 16, 16), "f4")
    file = tmp_path / "a.tif"
    tifffile.imwrite(file, stack, imagej=True)  # which calls its slices channels
    assert read_shades(file).shades.shape == stack.shape
    about = {"axes": "ZYX", "unit": "mm"}  # ImageJ leaves out a spacing of 1
    tifffile.imwrite(file, stack, imagej=True, resolution=(2, 2), metadata=about)
    assert read_shades(file).shades.shape == (16, 16, 16)
    about |= {"unit": "micron", "zunit": "mm", "spacing": 2}
    tifffile.imwrite(file, stack, imagej=True, resolution=(0.002, 0.002), metadata=about)
    assert read_shades(file).shades.shape == (32, 16, 16)


@pytest.mark.parametrize(("arc", "cut"), [(60, 0), (120, 0), (180, 24), (50, 24)])
def test_error_bars_hold_from_a_short_arc_and_from_aimed_beams(arc, cut):
    def image(angles, cut=0):
        views = views_of(angles, rows=1, pixel_size=0.25)[:, 0].copy()
        views[:, :cut] = views[:, 64 - cut :] = np.nan
        return oed.reconstruct(oed.Scan(views, angles, 31.5, pixel_size=0.25), pixels=32)

    truth = image(np.arange(90) * 2.0).mean
    found = image(np.arange(12) * arc / 12, cut)
    part = truth > 0.02
    miss = (found.mean - truth)[part]
    assert np.mean(np.abs(miss) > 1.96 * found.std[part]) < 0.1
    assert np.nanmedian(found.std[part]) < 0.5 * truth.max()
    assert np.isnan(found.std[part]).any() == (arc == 50)


def test_the_scanner_of_a_scan_allows_for_its_pixels():
    scan = oed.Scan(samples.CLEAN, samples.ANGLES, samples.CENTRE)
    assert scan.scanner(scan.grid(32)).noise == pytest.approx(0.01 * samples.CLEAN.max(), rel=0.3)
    assert scan.scanner(scan.grid(32), noise=1e-4).noise == 1e-4
