"""What a draw's channels settle before any solve: where signals need to live, and who can jam."""

import numpy as np

from wpcn_torch.engines.protocol import Complex, Real
from wpcn_torch.linalg.blocks import eliminate
from wpcn_torch.linalg.lanes import padded
from wpcn_torch.runtime.compiled import kernel

# How leakage is bounded. BLIND: within the errors some combiner may cancel all that the estimates say,
# so the robust block has no interior, and the constraint is exactly U + Ψ ⪰ W/Γ_tol.
NO_LEAK, ROBUST, BLIND = range(3)

_SHARES = 9


@kernel
def channel_span(rows: Complex, columns: Complex, whole: bool) -> Complex:
    """An orthonormal basis of the rows of one array and the columns of another, or the identity.

    Without transmit distortion nothing is gained outside this span, because the error balls are round.
    """
    size, count = columns.shape[0], len(rows) + columns.shape[1]
    basis = np.zeros((size, size), np.complex128)
    rank = 0
    for v in range(0 if whole else count):
        if rank == size:
            break
        for i in range(size):
            basis[i, rank] = rows[v, i] if v < len(rows) else columns[i, v - len(rows)]
        length = _normalise_column(basis, rank)
        for _ in range(2):
            for other in range(rank):
                overlap = 0j
                for i in range(size):
                    overlap += basis[i, other].conjugate() * basis[i, rank]
                for i in range(size):
                    basis[i, rank] -= overlap * basis[i, other]
        if length > 0.0 and _normalise_column(basis, rank) > 1e-13:
            rank += 1
    out = np.zeros((size, size if whole else rank), np.complex128)
    for i in range(size):
        for j in range(out.shape[1]):
            out[i, j] = (1.0 if i == j else 0.0) if whole else basis[i, j]
    return out


@kernel
def _normalise_column(matrix: Complex, column: int) -> float:
    total = 0.0
    for i in range(len(matrix)):
        total += matrix[i, column].real ** 2 + matrix[i, column].imag ** 2
    length = float(np.sqrt(total))
    if length > 0.0:
        for i in range(len(matrix)):
            matrix[i, column] *= 1.0 / length
    return length


@kernel
def product(left: Complex, right: Complex, adjoint: bool) -> Complex:
    """left·right, or leftᴴ·right."""
    rows = left.shape[1] if adjoint else left.shape[0]
    out = np.empty((rows, right.shape[1]), np.complex128)
    for i in range(rows):
        for j in range(right.shape[1]):
            total = 0j
            for k in range(len(right)):
                total += (left[k, i].conjugate() if adjoint else left[i, k]) * right[k, j]
            out[i, j] = total
    return out


@kernel
def frobenius(matrix: Complex) -> float:
    total = 0.0
    for entry in matrix.reshape(-1):
        total += entry.real**2 + entry.imag**2
    return float(np.sqrt(total))


@kernel
def jamming_reach(G: Complex, E: Complex, csi_error: float) -> Real:
    """Rows (share, gain): the weakest gain of share·ĜᴴĜ + (1 − share)·ÊᴴÊ, each estimate at unit norm.

    Jamming through the estimates can cover the eavesdropper only with a share whose gain exceeds ε.
    The last row holds the best share wherever no other does.
    """
    ap, ps = product(G, G, True), product(E, E, True)
    ps_gain = frobenius(E) ** 2
    scratch = np.zeros((len(ap), padded(len(ap))), np.complex128)
    reach = np.ones((_SHARES + 1, 2))
    covered = False
    for s in range(_SHARES):
        if ps_gain > 0.0:
            reach[s, 0] = 1.0 / (1.0 + 4.0 ** (_SHARES - 4 - s))
        reach[s, 1] = _weakest_gain(ap, ps, ps_gain, reach[s, 0], 14, scratch)
        covered = covered or reach[s, 1] > 1.01 * csi_error
    low, high = (0.0 if ps_gain > 0.0 else 1.0), 1.0
    for _ in range(0 if covered else 40):  # the gain is concave in the share
        left, right = low + 0.4 * (high - low), high - 0.4 * (high - low)
        if _weakest_gain(ap, ps, ps_gain, left, 50, scratch) < _weakest_gain(ap, ps, ps_gain, right, 50, scratch):
            low = left
        else:
            high = right
    reach[_SHARES, 0] = 0.5 * (low + high)
    reach[_SHARES, 1] = _weakest_gain(ap, ps, ps_gain, reach[_SHARES, 0], 14 if covered else 50, scratch)
    return reach


@kernel
def _weakest_gain(ap: Complex, ps: Complex, ps_gain: float, share: float, halvings: int, scratch: Complex) -> float:
    """A lower bound on the least eigenvalue, by geometric bisection on positive definiteness."""
    size = len(ap)
    ps_share = (1.0 - share) / ps_gain if ps_gain > 0.0 else 0.0
    low, high = 1e-15, 1.01 / size
    for _ in range(halvings):
        middle = np.sqrt(low * high)
        for i in range(size):
            for j in range(i, size):
                scratch[i, j] = share * ap[i, j] + ps_share * ps[i, j] - (middle if i == j else 0.0)
        if eliminate(scratch, size):
            low = middle
        else:
            high = middle
    return low


@kernel
def leakage_mode(G: Complex, reach: Real, csi_error: float) -> int:
    if frobenius(G) == 0.0:
        return NO_LEAK
    for s in range(len(reach)):
        if reach[s, 1] > csi_error * (1.0 + 1e-7):
            return ROBUST
    return BLIND
