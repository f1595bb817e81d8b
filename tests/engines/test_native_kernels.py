"""The compiled algebra against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wpcn_torch import Scenario
from wpcn_torch.engines.native.engine import NativeEngine
from wpcn_torch.engines.recovery import signal_power
from wpcn_torch.engines.scaling import whitened_basis
from wpcn_torch.linalg import blocks
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.sdp import arrow, cones
from wpcn_torch.search.draw import Draw

seeds, sizes = st.integers(0, 2**32 - 1), st.integers(1, 13)


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def in_corner(matrix):
    out = np.zeros((16, 16), complex)
    out[: matrix.shape[0], : matrix.shape[1]] = matrix
    return out


def positive(rng, size):
    root = gaussian(rng, size, size)
    return root @ root.conj().T + 0.1 * np.eye(size)


@given(seeds, sizes, sizes, sizes)
def test_multiply(seed, rows, depth, columns):
    rng, out = np.random.default_rng(seed), np.zeros((16, 16), complex)
    left, right = gaussian(rng, rows, depth), gaussian(rng, depth, columns)
    blocks.multiply(in_corner(left), in_corner(right), out, rows, depth, columns)
    np.testing.assert_allclose(out[:rows, :columns], left @ right, atol=1e-12)


@given(seeds, sizes)
def test_invert_takes_only_positive_definite_matrices(seed, size):
    matrix, (out, first, second) = positive(np.random.default_rng(seed), size), np.zeros((3, 16, 16), complex)
    assert blocks.invert(in_corner(matrix), out, size, first, second)
    np.testing.assert_allclose(out[:size, :size] @ matrix, np.eye(size), atol=1e-10)
    lowered = matrix - 1.001 * np.linalg.eigvalsh(matrix)[0] * np.eye(size)
    assert not blocks.invert(in_corner(lowered), out, size, first, second)


@given(seeds, sizes)
def test_longest_step_ends_just_inside_the_cone(seed, size):
    rng = np.random.default_rng(seed)
    base, change = positive(rng, size), -3 * positive(rng, size)
    exact = min(1.0, -1 / np.linalg.eigvals(np.linalg.solve(base, change)).real.min())
    step = blocks.longest_step(in_corner(base), in_corner(change), size, 1.0, 7, np.zeros((16, 16), complex))
    assert 0.98 * exact <= step <= exact * (1 + 1e-9)


@pytest.mark.parametrize(("users", "own", "shared", "rows"), [(1, 1, 0, 3), (2, 18, 20, 4), (3, 51, 55, 9)])
def test_arrow_solves_the_system_that_it_stands_for(users, own, shared, rows):
    rng, size = np.random.default_rng(own), own + shared + rows
    panels, dense = np.zeros((users, padded(size), padded(size))), np.zeros((size + (users - 1) * own,) * 2)
    for k in range(users):
        root = rng.normal(size=(own + shared, own + shared + 5))
        coupling = rng.normal(size=(own + shared, rows))
        local = np.block([[root @ root.T, coupling], [coupling.T, -np.eye(rows)]])
        panels[k, :size, :size] = np.triu(local)
        where = np.r_[k * own : (k + 1) * own, users * own : len(dense)]
        dense[np.ix_(where, where)] += local
    scratch = np.zeros((2, users, padded(size)))
    multipliers = np.zeros((arrow.PIVOT_RUN, arrow.ROW_GROUP))
    system = arrow.Arrow(panels, scratch[0], multipliers, scratch[1], own, own + shared, size)
    wanted = rng.normal(size=len(dense))
    vector = dense @ wanted
    arrow.factor_arrow(system)
    arrow.solve_arrow(system, vector)
    np.testing.assert_allclose(vector, wanted, atol=1e-8)


@pytest.fixture(scope="module")
def centred():
    scenario = Scenario(ps_antennas=3, ap_antennas=4, k1=0.5, k2=1.6, k3=1, rate_req=4)
    draw = Draw(scenario.sample(1, seed=0), 0, scenario)
    return NativeEngine(draw.link).central(draw.query(0.9, 50.0), 1e-4)


def test_each_block_and_its_adjoint_agree(centred):
    rng, work = np.random.default_rng(0), centred.work
    for block, size in enumerate(centred.cones.layout[:-1, cones.SIZE]):
        x, gradient = rng.normal(size=len(centred.point.x)), np.zeros(len(centred.point.x))
        value, dual = np.zeros((2, *work.block.shape[1:]), complex)
        dual[:size, :size] = positive(rng, size)
        cones.evaluate_block(centred.cones, block, x, value, work.scratch)
        cones.add_adjoint(centred.cones, block, dual, gradient, work.scratch)
        assert gradient @ x == pytest.approx(np.trace(dual[:size, :size] @ value[:size, :size]).real)


def test_the_central_point_has_equal_complementary_products(centred):
    point = centred.point
    level = np.mean(point.slack * point.price)
    np.testing.assert_allclose(point.slack * point.price, level, rtol=1e-3)
    for block, size in enumerate(centred.cones.layout[:-1, cones.SIZE]):
        product = centred.work.block[block, :size, :size] @ point.dual[block, :size, :size]
        np.testing.assert_allclose(np.linalg.eigvals(product), level, rtol=1e-3)


@given(seeds, st.integers(1, 4), st.integers(1, 6), st.floats(0.1, 1e5))
def test_whitening(seed, users, antennas, sinr):
    h = gaussian(np.random.default_rng(seed), users, antennas)
    h /= np.linalg.norm(h, axis=1, keepdims=True)
    basis = whitened_basis(h, 0, np.full(users, sinr))
    others = np.eye(antennas) + sinr / np.linalg.norm(h[0]) ** 2 * h[1:].T @ h[1:].conj()
    white = basis.conj().T @ others @ basis
    np.testing.assert_allclose(white / white[0, 0], np.eye(antennas), atol=1e-7)
    assert np.linalg.norm(basis.conj().T @ h[0]) ** 2 == pytest.approx(sinr)


@given(st.floats(1e-12, 1e3), st.floats(0, 1e6), st.floats(1, 10))
def test_signal_power_inverts_the_amplifier(radiated, k1, k2):
    signal = signal_power(radiated, k1, k2)
    assert signal + k1 * signal**k2 == pytest.approx(radiated, rel=1e-12, abs=0)
