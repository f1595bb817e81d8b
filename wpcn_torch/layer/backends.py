"""The engines behind the layer. The back ends differ in Phase II's least cost."""

from contextlib import suppress
from typing import Any

from wpcn_torch.engines.native import NativeEngine
from wpcn_torch.engines.protocol import Engine, Linearised, MakeEngine, Query
from wpcn_torch.model.conditions import Conditions, U


def _conic(conditions: Conditions) -> Any:
    """Loads CVXPY."""
    from wpcn_torch.layer.conic_backend import ConicBackend

    return ConicBackend(conditions)


def _conic_for_beams(conditions: Conditions) -> Engine:
    return _conic(conditions) if conditions.weights.shape[1] + U > 0 else NativeEngine(conditions)


BACKENDS: dict[str, MakeEngine] = {"native": NativeEngine, "cvxpylayers": _conic_for_beams}


def linearise(conditions: Conditions, query: Query, backend: MakeEngine = NativeEngine) -> Linearised:
    """On a stall the other engine steps in. Raises `ArithmeticError` if that stalls too."""
    first, second = (NativeEngine, _conic) if backend is NativeEngine else (_conic, NativeEngine)
    with suppress(ArithmeticError):
        return first(conditions).linearise(query)
    return second(conditions).linearise(query)
