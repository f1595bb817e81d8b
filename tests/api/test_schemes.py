from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import sweep_schemes
from made_designs import changed
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.api.schemes import SCHEMES
from wpcn_torch.model.amplifier import distortion
from wpcn_torch.model.harvester import logistic

PAPER = from_paper()
IMPAIRED = from_paper(k3=3)
CHANNELS = PAPER.sample(6)


def received(scenario, V):
    """The RF watts that reach the AP, distortion included."""
    loads = np.einsum("dii->di", V).real
    radiated = V + distortion(loads, scenario.k1, scenario.k2)[:, :, None] * np.eye(V.shape[1])
    return np.einsum("dia,dij,dja->d", CHANNELS.L.conj(), radiated, CHANNELS.L).real


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("scenario", [IMPAIRED, wpcn.Scenario()], ids=["k3", "default"])
def test_a_stored_result_agrees_with_its_audit(scheme, scenario, tmp_path):
    if scheme in ("matched", "no-jamming"):  # neither can serve the paper's rate past a noiseless eavesdropper
        scenario = scenario.replace(rate_req=0.5, eve_noise_dbm=-60)
    wpcn.solve(CHANNELS, scenario, scheme=scheme).save(tmp_path / "result.npz")
    result = wpcn.Result.load(tmp_path / "result.npz")
    report = wpcn.audit(CHANNELS, result.scenario, result)
    assert (result.scheme, result.channels_hash) == (scheme, CHANNELS.digest())
    assert report.has_design.all()
    assert (result.status == "violated").tolist() == (~report.holds).tolist()
    assert result.reason.tolist() == report.reason.tolist()
    for name in ("energy", "paper_power", "rate", "leakage"):
        assert np.array_equal(getattr(result, name), getattr(report, name))


def test_perfect_hardware_bounds_the_optimum_from_below():
    perfect = wpcn.solve(CHANNELS, IMPAIRED, scheme="perfect-hardware")
    assert perfect.scenario == IMPAIRED.replace(k1=0, k3=0)
    assert (perfect.status == "optimal").all()
    assert (perfect.energy < wpcn.solve(CHANNELS, IMPAIRED).energy).all()


@pytest.mark.parametrize("keys", [{}, {"k1": 0}, {"k1": 1e7, "k2": 5, "rate_req": 4}, {"preset": "physical"}])
def test_isotropic_charges_evenly_at_the_best_power(keys):
    scenario = from_paper(**keys, pmax_ps_dbm=40, pmax_ap_dbm=40)
    result = wpcn.solve(CHANNELS, scenario, scheme="isotropic")
    assert result.scenario == scenario
    assert (result.status == "optimal").all()
    assert np.array_equal(result.V, result.V[:, :1, :1] * np.eye(6))
    assert (result.energy > 1.5 * wpcn.solve(CHANNELS, result.scenario).energy).all()

    # No other even power delivers the AP's energy more cheaply in the time that Phase II leaves.
    for L, spent, cost, time in zip(CHANNELS.L, result.energy_ap, result.energy_charge, result.tau[:, 1], strict=True):
        watts = np.geomspace(1e-3, 10, 20001)
        gain = np.linalg.norm(L) ** 2 / 6
        durations = spent / logistic(gain * watts, scenario.eh_m, scenario.eh_a, scenario.eh_b)
        costs = durations * (watts / scenario.efficiency_ps + scenario.circuit_ps_w)
        assert cost == pytest.approx(costs[durations <= 1 - time].min(), rel=2e-4)


def test_isotropic_loses_nothing_with_one_antenna():
    scenario = from_paper(ps_antennas=1, pmax_ps_dbm=40, pmax_ap_dbm=40, rate_req=4)
    channels = scenario.sample(4)
    even = wpcn.solve(channels, scenario, scheme="isotropic")
    assert even.energy == pytest.approx(wpcn.solve(channels, scenario).energy, rel=1e-4)


