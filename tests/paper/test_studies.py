"""Running repeats in parallel, and what the notebooks' own loops rest on."""

import importlib
import sys

import numpy as np
import pytest
from conftest import cells_until
from distributed import LocalCluster
from numpy.testing import assert_allclose

import oedlib as oed
from helpers import problems
from helpers.claims.sampled import sampled
from oedlib.paper import studies

NOTEBOOK = """
@studies.cached
def scale(power):
    return 2.0**power

def task(rng, earlier):
    earlier.append(1)
    return scale(len(earlier)) * rng.random(2)
"""


def test_results_depend_on_the_seed_alone_here_or_on_a_cluster():
    exec(NOTEBOOK, names := {"studies": studies, "__name__": "__main__"})

    def study(**options):
        return studies.repeat(names["task"], 3, earlier=[], **options)

    alone = study(workers=1)
    assert_allclose(alone[2], 2 * np.random.default_rng([0, 2]).random(2))
    assert np.array_equal(alone, study(workers=2))
    assert not np.array_equal(alone, study(workers=1, seed=1))
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=1, protocol="tcp", **local) as cluster:
        assert np.array_equal(alone, study(scheduler=cluster.scheduler_address))


def test_a_cached_function_runs_once_and_a_new_definition_starts_afresh():
    calls = []
    for _ in range(2):
        noted = studies.cached(calls.append)
        noted(1)
        noted(1)
    assert calls == [1, 1]


TASK = """
import os
def task(rng, scale):
    if os.environ.get("STOP_AT") == str(len(os.environ["CALLS"])):
        raise KeyboardInterrupt
    os.environ["CALLS"] += "x"
    return scale * rng.random(2)
"""


def test_a_study_resumes_and_never_reuses_other_work(tmp_path, monkeypatch):
    (tmp_path / "own_task.py").write_text(TASK)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "own_task", raising=False)
    module = importlib.import_module("own_task")

    def calls(**changes):
        monkeypatch.setenv("CALLS", "")
        studies.repeat(module.task, 5, workers=1, cache=tmp_path / "kept", **{"scale": 1} | changes)
        return len(module.os.environ["CALLS"])

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setenv("STOP_AT", "3")
        calls()
    assert [calls(), calls(), calls(scale=2), calls(seed=1)] == [2, 0, 5, 5]
    (tmp_path / "own_task.py").write_text(TASK + "# changed\n")
    assert calls() == 5


@pytest.mark.parametrize("criterion", "AD")
def test_the_algorithm_1_of_the_notebook_picks_the_beams_of_plan(criterion):
    names = cells_until("01", "def algorithm_1", pixels=20, detectors=9, width=0.5, angle_step=12)
    beams, _ = names["algorithm_1"](criterion)
    planned = oed.plan(names["scanner"], names["prior"], 10, criterion, method="greedy")
    assert beams == list(planned)


def test_the_algorithm_3_of_the_notebook_follows_the_librarys_loop():
    names = cells_until("05", "def algorithm_3", pixels=40, detectors=21, projections=4, rounding=1)
    scanner = names["scanner"]
    target = names["prior_with"]("length", 0.05).sample(seed=1)
    run = oed.Experiment(scanner, names["prior_with"]("length", 0.15))
    rng = np.random.default_rng(2)
    for one in names["algorithm_3"](target, 0.15, np.random.default_rng(2)):
        run.observe(beam := run.suggest(), scanner.measure(target, beam, seed=rng))
        found = run.estimate(likelihood="product", method="newton")
        assert_allclose(one["value"], found.length, atol=2e-5)
        assert_allclose(one["error"], np.linalg.norm(run.mean - target) / 40, rtol=2e-3)


def test_claims_are_judged_at_the_published_settings_alone():
    for test in "1.1", "1.2", "1.3", "3":
        assert problems.is_as_published(test, problems.problem(test))
        assert not problems.is_as_published(test, problems.problem(test, noise=0.03))


def test_a_few_repeats_get_a_sensible_standard_error_and_no_verdict():
    repeats = np.array([-0.3, 0.1, 0.5, 0.9])
    found = sampled(lambda one: one.mean() / (one.std() + 1e-12), repeats)
    assert 0.3 < found.error < 2
    assert found.below(100).holds is None
