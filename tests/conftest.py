import os
from pathlib import Path

import nbformat
import options
import pytest

import oedlib as oed

os.environ.setdefault("MPLBACKEND", "Agg")
ROOT = Path(__file__).parent.parent

SLOW = (
    "cli/",
    "display/",
    "project/",
    "scans/",
    "paper/",
    "test_memory",
    "test_cone",
    "papers_size",
)


def pytest_collection_modifyitems(items):
    for item in items:
        if any(part in item.nodeid for part in SLOW):
            item.add_marker(pytest.mark.slow)


def need(available, reason):
    """Skip without an optional part, unless OEDLIB_REQUIRE_ALL demands it, as CI does."""
    if not available:
        (pytest.fail if os.environ.get("OEDLIB_REQUIRE_ALL") else pytest.skip)(reason)


def measured_scan(name):
    folder = os.environ.get("OEDLIB_DATA")
    need(folder and Path(folder, name).exists(), f"{name} is not in the folder OEDLIB_DATA names")
    return Path(folder, name)


@pytest.fixture
def tooth():
    return measured_scan("tooth.h5")


@pytest.fixture
def helsinki():
    return measured_scan("htc2022_ta_full.mat")


@pytest.fixture
def small():
    """A scanner and a prior small enough for dense matrices."""
    grid = oed.Grid(12)
    scanner = oed.ParallelBeam(grid, 5, 0.5, 0.02, angles=range(-90, 90, 15))
    return scanner, oed.SquaredExponential(grid, 0.15)


def cells_until(name, last, **changes):
    """The names that a notebook defines, up to the cell that holds some text."""
    names = {"__name__": "__main__"}
    for cell in nbformat.read(options.find(name), 4).cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
            names |= changes
            if last in cell.source:
                return names
