"""Python functions that kernels may call. They can use NumPy, and the kernels that they call compile on first use."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Procedure = TypeVar("Procedure", bound=Callable[..., None])


def interpreted(function: Procedure) -> Procedure:
    """Let a `kernel`, but not a `leaf`, call this module-level function. It answers by writing into its arguments."""

    class _Call(AbstractTemplate):
        key = function

        def generic(self, kinds: Any, _: Any) -> Any:
            return types.none(*kinds)

    @lower_builtin(function, types.VarArg(types.Any))
    def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python, kind = context.get_python_api(builder), types.Tuple(signature.args)
        values, lock = context.make_tuple(builder, kind, arguments), python.gil_ensure()
        context.nrt.incref(builder, kind, values)  # boxing takes a reference
        boxed = python.from_native_value(kind, values, context.get_env_manager(builder))
        callee = python.unserialize(python.serialize_object(function))
        result = python.call(callee, boxed)
        for reference in (callee, boxed, result):
            python.decref(reference)
        python.gil_release(lock)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    infer_global(function, types.Function(_Call))
    return function
