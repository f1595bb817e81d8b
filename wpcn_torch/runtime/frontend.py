"""Numba's half of compiling a kernel: from Python to unoptimised IR. It runs in one thread, so it sets the pace."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import cgutils, compiler, config, ir, lowering, targetconfig, typed_passes, types
from numba.core.base import BaseContext
from numba.core.callconv import CPUCallConv
from numba.core.compiler_machinery import register_pass

from wpcn_torch.runtime.units import Draft

_CACHE_LINE = 64  # bytes. Arrays start on one, so that no vector of `linalg/lanes.py` straddles two
_resolve = types.BaseFunction.get_call_type
_resolved: dict[Any, tuple[Any, Any]] = {}


class Pipeline(compiler.Compiler):
    """Numba's usual passes, ending in a `Draft`."""

    def define_pipelines(self) -> Any:
        self.state.library = Draft()
        self.state.flags.no_compile = True
        (manager,) = super().define_pipelines()
        manager.passes = [
            (_Pass if step is typed_passes.NativeLowering else step, text) for step, text in manager.passes
        ]
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        with (
            _replaced(types.BaseFunction, "get_call_type", _resolve_once),
            _replaced(BaseContext, "get_preferred_array_alignment", lambda *_: _CACHE_LINE),
            _replaced(CPUCallConv, "return_status_propagate", _propagate),
        ):
            return super().compile_extra(function)


@contextmanager
def _replaced(owner: Any, name: str, method: Any) -> Iterator[None]:
    usual = getattr(owner, name)
    setattr(owner, name, method)
    try:
        yield
    finally:
        setattr(owner, name, usual)


def _resolve_once(function: Any, context: Any, args: Any, kws: Any) -> Any:
    """Numba searches all its templates for every operator, in every round of inference and again in lowering."""
    flags = targetconfig.ConfigStack.top_or_none()
    key = function, tuple(args), tuple(kws.items()), flags.nrt, flags.error_model
    if key not in _resolved:
        signature = _resolve(function, context, args, kws)
        _resolved[key] = signature, function._impl_keys[signature.args]
    signature, implementation = _resolved[key]
    function._impl_keys[signature.args] = implementation
    return signature


def _borrowed(function: Any, typeof: Callable[[str], Any]) -> set[str]:
    """The variables that only ever hold an argument, a member of one that is a tuple, or a view of one.

    The caller keeps those alive, so they need no reference counts. Counting them took a sixth of the solver's time.
    """

    def is_part(value: Any) -> bool:
        if not isinstance(value, ir.Expr):
            return isinstance(value, ir.Arg) or (isinstance(value, ir.Var) and value.name in names)
        if value.op not in ("getattr", "getitem", "static_getitem", "exhaust_iter") or value.value.name not in names:
            return False
        whole, is_copy = typeof(value.value.name), value.op == "getitem" and "array" in str(typeof(value.index.name))
        is_view = isinstance(whole, types.Array) and "getitem" in value.op and not is_copy
        return is_view or isinstance(whole, types.BaseTuple)

    assignments = [inst for block in function.blocks.values() for inst in block.find_insts(ir.Assign)]
    names = {inst.target.name for inst in assignments}
    while owning := {inst.target.name for inst in assignments if not is_part(inst.value)} & names:
        names -= owning
    return names


def _propagate(convention: Any, builder: Any, status: Any) -> None:
    """Pass on a callee's exception. With Numba's mark of a raise, LLVM can drop reference counts around the call."""
    store = builder.store(status.excinfoptr, convention._get_excinfo_argument(builder.function))
    store.set_metadata("numba_exception_output", builder.module.add_metadata([cgutils.true_bit]))
    builder.ret(status.code)


class _Lower(lowering.Lower):
    """Reaches an element of a plain array in far fewer than Numba's instructions. Kernels consist mostly of that."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self._borrowed = _borrowed(self.func_ir, self.typeof)

    def lower_inst(self, inst: Any) -> None:
        name = inst.target.name if isinstance(inst, ir.Assign) else inst.value if isinstance(inst, ir.Del) else None
        with _replaced(self.context, "enable_nrt", self.context.enable_nrt and name not in self._borrowed):
            super().lower_inst(inst)

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        address = self._address(array, index)
        if address is None:
            return super().lower_getitem(result, expression, array, index, signature)
        return self.context.cast(self.builder, self.builder.load(address), signature.return_type, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> None:
        address = self._address(array, index)
        if address is None:
            super().lower_setitem(array, index, value, signature)
        else:
            self.builder.store(self._cast_var(value, self.typeof(array.name).dtype), address)

    def _lower_call_normal(self, callee: Any, expression: Any, signature: Any) -> Any:
        result = super()._lower_call_normal(callee, expression, signature)
        if isinstance(callee, types.Dispatcher) and callee.dispatcher.targetoptions.get("_nrt") is False:
            self.incref(signature.return_type, result)  # a leaf does not count the views that it returns
        return result

    def _address(self, array: Any, index: Any) -> Any:
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        is_tuple = isinstance(index_kind, types.BaseTuple)
        axes = [types.unliteral(axis) for axis in (index_kind if is_tuple else [index_kind])]
        plain = (
            type(kind) is types.Array and kind.layout == "C" and kind.aligned and isinstance(kind.dtype, types.Number)
        )
        if not plain or axes != [types.intp] * kind.ndim or config.BOUNDSCHECK:
            return None
        builder, field = self.builder, self.context.data_model_manager[kind].get_field_position
        value, indices = self.loadvar(array.name), self.loadvar(index.name)
        offset = cgutils.intp_t(0)
        for axis in range(kind.ndim):
            position = builder.extract_value(indices, axis) if is_tuple else indices
            length = builder.extract_value(value, [field("shape"), axis])
            from_end = builder.icmp_signed("<", position, position.type(0))
            position = builder.select(from_end, builder.add(position, length), position)
            offset = builder.add(builder.mul(offset, length), position) if axis else position
        return builder.gep(builder.extract_value(value, field("data")), [offset])


@register_pass(mutates_CFG=True, analysis_only=False)
class _Pass(typed_passes.BaseNativeLowering):
    _name = "kernel_lowering"
    lowering_class = _Lower
