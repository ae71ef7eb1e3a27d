"""Monte Carlo errors, and running repeats in parallel."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from numpy.testing import assert_allclose

import oedlib as oed
from helpers import length_study, trials
from helpers.claims.sampled import sampled
from oedlib import paper
from oedlib.geometry.projection import projection_of
from oedlib.inference.posterior import Data
from oedlib.learning.likelihood import correlation
from oedlib.paper import studies

STUDY = {"test": "1.2", "kind": "covering", "projections": 2, "targets": 5, "target_seed": 0}


def test_simulated_errors_equal_those_of_reconstructed_images(small):
    scanner = small[0]
    roi = small[0].grid.disk((0.5, 0.5), 0.3)
    prior = oed.SquaredExponential(scanner.grid, 0.15, mean=2)
    beams = [(0, 0), (50, 0.125)]
    errors = trials.Targets(scanner, prior, roi, 1, seed=3).errors(beams, seed=4)
    run = oed.Experiment(scanner, prior)
    target = prior.sample(seed=3)
    rng = np.random.default_rng(4)
    for beam, error in zip(beams, errors[:, 0], strict=True):
        run.observe(beam, scanner.measure(target, beam, seed=rng))
        assert_allclose(error, np.linalg.norm((run.mean - target)[roi]) / 12)
    many = trials.Targets(scanner, prior, roi, 5000, seed=0).errors(beams, seed=1)
    predicted = oed.evaluate(scanner, prior, *np.transpose(beams), roi).expected_error
    assert_allclose(np.sqrt((many**2).mean(axis=1)), predicted, rtol=0.02)


def test_results_depend_on_the_seed_alone_here_or_on_a_cluster():
    alone = studies.repeat(trials.random_design, 3, workers=1, **STUDY)
    assert np.array_equal(alone, studies.repeat(trials.random_design, 3, workers=2, **STUDY))
    assert not np.array_equal(
        alone, studies.repeat(trials.random_design, 3, seed=1, workers=1, **STUDY)
    )
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        remote = studies.repeat(
            trials.random_design, 3, scheduler=cluster.scheduler_address, **STUDY
        )
    assert np.array_equal(alone, remote)


TASK = """
calls, fail_at = [], None
def task(rng, scale):
    if len(calls) == fail_at:
        raise KeyboardInterrupt
    calls.append(1)
    return scale * rng.random(2)
"""


def test_a_study_resumes_and_never_reuses_other_work(tmp_path, monkeypatch):
    (tmp_path / "own_task.py").write_text(TASK)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("own_task")

    def work(**changes):
        module.calls.clear()
        result = studies.repeat(
            module.task, 5, workers=1, cache=tmp_path / "cache", **{"scale": 1} | changes
        )
        return len(module.calls), result

    module.fail_at = 3
    with pytest.raises(KeyboardInterrupt):
        work()
    module.fail_at = None
    next(Path(tmp_path, "cache").glob("*/0.npy")).write_bytes(b"\x93NUM")
    calls, result = work()
    assert calls == 3
    assert np.array_equal(result, studies.repeat(module.task, 5, workers=1, scale=1))
    assert [work()[0], work(scale=2)[0], work(seed=1)[0]] == [0, 5, 5]
    (tmp_path / "own_task.py").write_text(TASK + "# changed\n")
    assert work()[0] == 5
    monkeypatch.setattr(studies, "library_code", lambda: "another version")
    assert work()[0] == 5
    with pytest.raises(ValueError, match="top of a module"):
        studies.repeat(lambda rng: 1, 2, cache=tmp_path)


def test_interpolation_in_the_length_is_accurate():
    (scanner, prior, _) = paper.problem("3")
    beam = oed.Beam(-33.0)
    data = Data(scanner, [projection_of(scanner, beam, None, prior.mean_image)])
    for length in 0.0101, 0.027, 0.05, 0.083, 0.199:
        exact = correlation(prior, data, length, True)
        (cheap,) = length_study.interpolated([beam], length)
        for ours, theirs, tolerance in zip(cheap, exact, (1e-6, 1e-4, 1e-2), strict=True):
            assert_allclose(ours, theirs, atol=tolerance * abs(theirs).max())


@pytest.mark.parametrize("seed", [0, 1])
def test_a_repeat_follows_the_exact_loop(seed):
    """The same estimates and errors, from beams that have 99.5% of the best gain or more."""
    result = length_study.named(length_study.trial(np.random.default_rng(seed), 6)[None])
    (scanner, guess, _) = paper.problem("3", length=0.15)
    rng = np.random.default_rng(seed)
    target = paper.problem("3", length=length_study.true_value(rng)).prior.sample(seed=rng)
    fixed = oed.Experiment(scanner, guess)
    run = oed.Experiment(scanner, guess)
    fixed.run(lambda beam: scanner.measure(target, beam, seed=rng), 6)
    assert_allclose(result["fixed_error"][-1], np.linalg.norm(fixed.mean - target) / 75)
    for angle, estimate, error in zip(
        *(result[k][:, 0] for k in ("angle", "estimate", "error")), strict=True
    ):
        assert run.gains[scanner.angles == angle] > 0.995 * run.gains.max()
        run.observe((angle, 0), scanner.measure(target, (angle, 0), seed=rng))
        assert abs(run.estimate(likelihood="product", method="newton").length - estimate) < 1e-6
        assert_allclose(error, np.linalg.norm(run.mean - target) / 75, rtol=1e-5)


def test_a_few_repeats_get_a_sensible_standard_error_and_no_verdict():
    repeats = np.array([-0.3, 0.1, 0.5, 0.9])
    found = sampled(lambda one: one.mean() / (one.std() + 1e-12), repeats)
    assert 0.3 < found.error < 2
    assert found.below(100).holds is None
