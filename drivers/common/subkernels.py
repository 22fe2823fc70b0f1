"""Subkernels that cost a first start as little as they can.

numba would compile a subkernel once for each constant that it is called with, and optimise each
copy with all that it calls down to machine code. None of that code ever runs: a kernel links the
LLVM modules of its subkernels in, and optimises the whole again. So here they stop at the module.

This relies on numba's internals, so `jit` uses it only with the releases that it was tried on.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
from numba.core import codegen, compiler, registry
from numba.core.types.misc import unliteral


def linked_only(function: Callable[..., Any], **options: Any) -> Any:
    """As `numba.njit`, but with no machine code of its own unless Python calls it."""
    return _Subkernel(function, options)


class _Subkernel(registry.CPUDispatcher):
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._options = options
        bare = options | {"nopython": True, "no_cpython_wrapper": True}
        super().__init__(function, targetoptions=bare, pipeline_class=_Compiler)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # LLVM folds the constants in when it inlines the one copy.
        return super().get_call_template(tuple(map(unliteral, args)), kws)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result

    def __call__(self, *args: Any) -> Any:
        return self._for_python(*args)

    @cached_property
    def _for_python(self) -> Any:
        return numba.njit(**self._options)(self.py_func)


class _Compiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = module = _Module(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        # Callers look a function up by its entry point, which can be any unique key.
        context.insert_user_function(module, result.fndesc, [module])
        # The rest is only for inspection, and would hold every stage of the compilation in memory.
        return result._replace(entry_point=module, type_annotation=None, call_helper=None)


class _Module(codegen.JITCodeLibrary):
    """Each function is still simplified by itself: without that, linking takes far more memory."""

    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
