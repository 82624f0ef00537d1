"""Scenarios made by Hypothesis."""

from hypothesis import strategies as st

import abmepi

NAMES = ["A", "B", "C", "D"]
CLOCKS = ["1", "t", "(t > 1.5)", "(1 + sin(3 * t))", "exp(-t)"]


@st.composite
def scenarios(draw, closed):
    """With `closed`, every flow gives as many people as it takes."""
    compartments = NAMES[: draw(st.integers(1, 4))]
    compartment, rate, clock = st.sampled_from(compartments), st.floats(0, 1.5), st.sampled_from(CLOCKS)
    transitions = {}
    for index in range(draw(st.integers(0, 4))):
        inputs = draw(st.lists(compartment, min_size=closed, max_size=2))
        size = len(inputs) if closed else draw(st.integers(not inputs, 2))
        outputs = draw(st.lists(compartment, min_size=size, max_size=size))
        people = " * ".join(inputs) + " / N" * (len(inputs) - 1) if inputs else "5"
        damping = " / (1 + N / 50)" if size > len(inputs) else ""
        transitions[f"flow{index}"] = {
            "flow": f"{' + '.join(inputs)} -> {' + '.join(outputs)}",
            "rate": f"{draw(rate)} * {draw(clock)} * {people}{damping}",
        }
    places = [f"place {index}" for index in range(draw(st.integers(1, 5)))]
    pairs = draw(st.lists(st.tuples(st.sampled_from(places), st.sampled_from(places)), unique=True, max_size=8))
    return abmepi.Scenario(
        compartments=compartments,
        time={"end": 3, "step": draw(st.sampled_from([0.4, 1, 3]))},
        transitions=transitions,
        places={place: {"initial": draw(st.dictionaries(compartment, st.integers(0, 60)))} for place in places},
        travel={
            "stay": draw(st.lists(compartment, unique=True, max_size=2)),
            "routes": [{"from": a, "to": b, "rate": f"{draw(rate)} * {draw(clock)}"} for a, b in pairs if a != b],
        },
    )
