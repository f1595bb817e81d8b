"""Phase II's unknowns: their order, their units, and the linear forms that the constraints read.

x holds [W_k, t_k, γ_k] for each user, then U, Z, ψ, θ and, for a margin, the noise's multiple plus one.
A Hermitian matrix is its diagonal, then the real and imaginary part of each entry above it. A frame is
scaled for one query, and serves nearby ones by stretching its units, which leaves every block as it is.
"""

from typing import NamedTuple

import numpy as np

from wpcn_torch.engines.native.geometry import NO_LEAK, ROBUST, channel_span, frobenius, product
from wpcn_torch.engines.protocol import Complex, Link, Real
from wpcn_torch.engines.scaling import jamming_units, project, whitened_basis
from wpcn_torch.runtime.compiled import inner, kernel, leaf


class Shape(NamedTuple):
    """Sizes, and where each shared unknown starts in x. An absent unknown has no width."""

    mode: int
    users: int
    ap_rank: int
    ps_rank: int
    own: int
    U: int
    Z: int
    psi: int
    theta: int
    margin: int
    unknowns: int


class Frame(NamedTuple):
    shape: Shape
    ap_basis: Complex  # (ap, ap_rank), orthonormal
    ps_basis: Complex  # (ps, ps_rank), orthonormal
    whiteners: Complex  # (user, ap_rank, ap_rank): W_k = ap_basis·T·W̃·Tᴴ·ap_basisᴴ
    ap_unit: float  # watts of U and ψ
    ps_unit: float  # watts of Z and θ
    sinr: Real
    leak_sinr: float
    signal: Real  # (user, unknown), in units of the noise
    interference: Real  # (user, unknown)
    power: Real  # (2, unknown): the AP's and the PS's watts
    antenna: Real  # (ap + ps, unknown): each antenna's watts before distortion


@kernel
def build_frame(
    link: Link, sinr: Real, leak_sinr: float, mode: int, ap_distorts: bool, ps_distorts: bool, margin: bool
) -> Frame:
    users, ap, ps = len(link.h), len(link.G), len(link.E)
    ps_jams = mode == ROBUST and frobenius(link.E) > 0.0
    ps_distorts = ps_distorts and ps_jams
    ap_basis = channel_span(link.h, link.G, ap_distorts)
    ps_basis = np.zeros((ps, 0), np.complex128)
    if ps_jams:
        ps_basis = channel_span(link.f[: users if link.receiver_distortion > 0.0 else 0], link.E, ps_distorts)
    n, m = ap_basis.shape[1], ps_basis.shape[1]
    own = n * n + (mode == ROBUST) + ps_jams
    Z = users * own + (n * n if mode != NO_LEAK else 0)
    theta = Z + m * m + ap * ap_distorts
    last = theta + ps * ps_distorts
    shape = Shape(mode, users, n, m, own, users * own, Z, Z + m * m, theta, last, last + margin)

    h = np.empty((users, n), np.complex128)
    for k in range(users):
        project(ap_basis, link.h[k], h[k])
    whiteners = np.empty((users, n, n), np.complex128)
    beam_power = 0.0
    for k in range(users):
        whitener = whitened_basis(h, k, sinr)
        for i in range(n):
            for j in range(n):
                whiteners[k, i, j] = whitener[i, j]
        beam_power = max(beam_power, frobenius(whitener) ** 2 / n)
    ap_unit, ps_unit = jamming_units(beam_power, link.E, link.csi_error, leak_sinr)
    forms = np.zeros((2 * users + 2 + ap + ps, shape.unknowns))
    frame = Frame(
        shape,
        ap_basis,
        ps_basis,
        whiteners,
        ap_unit,
        ps_unit,
        sinr.copy(),
        leak_sinr,
        forms[:users],
        forms[users : 2 * users],
        forms[2 * users : 2 * users + 2],
        forms[2 * users + 2 :],
    )
    _fill_forms(link, frame)
    return frame


@kernel
def _fill_forms(link: Link, frame: Frame) -> None:
    shape, ap, kappa = frame.shape, len(link.G), link.receiver_distortion
    for j in range(shape.users):
        start, basis = j * shape.own, product(frame.ap_basis, frame.whiteners[j], False)
        _add_transmitter(frame, start, basis, 1.0, link.h, 1.0 + kappa, 0)
        for i in range(start, start + shape.ap_rank**2):
            frame.signal[j, i] = frame.interference[j, i] / (1.0 + kappa)
            frame.interference[j, i] = kappa * frame.signal[j, i]
    if shape.Z > shape.U:
        _add_transmitter(frame, shape.U, frame.ap_basis, frame.ap_unit, link.h, kappa, 0)
    _add_transmitter(frame, shape.Z, frame.ps_basis, frame.ps_unit, link.f, kappa, ap)
    for i in range(shape.psi, shape.margin):
        at_ap = i < shape.theta
        unit = frame.ap_unit if at_ap else frame.ps_unit
        frame.power[0 if at_ap else 1, i] = unit
        for k in range(shape.users):
            gain = link.h[k, i - shape.psi] if at_ap else link.f[k, i - shape.theta]
            frame.interference[k, i] = unit * (gain.real**2 + gain.imag**2)


@kernel
def _add_transmitter(
    frame: Frame, start: int, basis: Complex, unit: float, channels: Complex, heard: float, first_antenna: int
) -> None:
    """Enter the covariance unit·basis·X·basisᴴ, of which users hear the share `heard`."""
    seen = np.empty(basis.shape[1], np.complex128)
    for k in range(len(channels)):
        project(basis, channels[k], seen)
        add_quadratic_form(frame.interference[k], start, seen, unit * heard)
    for antenna in range(len(basis)):
        for i in range(len(seen)):
            seen[i] = basis[antenna, i].conjugate()
        add_quadratic_form(frame.antenna[first_antenna + antenna], start, seen, unit)
        add_quadratic_form(frame.power[0 if first_antenna == 0 else 1], start, seen, unit)


@inner
def add_quadratic_form(form: Real, start: int, vector: Complex, weight: float) -> None:
    """Add the coefficients of weight·vectorᴴ·X·vector, for the matrix X at `start`."""
    i = start + len(vector)
    for a in range(len(vector)):
        form[start + a] += weight * (vector[a].real ** 2 + vector[a].imag ** 2)
        for b in range(a + 1, len(vector)):
            entry = vector[a] * vector[b].conjugate()
            form[i] += 2.0 * weight * entry.real
            form[i + 1] += 2.0 * weight * entry.imag
            i += 2


@kernel
def unpack(x: Real, start: int, size: int) -> Complex:
    """The Hermitian matrix at `start`."""
    matrix = np.empty((size, size), np.complex128)
    i = start + size
    for a in range(size):
        matrix[a, a] = x[start + a]
        for b in range(a + 1, size):
            matrix[a, b], matrix[b, a] = complex(x[i], x[i + 1]), complex(x[i], -x[i + 1])
            i += 2
    return matrix


@inner
def pack(matrix: Complex, size: int, weight: float, x: Real, start: int) -> None:
    i = start + size
    for a in range(size):
        x[start + a] = weight * matrix[a, a].real
        for b in range(a + 1, size):
            x[i], x[i + 1] = weight * matrix[a, b].real, weight * matrix[a, b].imag
            i += 2


@leaf
def stretches(frame: Frame, sinr: Real, leak_sinr: float) -> tuple[float, float]:
    """The factors on the frame's units of the beams, and of everything else, for another query."""
    now = then = 0.0
    for k in range(len(sinr)):
        now += sinr[k]
        then += frame.sinr[k]
    return now / then, now / then * frame.leak_sinr / leak_sinr
