"""The same scan, however it is packed. None of these files may raise a warning."""

import h5py
import hdf5plugin
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from samples import (
    ANGLES,
    CENTRE,
    CLEAN,
    COUNTS,
    DARK,
    FLAT,
    VOLUME,
    assert_clean,
    exchange,
)

import oedlib as oed

pytestmark = pytest.mark.filterwarnings("error")
LEVELS = {"angles": ANGLES, "flat": 50100, "dark": 100}


@pytest.mark.parametrize(
    "view, flat, dark",
    [("p_{}.tif", "flat_{}.tif", "dark_{}.tif"), ("tomo/{}.TIFF", "Flats/{}.tif", "darks/{}.tif")],
)
def test_a_folder_in_natural_order_with_its_flats_darks_and_angles(tmp_path, view, flat, dark):
    for pattern, frames in (view, VOLUME), (flat, FLAT), (dark, DARK):
        (tmp_path / pattern).parent.mkdir(exist_ok=True)
        for number, frame in enumerate(frames):
            tifffile.imwrite(tmp_path / pattern.format(number), frame)
    (tmp_path / "._p_0.tif").write_bytes(b"left by another system")
    np.savetxt(tmp_path / "angles.txt", np.pad(ANGLES, 5, mode="edge"))
    assert_clean(oed.load_scan(tmp_path))
    assert_clean(oed.load_scan(tmp_path / view.format("*")))


