"""Compiling expressions to machine code.

This is the only code that varies by model. The expression graph goes straight to LLVM, which takes milliseconds.
Names become positions in arrays on the way, so none of the user's text is ever run as code.
"""

import os
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from llvmlite import binding, ir

from abmepi.expressions.graph import COMPARISONS, TIME, Expr, fold
from abmepi.expressions.parser import parse
from abmepi.jit.intrinsics import PROGRAM_TYPE

_INSTRUCTIONS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv", "neg": "fneg"}
_INTRINSICS = {"^": "pow", "abs": "fabs", "min": "minimum", "max": "maximum", "fmin": "minnum", "fmax": "maxnum"}
# Not every LLVM has a tanh. Near 0, where the exponential form loses its digits, this takes the Taylor series.
_TANH = parse("if(abs(x) < 0.01, x * (1 - x^2 * (1/3 - x^2 * (2/15 - x^2 * 17/315))), 1 - 2 / (exp(2 * x) + 1))")
_TOO_LONG_TO_OPTIMISE = 10_000  # instructions; LLVM's time grows faster than the size


class Emitter:
    """A writer of one LLVM function of PROGRAM_TYPE, whose values are doubles or, with a `width`, vectors of them."""

    def __init__(self, width: int | None = None) -> None:
        self.module = ir.Module()
        self.module.triple = binding.get_process_triple()
        self.function = ir.Function(self.module, PROGRAM_TYPE, "program")
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        self._width = width
        self.real = ir.VectorType(ir.DoubleType(), width) if width else ir.DoubleType()
        self._conditions: dict[int, Any] = {}  # the boolean behind each comparison's 0 or 1, by the value's id

    def constant(self, value: float, kind: Any = None) -> Any:
        """Return a constant of the LLVM type `kind`, by default `real`, with the same value in every lane."""
        return ir.Constant(kind or self.real, [value] * self._width if self._width else value)

    def element(self, array: Any, index: int) -> Any:
        """Emit the address of an array's element."""
        return self.builder.gep(array, [ir.Constant(ir.IntType(64), index)])

    def emit(self, outputs: Sequence[Expr], read: Callable[[Expr], Any]) -> list[Any]:
        """Emit the code for the outputs, and return their LLVM values. `read` gives the value of each name."""

        def visit(node: Expr, args: list[Any]) -> Any:
            if node.op == "number":
                return self.constant(node.value)
            if node.op == "name":
                return read(node)
            if node.op == "^" and node.args[1].value in (2, 3):
                square = self.builder.fmul(args[0], args[0])
                return square if node.args[1].value == 2 else self.builder.fmul(square, args[0])
            return self._operation(node.op, args)

        return fold(outputs, visit)

    def is_true(self, value: Any) -> Any:
        """Emit the test of whether a value is not zero. NaN counts as true."""
        known = self._conditions.get(id(value))
        return self.builder.fcmp_unordered("!=", value, self.constant(0.0)) if known is None else known

    def _operation(self, op: str, args: list[Any]) -> Any:
        builder, zero = self.builder, self.constant(0.0)
        if op in _INSTRUCTIONS:
            return getattr(builder, _INSTRUCTIONS[op])(*args)
        if op in COMPARISONS:
            condition = (builder.fcmp_unordered if op == "!=" else builder.fcmp_ordered)(op, *args)
            value = builder.select(condition, self.constant(1.0), zero)
            self._conditions[id(value)] = condition
            return value
        if op == "where":
            return builder.select(self.is_true(args[0]), args[1], args[2])
        if op == "gate":
            return builder.select(builder.and_(*map(self.is_true, args)), builder.fmul(*args), zero)
        if op == "mod":
            return builder.fsub(args[0], builder.fmul(args[1], self._operation("floor", [builder.fdiv(*args)])))
        if op == "tanh":
            return self.emit([_TANH], lambda _: args[0])[0]
        if op == "ratio":
            return builder.select(self.is_true(args[0]), builder.fdiv(*args), zero)
        name = f"llvm.{_INTRINSICS.get(op, op)}.{f'v{self._width}' if self._width else ''}f64"
        signature = ir.FunctionType(self.real, [self.real] * len(args))
        return builder.call(self.module.globals.get(name) or ir.Function(self.module, signature, name), args)


def _processor() -> tuple[str, str]:
    """Return the name and features of the processor to compile for. numba's settings override them, as for kernels."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    except RuntimeError:
        return binding.get_host_cpu_name(), ""


class Program:
    """An emitted function, compiled for this processor. Its address is valid for as long as this object exists."""

    def __init__(self, emitter: Emitter) -> None:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        cpu, features = _processor()
        length = sum(len(block.instructions) for block in emitter.function.blocks)
        machine = binding.Target.from_triple(emitter.module.triple).create_target_machine(
            cpu=cpu, features=features, opt=2 if length < _TOO_LONG_TO_OPTIMISE else 0, jit=True
        )
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(str(emitter.module)), machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("program")


@lru_cache(maxsize=256)
def compile_program(outputs: tuple[Expr, ...], first: tuple[Expr, ...], second: tuple[Expr, ...] = ()) -> Program:
    """Return the program (t, first array, second array, out) that writes the outputs' values into `out`.

    `first` and `second` list the names whose values the two arrays hold, in order.
    """
    emitter = Emitter()
    t, first_array, second_array, out = emitter.function.args
    inputs = {
        leaf: (array, i)
        for array, leaves in [(first_array, first), (second_array, second)]
        for i, leaf in enumerate(leaves)
    }

    def read(leaf: Expr) -> Any:
        return t if leaf is TIME else emitter.builder.load(emitter.element(*inputs[leaf]))

    for index, value in enumerate(emitter.emit(outputs, read)):
        emitter.builder.store(value, emitter.element(out, index))
    emitter.builder.ret_void()
    return Program(emitter)
