"""Phase II in the paper's own notation, with a switch for each way in which the printed form differs from ours.

The units are such that the noise is 1 W and a design's energy is its radiated power. The amplifier is linear, k2 = 1.
"""

import cvxpy as cp
import numpy as np
from presets import from_paper

import wpcn_torch as wpcn

SCENARIO = from_paper(
    rate_req=1,
    rate_tol=0.5,
    noise_dbm=30,
    csi_error=0.05,
    k1=0.02,
    k2=1,
    efficiency_ps=1,
    efficiency_ap=1,
    circuit_ps_w=0,
    circuit_ap_w=0,
    pmax_ps_dbm=70,
    pmax_ap_dbm=70,
    residual_energy_j=1e4,
)
TAU = (0.0, 1.0)


def unit_channels(seed):
    rng = np.random.default_rng(seed)
    shapes = {"L": (3, 3), "h": (2, 3), "f": (2, 3), "G": (3, 2), "E": (3, 2)}
    return wpcn.Channels(**{name: rng.normal(size=(*shape, 2)) @ [1, 1j] for name, shape in shapes.items()})


def solve(channels, *, full_distortion=False, reversed_c2b=False, shared_slack=False):
    """Return the least power, and the design that the solution stands for."""
    h, f, G, E = channels.h[0], channels.f[0], channels.G[0], channels.E[0]
    *W, U, Z, B_ap, B_ps = matrices = [cp.Variable((3, 3), hermitian=True) for _ in range(6)]
    constraints = [matrix >> 0 for matrix in matrices]
    for B, signal in ((B_ap, sum(W) + U), (B_ps, Z)):
        constraints.append(cp.real(cp.diag(B)) >= SCENARIO.k1 * cp.real(cp.diag(signal)))
        if not full_distortion:
            constraints.append(cp.upper_tri(B) == 0)

    def robust(estimate, corner, covariance):
        """corner + XᴴCX ⪰ 0 for every X in the ball, by the paper's Lemma 1."""
        t, rows = cp.Variable(nonneg=True), np.hstack([estimate, np.eye(3)])
        radius = SCENARIO.csi_error * np.linalg.norm(estimate) ** 2
        blocks = cp.bmat([[corner - t * radius * np.eye(2), np.zeros((2, 3))], [np.zeros((3, 2)), t * np.eye(3)]])
        return blocks + rows.conj().T @ covariance @ rows >> 0

    slacks = [cp.Variable((2, 2), hermitian=True) for _ in range(1 if shared_slack else 2)]
    constraints += [robust(E, N, -Z - B_ps) if reversed_c2b else robust(E, -N, Z + B_ps) for N in slacks]
    for k in range(2):
        heard = W[k] / (2**SCENARIO.rate_req - 1) - W[1 - k] - B_ap
        constraints.append(cp.real(h[k].conj() @ heard @ h[k] - f[k].conj() @ B_ps @ f[k]) >= 1)
        constraints.append(robust(G, slacks[k % len(slacks)], U + B_ap - W[k] / (2**SCENARIO.rate_tol - 1)))
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(sum(matrices)))), constraints)
    problem.solve(cp.CLARABEL, dynamic_regularization_enable=False, tol_gap_abs=1e-7, tol_gap_rel=1e-7, tol_feas=1e-7)
    assert problem.status == cp.OPTIMAL
    w = [W[k].value @ h[k] / np.sqrt(h[k].conj() @ W[k].value @ h[k]) for k in range(2)]
    return problem.value, wpcn.Design(tau=TAU, w=w, V=np.zeros((3, 3)), U=U.value, Z=Z.value)
