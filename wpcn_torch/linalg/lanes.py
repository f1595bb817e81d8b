"""Eight doubles as one value inside a kernel.

The loops here are too short for LLVM's own vectoriser, so the kernels name their vectors. LLVM splits
them on processors with narrower registers. Nothing checks bounds: pad each row with `padded`.
Each operation is written in NumPy, for kernels that run as plain Python, under the instructions that it compiles to.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_jitable, register_model, type_callable

WIDTH = 8
COMPLEX_WIDTH = WIDTH // 2

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Any) -> None:
        super().__init__(manager, lanes, _VECTOR)


_LANES = _Lanes()


@register_jitable
def padded(count: int) -> int:
    """Round up to whole vectors."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


def _compiled_as(emit: Callable[..., Any], returns: Any, *kinds: Any) -> Callable[[Any], Any]:
    """Kernels call `emit(context, builder, signature, arguments)` in the function's place. None stands for a matrix."""

    def register(function: Any) -> Any:
        def signature(*given: Any) -> Any:
            wanted = [own if kind is None else kind for kind, own in zip(kinds, given, strict=True)]
            return returns(*wanted) if None not in kinds or (given[0].ndim <= 2 and given[0].layout == "C") else None

        signature.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
        type_callable(function)(lambda _: signature)
        lower_builtin(function, *[types.Any] * len(kinds))(emit)
        return function

    return register


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    columns = builder.extract_value(matrix.shape, signature.args[0].ndim - 1)
    offset = builder.add(builder.mul(arguments[1], columns), arguments[2])
    return builder.bitcast(builder.gep(matrix.data, [offset]), _VECTOR.as_pointer())


def _window(matrix: Any, row: int, column: int) -> Any:
    line = matrix if matrix.ndim == 1 else matrix[row]
    return line[column : column + 8 * WIDTH // matrix.itemsize].view(np.float64)


def _emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=8)


@_compiled_as(_emit_load, _LANES, None, types.intp, types.intp)
def load(matrix: Any, row: int, column: int) -> Any:
    """Eight reals, or four complex numbers, from this entry on. A vector is row 0."""
    return _window(matrix, row, column).copy()


def _emit_store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)
    return context.get_dummy_value()


@_compiled_as(_emit_store, types.none, None, types.intp, types.intp, _LANES)
def store(matrix: Any, row: int, column: int, value: Any) -> None:
    _window(matrix, row, column)[:] = value


@_compiled_as(lambda *_: ir.Constant(_VECTOR, [0.0] * WIDTH), _LANES)
def zero() -> Any:
    return np.zeros(WIDTH)


def _emit_add_product(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, (total, left, right) = ir.FunctionType(_VECTOR, [_VECTOR] * 3), arguments
    if left.type != _VECTOR:
        blank = ir.Constant(_VECTOR, ir.Undefined)
        first = builder.insert_element(blank, left, ir.Constant(ir.IntType(32), 0))
        left = builder.shuffle_vector(first, blank, ir.Constant(_INDICES, [0] * WIDTH))
    fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f64")
    return builder.call(fused, [left, right, total])


@_compiled_as(_emit_add_product, _LANES, _LANES, _LANES, _LANES)
def add_product(total: Any, left: Any, right: Any) -> Any:
    """total + left·right, lane by lane."""
    return total + left * right


@_compiled_as(_emit_add_product, _LANES, _LANES, types.float64, _LANES)
def add_scaled(total: Any, factor: float, value: Any) -> Any:
    return total + factor * value


def _emit_sum(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    total = arguments[0]
    for distance in (4, 2, 1):
        order = ir.Constant(_INDICES, [lane ^ distance for lane in range(WIDTH)])
        total = builder.fadd(total, builder.shuffle_vector(total, total, order))
    return builder.extract_element(total, ir.Constant(ir.IntType(32), 0))


@_compiled_as(_emit_sum, types.float64, _LANES)
def lane_sum(value: Any) -> Any:
    return value.sum()


def _emit_times_i(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    order = ir.Constant(_INDICES, [lane ^ 1 for lane in range(WIDTH)])
    swapped = builder.shuffle_vector(arguments[0], arguments[0], order)
    return builder.fmul(swapped, ir.Constant(_VECTOR, [-1.0, 1.0] * COMPLEX_WIDTH))


@_compiled_as(_emit_times_i, _LANES, _LANES)
def times_i(value: Any) -> Any:
    """Four complex numbers, each times i."""
    return (1j * value.view(np.complex128)).view(np.float64)
