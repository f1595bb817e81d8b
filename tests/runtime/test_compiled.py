import json
import os
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes

from wpcn_torch.runtime import translators
from wpcn_torch.runtime.compiled import kernel, leaf

LOW = """
import math
from wpcn_torch.runtime.compiled import leaf

@leaf
def short(x):
    return x + {step}

@leaf
def long(x):
{lines}
    return x
"""
TOP = """
from numba.extending import register_jitable
from wpcn_torch.runtime.compiled import kernel
from .low import long, short

@register_jitable
def by_way_of_numba(x):
    return long(x)

@kernel
def apply(function, x):
    return function(x)

@kernel
def top(x):
    return apply(short, x), by_way_of_numba(x)
"""
NOTICE = "Compiling the solver"


@pytest.fixture
def run(tmp_path):
    """Call a kernel of a small package, in a new process. Returns its values, and whether it compiled."""

    def run(place="first", step=1, **environment):
        (package := tmp_path / place / "small").mkdir(parents=True, exist_ok=True)
        (package / "low.py").write_text(LOW.format(step=step, lines=80 * "    x = math.sin(x) * 1.1 + x / 3.0 - 0.1\n"))
        (package / "top.py").write_text(TOP)
        ran = subprocess.run(
            [sys.executable, "-B", "-W", "error", "-c", "from small.top import top; print(list(top(1.0)))"],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | environment,
            cwd=package.parent,
            capture_output=True,
            text=True,
        )
        assert ran.returncode == 0, ran.stderr
        assert ran.stderr.count("\n") == ran.stderr.count(NOTICE) <= 1
        return json.loads(ran.stdout), NOTICE in ran.stderr

    return run


def test_the_cache_serves_a_copy_and_notices_damage_an_edit_and_another_processor(run, tmp_path):
    values, compiled = run()
    assert (values[0], compiled) == (2.0, True)

    (entry,) = (tmp_path / "cache").glob("wpcn_long_*")
    entry.write_bytes(entry.read_bytes()[:500].ljust(entry.stat().st_size, b"\0"))
    assert run() == (values, True)
    assert run(NUMBA_CPU_NAME="generic") == (values, True)
    assert run("copy") == (values, False)
    assert run(step=2) == ([3.0, values[1]], True)


class Pair(NamedTuple):
    first: np.ndarray
    second: np.ndarray


@leaf
def halves(array):
    return Pair(array[: len(array) // 2], array[len(array) // 2 :])


@kernel
def ones_in_halves(count):
    if count < 0:
        raise ValueError("a negative count")
    return halves(np.ones(count))


@leaf
def factorial(count):
    return 1 if count < 2 else count * factorial(count - 1)


@leaf
def swap(array, index, value):
    old, array[index] = array[index], value
    return old


def test_python_and_numba_can_call_an_inner_kernel():
    assert numba.njit(lambda count: factorial(count))(5) == factorial(5) == factorial(5) == 120


def test_the_views_that_a_leaf_returns_keep_their_array_alive():
    pairs = [ones_in_halves(50) for _ in range(3)]
    assert len({pair.first.ctypes.data for pair in pairs}) == 3
    assert [pair.first.base.refcount for pair in pairs] == [2, 2, 2]


@kernel
def kept(pair, first):
    part = pair.first[1:] if first else np.ones(3)
    return pair.second, part


def test_arguments_that_a_kernel_returns_are_counted_once():
    pair = Pair(np.arange(4.0), np.arange(2.0))
    before = sys.getrefcount(pair.first)
    for first, expected in ((True, [1, 2, 3]), (False, [1, 1, 1])) * 3:
        assert kept(pair, first)[1].tolist() == expected
    after = sys.getrefcount(pair.first)
    assert after == before


def test_an_exception_reaches_python():
    with pytest.raises(ValueError, match="a negative count"):
        ones_in_halves(-1)


@given(array_shapes(max_dims=3), st.sampled_from([np.int32, complex]), st.sampled_from("CF"), st.data())
def test_elements_are_reached_as_in_numpy(shape, dtype, order, data):
    array = np.arange(np.prod(shape)).astype(dtype).reshape(shape, order=order)
    index = tuple(data.draw(st.integers(-length, length - 1)) for length in shape)
    expected = array.copy()
    assert swap(array, index if len(index) > 1 else index[0], -7) == expected[index]
    expected[index] = -7
    np.testing.assert_array_equal(array, expected)


def test_closures_over_different_values_are_different_kernels():
    def adding(step):
        return leaf(lambda x: x + step[0])

    assert [adding(step)(1) for step in ((1,), (2,), np.array([3]), np.array([4]))] == [2, 3, 4, 5]


def test_with_no_helper_process_and_no_room_a_kernel_still_compiles(monkeypatch, tmp_path):
    def refuse():
        raise OSError("no more processes")

    (tmp_path / "file").touch()
    monkeypatch.setattr("wpcn_torch.runtime.cache.folders", lambda: [tmp_path / "file" / "cache"])
    monkeypatch.setattr(translators, "_start", refuse)
    monkeypatch.setattr(translators, "submit", lambda job: _done(job(translators._Translator())))
    assert leaf(lambda x: 3 * x)(2) == 6


def _done(value):
    (future := translators.Future()).set_result(value)
    return future
