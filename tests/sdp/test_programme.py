"""The interior-point method on its own, with no radio."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wpcn_torch.linalg.lanes import padded
from wpcn_torch.sdp import arrow, cones
from wpcn_torch.sdp.interior import CERTIFIED_INFEASIBLE, REACHED, Aim, follow_path
from wpcn_torch.sdp.program import Rows, allocate_iterate, allocate_work


def test_variables_group_by_the_blocks_that_they_share():
    appears = np.array([[1, 0, 0], [0, 1, 0], [1, 1, 1], [1, 0, 0], [0, 0, 0]], bool)
    order, starts, bounds = arrow.arrange(np.array([4, 9, 2, 1, 3]), appears)
    assert order.tolist() == [0, 3, 1, 4, 2]
    assert starts.tolist() == [0, 5, 17, 4, 14]
    assert bounds.tolist() == [0, 5, 14, 17, 19]


@given(st.lists(st.integers(1, 55), max_size=4), st.integers(0, 55), st.integers(1, 9))
def test_the_arrow_solves_the_system_that_it_stands_for(groups, shared, rows):
    rng, bounds = np.random.default_rng(shared), np.cumsum([0, *groups, shared])
    size = bounds[-1] + rows
    dense = np.diag(np.r_[np.ones(bounds[-1]), -np.ones(rows)])
    for low, high in pairwise(bounds):
        where = np.union1d(np.arange(low, high), np.arange(bounds[-2], bounds[-1]))
        root = rng.normal(size=(len(where), 5))
        dense[np.ix_(where, where)] += root @ root.T
    dense[:-rows, -rows:] = rng.normal(size=(size - rows, rows))
    dense[-rows:, :-rows] = dense[:-rows, -rows:].T
    system = arrow.allocate_arrow(bounds, rows, True)
    system.matrix[:] = np.nan  # whatever is not cleared must not be read
    arrow.clear_arrow(system)
    system.matrix[:size, :size] += np.triu(dense)
    wanted, vector = rng.normal(size=size), np.zeros(padded(size))
    vector[:size] = dense @ wanted
    arrow.factor_arrow(system)
    arrow.solve_arrow(system, vector)
    np.testing.assert_allclose(vector[:size], wanted, atol=1e-8)


def covering(factor, most):
    """Minimise tr Y subject to KᴴYK ⪰ I and tr Y ≤ most, from a start that breaks the block."""
    order, size = factor.shape
    blocks = cones.allocate_cones(2, 1, max(order, size), order, 2 * order, order**2)
    cones.open_block(blocks, 0, size)
    blocks.factors[0, :order, :size], blocks.adjoints[0, :size, :order] = factor, factor.conj().T
    blocks.layout[0, cones.SPAN], blocks.constant[0, :size] = order, -1
    cones.add_matrix(blocks, 0, blocks.layout[0, cones.DENSE], order, 0)
    cones.open_block(blocks, 1, order)
    cones.add_matrix(blocks, 1, 0, order, 0)
    trace = (np.arange(padded(order**2)) < order) * 1.0
    rows = Rows(trace, -trace[None] / most, np.ones(1), np.zeros(1), np.zeros(1), np.zeros(1, int), np.zeros(0, int))
    point = allocate_iterate(blocks, rows)
    point.x[:order] = point.slack[:] = point.price[:] = 1
    point.block[:] = point.dual[:] = np.eye(point.block.shape[1])
    return blocks, rows, point, *allocate_work(blocks, rows, np.array([0, order**2]))


@pytest.fixture
def factor():
    rng = np.random.default_rng(0)
    return 0.3 * (rng.normal(size=(5, 3)) + 1j * rng.normal(size=(5, 3)))


def test_a_programme_with_a_known_optimum(factor):
    least = np.trace(np.linalg.inv(factor.conj().T @ factor)).real
    solved = follow_path(*covering(factor, 2 * least), Aim(1e-7, 2 * least, False))
    assert solved.outcome == REACHED
    assert solved.objective == pytest.approx(least, rel=2e-7)
    assert follow_path(*covering(factor, 0.99 * least), Aim(1e-7, 0.99 * least, False)).outcome == CERTIFIED_INFEASIBLE


def test_the_central_point_has_equal_complementary_products(factor):
    blocks, rows, point, *rest = covering(factor, 100.0)
    assert follow_path(blocks, rows, point, *rest, Aim(1e-4, np.inf, True)).outcome == REACHED
    for block, size in enumerate(blocks.layout[:-1, cones.SIZE]):
        product = point.block[block, :size, :size] @ point.dual[block, :size, :size]
        np.testing.assert_allclose(np.linalg.eigvals(product), point.slack[0] * point.price[0], rtol=1e-3)


def test_each_block_and_its_adjoint_agree(factor):
    blocks, rows, point, work, _ = covering(factor, 1.0)
    rng = np.random.default_rng(1)
    for block, size in enumerate(blocks.layout[:-1, cones.SIZE]):
        x, gradient, (value, dual) = rng.normal(size=len(rows.cost)), np.zeros(len(rows.cost)), 0 * point.dual
        root = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
        dual[:size, :size] = root @ root.conj().T
        cones.evaluate_block(blocks, block, x, 0.0, value, work.scratch[0])
        cones.add_adjoint(blocks, block, dual, 1.0, gradient, work.scratch[0])
        assert gradient @ x == pytest.approx(np.trace(dual[:size, :size] @ value[:size, :size]).real)
