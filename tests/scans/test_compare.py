"""Comparing a part with an earlier scan. Every scan but the measured ones is made of ellipses."""

import csv
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from conftest import measured_scan
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

import oedlib as oed
from oedlib import cli
from oedlib.geometry.cone import parts_of
from oedlib.scans.flaws import Flaw, with_flaws
from oedlib.scans.phantoms import StandIn
from oedlib.scans.rescan.detector import ScanBeam
from oedlib.scans.rescan.posterior import Posterior, View

PART = (
    Flaw((0, 0), 18, 0.1, 15, 20),
    Flaw((4, 2), 4, -0.1, 2, 70),
    Flaw((-3, -3), 3, 0.08),
    Flaw((-2, 4), 2, -0.1),
)
SIX = np.arange(6) * 30.0
FAN = {"source_origin": 60.0, "source_detector": 90.0, "pixel_size": 0.27}
GEOMETRIES = {"parallel": {"pixel_size": 0.18}, "fan": FAN, "clockwise": FAN | {"clockwise": True}}


def noisy(scan, seed, noise=0.004):
    scatter = np.random.default_rng(seed).normal(0, noise, scan.sinogram.shape)
    return replace(scan, sinogram=scan.sinogram + scatter * np.exp(scan.sinogram / 2))


def scan_of(angles, shapes=PART, geometry="fan", turn=0.0, shift=(0, 0), seed=1):
    empty = oed.Scan(np.zeros((len(angles), 144)), angles, 70.3, unit="mm", **GEOMETRIES[geometry])
    mounted = [shape.mounted(empty.sense * turn, shift) for shape in shapes]
    return noisy(with_flaws(empty, *mounted), seed)


@cache
def reference(geometry="fan", arc=360):
    return scan_of(np.arange(0, arc + 0.1, 2.0), geometry=geometry, seed=0)


def misses(found, flaws):
    """How far each flaw is from the nearest change."""
    places = np.array([change.position for change in found.changes])
    return [np.linalg.norm(places - flaw.position, axis=1).min() for flaw in flaws]


@pytest.mark.parametrize(
    ("geometry", "arc", "turn"),
    [("parallel", 178, -140), ("fan", 180, 100), ("clockwise", 360, 33)],
)
def test_the_mounting_and_a_void_are_found(geometry, arc, turn):
    void = Flaw((1.5, -4), 0.9, -0.1)
    scan = scan_of(SIX, (*PART, void), geometry, turn, (0.8, -1.1))
    found = oed.compare(reference(geometry, arc), scan)
    assert found.turn == pytest.approx(turn, abs=0.3)
    assert_allclose(found.shift, (0.8, -1.1), atol=0.05)
    assert (found.verdict, found.other_turns) == ("changed", [])
    (change,) = found.changes
    assert_allclose(change.position, void.position, atol=0.15)
    assert (change.size, change.contrast) == pytest.approx((0.9, -0.1), rel=0.3)
    lowest = [x.flat[found.change.argmin()] - found.grid.sides[0] / 2 for x in found.grid.points]
    assert_allclose(lowest, void.position, atol=0.6)
    mass = found.change.sum() * found.grid.pixel_measure
    assert mass == pytest.approx(-0.1 * np.pi * 0.45**2, rel=0.2)


def test_several_changes_leave_no_ghosts():
    flaws = Flaw((-5, 1), 3, -0.1), Flaw((2, -4), 0.8, 0.3), Flaw((2, 5), 4, -0.1, 0.25, 160)
    found = oed.compare(reference(), scan_of(SIX, PART + flaws, turn=50))
    assert len(found.changes) == 3
    assert max(misses(found, flaws)) < 0.5
    assert sorted(change.kind for change in found.changes) == ["added", "missing", "missing"]
    assert max(change.size / change.width for change in found.changes) > 4
    scores = [change.score for change in found.changes]
    assert scores == sorted(scores, reverse=True)


@pytest.mark.parametrize("kind", ["levels", "binned", "finer", "narrow", "axis", "spike"])
def test_a_sound_part_is_unchanged_however_it_is_scanned(kind):
    earlier = reference()
    scan = scan_of(SIX, turn=-70, shift=(0.5, 0.3))
    values = scan.sinogram.copy()
    if kind == "levels":
        scan = noisy(replace(scan, sinogram=0.2 + 1.1 * values - 0.05 * values**2), 5, 0.01)
    elif kind == "binned":
        scan = scan.binned(2)
    elif kind == "finer":
        earlier = earlier.binned(2)
    elif kind == "axis":
        scan = replace(scan, centre=scan.centre + 6)
    else:
        values[:, :45] = values[:, 105:] = np.nan if kind == "narrow" else 0
        spiked = scan.sinogram - 0.8 * (np.arange(6 * 144) == 500).reshape(6, 144)
        scan = replace(scan, sinogram=values if kind == "narrow" else spiked)
    found = oed.compare(earlier, scan)
    assert (found.verdict, found.changes) == ("unchanged", [])
    assert found.turn == pytest.approx(-70, abs=0.5)


