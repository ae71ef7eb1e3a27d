"""The projector against chord lengths and two independent libraries."""

import importlib.util
from functools import partial

import numpy as np
import pytest
from conftest import need
from numpy.testing import assert_allclose
from skimage.transform import radon

import oedlib as oed

ANGLES = [-90, -45, 0, 45, 90, 17.5, -63, 200]


def chord(angle, s, x1, x2):
    """The length of a line inside a rectangle, by clipping; half where it runs along a side."""
    cos, sin = np.round([np.cos(np.radians(angle)), np.sin(np.radians(angle))], 15)
    enter = -np.inf
    leave = np.inf
    share = 1.0
    for origin, step, (low, high) in (s * cos, -sin, x1), (s * sin, cos, x2):
        if step:
            first, last = sorted([(low - origin) / step, (high - origin) / step])
            enter = max(enter, first)
            leave = min(leave, last)
        elif min(abs(origin - low), abs(origin - high)) < 1e-12:
            share = 0.5
        elif not low < origin < high:
            return 0.0
    return share * max(leave - enter, 0)


@pytest.mark.parametrize("shape", [(4, 4), (5, 5), (3, 6), (7, 4)])
@pytest.mark.parametrize("angle", ANGLES)
def test_entries_are_exact_chords(shape, angle):
    grid = oed.Grid(shape, pixel_size=0.2)
    # The rays run along every edge, and through every centre.
    scanner = oed.ParallelBeam(grid, 2 * max(shape) + 1, rays_per_detector=1)
    x1, x2 = (x.ravel() - side / 2 for x, side in zip(grid.points, grid.sides, strict=True))
    expected = [
        [
            chord(angle, s, (a - 0.1, a + 0.1), (b - 0.1, b + 0.1))
            for a, b in zip(x1, x2, strict=True)
        ]
        for s in np.linspace(-scanner.width / 2, scanner.width / 2, scanner.detectors)
    ]
    assert_allclose(scanner.matrix(angle).toarray(), expected, atol=1e-12)


def blob(grid):
    x1, x2 = (x / side for x, side in zip(grid.points, grid.sides, strict=True))
    return np.exp(-((x1 - 0.6) ** 2 + 2 * (x2 - 0.42) ** 2) / 0.012)


@pytest.mark.parametrize("size", [64, 65])
@pytest.mark.parametrize("angle", ANGLES)
def test_agrees_with_scikit_image(size, angle):
    grid = oed.Grid(size, pixel_size=1)
    image = blob(grid) * grid.disk((size / 2, size / 2), size / 2 - 2)
    # scikit-image turns about pixel size // 2, half a pixel off the centre of an even grid.
    shift = 0.5 * (1 - size % 2)
    turn = np.radians(angle)
    offset = shift * (np.cos(turn) - np.sin(turn) - 1)
    ours = oed.ParallelBeam(grid, size, size - 1).matrix(angle, offset) @ image.ravel()
    assert_allclose(ours, radon(image, [angle])[:, 0], atol=0.015 * ours.max())


@pytest.mark.parametrize("fan", [False, True, "clockwise"])
@pytest.mark.parametrize(("kind", "rays"), [("line", 1), ("strip", None)])
def test_agrees_with_astra(fan, kind, rays):
    need(importlib.util.find_spec("astra"), "astra-toolbox is not installed")
    import astra

    grid = oed.Grid((30, 41), pixel_size=1)
    angles = np.array([3.0, 17.5, -63, 45, 131, 200])
    if fan:
        options = {"source_origin": 80, "source_detector": 130, "rays_per_detector": rays}
        scanner = oed.FanBeam(grid, 40, 39 * 1.7, clockwise=fan == "clockwise", **options)
        turns = -angles if scanner.clockwise else angles
        geometry = astra.create_proj_geom("fanflat", 1.7, 40, np.radians(turns), 80, 50)
    else:
        scanner = oed.ParallelBeam(grid, 40, 39 * 1.2, span=50, rays_per_detector=rays)
        geometry = astra.create_proj_geom("parallel", 1.2, 40, np.radians(angles))
    volume = astra.create_vol_geom(*grid.shape)
    projector = astra.create_projector(f"{kind}_fanflat" if fan else kind, geometry, volume)
    image = np.random.default_rng(0).random(grid.shape)
    ours = [scanner.matrix(angle) @ image.ravel() for angle in angles]
    theirs = astra.create_sino(image, projector)[1]
    if fan and not rays:  # ASTRA's fan of strips is itself an approximation
        assert np.linalg.norm(ours - theirs) < 0.01 * np.linalg.norm(theirs)
    else:
        assert_allclose(ours, theirs, atol=5e-3)


@pytest.mark.parametrize("detectors", [3, 7, 40])
@pytest.mark.parametrize("fan", [False, True])
def test_a_strip_is_the_mean_of_thin_rays_across_its_spacing_or_a_pixel(fan, detectors):
    grid = oed.Grid((9, 12))
    kind = partial(oed.FanBeam, source_origin=1.5, source_detector=3) if fan else oed.ParallelBeam
    scanner = kind(grid, detectors, 0.9)
    width = max(scanner.spacing, (1 + fan) * grid.pixel_size)
    thin = kind(grid, 1, width, rays_per_detector=1000)
    for angle in ANGLES:
        expected = thin.rays(angle, scanner.positions(0.03)).matrix.toarray()
        assert_allclose(scanner.matrix(angle, 0.03).toarray(), expected, atol=2e-3 if fan else 2e-4)


def test_a_fan_ray_meets_the_points_that_fall_on_its_position():
    scanner = oed.FanBeam(oed.Grid(8), source_origin=2, source_detector=5)
    angles = np.array(ANGLES, float)
    cos, sin, s = scanner.lines(angles, scanner.position(angles, 0.3, -0.2))
    assert_allclose(0.3 * cos - 0.2 * sin, s, atol=1e-14)


def test_a_wide_detector_is_the_mean_of_its_rays():
    grid = oed.Grid(9)
    wide = oed.ParallelBeam(grid, 4, 0.6, rays_per_detector=2)
    thin = oed.ParallelBeam(grid, 4, 0.6, rays_per_detector=1)
    expected = (thin.matrix(25, -0.05) + thin.matrix(25, 0.05)).toarray() / 2
    assert_allclose(wide.matrix(25).toarray(), expected, atol=1e-14)


def test_obstruction_drops_rays_along_its_edge_but_not_past_its_corner():
    grid = oed.Grid(4)
    corner = grid.box((0, 0), (0.25, 0.25))
    strips = oed.ParallelBeam(grid, 4, 0.75, obstruction=corner)
    assert strips.unobstructed(0).tolist() == [False, True, True, True]
    scanner = oed.ParallelBeam(grid, 5, obstruction=corner, rays_per_detector=1)
    assert scanner.unobstructed(0).tolist() == [False, False, True, True, True]
    assert scanner.matrix(0).shape == (3, 16)
    assert scanner.unobstructed(45, 0.25 - np.sqrt(0.125))[1]


def test_masks_and_default_candidates():
    grid = oed.Grid((2, 4), pixel_size=2)
    assert grid.box((0, 2), (4, 4)).tolist() == [[True, True, False, False], [False] * 4]
    assert np.argwhere(grid.disk((7, 1), 1)).tolist() == [[1, 3]]
    scanner = oed.ParallelBeam(oed.Grid(100), 23, 0.5)
    assert scanner.angles.tolist() == list(range(-90, 90))
    assert_allclose(scanner.offsets, np.linspace(-0.25, 0.25, 23), atol=1e-15)
