"""Places, routes, groups and parameters from files."""

import copy
import itertools
import random
import re
import subprocess
import sys
from contextlib import nullcontext

import networkx as nx
import pytest

import abmepi
from abmepi.base.errors import AbmepiWarning, InputError
from abmepi.scenario.sources.expanding import expand

TOWNS = "code,population,lon,lat,cases,b\n02,2000,1.5,50,0,\n01,1000,0.5,51,10,0.3\n03,500,,,0,0.4\n"
ROUTES = [("01", "02", 100), ("01", "03", 5), ("02", "01", 40), ("03", "02", 20)]
EDGES = "ori,dest,amount\n03,02,20\n01,02,100\n01,01,900\n02,01,40\n01,03,5\n02,03,0\n"
LABELLED = ",03,01,02\n01,5,,100\n03,7,0,20\n02,0,40,NA\n"
UNLABELLED = "0 40 0\n100 0 5\n20 0 0\n"
AGES = "age,value\n" + "".join(f"{age},{age + 1}\n" for age in range(12)) + "12+,22\n"


@pytest.fixture
def expanded(tmp_path):
    """Expands keys among the three towns. `data` is the text of data.csv."""
    (tmp_path / "towns.csv").write_text(TOWNS)
    (tmp_path / "ages.csv").write_text(AGES)

    def run(data="", **keys):
        (tmp_path / "data.csv").write_text(data, encoding="utf-8")
        keys = {"compartments": ["S", "I", "R"], "time": {"end": 9}, "places": {"file": "towns.csv"}, **keys}
        before = copy.deepcopy(keys)
        result = expand(keys, tmp_path)
        assert keys == before
        return result

    return run


def refused(words):
    return pytest.raises(InputError, match=".*".join(map(re.escape, words.split("..."))))


def shuffled(text, seed):
    rng = random.Random(seed)
    header, *rows = (line.split(",") for line in text.splitlines())
    order = rng.sample(range(len(header)), len(header))
    return "".join(",".join(row[n] for n in order) + "\n" for row in [header, *rng.sample(rows, len(rows))])


@pytest.mark.parametrize(
    "keys",
    [
        {"places": {"file": {"initial": {"S": 1}}}, "travel": {"routes": [("a", "b", 1)]}},
        {"places": 3, "travel": "x", "commuting": [], "groups": None, "parameters": [1]},
        {"places": {"a": object, 1: {"parameters": 2}}, "parameters": {"b": {"file": 3}}, "groups": {"contacts": 1}},
    ],
)
def test_other_keys_pass_through(keys, tmp_path):
    assert expand(keys, tmp_path) == keys


def test_a_scenario_without_files_does_not_load_pandas():
    code = "import sys; from abmepi.scenario.sources.expanding import expand; expand({'places': {'a': {}}}, None); "
    subprocess.run([sys.executable, "-c", code + "assert 'pandas' not in sys.modules"], check=True)


def test_places_take_columns_and_overrides_and_first_cases_leave_the_population(expanded):
    overrides = {"02": {"initial": {"R": {"young": 5, "old": 2}}, "parameters": {"beta": 1}, "shares": [0.5, 0.5]}}
    keys = {"file": "towns.csv", "initial": {"I": "cases"}, "parameters": {"beta": "b"}, "overrides": overrides}
    assert list(expanded(places=keys)["places"].items()) == [
        ("01", {"initial": {"S": 990, "I": 10}, "parameters": {"beta": 0.3}, "position": [0.5, 51]}),
        ("02", {**overrides["02"], "initial": {"S": 1993, "I": 0, "R": {"young": 5, "old": 2}}, "position": [1.5, 50]}),
        ("03", {"initial": {"S": 500, "I": 0}, "parameters": {"beta": 0.4}}),
    ]


def test_first_cases_in_the_order_of_the_groups_leave_the_population(expanded):
    places = expanded(places={"file": "towns.csv", "overrides": {"03": {"initial": {"I": [4, 6]}}}})["places"]
    assert places["03"]["initial"] == {"S": 490, "I": [4, 6]}


def test_the_readers_options_are_keys(expanded):
    keys = {"file": "data.csv", "name": "Ort", "population": "EW", "into": "R", "decimal": ",", "where": {"Jahr": 2020}}
    places = expanded("Ort;Jahr;EW\nUlm;2019;1.100\nUlm;2020;1.200\n", places=keys)["places"]
    assert places == {"Ulm": {"initial": {"R": 1200}}}


