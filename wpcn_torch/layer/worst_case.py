"""The worst channels in the balls of CSI error, for a batch. Notation is that of the paper's C1 and C2."""

import math

import numpy as np
import torch
from torch import Tensor

from wpcn_torch.layer.refusal import differentiable_once
from wpcn_torch.verify.inputs import room_for
from wpcn_torch.verify.leakage import overhear
from wpcn_torch.verify.leakage_descent import LAST_WEIGHT

_MOST_STEPS = 300
_VANISHING, _BOUNDLESS = 1e-15, 1e30  # times all the jamming: a multiplier of zero, and that of a ball of no size


def worst_error(matrix: Tensor, estimate: Tensor, share: float) -> Tensor:
    """The δ that minimises (h + δ)ᴴA(h + δ) over ‖δ‖² ≤ share·‖h‖². matrix A: (…, n, n); estimate h: (…, n).

    In A's eigenbasis δᵢ = −aᵢhᵢ/(aᵢ + t). Newton's method on 1/‖δ‖ finds t ≥ max(0, −a₀) from below.
    """
    if estimate.shape[-1] == 0:
        return estimate
    levels, axes = torch.linalg.eigh(matrix / _positive(matrix.abs().amax((-2, -1), keepdim=True)))
    size, lowest = estimate.norm(dim=-1, keepdim=True), levels[..., :1]
    pull = -levels * (axes.mH @ estimate[..., None])[..., 0] / _positive(size) / math.sqrt(share)
    levels = levels - lowest.clamp(max=0)
    t = (pull.abs() - levels).amax(-1, keepdim=True).clamp(min=1e-100)
    for _ in range(_MOST_STEPS):
        parts = (pull.abs() / (levels + t)) ** 2
        length = parts.sum(-1, keepdim=True)
        t = t + (length.sqrt() - 1).clamp(min=0) * length / _positive((parts / (levels + t)).sum(-1, keepdim=True))
        if not _any(length > 1 + 1e-13):
            break
    error = pull / (levels + t)
    error[..., :1] += (1 - length).clamp(min=0).sqrt() * (lowest < 0) * (length < 1 - 1e-10)  # h ⟂ the lowest axis
    return (axes @ error[..., None])[..., 0] * size * math.sqrt(share)


def worst_user(beam: Tensor, disturbance: Tensor, noise: Tensor, estimate: Tensor, share: float) -> Tensor:
    """The δ that maximises s = (xᴴNx + noise)/|wᴴx|² at x = h + δ, by Dinkelbach's method.

    beam w, estimate h: (…, ap); disturbance N: (…, ap, ap). The ball must hold no channel that is deaf to w.
    """
    error, ratio = torch.zeros_like(estimate), torch.zeros_like(noise)
    for _ in range(_MOST_STEPS):
        x, last = estimate + error, ratio
        heard = torch.linalg.vecdot(x, (disturbance @ x[..., None])[..., 0]).real + noise
        ratio = heard / _positive(torch.linalg.vecdot(x, beam).abs() ** 2)
        matrix = ratio[..., None, None] * beam[..., None] * beam[..., None, :].conj() - disturbance
        error = worst_error(matrix, estimate, share)
        if not _any(ratio > last * (1 + 1e-10)):
            break
    return error


def worst_leak(links: Tensor, beams: Tensor, jamming: list[Tensor], noise: float, share: float) -> Tensor:
    """The most of wᴴG(GᴴAG + EᴴBE + σ²I)⁻¹Gᴴw over both balls, (draw, eavesdropper, user), with its gradient.

    links [Ĝ; Ê]: (draw, eavesdropper, antenna, eve); beams w: (draw, user, ap); jamming A and B: (draw, n, n).
    The audit's search finds the value, and the S-procedure's multipliers t and γ. With J = diag(A, B) and
    M = diag(t·I, γ·I), the value is then

        wᴴRw + bᴴS⁻¹b,    R = (J + M)⁻¹,    b = ĈᴴMRw,    S = ĈᴴJMRĈ + (σ² − ε·tr(ĈᴴMĈ))·I,

    and by the envelope theorem its gradient is that at a fixed M. An optimal design makes S singular, so the search's
    barrier on S counts too. If M = 0, the eavesdropper can choose any channel and null the PS, which leaves wᴴRw.
    """
    (ap, ps), pad = (matrix.shape[1] for matrix in jamming), torch.nn.functional.pad
    sinr, t, gamma = _audited(links, beams, jamming, noise, share).unbind(3)
    C, w = links[:, :, None], pad(beams, (0, ps))[:, None, :, :, None]
    J = (pad(jamming[0], (0, ps, 0, ps)) + pad(jamming[1], (ap, 0, ap, 0)))[:, None, None]
    gains, eye = (C.real**2 + C.imag**2).sum(4), torch.eye(C.shape[4], device=C.device)
    with torch.no_grad():
        t, gamma = t / _positive(gains[..., :ap].sum(3)), gamma / _positive(gains[..., ap:].sum(3))
        M = torch.stack([t] * ap + [gamma] * ps, 3)
        sent = _positive(J.diagonal(0, 3, 4).real.sum(3, keepdim=True))
        M = M.where(t[..., None] > 0, sent * (_VANISHING if share else _BOUNDLESS))
    R = torch.linalg.inv_ex(J + M.diag_embed())[0]
    worst = M[..., None] * (R @ C)
    S = (J @ C).mH @ worst + (noise - share * (M * gains).sum(3))[..., None, None] * eye
    is_open = (torch.linalg.cholesky_ex(S.detach()).info == 0) & ((t > 0) | (share == 0))
    root = torch.linalg.cholesky_ex(S.where(is_open[..., None, None], eye))[0]
    whitened = torch.linalg.solve_triangular(root, worst.mH @ w, upper=False)
    bound = (w.mH @ R @ w).real[..., 0, 0] + is_open * (whitened.mH @ whitened).real[..., 0, 0]
    value = differentiable_once(_positive(bound).log() - 2 * LAST_WEIGHT * root.diagonal(0, 3, 4).real.log().sum(3))
    return sinr + sinr.nan_to_num(0, 0) * (value - value.detach())


def _audited(links: Tensor, beams: Tensor, jamming: list[Tensor], noise: float, share: float) -> Tensor:
    """(draw, eavesdropper, user, 3): the worst SINR, and the multipliers of `overhear`. The search runs on the CPU."""
    found, ap = np.zeros((*links.shape[:2], beams.shape[1], 3)), beams.shape[2]
    if not links.is_meta:
        C, w, A, B = (np.ascontiguousarray(part.numpy(force=True)) for part in (links, beams, *jamming))
        room, sinr = room_for(ap, B.shape[1], C.shape[3], w.shape[1]), np.zeros(w.shape[1])
        for i, e in np.ndindex(C.shape[:2]):
            room.multipliers[:] = 0.0
            overhear(C[i, e, :ap], C[i, e, ap:], w[i], A[i], B[i], share, noise, room, sinr)
            found[i, e, :, 0], found[i, e, :, 1:] = sinr, room.multipliers
    return torch.from_numpy(found).to(links.device)


def _positive(value: Tensor) -> Tensor:
    return torch.where(value > 0, value, 1.0)


def _any(flags: Tensor) -> bool:
    return not flags.is_meta and bool(flags.any())
