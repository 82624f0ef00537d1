"""The gravity and radiation models, against values worked out by hand."""

import math
import random
from pathlib import Path

import numpy as np
import pytest

from abmepi.base.errors import InputError
from abmepi.scenario.sources.expanding import expand
from abmepi.scenario.sources.mobility import distances


def on_the_equator(**towns):
    return {name: {"initial": {"S": people}, "position": [east, 0]} for name, (people, east) in towns.items()}


LINE = on_the_equator(a=(100, 0), b=(200, 1), c=(300, 3))


def routes(places, key="travel", **model):
    return {(a, b): value for a, b, value in expand({"places": places, key: model}, Path())[key]["routes"]}


def out_of(origin, found):
    return {b: value for (a, b), value in found.items() if a == origin}


def test_distances_follow_great_circles():
    km = distances(np.array([[0, 60], [180, 60], [179, 0], [-179, 0]]))
    assert [km[0, 1], km[2, 3]] == pytest.approx([60 * 111.195, 2 * 111.195], rel=1e-5)


@pytest.mark.parametrize(
    ("powers", "to_b"),
    [
        ({}, 6 / 7),  # 200 / 1 against 300 / 9
        ({"distance_power": 1}, 2 / 3),  # 200 against 100
        ({"distance_power": 0, "population_power": 2}, 4 / 13),
    ],
)
def test_gravity(powers, to_b):
    found = routes(LINE, model="gravity", rate=0.1, **powers)
    assert out_of("a", found) == pytest.approx({"b": 0.1 * to_b, "c": 0.1 * (1 - to_b)})


def test_radiation():
    # From a: 100·200 / (100·300) = 2/3 and 100·300 / (300·600) = 1/6, which sum to 1 − 100/600.
    # From b: 1/3 and 1/3. From c: 300·200 / (300·500) = 2/5 to b, and 300·100 / (500·600) = 1/10 to a.
    expected = {("a", "b"): 8, ("a", "c"): 2, ("b", "a"): 10, ("b", "c"): 10, ("c", "a"): 6, ("c", "b"): 24}
    assert routes(LINE, "commuting", model="radiation", share=0.1) == pytest.approx(expected)


def test_places_at_one_distance_share_by_population_whatever_the_rounding():
    # The ring of 400 draws 100·400 / (100·500) = 0.8, and d 100·500 / (500·1000) = 0.1.
    places = on_the_equator(a=(100, 0.2), b=(100, 0.1), c=(300, 0.3), d=(500, 5))
    assert out_of("a", routes(places, model="radiation", rate=0.9)) == pytest.approx({"b": 0.2, "c": 0.6, "d": 0.1})


def test_one_position_for_two_places_suits_radiation_but_not_gravity():
    places = on_the_equator(a=(100, 0), b=(200, 0), c=(300, 3))
    assert out_of("a", routes(places, model="radiation", rate=1)) == pytest.approx({"b": 0.8, "c": 0.2})
    with pytest.raises(InputError, match='"a" and "b" have the same position'):
        routes(places, model="gravity", rate=1)


@pytest.mark.parametrize("model", ["gravity", "radiation"])
def test_neither_the_order_of_places_nor_an_empty_one_matters(model):
    rng = random.Random(1)
    places = on_the_equator(**{f"p{n}": (rng.uniform(1, 1e5), rng.uniform(0, 9)) for n in range(30)})
    found = routes(places, model=model, rate=0.1)
    assert math.fsum(out_of("p7", found).values()) == pytest.approx(0.1)
    other = dict(rng.sample(list(places.items()), 30)) | on_the_equator(empty=(0, 4))
    assert list(routes(other, model=model, rate=0.1).items()) == list(found.items())


@pytest.mark.parametrize(
    ("places", "keys", "words"),
    [
        (LINE, {"model": "gravty", "share": 0.1}, 'Did you mean "gravity"'),
        (LINE, {"model": "gravity"}, "commuting.share: is missing"),
        (LINE, {"model": "gravity", "share": 10}, "from 0 to 1"),
        (LINE, {"model": "radiation", "share": 0.1, "distance_power": 1}, "distance_power: is not a known key"),
        (LINE | {"d": {"initial": {"S": 1}}}, {"model": "gravity", "share": 0.1}, "places.d.position"),
        (LINE | {"d": {"initial": {"S": "1"}}}, {"model": "gravity", "share": 0.1}, "places.d.initial"),
        (None, {"model": "gravity", "share": 0.1}, "needs places"),
    ],
)
def test_bad_models_are_refused(places, keys, words):
    with pytest.raises(InputError, match=words):
        routes(places, "commuting", **keys)
