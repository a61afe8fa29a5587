"""From LLVM modules to object code that can be cached, and run later with no compiler."""

import importlib
from collections.abc import Callable

import llvmlite.binding as llvm
from llvmlite import ir

from nlmpi.native import target
from nlmpi.native.pipeline import pipeline
from nlmpi.native.program import Program
from nlmpi.native.stencil import Stencil
from nlmpi.native.translate import translate
from nlmpi.native.unrolled import unrolled


def compile_program(program: Program) -> bytes:
    return object_code(_parsed(pipeline(program)))


def compile_stencil(stencil: Stencil, single: bool) -> bytes:
    return object_code(_parsed(unrolled(stencil, single)))


def compile_loop(name: str) -> bytes:
    file, function = name.split(".")
    return compile_function(getattr(importlib.import_module(f"nlmpi.native.loops.{file}"), function))


def compile_function(loop: Callable[..., int]) -> bytes:
    """The loop's signature, a new line, and its object code."""
    signature, module = translate(loop)
    return f"{signature}\n".encode() + object_code(_parsed(module))


def assembly(program: Program) -> str:
    """The program's machine code as text, for those who tune it."""
    return str(target.machine().emit_assembly(_optimised(_parsed(pipeline(program)))))


def object_code(module: llvm.ModuleRef) -> bytes:
    return bytes(target.machine().emit_object(_optimised(module)))


def _parsed(module: ir.Module) -> llvm.ModuleRef:
    machine = target.machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return llvm.parse_assembly(str(module))


def _optimised(module: llvm.ModuleRef) -> llvm.ModuleRef:
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    # All vectors are written out, so looking for more would only take time.
    options.loop_vectorization = options.loop_interleaving = options.slp_vectorization = False
    passes = llvm.create_pass_builder(target.machine(), options)
    passes.getModulePassManager().run(module, passes)
    needed = [value.name for value in module.functions if value.is_declaration and not value.name.startswith("llvm.")]
    if needed:
        raise RuntimeError(f"compiled code must not raise or allocate, but it calls {needed}")
    return module
