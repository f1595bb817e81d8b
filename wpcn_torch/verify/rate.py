"""Each user's SINR, at the worst channels in the user's two balls."""

from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.verify.inputs import Lists, Numbers, Room
from wpcn_torch.verify.power import amplitude, received
from wpcn_torch.verify.rate_ball import worst_disturbance
from wpcn_torch.verify.spectrum import abs2, times


@leaf
def user_sinr(
    h: Complex,
    f: Complex,
    signals: tuple[Complex, Complex, Complex],
    psi: Real,
    theta: Real,
    numbers: Numbers,
    lists: Lists,
    room: Room,
    out: Real,
) -> None:
    """Write each user's SINR in C1 to `out`, with ν = (k3/100)² and ρ = `jamming_residual`:

    |hᴴw_k|² / (Σ_{j≠k} |hᴴw_j|² + ν·Σ_j |hᴴw_j|² + (ρ + ν)·(hᴴUh + fᴴZf) + hᴴΨh + fᴴΘf + σ²)

    h is (user, ap), f is (user, ps), `signals` is (w, U, Z), and `psi` and `theta` are diagonals in watts.
    """
    (w, U, Z), error = signals, numbers.user_csi_error
    for user in range(len(h)):
        own = (lists.k3[user] / 100.0) ** 2
        jamming = numbers.jamming_residual + own
        from_ps = _disturbance(f[user], w[:0], user, 0.0, Z, jamming, theta)
        from_ap = _disturbance(h[user], w, user, 1.0 + own, U, jamming, psi)
        signal, noise = abs2(amplitude(h[user], w[user])), lists.noise_w[user]
        if error > 0.0 and signal > 0.0:
            # The balls are apart, so the PS's worst is simply more noise.
            _disturbing(w[:0], user, 0.0, Z, jamming, theta, room.square)
            noise += worst_disturbance(f[user], w[user, :0], from_ps, 0.0, error, room)
            _disturbing(w, user, 1.0 + own, U, jamming, psi, room.square)
            out[user] = 1.0 / (own + worst_disturbance(h[user], w[user], from_ap, noise, error, room))
        else:
            out[user] = signal / (noise + from_ps + from_ap + own * signal)


@leaf
def _disturbance(
    channel: Complex, beams: Complex, user: int, crosstalk: float, cover: Complex, jamming: float, distortion: Real
) -> float:
    """What disturbs the user at the estimate, from one station. Summed so, a nulled beam leaves no rounding."""
    total = jamming * received(channel, cover) if jamming > 0.0 else 0.0
    for other in range(len(beams)):
        total += crosstalk * abs2(amplitude(channel, beams[other])) if other != user else 0.0
    for antenna in range(len(channel)):
        total += abs2(channel[antenna]) * distortion[antenna]
    return total


@leaf
def _disturbing(
    beams: Complex, user: int, crosstalk: float, cover: Complex, jamming: float, distortion: Real, out: Complex
) -> None:
    """The covariance of the same disturbance."""
    for i in range(len(cover)):
        for j in range(len(cover)):
            total = times(0.5 * jamming, cover[i, j] + cover[j, i].conjugate())
            for other in range(len(beams)):
                if other != user:
                    total += times(crosstalk, beams[other, i] * beams[other, j].conjugate())
            out[i, j] = total
        out[i, i] += distortion[i]
