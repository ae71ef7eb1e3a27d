"""The measured scans that the notebooks use, with their credits."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..scans import phantoms
from ..scans.loading import load_scan
from ..scans.scan import Scan
from ..support.files import PathLike

TOOTH_URL = (
    "https://raw.githubusercontent.com/tomopy/tomopy/"
    "2c94ed18a06f7908b018c6f8e43d320f8a8488f2/source/tomopy/data/tooth.h5"
)
TOOTH_SHA256 = "ab1d9bd073b7fb1beae4defa991c2a2626605c5cf1f4be0d0203656bc47b6489"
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


class Example(NamedTuple):
    """A scan with a short `key` for file names, and a `title` that credits its makers."""

    key: str
    title: str
    scan: Scan


def download_tooth(
    folder: PathLike | None = None, *, url: str = TOOTH_URL, sha256: str = TOOTH_SHA256
) -> Path:
    """Fetch the tooth once, check its checksum, and return its path."""
    try:
        import pooch
    except ImportError:
        raise ImportError("Downloading needs pooch; install oedlib[notebooks].") from None
    home = Path(folder) if folder else pooch.os_cache("oedlib")
    return Path(pooch.retrieve(url, f"sha256:{sha256}", fname="tooth.h5", path=home))


def examples(path: PathLike | None = None, *, download: bool = False) -> list[Example]:
    """The scan at `path`; or those in the folder `OEDLIB_DATA`; or else a simulated one."""
    if path:
        return [Example("own", Path(path).name, load_scan(path))]
    files = {name: file for name in _KNOWN if (file := phantoms.data_file(name)).exists()}
    if download and "tooth.h5" not in files:
        files["tooth.h5"] = download_tooth()
    if files:
        return [Example(*_KNOWN[name], load_scan(file, row=0)) for name, file in files.items()]
    scan = phantoms.simulated_scan(phantoms.ellipses(256, seed=0))
    return [Example("simulated", "SIMULATED scan: no measured data was found", scan)]


def simulated(count: int, seed: int) -> list[Example]:
    """Simulated scans of a plate, and of some bodies with inclusions."""
    images = {"plate": phantoms.polygon(256, seed, corners=4, aspect=0.25)}
    images |= {f"body {i + 1}": phantoms.ellipses(256, seed + i) for i in range(count)}
    return [
        Example(key, "A phantom", phantoms.simulated_scan(image, seed=seed))
        for key, image in images.items()
    ]


def volumes() -> list[Example]:
    """The measured volumes in `OEDLIB_DATA`, binned as they are read."""
    if not (folder := phantoms.data_file("wire")).exists():
        return []
    with warnings.catch_warnings(action="ignore"):  # the scan keeps its notes
        return [Example("wire", _WIRE, load_scan(folder, row="all", binning=5))]


def head_credit() -> tuple[str, str]:
    """The key and the title of what `phantoms.head` gives."""
    if phantoms.data_file("head.npy").exists():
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
            Example(key, title, load_scan(phantoms.data_file(name), angles=angles))
            for key, title, name, angles in others
            if phantoms.data_file(name).exists()
        ]


def discs(*keys: str) -> list[Example]:
    """Those of some Helsinki discs, such as "tb" or "04a", that are in `OEDLIB_DATA`."""
    files = {key: phantoms.data_file(f"htc2022_{key}_full.mat") for key in keys}
    return [
        Example(key, _TEST_DISCS if key[0].isdigit() else _DISCS, load_scan(file))
        for key, file in files.items()
        if file.exists()
    ]


def slotted_disc() -> Example:
    """A measured disc with parallel slots that no rule was tuned on, or else a simulated one."""
    if found := discs("04a"):
        return found[0]
    scan = phantoms.simulated_scan(phantoms.slotted(256, scatter=10))
    return Example("simulated", "SIMULATED scan: no measured data was found", scan)
