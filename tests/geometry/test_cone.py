"""Rays through volumes, against closed forms, the fan beam and measured views."""

import numpy as np
import pytest
from conftest import measured_scan
from numpy.testing import assert_allclose
from scipy.ndimage import map_coordinates
from scipy.sparse.linalg import lsqr

import oedlib as oed

CONE = {"source_origin": 2.0, "source_detector": 3.5}


def rays_of(pose, rows, cols, parallel=False):
    """A point and the unit direction of each ray, from the conventions alone."""
    source, centre, u, v = np.reshape(pose, (4, 3))
    row, col = np.mgrid[:rows, :cols].reshape(2, -1, 1)
    pixel = centre + (col - (cols - 1) / 2) * u + (row - (rows - 1) / 2) * v
    along = 0 * pixel + source if parallel else pixel - source
    return pixel, along / np.linalg.norm(along, axis=1, keepdims=True)


def chords(points, directions, low, high):
    ends = np.array([(low - points) / directions, (high - points) / directions])
    return (ends.max(axis=0).min(axis=1) - ends.min(axis=0).max(axis=1)).clip(0)


@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_each_entry_is_the_chord_of_its_voxel(seed, parallel):
    rng = np.random.default_rng(seed)
    grid = oed.Grid((3, 5, 4), pixel_size=0.2)
    (pose,) = oed.orbits.poses_at(
        rng.uniform(0, 360), rng.uniform(-89, 89), pitch=0.17, **({} if parallel else CONE)
    )
    pose += rng.normal(0, 0.02, 12)
    rays = rays_of(pose, 5, 6, parallel)
    centres = np.column_stack([x.ravel() for x in grid.points]) - np.divide(grid.sides, 2)
    expected = np.transpose([chords(*rays, centre - 0.1, centre + 0.1) for centre in centres])
    matrix = oed.ConeBeam(grid, pose, (5, 6), parallel=parallel).matrix(pose)
    assert expected.any()
    assert_allclose(matrix.toarray(), expected, atol=1e-12)


@pytest.mark.parametrize("slices", [1, 2, 3])
@pytest.mark.parametrize("angle", [0, 33, 90, -135])
def test_the_central_plane_is_the_fan_beam(angle, slices):
    fan = oed.FanBeam(oed.Grid(6), 7, 1.5, rays_per_detector=1, **CONE).matrix(angle).toarray()
    pose = oed.orbits.poses_at(angle, pitch=0.25, **CONE)
    cone = oed.ConeBeam(oed.Grid((slices, 6, 6)), pose, (1, 7)).matrix(pose).toarray()
    shares = {1: [1], 2: [0.5, 0.5], 3: [0, 1, 0]}[slices]
    assert_allclose(cone, np.kron(shares, fan), atol=1e-12)


def test_rays_along_faces_and_edges_are_shared_out():
    pose = oed.orbits.poses_at(0, pitch=0.5)
    matrix = oed.ConeBeam(oed.Grid((2, 2, 2)), pose, (3, 3), parallel=True).matrix(pose).toarray()
    assert_allclose(matrix[4], 0.5 / 4)
    assert_allclose(matrix.sum(axis=1).reshape(3, 3), np.outer([0.5, 1, 0.5], [0.5, 1, 0.5]))
    assert np.flatnonzero(matrix[0]).tolist() == [4, 6]  # the top slice, and its left column


def test_a_smooth_volume_agrees_with_sampling_along_the_rays():
    grid = oed.Grid((40,) * 3)
    pose = oed.orbits.poses_at(25, 40, pitch=0.1, **CONE)
    volume = oed.SquaredExponential(grid, 0.2, nugget=0).sample(seed=0) + 3
    points, directions = rays_of(pose, 6, 6)
    along = np.arange(-3.5, 0, 1e-3)[:, None, None]
    x1, x2, x3 = (40 * (points + along * directions)).T
    sampled = map_coordinates(
        volume, [x3 + 19.5, 19.5 - x2, x1 + 19.5], order=1, mode="grid-constant"
    )
    traced = oed.ConeBeam(grid, pose, (6, 6)).matrix(pose) @ volume.ravel()
    assert_allclose(traced, 1e-3 * sampled.sum(axis=1), rtol=0.01)


