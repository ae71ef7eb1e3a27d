"""From a scan to a protocol."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import measured_scan
from numpy.testing import assert_allclose

import oedlib as oed
from oedlib.design.protocols import even_steps
from oedlib.scans import phantoms
from oedlib.scans.planning.judging import Judge

GRID = oed.Grid(72)
ROUND = phantoms.simulated_scan(
    GRID.disk((0.5, 0.5), 0.46) + 0.5 * GRID.disk((0.6, 0.6), 0.1), views=45
)
SLOTS = phantoms.simulated_scan(phantoms.slotted(96, 40, scatter=5))
PLATE = phantoms.simulated_scan(phantoms.polygon(72, 1, corners=4, aspect=0.25), views=45)


def test_on_a_round_object_it_says_that_equiangular_views_are_as_good():
    protocol = oed.plan_scan(ROUND, 5, pixels=24)
    assert "Equiangular views are as good" in protocol.summary()
    assert_allclose(np.diff(np.sort(protocol.design.angles)), 36)


def real_error(scan, beams, pixels):
    reference = oed.reconstruct(scan, pixels=pixels).mean
    miss = oed.reconstruct(scan, beams, pixels).mean - reference
    return np.linalg.norm(miss) / np.linalg.norm(reference)


def test_a_plan_wins_on_another_scan_of_the_part_at_no_more_dose():
    protocol = oed.plan_scan(SLOTS, 9, pixels=32)
    again = phantoms.simulated_scan(phantoms.slotted(96, 40, scatter=5), seed=1)
    even = [real_error(again, np.arange(start, 180, 20), 32) for start in range(0, 20, 2)]
    assert real_error(again, protocol, 32) < min(*even, 0.9 * np.mean(even))
    assert max(one.design.dose[-1] for one in protocol.options.values()) == protocol.design.dose[-1]
    assert all(words in protocol.summary() for words in ("would match it", "this part"))


def test_ctrl_c_keeps_the_best_plan_so_far():
    def interrupt(line):
        assert "even beams" in line
        raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="interrupted"):
        protocol = oed.plan_scan(PLATE, 5, pixels=16, report=interrupt)
    assert (len(protocol.design), protocol.interrupted) == (5, True)


def test_an_early_interrupt_on_a_large_grid_writes_the_beams_with_no_further_image(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Judge, "errors", interrupt)
    monkeypatch.setattr(Judge, "image", lambda *_: pytest.fail("an image was made"))
    with pytest.warns(UserWarning, match="interrupted"):
        protocol = oed.plan_scan(SLOTS, 5, pixels=96)
    assert len(protocol.to_csv().splitlines()) == 6
    assert "No gain was measured" in protocol.summary()


def test_a_gain_that_only_the_coarse_grid_shows_is_not_taken(monkeypatch):
    judged = Judge.judged

    def finer_is_level(judge, plan, turn):
        return judged(judge, plan, turn) if judge.pixels == 24 else 0.1

    monkeypatch.setattr(Judge, "judged", finer_is_level)
    protocol = oed.plan_scan(SLOTS, 6, pixels=24)
    errors = protocol.measured_errors
    assert errors["optimised"] < 0.95 * errors[protocol.chosen]
    assert "on 96 pixels fitting gains nothing" in protocol.summary()


def test_the_stated_errors_are_those_of_reconstruct_at_the_stated_turns():
    scan = phantoms.simulated_scan(phantoms.slotted(72, 40, scatter=5), views=120)
    protocol = oed.plan_scan(scan, 6, pixels=24, width=1)
    assert all(turn in protocol.summary() for turn in ("part 1.5° off", "mounted 3° off"))
    for name, option in protocol.options.items():
        row = next(line for line in protocol.summary().splitlines() if line.startswith(name))
        real = [
            np.mean(
                [real_error(scan, option.design.angles + way * turn, pixels) for way in (-1, 1)]
            )
            for pixels, turn in ((72, 1.5), (24, 1.5), (24, 3))
        ]
        assert_allclose([float(cell) for cell in row.split()[-3:]], real, atol=0.004)
    fitted = protocol.options["optimised"].design
    judging = {angle + way * 1.5 for angle in fitted.angles for way in (-1, 1)}
    assert not judging & set(fitted.rehearsal.candidates(6))


def test_beams_are_in_the_scans_own_angles_and_units():
    other = replace(ROUND, angles=ROUND.angles + 360.5, pixel_size=0.1, unit="mm")
    design = oed.plan_scan(other, 4, "disk:0.7mm,0.7mm,0.8mm", pixels=24).design
    turn = np.radians(design.angles)
    assert set(design.angles) <= set(other.angles)
    assert_allclose(design.offsets, 0.7 * (np.cos(turn) + np.sin(turn)), atol=0.5)


def test_a_target_error_is_met_by_the_image_or_is_refused():
    protocol = oed.plan_scan(SLOTS, target_error=0.15, pixels=24)
    assert 0.08 < real_error(SLOTS, protocol, 24) < 1.1 * 0.15
    with pytest.raises(ValueError, match="unreachable: 5 beams reach 0.*more projections"):
        oed.plan_scan(SLOTS, 5, target_error=0.01, pixels=24)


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


def test_beams_for_a_region_must_also_beat_those_that_cross_the_whole_object(tooth):
    protocol = oed.plan_scan(oed.load_scan(tooth), 8, "disk:0.5,0.5,0.1", pixels=32)
    errors = protocol.measured_errors
    assert errors["equiangular, across the object"] < errors["equiangular, aimed"]
    assert "than 'equiangular, across the object'" in protocol.summary()


def test_even_steps_go_on_past_the_end_of_a_half_turn():
    angles = np.arange(180.0)
    versions = even_steps(angles, 10, 180)
    assert len(versions) == 18
    for steps in versions:
        assert_allclose(np.diff(np.sort(angles[steps])), 18)


def test_more_beams_than_the_scan_has_views_get_a_warning():
    few = replace(ROUND, sinogram=ROUND.sinogram[::9], angles=ROUND.angles[::9])
    with pytest.warns(UserWarning, match="only 5 views to choose 8 from"):
        protocol = oed.plan_scan(few, 8, pixels=16)
    assert len(protocol.design) == 5
    assert "too few views" in protocol.summary()


def test_a_limited_range_has_several_starts_too():
    versions = even_steps(np.arange(91.0), 4, 180)
    assert {(0, 90), (11, 79)} <= {(steps.min(), steps.max()) for steps in versions}


def test_collimated_beams_do_not_cut_a_faint_holder():
    image = GRID.disk((0.5, 0.5), 0.08) + 0.05 * GRID.disk((0.5, 0.5), 0.3)
    protocol = oed.plan_scan(phantoms.simulated_scan(image, views=45, noise=1e-3), 5, pixels=36)
    assert 0.6 <= protocol.options["optimised"].design.widths[0] < 0.8


@pytest.fixture(scope="module")
def narrow_plan():
    return oed.plan_scan(SLOTS, 3, "disk:0.6,0.55,0.12", pixels=16)


def test_a_plan_is_judged_on_other_views_than_its_own(narrow_plan):
    rehearsal = narrow_plan.design.rehearsal
    plan = narrow_plan.design.plan
    for judge, stated in (
        (rehearsal.own, rehearsal.judged),
        (rehearsal.fine, rehearsal.finely_judged),
    ):
        own, left, right = (judge.virtual.error(judge.image(plan, turn)) for turn in (0, -1, 1))
        assert stated(plan) == pytest.approx((left + right) / 2, rel=1e-6)
        assert stated(plan) != pytest.approx(own, rel=1e-4)
    assert set(np.diff(rehearsal.candidates(3))) == {2}  # so that no plan uses the odd angles


def test_the_columns_of_a_beam_span_its_width_about_its_offset(narrow_plan):
    table = narrow_plan.design.columns()
    first = table["first_column"]
    last = table["last_column"]
    assert_allclose((last - first + 1) * SLOTS.pixel_size, table["width"])
    assert_allclose(((first + last) / 2 - SLOTS.centre) * SLOTS.pixel_size, table["offset"])
    assert narrow_plan.design.readings == np.sum(last - first + 1)
