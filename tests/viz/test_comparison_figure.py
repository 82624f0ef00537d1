import numpy as np
import pytest

from abmepi import InputError, compare, simulate
from tests.support import sir


def comparison_of(*places):
    scenario = sir().replace(places={name: {"initial": {"S": 200, "I": first}} for name, first in places})
    return compare(simulate(scenario, runs=30, seed=1))


def test_each_place_has_its_curves_above_its_gap():
    comparison = comparison_of(("A", 5), ("B", 50))
    curves, _, gaps, _ = comparison.plot().axes
    assert curves.get_title("left").startswith("A: ")
    assert np.array_equal(curves.lines[0].get_ydata(), comparison.mean[:, 0, 0])
    assert np.array_equal(curves.lines[1].get_ydata(), comparison.ode[:, 0, 0])
    assert gaps.lines[2].get_ydata() == pytest.approx(comparison.gap[:, 0, 0] / 200 * 100)


def test_with_many_places_the_worst_are_shown():
    figure = comparison_of(*((f"calm {n}", 0) for n in range(6)), ("wild", 1)).plot()
    assert "wild: differ" in [axes.get_title("left") for axes in figure.axes]
    assert "calm 5" in [text.get_text() for axes in figure.axes for text in axes.texts]
    assert "worst 4 of 7 places" in figure.get_suptitle().replace("\n", " ")


def test_names_are_not_read_as_mathematics(tmp_path):
    comparison = comparison_of((r"$\nosuch{$", 5))
    comparison.plot(tmp_path / "figure.svg")
    assert r"$\nosuch{$" in (tmp_path / "figure.svg").read_text()
    with pytest.raises(InputError, match=r"\.png"):
        comparison.plot(tmp_path / "figure.doc")
