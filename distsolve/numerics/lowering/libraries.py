"""Optimise each kernel once, as a whole, which halves the time to compile.

Left to itself, numba optimises every inner function and makes machine code of it, and does both again in
each caller. Here an inner function is only tidied, and waits to be linked into a kernel.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary

_OURS, _WRAPPER = "_ZN9distsolve", "_ZN7cpython"  # how the names of functions start, once mangled


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        codegen: Any = self._codegen
        module.data_layout = codegen._data_layout  # noqa: SLF001
        passes = binding.create_new_module_pass_manager()
        passes.add_simplify_cfg_pass()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.run(module, codegen._pass_builder())  # noqa: SLF001


class InnerLibrary(_Library):
    codegen = SimpleNamespace(set_env=lambda *_: None)  # it has no machine code to hold an environment

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelLibrary(_Library):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.is_declaration:
                continue
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = "internal"  # so that the arguments it never reads are dropped
                function.name += ".own"  # or the loader would give this copy to callers that pass them all
            if function.name.startswith(_WRAPPER):  # long, and run once a call
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
            elif function.name.startswith(_OURS) and b"alwaysinline" not in b" ".join(function.attributes):
                function.add_function_attribute("noinline")
        tuning = binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = False  # most loops are short: it would slow them, and compiling
        builder = binding.create_pass_builder(self._codegen._tm, tuning)  # noqa: SLF001
        builder.getModulePassManager().run(self._final_module, builder)
