"""Functions that work alike in kernels, on NumPy arrays and on torch tensors, so that a formula is written once."""

import math
from typing import Any

import numpy as np
from numba.extending import overload


def exp(value: Any) -> Any:
    return value.exp() if hasattr(value, "exp") else np.exp(value)


def expm1(value: Any) -> Any:
    return value.expm1() if hasattr(value, "expm1") else np.expm1(value)


def at_least(value: Any, least: Any) -> Any:
    return value.clamp(min=least) if hasattr(value, "clamp") else np.maximum(value, least)


def at_most(value: Any, most: Any) -> Any:
    return value.clamp(max=most) if hasattr(value, "clamp") else np.minimum(value, most)


def constant(value: Any) -> Any:
    """An array or tensor as a NumPy array, which no derivative reaches."""
    return value.detach().resolve_conj().numpy() if hasattr(value, "detach") else value


overload(exp, strict=False)(lambda value: lambda value: math.exp(value))
overload(expm1, strict=False)(lambda value: lambda value: math.expm1(value))
overload(at_least, strict=False)(lambda value, least: lambda value, least: max(value, least))
overload(at_most, strict=False)(lambda value, most: lambda value, most: min(value, most))
