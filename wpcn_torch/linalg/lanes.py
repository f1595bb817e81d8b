"""Eight doubles as one value inside a kernel.

The loops here are too short for LLVM's own vectoriser, so the kernels name their vectors. LLVM splits
them on processors with narrower registers. Nothing checks bounds: pad each row with `padded`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_jitable, register_model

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


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    columns = builder.extract_value(matrix.shape, signature.args[0].ndim - 1)
    offset = builder.add(builder.mul(arguments[1], columns), arguments[2])
    return builder.bitcast(builder.gep(matrix.data, [offset]), _VECTOR.as_pointer())


def _is_matrix(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.ndim <= 2 and kind.layout == "C"


def _load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_LANES(matrix, types.intp, types.intp), emit) if _is_matrix(matrix) else None


def _store(_: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.none(matrix, types.intp, types.intp, _LANES), emit) if _is_matrix(matrix) else None


def _zero(_: Any) -> Any:
    return _LANES(), lambda *_: ir.Constant(_VECTOR, [0.0] * WIDTH)


def _add_scaled(_: Any, total: Any, factor: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        blank = ir.Constant(_VECTOR, ir.Undefined)
        first = builder.insert_element(blank, arguments[1], ir.Constant(ir.IntType(32), 0))
        spread = builder.shuffle_vector(first, blank, ir.Constant(_INDICES, [0] * WIDTH))
        return _fused(builder, arguments[0], spread, arguments[2])

    return _LANES(_LANES, types.float64, _LANES), emit


def _fused(builder: Any, total: Any, left: Any, right: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f64")
    return builder.call(fused, [left, right, total])


def _add_product(_: Any, total: Any, left: Any, right: Any) -> Any:
    return _LANES(_LANES, _LANES, _LANES), lambda context, builder, signature, arguments: _fused(builder, *arguments)


def _lane_sum(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = arguments[0]
        for distance in (4, 2, 1):
            order = ir.Constant(_INDICES, [lane ^ distance for lane in range(WIDTH)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, order))
        return builder.extract_element(total, ir.Constant(ir.IntType(32), 0))

    return types.float64(_LANES), emit


def _times_i(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = ir.Constant(_INDICES, [lane ^ 1 for lane in range(WIDTH)])
        swapped = builder.shuffle_vector(arguments[0], arguments[0], order)
        return builder.fmul(swapped, ir.Constant(_VECTOR, [-1.0, 1.0] * COMPLEX_WIDTH))

    return _LANES(_LANES), emit


load: Any = intrinsic(_load)  # (matrix, row, column): eight reals, or four complex numbers; a vector is row 0
store: Any = intrinsic(_store)  # (matrix, row, column, value)
zero: Any = intrinsic(_zero)
add_scaled: Any = intrinsic(_add_scaled)  # total + factor·value, for a real factor
add_product: Any = intrinsic(_add_product)  # total + left·right, lane by lane
lane_sum: Any = intrinsic(_lane_sum)
times_i: Any = intrinsic(_times_i)  # four complex numbers, each times i
