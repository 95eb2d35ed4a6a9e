"""Bitcode to object code. No step may reorder or fuse arithmetic, so results depend only on whether there is FMA."""

from functools import cache
from typing import Any

from llvmlite import binding

from ..kernels.library import KernelError
from .targets import C_FUNCTIONS


@cache
def _machine(triple: str, processor: str) -> Any:
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    target = binding.Target.from_triple(triple)
    return target.create_target_machine(cpu=processor, opt=3, reloc="pic", codemodel="small")


def _optimise(module: Any, machine: Any, vectorise: bool) -> None:
    options = binding.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = options.loop_unrolling = options.loop_interleaving = vectorise
    options.slp_vectorization = False
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)


def _for_machine(code: bytes, machine: Any) -> Any:
    module = binding.parse_bitcode(code, binding.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return module


def simplify(code: bytes, triple: str, processor: str) -> bytes:
    """The work that a platform's variants share: all but the entry point is inlined or dropped, and tidied."""
    module = _for_machine(code, machine := _machine(triple, processor))
    for value in *module.functions, *module.global_variables:
        if not value.is_declaration and value.name != "entry":
            value.linkage = "internal"
    _optimise(module, machine, vectorise=False)
    needed = [value.name for value in (*module.functions, *module.global_variables) if value.is_declaration]
    if missing := [name for name in needed if not name.startswith(("llvm.", "precond_")) and name not in C_FUNCTIONS]:
        raise KernelError(f"it needs {', '.join(missing)}, which the library lacks; a kernel may not allocate or raise")
    return bytes(module.as_bitcode())


def emit(code: bytes, triple: str, processor: str, symbol: str) -> bytes:
    module = _for_machine(code, machine := _machine(triple, processor))
    entry = module.get_function("entry")
    entry.name, entry.visibility = symbol, "hidden"
    _optimise(module, machine, vectorise=True)
    return bytes(machine.emit_object(module))
