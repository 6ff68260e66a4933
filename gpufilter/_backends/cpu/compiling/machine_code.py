"""LLVM's part: from its intermediate form to an object file, and from that to a function."""

from __future__ import annotations

import functools

import llvmlite.binding as llvm

from .processors import Processor, host

ENTRY = "kernel"
# llvmlite 0.45 took away both the explicit start-up and the older pass manager.
_IS_LEGACY = hasattr(llvm, "create_module_pass_manager")

if _IS_LEGACY:
    llvm.initialize()
llvm.initialize_native_target()
llvm.initialize_native_asmprinter()


def object_file(text: str, processor: Processor) -> bytes:
    machine = _shared_machine(processor)
    # A context of its own keeps Numba's types apart from ours, and frees all memory at the end.
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = processor.triple, str(machine.target_data)
        _tidy(module, machine)
        return machine.emit_object(module)


class Loaded:
    """An object file in executable memory, which is freed with this object."""

    def __init__(self, contents: bytes) -> None:
        # An engine takes over the machine that it is given.
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _new_machine(host()))
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(contents))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(ENTRY)


def _tidy(module: llvm.ModuleRef, machine: llvm.TargetMachine) -> None:
    """Kernels are emitted as they should run, so LLVM's full optimiser only doubles the time."""
    if _IS_LEGACY:
        passes = llvm.create_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combining_pass()
        passes.add_cfg_simplification_pass()
        passes.add_loop_rotate_pass()
        passes.run(module)
        return
    passes = llvm.create_new_function_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.add_loop_rotate_pass()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options())
    passes.run(module.get_function(ENTRY), builder)


def _new_machine(processor: Processor) -> llvm.TargetMachine:
    # As Numba has it: MCJIT resolves x86 code only if it is static.
    relocation = "static" if processor.triple.startswith("x86") else "default"
    return llvm.Target.from_triple(processor.triple).create_target_machine(
        processor.name, processor.features, reloc=relocation, codemodel="jitdefault", jit=True
    )


_shared_machine = functools.cache(_new_machine)
