"""The amplifier (C12 to C14): an antenna that sends x watts adds η(x) = k1·x^k2 watts of white distortion."""

from typing import Any

from numba.extending import register_jitable

from wpcn_torch.linalg.elementwise import at_least
from wpcn_torch.runtime.compiled import leaf

_MOST_STEPS = 60


@register_jitable
def distortion(load: Any, k1: Any, k2: Any) -> Any:
    """η, for numbers, arrays or tensors."""
    return k1 * at_least(load, 0.0) ** k2


@register_jitable
def distortion_slope(load: Any, k1: Any, k2: Any) -> Any:
    """η′."""
    return k1 * k2 * at_least(load, 0.0) ** (k2 - 1.0)


@register_jitable
def load_for(distorted: float, k1: float, k2: float) -> float:
    """The inverse of η."""
    return float(distorted ** (1.0 / k2) / k1 ** (1.0 / k2))


@leaf
def signal_power(radiated: float, k1: float, k2: float) -> float:
    """Solve x + η(x) = radiated."""
    if k1 == 0.0 or radiated <= 0.0:
        return radiated
    load = radiated
    for _ in range(_MOST_STEPS):  # from above, Newton's method on a convex function cannot overshoot
        added = distortion(load, k1, k2)
        if added > radiated:  # deep in saturation, where the distortion is nearly all
            load, added = load_for(radiated, k1, k2), radiated
        step = (load + added - radiated) / (1.0 + k2 * added / load)
        load -= step
        if not step > 1e-8 * load:  # the next step would be the square of this one
            break
    return float(load)
