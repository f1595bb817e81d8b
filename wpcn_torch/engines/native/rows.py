"""Phase II's cost and scalar constraints for a query, and what a point says in the query's own units.

The rows are each user's SINR, the two caps, and one distortion bound for each modelled antenna. That bound
is written x ≤ (ψ/k1)^(1/k2): unlike ψ ≥ k1·x^k2 it is flat, so Newton's method can trust its tangent.
"""

import numpy as np

from wpcn_torch.engines.native.frame import Frame, stretches, unpack
from wpcn_torch.engines.native.geometry import product
from wpcn_torch.engines.protocol import Complex, Link, Query, Real
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.sdp.newton import Rows

# A summary: these, then each user's SINR price.
AP_POWER, PS_POWER, LEAK_PRICE, AP_CAP_PRICE, PS_CAP_PRICE, SINR_PRICES = range(6)


@kernel
def build_rows(link: Link, frame: Frame, query: Query, cost_unit: float) -> Rows:
    """With a margin in the frame, the cost is the negated margin and the query's weights are unused."""
    shape, users = frame.shape, frame.shape.users
    count = users + 2 + shape.margin - shape.psi
    rows = Rows(
        np.zeros(shape.unknowns),
        np.zeros((count, shape.unknowns)),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count, np.int64),
        1.0 / link.k2,
        np.full(shape.unknowns, np.inf),
    )
    beams, others = stretches(frame, query.sinr, query.leak_sinr)
    has_margin = shape.unknowns > shape.margin
    for i in range(shape.margin):
        stretch = beams if i < shape.U else others
        ap, ps = stretch * frame.power[0, i], stretch * frame.power[1, i]
        rows.cost[i] = 0.0 if has_margin else (query.ap_weight * ap + query.ps_weight * ps) / cost_unit
        rows.matrix[users, i], rows.matrix[users + 1, i] = -ap / query.ap_cap, -ps / query.ps_cap
        for k in range(users):
            rows.matrix[k, i] = stretch * (frame.signal[k, i] / query.sinr[k] - frame.interference[k, i])
    for k in range(users):
        rows.offset[k] = 1.0 if has_margin else -1.0
        if has_margin:
            rows.matrix[k, shape.margin] = rows.cost[shape.margin] = -1.0
        # Along u a leakage block takes υ·(t + γ) from the jamming, which the caps bound.
        for i in range(k * shape.own + shape.ap_rank**2, (k + 1) * shape.own):
            jamming = query.ap_cap / frame.ap_unit + query.ps_cap / frame.ps_unit
            rows.limit[i] = jamming / (others * np.sqrt(link.csi_error))
    rows.offset[users] = rows.offset[users + 1] = 1.0
    for bound in range(shape.psi, shape.margin):
        r, at_ap = users + 2 + bound - shape.psi, bound < shape.theta
        antenna = bound - shape.psi if at_ap else len(link.G) + bound - shape.theta
        unit = others * (frame.ap_unit if at_ap else frame.ps_unit)
        for i in range(shape.psi):
            rows.matrix[r, i] = -(beams if i < shape.U else others) * frame.antenna[antenna, i] / unit
        rows.bend[r], rows.bent[r] = (unit / link.k1) ** rows.exponent / unit, bound
    return rows


@leaf
def apply_form(frame: Frame, query: Query, form: Real, x: Real) -> float:
    """One of the frame's linear forms at x, in the query's units."""
    beams, others = stretches(frame, query.sinr, query.leak_sinr)
    of_beams = of_others = 0.0
    for i in range(frame.shape.U):
        of_beams += form[i] * x[i]
    for i in range(frame.shape.U, len(x)):
        of_others += form[i] * x[i]
    return beams * of_beams + others * of_others


@leaf
def cost_at(frame: Frame, query: Query, x: Real) -> float:
    ap_power, ps_power = apply_form(frame, query, frame.power[0], x), apply_form(frame, query, frame.power[1], x)
    return query.ap_weight * ap_power + query.ps_weight * ps_power


