"""Expressions compiled to machine code.

This is the only code that varies by model. It goes from the expression graph straight to LLVM, which
takes milliseconds, and in which names are only positions: no text of the user's is ever code.
"""

from functools import lru_cache
from typing import Any

from llvmlite import binding, ir

from abmepi.scenario.expression import COMPARISONS, TIME, Expr, fold, walk
from abmepi.system.jit import PROGRAM_TYPE

_INSTRUCTIONS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv", "neg": "fneg"}
_INTRINSICS = {"^": "pow", "abs": "fabs", "min": "minimum", "max": "maximum", "fmin": "minnum", "fmax": "maxnum"}
_ZERO = ir.Constant(ir.DoubleType(), 0.0)
_TOO_LARGE_TO_OPTIMISE = 5_000  # nodes; LLVM's time grows faster than the size


class Program:
    """out = outputs(t, first, second), where `first` and `second` list the leaves that are read from arrays."""

    def __init__(self, outputs: tuple[Expr, ...], first: tuple[Expr, ...], second: tuple[Expr, ...]) -> None:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            opt=2 if len(walk(outputs)) < _TOO_LARGE_TO_OPTIMISE else 0, jit=True
        )
        module = binding.parse_assembly(str(_translate(outputs, first, second)))
        self._engine = binding.create_mcjit_compiler(module, machine)  # the code lives as long as this does
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("program")


@lru_cache(maxsize=256)
def compile_program(outputs: tuple[Expr, ...], first: tuple[Expr, ...], second: tuple[Expr, ...] = ()) -> Program:
    return Program(outputs, first, second)


def _translate(outputs: tuple[Expr, ...], first: tuple[Expr, ...], second: tuple[Expr, ...]) -> Any:
    module = ir.Module()
    module.triple = binding.get_process_triple()
    function = ir.Function(module, PROGRAM_TYPE, "program")
    builder = ir.IRBuilder(function.append_basic_block())
    t, first_array, second_array, out = function.args
    inputs = {leaf: (first_array, i) for i, leaf in enumerate(first)}
    inputs |= {leaf: (second_array, i) for i, leaf in enumerate(second)}

    def element(array: Any, index: int) -> Any:
        return builder.gep(array, [ir.Constant(ir.IntType(64), index)])

    def visit(node: Expr, args: list[Any]) -> Any:
        if node.op == "number":
            return ir.Constant(ir.DoubleType(), node.value)
        if node is TIME:
            return t
        if node.op == "name":
            return builder.load(element(*inputs[node]))
        if node.op == "^" and node.args[1].value in (2, 3):
            square = builder.fmul(args[0], args[0])
            return square if node.args[1].value == 2 else builder.fmul(square, args[0])
        return _operation(builder, node.op, args)

    for index, value in enumerate(fold(outputs, visit)):
        builder.store(value, element(out, index))
    builder.ret_void()
    return module


def _operation(builder: Any, op: str, args: list[Any]) -> Any:
    def is_zero(value: Any) -> Any:
        return builder.fcmp_ordered("==", value, _ZERO)

    if op in _INSTRUCTIONS:
        return getattr(builder, _INSTRUCTIONS[op])(*args)
    if op in COMPARISONS:
        compare = builder.fcmp_unordered if op == "!=" else builder.fcmp_ordered
        return builder.uitofp(compare(op, *args), ir.DoubleType())
    if op == "where":
        return builder.select(is_zero(args[0]), args[2], args[1])
    if op == "gate":
        return builder.select(builder.or_(is_zero(args[0]), is_zero(args[1])), _ZERO, builder.fmul(*args))
    if op == "ratio":
        return builder.select(is_zero(args[0]), _ZERO, builder.fdiv(*args))
    signature = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * len(args))
    intrinsic = builder.module.declare_intrinsic(f"llvm.{_INTRINSICS.get(op, op)}", [ir.DoubleType()], signature)
    return builder.call(intrinsic, args)
