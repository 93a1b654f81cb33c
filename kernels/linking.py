"""Link inner kernels once, into the entry that uses them.

numba links each function with all that it calls, optimises the whole and makes machine code of it.
Code that lies ten calls deep is thus compiled ten times, though only the entry's copy ever runs.
With this pipeline an inner kernel stays a piece of LLVM code until an entry asks for it.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Piece(JITCodeLibrary):
    """The LLVM code of one kernel, without its callees'."""

    def finalize(self) -> None:
        self._finalized = True

    def _optimize_functions(self, module: Any) -> None:
        """Tidy up, so that the inliner sees each function's true size."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager(opt=1)
                passes.run(function, builder)

    def _get_module_for_linking(self) -> Any:
        """The kernel with all that it calls."""
        whole = self._final_module.clone()
        # The linker takes only what is referred to already, so callers must come first.
        for callee in reversed(_callees_first(self, {})[:-1]):
            code = callee._final_module if isinstance(callee, _Piece) else None
            whole.link_in(code or callee._get_module_for_linking(), preserve=True)
        for function in whole.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        return whole

    # numba goes on to make a Python function of each kernel. These have no machine code to call.

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: Any) -> None:
        pass


def _callees_first(library: Any, seen: dict[Any, None]) -> list[Any]:
    """The library, after every library that it needs. Those of numba's own are whole already."""
    for callee in library._linking_libraries if isinstance(library, _Piece) else ():
        if callee not in seen:
            _callees_first(callee, seen)
    seen[library] = None
    return list(seen)


class LinkedLate(Compiler):
    """numba's `pipeline_class` for a function that only compiled code calls."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Piece(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)
