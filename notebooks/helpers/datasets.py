"""The measured scans that the notebooks use, with their credits."""

import os
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pooch
from scipy.ndimage import zoom

from oedlib import Grid
from oedlib.scans import phantoms
from oedlib.scans.loading import load_scan
from oedlib.scans.scan import Scan
from oedlib.support.checks import Array
from oedlib.support.files import PathLike

TOOTH_URL = (
    "https://raw.githubusercontent.com/tomopy/tomopy/"
    "2c94ed18a06f7908b018c6f8e43d320f8a8488f2/source/tomopy/data/tooth.h5"
)
TOOTH_SHA256 = "ab1d9bd073b7fb1beae4defa991c2a2626605c5cf1f4be0d0203656bc47b6489"
_DISCS_URL = (
    "https://raw.githubusercontent.com/EricOldgren/KEX---CT-reconstruction/"
    "cc90019a6325f1b2ec07b471e1d02ade9040a64d/data/HTC2022"
)
_DISC_SHA256 = {
    "ta": "6147e43df9766427a9db56351e1dc650196f77b0ba5f93277164381dd340f026",
    "tb": "7cbb4aae787ad7a1a1ca7cfedc5ca1c429d320c598f9b3c386155c8c2b9bd395",
    "tc": "2ef40bafe437066a0b7fe3ed87dd937d7592fcfeeccd13a3888e80b2573f59db",
    "td": "b7ad7fcff5c7529295d98f71ce76c7bb3371808b6441d8541b0cd1a28caa4f70",
    "03b": "b0cd435ae687746603f9540cb092dd40b8ca0cb22678d36034a38227a4e73a39",
    "04a": "150dba1ab4122451269247e5c560bc016c79cd9f2666ffdcc10145bf9898b47d",
    "06b": "a900b435728668a53b290d97537744a160daf05247cb58dd581ba5ccba472397",
    "07a": "c7a31a94a1553cf98a5059e069119e7845b7412ded7de88b423ce4ba337f73ff",
}
_DISCS = (
    "Helsinki Tomography Challenge 2022 (Meaney, Silva de Moura and Siltanen, "
    "doi:10.5281/zenodo.6984868, CC BY 4.0)"
)
_KNOWN = {
    "tooth.h5": ("tooth", "Tooth (TomoPy, © UChicago Argonne, LLC)"),
    "htc2022_ta_full.mat": ("helsinki", _DISCS),
}
_TEST_DISCS = (
    "Helsinki Tomography Challenge 2022 (Meaney, Silva de Moura, Juvonen and Siltanen, "
    "doi:10.5281/zenodo.8041800, CC BY 4.0)"
)
_WIRE = "Wire (Diamond Light Source)"
_PIXELS = (
    256  # a side, of a phantom: four times the usual grid, so that its edges are not on pixels
)
_PLANNED_PIXELS = 128  # of one that is planned on, which is judged at its full size


class Example(NamedTuple):
    """A scan with a short `key` for file names, and a `title` that credits its makers."""

    key: str
    title: str
    scan: Scan


def registry(folder: PathLike | None = None) -> pooch.Pooch:
    """The scans that can be fetched into a folder, by default the user's cache."""
    addresses = {TOOTH_URL: TOOTH_SHA256}
    for key, checksum in _DISC_SHA256.items():
        subset = "TestData" if key[0].isdigit() else "TrainingData"
        addresses[f"{_DISCS_URL}/{subset}/htc2022_{key}_full.mat"] = checksum
    urls = {address.rpartition("/")[2]: address for address in addresses}
    checksums = {name: addresses[address] for name, address in urls.items()}
    home = folder or pooch.os_cache("oedlib")
    return pooch.create(home, base_url="", registry=checksums, urls=urls)


def credits() -> str:
    """Who made the scans of `registry`."""
    return "\n".join([_KNOWN["tooth.h5"][1], _DISCS, _TEST_DISCS])


def examples(path: PathLike | None = None, *, download: bool = False) -> list[Example]:
    """The scan at `path`; or those in the folder `OEDLIB_DATA`; or else a simulated one."""
    if path:
        return [Example("own", Path(path).name, load_scan(path))]
    files = {name: file for name in _KNOWN if (file := data_file(name)).exists()}
    if download and "tooth.h5" not in files:
        files["tooth.h5"] = Path(registry().fetch("tooth.h5"))
    if files:
        return [Example(*_KNOWN[name], load_scan(file, row=0)) for name, file in files.items()]
    scan = phantoms.simulated_scan(phantoms.perforated(_PIXELS, seed=0))
    return [Example("simulated", "SIMULATED scan: no measured data was found", scan)]


