"""The explorer's logic, with no browser."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent
from numpy.testing import assert_allclose

import oedlib as oed
from oedlib.display.explorer import Explorer, _widget


@pytest.fixture
def explorer(small):
    return Explorer(*small, roi=small[0].grid.disk((0.5, 0.5), 0.3))


def test_taking_the_best_follows_the_greedy_design_and_its_curve(explorer, small):
    for _ in range(11):
        explorer.controls["Take the best"].click()
    assert list(explorer.design) == list(oed.plan(*small, 11, roi=explorer.experiment.roi))
    assert_allclose(explorer._scene.scores, explorer._scene.rivals["greedy"][:12])
    explorer.controls["Reset"].click()
    assert len(explorer.design) == 0


def test_the_status_gives_the_share_of_the_best_gain(explorer):
    explorer.controls["angle"].value = 30
    explorer.controls["offset"].value = 0.25
    gains = explorer.experiment.gains
    assert f"{gains[8, -1] / gains.max():.0%} of the best" in explorer.controls["status"].value


def test_every_setting_reaches_the_experiment_and_beams_stay(explorer):
    explorer.controls["Take this projection"].click()
    values = {"criterion": "D", "length": 0.1, "noise": 0.05, "width": 1.0, "roi": "box"}
    for name, value in (
        values | {"roi x1": (0, 0.5), "roi x2": (0.5, 1), "obstruction x1": (0.75, 1)}
    ).items():
        explorer.controls[name].value = value
    run = explorer.experiment
    assert (run.criterion, run.prior.length, run.scanner.noise, run.scanner.detectors) == (
        "D",
        0.1,
        0.05,
        9,
    )
    assert np.array_equal(run.roi, run.scanner.grid.box((0, 0.5), (0.5, 1)))
    assert (run.scanner.obstruction.sum(), len(run), explorer.controls["offset"].disabled) == (
        18,
        1,
        True,
    )
    explorer.controls["width"].value = 0.5
    assert explorer.controls["offset"].max == 0.25


def test_an_impossible_setting_is_a_message_and_is_taken_back(explorer):
    roi = explorer.experiment.roi
    explorer.controls["roi x1"].value = (0.5, 0.5)
    assert "roi is empty" in explorer.controls["message"].value
    explorer.controls["Undo"].click()
    assert "no projection to undo" in explorer.controls["message"].value
    explorer.controls["Take the best"].click()
    assert len(explorer.design) == 1
    assert np.array_equal(explorer.experiment.roi, roi)


def test_only_the_latest_of_several_changes_is_built(explorer, monkeypatch):
    built = []
    scene = _widget.Scene
    monkeypatch.setattr(_widget, "Scene", lambda *given: built.append(given) or scene(*given))

    async def wiggle():
        for length in 0.06, 0.08, 0.1:
            explorer.controls["length"].value = length
        assert "Working" in explorer.controls["message"].value
        await asyncio.sleep(0.5)

    asyncio.run(wiggle())
    assert [settings.prior.length for settings, _ in built] == [0.1]


def test_saving_never_overwrites_and_a_name_stays_text(explorer, tmp_path):
    explorer.controls["file"].value = str(file := tmp_path / "<b>.csv")
    for _ in range(2):
        explorer.controls["Take the best"].click()
        explorer.controls["Save design"].click()
    assert "&lt;b&gt;.csv exists" in explorer.controls["message"].value
    assert len(file.read_text().splitlines()) == 2


def test_the_likelihood_sharpens_and_undo_restores_the_length():
    grid = oed.Grid(24)
    scanner = oed.ParallelBeam(grid, 23, noise=0.01)
    target = oed.SquaredExponential(grid, 0.06).sample(seed=0)
    explorer = Explorer(scanner, oed.SquaredExponential(grid, 0.15), target=target, estimate=True)
    for _ in range(4):
        explorer.controls["Take the best"].click()
    assert abs(explorer.experiment.prior.length - 0.06) < 0.015
    assert explorer._scene.likelihoods[-1].min() < 2 * explorer._scene.likelihoods[0].min()
    assert explorer._scene.scores[0] == explorer._scene.rivals["greedy"][0]
    learnt = oed.plan(scanner, explorer.experiment.prior, 4).expected_error[-1]
    assert explorer._scene.rivals["greedy"][4].expected == pytest.approx(learnt)
    explorer.controls["Reset"].click()
    assert explorer.experiment.prior.length == 0.15


def test_a_projection_reports_what_it_achieved_until_the_beam_moves(explorer):
    before = explorer.experiment.expected_error
    explorer.controls["Take the best"].click()
    change = explorer.experiment.expected_error / before - 1
    status = explorer.controls["status"]
    assert f"took 100% of the best gain, expected error {change:+.0%}" in status.value
    explorer.controls["angle"].value += 1e-9  # as a browser's slider sends it back
    assert "took" in status.value
    explorer.controls["angle"].value = 30
    assert "took" not in status.value


def test_the_true_image_is_shown_only_on_request(explorer):
    assert not explorer._panels.result.images[0].get_array().any()
    explorer.controls["reveal"].value = True
    assert np.array_equal(explorer._panels.result.images[0].get_array(), explorer._scene.target)


def test_the_materials_prior_learns_in_the_explorer():
    grid = oed.Grid(16)
    scanner = oed.ParallelBeam(grid, 16, 15 / 16, 0.01, angles=range(-90, 90, 15))
    explorer = Explorer(scanner, oed.Materials(grid), projections=6)
    assert explorer._scene.scores[-1].error < 0.3 * explorer._scene.scores[0].error


@pytest.mark.parametrize(
    "taken, name, message",
    [(0, "a.csv", "no projection"), (1, " ", "no name"), (1, "a.json", "as CSV")],
)
def test_saving_refuses_plainly(small, tmp_path, monkeypatch, taken, name, message):
    monkeypatch.chdir(tmp_path)
    explorer = Explorer(*small, projections=taken)
    explorer.controls["file"].value = name
    explorer.controls["Save design"].click()
    assert message in explorer.controls["message"].value
    assert not list(tmp_path.iterdir())


def test_it_opens_at_the_best_beam_and_refuses_a_blocked_one(small):
    scanner, prior = small
    walled = replace(scanner, obstruction=scanner.grid.box((0, 0.4), (0.6, 0.6)))
    explorer = Explorer(walled, prior, projections=1)
    assert "100% of the best gain" in explorer.controls["status"].value
    explorer.controls["angle"].value = 0
    explorer.controls["offset"].value = -0.25
    explorer.controls["Take this projection"].click()
    assert "blocked" in explorer.controls["message"].value
    assert len(explorer.design) == 1


def test_a_drag_may_start_outside_the_picture_and_a_slip_changes_nothing(explorer):
    explorer.controls["mouse"].value = "obstruction"
    ax = explorer._panels.map
    for start, end in ((1.05, 1.05), (0.75, 0.75)), ((0.2, 0.4), (0.21, 0.41)):
        for name, point in ("button_press", start), ("motion_notify", end), ("button_release", end):
            event = MouseEvent(f"{name}_event", ax.figure.canvas, *ax.transData.transform(point), 1)
            event.canvas.callbacks.process(event.name, event)
        assert explorer.experiment.scanner.obstruction.sum() == 9


def test_a_beam_that_becomes_blocked_is_removed_with_a_word(explorer, tmp_path):
    for angle in 0, -90:
        explorer.controls["angle"].value = angle
        explorer.controls["offset"].value = 0
        explorer.controls["Take this projection"].click()
    explorer.controls["obstruction x2"].value = (0.9, 1)
    explorer.controls["obstruction x1"].value = (0, 1)
    assert explorer.design.angles.tolist() == [-90]
    explorer.controls["file"].value = str(tmp_path / "a.csv")
    explorer.controls["Save design"].click()
    saved = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    assert (saved["angle_deg"], saved["width"]) == (-90, 5 * explorer.experiment.scanner.spacing)
    explorer.controls["obstruction x2"].value = (0, 0.1)
    explorer.controls["obstruction x1"].value = (0, 0.1)
    explorer.controls["obstruction x2"].value = (0, 1)
    assert "removed: -90°" in explorer.controls["message"].value
