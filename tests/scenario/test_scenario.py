import dataclasses
import pickle
import unicodedata

import networkx as nx
import pytest

import abmepi
from abmepi import AbmepiWarning, InputError, Scenario
from tests.support import decay, sir

TEXT = """\
compartments = ["S", "I", "R"]
time = { end = 10 }
[parameters]
beta = 0.5
gamma = 0.25
[transitions]
infection = { flow = "S -> I", rate = "beta * S * I / N" }
recovery = { flow = "I -> R", rate = "gamma * I" }
[places]
"Yaoundé" = { initial = { S = 990, I = 10 } }
Douala = { initial = { S = 500 } }
[travel]
routes = [{ from = "Yaoundé", to = "Douala", rate = 0.01 }]
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "measles.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return abmepi.load(path)

    return load


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("gamma * I", "gama * I", ["transitions.recovery.rate", '"gama" is not defined', 'Did you mean "gamma"?']),
        ("[parameters]", "[parametres]", ["parametres", 'Did you mean "parameters"?']),
        ("end = 10", "ends = 10", ["time.ends", 'Did you mean "end"?']),
        ("time = { end = 10 }", "", ["time: is missing"]),
        ("time = { end = 10 }", "time = 10", ["time: should be a table", "end"]),
        ("end = 10", "end = 0", ["time.end", "greater than 0"]),
        ("end = 10", "end = 1e12", ["time", "limit"]),
        ("end = 10", 'end = 10, start = "soon"', ["time.start", "date"]),
        ("end = 10", 'end = 10, start = 2020-01-01, unit = "dya"', ["time.unit", '"day"']),
        ("beta = 0.5\ngamma = 0.25", 'beta = "2 * gamma"\ngamma = "beta"', ["circular", "beta -> gamma"]),
        ("beta = 0.5", 'beta = "beta"', ["parameters.beta", "circular"]),
        ("beta = 0.5", "beta = nan", ["parameters.beta", "finite"]),
        ("beta = 0.5", "beta = inf", ["parameters.beta", "finite"]),
        ("beta = 0.5", "beta = 1" + "0" * 400, ["parameters.beta", "finite"]),
        ("beta = 0.5", 'beta = "1 / (gamma - 0.25)"', ["parameters.beta", "finite"]),
        ("beta = 0.5", "beta = true", ["parameters.beta", "number"]),
        ("beta = 0.5", 'beta = "1 / N"', ["parameters.beta", "only parameters and t"]),
        ("beta = 0.5", "beta = 1 / 2", ["line 4", "in quotes"]),
        ("beta = 0.5", "beta = 0,5", ["line 4", "with a point"]),
        ("beta = 0.5", "β = 0.5", ["line 4", "Greek"]),
        ("beta = 0.5", "beta = 0.5\nN = 1000", ["parameters.N", "number of people"]),
        ("beta = 0.5", "beta = 0.5\nS = 1", ['"S" is already a name in compartments']),
        ("beta = 0.5", "beta = { steps = [[1, 0.5]] }", ["parameters.beta", "time 0"]),
        ("beta = 0.5", "beta = { steps = [[0, 1], [5, 2], [5, 3]] }", ["parameters.beta", "increase"]),
        ("beta = 0.5", 'beta = { steps = [[0, "t"]] }', ["parameters.beta", "cannot change with time"]),
        ("beta = 0.5", "beta = { step = [[0, 1]] }", ['Did you mean "steps"?']),
        ("beta = 0.5", "beta = " + "[" * 50 + "]" * 50, ["nested too deeply"]),
        ('"S", "I", "R"', '"S", "I", "R", "I"', ["compartments", '"I" is already']),
        ('"S", "I", "R"', '"S", "I", "R", "time"', ["compartments", "column"]),
        ('"S", "I", "R"', '"S", "I", "R", "=A1"', ["compartments[3]", "not a name"]),
        ("I -> R", "I -> r", ["transitions.recovery.flow", 'Did you mean "R"?']),
        ('rate = "gamma * I"', 'rates = "gamma * I"', ["transitions.recovery.rates", 'Did you mean "rate"?']),
        ("gamma * I", "gamma", ["transitions.recovery.rate", '"gamma * I"']),
        ("gamma * I", "gamma + beta", ['"(gamma + beta) * I"']),
        ("gamma * I", "gamma * N", ["does not vanish when I is empty"]),
        ("gamma * I", "gamma * (I + 1)", ["does not vanish when I is empty"]),
        ("I = 10", "I = -10", ["places.Yaoundé.initial.I", "negative"]),
        ("I = 10", "I = 1e20", ["limit"]),
        ("I = 10", 'I = "10"', ["quotes"]),
        ("I = 10", "i = 10", ['Did you mean "I"?']),
        ("S = 500 }", "S = 500 }, parameters = { bta = 1 }", ["places.Douala.parameters", 'Did you mean "beta"?']),
        ("S = 500 }", "S = 500 }, position = [4, 100]", ["places.Douala.position", "latitude"]),
        ('to = "Douala"', 'to = "Duala"', ["travel.routes[0].to", 'Did you mean "Douala"?']),
        ('to = "Douala"', 'to = "Yaoundé"', ["travel.routes[0]", "itself"]),
        ('to = "Douala"', 'too = "Douala"', ["travel.routes[0].too", 'Did you mean "to"?']),
        ("rate = 0.01", "rate = -0.01", ["travel.routes[0].rate", "Douala", "negative"]),
        ("0.01 }", '0.01 }, { from = "Yaoundé", to = "Douala", rate = 1 }', ["routes[1]", "repeats"]),
        ("[travel]", '[travel]\nstay = ["D"]', ["travel.stay", '"D"']),
        ("[travel]", '[travel]\ndescription = "x"', ["travel.description", "top level"]),
        ("[parameters]", "initial = { S = 1 }\n[parameters]", ["initial", "places"]),
        ("[parameters]", 'source = "x"\n[parameters]', ["source", "not a known key"]),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_fault_is_named_with_its_file_and_key(load, old, new, words):
    assert old in TEXT
    with pytest.raises(InputError) as caught:
        load(TEXT.replace(old, new))
    message = str(caught.value)
    assert all(word in message for word in ["measles.toml: ", *words]), message
    assert "\n" not in message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_however_it_was_saved(load, encoding, line_end):
    assert load(TEXT.replace("\n", line_end).encode(encoding)) == load(TEXT)


def test_a_windows_code_page_is_read_with_a_warning(load):
    with pytest.warns(AbmepiWarning, match="Windows-1252"):
        assert load(TEXT.encode("cp1252")) == load(TEXT)


def test_an_accent_typed_either_way_is_the_same_name(load):
    assert load(TEXT.replace("Yaoundé", unicodedata.normalize("NFD", "Yaoundé"), 1)) == load(TEXT)


def test_what_is_not_a_scenario(load, tmp_path):
    with pytest.raises(InputError, match='Did you mean "congo-seird"'):
        abmepi.load("congo-serd")
    with pytest.raises(InputError, match="cannot be read"):
        abmepi.load(tmp_path)
    with pytest.raises(InputError, match="not text"):
        load(b"PK\x03\x04\x00\x00\x00\x00")


@pytest.mark.parametrize("rate", ["min(100, I)", "100 * (I > 0)", "max(0, I - 5)", "I / (1 + I)", "1 - exp(-I)", 0])
def test_any_rate_that_vanishes_is_allowed(rate):
    assert sir().replace(transitions={"cure": {"flow": "I -> R", "rate": rate}}).transitions["cure"].rate == rate


@pytest.mark.parametrize("name", abmepi.builtin_names())
def test_a_scenario_survives_saving_and_pickling(name, tmp_path):
    scenario = abmepi.load(name).scaled(0.5)
    scenario.save(tmp_path / "copy.toml")
    assert abmepi.load(tmp_path / "copy.toml") == scenario == pickle.loads(pickle.dumps(scenario))


def test_awkward_names_survive_saving(tmp_path):
    scenario = sir().replace(places={'a "b" = {c}\\ #.': {"initial": {"S": 1}}, "空": {}})
    scenario.save(tmp_path / "copy.toml")
    assert abmepi.load(tmp_path / "copy.toml") == scenario


def test_it_cannot_be_changed():
    counts = {"S": 9, "I": 1}
    scenario = sir().replace(initial=counts)
    counts["S"] = 0
    scenario.to_dict()["parameters"]["beta"] = 0
    scenario.graph.nodes["all"]["initial"]["S"] = 0
    assert scenario == sir().replace(initial={"S": 9, "I": 1})
    with pytest.raises(TypeError):
        scenario.parameters["beta"] = 2
    with pytest.raises(AttributeError):
        scenario.compartments = ()
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.time.end = 1


def test_with_parameters():
    scenario = decay("lambda", **{"lambda": 1})
    assert scenario.with_parameters({"lambda": 2}).parameters["lambda"] == 2
    assert scenario.parameters["lambda"] == 1
    with pytest.raises(InputError, match='Did you mean "lambda"'):
        scenario.with_parameters(lamda=2)


def test_setting_a_parameter_that_a_place_overrides_is_pointed_out(load):
    scenario = load(TEXT.replace("S = 500 }", "S = 500 }, parameters = { beta = 1 }"))
    with pytest.warns(AbmepiWarning, match='"beta" keeps its own value in "Douala"'):
        scenario.with_parameters(beta=2)


def test_from_a_graph_and_back(load):
    graph = nx.DiGraph()
    graph.add_node("Yaoundé", initial={"S": 990, "I": 10}, colour="red")
    graph.add_node("Douala", initial={"S": 500})
    graph.add_edge("Yaoundé", "Douala", rate=0.01)
    from_file = load(TEXT)
    assert from_file.replace(graph=graph) == from_file == from_file.replace(graph=from_file.graph)
    assert list(from_file.graph.edges(data="rate")) == [("Yaoundé", "Douala", 0.01)]


def test_an_undirected_edge_is_a_route_each_way():
    graph = nx.path_graph(2)
    graph.nodes[0]["initial"] = {"S": 5}
    with pytest.raises(InputError, match='has no "rate"'):
        Scenario(compartments=["S"], time={"end": 1}, graph=graph)
    nx.set_edge_attributes(graph, 0.5, "rate")
    scenario = Scenario(compartments=["S"], time={"end": 1}, graph=graph)
    assert set(scenario.graph.edges(data="rate")) == {("0", "1", 0.5), ("1", "0", 0.5)}
