"""`load_scan` on every format, and on what real files get wrong."""

import tracemalloc

import h5py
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
    sinogram,
)
from scipy.io import savemat

import oedlib as oed


@pytest.mark.parametrize("axes", [None, "theta:y:x", "y:theta:x", "x:y:theta"])
def test_data_exchange_in_any_axis_order(tmp_path, axes):
    assert_clean(oed.load_scan(exchange(tmp_path / "a.h5", axes=axes), row=1))


def test_radians_and_descending_or_unsorted_angles(tmp_path):
    for order in np.arange(45)[::-1], np.random.default_rng(0).permutation(45):
        assert_clean(
            oed.load_scan(
                exchange(tmp_path / "a.h5", VOLUME[order], np.radians(ANGLES[order]), "rad")
            )
        )


def test_angles_without_a_unit_are_not_guessed(tmp_path):
    file = exchange(tmp_path / "a.h5", theta=np.radians(ANGLES), unit=None)
    with pytest.raises(ValueError, match="angle_unit"):
        oed.load_scan(file)
    assert_clean(oed.load_scan(file, angle_unit="rad"))
    with pytest.raises(ValueError, match="'gon'; pass angle_unit"):
        oed.load_scan(exchange(file, unit="gon"))


def test_bad_counts_become_missing_and_are_counted(tmp_path):
    volume = VOLUME.copy()
    flat = FLAT.copy()
    volume[3, 1, 20] = 0
    volume[4, 1, 21] = 99
    flat[:, 1, 30] = 100
    with pytest.warns(UserWarning, match="47 of 2880 readings"):
        scan = oed.load_scan(exchange(tmp_path / "a.h5", volume, flat=flat))
    assert np.isnan(scan.sinogram[[3, 4, 9], [20, 21, 30]]).all()
    assert abs(scan.centre - CENTRE) < 0.05
    assert scan.binned(2).missing == 0


def test_the_pixel_size_needs_its_unit(tmp_path):
    file = exchange(tmp_path / "a.h5")
    name = "measurement/instrument/detector/actual_pixel_size_x"
    with h5py.File(file, "a") as root:
        root[name] = 6.5
    with pytest.warns(UserWarning, match="no known unit"):
        assert oed.load_scan(file).unit == "pixel"
    with h5py.File(file, "a") as root:
        root[name].attrs["units"] = "microns"
    scan = oed.load_scan(file, binning=2)
    assert (scan.unit, scan.pixel_size) == ("mm", pytest.approx(0.013))


def test_nxtomo_as_its_own_package_writes_it(tmp_path):
    import pint
    from nxtomo import NXtomo

    units = pint.get_application_registry()
    entry = NXtomo()
    entry.instrument.detector.data = np.concatenate([DARK, FLAT, VOLUME, VOLUME[:2]])
    entry.instrument.detector.image_key_control = [2] * 2 + [1] * 3 + [0] * 45 + [-1, 3]
    entry.instrument.detector.x_pixel_size = 20 * units.micrometer
    entry.sample.rotation_angle = np.r_[np.zeros(5), ANGLES, 90, 0] * units.degree
    for name in "entry0000", "entry0001":
        entry.save(str(tmp_path / "a.nx"), data_path=name, overwrite=True)
        scan = oed.load_scan(tmp_path / "a.nx", row=1, entry=None if name == "entry0000" else name)
        assert_clean(scan)
        assert scan.pixel_size == pytest.approx(0.02)
    with pytest.raises(ValueError, match="pass one of them as entry"):
        oed.load_scan(tmp_path / "a.nx")


@pytest.mark.parametrize("name", ["CtDataFull", "CtDataLimited"])
def test_the_helsinki_layout(tmp_path, name):
    about = {"angles": ANGLES, "distanceUnit": "cm", "pixelSize": 0.005, "pixelSizePost": 0.02}
    about |= {"distanceSourceOrigin": 40, "distanceSourceDetector": 55}
    savemat(
        tmp_path / "a.mat", {name: {"sinogram": CLEAN, "parameters": about}}, do_compression=True
    )
    scan = oed.load_scan(tmp_path / "a.mat")
    assert (scan.pixel_size, scan.source_origin, scan.source_detector) == (0.2, 400, 550)
    assert scan.centre == pytest.approx(27.3, abs=0.05)  # the format stores no axis
    assert_allclose(scan.sinogram, CLEAN)


@pytest.mark.parametrize("suffix, save", [(".npy", np.save), (".tif", tifffile.imwrite)])
def test_arrays_with_a_text_file_of_angles(tmp_path, suffix, save):
    file = tmp_path / f"a{suffix}"
    listing = tmp_path / "angles.txt"
    np.savetxt(listing, np.radians(ANGLES), header="angle (rad)")
    for data in CLEAN, CLEAN.T:
        save(file, data)
        assert_clean(oed.load_scan(file, angles=listing))
    for data in COUNTS, COUNTS.astype(np.float32), VOLUME:
        save(file, data)
        assert_clean(oed.load_scan(file, angles=listing, flat=50100, dark=100))
        with pytest.warns(UserWarning, match="air at its sides, which reads 50100"):
            assert_clean(oed.load_scan(file, angles=listing, dark=100))
    with pytest.raises(ValueError, match="records no angles"):
        oed.load_scan(file)
    with pytest.raises(ValueError, match="but there are 44 angles"):
        oed.load_scan(file, angles=ANGLES[1:])
    save(file, CLEAN[:, :45].T)
    with pytest.raises(ValueError, match="transposed"):
        oed.load_scan(file, angles=ANGLES)
    assert_allclose(oed.load_scan(file, angles=ANGLES, transposed=True).sinogram, CLEAN[:, :45])


