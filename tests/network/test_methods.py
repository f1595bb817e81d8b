import subprocess
import sys

import numpy as np
import pytest
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.network.checkpoint import load_checkpoint

EVM = from_paper(k1=1e-3, k2=1, rate_req=6)
SMALL = from_paper(ps_antennas=3, ap_antennas=4, rate_req=4, slot_s=2.0)


def test_infer_returns_the_network_s_audited_designs_and_fails_a_draw_that_it_cannot_serve():
    links = SMALL.sample(4, seed=960).links
    channels = wpcn.Channels(**links | {"L": links["L"] * np.reshape([0, 1, 1, 1], (4, 1, 1))})
    result, out = wpcn.solve(channels, SMALL, "infer"), wpcn.Initialiser().infer(channels, SMALL)
    assert result.status.tolist() == ["failed", "feasible", "feasible", "feasible"]
    assert np.isnan(result.tau[0]).all()
    assert (result.solves.sum(), result.checkpoint_hash) == (0, load_checkpoint("shipped").digest)
    np.testing.assert_allclose(result.energy, out.energy.detach(), rtol=1e-9)
    np.testing.assert_allclose(result.rate[1:], 4, rtol=1e-3)
    certified = wpcn.solve(channels, SMALL, "infer", certify=True)
    assert certified.status[0] == "infeasible"
    assert (certified.lower_bound[1:] < certified.energy[1:]).all()


def test_infer_does_not_meet_a_floor_by_skipping_the_slot():
    scenario = wpcn.Scenario(preset="downlink", rate_req=0, bystanders=1, bystander_min_dbm=-70)
    assert wpcn.solve(scenario.sample(2), scenario, "infer").status.tolist() == ["failed"] * 2


def test_predict_refines_at_the_network_s_time():
    channels = EVM.sample(20, seed=961)
    inferred, predicted, best = (wpcn.solve(channels, EVM, method) for method in ("infer", "predict", "fast"))
    np.testing.assert_allclose(predicted.tau[:, 1], inferred.tau[:, 1], rtol=1e-9)
    np.testing.assert_allclose(predicted.energy, best.energy, rtol=1e-3)
    assert np.median(predicted.energy / inferred.energy) < 1


def test_fast_reaches_the_same_optimum_from_the_network_in_fewer_iterations():
    scenario = wpcn.Scenario(preset="downlink")
    channels = scenario.sample(20, seed=962)
    plain, started = wpcn.solve(channels, scenario), wpcn.solve(channels, scenario, checkpoint="shipped")
    np.testing.assert_allclose(started.energy, plain.energy, rtol=1e-4)
    assert started.iterations.sum() < 0.7 * plain.iterations.sum()
    assert (plain.checkpoint_hash, len(started.checkpoint_hash)) == ("", 64)


def test_fast_keeps_its_own_start_where_that_is_nearly_exact():
    channels = (scenario := wpcn.Scenario()).sample(20, seed=964)
    plain, started = wpcn.solve(channels, scenario), wpcn.solve(channels, scenario, checkpoint="shipped")
    assert started.iterations.sum() < 1.1 * plain.iterations.sum()


@pytest.mark.parametrize(
    "keys", [{"user_csi_error": 1e-3}, {"antenna_pmax_ap_dbm": -33}, {"bystanders": 1, "bystander_min_dbm": -65}]
)
def test_predict_serves_what_infer_does_not_design_for(keys):
    scenario = SMALL.replace(**keys)
    channels = scenario.sample(12, seed=963)
    inferred, predicted, best = (wpcn.solve(channels, scenario, method) for method in ("infer", "predict", "fast"))
    feasible = np.isfinite(best.energy)
    assert (inferred.status[feasible] == "failed").any()
    assert (predicted.status[feasible] == "feasible").all()


@pytest.mark.parametrize("method", ["infer", "predict"])
def test_the_result_does_not_depend_on_the_workers(method):
    one, two = (wpcn.solve(SMALL.sample(24), SMALL, method, workers=workers) for workers in (1, 2))
    np.testing.assert_array_equal(one.w, two.w)


@pytest.mark.parametrize("options", [{"scheme": "zero-forcing"}, {"constraints": lambda x, draw: []}])
def test_infer_refuses_a_restriction_that_it_cannot_keep(options):
    with pytest.raises(wpcn.InputError, match="infer"):
        wpcn.solve(SMALL.sample(1), SMALL, "infer", **options)


def test_fast_without_a_checkpoint_imports_no_torch():
    code = "import sys, wpcn_torch as w; s = w.Scenario(); w.solve(s.sample(9), s); print('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "False"
