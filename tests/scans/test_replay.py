from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oedlib as oed
from oedlib.scans import phantoms
from oedlib.scans.planning.comparison import Curve

IMAGE = phantoms.ellipses(48, 0)
SCAN = phantoms.simulated_scan(IMAGE, views=36)
SMALL = {"pixels": 16, "detectors": 16, "repeats": 2, "progress": False}


@pytest.mark.parametrize("prior", ["gaussian", "variation"])
def test_errors_fall_with_dose_towards_the_true_image(prior):
    result = oed.replay(SCAN, [2, 10], width=0.25, prior=prior, **SMALL)
    truth = IMAGE.reshape(16, 3, 16, 3).mean(axis=(1, 3))
    assert np.linalg.norm(result.reference - truth) < 0.15 * np.linalg.norm(truth)
    for name, curve in result.curves.items():
        assert (curve.error[:, 1] < curve.error[:, 0]).all()
        assert (curve.unseen_error[:, 1] < curve.unseen_error[:, 0]).all()
        assert_allclose(curve.dose.mean(axis=0), [32, 160], atol=12 if name == "collimated" else 0)


@pytest.mark.parametrize(
    ("prior", "name"), [("gaussian", "gaussian"), ("variation", "edge"), ("materials", "oriented")]
)
def test_rows_that_are_not_revealed_have_no_influence(prior, name, monkeypatch):
    monkeypatch.setattr(oed.Scan, "noise", 0.005)  # a property of the detector, known beforehand
    first = oed.replay(SCAN, [4], prior=prior, strategies=[name], **SMALL).curves[name]
    hidden = ~np.isin(SCAN.angles, [beam.angle for beam in first.beams])
    changed = replace(SCAN, sinogram=SCAN.sinogram * (1 + 9 * hidden[:, None]))
    second = oed.replay(changed, [4], prior=prior, strategies=[name], **SMALL).curves[name]
    assert second.beams == first.beams
    assert_allclose(second.images, first.images)


@pytest.mark.parametrize("prior", ["gaussian", "variation"])
def test_images_follow_the_length_unit(prior):
    options = {"prior": prior, "strategies": ["equiangular"], **SMALL}
    one, other = (
        oed.replay(scan, [4], **options) for scan in (SCAN, replace(SCAN, pixel_size=100 / 48))
    )
    assert_allclose(
        one.curves["equiangular"].images, 100 * other.curves["equiangular"].images, atol=1e-6
    )


def test_a_region_with_missing_readings_and_repeated_angles():
    sinogram = np.vstack([SCAN.sinogram, SCAN.sinogram[:3]])
    sinogram[:, 21:24] = sinogram[5] = np.nan
    scan = replace(SCAN, sinogram=sinogram, angles=np.r_[SCAN.angles, SCAN.angles[:3] + 360])
    roi = oed.Grid(16).disk((0.6, 0.5), 0.15)
    result = oed.replay(scan, [3], prior="gaussian", width=0.25, roi=roi, **SMALL)
    for name, curve in result.curves.items():
        miss = (curve.images[0] - result.reference)[roi]
        assert_allclose(
            curve.error[0, 0], np.linalg.norm(miss) / np.linalg.norm(result.reference[roi])
        )
        assert len(set(curve.beams)) == (3 if name == "whole-views" else 12)


def test_the_dose_for_an_error():
    curve = Curve(np.array([[10, 20, 30]]), np.array([[0.5, 0.3, 0.1]]), None, None, 0, [])
    assert [curve.dose_for(error) for error in (0.6, 0.4, 0.1, 0.05)] == [
        10,
        pytest.approx(15),
        30,
        np.inf,
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"views": 36},
        {"width": 2},
        {"prior": "tv"},
        {"strategies": ["best"]},
        {"roi": np.zeros((16, 16))},
    ],
)
def test_refusals(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} is"):
        oed.replay(SCAN, **SMALL, **options)


def test_exchange_and_whole_turns_are_on_offer_and_the_winner_is_written():
    turn = replace(
        SCAN,
        sinogram=np.vstack([SCAN.sinogram, SCAN.sinogram[:, ::-1]]),
        angles=np.r_[SCAN.angles, SCAN.angles + 180],
    )
    result = oed.replay(turn, [4], strategies=["exchange", "whole-turn"], **SMALL)
    assert [beam.angle for beam in result.curves["whole-turn"].beams] == [0, 90, 180, 270]
    assert result.winner == "exchange"  # opposite parallel views repeat each other
    written = np.loadtxt(result.beams_csv().splitlines()[1:], delimiter=",")
    assert list(written[:, 0]) == [beam.angle for beam in result.curves["exchange"].beams]
    with pytest.raises(ValueError, match="no whole turn"):
        oed.replay(SCAN, [4], strategies=["whole-turn"], **SMALL)


def test_the_oriented_strategy_keeps_to_even_views_until_it_has_evidence():
    scan = phantoms.simulated_scan(phantoms.slotted(96, 40), views=60)
    options = {"pixels": 32, "detectors": 32, "repeats": 1, "candidates": 20}
    for count in 6, 10:
        curves = oed.replay(scan, [count], strategies=["oriented", "equiangular"], **options).curves
        learnt, even = ({beam.angle for beam in one.beams} for one in curves.values())
        assert (learnt == even) == (count == 6)
    assert curves["oriented"].error < curves["equiangular"].error


def test_the_dose_counts_the_files_own_columns_where_the_last_bin_is_narrow():
    scan = phantoms.simulated_scan(phantoms.ellipses(53, 0), views=30)
    result = oed.replay(scan, 3, pixels=13, detectors=13, strategies=["golden"], repeats=1)
    assert result.to_csv().splitlines()[-1].split(",")[1] == "159"