def test_ignoring_impairments_breaks_the_rate():
    result = wpcn.solve(CHANNELS, IMPAIRED, scheme="ignore-impairments")
    assert result.scenario == IMPAIRED
    assert np.array_equal(result.w, wpcn.solve(CHANNELS, IMPAIRED, scheme="perfect-hardware").w)
    assert (result.status == "violated").all()
    assert all(reason.startswith("rate: user") for reason in result.reason)
    assert (result.rate < 7.9).all()
    assert np.isnan(result.price_rate).all()


def test_a_design_for_other_hardware_is_never_called_optimal():
    for scheme in ("ignore-impairments", "linear-harvester"):
        result = wpcn.solve(CHANNELS, PAPER, scheme=scheme)
        assert (result.status == "feasible").all()
        assert np.isnan(result.gap).all()
        assert (result.energy > wpcn.solve(CHANNELS, PAPER).energy).all()


def test_the_linear_design_counts_on_half_of_the_received_power():
    result = wpcn.solve(CHANNELS, PAPER, scheme="linear-harvester")
    assert 0.5 * result.tau[:, 0] * received(PAPER, result.V) == pytest.approx(result.energy_ap, rel=1e-5)

    weak = PAPER.replace(eh_m=0.004)
    starved = wpcn.solve(CHANNELS, weak, scheme="linear-harvester")
    assert np.array_equal(starved.V, result.V)
    assert (starved.status == "violated").all()
    assert all(reason.startswith("harvest") for reason in starved.reason)


@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_an_infeasible_draw_stays_apart(scheme):
    h = CHANNELS.h.copy()
    h[1] *= 1e-6
    channels = wpcn.Channels(L=CHANNELS.L, h=h, f=CHANNELS.f, G=CHANNELS.G, E=CHANNELS.E)
    result, whole = (wpcn.solve(given, PAPER, scheme=scheme) for given in (channels, CHANNELS))
    assert (result.status[1], result.energy[1]) == ("infeasible", np.inf)
    assert ("assuming" in result.reason[1]) == (scheme in ("ignore-impairments", "linear-harvester"))
    assert np.isnan(result.V[1]).all()
    assert np.array_equal(np.delete(result.energy, 1), np.delete(whole.energy, 1))


def test_schemes_take_a_method_and_fixed_times():
    fixed = wpcn.solve(CHANNELS, PAPER, scheme="isotropic", tau=(0.1, 0.85))
    assert fixed.tau.tolist() == [[0.1, 0.85]] * 6
    assert (fixed.status == "optimal").all()
    alternating = wpcn.solve(CHANNELS, PAPER, "ao", scheme="isotropic")
    assert (alternating.status == "feasible").all()
    assert np.nanmin(alternating.history, axis=1) == pytest.approx(alternating.energy, rel=1e-4)


def mixed(channels, scenario, quieter=0.5):
    """The optimum, but too quiet on draw 1, absent on draw 2 and damaged on draw 3."""
    design = wpcn.solve(channels, scenario).design
    tau, w = design.tau.copy(), design.w.copy()
    w[1] *= quieter
    tau[2], w[3, 0, 0] = np.nan, np.nan
    return changed(design, tau=tau, w=w)


def test_a_users_scheme_is_audited(tmp_path):
    wpcn.solve(CHANNELS, PAPER, scheme=partial(mixed, quieter=0.9)).save(tmp_path / "own.mat")
    result = wpcn.Result.load(tmp_path / "own.mat")
    assert (result.scheme, result.method) == ("mixed", "own")
    assert result.status.tolist() == ["feasible", "violated", "failed", "violated", "feasible", "feasible"]
    assert [reason[:7] for reason in result.reason] == ["", "rate: u", "the sch", "NaN or ", "", ""]
    assert result.energy[0] == wpcn.solve(CHANNELS[0], PAPER).energy[0]
    assert 7 < result.rate[1].max() < 8
    assert np.isnan(result.energy[2])
    assert np.isnan(result.w[2]).all()