def test_a_second_column_beside_the_angles_is_not_dropped_silently(tmp_path):
    file = tmp_path / "a.npy"
    listing = tmp_path / "angles.txt"
    np.save(file, CLEAN)
    table = np.column_stack([100 + np.arange(len(ANGLES)), ANGLES])
    np.savetxt(listing, table)
    with pytest.raises(ValueError, match="second column"):
        oed.load_scan(file, angles=listing)
    np.savetxt(listing, table, header="note angle_deg")
    assert_clean(oed.load_scan(file, angles=listing))


@pytest.mark.parametrize("suffix", [".npy", ".tif", ".h5"])
def test_flats_and_darks_as_images_of_the_whole_detector(tmp_path, suffix):
    file = tmp_path / f"a{suffix}"
    {".npy": np.save, ".tif": tifffile.imwrite, ".h5": exchange}[suffix](file, VOLUME)
    flats = FLAT.copy()
    darks = DARK.copy()
    flats[:, 0], darks[:, 0] = 9000, 900  # the other row is lit differently
    for flat, dark in (flats, darks), (flats[0], darks[0]), (flats[:, 1], darks[0, 1]):
        assert_clean(oed.load_scan(file, 1, angles=ANGLES, flat=flat, dark=dark))
    with pytest.raises(ValueError, match="flat has images of 5 rows"):
        oed.load_scan(file, angles=ANGLES, flat=np.ones((3, 5, 64)))


def test_repeats_past_a_full_turn_and_an_object_wider_than_the_detector(tmp_path):
    angles = np.r_[np.arange(0, 400, 4.0), 8]
    np.save(tmp_path / "a.npy", sinogram(angles, radius=45))
    scan = oed.load_scan(tmp_path / "a.npy", angles=angles)
    assert scan.sinogram.shape == (101, 64)
    assert abs(scan.centre - CENTRE) < 0.2


def test_a_centre_that_cannot_be_found_is_asked_for(tmp_path):
    np.save(tmp_path / "a.npy", sinogram(ANGLES[:30], radius=45))
    with pytest.warns(UserWarning, match="pass centre"):
        oed.load_scan(tmp_path / "a.npy", angles=ANGLES[:30])


def test_binning_keeps_every_column_and_a_fractional_centre(tmp_path):
    scan = oed.load_scan(exchange(tmp_path / "a.h5"), binning=5, centre=27.25)
    assert scan.sinogram.shape == (45, 13)
    assert_allclose(scan.positions[0], 2 - 27.25)
    assert_allclose(scan.sinogram[:, 4], CLEAN[:, 20:25].mean(axis=1), atol=1e-4)
    assert scan.grid(10).sides[0] / 2 >= 63 - 27.25


def test_the_noise_is_estimated():
    clean = sinogram(angles := np.arange(180.0))
    noisy = clean + 0.02 * np.random.default_rng(0).standard_normal(clean.shape)
    assert oed.Scan(noisy, angles, CENTRE).noise == pytest.approx(0.02, rel=0.05)


def test_only_one_row_of_a_volume_is_loaded(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as root:
        data = root.create_dataset("exchange/data", (45, 200_000, 64), "f4", chunks=(45, 1, 64))
        data[:, 77] = CLEAN
        root["exchange/theta"] = ANGLES
    tracemalloc.start()
    assert_clean(oed.load_scan(tmp_path / "a.h5", row=77))
    assert tracemalloc.get_traced_memory()[1] < 2e7
    tracemalloc.stop()


def test_missing_truncated_foreign_and_oversized_files(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", CLEAN)
    tifffile.imwrite(tmp_path / "a.tif", CLEAN)
    savemat(tmp_path / "a.mat", {"CtDataFull": {"sinogram": CLEAN}}, do_compression=True)
    files = [
        exchange(tmp_path / "a.h5"),
        *(tmp_path / f"a.{kind}" for kind in ("npy", "tif", "mat")),
    ]
    with pytest.raises(ValueError, match="row is 2"):
        oed.load_scan(files[0], row=2)
    for file in files:
        with monkeypatch.context() as patch, pytest.raises(ValueError, match="size limit"):
            patch.setattr("oedlib.support.limits.MOST_BYTES", 1e4)
            oed.load_scan(file, angles=ANGLES)
        file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
        with pytest.raises(ValueError, match=f"{file.name} is truncated"):
            oed.load_scan(file, angles=ANGLES)
    np.save(files[1], np.array([{}], dtype=object))
    with pytest.raises(ValueError, match="not a .npy or TIFF array of numbers"):
        oed.load_scan(files[1])
    files[0].write_text("hello")
    with pytest.raises(ValueError, match="not a scan"):
        oed.load_scan(files[0])
    with pytest.raises(FileNotFoundError, match="does not exist"):
        oed.load_scan(tmp_path / "none.h5")
