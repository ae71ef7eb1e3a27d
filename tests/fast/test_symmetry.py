"""Mirror images share their covariances only where the whole problem is symmetric."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oedlib as oed
from oedlib.fast.covariances import Products
from oedlib.fast.goal import Goal
from oedlib.fast.layout import Layout
from oedlib.fast.symmetry import alike_groups

GRID = oed.Grid(12)


@pytest.mark.parametrize(
    "length, roi, wall, distinct",
    [
        (0.2, None, None, 10),
        ((0.2, 0.1), None, None, 19),
        (0.2, GRID.disk((0.6, 0.6), 0.3), None, 19),
        (0.2, GRID.disk((0.6, 0.75), 0.2), None, 36),
        (0.2, None, GRID.box((0.1, 0.6), (0.3, 0.7)), 36),
    ],
)
def test_shared_blocks_equal_the_plain_products(length, roi, wall, distinct):
    scanner = oed.ParallelBeam(GRID, 7, angles=np.arange(0, 180, 5), obstruction=wall)
    prior = oed.Matern(GRID, length)
    goal = Goal(scanner, roi=roi)
    rays = Layout(scanner, []).rays
    assert len(set(alike_groups(rays, prior, goal).source)) == distinct
    matrices = rays.matrix.toarray().reshape(36, 7, -1)
    spread = matrices @ prior.apply(np.eye(GRID.size))
    plain = [spread @ matrices.mT, spread * goal.roi.ravel() @ spread.mT]
    assert_allclose(Products(prior, rays, goal).own(), plain, atol=1e-11)
