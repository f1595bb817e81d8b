"""The small linear complementarity problem: prices μ ≥ 0 whose slacks M·μ − b ≥ 0 vanish wherever μ does not."""

from wpcn_torch.linalg.arrays import Real
from wpcn_torch.runtime.compiled import leaf

_RIDGE = 1e-10  # of the diagonal, so that limits which repeat one another can be pivoted


@leaf
def solve_complementarity(tableau: Real, prices: Real) -> bool:
    """Principal pivoting on [M | b], with M semidefinite, from the guess in `prices`. False if it does not end."""
    count = len(prices)
    for c in range(count):
        tableau[c, count] = -tableau[c, count] - _RIDGE * tableau[c, c] * prices[c]
        tableau[c, c] = tableau[c, c] * (1.0 + _RIDGE) + 1e-300
    for c in range(count):
        if prices[c] > 0.0:
            _pivot(tableau, c)
    for _ in range(4 * count):
        worst = 0
        for c in range(count):
            worst = c if tableau[c, count] < tableau[worst, count] else worst
        if tableau[worst, count] >= 0.0:
            for c in range(count):
                prices[c] = tableau[c, count] if prices[c] > 0.0 else 0.0
            return True
        _pivot(tableau, worst)
        prices[worst] = prices[worst] == 0.0
    return False


@leaf
def _pivot(tableau: Real, p: int) -> None:
    """Row p gave a slack in terms of its price, or the reverse. Swap the two."""
    reciprocal = 1.0 / tableau[p, p]
    for j in range(len(tableau) + 1):
        tableau[p, j] *= -reciprocal
    tableau[p, p] = reciprocal
    for i in range(len(tableau)):
        if i != p:
            factor, tableau[i, p] = tableau[i, p], 0.0
            for j in range(len(tableau) + 1):
                tableau[i, j] += factor * tableau[p, j]
