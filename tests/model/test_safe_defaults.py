"""With no option given, no design rests on free energy or on a link that was forgotten."""

from dataclasses import replace

import numpy as np
import pytest

import wpcn_torch as wpcn
from wpcn_torch.model.harvester import logistic
from wpcn_torch.model.resuming import differences, identity

SMALL = wpcn.Scenario(ps_antennas=3, ap_antennas=3, eve_antennas=1, rate_req=2, bystanders=1)
DOWNLINK = wpcn.Scenario(preset="downlink", ap_antennas=3, rate_req=2)


def without(names, scenario=SMALL):
    return wpcn.Channels(**{name: link for name, link in scenario.sample(2).links.items() if name not in names})


def test_the_default_harvester_gives_less_than_it_receives():
    received, default = np.geomspace(1e-9, 10, 4000), wpcn.Scenario()
    assert default == wpcn.Scenario(preset="physical")
    assert (logistic(received, default.eh_m, default.eh_a, default.eh_b) / received).max() == pytest.approx(0.81, 0.01)


@pytest.mark.parametrize(("text", "eh_b"), [("", 0.014), ("format_version = 3", 0.014), ("format_version = 2", 0.0014)])
def test_only_a_file_of_an_earlier_release_starts_from_the_paper(tmp_path, text, eh_b):
    (tmp_path / "s.toml").write_text(f"{text}\nk3 = 2\n")
    assert wpcn.Scenario.load(tmp_path / "s.toml") == wpcn.Scenario(k3=2, eh_b=eh_b)


@pytest.mark.parametrize(
    ("missing", "keys"),
    [("GE", {}), ("E", {}), ("f", {}), ("f", {"mains": True}), ("q", {"bystander_max_dbm": -60}), ("L", {})],
)
def test_a_link_that_would_make_a_design_look_safer_is_required(missing, keys):
    channels, scenario = without(missing), SMALL.replace(**keys)
    design = wpcn.Design(tau=[0, 1], w=channels.h)
    for use in (wpcn.solve, lambda *problem: wpcn.audit(*problem, design)):
        with pytest.raises(wpcn.InputError, match=f"no link {', '.join(missing)}"):
            use(channels, scenario)


@pytest.mark.parametrize(("missing", "keys"), [("GE", {"eavesdroppers": 0}), ("q", {"bystander_min_dbm": -90})])
def test_a_link_that_is_not_expected_or_only_helps_may_be_missing(missing, keys):
    assert (wpcn.solve(without(missing), SMALL.replace(**keys)).status == "optimal").all()


def test_leakage_to_an_eavesdropper_that_was_not_given_is_unknown():
    channels = without("G", DOWNLINK)
    result = wpcn.solve(channels, DOWNLINK)
    assert (result.status == "optimal").all()
    assert np.isnan([result.leakage, result.secrecy_rate, wpcn.audit(channels, DOWNLINK, result).leakage]).all()
    assert wpcn.solve(channels, DOWNLINK.replace(eavesdroppers=0)).secrecy_rate == pytest.approx(2, rel=1e-4)


def test_under_mains_a_design_is_its_beams_and_artificial_noise():
    scenario = DOWNLINK.replace(slot_s=2, ap_antennas=6)
    channels = scenario.sample(2)
    result = wpcn.solve(channels, scenario)
    design = wpcn.Design(w=result.w, U=result.U)
    assert wpcn.audit(channels[1], scenario, design[1]).energy == pytest.approx(result.energy[1])
    assert wpcn.solve(channels, scenario, scheme=lambda *_: design).energy == pytest.approx(result.energy)
    with pytest.raises(wpcn.InputError, match="no tau"):
        wpcn.audit(SMALL.sample(2), SMALL, design)


def test_a_result_has_no_price_of_energy_until_a_method_gives_one(tmp_path):
    result = replace(wpcn.solve(SMALL.sample(2), SMALL), price_energy=np.array([1.5, 2.5]))
    result.save(tmp_path / "x.mat")
    assert wpcn.Result.load(tmp_path / "x.mat")[1].price_energy.tolist() == [2.5]


def test_a_run_resumes_across_rounding_and_nothing_more():
    channels, scenario = SMALL.sample(5000), SMALL.replace(k3=1 / 3)
    stored = identity(scenario, channels)
    rounded = {name: np.nextafter(link.view(float), 1).view(complex) for name, link in channels.links.items()}
    assert differences(stored, identity(scenario.replace(k3=np.nextafter(1 / 3, 1)), wpcn.Channels(**rounded))) == []
    assert differences(stored, identity(scenario.replace(k3=2), channels)) == ["k3 was 0.3333333333333333, not 2"]
    nudged = channels.h.copy()
    nudged[4321, 1, 2] *= 1.0001
    for h in (nudged, channels.h.conj(), 1.001 * channels.h, channels.h[::-1]):
        other = wpcn.Channels(**channels.links | {"h": h})
        assert differences(stored, identity(scenario, other)) == ["it used other channels"]
