"""How a model is spelt never changes a number. At most, it makes one withheld."""

import re
from functools import cache
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abmepi
from abmepi.expressions.parser import NAME, parse
from tests.roles.examples import EXAMPLES
from tests.roles.numbers import PUBLISHED, numbers_of

BUILT_IN = {name: abmepi.load(name) for name in ("sir", "sird", "seir", "sis", "sezr")}
MODELS = PUBLISHED | EXAMPLES | BUILT_IN


@cache
def original(name):
    return numbers_of(MODELS[name])


def as_text(node, random):
    """With the factors of each product and the terms of each sum in either order."""
    if node.op in ("number", "name"):
        return f"({node.value})"
    parts = [as_text(arg, random) for arg in node.args]
    if node.op in ("+", "*"):
        random.shuffle(parts)
    if node.op == "neg":
        return f"(-{parts[0]})"
    return f"{node.op}({', '.join(parts)})" if node.op.isalpha() else f"({f' {node.op} '.join(parts)})"


def reorder_factors(keys, random):
    for transition in keys["transitions"].values():
        transition["rate"] = as_text(parse(transition["rate"]), random)


def reorder(keys, random):
    random.shuffle(keys["compartments"])
    keys["transitions"] = dict(random.sample([*keys["transitions"].items()], len(keys["transitions"])))


def rename_transitions(keys, random):
    keys["transitions"] = {f"flow{index}": each for index, each in enumerate(keys["transitions"].values())}


def rename_compartments(keys, random):
    new = {name: f"X{index}" for index, name in enumerate(keys["compartments"])}
    keys["compartments"], keys["initial"] = [*new.values()], {new[c]: n for c, n in keys["initial"].items()}
    for transition in keys["transitions"].values():
        for key in ("flow", "rate"):
            transition[key] = re.sub(rf"(?<![\w.]){NAME}", lambda name: new.get(name[0], name[0]), str(transition[key]))


def split(keys, random):
    for label in random.sample([*keys["transitions"]], 2):
        whole = keys["transitions"][label]
        keys["transitions"][label] = whole | {"rate": f"0.3 * ({whole['rate']})"}
        keys["transitions"][f"{label}_2"] = whole | {"rate": f"0.7 * ({whole['rate']})"}


def add_one_of_rate_zero(keys, random):
    source, other, driver = (random.choice(keys["compartments"]) for _ in range(3))
    flow = f"{source} -> {'' if other == source else other}"
    label = random.choice(["unused", "unused_death", "unused_infection"])
    keys.setdefault("parameters", {})["nought"] = 0
    keys["transitions"][label] = {
        "flow": flow,
        "rate": random.choice([f"0 * {source}", f"nought * {source} * {driver}"]),
    }


def check(name, changes, random):
    keys = MODELS[name].to_dict()
    for change in changes:
        change(keys, random)
    found, is_renamed = numbers_of(abmepi.Scenario(**keys)), {rename_transitions, rename_compartments} & {*changes}
    for key, expected in original(name).items():
        if expected is not None and (found[key] is not None or not is_renamed):
            assert found[key] == pytest.approx(expected, rel=1e-5, abs=1e-7), key
        assert expected is not None or found[key] is None, key


CHANGES = [reorder_factors, reorder, rename_transitions, rename_compartments, split, add_one_of_rate_zero]


@settings(max_examples=60)
@given(
    st.sampled_from([*MODELS]),
    st.lists(st.sampled_from(CHANGES), min_size=1, unique=True),
    st.randoms(use_true_random=True),
)
def test_any_changes_of_spelling(name, changes, random):
    check(name, changes, random)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_each_change_of_spelling_in_each_model(name):
    random = Random(name)
    for changes in ([rename_transitions], [rename_compartments], [rename_transitions, rename_compartments]):
        check(name, changes, random)
    for _ in range(2):
        check(name, [reorder_factors, split, add_one_of_rate_zero, reorder], random)
