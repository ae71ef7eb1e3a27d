"""From a scan to a protocol."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import measured_scan
from numpy.testing import assert_allclose

import oedlib as oed
from oedlib.paper import phantoms
from oedlib.scans.protocol import CLEAR_GAIN

GRID = oed.Grid(72)
ROUND = phantoms.simulated_scan(
    GRID.disk((0.5, 0.5), 0.46) + 0.5 * GRID.disk((0.6, 0.6), 0.1), views=45
)
PLATE = phantoms.simulated_scan(phantoms.polygon(72, 1, corners=4, aspect=0.25), views=45)


def test_on_a_round_object_it_says_that_equiangular_views_are_as_good():
    protocol = oed.plan_scan(ROUND, 5, pixels=24)
    assert "Equiangular views are as good" in protocol.summary()
    assert_allclose(np.diff(np.sort(protocol.design.angles)), 36)


@pytest.mark.parametrize("scan, roi", [(PLATE, None), (ROUND, "disk:0.6,0.6,0.12")])
def test_the_plan_is_never_predicted_to_be_worse_than_a_simple_protocol(scan, roi):
    protocol = oed.plan_scan(scan, 5, roi, pixels=24)
    simple = [one for name, one in protocol.options.items() if name != "optimised"]
    error = protocol.design.expected_error[-1]
    assert error <= min(one.error for one in simple)
    assert (1 - CLEAR_GAIN) * error <= protocol.options["optimised"].error <= error
    assert max(one.design.dose[-1] for one in simple) <= protocol.design.dose[-1]


def test_beams_are_in_the_scans_own_angles_and_units():
    other = replace(ROUND, angles=ROUND.angles + 360.5, pixel_size=0.1, unit="mm")
    design = oed.plan_scan(other, 4, "disk:0.7mm,0.7mm,0.8mm", pixels=24).design
    turn = np.radians(design.angles)
    assert set(design.angles) <= set(other.angles)
    assert_allclose(design.offsets, 0.7 * (np.cos(turn) + np.sin(turn)), atol=0.5)


def test_a_target_error_finds_the_fewest_beams():
    errors = [oed.plan_scan(ROUND, n, pixels=16).design.expected_error[-1] for n in (3, 4)]
    assert len(oed.plan_scan(ROUND, target_error=np.mean(errors), pixels=16).design) == 4


def test_a_measured_volume_is_planned_and_replayed():
    with pytest.warns(UserWarning):
        scan = oed.load_scan(measured_scan("wire"), "all", binning=10)
    assert scan.sinogram.shape == (91, 14, 16)
    assert_allclose(scan.positions[0], 4.5 - 85.85, atol=2)
    assert oed.plan_scan(scan, 3, pixels=8).design.poses.shape == (3, 12)
    result = oed.replay(scan, [2, 8], pixels=8, detectors=8, repeats=1, strategies=["equiangular"])
    assert np.diff(result.curves["equiangular"].error) < 0


@pytest.mark.parametrize(
    "options, message",
    [
        ({}, "projections is missing"),
        ({"target_error": 5}, "target_error is 5"),
        ({"projections": 3, "roi": "disk:0.03,0.03,0.03"}, "roi holds only air"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        oed.plan_scan(ROUND, pixels=24, **options)
