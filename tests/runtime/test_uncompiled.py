import math
import os
import subprocess
import sys

import pytest

import wpcn_torch as wpcn
from wpcn_torch.runtime import uncompiled
from wpcn_torch.runtime.compiled import leaf

SOLVE = """
import wpcn_torch as wpcn
from wpcn_torch.runtime import uncompiled

uncompiled._BUDGET_S = 300  # however busy the machine is
scenario = wpcn.Scenario()
result = wpcn.solve(scenario.sample(1, seed=0), scenario)
print(result.status[0], result.energy[0])
"""


@pytest.mark.parametrize("environment", [{}, {"NUMBA_DISABLE_JIT": "1"}])
def test_a_first_small_solve_compiles_nothing_and_gives_the_same_answer(environment, tmp_path):
    ran = subprocess.run(
        [sys.executable, "-W", "error", "-c", SOLVE],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)} | environment,
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stderr
    assert list(tmp_path.iterdir()) == []
    scenario, (status, energy) = wpcn.Scenario(), ran.stdout.split()
    assert status == "optimal"
    assert float(energy) == pytest.approx(wpcn.solve(scenario.sample(1, seed=0), scenario).energy[0], rel=1e-8)


@pytest.fixture
def logarithm(monkeypatch, tmp_path):
    """A kernel that no cache holds."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(uncompiled, "_spent_s", 0.0)
    name = tmp_path.name
    return leaf(lambda x: math.log(x) * (len(name) > 0))


def test_work_that_python_refuses_is_compiled(logarithm):
    assert uncompiled.sparing_compilation(lambda: logarithm(1.0)) == 0.0
    assert not logarithm.overloads
    assert uncompiled.sparing_compilation(lambda: logarithm(0.0)) == -math.inf
    assert logarithm.overloads


def test_work_that_outlasts_the_budget_is_compiled(logarithm, monkeypatch):
    def work():
        while not logarithm.overloads:
            logarithm(1.0)
        return "compiled"

    monkeypatch.setattr(uncompiled, "_BUDGET_S", 0.01)
    assert uncompiled.sparing_compilation(work) == "compiled"
