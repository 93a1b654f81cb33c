"""Optimise and assemble a kernel once, as part of the entry that calls it.

numba does both for every function together with all that it calls, so the code at the bottom of a
chain of ten calls is compiled ten times. A function that Python never calls needs no machine code
of its own. This leans on numba's internals; without it, compiling is only slower.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedOnly(JITCodeLibrary):
    """LLVM code that is only ever linked into its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # numba keeps this copy for the callers.
        # It also stores each function's environment in a global, which is all that must be built.
        names = [each.name for each in self._final_module.global_variables]
        self._final_module = llvm.parse_assembly(
            "\n".join(f'@"{name}" = common global i8* null' for name in names if "NumbaEnv" in name)
        )
        super()._finalize_final_module()


class LinkedOnlyCompiler(Compiler):
    """numba's `pipeline_class` for a function that only compiled code calls."""

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _LinkedOnly(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()
