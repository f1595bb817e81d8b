"""LLVM's half of compiling one function. Run as a script, it serves such jobs on its standard streams.

It imports nothing of this package or of Numba, so that it starts at once.
"""

import pickle
import sys
from typing import Any

from llvmlite import binding as llvm

# LLVM declines to inline a longer function, so its callers need only its name.
_INLINE_INSTRUCTIONS = 300


def translate(
    source: str, helpers: list[bytes], callees: list[bytes], exports: dict[str, str], machine: dict[str, Any]
) -> tuple[bytes, bytes, bool]:
    """Return the object code, the bitcode for callers if it is short, and whether it suits other processes.

    `source` is IR, `helpers` are Numba's own routines, and `callees` are offered for inlining only.
    `exports` gives the symbols that stay visible their lasting names.
    """
    target = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(**machine)
    context = llvm.create_context()
    with llvm.parse_assembly(source, context) as module:
        for bitcode in helpers:
            module.link_in(llvm.parse_bitcode(bitcode, context))
        for symbol in (*module.functions, *module.global_variables):
            if symbol.name in exports:
                symbol.name = exports[symbol.name]
            elif not symbol.is_declaration and not symbol.name.startswith("NRT_"):  # pruned by their names
                symbol.linkage = "internal"
        for bitcode in callees:
            callee = llvm.parse_bitcode(bitcode, context)
            for symbol in (*callee.functions, *callee.global_variables):
                if not symbol.is_declaration and symbol.linkage == llvm.Linkage.external:
                    symbol.linkage = "available_externally"
            module.link_in(callee)
        module.verify()
        _optimise(module, target, machine["opt"])
        own = [function for function in module.functions if function.name in exports.values()]
        length = sum(1 for function in own for block in function.blocks for _ in block.instructions)
        short = module.as_bitcode() if length <= _INLINE_INSTRUCTIONS else b""
        has_addresses = any(symbol.name.startswith("numba.dynamic.globals") for symbol in module.global_variables)
        return target.emit_object(module), short, not has_addresses


def _optimise(module: Any, target: Any, level: int) -> None:
    tuning = llvm.create_pipeline_tuning_options(speed_level=level)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    builder = llvm.create_pass_builder(target, tuning)
    # Reference counts hinder the other passes. They are pruned before, and again once inlining has paired more.
    before = llvm.create_new_module_pass_manager()
    before.add_global_dead_code_eliminate_pass()
    before.add_sroa_pass()
    before.add_simplify_cfg_pass()
    before.add_instruction_combine_pass()
    before.add_refprune_pass()
    before.run(module, builder)
    builder = llvm.create_pass_builder(target, tuning)
    passes = builder.getModulePassManager()
    passes.add_refprune_pass()
    passes.run(module, builder)


if __name__ == "__main__":
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        pickle.dump(translate(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
        sys.stdout.buffer.flush()
