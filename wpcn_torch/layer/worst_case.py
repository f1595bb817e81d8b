"""The worst channels in the balls of CSI error, for a batch on any device. No gradient passes through here.

Each search stops when all its draws have converged. Notation is that of the paper's C1 and C2.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

_MOST_STEPS = 300
_ROUNDING = 1e-15  # an eigenvalue below this share of a station's largest does not jam
_UNHEARD, _UNJAMMED = 1e-24, 1e-20  # shares of the beam and of the jamming that are both taken for rounding
# The barrier's first weight, its last, which is about the relative error that remains, and its fall in one step.
_FIRST_WEIGHT, _LAST_WEIGHT, _FALL = 0.1, 1e-8, 0.1
_NEAR_CENTRE, _AT_CENTRE = 0.3, 1e-9  # the squared Newton decrement over the weight: to lower it, and to stop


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


class _Modes(NamedTuple):
    """One beam at one eavesdropper in each row, in the eigenbases of both stations' jamming, and at unit norms."""

    links: Tensor  # (row, antenna, eve + 1): [Ĝ; Ê], and a column of zeros
    beam: Tensor  # (row, antenna, eve + 1): w in the last column, and zeros
    levels: Tensor  # (row, antenna): the eigenvalues aᵢ
    noise: Tensor  # (row,) σ_E²
    stations: Tensor  # (row, 2, antenna): one at each station's own antennas