def test_a_folder_of_two_series_is_ambiguous(tmp_path):
    for name in "a_1", "a_2", "b_1", "b_2":
        tifffile.imwrite(tmp_path / f"{name}.tif", VOLUME[0])
    with pytest.raises(ValueError, match="several series"):
        oed.load_scan(tmp_path)


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "lzw"},
        {"compression": "zstd"},
        {"compression": "packbits"},
        {"bigtiff": True, "byteorder": ">"},
        {"imagej": True, "truncate": True},
    ],
)
def test_tiff_stacks(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", VOLUME, **options)
    assert_clean(oed.load_scan(tmp_path / "a.tif", **LEVELS))


def test_tiffs_written_page_by_page_for_flats_too(tmp_path):
    flats = FLAT + np.array([0, 500, 1000], np.uint16)[:, None, None] - 500
    for name, frames in ("a", VOLUME), ("flat", flats):
        for frame in frames:
            tifffile.imwrite(tmp_path / f"{name}.tif", frame, append=True)
    assert_clean(oed.load_scan(tmp_path / "a.tif", **LEVELS | {"flat": tmp_path / "flat.tif"}))


def test_a_stack_of_sinograms_and_a_stated_order(tmp_path):
    np.save(tmp_path / "a.npy", VOLUME.transpose(1, 0, 2))
    assert_clean(oed.load_scan(tmp_path / "a.npy", **LEVELS))
    np.save(tmp_path / "a.npy", VOLUME.transpose(2, 1, 0))
    assert_clean(oed.load_scan(tmp_path / "a.npy", axes="column,row,angle", **LEVELS))


def test_fan_distances_for_a_plain_array_need_a_pitch(tmp_path):
    np.save(tmp_path / "a.npy", CLEAN)
    fan = {"angles": ANGLES, "source_origin": 400, "source_detector": 550, "centre": CENTRE}
    scan = oed.load_scan(tmp_path / "a.npy", pixel_size=0.2, **fan)
    assert scan.scanner(scan.grid(16)).source_detector == 550
    with pytest.raises(ValueError, match="pass pixel_size"):
        oed.load_scan(tmp_path / "a.npy", **fan)


def without_data(file):
    root = h5py.File(exchange(file), "a")
    del root["exchange/data"]
    return root


@pytest.mark.parametrize("codec", [hdf5plugin.Blosc, hdf5plugin.Bitshuffle, hdf5plugin.Zstd])
def test_hdf5_compression_plugins(tmp_path, codec):
    with without_data(tmp_path / "a.h5") as root:
        root.create_dataset("exchange/data", data=VOLUME, **codec())
    assert_clean(oed.load_scan(tmp_path / "a.h5"))


@pytest.mark.parametrize("route", ["link", "virtual", "link to virtual"])
def test_linked_and_virtual_data_are_read_whole_or_refused_by_name(tmp_path, route):
    with h5py.File(tmp_path / "frames.h5", "w") as root:
        root["data"] = VOLUME
    layout = h5py.VirtualLayout(VOLUME.shape, VOLUME.dtype)
    layout[:] = h5py.VirtualSource("frames.h5", "data", VOLUME.shape)
    with h5py.File(tmp_path / "middle.h5", "w") as root:
        root.create_virtual_dataset("data", layout)
    with without_data(tmp_path / "a.h5") as root:
        if route == "virtual":
            root.create_virtual_dataset("exchange/data", layout)
        else:
            target = "frames.h5" if route == "link" else "middle.h5"
            root["exchange/data"] = h5py.ExternalLink(target, "data")
    assert_clean(oed.load_scan(tmp_path / "a.h5"))
    (tmp_path / "frames.h5").unlink()
    with pytest.raises(ValueError, match="frames.h5.*missing"):
        oed.load_scan(tmp_path / "a.h5")


def test_constant_darks_and_the_pitch_at_the_sample(tmp_path):
    with h5py.File(exchange(tmp_path / "a.h5"), "a") as root:
        del root["exchange/data_dark"]
        root["exchange/data_dark"] = 0 * DARK[:1]
        root["process/acquisition/dark_fields/dark_field_value"] = [100.0]
        root[pitch := "measurement/instrument/detector/pixel_size"] = [3.45]
        root[pitch].attrs["units"] = "μm"
        root["measurement/instrument/objective/magnification"] = [5]
    assert_clean(scan := oed.load_scan(tmp_path / "a.h5"))
    assert scan.pixel_size == pytest.approx(0.00069)


def test_nxtomo_in_a_subentry_with_a_flip_and_a_stored_axis(tmp_path):
    with h5py.File(tmp_path / "a.nxs", "w") as root:
        detector = root.create_group("entry1/tomo_entry/instrument/detector")
        detector["data"] = np.concatenate([DARK, FLAT, VOLUME])[..., ::-1]
        detector["image_key"] = [2] * 2 + [1] * 3 + [0] * 45
        detector["x_flipped"] = True
        detector["x_rotation_axis_pixel_position"] = 63 - CENTRE
        root["entry1/tomo_entry/sample/rotation_angle"] = np.r_[np.zeros(5), ANGLES]
    assert_clean(scan := oed.load_scan(tmp_path / "a.nxs"))
    assert "Took the axis from the file." in scan.notes


def test_matlab_7_3_with_heltomos_optional_fields(tmp_path):
    about = {"angleFirst": 0, "angleInterval": 4, "pixelSize": 0.05, "binningPost": 4}
    about |= {"distanceSourceDetector": 550, "geometricMagnification": 1.375}
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as root:
        root["CtData/sinogram"] = CLEAN.T
        for name, value in about.items():
            root[f"CtData/parameters/{name}"] = [[float(value)]]
        root[unit := "CtData/parameters/distanceUnit"] = np.array([[ord("m")]] * 2, np.uint16)
        root[unit].attrs["MATLAB_class"] = np.bytes_("char")
    with (tmp_path / "a.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    scan = oed.load_scan(tmp_path / "a.mat")
    assert (scan.pixel_size, scan.source_origin, scan.angles[-1]) == (0.2, 400, 176)
    assert_allclose(scan.sinogram, CLEAN)


@pytest.mark.parametrize("suffix", [".npy", ".tif", ".h5"])
def test_a_volume_is_binned_as_it_is_read(tmp_path, suffix):
    file = tmp_path / f"a{suffix}"
    volume = COUNTS[:, None].repeat(6, axis=1)
    {".npy": np.save, ".tif": tifffile.imwrite, ".h5": exchange}[suffix](file, volume)
    scan = oed.load_scan(file, "all", binning=2, **LEVELS)
    expected = -np.log(np.exp(-CLEAN).reshape(45, 1, 32, 2).mean(axis=-1))
    assert_allclose(scan.sinogram, expected.repeat(3, axis=1), atol=1e-4)
    assert_allclose(scan.positions[0], 0.5 - CENTRE, atol=0.1)
