"""The harvester in C4: Ξ(ϱ), the watts that it gives for ϱ watts of RF."""

import math
from typing import Any, NamedTuple

from numba.extending import register_jitable

from wpcn_torch.linalg.elementwise import at_least, at_most, exp, expm1
from wpcn_torch.runtime.compiled import leaf

_LARGEST_EXPONENT = 700.0  # beyond it exp overflows
_SATURATED = 37.0  # e^−37 is below rounding


class Harvester(NamedTuple):
    """The logistic with M, a and b, unless there is a table. A table's first axis counts its points."""

    saturation: Any
    steepness: Any
    threshold: Any
    inputs: Any
    outputs: Any


@register_jitable
def logistic(received: Any, eh_m: Any, eh_a: Any, eh_b: Any) -> Any:
    """M·(1 − e^(−aϱ)) / (1 + e^(−a(ϱ−b)))."""
    asleep = exp(at_most(eh_a * (eh_b - received), _LARGEST_EXPONENT))
    return -eh_m * expm1(-eh_a * received) / (1.0 + asleep)


@register_jitable
def harvested(harvester: Harvester, received: Any) -> Any:
    """Ξ, for numbers, arrays or tensors. A table is linear between its points, and constant beyond either end."""
    inputs, outputs = harvester.inputs, harvester.outputs
    if len(inputs) == 0:
        return logistic(received, harvester.saturation, harvester.steepness, harvester.threshold)
    total = 0.0 * received
    for i in range(1, len(inputs)):
        share = at_most(at_least((received - inputs[i - 1]) / (inputs[i] - inputs[i - 1]), 0.0), 1.0)
        total = total + share * (outputs[i] - outputs[i - 1])
    return total


@leaf
def harvest_and_slope(harvester: Harvester, received: float) -> tuple[float, float]:
    """Ξ and Ξ′. At a table's point the slope is that on its left."""
    value, inputs, outputs = harvested(harvester, received), harvester.inputs, harvester.outputs
    if len(inputs) == 0:
        a, decay = harvester.steepness, math.exp(-harvester.steepness * received)
        asleep = math.exp(min(a * (harvester.threshold - received), _LARGEST_EXPONENT))
        return value, a * (harvester.saturation * decay + value * asleep) / (1.0 + asleep)
    for i in range(1, len(inputs)):
        if inputs[i - 1] < received <= inputs[i]:
            return value, (outputs[i] - outputs[i - 1]) / (inputs[i] - inputs[i - 1])
    return value, 0.0


@leaf
def received_for(harvester: Harvester, wanted: float) -> float:
    """The least RF power that yields these watts; infinite if none does."""
    inputs, outputs = harvester.inputs, harvester.outputs
    for i in range(1, len(inputs)):
        if outputs[i - 1] < wanted <= outputs[i]:
            return float(
                inputs[i] - (outputs[i] - wanted) / (outputs[i] - outputs[i - 1]) * (inputs[i] - inputs[i - 1])
            )
    share = wanted / harvester.saturation
    if len(inputs) > 0 or share >= 1.0:
        return math.inf
    exponent = math.log(share) + harvester.steepness * harvester.threshold
    soft = math.log1p(math.exp(exponent)) if exponent < _SATURATED else exponent
    return float((soft - math.log1p(-share)) / harvester.steepness)


@leaf
def saturating_input(harvester: Harvester) -> float:
    """The RF power beyond which the output no longer rises."""
    if len(harvester.inputs) > 0:
        return float(harvester.inputs[-1])
    return float(harvester.threshold + _SATURATED / harvester.steepness)
