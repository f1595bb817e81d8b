import re
from pathlib import Path

import numpy as np
import pytest
from made_designs import SCENARIO, as_result, changed, zero_forcing
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.model.physics import watts_to_dbm

CHANNELS = SCENARIO.sample(4, seed=1)
DESIGN = zero_forcing(CHANNELS)
MEASURES = ("rate", "leakage", "secrecy_rate", "energy", "energy_charge", "energy_ap", "energy_jam", "paper_power")


def broken(report, draw=0):
    return {name for name, slack in report.slack.items() if not slack[draw] >= -1e-6}


def test_a_valid_design_holds_as_a_design_and_as_a_result():
    for given in (DESIGN, as_result(CHANNELS, DESIGN)):
        report = wpcn.audit(CHANNELS, SCENARIO, given)
        assert report.holds.all()
        assert (report.reason == "").all()


def test_measures_follow_the_equations():
    s = from_paper(k1=0.5, k2=1.6, k3=7, slot_s=2, efficiency_ap=0.4, circuit_ap_w=1e-4, residual_energy_j=1.0)
    channels = s.replace(ps_antennas=4, ap_antennas=3).sample(1)
    rng = np.random.default_rng(0)
    w, V, U, Z = (0.01 * rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((2, 3), (4, 4), (3, 3), (4, 4)))
    V, U, Z = (x @ x.conj().T for x in (V, U, Z))
    L, h, f = channels.L[0], channels.h[0], channels.f[0]
    sent = w.T @ w.conj() + U
    phi, psi, theta = (np.diag(s.k1 * np.diag(x).real ** s.k2) for x in (V, sent, Z))

    def heard(links, covariance):
        return np.einsum("ki,ij,kj->k", links.conj(), covariance, links).real

    gains = np.abs(h.conj() @ w.T) ** 2
    noise = heard(h, psi) + heard(f, theta) + 0.07**2 * (heard(h, sent) + heard(f, Z)) + s.noise_w
    sinr = np.diag(gains) / (gains.sum(axis=1) - np.diag(gains) + noise)
    charge = 0.5 * (np.trace(V + phi).real / 0.3 + 50e-6)
    spent = 1.2 * (np.trace(sent + psi).real / 0.4 + 1e-4)
    jam = 1.2 * (np.trace(Z + theta).real / 0.3 + 50e-6)
    # The harvester as the paper prints it.
    logistic = s.eh_m / (1 + np.exp(-s.eh_a * (np.trace(L.conj().T @ (V + phi) @ L).real - s.eh_b)))
    at_zero = 1 / (1 + np.exp(s.eh_a * s.eh_b))
    harvest = 0.5 * (logistic - s.eh_m * at_zero) / (1 - at_zero)

    report = wpcn.audit(channels, s, wpcn.Design(tau=(0.5, 1.2), w=w, V=V, U=U, Z=Z))
    assert report.rate[0] == pytest.approx(0.6 * np.log2(1 + sinr), rel=1e-12)
    assert [report.energy_charge[0], report.energy_ap[0], report.energy_jam[0]] == pytest.approx([charge, spent, jam])
    assert report.energy[0] == pytest.approx(charge + spent + jam, rel=1e-12)
    assert report.paper_power[0] == pytest.approx((charge + spent - harvest) / 2, rel=1e-10)
    assert report.secrecy_rate[0] == pytest.approx(np.maximum(report.rate[0] - report.leakage[0], 0))


def tightened(name, excess):
    """The first draw, with one constraint exceeded by this relative amount and the others left slack."""
    design = DESIGN[0]
    if name == "pmax_jam":
        design = changed(design, Z=1.1 * design.V)
    scenario = SCENARIO.replace(k1=0)
    report = wpcn.audit(CHANNELS[0], scenario, design)
    if name.startswith("psd"):
        matrix = getattr(design, name[-1])[0].copy()
        matrix[0, 0] = 0
        matrix[0, 0] = -excess * np.linalg.norm(matrix)
        return scenario.replace(rate_tol=20), changed(design, **{name[-1]: matrix})
    if name == "time":
        return scenario, changed(design, tau=(0.3 + excess, 0.7))
    if name == "harvest":
        battery = report.energy_ap[0] * (1 - excess)
        return scenario.replace(residual_energy_j=battery), changed(design, tau=(0, 0.7))
    if name.startswith("pmax"):
        cap = watts_to_dbm((1 - report.slack[name][0]) / (1 + excess))
        return scenario.replace(**{"pmax_ap_dbm" if name == "pmax_ap" else "pmax_ps_dbm": cap}), design
    if name == "rate":
        return scenario.replace(rate_req=[2, report.rate[0, 1] * (1 + excess)]), design
    return scenario.replace(rate_tol=report.leakage[0].max() / (1 + excess)), design


@pytest.mark.parametrize("name", wpcn.audit(CHANNELS[:0], SCENARIO, DESIGN[:0]).slack)
def test_each_constraint_is_caught_just_past_the_tolerance(name):
    assert wpcn.audit(CHANNELS[0], *tightened(name, 5e-7)).holds[0]
    report = wpcn.audit(CHANNELS[0], *tightened(name, 2e-6))
    assert not report.holds[0]
    assert broken(report) == {name}
    assert report.slack[name][0] == pytest.approx(-2e-6, rel=1e-3)
    assert report.reason[0].startswith(f"{name}: ")


