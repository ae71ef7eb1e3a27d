"""The up-front memory estimate against the real peak."""

import re
import tracemalloc

import pytest

import oedlib as oed
from helpers.problems import problem
from oedlib.fast.layout import Layout

CASES = {
    "1.1": lambda: (*problem("1.1"), "A"),
    "1.2 A": lambda: (*problem("1.2"), "A"),
    "1.2 D": lambda: (*problem("1.2"), "D"),
    "1.3 large": lambda: (*problem("1.3", pixels=150, length=0.08), "A"),
    "matern": lambda: (problem("1.1", pixels=50).scanner, oed.Matern(oed.Grid(50)), None, "A"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_refusal_matches_the_real_peak(name):
    def plan(gigabytes):
        scanner, prior, roi, criterion = CASES[name]()
        with oed.memory_budget(gigabytes):
            oed.plan(scanner, prior, 11, criterion, roi)

    def needed(gigabytes):
        with pytest.raises(MemoryError, match="budget is") as refusal:
            plan(gigabytes)
        return float(re.search(r"about (\S+) GB", str(refusal.value))[1])

    for_the_rays = needed(0.02)  # which is asked first, before any work on them
    estimate = needed(1.01 * for_the_rays)
    tracemalloc.start()
    try:
        plan(1.01 * estimate)
        peak = tracemalloc.get_traced_memory()[1] / 1e9
    finally:
        tracemalloc.stop()
    assert 0.5 * estimate < peak < 1.01 * estimate


def test_an_oversized_problem_is_refused_before_any_ray_is_traced(monkeypatch):
    monkeypatch.setenv("OEDLIB_MEMORY_GB", "2")
    monkeypatch.delattr(Layout, "_trace")
    grid = oed.Grid(2000)
    with pytest.raises(MemoryError, match="use fewer pixels, detectors"):
        oed.plan(oed.ParallelBeam(grid, 2000), oed.SquaredExponential(grid), 10)
    with pytest.raises(MemoryError, match="for 5000 beams"):
        oed.plan(*problem("1.1")[:2], 5000)