def test_a_users_result_keeps_the_statuses_that_the_audit_does_not_refute():
    def claiming(channels, scenario):
        result = wpcn.solve(channels, scenario)
        tau, w, V = result.tau.copy(), result.w.copy(), result.V.copy()
        w[1] *= 0.5
        V[2] *= 1.001
        tau[3:5] = np.nan
        status = np.array(["optimal", "optimal", "optimal", "optimal", "infeasible", "infeasible"])
        return replace(result, tau=tau, w=w, V=V, status=status, reason=np.full(6, "too weak"), rate=0 * result.rate)

    result = wpcn.solve(CHANNELS, PAPER, scheme=claiming)
    assert result.status.tolist() == ["optimal", "violated", "feasible", "failed", "infeasible", "feasible"]
    assert result.reason[3:].tolist() == ["the scheme gave no design", "too weak, according to the scheme", ""]
    assert result.energy[4] == np.inf
    assert result.rate[0] == pytest.approx(8, rel=1e-4)


def test_the_optimum_of_another_scenario_is_only_feasible():
    result = wpcn.solve(CHANNELS, PAPER, scheme=lambda channels, _: wpcn.solve(channels, PAPER.replace(rate_req=8.5)))
    assert (result.status == "feasible").all()


def test_isotropic_keeps_the_users_caps():
    scenario = PAPER.replace(pmax_ps_dbm=20, rate_req=4)
    result = wpcn.solve(CHANNELS, scenario, scheme="isotropic")
    assert wpcn.audit(CHANNELS, scenario, result).holds.all()
    assert np.trace(result.V.real, axis1=1, axis2=2) == pytest.approx(0.1, rel=1e-3)


def test_the_command_takes_a_users_scheme_and_the_shipped_network_by_name(run_cli):
    run = run_cli("solve", "--count", 1, "--scheme", f"{sweep_schemes.__file__}:quiet", "--checkpoint", "shipped")
    assert (run.status, run.err) == (0, "")
    assert "1 violated" in run.out


def test_the_layers_output_and_a_dict_serve_wherever_a_design_does():
    tau = np.array([[0.1, 0.85]] * 5 + [[1e-6, 0.85]])  # the last draw cannot charge
    out = wpcn.FixedTimeLayer(PAPER)(tau, **CHANNELS.links)
    assert wpcn.solve(CHANNELS, PAPER, scheme=lambda *_: out).status.tolist() == ["feasible"] * 5 + ["failed"]
    assert wpcn.audit(CHANNELS, PAPER, out).has_design.tolist() == [True] * 5 + [False]
    parts = {name: getattr(out, name) for name in ("tau", "w", "V", "U", "Z")}
    assert wpcn.audit(CHANNELS, PAPER, parts).holds.tolist() == [True] * 5 + [False]
    for start in (out, parts):
        assert wpcn.solve(CHANNELS, PAPER, start=start).energy == pytest.approx(
            wpcn.solve(CHANNELS, PAPER).energy, 1e-4
        )
    assert wpcn.plot_beam_pattern(out).axes[0].lines
    with pytest.raises(wpcn.InputError, match="no design"):
        wpcn.plot_beam_pattern(out, draw=5)


def test_a_users_design_is_left_untouched():
    design = mixed(CHANNELS, PAPER)
    wpcn.solve(CHANNELS, PAPER, scheme=lambda *_: design)
    assert np.isfinite(design.w[2]).all()


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ("isotropc", "isotropic"),
        (lambda *given: replace(wpcn.solve(*given), status=np.full(6, "great")), "one of the statuses optimal, "),
        (3, "Unknown scheme '3'"),
        (lambda channels, scenario: None, "must return a Design or a Result, but returned a NoneType"),
        (lambda channels, scenario: [1.0], "but returned a list"),
        (lambda channels, scenario: wpcn.solve(channels[:2], scenario).design, "does not fit the channels"),
    ],
)
def test_a_bad_scheme_is_refused(scheme, message):
    with pytest.raises(wpcn.InputError, match=message):
        wpcn.solve(CHANNELS, PAPER, scheme=scheme)
