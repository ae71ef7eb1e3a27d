"""Ordinary slips give the right result or a refusal, and never a wrong number."""

import io
import re

import numpy as np
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose

import oedlib as oed
from oedlib import cli
from oedlib.support import limits


def test_raw_counts_are_refused_but_a_prior_that_is_too_smooth_is_not(small):
    scanner, prior = small
    run = oed.Experiment(scanner, prior)
    with pytest.raises(ValueError, match="raw counts"):
        run.observe((0, 0), np.full(5, 1e4))
    assert len(run) == 0

    grid = scanner.grid
    stripes = (-1.0) ** np.arange(grid.size)
    smooth = oed.SquaredExponential(grid, 2.0, nugget=0)
    run = oed.Experiment(oed.Candidates(grid, [stripes], noise=1e-3), smooth)
    run.observe(0, stripes @ stripes)
    with pytest.raises(ValueError, match="raw counts"):
        run.observe(0, 1e6)


def test_undo_takes_back_an_estimate_also_after_saving(small, tmp_path):
    scanner, prior = small
    target = prior.sample(seed=0)
    run = oed.Experiment(scanner, prior)
    history = []
    for angle in 0, 60, 120:
        history.append([run.prior.length, run.prior.std, run.expected_error])
        run.observe((angle, 0), (1 + angle / 40) * scanner.measure(target, (angle, 0), seed=angle))
        run.estimate("both")
    run.take((30, 0))
    estimated = run.prior.parameters
    run.save(tmp_path / "run.npz")
    run = oed.Experiment.load(tmp_path / "run.npz")
    run.undo()  # a beam without data taught it nothing
    assert run.prior.parameters == estimated
    for before in history[::-1]:
        run.undo()
        assert_allclose([run.prior.length, run.prior.std, run.expected_error], before)


def test_radians_and_masks_are_refused(small):
    with pytest.raises(ValueError, match="radians"):
        oed.evaluate(*small, np.radians([0, 60, 120]))
    assert len(oed.evaluate(*small, np.linspace(-5, 5, 7))) == 7
    sensors = oed.Candidates(small[0].grid, np.eye(144)[:6])
    for mask in np.arange(6) < 2, [1, 1, 0, 0, 1, 0]:
        with pytest.raises(ValueError, match="mask"):
            oed.evaluate(sensors, small[1], mask)
        with pytest.raises(ValueError, match="mask"):
            oed.plan(sensors, small[1], 8, fixed=mask)


def test_a_plan_of_narrow_beams_is_scored_at_its_width(tmp_path, capsys):
    file = str(tmp_path / "~plan.csv")
    options = ["--pixels", "16", "--detectors", "7", "--angle-range", "0:170:10"]
    assert cli.main(["plan", "-n", "3", "--width", "0.3", *options, "-o", file]) == 0
    assert cli.main(["evaluate", file, *options]) == 0
    planned, scored = (
        np.genfromtxt(table, delimiter=",", names=True)["expected_error"]
        for table in (file, io.StringIO(capsys.readouterr().out))
    )
    assert_allclose(scored, planned)
    assert cli.main(["evaluate", file, *options, "--width", "0.6"]) == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda s, p: oed.simple_designs(s, p, 10**9),
        lambda s, p: oed.plan(s, p, 3, method="exchange", restarts=10**9),
        lambda s, p: oed.ParallelBeam(s.grid, rays_per_detector=10**6),
        lambda s, p: oed.ParallelBeam(s.grid, angles=np.linspace(0, 180, 10**6)),
        lambda s, p: oed.ParallelBeam(s.grid, width=1e-7),
        lambda s, p: oed.orbits.circle(10**9, pitch=0.1),
        lambda s, p: oed.orbits.sphere(10**9, pitch=0.1),
    ],
)
def test_a_huge_count_is_refused(small, call):
    with pytest.raises(ValueError, match="size limit"):
        call(*small)


def test_the_manual_states_each_limit():
    page = (ROOT / "docs/limits.md").read_text("utf-8").lower()
    for name, most in limits.MOST.items():
        assert re.search(rf"^\|.*{name}.*\| {most:,} \|", page, re.M), name
