"""Minimises the bound on the eavesdropper's SINR over its two multipliers."""

import numpy as np

from wpcn_torch.model.arrays import Complex, Real
from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.verify.leakage_bound import Jet, Modes, bound
from wpcn_torch.verify.spectrum import UNCOUPLED, abs2, orthogonalise

# The barrier's weight.
_FIRST_WEIGHT, _REDUCTION = 0.1, 0.1
LAST_WEIGHT = 2e-9  # about the relative excess that remains
_CENTRED = 0.5  # the squared Newton decrement, over the weight, at which the weight may fall

# The steps.
_MOST_STEPS, _SHORTEST_STEP = 600, 1e-6
_MOST_SHRINKING = 0.99  # of a multiplier, in one step
_GRAZING = 1e-12  # a ray this near the domain's edge is taken to miss it


@leaf
def least_bound(modes: Modes, column: int, t: float, gamma: float, centre: Real) -> tuple[float, float, float]:
    """Follow the central path of log(bound) + weight·barrier from a point of the domain.

    The barrier is needed because optimal designs put the minimum on the domain's edge, where S is singular.
    Every point visited proves its bound, so stopping early can only overstate the leakage.
    Return the least bound, and the path's first point, which is a good start for another beam.
    `centre` gets the path's last (t, γ).
    """
    own, wall = bound(modes, column, t, gamma)
    least, weight, start = own[0], _FIRST_WEIGHT, (t, gamma)
    step_t = step_g = length = 0.0  # a length of 0 asks for a new step
    for _ in range(_MOST_STEPS):
        if length == 0.0:
            if _newton(own, wall, LAST_WEIGHT, LAST_WEIGHT)[2] < _CENTRED * LAST_WEIGHT:
                break
            start = (t, gamma) if weight == _FIRST_WEIGHT else start
            is_centred = _newton(own, wall, weight, weight)[2] < _CENTRED * weight
            target = max(weight * _REDUCTION, LAST_WEIGHT) if is_centred else weight
            # With the old weight's Hessian, the step follows the path's tangent.
            (step_t, step_g, _), weight = _newton(own, wall, weight, target), target
            length = 1.0 / max(1.0, -step_t / _MOST_SHRINKING, -step_g / _MOST_SHRINKING)
        grow_t, grow_g = 1.0 + length * step_t, 1.0 + length * step_g
        trial, trial_wall = bound(modes, column, t * grow_t, gamma * grow_g)
        if trial[0] - own[0] + weight * (trial_wall[0] - wall[0]) < 0.0:
            t, gamma, own, wall, least = t * grow_t, gamma * grow_g, trial, trial_wall, min(least, trial[0])
            length = 0.0
        elif length > _SHORTEST_STEP:
            length *= 0.5
        elif weight > LAST_WEIGHT:  # rounding hides any further gain at this weight
            weight, length = max(weight * _REDUCTION, LAST_WEIGHT), 0.0
        else:
            break
    step_t, step_g, descent = _newton(own, wall, LAST_WEIGHT, LAST_WEIGHT)
    length = 1.0 * (descent < _CENTRED * LAST_WEIGHT)
    centre[0], centre[1] = t * (1.0 + length * step_t), gamma * (1.0 + length * step_g)
    return np.exp(least), start[0], start[1]


@leaf
def _newton(own: Jet, wall: Jet, weight: float, target: float) -> tuple[float, float, float]:
    """Return the relative steps of t and γ towards the target weight's centre, and the squared Newton decrement."""
    h_tt, h_tg, h_gg = own[3] + weight * wall[3], own[4] + weight * wall[4], own[5] + weight * wall[5]
    slope_t, slope_g = own[1] + target * wall[1], own[2] + target * wall[2]
    determinant = max(h_tt * h_gg - h_tg * h_tg, 1e-15 * h_tt * h_gg)
    step_t = (h_tg * slope_g - h_gg * slope_t) / determinant
    step_g = (h_tg * slope_t - h_tt * slope_g) / determinant
    return step_t, step_g, -(step_t * slope_t + step_g * slope_g)


@leaf
def interior_point(modes: Modes, spare: Complex) -> tuple[float, float]:
    """Return multipliers with S ≻ 0, or zeros if there are none. `spare` is scratch, as large as the rows."""
    ratio = open_ray(modes, spare)
    if ratio == 0.0 and modes.noise == 0.0:
        return 0.0, 0.0
    ratio = ratio if ratio > 0.0 else 1.0
    t = 0.3 / (np.sqrt(modes.error) * max(1.0, ratio))  # the best multipliers grow like 1/√ε
    for _ in range(_MOST_STEPS):
        gamma = ratio * t
        if bound(modes, modes.eve, t, gamma)[1][0] < np.inf:
            # The ray may graze the domain's edge, where Newton's method is lost to rounding.
            best, least = (t, gamma), np.inf
            for point in ((t, gamma), (0.5 * t, gamma), (t, 0.5 * gamma), (0.5 * t, 0.5 * gamma)):
                barrier = bound(modes, modes.eve, point[0], point[1])[1][0]
                best, least = (point, barrier) if barrier < least else (best, least)
            return best
        t *= 0.25
    return 0.0, 0.0


@leaf
def open_ray(modes: Modes, spare: Complex) -> float:
    """Return a γ/t along which the jamming alone makes S definite near the origin, or 0 if there is none.

    Without noise S is concave and zero at the origin, so it is definite somewhere on a ray only if its slope there is.
    The slope's weakest direction tells on which side of a ray any better one lies.
    """
    weights, ratio, low, high = modes.weights[0, 0], 1.0, 0.0, np.inf
    for mode in range(len(weights)):
        for i in range(modes.eve):
            spare[mode, i] = modes.rows[mode, i] if modes.levels[mode] > 0.0 else 0j
    for _ in range(_MOST_STEPS):
        for mode in range(len(weights)):
            weights[mode] = (1.0 if mode < modes.ap else ratio) / (1.0 + ratio)
        orthogonalise(spare, modes.eve, weights, UNCOUPLED)
        for_t = for_gamma = np.inf  # uᴴ(∂S/∂t)u and uᴴ(∂S/∂γ)u, for the unit u in which S grows least
        for i in range(modes.eve):
            from_ap = from_ps = 0.0
            for mode in range(len(weights)):
                from_ap += abs2(spare[mode, i]) if mode < modes.ap else 0.0
                from_ps += abs2(spare[mode, i]) if mode >= modes.ap else 0.0
            if from_ap - modes.error + ratio * (from_ps - modes.error) < for_t + ratio * for_gamma:
                for_t, for_gamma = from_ap - modes.error, from_ps - modes.error
        if for_t + ratio * for_gamma > _GRAZING * modes.error * (1.0 + ratio):
            return ratio
        if for_gamma > for_t:
            low = max(ratio, -for_t / for_gamma)
        else:
            high = min(ratio, -for_t / for_gamma) if for_gamma < 0.0 else ratio
        if max(for_t, for_gamma) <= _GRAZING * modes.error or low >= high * (1.0 - _GRAZING):
            break
        ratio = 4.0 * low if high == np.inf else 0.25 * high if low == 0.0 else np.sqrt(low * high)
    return 0.0
