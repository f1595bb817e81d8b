"""The compiled algebra against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wpcn_torch.linalg import blocks
from wpcn_torch.linalg.scalar import golden, is_wider, narrowed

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


@given(st.floats(-3, 5), st.floats(-3, 5))
def test_golden_section_finds_the_minimum_beyond_an_infinite_stretch(centre, wall):
    bracket = golden(-3.0, 6.0)
    for _ in range(50):
        bracket = narrowed(bracket, abs(bracket.next - centre) if bracket.next > wall else np.inf)
    assert bracket.best == pytest.approx(max(centre, wall), abs=1e-8)


@given(st.floats(1, 5))
def test_golden_section_ends_where_rounding_cannot_meet_the_tolerance(centre):
    bracket = golden(0.5, 6.0)
    for _ in range(100):
        if is_wider(bracket, 0.0):
            bracket = narrowed(bracket, abs(bracket.next - centre))
    assert not is_wider(bracket, 0.0)
    assert bracket.best == pytest.approx(centre, rel=1e-14)
