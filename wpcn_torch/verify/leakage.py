"""Each user's SINR at the worst eavesdropper in the uncertainty ball. It takes no hint from a solver."""

import numpy as np

from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.runtime.compiled import kernel, leaf
from wpcn_torch.verify.leakage_bound import Modes, bound
from wpcn_torch.verify.leakage_descent import least_bound
from wpcn_torch.verify.spectrum import abs2, diagonalise

# Where nothing jams, a beam's component below this share of its power is taken for rounding.
_UNHEARD = 1e-24
_UNJAMMED = 1e-20


@kernel
def worst_sinr(
    G: Complex, E: Complex, w: Complex, ap_noise: Complex, ps_noise: Complex, error: float, out: Real
) -> None:
    """Write max wₖᴴGQ⁻¹Gᴴwₖ to out[k]. The noises U + Ψ and Z + Θ are destroyed."""
    (ap, eve), ps, users = G.shape, len(E), len(w)
    rows = np.empty((ap + ps, eve + users), np.complex128)
    levels, scales = np.empty(ap + ps), np.empty(max(ap, ps))
    ap_gain, ps_gain = _copy_unit(G, rows[:ap]), _copy_unit(E, rows[ap:])
    for user in range(users):
        power = 0.0
        for i in range(ap):
            power += abs2(w[user, i])
        shrink = 1.0 / np.sqrt(power) if power > 0.0 else 0.0
        for i in range(ap + ps):
            rows[i, eve + user] = w[user, i] * shrink if i < ap else 0j
        out[user] = power * ap_gain
    diagonalise(ap_noise, ap, rows[:ap], eve + users, levels[:ap], scales)
    diagonalise(ps_noise, ps, rows[ap:], eve, levels[ap:], scales)
    unit = _normalise(levels, ap, ap_gain, ps_gain)

    modes = Modes(
        rows, levels, ap, eve, error, np.empty((3, eve, eve), np.complex128), np.empty((4, eve), np.complex128)
    )
    seen, spectrum = np.empty((eve, max(eve, users)), np.complex128), np.empty((2, eve))
    t = gamma = 0.0
    if error > 0.0:
        t, gamma = _interior_point(modes, seen, spectrum)
    else:
        _diagonalise_received(modes, seen, spectrum)
    for user in range(users):
        if out[user] == 0.0:
            continue
        if error > 0.0:
            # This is the limit t = γ = 0: an eavesdropper who can choose any channel, and null the PS.
            sinr = _quotient(rows, eve + user, levels[:ap])
            if t > 0.0:
                sinr = min(sinr, least_bound(modes, eve + user, t, gamma))
        else:
            sinr = _quotient(seen, user, spectrum[0])
        out[user] = sinr * out[user] / unit


@leaf
def _copy_unit(channel: Complex, out: Complex) -> float:
    """Copy a channel at unit norm, and return its squared norm."""
    gain = 0.0
    for i in range(channel.shape[0]):
        for j in range(channel.shape[1]):
            gain += abs2(channel[i, j])
    shrink = 1.0 / np.sqrt(gain) if gain > 0.0 else 0.0
    for i in range(channel.shape[0]):
        for j in range(channel.shape[1]):
            out[i, j] = channel[i, j] * shrink
    return gain


@leaf
def _normalise(levels: Real, ap: int, ap_gain: float, ps_gain: float) -> float:
    """Fold the channels' norms into the levels, drop negative ones, and divide by the largest, which is returned."""
    unit = 1e-290
    for i in range(len(levels)):
        levels[i] *= ap_gain if i < ap else ps_gain
        unit = max(unit, levels[i])
    for i in range(len(levels)):
        level = levels[i] / unit
        levels[i] = level if level > 1e-100 else 0.0
    return unit


@leaf
def _quotient(vectors: Complex, column: int, levels: Real) -> float:
    """Return vᴴ·diag(levels)⁻¹·v for one column v: infinite if it reaches outside the range."""
    total = 0.0
    for i in range(len(levels)):
        power = abs2(vectors[i, column])
        if power > _UNHEARD or levels[i] > _UNJAMMED:
            total += power / levels[i] if levels[i] > 0.0 else np.inf
    return total


