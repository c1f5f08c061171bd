"""The passes from bytecode to a library, less those for closures, `with` and whatever else no kernel uses."""

from typing import Any

from numba.core import typed_passes as typed
from numba.core import untyped_passes as untyped
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager, register_pass

from distsolve.numerics.lowering.emitter import Emitter
from distsolve.numerics.lowering.libraries import InnerLibrary, KernelLibrary


@register_pass(mutates_CFG=True, analysis_only=False)
class _Emitting(typed.NativeLowering):
    _name = "distsolve_lowering"
    lowering_class = Emitter


_PASSES = (
    untyped.TranslateByteCode,
    untyped.FixupArgs,
    untyped.IRProcessing,
    untyped.GenericRewrites,  # finds the indices that are constants
    untyped.InlineInlinables,
    untyped.ReconstructSSA,
    typed.NopythonTypeInference,
    typed.PreLowerStripPhis,
    typed.AnnotateTypes,
    _Emitting,
    typed.NoPythonBackend,
)


class Pipeline(CompilerBase):
    def define_pipelines(self) -> list[PassManager]:
        passes = PassManager("distsolve")
        for step in _PASSES:
            passes.add_pass(step)
        passes.finalize()
        return [passes]

    def compile_extra(self, func: Any) -> Any:
        kind = InnerLibrary if self.state.flags.no_cpython_wrapper else KernelLibrary
        self.state.library = kind(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)
