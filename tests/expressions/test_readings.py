"""The three readings of an expression must agree: NumPy's, the compiled one and its bounds."""

import ctypes
import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from abmepi.expressions.graph import COMPARISONS, UNARY_FUNCTIONS, evaluate, name, walk
from abmepi.expressions.intervals import Interval, enclose
from abmepi.expressions.parser import parse
from abmepi.expressions.printer import to_text
from abmepi.expressions.quantities import Quantity
from abmepi.jit.emitter import compile_program


def texts_of(leaves):
    return st.recursive(
        st.sampled_from(leaves),
        lambda inner: (
            st.builds("({} {} {})".format, inner, st.sampled_from([*"+-*/^%", "and", "or", *COMPARISONS]), inner)
            | st.builds("{}({})".format, st.sampled_from([*UNARY_FUNCTIONS, "-"]), inner)
            | st.builds("(not {})".format, inner)
            | st.builds("if({}, {}, {})".format, inner, inner, inner)
            | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner)
        ),
        max_leaves=6,
    )


texts = texts_of(["x", "x", "y", "0", "0.5", "2", "3", "(-1)"])
values = st.integers(-40, 40).map(lambda n: n / 8)


def run_compiled(outputs, **inputs):
    program = compile_program(tuple(outputs), tuple(map(name, inputs)))
    array, out = np.array(list(inputs.values()), dtype=float), np.empty(len(outputs))
    signature = ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 3)
    signature(program.address)(0.0, array.ctypes.data, None, out.ctypes.data)
    return out


@settings(max_examples=300)
@given(texts, values, values)
def test_compiled_code_equals_numpy(text, x, y):
    (expected,) = evaluate([parse(text)], {"x": x, "y": y})
    assert run_compiled([parse(text)], x=x, y=y)[0] == pytest.approx(expected, rel=1e-9, nan_ok=True)


@settings(max_examples=500)
@given(texts, values, values, values)
def test_bounds_hold_everywhere_between(text, a, b, y):
    expression, points = parse(text), {"x": np.linspace(a, b, 201), "y": y}
    if not all(np.isfinite(part).all() for part in evaluate(list(parts_of(expression)), points)):
        return
    (bounds,) = enclose([expression], {name("x"): Interval(name("low"), name("high"))})
    low, high = run_compiled(bounds, low=min(a, b), high=max(a, b), y=y)
    (actual,) = evaluate([expression], points)
    slack = 1e-9 * (1 + np.abs(actual))
    assert not (actual + slack < low).any()
    assert not (actual - slack > high).any()


def parts_of(expression):
    yield expression
    for argument in expression.args:
        yield from parts_of(argument)


@pytest.mark.parametrize(
    ("text", "expected"),
    [("x^2", (0, 4)), ("sin(x)", (np.sin(-1), 1)), ("abs(x)", (0, 2)), ("1 / (x + 2)", (0.25, 1)), ("x > 5", (0, 0))],
)
def test_bounds_are_tight_where_x_appears_once(text, expected):
    (bounds,) = enclose([parse(text)], {name("x"): Interval(name("low"), name("high"))})
    assert evaluate(bounds, {"low": -1, "high": 2}) == pytest.approx(expected)


QUANTITIES = ["mix(I)", "total(N)", "total(weighted(I, spread))", "cumulative(onset)", "initial(S)"]


@settings(max_examples=500)
@given(texts_of(["x", "β", "t", "0", "0.1", "1e-7", "1e22", "pi", "(-1)", *QUANTITIES]))
def test_printed_text_is_read_back_as_the_same_expression(text):
    expression = parse(text)
    assume(all(np.isfinite(node.value) for node in walk([expression]) if node.op == "number"))
    assert parse(to_text(expression)) is expression


@pytest.mark.parametrize(
    "text", ["a - (b - c) / -d^-2", "(-2)^x * (a^b)^c", "(a < b) < c", "1e-07 * mix(weighted(I, spread)) / total(N)"]
)
def test_only_the_brackets_that_are_needed_are_printed(text):
    assert to_text(parse(text)) == text


def test_a_quantity_keeps_its_parts_through_a_pickle():
    mix = Quantity("mix", Quantity("weighted", "I", "spread"), weight=parse("2 * c"), note="c", setting=1)
    (leaf,) = pickle.loads(pickle.dumps(name(mix))).names
    assert (leaf.function, leaf.argument.argument, leaf.argument.trait) == ("mix", "I", "spread")
    assert (leaf, leaf.weight, leaf.setting) == (mix, parse("2 * c"), 1)