def test_the_smallest_void_shows_and_half_of_it_does_not():
    sound = oed.compare(reference(), scan_of(SIX))
    assert "not examined" in sound.summary()
    places = np.column_stack([x[sound.examined] for x in sound.grid.points])
    places = np.random.default_rng(0).choice(places - sound.grid.sides[0] / 2, 4)

    def shown(size):
        flaws = [Flaw(tuple(place), size, -0.1) for place in places]
        found = oed.compare(reference(), scan_of(SIX, (*PART, *flaws), seed=2))
        return len(found.changes)

    assert (shown(sound.smallest), shown(0.25 * sound.smallest)) == (4, 0)


def test_beams_that_miss_the_part_promise_nothing_there():
    scan = scan_of(SIX[:3])
    values = np.where(np.abs(np.arange(144) - 70) < 14, scan.sinogram, np.nan)
    found = oed.compare(reference(), replace(scan, sinogram=values))
    assert found.smallest == np.inf
    assert "hardly see" in found.summary()


def test_symmetry_is_named():
    plate = (Flaw((0, 0), 18, 0.1, 9),)
    found = oed.compare(
        scan_of(np.arange(0, 360, 2.0), plate, seed=0), scan_of(SIX, plate, turn=20)
    )
    assert_allclose(sorted([found.turn, *found.other_turns]), [-160, 20], atol=0.5)
    assert "the turn is open" in found.summary()


def test_another_part_has_no_list_of_flaws():
    other = PART[0], Flaw((-4, 0), 7, -0.1, 3), Flaw((3, 3), 5, -0.1), Flaw((3, -3), 5, 0.1)
    found = oed.compare(reference(), scan_of(SIX, other))
    assert (found.verdict, found.changes, found.smallest) == ("another part", [], np.inf)


def test_play_lets_edges_stray():
    larger = [
        one._replace(size=one.size + 1.1, width=(one.width or one.size) + 1.1) for one in PART
    ]
    scan = scan_of(SIX, larger)
    assert oed.compare(reference(), scan).verdict != "unchanged"
    assert oed.compare(reference(), scan, play=0.6).verdict == "unchanged"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"source_origin": 65.0}, "source_origin is 60 and 65"),
        ({"clockwise": True}, "opposite ways"),
        ({"pixel_size": 0.35}, "no binning"),
        ({"unit": "pixel"}, "units"),
        ({"source_origin": None, "source_detector": None}, "parallel"),
    ],
)
def test_other_geometries_are_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        oed.compare(reference(), replace(scan_of(SIX), **change))


@pytest.mark.parametrize("angles", [np.arange(0, 360, 15.0), np.arange(120.0)])
def test_a_sparse_reference_is_refused(angles):
    with pytest.raises(ValueError, match="too sparse"):
        oed.compare(scan_of(angles), scan_of(SIX))


def cone_of(angles, shapes, turn=0, tilt=0, shift=(0, 0, 0), seed=1):
    optics = FAN | {"pixel_size": 0.75, "unit": "mm"}
    scan = oed.Scan(np.zeros((len(angles), 40, 48)), angles, 23.5, **optics)
    source, middle, across, down = parts_of(scan.poses())[:, :, None, None]
    pixels = middle + (np.arange(48) - 23.5)[:, None] * across
    pixels = pixels + (np.arange(40) - 19.5)[:, None, None] * down
    turned = Rotation.from_euler("zx", [turn, tilt], degrees=True).as_matrix()
    lines = (pixels - shift) @ turned, (pixels - source) @ turned
    return noisy(replace(scan, sinogram=sum(s.contrast * s.chords(*lines) for s in shapes)), seed)


