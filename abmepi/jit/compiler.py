"""Compiling a kernel with numba, as one unit.

Left to itself, numba optimises every function and makes machine code of it, each time with all that it calls. So the
innermost functions are compiled once for each level above them, which was three quarters of the time to compile. Here
they are only translated to LLVM's IR, and the kernel is optimised once.
"""

from collections.abc import Callable
from functools import wraps
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding
from numba import extending, types
from numba.core import codegen, compiler, targetconfig
from numba.core.typing import templates

from abmepi.base.garbage import gc_paused
from abmepi.jit.cache import KernelCache
from abmepi.jit.declarations import DECLARATIONS, Declaration
from abmepi.jit.progress import compiling
from abmepi.jit.structs import Struct, type_of

# Kernels never allocate: they return to Python for memory. Without reference counting (_nrt), passing
# arrays between their small functions costs nothing.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_declared: set[Any] = set()


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM code whose functions are only tidied as they are added."""

    def add_ir_module(self, module: Any) -> None:
        # What is not declared inline stays out of line. That also keeps a kernel out of the code that fills its
        # structs, which it takes to be constant.
        for function in module.functions:
            if function.name.startswith("_ZN") and not function.is_declaration:
                function.attributes.add("alwaysinline" if "alwaysinline" in function.attributes else "noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, binding.create_pass_builder(self._codegen._tm, binding.create_pipeline_tuning_options()))


class _InnerLibrary(_Library):
    """The IR of a function that only kernels call, which never becomes machine code by itself."""

    codegen = property(lambda self: SimpleNamespace(set_env=lambda name, environment: None))

    def _optimize_final_module(self) -> None:
        """Leave that to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _KernelLibrary(_Library):
    """The machine code of a kernel, with its own copy of what it calls."""

    def _optimize_final_module(self) -> None:
        # LLVM can drop an internal function once it is inlined, and the arguments that one does not use.
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        # Unrolling would double the time to compile, and most loops are over a few compartments.
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization, tuning.loop_unrolling, tuning.slp_vectorization = True, False, False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _InnerCompiler(compiler.Compiler):  # type: ignore[misc]
    library_class: Any = _InnerLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _KernelCompiler(_InnerCompiler):
    library_class = _KernelLibrary

    def __init__(self, *arguments: Any) -> None:
        # More modules may have been imported since the last kernel.
        for name, declaration in [*DECLARATIONS.items()]:
            if name not in _declared:
                _declare(name, declaration)
                _declared.add(name)
        super().__init__(*arguments)

    def compile_extra(self, function: Any) -> Any:
        with compiling(), gc_paused():
            return super().compile_extra(function)


def dispatcher_for(function: Callable[..., Any]) -> Any:
    """Return numba's dispatcher for a kernel. It loads or compiles the kernel when it is called."""
    dispatcher: Any = numba.njit(pipeline_class=_KernelCompiler, **_OPTIONS)(function)
    dispatcher._cache, dispatcher.typeof_pyval = KernelCache(function), type_of
    return dispatcher


def _declare(function: Any, declaration: Declaration) -> None:
    """Tell numba how to compile calls of a function or a method."""
    form, options, owner, returns = declaration
    if options is None:

        @wraps(function)
        def signature(*kinds: Any) -> Any:
            result = types.void if returns is None else returns(types, *kinds)
            return result(*(types.int64 if isinstance(kind, types.Integer) else kind for kind in kinds))

        def generate(context: Any, *arguments: Any) -> Any:
            value = form(context, *arguments)
            return context.get_dummy_value() if returns is None else value

        extending.type_callable(function)(lambda _: signature)
        extending.lower_builtin(function, types.VarArg(types.Any))(generate)
        return

    @wraps(form)
    def choose(*arguments: Any, **_: Any) -> Any:
        return form if owner is None or arguments[0].owner is owner else None

    # Python never calls these, and the code to unpack their arguments would be most of the time to compile.
    options = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": _InnerCompiler, **options}
    if owner is not None:
        extending.overload_method(Struct, function, jit_options=options)(choose)
        return

    class Overload(templates.make_overload_template(function, choose, options, True, "never")):  # type: ignore[misc]
        def generic(self, kinds: Any, named: Any) -> Any:
            # numba would compile the function again for a narrower integer, and for a caller with other options.
            kinds = tuple(types.int64 if kind == types.int32 else kind for kind in kinds)
            with targetconfig.ConfigStack().enter(compiler.Flags()):
                return super().generic(kinds, named)

    templates.infer_global(function, types.Function(Overload))
