"""Driving a scanner until a part is cleared, or a flaw is found."""

import os
import re
import shutil
import threading
import time
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
from conftest import ROOT, need
from numpy.testing import assert_allclose
from test_compare import PART, reference, scan_of

import oedlib as oed
from oedlib.scans.flaws import Flaw
from oedlib.scans.phantoms import StandIn
from oedlib.scans.rescan.detector import Detector

SOUND = StandIn(turn=40, shift=(0.2, -0.3))
FLAWED = replace(SOUND, void=0.3)


def finished(run, measure, most=200):
    while len(run) < most and (beam := run.suggest()) is not None:
        run.observe(beam, measure(beam))
    return run


def test_narrow_beams_clear_a_sound_part_for_less_dose():
    whole, narrow = (
        finished(oed.Rescan(SOUND.reference, 0.3, width=width), SOUND.measure) for width in (1, 0.1)
    )
    assert whole.stopped == narrow.stopped == "cleared"
    assert {beam[1:] for beam in whole.beams} == {(0, 127)}
    assert narrow.dose < 0.8 * whole.dose
    assert not narrow.in_doubt.any()
    assert min(last - first + 1 for _, first, last in narrow.beams) >= 12.8
    assert "ruled out in all" in narrow.summary()


def test_a_void_is_found_as_compare_finds_it_in_the_same_views():
    run = finished(oed.Rescan(FLAWED.reference, 0.3, width=0.1), FLAWED.measure)
    assert run.stopped == "changed"
    assert_allclose(run.result.changes[0].position, FLAWED.flaw.position, atol=0.15)

    views = np.full((len(run), 128), np.nan)
    for view, beam in zip(views, run.beams, strict=True):
        view[beam.first_column : beam.last_column + 1] = FLAWED.measure(beam)
    angles = [beam.angle for beam in run.beams]
    found = oed.compare(FLAWED.reference, replace(FLAWED.reference, sinogram=views, angles=angles))
    assert found.summary() == run.result.summary()


def test_a_run_that_is_out_of_dose_says_what_it_reached():
    run = finished(oed.Rescan(SOUND.reference, 0.15, max_dose=4), SOUND.measure)
    assert (run.stopped, run.dose) == ("max_dose", 4)
    assert re.search(r"NOT settled.* ruled out in [\d.]+%", run.summary())


def test_another_part_ends_the_run():
    run = finished(oed.Rescan(SOUND.reference.binned(2), 0.6), StandIn(seed=3).measure)
    assert (run.stopped, len(run)) == ("another part", 6)


def test_raw_counts_of_the_unbinned_detector_and_angles_a_little_off():
    flat = np.linspace(9000, 11000, 128)
    dark = 100
    run = oed.Rescan(SOUND.reference.binned(2), 0.6, width=0.2, flat=[flat, flat], dark=dark)
    flawed = replace(SOUND, void=0.7)
    while (beam := run.suggest()) is not None:
        beam = beam._replace(angle=beam.angle + 0.7)
        lit = flat[beam.first_column : beam.last_column + 1]
        run.observe(beam, dark + (lit - dark) * np.exp(-flawed.measure(beam)))
    assert run.beams[0] == (0.7, 0, 127)
    assert run.result.turn == pytest.approx(40, abs=0.4)
    assert_allclose(run.result.changes[0].position, flawed.flaw.position, atol=0.2)


def test_a_volume_is_driven_in_whole_views():
    scanner = StandIn(turn=-20, void=1.6, slots=False, rows=24)
    run = finished(oed.Rescan(scanner.reference.binned(2), 1.2), scanner.measure, most=8)
    assert run.stopped == "changed"
    assert_allclose(run.result.changes[0].position, (*scanner.flaw.position, 0), atol=0.3)
    with pytest.raises(ValueError, match="whole views"):
        oed.Rescan(scanner.reference, 1, width=0.5)


def test_a_refused_reading_changes_nothing_and_a_crash_loses_nothing(tmp_path):
    file = tmp_path / "run.npz"
    run = finished(oed.Rescan(SOUND.reference, 0.3, width=0.1, autosave=file), SOUND.measure, 5)
    beam = run.suggest()
    saved = file.read_bytes()
    whole = SOUND.measure((0, 0, 127))
    for taken, readings, cause in [
        (beam, np.ones(3), "shape"),
        (0, 20000 * np.exp(-whole), "counts"),
        (0, np.exp(-whole), "brightest in air"),
        (0, 0 * whole, "no part"),
        (0, np.nan * whole, "no usable"),
        ((0, 100, 128), whole, "whole columns"),
    ]:
        with pytest.raises(ValueError, match=cause):
            run.observe(taken, readings)
    assert (len(run), run.suggest(), file.read_bytes()) == (5, beam, saved)

    resumed = oed.Rescan.load(file)
    assert (resumed.beams, resumed.suggest()) == (run.beams, beam)
    resumed.observe(beam, SOUND.measure(beam))
    assert len(oed.Rescan.load(file)) == 6
    with pytest.raises(FileExistsError, match="Rescan.load"):
        oed.Rescan(SOUND.reference, 0.3, autosave=file)


