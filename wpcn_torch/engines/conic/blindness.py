"""A listener is blind to a station if, within the ball, some combiner hears nothing from it.

Blind to all that send, and without noise, it can be turned at any one direction alone. The S-procedure then has no
interior, and the condition is exactly that the AP's weighted sum is semidefinite: U + Ψ ⪰ W/Γ_tol.

That condition is always enough. For a listener who is blind only to the AP it is a restriction, but the optimum often
meets it, and the S-procedure's interior is then too thin for Clarabel.
"""

import numpy as np

from wpcn_torch.engines.conic.units import Units, antennas_of
from wpcn_torch.model.arrays import Complex
from wpcn_torch.model.conditions import AP, Conditions
from wpcn_torch.model.solution import stations_of

_HALVINGS = 40
_NOISELESS = 4e-9  # in a condition's own unit


def blind_listeners(conditions: Conditions, units: Units, at_ap: bool) -> dict[int, tuple[Complex, float]]:
    """Each such condition, with what `_cancelling` gives for it. With `at_ap` it need only be blind to the AP."""
    stations, blind = stations_of(conditions), {}
    for c, listener in units.listeners.items():
        heard = sorted({stations[s] for s in units.bases if listener.weights[s] and listener.balls[stations[s]].any()})
        heard = heard[:1] if at_ap else heard
        if heard[:1] == [AP] and (np.abs(listener.constant) + listener.demand < _NOISELESS).all():
            channels = [listener.channels[antennas_of(conditions, station)] for station in heard]
            if found := _cancelling(channels, list(listener.balls[heard])):
                blind[c] = found
    return blind


def _cancelling(channels: list[Complex], balls: list[Complex]) -> tuple[Complex, float] | None:
    """A mix Ω of combiners that cancels these one or two stations, and the least tr((ball − CᴴC)·Ω) > 0 of the AP.

    None if there is none.
    """
    spare = [ball - heard.conj().T @ heard for heard, ball in zip(channels, balls, strict=True)]
    first, last = (matrix / (np.linalg.norm(matrix) or 1.0) for matrix in (spare[0], spare[-1]))

    def best(share: float) -> tuple[Complex, float]:
        combiner = np.linalg.eigh(share * first + (1 - share) * last)[1][:, -1]
        return np.outer(combiner, combiner.conj()), np.vdot(combiner, (first - last) @ combiner).real

    # By the S-procedure, the best mix spares both stations equally at the worst share.
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS if len(spare) > 1 else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if best(middle)[1] < 0 else (low, middle)
    (left, short), (right, over) = best(low), best(high)
    mix = (over * left - short * right) / (over - short) if short < 0 < over else left if short >= 0 else right
    left_over = [float(np.vdot(matrix, mix).real) for matrix in spare]
    return (mix, left_over[0]) if min(left_over) > 0 else None
