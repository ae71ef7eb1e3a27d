"""Bad input is refused at once, with its name and cause."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import oedlib as oed

GRID = oed.Grid(8)
SCANNER = oed.ParallelBeam(GRID, 5, 0.5)
PRIOR = oed.SquaredExponential(GRID)
INDEFINITE = np.diag(np.r_[np.ones(63), -1.0])


def plan(**options):
    return oed.plan(SCANNER, PRIOR, 2, **options)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: oed.Grid(0), "shape is 0"),
        (lambda: oed.Grid(2.5), "shape must be a whole number"),
        (lambda: oed.Grid(8, -1), "pixel_size is -1"),
        (lambda: GRID.disk((0.5, np.nan), 0.1), "centre holds NaN"),
        (lambda: GRID.box((1, 1), (0, 0)), "lower .* upper"),
        (lambda: oed.ParallelBeam(GRID, noise=-1), "noise holds -1"),
        (lambda: oed.ParallelBeam(GRID, noise=np.nan), "noise holds NaN"),
        (lambda: oed.ParallelBeam(GRID, 3, noise=[1, 2]), "noise has shape"),
        (lambda: oed.ParallelBeam(GRID, 2, noise=[[1, 2], [2, 1]]), "noise is indefinite"),
        (lambda: oed.ParallelBeam(GRID, width=1.2), "width is 1.2, wider"),
        (lambda: oed.ParallelBeam(GRID, angles=[]), "angles has shape"),
        (lambda: oed.ParallelBeam(GRID, obstruction=np.ones((8, 8))), "obstruction covers"),
        (lambda: oed.FanBeam(GRID, source_origin=0.5, source_detector=3), "source inside"),
        (lambda: oed.FanBeam(GRID, source_origin=3, source_detector=2), "source_detector is 2"),
        (lambda: oed.PhotonNoise(0), "incident"),
        (lambda: oed.SquaredExponential(GRID, 0), "length is 0"),
        (lambda: oed.SquaredExponential(GRID, std=-1), "std is negative"),
        (lambda: oed.SquaredExponential(GRID, mean=np.ones(3)), "mean has shape"),
        (lambda: oed.Matern(GRID, nu=2), "nu is 2"),
        (lambda: oed.EdgePromoting(GRID, coarsen=3), "coarsen is 3"),
        (lambda: oed.Covariance(GRID, np.eye(3)), "matrix has shape"),
        (lambda: oed.Covariance(GRID, INDEFINITE), "matrix is indefinite"),
        (lambda: oed.Covariance(GRID, aslinearoperator(INDEFINITE)), "matrix is indefinite"),
        (lambda: oed.Covariance(GRID, np.tri(64)), "not symmetric"),
        (lambda: plan(roi=np.zeros((8, 8), bool)), "roi is empty"),
        (lambda: plan(roi=np.ones((8, 9), bool)), "roi has shape"),
        (lambda: plan(roi=np.full((8, 8), 0.5)), "roi is not a mask"),
        (lambda: plan(roi=np.full((8, 8), np.nan)), "roi holds NaN"),
        (lambda: plan(criterion="E"), "criterion is 'E'"),
        (
            lambda: oed.plan(SCANNER, oed.EdgePromoting(GRID, coarsen=2), 2, method="exchange"),
            "pass coarsen=1",
        ),
        (lambda: plan(method="best"), "method is 'best'"),
        (lambda: plan(weights=np.ones((2, 3))), "weights has shape"),
        (
            lambda: plan(weights=np.ones((8, 8)), roi=np.ones((8, 8), bool)),
            "weights take the place",
        ),
        (lambda: plan(fixed=[(0, 0)] * 3), "projections counts the 3 fixed"),
        (lambda: plan(restarts=2), "restarts has no effect"),
        (lambda: oed.plan(SCANNER, PRIOR), "projections is missing"),
        (lambda: oed.plan(PRIOR, SCANNER, 2), "scanner is a SquaredExponential"),
        (lambda: oed.plan(SCANNER, oed.Matern(oed.Grid(9)), 2), "use one grid"),
        (lambda: oed.evaluate(SCANNER, PRIOR, [0, 1, 2], [0, 0]), "offsets has 2"),
        (lambda: oed.Experiment(SCANNER, PRIOR).estimate(), "no readings"),
        (lambda: oed.departure_roi(oed.Experiment(SCANNER, PRIOR)), "observe a beam first"),
    ],
)
def test_the_message_names_the_argument_and_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_without_a_nugget_information_over_a_region_is_undefined():
    prior = oed.SquaredExponential(GRID, 0.5, nugget=0)
    roi = GRID.disk((0.5, 0.5), 0.3)
    with pytest.raises(ValueError, match="nugget"):
        oed.plan(SCANNER, prior, 2, "D", roi)
    design = oed.plan(SCANNER, prior, 2, "A", roi)
    assert np.isfinite(design.expected_error).all()
    assert np.isnan(design.information_gain).all()


def test_a_refused_call_changes_nothing():
    run = oed.Experiment(SCANNER, PRIOR)
    run.observe(run.suggest(), np.ones(5))
    beam = run.suggest()
    mean = run.mean
    for y in np.ones(4), np.full(5, np.inf), None, "12345", np.ones((5, 1)):
        with pytest.raises((ValueError, TypeError), match="^y "):
            run.observe(beam, y)
    with pytest.raises(ValueError, match="beam"):
        run.observe((np.nan, 0), np.ones(5))
    with pytest.raises(ValueError, match="roi is empty"):
        run.roi = np.zeros((8, 8), bool)
    assert (len(run), run.suggest(), run.roi.all()) == (1, beam, True)
    assert np.array_equal(run.mean, mean)
