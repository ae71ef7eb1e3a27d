"""A small scan in closed form, as the tests of the readers store it."""

import h5py
import numpy as np
from numpy.testing import assert_allclose

ANGLES = np.arange(0, 180, 4.0)
CENTRE = 27.3


def sinogram(angles=ANGLES, columns=64, centre=CENTRE, radius=14):
    """Two soft blobs, projected in closed form."""
    s = np.arange(columns) - centre
    turn = np.radians(angles)[:, None]
    blobs = (3, -2, radius), (-6, 5, radius / 3)
    return sum(
        np.clip(1 - ((s - x * np.cos(turn) - y * np.sin(turn)) / r) ** 2, 0, None) ** 1.5
        for x, y, r in blobs
    )


CLEAN = sinogram()
COUNTS = np.rint(100 + 50000 * np.exp(-CLEAN)).astype(np.uint16)
VOLUME = np.stack([COUNTS * 0 + 7000, COUNTS], axis=1)  # the scan is row 1
FLAT = np.full((3, 2, 64), 50100, np.uint16)
DARK = np.full((2, 2, 64), 100, np.uint16)


def exchange(file, volume=VOLUME, theta=ANGLES, unit="degrees", axes=None, flat=FLAT):
    order = [["theta", "y", "x"].index(name) for name in (axes or "theta:y:x").split(":")]
    with h5py.File(file, "w") as root:
        for name, values in ("data", volume), ("data_white", flat), ("data_dark", DARK):
            root[f"exchange/{name}"] = values.transpose(order)
            if axes:
                root[f"exchange/{name}"].attrs["axes"] = axes.replace(
                    "theta", name.replace("data", "theta")
                )
        root["exchange/theta"] = theta
        if unit:
            root["exchange/theta"].attrs["units"] = np.bytes_(unit)
    return file


def assert_clean(scan):
    assert_allclose(scan.angles, ANGLES, atol=1e-9)
    assert_allclose(scan.sinogram, CLEAN, atol=1e-4)
    assert abs(scan.centre - CENTRE) < 0.05
