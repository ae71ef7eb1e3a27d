"""The measured scans. See oedlib/paper/datasets.py for their credits."""

import hashlib
from dataclasses import replace

import numpy as np
import pytest
from conftest import measured_scan

import oedlib as oed
from helpers import datasets


def test_the_tooths_centre_and_checksum(tooth):
    assert abs(oed.load_scan(tooth, row=0).centre - 295.9) < 1
    assert hashlib.sha256(tooth.read_bytes()).hexdigest() == datasets.TOOTH_SHA256


def test_fifteen_chosen_views_predict_the_rest_better_than_random_ones(tooth):
    scan = oed.load_scan(tooth, row=0, binning=10)
    grid = scan.grid(64)
    scanner = scan.scanner(grid, noise=0.02)
    prior = oed.Matern(grid, 0.2 * grid.sides[0], std=0.003, nu=0.5)  # the kernel of `replay`
    rows = dict(zip(scan.angles, scan.sinogram, strict=True))
    matrices = {angle: scanner.matrix(angle, scanner.offsets[0]) for angle in rows}

    def misfit(run):
        unseen = set(rows) - set(run.design.angles)
        mean = run.mean.ravel()
        return np.sqrt(np.mean([(matrices[angle] @ mean - rows[angle]) ** 2 for angle in unseen]))

    chosen = oed.Experiment(scanner, prior)
    chance = []
    rng = np.random.default_rng(0)
    chosen.run(lambda beam: rows[beam.angle], 15)
    for _ in range(11):
        run = oed.Experiment(scanner, prior)
        for angle in rng.choice(scan.angles, 15, replace=False):
            run.observe((angle, scanner.offsets[0]), rows[angle])
        chance.append(misfit(run))
    assert misfit(chosen) < np.median(chance)


def test_the_helsinki_geometry_explains_its_data_in_physical_units(helsinki):
    scan = oed.load_scan(helsinki)
    assert (scan.sinogram.shape, scan.pixel_size, scan.unit) == ((721, 560), 0.2, "mm")
    result = oed.replay(
        scan, [24], pixels=48, detectors=40, strategies=["equiangular"], repeats=1, prior="gaussian"
    )
    assert result.curves["equiangular"].unseen_error[0, 0] < 0.03
    solid = result.reference[result.reference > 0.5 * result.reference.max()]
    assert 0.02 < np.median(solid) < 0.05  # acrylic, per mm


def test_fitted_angles_beat_the_best_even_ones_on_a_slotted_disc():
    scan = oed.load_scan(measured_scan("htc2022_03b_full.mat"))
    reference = oed.reconstruct(scan).mean
    angles = oed.plan_scan(scan, 10).design.angles

    def error(views):
        return np.linalg.norm(oed.reconstruct(scan, views).mean - reference)

    assert error(angles + 1) < 0.85 * min(error(np.arange(start, 180, 18)) for start in range(18))


def test_edge_promoting_beams_beat_equiangular_views_on_the_tooth(tooth):
    scan = oed.load_scan(tooth, row=0)
    options = {"pixels": 48, "detectors": 48, "width": 0.25, "prior": "variation", "repeats": 1}
    curves = oed.replay(scan, [6], strategies=["edge", "equiangular"], **options).curves
    assert curves["edge"].dose.max() <= curves["equiangular"].dose.min()
    assert curves["edge"].error.mean() < 0.85 * curves["equiangular"].error.mean()


def test_without_data_the_example_says_that_it_is_simulated(monkeypatch):
    monkeypatch.delenv("OEDLIB_DATA", raising=False)
    (example,) = datasets.examples()
    assert "SIMULATED" in example.title


@pytest.mark.filterwarnings("ignore:.*wire")
@pytest.mark.parametrize("row", [67, 95, "all"])
def test_an_uneven_flat_field_does_not_move_the_wires_axis(row):
    assert abs(oed.load_scan(measured_scan("wire"), row=row).centre - 85.85) < 0.2


def saved_part(scan, rows, path):
    """Some views of a fan-beam scan in a bare file, and the options that read them."""
    np.save(path, scan.sinogram[rows])
    distances = {"source_origin": scan.source_origin, "source_detector": scan.source_detector}
    return {"angles": scan.angles[rows], "pixel_size": scan.pixel_size} | distances


@pytest.mark.parametrize(
    ("disc", "rows"),
    [
        ("03b", slice(0, 360, 36)),
        ("tc", slice(121)),
        ("td", slice(121)),
        ("ta", slice(250, 610, 60)),
    ],
)
def test_few_views_or_a_short_arc_do_not_turn_a_right_geometry_wrong(disc, rows, tmp_path):
    whole = oed.load_scan(measured_scan(f"htc2022_{disc}_full.mat"))
    options = saved_part(whole, rows, tmp_path / "part.npy")
    with pytest.warns(UserWarning, match="direction of rotation"):
        part = oed.load_scan(tmp_path / "part.npy", **options)
    assert not part.clockwise
    assert abs(part.centre - whole.centre) < 3


def test_a_plan_carries_the_direction_of_rotation_to_the_scan_of_its_views(helsinki, tmp_path):
    scan = oed.load_scan(helsinki)
    turned = replace(scan, angles=360 - scan.angles, clockwise=True)
    protocol = oed.plan_scan(turned, 4, pixels=16)
    protocol.save(tmp_path / "beams.csv")
    rows = [np.argmax(turned.angles == angle) for angle in protocol.design.angles]
    options = saved_part(turned, rows, tmp_path / "part.npy") | {"angles": tmp_path / "beams.csv"}
    assert oed.load_scan(tmp_path / "part.npy", **options).clockwise