def test_a_total_is_no_place(expanded):
    with pytest.warns(AbmepiWarning, match="places.file: .*total: row 4"):
        assert list(expanded("name,pop\nb,1\na,2\nTotal,3\n", places={"file": "data.csv"})["places"]) == ["a", "b"]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("name,pop\na,1.500\nb,2.250\n", 'row 2, column "pop": "1.500" was read as a fraction'),
        ('name,pop\na,"1,500"\nb,20\n', 'give decimal = ","'),
    ],
)
def test_a_doubtful_population_gets_a_warning(expanded, data, words):
    with pytest.warns(AbmepiWarning, match=words):
        expanded(data, places={"file": "data.csv"})


@pytest.mark.parametrize(
    ("data", "keys", "words"),
    [
        ("name,pop\na,1\nb,2\nA,3\n", {}, 'places.file: ...row 4, column "name": "A" is in row 2 too'),
        ("name,pop\na,1\n,2\n", {}, "row 3...blank"),
        ("name,pop\na,1\nb,\n", {}, 'row 3, column "pop": has no number'),
        ('name,pop\na,1\n"b\nc",2\n', {}, "row 3...should be one line"),
        ("name,pop\na,-1\n", {}, "row 2...negative"),
        ("name,pop\na,1.234\nb,20\n", {}, 'Give decimal = "," for the first'),
        ("name,code,pop\na,1,1\n", {}, 'Give the key "name" with one of "name", "code"'),
        ("name,pop,lat\na,1,1\n", {}, 'the key "longitude"'),
        ("name,pop,lon,lat\na,1,1,95\n", {}, 'row 2, column "lat"'),
        (TOWNS, {"populaton": "x"}, 'places.populaton: ...Did you mean "population"?'),
        (TOWNS, {"decimal": ";"}, "places.decimal: should be"),
        (TOWNS, {"initial": {"I": 5}}, "places.initial.I: ...overrides"),
        (TOWNS, {"initial": {"S": "cases"}}, "places.initial.S: "),
        (TOWNS, {"overrides": {"01": {"initial": {"I": "5"}}}}, "places.overrides.01.initial: should be counts"),
        (TOWNS, {"overrides": {"1": {}}}, "places.overrides.1: ...leading zero"),
        (TOWNS, {"overrides": {"03": {"initial": {"I": 501}}}}, "row 4...500 people, but 501"),
    ],
)
def test_bad_places_are_refused(expanded, data, keys, words):
    with refused(words):
        expanded(data, places={"file": "data.csv", **keys})


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        (EDGES, {}),
        (EDGES.replace("ori,dest,amount", "a,b,c"), {"from": "a", "to": "b", "value": "c"}),
        (LABELLED, {}),
        ("note,home,01,02,03\nport,01,0,100,5\n,02,40,0,0\n,03,0,20,0\n", {}),
        (",01,02,03,Total\n01,0,40,0,40\n02,100,0,20,120\n03,5,0,0,5\n", {"rows": "to"}),
        (UNLABELLED, {"rows": "from"}),
        ("0,100,20\n40,0,0\n0,5,0\n", {"rows": "to"}),
    ],
)
def test_every_layout_gives_the_same_routes(expanded, data, keys):
    commuting = expanded(data, commuting={"file": "data.csv", "away": 0.3, **keys})["commuting"]
    assert commuting == {"away": 0.3, "routes": ROUTES}


def test_an_unlabelled_matrix_follows_inline_places_as_written_though_its_numbers_look_like_their_names(expanded):
    places = {name: {"initial": {"S": 9}} for name in "312"}
    keys = {"file": "data.csv", "rows": "from"}
    routes = expanded("0,1,2\n1,0,0\n2,3,0\n", places=places, commuting=keys)["commuting"]["routes"]
    assert routes == [("1", "3", 1), ("2", "1", 3), ("2", "3", 2), ("3", "1", 1), ("3", "2", 2)]


def test_travellers_become_rates_by_the_population_that_they_leave(expanded):
    travel = expanded(EDGES, travel={"file": "data.csv", "values": "people", "per": 10, "stay": ["I"]})["travel"]
    rates = [("01", "02", 0.01), ("01", "03", 0.0005), ("02", "01", 0.002), ("03", "02", 0.004)]
    assert travel == {"stay": ["I"], "routes": [(a, b, pytest.approx(rate)) for a, b, rate in rates]}
    assert expanded(LABELLED, travel={"file": "data.csv", "values": "rate"})["travel"]["routes"] == ROUTES


@pytest.mark.parametrize("data", [EDGES, LABELLED, "home" + LABELLED])
def test_shuffling_changes_nothing(expanded, tmp_path, data):
    results = set()
    for seed in range(8):
        (tmp_path / "towns.csv").write_text(shuffled(TOWNS, seed))
        results.add(repr(expanded(shuffled(data, seed), travel={"file": "data.csv", "values": "people"})))
    assert len(results) == 1