@leaf
def summarise(frame: Frame, query: Query, rows: Rows, x: Real, price: Real, cost_unit: float, out: Real) -> None:
    shape, users = frame.shape, frame.shape.users
    out[AP_POWER] = apply_form(frame, query, frame.power[0], x)
    out[PS_POWER] = apply_form(frame, query, frame.power[1], x)
    out[AP_CAP_PRICE] = cost_unit * price[users] / query.ap_cap
    out[PS_CAP_PRICE] = cost_unit * price[users + 1] / query.ps_cap
    for k in range(users):
        out[SINR_PRICES + k] = cost_unit * price[k] * apply_form(frame, query, frame.signal[k], x) / query.sinr[k]
    # Γ_tol acts only through the unit of jamming, so its price is the Lagrangian's slope in that unit.
    leak = 0.0
    for i in range(shape.U, shape.margin):
        leak += rows.cost[i] * x[i]
    for r in range(len(price)):
        for i in range(shape.U, shape.margin):
            leak -= price[r] * rows.matrix[r, i] * x[i]
        if rows.bend[r] > 0.0:
            leak -= price[r] * rows.exponent * rows.bend[r] * x[rows.bent[r]] ** rows.exponent
    out[LEAK_PRICE] = cost_unit * max(leak, 0.0)


@leaf
def ignored_distortion(link: Link, frame: Frame, query: Query, x: Real) -> tuple[float, float]:
    """For the AP and the PS: the most that distortion left out of the frame adds to the noise or the power."""
    shape, ap = frame.shape, len(link.G)
    at_ap = at_ps = 0.0
    for antenna in range(len(frame.antenna)):
        is_ap = antenna < ap
        if link.k1 == 0.0 or (shape.theta > shape.psi if is_ap else shape.margin > shape.theta):
            continue
        power = apply_form(frame, query, frame.antenna[antenna], x)
        if power > 0.0:
            gain = 1.0 / power
            for k in range(shape.users):
                entry = link.h[k, antenna] if is_ap else link.f[k, antenna - ap]
                gain = max(gain, entry.real**2 + entry.imag**2)
            effect = link.k1 * power**link.k2 * gain
            at_ap, at_ps = (at_ap + effect, at_ps) if is_ap else (at_ap, at_ps + effect)
    return at_ap, at_ps


@kernel
def to_watts(frame: Frame, query: Query, x: Real) -> tuple[Complex, Complex, Complex, Real, Real]:
    """W, U, Z, ψ and θ on the antennas' own axes."""
    shape, ap, ps = frame.shape, len(frame.ap_basis), len(frame.ps_basis)
    beams, others = stretches(frame, query.sinr, query.leak_sinr)
    W = np.zeros((shape.users, ap, ap), np.complex128)
    U, Z = np.zeros((ap, ap), np.complex128), np.zeros((ps, ps), np.complex128)
    for k in range(shape.users):
        _spread(product(frame.ap_basis, frame.whiteners[k], False), x, k * shape.own, beams, W[k])
    if shape.Z > shape.U:
        _spread(frame.ap_basis, x, shape.U, others * frame.ap_unit, U)
    _spread(frame.ps_basis, x, shape.Z, others * frame.ps_unit, Z)
    psi, theta = np.zeros(ap), np.zeros(ps)
    for i in range(shape.psi, shape.theta):
        psi[i - shape.psi] = others * frame.ap_unit * x[i]
    for i in range(shape.theta, shape.margin):
        theta[i - shape.theta] = others * frame.ps_unit * x[i]
    return W, U, Z, psi, theta


@kernel
def _spread(basis: Complex, x: Real, start: int, unit: float, out: Complex) -> None:
    half = product(basis, unpack(x, start, basis.shape[1]), False)
    for i in range(len(basis)):
        for j in range(i, len(basis)):
            total = 0j
            for a in range(basis.shape[1]):
                total += half[i, a] * basis[j, a].conjugate()
            out[j, i] = unit * total.conjugate()
            out[i, j] = unit * (total if j > i else total.real)
