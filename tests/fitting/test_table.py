import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wpcn_torch import InputError, InputWarning, Scenario
from wpcn_torch.fitting.table import tabulate_harvester
from wpcn_torch.model.physics import dbm_to_watts


def table(inputs, outputs):
    return tabulate_harvester(np.array(inputs, float), np.array(outputs, float))


def test_a_rectifier_with_a_turn_on_is_followed_at_every_point():
    x = dbm_to_watts(np.array([-14, -13, -12, -11, -10, -8, -6, 0, 6, 11, 13]))
    y = x * np.array([0.3, 2, 9, 20, 33, 49, 54, 58, 58, 44, 33]) / 100
    fit = table(x, y)
    assert fit.model(x) == pytest.approx(y, rel=1e-4)
    assert fit.model(dbm_to_watts(-14.2)) == 0
    assert fit.notes[0].startswith("Added a turn-on at -14.2 dBm")


def test_each_change_is_told():
    fit = table([0, 1, 1, 2, 3, 4, 5], [0, 0.1, 0.3, 1.1, 0.9, 2, 1.5])
    assert fit.keys == {"eh_input_w": [0, 1, 2, 3, 4], "eh_output_w": [0, 0.2, 1, 1, 2]}
    assert [note.split()[0] for note in fit.notes] == ["Averaged", "Left", "Levelled", "The"]
    assert "by at most 10.0%" in fit.notes[2]


def test_nothing_is_promised_far_below_the_points():
    assert table([1, 2], [0.6, 1]).keys == {"eh_input_w": [0.5, 1, 2], "eh_output_w": [0, 0.6, 1]}


def test_a_deep_dip_brings_a_warning():
    with pytest.warns(InputWarning, match="output dips"):
        table([1, 2, 3, 4], [0, 1, 0.1, 2])


def test_too_many_points_are_thinned_to_a_table_that_a_file_holds(tmp_path):
    x = np.geomspace(1e-4, 1, 3000)
    fit = table(x, x / (2 + x))
    assert len(fit.keys["eh_input_w"]) == 1000
    assert fit.model(x) == pytest.approx(x / (2 + x), rel=1e-4)
    Scenario(**fit.keys).save(tmp_path / "table.toml")
    assert Scenario.load(tmp_path / "table.toml") == Scenario(**fit.keys)


@pytest.mark.parametrize(
    ("x", "y", "message"), [([], [], "2 points"), ([1, 2], [0, 0], "some output"), ([1, 200], [0, 1], "the units")]
)
def test_points_that_make_no_table_are_refused(x, y, message):
    with pytest.raises(InputError, match=message):
        table(x, y)


@given(st.lists(st.tuples(st.just(0.0) | st.floats(1e-9, 1), st.just(0.0) | st.floats(1e-12, 1)), max_size=12))
def test_any_points_give_a_table_that_a_scenario_takes(points):
    x, y = np.array([*points, (0.25, 0.1), (0.5, 0.1)]).T
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        fit = table(x, y)
    assert 0 < Scenario(**fit.keys).eh_output_w[-1] <= y.max() * (1 + 1e-5)