def test_an_obstruction_drops_the_rays_that_cross_it():
    grid = oed.Grid((6, 6, 6))
    poses = oed.orbits.sphere(5, pitch=0.2, **CONE)
    metal = grid.box((0.3, 0.5, 0.3), (0.7, 0.7, 0.5))
    free, blocked = (oed.ConeBeam(grid, poses, (7, 7), obstruction=one) for one in (None, metal))
    for pose in poses:
        is_open = free.matrix(pose) @ metal.ravel() == 0
        assert 0 < is_open.sum() < 49
        assert_allclose(blocked.matrix(pose).toarray(), free.matrix(pose).toarray()[is_open])


def test_orbits_put_the_source_where_they_say():
    lengths = {"pitch": 0.1, **CONE}
    assert_allclose(
        oed.orbits.circle(4, **lengths)[1], [2, 0, 0, -1.5, 0, 0, 0, 0.1, 0, 0, 0, -0.1]
    )
    assert_allclose(oed.orbits.band(3, [-30, 30], **lengths)[:, 2], [-1] * 3 + [1] * 3)
    assert_allclose(oed.orbits.helix(4, 1, 0.8, **lengths)[:, 2], [-0.3, -0.1, 0.1, 0.3])
    assert_allclose(oed.orbits.sphere(200, **lengths)[:, :3].mean(axis=0), 0, atol=0.01)


def test_windows_are_parts_of_the_whole_detector():
    grid = oed.Grid((4, 4, 4))
    pose = oed.orbits.poses_at(20, 10, pitch=0.2, **CONE)
    whole = oed.ConeBeam(grid, pose, (4, 6)).matrix(pose).toarray().reshape(4, 6, -1)
    windows = oed.orbits.windows(pose, (4, 6), (2, 3), step=3)
    last = oed.ConeBeam(grid, windows, (2, 3)).matrix(windows[-1]).toarray()
    assert len(windows) == 4
    assert_allclose(last, whole[2:, 3:].reshape(6, -1), atol=1e-12)


@pytest.mark.parametrize(
    "change, message",
    [({1: -0.3}, "source inside"), ({6: 0}, "degenerate"), ({4: -5}, "faces away")],
)
def test_impossible_poses_are_refused(change, message):
    poses = oed.orbits.circle(1, pitch=0.1, **CONE)
    poses[0, list(change)] = list(change.values())
    with pytest.raises(ValueError, match=f"poses: pose 0 .*{message}"):
        oed.ConeBeam(oed.Grid((4, 4, 4)), poses, (3, 3))


def test_the_measured_balls_fit_a_cone_that_turns_the_right_way():
    def misfit(angles, **geometry):
        scan = oed.load_scan(
            measured_scan("balls.npy"), "all", angles=angles, flat=255, binning=2, **geometry
        )
        views = scan.sinogram.ravel()
        rays = scan.scanner(scan.grid(64)).trace(scan.poses(scan.angles)).matrix
        known = ~np.isnan(views)
        return lsqr(rays[known], views[known], iter_lim=30)[3] / np.linalg.norm(views[known])

    angles = -22.5 * np.arange(16)
    cone = {"source_origin": 149.2543, "source_detector": 867.5093}
    common = {"pixel_size": 1.6, "centre": 124.5}
    right = misfit(angles, **cone, **common)
    wrong = misfit(-angles, clockwise=False, **cone, **common), misfit(angles, **common)
    assert right < 0.6 * min(wrong)
    assert misfit(-angles, **cone, **common) == pytest.approx(right)  # the views show the sense


def test_a_helix_of_parallel_rays_stays_level():
    poses = oed.orbits.helix(6, 1, 0.5, pitch=0.1, source_origin=None, source_detector=None)
    assert not poses[:, 2].any()
    assert np.ptp(poses[:, 5]) > 0.4
