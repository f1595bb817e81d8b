"""A listener is blind to a station if, within the ball, some combiner hears nothing from it.

Blind to all that send, and without noise, it can be turned at any one direction alone. The S-procedure then has no
interior, and the condition is exactly that the AP's weighted sum is semidefinite: U + Ψ ⪰ W/Γ_tol.
"""

import numpy as np

from wpcn_torch.model.arrays import Complex

_HALVINGS = 40


def cancelling(channels: list[Complex], balls: list[Complex]) -> tuple[Complex, float] | None:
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
