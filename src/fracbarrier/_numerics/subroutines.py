"""A quicker way to compile the functions that only kernels call.

Numba optimises each function and makes machine code of it, and then does both again inside each caller. Here
a subroutine is only translated, and its kernel does the rest once. That overrides private methods of Numba's,
so where they are missing its own way is used. benchmarks/start_up.py shows what is gained.
"""

from typing import Any

from numba.core import codegen, compiler

_IDLE = (
    "InlineClosureLikes",
    "NopythonRewrites",
)  # passes for closures and array expressions, which none has


class _Unloaded:
    """Stands for the code generator of a library that is never run, and so has no environment to set."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> Any:
        return _Unloaded(self._codegen)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes[:] = [each for each in pipeline.passes if each[0].__name__ not in _IDLE]
        return pipelines


_KNOWN = all(hasattr(codegen.JITCodeLibrary, name) for name in vars(_Library) if not name.startswith("__"))
PIPELINE = _Compiler if _KNOWN else compiler.Compiler
