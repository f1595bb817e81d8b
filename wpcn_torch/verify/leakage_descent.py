"""Minimises the bound on the eavesdropper's SINR over its two multipliers."""

import numpy as np

from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.verify.leakage_bound import Modes, bound, derivatives

_FIRST_WEIGHT = 0.1
_LAST_WEIGHT = 2e-9  # about the relative excess that remains
_REDUCTION = 0.02


@leaf
def least_bound(modes: Modes, column: int, t: float, gamma: float) -> float:
    """Follow the central path of log(bound) + weight·barrier from a point of the domain.

    The barrier is needed because optimal designs put the minimum on the domain's edge, where S is singular.
    Every point visited proves its bound, so stopping early can only overstate the leakage.
    """
    value, barrier = bound(modes, column, t, gamma)
    least, weight = value, _FIRST_WEIGHT
    for _ in range(400):
        own, wall = derivatives(modes, column, t, gamma, value)
        h_tt, h_tg, h_gg = own[2] + weight * wall[2], own[3] + weight * wall[3], own[4] + weight * wall[4]
        step_t, step_g, descent = _newton(h_tt, h_tg, h_gg, own[0] + weight * wall[0], own[1] + weight * wall[1])
        if descent < 0.5 * weight:
            if weight <= _LAST_WEIGHT:
                break
            # With the old weight's Hessian, the step follows the path's tangent and stays inside.
            weight *= _REDUCTION
            step_t, step_g, descent = _newton(h_tt, h_tg, h_gg, own[0] + weight * wall[0], own[1] + weight * wall[1])
        moved, t, gamma, value, barrier = _advance(modes, column, weight, t, gamma, value, barrier, step_t, step_g)
        least = min(least, value)
        if not moved:  # rounding hides any further gain at this weight
            if weight <= _LAST_WEIGHT:
                break
            weight *= _REDUCTION
    return least


@leaf
def _newton(h_tt: float, h_tg: float, h_gg: float, slope_t: float, slope_g: float) -> tuple[float, float, float]:
    """Return the relative steps of t and γ, and the squared Newton decrement."""
    determinant = max(h_tt * h_gg - h_tg * h_tg, 1e-15 * h_tt * h_gg)
    step_t = (h_tg * slope_g - h_gg * slope_t) / determinant
    step_g = (h_tg * slope_t - h_tt * slope_g) / determinant
    return step_t, step_g, -(step_t * slope_t + step_g * slope_g)


@leaf
def _advance(
    modes: Modes,
    column: int,
    weight: float,
    t: float,
    gamma: float,
    value: float,
    barrier: float,
    step_t: float,
    step_g: float,
) -> tuple[bool, float, float, float, float]:
    """Search along a step for a better point, and leave `modes` factored at the point returned."""
    length = 1.0 / max(1.0, -step_t / 0.99, -step_g / 0.99)
    for _ in range(50):
        grow_t, grow_g = 1.0 + length * step_t, 1.0 + length * step_g
        trial, trial_barrier = bound(modes, column, t * grow_t, gamma * grow_g)
        if np.log(trial / value) + weight * (trial_barrier - barrier) < 0.0:
            break
        length *= 0.5
    else:
        bound(modes, column, t, gamma)
        return False, t, gamma, value, barrier
    t, gamma, value, barrier = t * grow_t, gamma * grow_g, trial, trial_barrier
    # Newton's method only doubles a multiplier that is far too small, so keep squaring such a growth.
    grow_t, grow_g = grow_t if grow_t > 1.8 else 1.0, grow_g if grow_g > 1.8 else 1.0
    while grow_t * grow_g > 1.0:
        grow_t, grow_g = grow_t * grow_t, grow_g * grow_g
        trial, trial_barrier = bound(modes, column, t * grow_t, gamma * grow_g)
        if not np.log(trial / value) + weight * (trial_barrier - barrier) < 0.0:
            bound(modes, column, t, gamma)
            break
        t, gamma, value, barrier = t * grow_t, gamma * grow_g, trial, trial_barrier
    return True, t, gamma, value, barrier
