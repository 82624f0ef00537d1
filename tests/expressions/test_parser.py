import math
import re

import pytest

from abmepi import InputError
from abmepi.expressions.graph import evaluate
from abmepi.expressions.parser import parse
from abmepi.scenario.flow import parse_flow


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * x", 7),
        ("x - 2 - 1", 0),
        ("12 / x / 2", 2),
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2 * x ** 2", 18),
        ("x^-1 * 6", 2),
        ("2 * -x", -6),
        ("(x > 2) + (x >= 3) + (x < 3) + (x == 3) + (x != 3)", 3),
        ("1 < x < 2", 0),
        ("1 < x <= 3 < 4", 1),
        ("1 + 1 < x", 1),
        ("min(x, 5, 2) + max(x, 1)", 5),
        ("exp(log(x)) + sqrt(x * x) + abs(-x)", 9),
        ("sin(pi / 2) + cos(0)", 2),
        ("1e3 + .5 + 1_000 + 2.E-1", 2000.7),
        ("lambda * β * max", 30),
        ("6 − x × 2\n", 0),
    ],
)
def test_value(text, value):
    (result,) = evaluate([parse(text)], {"x": 3, "lambda": 2, "β": 3, "max": 5})
    assert math.isclose(result, value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os')", "not a function"),
        ("x.real", 'unexpected "."'),
        ("x[0]", 'unexpected "["'),
        ("x if x else 1", "if(condition, a, b)"),
        ("x // 2", 'unexpected "/"'),
        ("2 x", "To multiply"),
        ("0,5", "decimals with a point"),
        ("(x + 1", "closing"),
        ("x +", "ends too soon"),
        ("", "ends too soon"),
        ("ln(x)", '"log"'),
        ("exp(1, 2)", "one argument"),
        ("min(1)", "two or more"),
        ("1e999", "finite"),
        ("(" * 200 + "1" + ")" * 200, "limit"),
        ("-" * 5000 + "1", "limit"),
        ("1+" * 20_000 + "1", "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_refusal(text, words):
    with pytest.raises(InputError, match=re.escape(words)):
        parse(text)


def test_a_long_sum_is_not_deep():
    assert evaluate([parse(" + ".join(["x"] * 3000))], {"x": 2}) == [6000]


@pytest.mark.parametrize(
    ("text", "moves"),
    [
        ("S -> E", [("S", "E")]),
        ("-> S", [(None, "S")]),
        ("I ->", [("I", None)]),
        ("X + Y -> 2 Z", [("X", "Z"), ("Y", "Z")]),
        ("S + I -> 2I", [("S", "I")]),
        ("X → X + X", [(None, "X")]),
        ("2 P -> P2", [("P", "P2"), ("P", None)]),
    ],
)
def test_who_a_flow_moves(text, moves):
    assert parse_flow(text).moves() == moves


@pytest.mark.parametrize("text", ["S", "->", "S -> E -> I", "S + -> I", "0 S -> I", "1.5 S -> I", "-> 99999 S"])
def test_bad_flow(text):
    with pytest.raises(InputError):
        parse_flow(text)
