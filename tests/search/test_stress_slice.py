import known_cases
import pytest
import stress
import stress_laws
import stress_problems
import stress_wider
from presets import from_paper

import wpcn_torch as wpcn


@pytest.mark.parametrize(("kind", "count", "least"), [("plain", 60, 55), ("wider", 40, 35), ("mix", 60, 60)])
def test_a_slice_of_the_stress_run(kind, count, least):
    counts, faults = stress.run(range(count), kind=kind)
    assert faults == []
    assert counts["fast optimal"] + counts["fast infeasible"] >= least
    assert counts["fast optimal"] > count / 4


def test_the_wider_problems_use_every_key_and_scheme():
    problems = [stress_wider.problem(index) for index in range(400)]
    used = {
        key for problem in problems for key, value in problem.scenario if value != getattr(stress_laws.DEFAULTS, key)
    }
    assert used == set(wpcn.Scenario.model_fields)
    assert {problem.scheme for problem in problems} == {"optimal", "zero-forcing", "matched", "no-jamming"}


@pytest.mark.parametrize("number", range(1, 7))
def test_draws_whose_neighbourhood_misleads(number):
    """The AP's energy is rigid between jumps, or Phase I has two nearly equal peaks."""
    case = known_cases.load(f"misleading/draw-{number}")
    found = stress_laws.examine(stress_problems.Problem(case.channels, case.scenario))
    assert (found.statuses, found.faults, found.is_rough) == ({"fast": "optimal", "exact": "optimal"}, [], False)


def test_both_ends_of_every_range_are_allowed():
    for key, allowed in stress_laws.ALLOWED.items():
        for end in (0 if allowed.zero else allowed.low, allowed.high):
            assert getattr(from_paper(**{key: end}), key) == end