def simulated(count: int, seed: int) -> list[Example]:
    """Simulated scans of a plate, and of some bodies with inclusions."""
    images = {"plate": phantoms.polygon(_PIXELS, seed, corners=4, aspect=0.25)}
    images |= {f"body {i + 1}": phantoms.ellipses(_PIXELS, seed + i) for i in range(count)}
    return [
        Example(key, "A phantom", phantoms.simulated_scan(image, seed=seed))
        for key, image in images.items()
    ]


def volumes() -> list[Example]:
    """The measured volumes in `OEDLIB_DATA`, binned as they are read."""
    if not (folder := data_file("wire")).exists():
        return []
    with warnings.catch_warnings(action="ignore"):  # the scan keeps its notes
        return [Example("wire", _WIRE, load_scan(folder, row="all", binning=5))]


def simulated_volume() -> Example:
    """A parallel-beam scan of the volume that `head` gives, a slice for each row."""
    slices = head(32)[::-1]  # a detector's first row is its highest
    rows = [phantoms.simulated_scan(one, views=90, seed=row) for row, one in enumerate(slices)]
    sinogram = np.stack([row.sinogram for row in rows], axis=1)
    first = rows[0]
    scan = Scan(sinogram, first.angles, first.centre, pixel_size=1 / 32, unit="side", name="head")
    return Example("simulated", "SIMULATED scan: no measured volume was found", scan)


def head_credit() -> tuple[str, str]:
    """The key and the title of what `head` gives."""
    if data_file("head.npy").exists():
        return "head", "Head (VTKData, © Ken Martin, Will Schroeder and Bill Lorensen)"
    return "simulated", "A phantom"


def held_out() -> list[Example]:
    """The scans in `OEDLIB_DATA` that the materials prior was not tuned on."""
    others = (
        ("rods", "Rods (Vo, © Diamond Light Source)", "neutron_rods.tif", np.linspace(0, 360, 459)),
        ("wire", _WIRE, "wire", None),
        ("alloy", "Alloy (Kazantsev; Guo et al., Diamond I12)", "dendrite.npy", np.arange(360) / 2),
    )
    with warnings.catch_warnings(action="ignore"):  # each scan keeps its notes
        return discs("tb", "tc", "td") + [
            Example(key, title, load_scan(data_file(name), angles=angles))
            for key, title, name, angles in others
            if data_file(name).exists()
        ]


def discs(*keys: str) -> list[Example]:
    """Those of some Helsinki discs, such as "tb" or "04a", that are in `OEDLIB_DATA`."""
    files = {key: data_file(f"htc2022_{key}_full.mat") for key in keys}
    return [
        Example(key, _TEST_DISCS if key[0].isdigit() else _DISCS, load_scan(file))
        for key, file in files.items()
        if file.exists()
    ]


def slotted_disc() -> Example:
    """A measured disc with parallel slots that no rule was tuned on, or else a simulated one."""
    if found := discs("04a"):
        return found[0]
    scan = phantoms.simulated_scan(phantoms.slotted(_PLANNED_PIXELS, scatter=10))
    return Example("simulated", "SIMULATED scan: no measured data was found", scan)


def data_file(name: str) -> Path:
    """Where a file would lie in the folder `OEDLIB_DATA`."""
    return Path(os.environ.get("OEDLIB_DATA") or os.devnull, name)


def head(voxels: int) -> Array:
    """The volume `head.npy` in `OEDLIB_DATA`, or else nested ellipsoids. Its mean tissue is 1."""
    if (file := data_file("head.npy")).exists():
        stored = np.load(file, allow_pickle=False)[::-1].astype(float)  # it starts at the crown
        volume = zoom(stored, np.divide(voxels, stored.shape), order=1)
        return volume / volume[volume > 0.1 * volume.max()].mean()
    x1, x2, x3 = (x - 0.5 for x in Grid((voxels,) * 3).points)
    radius = np.sqrt((x1 / 0.36) ** 2 + (x2 / 0.44) ** 2 + (x3 / 0.46) ** 2)
    cavity = np.sqrt((x1 - 0.05) ** 2 + x2**2 + (x3 - 0.05) ** 2) < 0.08
    return 2.0 * (radius < 1) - 1.1 * (radius < 0.88) - 0.7 * cavity