@pytest.mark.parametrize("name", ["V", "U", "Z"])
@pytest.mark.parametrize("coupling", [(0.1, -0.1), (1.5, 1.5)], ids=["skew", "indefinite"])
def test_faults_off_the_diagonal_are_caught(name, coupling):
    matrix = getattr(DESIGN, name).copy()
    matrix[0, 0, 1], matrix[0, 1, 0] = np.multiply(coupling, matrix[0, 0, 0])
    report = wpcn.audit(CHANNELS, SCENARIO, changed(DESIGN, **{name: matrix}))
    assert f"psd_{name}" in broken(report)
    assert report.holds[1:].all()


def test_distortion_counts_towards_a_cap():
    scenario = SCENARIO.replace(k1=0.1, k2=1, pmax_ps_dbm=watts_to_dbm(0.125))
    assert wpcn.audit(CHANNELS, scenario, DESIGN).slack["pmax_charge"] == pytest.approx(1 - 0.12 * 1.1 / 0.125)


def test_a_negative_time_is_caught():
    report = wpcn.audit(CHANNELS, SCENARIO.replace(residual_energy_j=1), changed(DESIGN, tau=(-0.01, 0.7)))
    assert broken(report) == {"time"}


@pytest.mark.parametrize("name", ["tau", "w", "V", "U", "Z"])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e100, 1e200])
def test_a_wild_entry_spoils_only_its_own_draw(name, value):
    part = getattr(DESIGN, name).copy()
    part[2].flat[0] = value
    report = wpcn.audit(CHANNELS, SCENARIO, changed(DESIGN, **{name: part}))
    assert report.holds.tolist() == [True, True, False, True]
    assert report.has_design.all()
    assert report.reason[2]
    assert np.isfinite(value) or report.reason[2] == f"NaN or inf in {name}"


def test_a_draw_without_a_design_is_told_apart():
    tau = DESIGN.tau.copy()
    tau[1] = np.nan
    report = wpcn.audit(CHANNELS, SCENARIO, changed(DESIGN, tau=tau))
    assert report.holds.tolist() == report.has_design.tolist() == [True, False, True, True]
    assert np.isnan(report.energy[1])


def test_silence_holds_only_where_no_rate_is_asked():
    silence = changed(DESIGN, tau=(0, 0), U=0 * DESIGN.U, Z=0 * DESIGN.Z)
    report = wpcn.audit(CHANNELS, SCENARIO.replace(rate_req=0, rate_tol=0), silence)
    assert report.holds.all()
    assert not report.energy.any()
    assert broken(wpcn.audit(CHANNELS, SCENARIO, silence)) == {"rate"}


def test_zero_tolerated_leakage_lets_only_rounding_through():
    scenario = SCENARIO.replace(rate_req=0, rate_tol=0)
    assert wpcn.audit(CHANNELS, scenario, changed(DESIGN, w=1e-7 * DESIGN.w)).holds.all()
    assert broken(wpcn.audit(CHANNELS, scenario, changed(DESIGN, w=1e-4 * DESIGN.w))) == {"leakage"}


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_scaling_gains_and_noise_changes_nothing(scale):
    channels = wpcn.Channels(L=CHANNELS.L, **{name: scale * getattr(CHANNELS, name) for name in "hfGE"})
    scaled = wpcn.audit(channels, SCENARIO.replace(noise_dbm=-110 + 20 * np.log10(scale)), DESIGN)
    plain = wpcn.audit(CHANNELS, SCENARIO, DESIGN)
    for name in MEASURES:
        np.testing.assert_allclose(getattr(scaled, name), getattr(plain, name), rtol=1e-8)


def test_a_draw_has_the_same_bits_in_any_batch():
    whole = wpcn.audit(CHANNELS, SCENARIO, DESIGN)
    for draws in ([2], [3, 1, 0]):
        part = wpcn.audit(CHANNELS[draws], SCENARIO, DESIGN[draws])
        for name in MEASURES:
            np.testing.assert_array_equal(getattr(part, name), getattr(whole, name)[draws])


@pytest.mark.parametrize("sizes", [{"users": 3}, {"ps_antennas": 5}, {"ap_antennas": 7}])
def test_a_design_of_other_sizes_is_refused(sizes):
    with pytest.raises(wpcn.InputError, match="does not fit the channels"):
        wpcn.audit(SCENARIO.replace(**sizes).sample(4), SCENARIO, DESIGN)


def test_other_draw_counts_and_swapped_arguments_are_refused():
    with pytest.raises(wpcn.InputError, match="does not fit the channels"):
        wpcn.audit(CHANNELS[:3], SCENARIO, DESIGN)
    with pytest.raises(wpcn.InputError, match="Scenario, Channels, Design"):
        wpcn.audit(SCENARIO, CHANNELS, DESIGN)


def test_the_audit_and_the_engines_share_no_code():
    package = Path(wpcn.__file__).parent
    pending, imported = ["verify.audit"], set()
    while pending:
        source = (package / f"{pending.pop().replace('.', '/')}.py").read_text(encoding="utf-8")
        names = set(re.findall(r"wpcn_torch\.([\w.]+)", source)) - imported
        imported |= names
        pending += [name for name in names if name.startswith("verify.")]
    assert {name.partition(".")[0] for name in imported} == {"runtime", "verify", "model"}
    assert not imported & {"model.statement", "model.conditions", "model.amplifier", "model.harvester"}
    assert not [path for path in package.glob("engines/**/*.py") if "verify.audit" in path.read_text(encoding="utf-8")]
