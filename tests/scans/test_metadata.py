"""What files say about their pixels and angles."""

import h5py
import numpy as np
import pytest
import samples
import tifffile
from numpy.testing import assert_allclose
from samples import ANGLES, COUNTS, assert_clean

import oedlib as oed
from oedlib.readers.tables import read_table


@pytest.mark.parametrize("stored", [float, str])
def test_data_exchange_binning_and_a_start_with_a_step(tmp_path, stored):
    with h5py.File(samples.exchange(tmp_path / "a.h5"), "a") as root:
        del root["exchange/theta"]
        for name, value, unit in [
            ("measurement/instrument/detector/pixel_size_x", 5, "um"),
            ("measurement/instrument/detector/binning_x", 4, ""),
            ("process/acquisition/rotation/start", 0, "deg"),
            ("process/acquisition/rotation/step", 4, "deg"),
        ]:
            root[name] = stored(value)
            root[name].attrs["units"] = unit
    scan = oed.load_scan(tmp_path / "a.h5", row=1)
    assert_clean(scan)
    assert scan.pixel_size == pytest.approx(0.02)


def test_a_mirrored_tiff_is_read_as_its_tag_says(tmp_path):
    for number, view in enumerate(COUNTS):
        frame = np.tile(view[::-1], (3, 1))
        tag = (274, "H", 1, 2)
        tifffile.imwrite(tmp_path / f"a{number}.tif", frame, extratags=[tag])
    assert_clean(oed.load_scan(tmp_path, angles=ANGLES, flat=50100, dark=100))


def test_signed_angles_in_names_set_the_order(tmp_path):
    angles = ANGLES - 88
    for angle, view in zip(angles, COUNTS, strict=True):
        tifffile.imwrite(tmp_path / f"tilt_{angle:.1f}.tif", np.tile(view, (3, 1)))
    scan = oed.load_scan(tmp_path, angles=angles, flat=50100, dark=100)
    assert_allclose(scan.sinogram, samples.CLEAN, atol=1e-4)


@pytest.mark.parametrize("text", ["index,angle_deg\n0,\n1,\n", "1O\n20\n30\n"])
def test_no_angle_is_dropped_in_silence(tmp_path, text):
    np.save(tmp_path / "a.npy", samples.CLEAN[:2])
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match="a.csv.*(column of angles|line 1)"):
        oed.load_scan(tmp_path / "a.npy", angles=tmp_path / "a.csv")


def test_a_plans_columns_may_be_headed_in_words(tmp_path):
    (tmp_path / "a.csv").write_text("Angle deg;First Column;Last Column\n10;4;9\n")
    assert read_table(tmp_path / "a.csv").columns.tolist() == [[4, 9]]
