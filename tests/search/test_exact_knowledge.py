"""The case `exact-csi`, against a statement of its own."""

import cvxpy as cp
import known_cases
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import wpcn_torch as wpcn
from wpcn_torch.model.harvester import logistic

CASE = known_cases.load("exact-csi")
UNIT = 1e-5  # W


def phase_two(index, time, price):
    """The least price·(AP watts) + PS watts, with perfect amplifiers. Known channels need no S-procedure."""
    channels, scenario = CASE.channels, CASE.scenario
    h = channels.h[index] * np.sqrt(UNIT / scenario.noise_w)
    G, E = (link[index] / np.linalg.norm(channels.G[index]) for link in (channels.G, channels.E))
    sinr, leak = 2 ** (scenario.rate_req / time) - 1, 2 ** (scenario.rate_tol / time) - 1
    *W, U, Z = matrices = [cp.Variable((6, 6), hermitian=True) for _ in range(4)]
    constraints = [matrix >> 0 for matrix in matrices]
    for k in range(2):
        constraints.append(cp.real(h[k].conj() @ (W[k] / sinr - W[1 - k]) @ h[k]) >= 1)
        constraints.append(G.conj().T @ (U - W[k] / leak) @ G + E.conj().T @ Z @ E >> 0)
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(W[0] + W[1] + U) + cp.trace(Z) / price)), constraints)
    problem.solve("SCS", eps=1e-8)
    assert problem.status == "optimal"
    return problem.value * price * UNIT


def energy_bound(index, time, price):
    """Weak duality at one duration: any price gives a bound below every design."""
    s, gain = CASE.scenario, np.linalg.norm(CASE.channels.L[index], 2) ** 2

    def charging_loss(power):
        return power / s.efficiency_ps + s.circuit_ps_w - (price - 1) * logistic(gain * power, s.eh_m, s.eh_a, s.eh_b)

    charging = min(0, minimize_scalar(charging_loss, bounds=(0, s.pmax_ps_w), options={"xatol": 1e-9}).fun)
    serving = phase_two(index, time, price) / s.efficiency_ap + price * s.circuit_ap_w + s.circuit_ps_w
    return time * serving + (1 - time) * charging


@pytest.mark.parametrize("index", [0, 1])
def test_the_optimum_meets_an_independent_bound(index):
    channels, perfect = CASE.channels[index], CASE.scenario.replace(k1=0)
    tau = CASE.best_tau[index]
    at_stored_times = wpcn.solve(channels, perfect, tau=tau).energy[0]
    bound = energy_bound(index, tau[1], wpcn.solve(channels, perfect, tau=tau).price_energy[0])
    assert at_stored_times == pytest.approx(bound, rel=2e-5)
    assert CASE.best_energy[index] >= bound


@pytest.mark.parametrize("method", ["fast", "exact"])
def test_the_answer_is_the_limit_of_small_errors(method):
    result = wpcn.solve(CASE.channels, CASE.scenario, method=method)
    nearly = wpcn.solve(CASE.channels, CASE.scenario.replace(csi_error=1e-8))
    assert result.status.tolist() == ["optimal"] * 2
    assert wpcn.audit(CASE.channels, CASE.scenario, result).holds.all()
    np.testing.assert_allclose(result.energy, nearly.energy, rtol=5e-5)