def worst_eavesdropper(
    links: Tensor, beam: Tensor, jamming: list[Tensor], noise: Tensor, share: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the most of wᴴG(GᴴAG + EᴴBE + σ²I)⁻¹Gᴴw over both balls, and the cases that attain it.

    links [Ĝ; Ê]: (row, antenna, eve); beam w: (row, ap); jamming A and B: (row, n, n); noise σ²: (row,); share: ε.
    A case is a combiner u, (row, eve, case), and its error δ, (row, antenna, case). With x = [Ĝ; Ê]u + δ, the SINR
    is Σ|wᴴx|² / Σ(xᴴ·diag(A, B)·x + σ²‖u‖²), summed over the cases.
    """
    ap, eve, pad = beam.shape[1], links.shape[2], torch.nn.functional.pad
    stations = torch.stack([(place := torch.arange(links.shape[1], device=links.device)) < ap, place >= ap]).double()
    gains = links.abs().square().sum(2) @ stations.T
    sizes = _positive(gains).sqrt() @ stations
    (a, a_axes), (b, b_axes) = map(torch.linalg.eigh, jamming)
    axes = torch.cat([pad(a_axes, (0, b.shape[1])), pad(b_axes, (ap, 0))], 1)
    levels = torch.cat([v * (v > _ROUNDING * v[:, -1:].abs()) for v in (a, b)], 1) * (gains @ stations)
    unit = _positive(torch.maximum(levels.amax(1), noise))
    levels, noise, rows = levels / unit[:, None], noise / unit, axes.mH @ links / sizes[..., None]
    # In the combiners that make the nominal jamming diagonal, even the faintest keeps its digits.
    combiners = torch.linalg.svd(pad(levels.sqrt()[..., None] * rows, (0, 0, 0, eve)), full_matrices=False)[2].mH
    rows, power = rows @ combiners, beam.abs().square().sum(1)
    along = axes.mH @ pad(beam / _positive(power).sqrt()[:, None], (0, b.shape[1]))[..., None]
    if share == 0:
        jammed = (levels[..., None] * rows.abs() ** 2).sum(1) + noise[:, None]
        sinr, u = _quotient((rows.mH @ along)[..., 0], jammed, _ROUNDING**2)
        u, error = u[..., None], torch.zeros_like(along)
    else:
        modes = _Modes(pad(rows, (0, 1)), pad(along, (eve, 0)), levels, noise, stations.expand(len(noise), -1, -1))
        sinr, u, error = _least_bound(modes, share)
    scale = power * gains[:, 0] / unit
    return torch.where(scale > 0, sinr * scale, 0.0), combiners @ u, sizes[..., None] * (axes @ error)


def _least_bound(modes: _Modes, share: float) -> tuple[Tensor, Tensor, Tensor]:
    """Minimise log f + weight·barrier over the S-procedure's multipliers, while the weight falls.

    An optimal design puts the least f on the edge of the domain, where S is singular: hence the barrier. If the
    domain is empty, the eavesdropper can choose any channel and null the PS, which gives wᴴA⁻¹w.
    """
    x, is_open = _interior_point(modes, share)
    is_open &= modes.beam.ne(0).any((1, 2))
    jets, weight, length = _bound(modes, x, share)[0], torch.full_like(modes.noise, _FIRST_WEIGHT), is_open.double()
    for _ in range(_MOST_STEPS):
        hessian = (jets[:, 0, 3:] + weight[:, None] * jets[:, 1, 3:]).unflatten(1, (2, 2))
        slope = jets[:, 0, 1:3] + weight[:, None] * jets[:, 1, 1:3]
        steps = -torch.linalg.solve_ex(hessian, torch.stack([slope, jets[:, 1, 1:3]], 2))[0]
        decrement = -(steps[..., 0] * slope).sum(1) / weight
        # From near the centre, the step follows the central path's tangent to a lower weight.
        is_near = (decrement < _NEAR_CENTRE) | (length < 1e-4)
        aim = torch.where(is_near, (_FALL * weight).clamp(min=_LAST_WEIGHT), weight)
        step = steps[..., 0] + (aim - weight)[:, None] * steps[..., 1]
        live = is_open & ((weight > _LAST_WEIGHT) | ((decrement > _AT_CENTRE) & (length > 1e-4)))
        if not _any(live):
            break
        trial = x * (1 + step * (length / (-step.amin(1) / 0.95).clamp(min=1))[:, None])
        tried = _bound(modes, trial, share)[0]
        is_better = live & ((tried - jets)[:, 0, 0] + aim * (tried - jets)[:, 1, 0] < 1e-3 * aim * (length == 1))
        x, jets = torch.where(is_better[:, None], trial, x), torch.where(is_better[:, None, None], tried, jets)
        renewed = is_better | ((length < 1e-4) & (weight > _LAST_WEIGHT))
        weight, length = torch.where(renewed, aim, weight), torch.where(renewed, 1.0, length / 2)
    _, cases, errors = _bound(modes, x, share)
    sinr = jets[:, 0, 0].exp()
    cases[..., :-1] *= (weight * sinr).sqrt()[:, None, None]
    limit, chosen = _quotient(modes.beam[..., -1], modes.levels, 0.0)
    errors = torch.where(is_open[:, None, None], errors @ cases, chosen[..., None])
    return torch.where(is_open, sinr, limit), torch.where(is_open[:, None, None], cases[:, :-1], 0.0), errors


def _bound(modes: _Modes, x: Tensor, share: float) -> tuple[Tensor, Tensor, Tensor]:
    """The bound SINR ≤ f = d + cᴴS⁻¹c at x = (t, γ), and the barrier −log(t·γ·det S). With tᵢ for t or γ,

        S = Σ tᵢaᵢ/(tᵢ+aᵢ)·gᵢᴴgᵢ + (σ² − ε(t + γ))·I,    c = Σ tᵢ/(tᵢ+aᵢ)·gᵢᴴwᵢ,    d = Σ |wᵢ|²/(tᵢ+aᵢ).

    Return (row, 2, 7): the value, gradient and Hessian of log f and of the barrier, for relative changes of x, with
    NaN outside the domain. Also the cases [[S^(−½), S⁻¹c], [0, 1]], and the map from a case to its error.
    """
    links, beam, levels, noise, stations = modes
    t, eve = (x[:, None] @ stations)[:, 0], links.shape[2] - 1
    kept, identity = t / (t + levels), torch.eye(eve + 1, dtype=x.dtype, device=x.device)
    errors, corner = (beam - levels[..., None] * links) / (t + levels)[..., None], identity * (1 - identity[-1])
    N = -(links.mH @ (t[..., None] * errors)) - beam.mH @ (kept[..., None] * links + beam / (t + levels)[..., None])
    N = N + (noise - share * x.sum(1))[:, None, None] * corner  # [[S, −c], [−cᴴ, −d]]
    factor, failed = torch.linalg.cholesky_ex(N[:, :-1, :-1])
    root = torch.linalg.solve_triangular(factor, identity[:-1, :-1] + 0j, upper=False).mH
    whitened = -root.mH @ N[:, :-1, -1:]
    cases = torch.cat([torch.cat([root, root @ whitened], 2), identity[-1:].expand(len(x), 1, -1)], 1)
    f = whitened.abs().square().sum((1, 2)) - N[:, -1, -1].real
    # In the cases' basis N is diag(I, −f). Its derivatives are x·∂N = Σ tᵢδᵢᴴδᵢ − εx and x²·∂²N = −2Σ tᵢ·keptᵢ·δᵢᴴδᵢ.
    moved = errors @ cases
    weighted = moved[:, None] * (stations * t[:, None])[..., None]
    first = weighted.mH @ moved[:, None] - (share * x)[..., None, None] * (cases.mH[..., :-1] @ cases[:, :-1])[:, None]
    second = -2 * (stations * (t * kept)[:, None]) @ (moved.real**2 + moved.imag**2)
    slopes = first.diagonal(dim1=2, dim2=3).real
    products = (first[:, :, None, :-1] * first[:, None, :, :-1].conj()).real
    rise = -slopes[..., -1] / f[:, None]
    bend = (2 * products[..., -1].sum(3) - second[..., -1].diag_embed()) / f[:, None, None]
    bend = bend - rise[..., None] * rise[:, None]
    volume = 2 * factor.diagonal(dim1=1, dim2=2).real.log().sum(1) + x.log().sum(1)
    wall = products[..., :-1].sum((3, 4)) + (1 - second[..., :-1].sum(2)).diag_embed()
    parts = [f.log()[:, None], rise, bend.flatten(1), -volume[:, None], -1 - slopes[..., :-1].sum(2), wall.flatten(1)]
    return torch.where(failed[:, None] > 0, math.nan, torch.cat(parts, 1)).unflatten(1, (2, 7)), cases, errors


def _interior_point(modes: _Modes, share: float) -> tuple[Tensor, Tensor]:
    """Return (t, γ) with S ≻ 0, and whether there is any.

    S is concave, and σ²·I at the origin. Without noise it is definite on a ray only if its slope there is, and the
    slope's weakest combiner tells on which side any better ray lies.
    """
    links, _, levels, noise, stations = modes
    heard = links[:, None, :, :-1] * (stations * (levels > 0)[:, None])[..., None]
    logit, reach, grams = torch.zeros_like(noise), 20.0, heard.mH @ heard
    for _ in range(40):
        ray = torch.stack([logit.sigmoid(), (-logit).sigmoid()], 1)
        slopes, combiners = torch.linalg.eigh((ray[..., None, None] * grams).sum(1))
        is_open = (slopes[:, 0] > share * (1 + 1e-12)) | (noise > 0)
        if not _any(~is_open):
            break
        by_station = (heard @ combiners[:, None, :, :1]).abs().square().sum((2, 3))
        logit, reach = logit + ~is_open * reach * (by_station[:, 0] - by_station[:, 1]).sign(), reach / 2
    x = ray * 0.5 / math.sqrt(share)  # the best multipliers grow like 1/√ε
    for _ in range(_MOST_STEPS):
        outside = is_open & _bound(modes, x, share)[0][:, 1, 0].isnan()
        if not _any(outside):
            break
        x = torch.where(outside[:, None], x / 8, x)
    return x / 2, is_open & ~outside


def _quotient(heard: Tensor, jamming: Tensor, least: float) -> tuple[Tensor, Tensor]:
    """Σ |heard|²/jamming over the last axis, and heard/jamming where the jamming is above `least`."""
    power, is_jammed = heard.abs() ** 2, jamming > least
    terms = torch.where((power <= _UNHEARD) & (jamming <= _UNJAMMED), 0.0, power / (jamming * is_jammed))
    return terms.sum(-1), heard / _positive(jamming) * is_jammed * (terms > 0)


def _positive(value: Tensor) -> Tensor:
    return torch.where(value > 0, value, 1.0)


def _any(flags: Tensor) -> bool:
    return not flags.is_meta and bool(flags.any())
