"""Each user's SINR at the worst eavesdropper in the uncertainty ball. It takes no hint from a solver."""

import numpy as np

from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.verify.inputs import Room
from wpcn_torch.verify.leakage_bound import SMALL_ERROR, Modes
from wpcn_torch.verify.leakage_descent import interior_point, least_bound, open_ray
from wpcn_torch.verify.leakage_links import LEAST_LEVEL, TINY, copy_unit, part_weak_combiners
from wpcn_torch.verify.spectrum import NOTHING, UNCOUPLED, abs2, diagonalise, hermitian_part, orthogonalise

# Where nothing jams, a beam's component below this share of its power is taken for rounding.
_UNHEARD = 1e-24
_UNJAMMED = 1e-20  # of the strongest jamming, or of the beam: a trace of jamming must not be worse than none
# A combiner that only rounding jams has no reliable SINR, unless the ball is large enough to hold that rounding.
_ROUNDING_ERROR = 1e-31
# These keep every product in range. Each can only overstate the leakage, and only far beyond any use.
_LEAST_ERROR = 1e-60
_MOST_REACH = 1e30  # of ‖Ê‖ over ‖Ĝ‖
_MOST_NOISE = 1e200


@leaf
def overhear(
    G: Complex,
    E: Complex,
    w: Complex,
    ap_noise: Complex,
    ps_noise: Complex,
    error: float,
    noise: float,
    room: Room,
    out: Real,
) -> None:
    """Write C2's worst SINR to out[k]: the most of wₖᴴGQ⁻¹Gᴴwₖ over both balls.

    Q = Gᴴ·ap_noise·G + Eᴴ·ps_noise·E + noise·I.
    G is (ap, eve), E is (ps, eve) and w is (user, ap). The noises U + Ψ, Z + Θ and σ_E² are in watts, and `error` is ε.
    Where multipliers t, γ > 0 prove the SINR, `room.multipliers[k]` gets t·‖Ĝ‖² and γ·‖Ê‖², in watts.
    """
    (ap, eve), users = G.shape, len(w)
    rows, spare, square, jets, weights, levels, scratch, multipliers = room
    ap_norm, ps_norm = copy_unit(G, rows[:ap], 0), copy_unit(E, rows[ap:], 0)
    for user in range(users):
        out[user] = copy_unit(w[user, :, None], rows[:ap], eve + user) if ap_norm > 0.0 else 0.0
    if ap_norm == 0.0:
        return
    reach = min(ps_norm / ap_norm, _MOST_REACH) ** 2
    if error < SMALL_ERROR:
        part_weak_combiners(G, E, (ap_norm, ps_norm), (_trace(ap_noise), reach * _trace(ps_noise)), room)
    hermitian_part(ap_noise, square)
    diagonalise(square, rows[:ap], eve + users, levels[:ap], scratch)
    hermitian_part(ps_noise, square)
    diagonalise(square, rows[ap:], eve, levels[ap:], scratch)
    noise = min(noise / ap_norm / ap_norm, _MOST_NOISE)
    unit = _normalise(levels, ap, reach, noise)

    least_error = _LEAST_ERROR
    if 0.0 < error < _ROUNDING_ERROR and not open_ray(
        Modes(rows, levels, ap, eve, _UNHEARD, 0.0, weights, jets), spare
    ):
        least_error = _ROUNDING_ERROR
    modes = Modes(rows, levels, ap, eve, max(error, least_error), noise / unit, weights, jets)
    t = gamma = 0.0
    if error > 0.0:
        t, gamma = interior_point(modes, spare)
    else:
        orthogonalise(rows, eve, levels, UNCOUPLED)
    for user in range(users):
        if out[user] == 0.0:
            continue
        # The limit t = γ = 0: an eavesdropper who can choose any channel, and null the PS. No ball is worse.
        sinr, unjammed = 0.0, _UNJAMMED * max(out[user] / unit * out[user], 1.0)
        for mode in range(ap):
            sinr += _quotient(abs2(rows[mode, eve + user]), levels[mode], _UNJAMMED)
        if error == 0.0:
            sinr = min(sinr, _known_sinr(modes, eve + user, unjammed))
        elif t > 0.0:
            least, t, gamma = least_bound(modes, eve + user, t, gamma, multipliers[user])
            for station in range(2):
                multipliers[user, station] *= unit * ap_norm * ap_norm * (least < sinr)
            sinr = min(sinr, least)
        out[user] = sinr * out[user] / unit * out[user]


@leaf
def _trace(matrix: Complex) -> float:
    total = 0.0
    for i in range(len(matrix)):
        total += abs(matrix[i, i].real)
    return total


@leaf
def _normalise(levels: Real, ap: int, reach: float, noise: float) -> float:
    """Weigh the PS's levels by its reach, drop negative ones, and divide by the largest, which is returned."""
    unit = max(noise, TINY)
    for i in range(len(levels)):
        levels[i] *= 1.0 if i < ap else reach
        unit = max(unit, levels[i])
    for i in range(len(levels)):
        level = levels[i] / unit
        levels[i] = level if level > LEAST_LEVEL else 0.0
    return unit


@leaf
def _quotient(power: float, jamming: float, unjammed: float) -> float:
    """power/jamming, where 0/0 up to rounding is 0."""
    if power <= _UNHEARD and jamming <= unjammed:
        return 0.0
    return power / jamming if jamming > NOTHING else np.inf


@leaf
def _known_sinr(modes: Modes, column: int, unjammed: float) -> float:
    """The SINR for exactly known channels, in a basis in which Q is diagonal."""
    total = 0.0
    for i in range(modes.eve):
        heard, jamming = 0j, modes.noise
        for mode in range(len(modes.rows)):
            heard += modes.rows[mode, i].conjugate() * modes.rows[mode, column]
            jamming += modes.levels[mode] * abs2(modes.rows[mode, i])
        total += abs2(heard) / jamming if modes.noise > 0.0 else _quotient(abs2(heard), jamming, unjammed)
    return total