@pytest.mark.parametrize("version", [1, 2])
def test_a_file_of_each_version_opens(tmp_path, version):
    run = oed.Rescan.load(shutil.copy(ROOT / f"tests/data/rescan_version{version}.npz", tmp_path))
    with np.load(tmp_path / f"rescan_version{version}.npz") as file:
        assert any(
            np.array_equal(file[name], run._progress.views) for name in file if name != "header"
        )
    assert run.result.turn == pytest.approx(40, abs=1.5)


@pytest.mark.parametrize("kind", ["row", "device", "files", "pause"])
def test_the_manuals_bluesky_plan_runs_on_a_run_engine(kind, tmp_path):
    need(find_spec("bluesky") and find_spec("ophyd"), "bluesky and ophyd are not installed")
    from bluesky import RunEngine
    from bluesky.utils import RunEngineInterrupted
    from ophyd.sim import DirectImage, SynAxis, SynSignal, SynSignalWithRegistry

    manual = (ROOT / "docs/comparing.md").read_text("utf-8")
    names = {}
    exec(re.search(r"```py\n(.*?)```", manual, re.S)[1], names)

    stage = SynAxis(name="stage", readback_func=lambda wanted: wanted + 0.2)
    left = SynAxis(name="left")
    right = SynAxis(name="right")

    def counts():
        first = round(left.position)
        last = round(right.position)
        frame = np.zeros(128)
        frame[first : last + 1] = 2e4 * np.exp(-FLAWED.measure((stage.position, first, last)))
        return frame

    run = oed.Rescan(FLAWED.reference, 0.3, width=0.1, flat=2e4)
    camera = SynSignal(counts, name="camera")
    options = {}
    if kind == "device":
        camera = DirectImage(func=lambda: np.tile(counts(), (8, 1)), name="camera")
    if kind == "files":
        camera = SynSignalWithRegistry(counts, name="camera", save_path=str(tmp_path))
        options["pixels"] = lambda _: np.load(max(tmp_path.iterdir(), key=os.path.getmtime))
    engine = RunEngine({})
    pauses = [engine.request_pause] * (kind == "pause")

    def pause_in_a_read(message):
        if len(run) == 1 and message.command == "read" and pauses:
            threading.Thread(target=pauses.pop()).start()
            time.sleep(0.5)

    engine.msg_hook = pause_in_a_read
    events = set()
    engine.subscribe(lambda _, event: events.add(event["seq_num"]), "event")
    try:
        engine(names["rescan"](run, camera, stage, left, right, **options))
    except RunEngineInterrupted:
        engine.resume()
    assert (run.stopped, len(events), pauses) == ("changed", len(run), [])
    assert run.beams[0].angle == pytest.approx(0.2)
    assert_allclose(run.result.changes[0].position, FLAWED.flaw.position, atol=0.15)


def test_a_beams_own_flat_and_dark_counts_replace_those_of_the_run():
    plain = oed.Rescan(SOUND.reference, 0.3)
    counted = oed.Rescan(SOUND.reference, 0.3, flat=5000, dark=0)
    for angle in 0, 60, 120:
        beam = plain.suggest()._replace(angle=angle)
        readings = SOUND.measure(beam)
        plain.observe(beam, readings)
        counted.observe(beam, 900 + 9000 * np.exp(-readings), flat=9900, dark=900)
    assert_allclose(counted._progress.views, plain._progress.views, atol=1e-9)


@pytest.mark.parametrize("geometry", ["fan", "clockwise"])
def test_narrow_beams_find_a_void_in_a_fan_that_turns_either_way(geometry):
    void = Flaw((1.5, -4), 0.28, -0.1)

    def measure(beam):
        angle = np.array([beam.angle])
        return scan_of(angle, (*PART, void), geometry, 33, (0.8, -1), seed=len(run)).sinogram[0]

    run = oed.Rescan(reference(geometry), 0.28, width=0.15)
    assert finished(run, measure).stopped == "changed"
    assert len(run) > 3
    assert_allclose(run.result.changes[0].position, void.position, atol=0.2)


def test_half_shadows_and_the_gaps_between_modules_are_left_out():
    def counts(beam):
        frame = np.round(2e4 * np.exp(-SOUND.measure((beam.angle, 0, 127))))
        frame[[beam.first_column, beam.last_column]] *= 0.7 if beam.first_column else 1
        frame[60:62] = 2**32 - 1, -2
        return frame

    run = oed.Rescan(SOUND.reference, 0.4, width=0.15, flat=2e4)
    assert finished(run, counts, 40).stopped == "cleared"


def test_one_frame_again_and_again_clears_nothing():
    run = oed.Rescan(SOUND.reference, 1.0)
    for _ in range(6):
        run.observe(0, SOUND.measure((0, 0, 127)))
    assert run.stopped is None


def test_a_stand_in_refuses_a_void_in_the_air():
    with pytest.raises(ValueError, match="in the air"):
        StandIn(void=0.3, place=(0.4, -4.9))


def test_a_beam_counts_the_detectors_own_columns():
    assert Detector(SOUND.reference.binned(2)).beam(5.0, 10, 4) == (5.0, 20, 27)
