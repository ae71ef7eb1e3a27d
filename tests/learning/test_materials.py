"""The materials prior, on objects and scans that it must get right."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oedlib as oed
from helpers import datasets, materials_study
from oedlib.scans import phantoms

GRID = oed.Grid(24)
SCANNER = oed.ParallelBeam(GRID, 24, 23 / 24, 0.01, angles=range(0, 180, 6))
IMAGE = phantoms.ellipses(24, 3)


def observed(angles, scanner=SCANNER, image=IMAGE):
    run = oed.Experiment(scanner, oed.Materials(scanner.grid))
    for angle in angles:
        run.observe((angle, 0), scanner.measure(image, (angle, 0), seed=angle))
    return run


def test_it_needs_no_scale_and_the_order_of_the_readings_does_not_matter():
    angles = [0, 36, 72, 108, 144]
    run = observed(angles)
    faint = observed(angles[::-1], oed.ParallelBeam(GRID, 24, 23 / 24, 1e-5), IMAGE / 1000)
    assert run.mean.min() >= 0
    assert_allclose(1000 * faint.mean, run.mean, atol=1e-3)
    assert_allclose(1000 * faint.std, run.std, rtol=0.01)


def test_without_data_or_with_only_air_it_stays_unsure():
    assert oed.Experiment(SCANNER, oed.Materials(GRID)).std.min() > 0.1
    run = observed([0], image=0 * IMAGE)
    assert np.abs(run.mean).max() < 0.05
    assert abs(run.suggest().angle - 90) < 60


def test_the_online_loop_reaches_a_target_that_is_real():
    run = oed.Experiment(SCANNER, oed.Materials(GRID), target_error=0.06)
    design = run.run(lambda beam: SCANNER.measure(IMAGE, beam, seed=int(beam.angle)), 20)
    assert design.stopped == "target_error"
    assert np.sqrt(np.mean((run.mean - IMAGE) ** 2)) < 1.5 * 0.06


@pytest.mark.parametrize("name", ["smooth", "head"])
def test_an_object_without_materials_is_not_forced_into_them(name):
    x1, x2 = oed.Grid(128).points
    blobs = np.exp(-((x1 - 0.45) ** 2 + (x2 - 0.5) ** 2) / 0.03)
    blobs += 0.6 * np.exp(-((x1 - 0.68) ** 2 + (x2 - 0.62) ** 2) / 0.006)
    scan = phantoms.simulated_scan(blobs if name == "smooth" else datasets.head(128)[64], views=90)
    edge, materials = materials_study.quality(scan, 64, [12])
    assert materials.error < 1.1 * edge.error


def test_on_the_helsinki_disc_the_error_falls_and_its_bars_hold(helsinki):
    edge, materials = materials_study.quality(oed.load_scan(helsinki), 64, [6])
    assert materials.error < 0.75 * edge.error
    assert materials.coverage >= 0.9
    assert edge.coverage >= 0.9
    assert 1 <= materials.spread <= 2