@pytest.mark.parametrize(
    ("data", "keys", "words"),
    [
        (EDGES + "1,03,1\n", {}, 'commuting.file: ...row 8, column "ori": "1" is not a place...leading zero'),
        (EDGES + "01,02,1\n", {}, 'row 8: the route from "01" to "02" is in row 3 too'),
        (EDGES + "03,01,\n", {}, 'row 8, column "amount": has no number'),
        (EDGES + "03,01,-2\n", {}, "row 8...negative"),
        (EDGES + "03,01,490\n", {}, "row 8...500 residents, but 510 commuters"),
        (EDGES, {"rows": "to"}, "commuting.rows: applies to a matrix"),
        (EDGES, {"routes": []}, "commuting.routes: cannot be given together"),
        (EDGES, {"model": "gravity"}, "commuting.model: cannot be given together"),
        (EDGES.replace("amount", "km"), {}, 'the key "value"'),
        ("a,b,c\n01,02,3\n", {}, '"from", "to" and "value"'),
        (LABELLED.replace(",03,01,02", ",3,1,2"), {}, 'in the header, "3"...leading zero'),
        (LABELLED.replace(",03,01,02", ",03,01,01"), {}, 'two columns for "01"'),
        (LABELLED + "01,1,1,1\n", {}, 'row 5: "01" is in row 2 too'),
        (LABELLED.replace("7,0", "7,"), {}, 'row 3, column "01": has no number'),
        ("destination" + LABELLED, {}, 'Give rows = "from"'),
        (UNLABELLED, {}, 'without labels. Give rows = "from"'),
        ("0 1\n1 0\n", {"rows": "from"}, "2 rows of 2 numbers, but there are 3 places"),
        ("0 1 600\n1 0 1\n1 1 0\n", {"rows": "to"}, 'row 1, column 3: "03" has 500 residents'),
    ],
)
def test_bad_routes_are_refused(expanded, data, keys, words):
    with refused(words):
        expanded(data, commuting={"file": "data.csv", **keys})


def test_travel_must_say_what_its_numbers_are(expanded):
    with refused("travel.values: is missing"):
        expanded(EDGES, travel={"file": "data.csv"})


@pytest.mark.parametrize("data", ["from,to,people\n01,02,1\n", ",01,02\n01,0,1\n02,0,0\n"])
def test_a_place_that_a_file_leaves_out_gets_a_warning(expanded, data):
    with pytest.warns(AbmepiWarning, match='"03"'):
        assert expanded(data, commuting={"file": "data.csv"})["commuting"]["routes"] == [("01", "02", 1)]


@pytest.mark.parametrize(("kind", "back"), [(nx.DiGraph, []), (nx.Graph, [("b", "a", 7)])])
def test_graphml_gives_places_and_routes(expanded, tmp_path, kind, back):
    graph = kind(node_default={"population": 50})
    graph.add_nodes_from([("n0", {"label": "b", "population": 80}), ("n1", {"label": "a"})])
    graph.add_edge("n1", "n0", weight=7)
    nx.write_graphml(graph, tmp_path / "g.graphml")
    keys = {"file": "g.graphml", "name": "label"}
    result = expanded(places=keys, commuting=keys)
    assert result["places"] == {"a": {"initial": {"S": 50}}, "b": {"initial": {"S": 80}}}
    assert result["commuting"]["routes"] == [("a", "b", 7), *back]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (">7<", ">-7<", 'edge from "01" to "02", attribute "weight": -7 is negative'),
        ('<node id="02" />', '<node id="01" />', 'node "01" is there 2 times'),
        ("</graphml>", "", "is not readable GraphML"),
    ],
)
def test_bad_graphml_is_refused(expanded, tmp_path, old, new, words):
    text = "\n".join(nx.generate_graphml(nx.DiGraph([("01", "02", {"weight": 7})])))
    (tmp_path / "g.graphml").write_text(text.replace(old, new))
    with refused(words):
        expanded(commuting={"file": "g.graphml"})


@pytest.mark.parametrize(
    ("data", "transpose"),
    [
        ("1,2,3\n4,5,6\n7,8,9\n", False),
        ("1,4,7\n2,5,8\n3,6,9\n", True),
        ("10+,0-4,age,5-9\n6,4,5-9,5\n9,7,10+,8\n3,1,0-4,2\n", False),
        ("age,10+,0-4,5–9\n5-9,6,4,5\n10+,9,7,8\n0-4,3,1,2\n", False),
    ],
)
def test_ages_are_binned_to_the_bands_of_the_contacts(expanded, data, transpose):
    with nullcontext() if "age" in data else pytest.warns(AbmepiWarning, match=r"the bands are 0-4, 5-9, 10\+"):
        result = expanded(data, groups={"contacts": {"file": "data.csv", "transpose": transpose}, "ages": "ages.csv"})
    assert result["groups"] == {
        "names": ["0-4", "5-9", "10+"],
        "shares": [0.15, 0.4, 0.45],
        "contacts": [[1, 2, 3], [4, 5, 6], [7, 8, 9]],
    }


