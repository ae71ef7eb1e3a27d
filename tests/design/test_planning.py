"""Exchange, stopping rules, baselines and the design's own table."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oedlib as oed
from helpers.problems import problem


@pytest.mark.parametrize("test, error", [("1.1", 0.4166), ("1.2", 0.1824), ("1.3", 0.6090)])
def test_exchange_lowers_the_error_at_the_papers_size(test, error):
    scanner, prior, roi = problem(test, rays_per_detector=1)
    assert oed.plan(scanner, prior, 10, roi=roi, method="exchange").expected_error[-1] <= error


def test_exchange_raises_the_information_at_the_papers_size():
    scanner, prior, roi = problem("1.2", rays_per_detector=1)
    assert oed.plan(scanner, prior, 10, "D", roi, method="exchange").information_gain[-1] >= 91.9


@pytest.mark.parametrize("noise", [0.02, 1e-7])
@pytest.mark.parametrize("criterion", "AD")
def test_exchange_ends_where_no_single_swap_helps(small, criterion, noise):
    grid = small[0].grid
    prior = small[1]
    scanner = oed.ParallelBeam(grid, 3, 0.5, noise, angles=range(-90, 90, 30))
    roi = grid.disk((0.6, 0.6), 0.3)
    fixed = (11.0, 0.02)

    def score(beams):
        design = oed.evaluate(scanner, prior, *np.transpose(beams), roi=roi)
        return -design.expected_error[-1] if criterion == "A" else design.information_gain[-1]

    best = list(oed.plan(scanner, prior, 4, criterion, roi, method="exchange", fixed=[fixed]))
    even = np.transpose(oed.baseline(scanner, "equiangular", 3, roi=roi))
    assert best[0] == fixed
    assert (
        score(best)
        >= score(list(oed.plan(scanner, prior, 4, criterion, roi, fixed=[fixed]))) - 1e-9
    )
    assert score(best) >= score([fixed, *even]) - 1e-9
    for i in 1, 2, 3:
        assert score(best[:2]) >= score([fixed, best[i]]) - 1e-9  # in greedy order
        for other in ((a, o) for a in scanner.angles for o in scanner.offsets):
            assert score(best) >= score([*best[:i], other, *best[i + 1 :]]) - 1e-6


def test_restarts_are_seeded_and_bounded_by_enumeration(small):
    scanner = oed.ParallelBeam(small[0].grid, 6, angles=range(0, 180, 20))
    prior = small[1]
    every = combinations_with_replacement(scanner.angles, 3)
    optimum = min(oed.evaluate(scanner, prior, angles).expected_error[-1] for angles in every)
    plain = oed.plan(scanner, prior, 3, method="exchange")
    first, again = (
        oed.plan(scanner, prior, 3, method="exchange", restarts=4, seed=1) for _ in "12"
    )
    assert list(first) == list(again)
    assert optimum - 1e-12 <= first.expected_error[-1] <= plain.expected_error[-1] + 1e-12


def test_each_stopping_rule_stops_at_the_right_beam_and_says_so(small):
    full = oed.plan(*small, 12, method="greedy")
    error = full.expected_error
    falls = -np.diff(full.expected_error)
    least = falls[:6].min() * 0.999
    for rule, value, count in [
        ("target_error", error[4] * 1.0001, 5),
        ("target_error", 2.0, 0),
        ("max_dose", 24, 4),
        ("min_gain", least, 1 + np.argmax(falls < least)),
    ]:
        design = oed.plan(*small, method="greedy", **{rule: value})
        assert (design.stopped, list(design)) == (rule, list(full)[:count])
    assert full.stopped == "projections"
    assert oed.projections_needed(*small, error[6] * 1.0001, method="greedy") == 7
    nats = np.diff(oed.plan(*small, 30, "D", method="greedy").information_gain, prepend=0)
    assert len(oed.plan(*small, criterion="D", min_gain=5)) == np.argmax(nats < 5) > 0


def test_exchange_keeps_to_the_dose_and_the_target(small):
    grid = small[0].grid
    prior = small[1]
    wall = grid.box((0, 0.4), (0.5, 0.6))
    scanner = oed.ParallelBeam(grid, 5, 0.5, 0.02, angles=small[0].angles, obstruction=wall)
    assert oed.plan(scanner, prior, max_dose=22, method="exchange").dose[-1] <= 22
    design = oed.plan(scanner, prior, target_error=0.4, method="exchange")
    assert design.expected_error[-1] <= 0.4 < design.expected_error[-2]
    assert len(oed.plan(scanner, prior, target_error=5, method="exchange")) == 0


def test_an_unreachable_target_is_reported(small):
    with pytest.warns(UserWarning, match="unreachable"):
        assert oed.plan(*small, target_error=1e-6).stopped == "unreachable"
    with pytest.raises(ValueError, match="unreachable"):
        oed.projections_needed(*small, 1e-6)


def test_baselines():
    scanner, _, roi = problem("1.2")
    assert oed.baseline(scanner, "equiangular", 4, roi=roi)[0].tolist() == [-90, -45, 0, 45]
    assert oed.baseline(scanner, "equiangular", 3, start=0.5)[0].tolist() == [-60, 0, 60]
    assert oed.baseline(scanner, "golden", 3)[0].tolist() == [-90, 21, -48]
    angles, offsets = oed.baseline(scanner, "covering", 50, roi=roi, seed=0)
    centre = 0.1 * (np.cos(np.radians(angles)) + np.sin(np.radians(angles)))
    assert_allclose(offsets, centre, atol=0.6 * scanner.spacing)
    first, again, other = (oed.baseline(scanner, "random", 50, seed=seed) for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    limited = oed.ParallelBeam(scanner.grid, angles=range(-30, 31))
    assert oed.baseline(limited, "equiangular", 4)[0].tolist() == [-30, -10, 10, 30]
    fan = oed.FanBeam(scanner.grid, source_origin=2, source_detector=4)
    assert sorted(oed.baseline(fan, "equiangular", 3)[0]) == [-180, -120, -60]


def test_a_design_shows_itself_as_a_table(small):
    design = oed.plan(*small, 3)
    assert design._repr_html_().count("<tr>") == len(repr(design).splitlines()) - 1 == 4
    assert design.kind in repr(design) and design.kind in design._repr_html_()
    assert f"{design.expected_error[2]:.4g}" in design._repr_html_()
    rows = np.loadtxt(design.to_csv().splitlines(), delimiter=",", skiprows=1)
    assert_allclose(
        rows.T[:4], [design.angles, design.offsets, design.expected_error, design.information_gain]
    )


@pytest.mark.parametrize("spare, beams", [(-1, 2), (0, 3), (1, 3)])
def test_a_dose_may_be_used_up_to_its_last_reading(small, spare, beams):
    dose = 3 * small[0].detectors + spare
    assert len(oed.plan(*small, max_dose=dose)) == beams