@leaf
def _diagonalise_received(modes: Modes, seen: Complex, spectrum: Real) -> None:
    """For exactly known channels: put Q's eigenvalues in spectrum[0], and each Gᴴw in Q's eigenbasis in `seen`."""
    rows, eve, received = modes.rows, modes.eve, modes.matrices[0]
    users = rows.shape[1] - eve
    for i in range(eve):
        for j in range(eve + users):
            total = 0j
            for mode in range(len(rows)):
                total += rows[mode, i].conjugate() * rows[mode, j] * (modes.levels[mode] if j < eve else 1.0)
            if j < eve:
                received[i, j] = total
            else:
                seen[i, j - eve] = total
    diagonalise(received, eve, seen, users, spectrum[0], spectrum[1])


@leaf
def _interior_point(modes: Modes, basis: Complex, spectrum: Real) -> tuple[float, float]:
    """Return multipliers with S ≻ 0, or zeros if there are none.

    S is concave and zero at the origin, so it is definite somewhere on a ray only if its slope there is.
    The slope's weakest direction tells on which side of a ray any better one lies.
    """
    ps_level = 1e-6
    for mode in range(modes.ap, len(modes.levels)):
        ps_level = max(ps_level, modes.levels[mode])
    ratio, low, high = ps_level, 0.0, np.inf  # γ/t
    for _ in range(100):
        for_t, for_gamma = _weakest_slopes(modes, ratio, basis, spectrum)
        if for_t + ratio * for_gamma > 1e-14 * (1.0 + ratio):
            break
        if for_gamma > for_t:
            low = max(ratio, -for_t / for_gamma)
        else:
            high = min(ratio, -for_t / for_gamma) if for_gamma < 0.0 else ratio
        if max(for_t, for_gamma) <= 1e-14 or low >= high * (1.0 - 1e-12):
            return 0.0, 0.0
        ratio = 4.0 * low if high == np.inf else 0.25 * high if low == 0.0 else np.sqrt(low * high)
    # The best multipliers grow like 1/√ε.
    t = 0.2 / (np.sqrt(max(modes.error, 1e-30)) * max(1.0, ratio))
    for _ in range(230):
        if bound(modes, modes.eve, t, ratio * t)[1] < np.inf:
            return _off_the_edge(modes, t, ratio * t)
        t *= 0.25
    return 0.0, 0.0


@leaf
def _off_the_edge(modes: Modes, t: float, gamma: float) -> tuple[float, float]:
    """The ray may graze the domain's edge, where Newton's method is lost to rounding: take the best point nearby."""
    best, least = (t, gamma), np.inf
    for point in ((t, gamma), (0.5 * t, gamma), (t, 0.5 * gamma), (0.5 * t, 0.5 * gamma)):
        barrier = bound(modes, modes.eve, point[0], point[1])[1]
        if barrier < least:
            best, least = point, barrier
    return best


@leaf
def _weakest_slopes(modes: Modes, ratio: float, basis: Complex, spectrum: Real) -> tuple[float, float]:
    """Return uᴴ(∂S/∂t)u and uᴴ(∂S/∂γ)u at the origin, for the unit u in which S grows least along γ = ratio·t."""
    rows, eve, slope = modes.rows, modes.eve, modes.matrices[0]
    for i in range(eve):
        for j in range(eve):
            total = 0j
            for mode in range(len(rows)):
                if modes.levels[mode] > 0.0:
                    total += rows[mode, i].conjugate() * rows[mode, j] * (1.0 if mode < modes.ap else ratio)
            slope[i, j] = total
            basis[i, j] = 1.0 if i == j else 0.0
    diagonalise(slope, eve, basis, eve, spectrum[0], spectrum[1])
    weakest = 0
    for i in range(eve):
        if spectrum[0, i] < spectrum[0, weakest]:
            weakest = i
    for_t = for_gamma = -modes.error
    for mode in range(len(rows)):
        if modes.levels[mode] > 0.0:
            heard = 0j
            for i in range(eve):
                heard += rows[mode, i] * basis[weakest, i].conjugate()
            if mode < modes.ap:
                for_t += abs2(heard)
            else:
                for_gamma += abs2(heard)
    return for_t, for_gamma