def test_a_cone_beam_finds_a_bead_and_passes_a_tilted_part():
    part = [
        one._replace(position=(*one.position, z))
        for z, one in zip([0, 2, -3, 1], PART, strict=True)
    ]
    earlier = cone_of(np.arange(0, 360, 4.0), part, seed=0)
    bead = Flaw((2, -2, 3), 1.5, 0.15)
    found = oed.compare(earlier, cone_of(SIX, [*part, bead], 70, shift=(0.6, -0.4, 0.5)))
    assert found.turn == pytest.approx(70, abs=1)
    assert_allclose(found.shift, (0.6, -0.4, 0.5), atol=0.08)
    assert len(found.changes) == 1
    assert max(misses(found, [bead])) < 0.3
    tilted = oed.compare(earlier, cone_of(SIX, part, 70, tilt=5))
    assert tilted.verdict == "unchanged"
    assert tilted.tilt > found.tilt + 1


def test_a_measured_disc_shows_a_simulated_void_and_no_more(helsinki):
    full = oed.load_scan(helsinki)
    earlier = replace(full, sinogram=full.sinogram[::2], angles=full.angles[::2])
    later = replace(full, sinogram=full.sinogram[1:360:60], angles=full.angles[1:360:60])
    void = Flaw((0.6, 1.5), 1.0, -0.033)
    found = oed.compare(earlier, replace(with_flaws(later, void), angles=later.angles + 77))
    assert found.turn == pytest.approx(77, abs=0.2)
    assert len(found.changes) == 1
    assert max(misses(found, [void])) < 0.4


def test_the_command_tells_the_verdicts_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    second = "--views 6 --turn 25 --shift 0.3 -0.2"
    for line in (
        "a.h5",
        f"same.h5 {second}",
        f"void.h5 {second} --void 0.6",
        "b.h5 --views 6 --seed 3",
    ):
        assert cli.main(["simulate", "--slots", *line.split()]) == 0
    assert cli.main(["compare", "a.h5", "same.h5"]) == 0
    assert cli.main(["compare", "a.h5", "b.h5", "--figure", "b.png"]) == 4
    assert cli.main(["compare", "same.h5", "a.h5"]) == 1
    assert cli.main(["compare", "a.h5", "void.h5", "--image", "a.h5"]) == 1
    outputs = ["-o", "c.csv", "--image", "c.npz", "--figure", "c.png"]
    assert cli.main(["compare", "a.h5", "void.h5", *outputs]) == 3
    table = np.genfromtxt("c.csv", delimiter=",", names=True)
    assert_allclose([table["x1_mm"], table["x2_mm"], table["size_mm"]], [2.15, 2.25, 0.6], atol=0.1)
    with np.load("c.npz") as image:
        assert image["mean"].min() < -0.1 and image["mean"].max() == 0


def test_fewer_false_alarms_ask_for_a_higher_score():
    part = StandIn(turn=10)
    reference = part.reference
    views = replace(
        reference, sinogram=[part.measure(ScanBeam(a, 0, 127)) for a in SIX], angles=SIX
    )
    usual, strict = (oed.compare(reference, views, false_alarms=rate) for rate in (0.05, 1e-4))
    assert strict.threshold > usual.threshold + 0.5
    assert strict.smallest > usual.smallest


def test_the_threshold_keeps_its_promise_for_pure_noise():
    found = oed.compare(reference(), scan_of(SIX))
    places = found.examined.sum()
    assert (
        2 * stats.norm.sf(found.threshold) * places
        < 0.05
        < 2 * stats.norm.sf(found.threshold - 1.5) * places
    )


def copy_of(shapes, limit, seed):
    rng = np.random.default_rng(seed)

    def off(value):
        return value + rng.uniform(-limit, limit, np.shape(value))

    return [
        Flaw(tuple(off(s.position)), off(s.size), s.contrast, off(s.width or s.size), s.angle)
        for s in shapes
    ]


@pytest.mark.parametrize("views", [6, 18])
def test_separately_made_copies_pass_and_a_pore_in_one_does_not(views):
    angles = np.arange(views) * 180 / views
    strays = []
    for limit in 0.03, 0.15:
        found = oed.compare(reference(), scan_of(angles, copy_of(PART, limit, views), turn=70))
        assert found.verdict == "unchanged"
        strays.append(found.stray)
    assert 2 * strays[0] < strays[1] < 0.15
    pore = Flaw((1.5, -4), 1.0, -0.1)
    found = oed.compare(reference(), scan_of(angles, [*copy_of(PART, 0.15, views), pore], turn=70))
    assert len(found.changes) == 1 and max(misses(found, [pore])) < 0.3


