import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wpcn_torch import InputError, InputWarning, Scenario

CLEAN = 'preset = "physical"\nrate_req = [2.0, 9.0]  # µ\nnoise_dbm = -100.0\ncsi_error = 0.001\n'
EXPECTED = Scenario(preset="physical", rate_req=(2, 9), noise_dbm=-100, csi_error=0.001)


def load(folder, text, encoding="utf-8"):
    (folder / "s.toml").write_bytes(text.encode(encoding))
    return Scenario.load(folder / "s.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(tmp_path, encoding, line_end):
    assert load(tmp_path, CLEAN.replace("\n", line_end), encoding) == EXPECTED


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("0.001", "1e-3"),
        ("0.001", "1E-03"),
        ("0.001", ".001"),
        ("0.001", '"0.001"'),
        ("0.001", "0.001; % as in MATLAB"),
        ("-100.0", "-100"),
        ("-100.0", "\u2212100."),
        ("-100.0\n", "-100; "),
        ("noise_dbm =", "Noise_dBm\u00a0="),
        ("noise_dbm =", '"noise-dbm":'),
        ('"physical"', "Physical"),
        ('"physical"', "“physical”"),
        ("[2.0, 9.0]", "[2 9]"),
        ("[2.0, 9.0]", "[2; 9]"),
        ("[2.0, 9.0]", "[\n  2, # near\n  9,\n]"),
        ("preset", "% a comment\npreset"),
    ],
)
def test_a_scenario_as_people_type_it(tmp_path, clean, typed):
    assert load(tmp_path, CLEAN.replace(clean, typed)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("noise_db = -100", "Did you mean 'noise_dbm'"),
        ("efficiency_ps = 30", "write 0.3"),
        ("eh_m = 24 mW", "write 0.024"),
        ("csi_error = 1%", "write 0.01"),
        ("csi_error = 1 % error", "csi_error"),
        ("k3 = 2,5", "decimal point"),
        ("rate_req = [2,5 3,5]", "rate_req"),
        ("k1 = 2*10^5", "k1"),
        ("k3 = 1\nK3 = 2", "line 2: 'K3 = 2' sets a key again"),
        ("k3 = 1\nusers =", "line 2: 'users =' is not KEY = VALUE"),
        ("k3 = 1\nrate_req = [2,", "rate_req = '\\[2,' is refused"),
        ("[hardware]\nk3 = 1", "must be flat"),
        ("k3 2", "line 1: 'k3 2' is not KEY = VALUE"),
        ('preset = "physicle"', "Did you mean 'physical'"),
        ("format_version = 4", "version 4 of the scenario format"),
        ("k3 = 1\0\0\0\0", "not a text file"),
        pytest.param("#" * 2**25, "limit for a text file", id="huge"),
    ],
)
def test_a_mistake_is_named_with_the_file(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"s\.toml: .*{message}"):
        load(tmp_path, text)


def test_an_empty_file_brings_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="sets no keys"):
        assert load(tmp_path, "") == Scenario()


def test_names_that_are_not_files():
    assert Scenario.load("Physical") == Scenario(preset="physical")
    with pytest.raises(InputError, match="Did you mean 'paper'"):
        Scenario.load("papr")
    with pytest.raises(InputError, match=r"absent\.toml: no such file"):
        Scenario.load("absent.toml")


@settings(max_examples=25)
@given(st.floats(0, 1e300), st.lists(st.floats(0, 100), min_size=1, max_size=9))
def test_a_saved_scenario_is_strict_toml_and_comes_back_exactly(tmp_path_factory, k1, rates):
    scenario, path = Scenario(k1=k1, rate_req=rates), tmp_path_factory.getbasetemp() / "s.toml"
    scenario.save(path)
    assert Scenario.load(path) == scenario
    assert tomllib.loads(path.read_text())["k1"] == k1