def test_ranges_of_ages_in_any_order_fill_given_bands(expanded):
    keys = {"ages": "data.csv", "bands": [0, 18], "names": ["child", "adult"], "contacts": [[1, 2], [3, 4]]}
    for rows in itertools.permutations(["0-9,1\n", "10-17,2\n", "18 and over,7\n"]):
        assert expanded("age,people\n" + "".join(rows), groups=keys)["groups"]["shares"] == [0.3, 0.7]


@pytest.mark.parametrize(
    ("data", "keys", "words"),
    [
        (AGES + "3,1\n", {}, "groups.ages.file: ...row 15...the age 3 is in row 5 too"),
        (AGES.replace("\n3,4", ""), {}, "no row has the age 3"),
        (AGES.replace("12+", "old"), {}, '"old" is not an age'),
        (AGES, {"bands": [0, 20]}, '"12+" lies on both sides of 20'),
        (AGES, {"bands": [5, 10]}, "groups.bands: should be"),
        (AGES, {"shares": [1, 0]}, "groups.shares: cannot be given"),
        (AGES, {"names": ["a"]}, "1 names for 2 bands"),
        ("1,2\n3,\n", {"ages": "ages.csv", "contacts": "data.csv"}, "groups.contacts.file: ...row 2, column 2"),
        (",0-4,5+\n0-4,1,2\n", {"ages": "ages.csv", "contacts": "data.csv"}, 'has no row for "5+"'),
        (",0-9,10+\n0-9,1,2\n10+,3,4\n", {"ages": "ages.csv", "contacts": "data.csv"}, "none of its bands starts at 5"),
    ],
)
def test_bad_groups_are_refused(expanded, data, keys, words):
    with refused(words):
        expanded(data, groups={"ages": "data.csv", "bands": [0, 5], **keys})


def test_a_parameter_by_date_starts_with_the_value_in_force_and_skips_blanks(expanded):
    data = "date,beta\n2020-03-15,0.2\n2020-02-01,0.9\n2020-02-20,0.5\n2020-03-08,\n"
    time = {"end": 9, "unit": "week", "start": "2020-03-01"}
    parameters = expanded(data, time=time, parameters={"beta": {"file": "data.csv"}, "gamma": 1})["parameters"]
    assert parameters == {"beta": {"steps": [[0, 0.5], [2, 0.2]]}, "gamma": 1}


def test_a_variants_parameter_comes_from_a_column_for_each_group(expanded):
    beta = {"young": {"file": "data.csv"}, "old": 2}
    variants = expanded("t,young\n0,1\n4,3\n", variants={"v": {"parameters": {"beta": beta}}})["variants"]
    assert variants["v"]["parameters"]["beta"] == {"young": {"steps": [[0, 1], [4, 3]]}, "old": 2}


def test_a_scenario_file_finds_its_tables_beside_it(tmp_path):
    (tmp_path / "towns.csv").write_text(TOWNS)
    (tmp_path / "trips.csv").write_text(EDGES)
    (tmp_path / "model.toml").write_text(
        'compartments = ["S"]\ntime.end = 1\nplaces.file = "towns.csv"\n'
        'travel = { file = "trips.csv", values = "people" }'
    )
    scenario = abmepi.load(tmp_path / "model.toml")
    assert scenario.places["02"].initial == {"S": 2000}
    assert tuple(scenario.travel.routes[0]) == ("01", "02", 0.1)


def test_a_places_parameter_comes_from_its_rows(expanded):
    beta = {"file": "data.csv", "column": "b", "where": {"town": "x"}}
    places = expanded("day,town,b\n0,x,1\n0,y,2\n4,x,3\n", places={"x": {"parameters": {"beta": beta}}})["places"]
    assert places == {"x": {"parameters": {"beta": {"steps": [[0, 1], [4, 3]]}}}}


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("day,beta\n0,\n3,1\n", "parameters.beta.file: ...row 3: the first value"),
        ("date,beta\n2020-03-01,1\n", "time.start = 2020-03-01"),
        ("week,beta\n0,1\n1,2\n", 'time.unit is "day"'),
        ("day,town,beta\n0,x,1\n0,y,2\n", 'the key "where", as in where = { "town" = "x" }.'),
    ],
)
def test_bad_steps_are_refused(expanded, data, words):
    with refused(words):
        expanded(data, parameters={"beta": {"file": "data.csv"}})