def test_an_edge_beyond_the_play_says_so():
    wider = *PART[:3], PART[3]._replace(size=2.7)
    (change,) = oed.compare(reference(), scan_of(SIX, wider), play=0.1).changes
    assert (change.kind, change.position) == ("missing", pytest.approx((-2, 4), abs=0.4))
    assert oed.compare(reference(), scan_of(SIX, wider), play=0.4).verdict == "unchanged"


def test_a_missing_hole_of_a_nearly_symmetric_part_is_named_in_its_place():
    holes = [Flaw((6 * np.cos(a), 6 * np.sin(a)), 2, -0.1) for a in np.arange(6) * np.pi / 3]
    body = Flaw((0, 0), 18, 0.1), Flaw((0, 3), 1.2, -0.1)
    whole = scan_of(np.arange(0, 360, 2.0), (*body, *holes), seed=0)
    found = oed.compare(whole, scan_of(SIX, (*body, *holes[:5]), turn=40))
    assert [change.kind for change in found.changes] == ["added"]
    assert max(misses(found, holes[5:])) < 0.4


def test_another_material_is_another_part_unless_the_spectrum_differs():
    factors = 0.7, 0.7, 0.4, 0.7  # the denser insert answers a higher voltage most
    lighter = [
        one._replace(contrast=x * one.contrast) for x, one in zip(factors, PART, strict=True)
    ]
    found = oed.compare(reference(), scan_of(SIX, lighter))
    assert (found.verdict, found.gain) == ("another part", pytest.approx(0.7, abs=0.05))
    assert (
        oed.compare(reference(), scan_of(SIX, lighter), other_spectrum=True).verdict == "unchanged"
    )


@pytest.mark.parametrize("kind", ["faint", "one direction", "opaque"])
def test_views_that_could_show_no_flaw_are_inconclusive(kind):
    scan = scan_of(np.full(6, 30.0) if kind == "one direction" else SIX)
    if kind == "faint":
        scan = noisy(scan, 3, noise=0.4)
    if kind == "opaque":
        pinned = with_flaws(scan, Flaw((1.5, -4), 1.5, 50)).sinogram
        scan = replace(scan, sinogram=np.where(pinned < 5, scan.sinogram, np.nan))
    assert oed.compare(reference(), scan).verdict == "inconclusive"


def test_the_posterior_is_that_of_the_formulas():
    rng = np.random.default_rng(0)
    J, U, d, t = (rng.normal(size=(2, 9, count)) for count in (4, 2, 1, 1))
    variances = rng.uniform(0.5, 2, (2, 9))
    used = np.ones((1, 9), bool)
    views = [View(used, d[i, :, 0], variances[i], U[i], sparse.csr_array(J[i])) for i in (0, 1)]
    posterior = Posterior(views[:1], np.full(4, 2.0)).adding(views[1])
    inner, totals = posterior.products(t.reshape(1, 2, 1, 9))
    R = np.hstack([t.reshape(18, 1), J.reshape(18, 4), block_diag(*U)])
    prior = np.diag([1e8, *[4] * 4, *[1] * 4])
    mean, cov = oed.formulas.posterior(0, prior, R, np.sqrt(variances.ravel()), d.ravel())
    assert_allclose([totals[0] / inner[0, 0], 1 / inner[0, 0]], [mean[0], cov[0, 0]], rtol=1e-4)
    draws = np.vstack(posterior.draws(20000)[1])
    assert np.mean((t.ravel() @ draws) ** 2) == pytest.approx(inner[0, 0], rel=0.05)


def test_four_real_holes_are_four():
    solid, holed = (
        oed.load_scan(measured_scan(f"htc2022_{key}_full.mat")).binned(2)
        for key in ("solid_disc", "01a")
    )
    six = replace(holed, sinogram=holed.sinogram[:360:60], angles=holed.angles[:360:60])
    changes = oed.compare(solid, six).changes
    assert [(one.kind, round(one.size)) for one in changes] == [("missing", 4)] * 4


def test_a_tray_gives_one_table_whatever_one_part_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in "a.h5", "=1.h5 --views 6", "void.h5 --views 6 --void 0.6":
        cli.main(["simulate", "--slots", *line.split()])
    assert cli.main(["compare", "a.h5", "=1.h5", "gone.h5", "void.h5", "--report", "r.csv"]) == 1
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert [row["verdict"] for row in rows] == ["unchanged", "error", "changed"]
    assert rows[0]["part"] == "'=1.h5"
    assert cli.main(["compare", "a.h5", "=1.h5", "void.h5", "--report", "void.h5"]) == 1
