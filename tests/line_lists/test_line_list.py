"""The line list and the tree. Each statistical assertion has the false-alarm level FALSE_ALARM."""

from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import abmepi
from abmepi import AbmepiWarning, EpidemicModel, InputError, line_list, simulate
from tests.generated import scenarios
from tests.individuals import busy, fixed, gamma, outbreak, scenario
from tests.structured import CONTACTS, GROUPS
from tests.support import FALSE_ALARM, distribution_p_value, mean_p_value, sir

EVENTS = [{"at": 5, "flow": "-> I", "count": 3}, {"at": 9, "flow": "I ->", "fraction": 0.3, "name": "cull"}]


def where_everyone_is(model):
    return {person.unique_id: (person.cell.coordinate, person.state) for person in model.agents}


@settings(max_examples=30)
@given(scenarios(closed=False), st.integers(0, 2**32))
def test_recording_changes_neither_the_counts_nor_the_people(model, seed):
    plain, recorded = EpidemicModel(model, rng=seed), EpidemicModel(model, rng=seed, line_list=True)
    replayed = where_everyone_is(recorded)
    plain.run_model()
    recorded.run_model()
    assert np.array_equal(plain.history, recorded.history)
    for row in recorded.line_list().to_frame().itertuples():
        replayed[row.person] = (row.place, row.state)
    assert (
        where_everyone_is(plain) == where_everyone_is(recorded) == {k: v for k, v in replayed.items() if pd.notna(v[1])}
    )


def test_the_line_list_of_a_run_adds_up_to_its_reports():
    runs = simulate(busy(events=EVENTS), runs=2, seed=3)
    table = runs.line_list(1).to_frame()
    for transition in runs.scenario.transitions:
        times = table["time"][(table["transition"] == transition) & (table["place"] == "B")]
        assert (
            np.bincount(np.searchsorted(runs.times, times), minlength=13).tolist()
            == runs.series(transition, "B")[1].tolist()
        )
    assert {"(start)", "(travel)", "(cull)", "(-> I)"} < set(table["transition"])
    assert table.equals(line_list(runs.scenario, seed=3, run=1, model=EpidemicModel).to_frame())


def test_every_infector_was_infectious_and_there_at_that_moment():
    lines = line_list(busy(1000, events=EVENTS), seed=1)
    now, infections = {}, 0
    for row in lines.to_frame().itertuples():
        assert pd.notna(row.infector) == (row.transition == "infection")
        if row.transition == "infection":
            assert now[row.infector] in [(row.place, "I"), (row.place, "E")]
            assert row.infector_place == row.place
            infections += 1
        now[row.person] = (row.place, row.state)
    tree = lines.tree()
    assert tree.number_of_edges() == infections > 2000
    assert nx.is_branching(tree)
    assert any("#2" in str(node) for node in tree)
    assert all(tree.nodes[b]["generation"] == tree.nodes[a]["generation"] + 1 for a, b in tree.edges)
    assert all(tree.nodes[a]["time"] < tree.nodes[b]["time"] for a, b in tree.edges)


def test_infectors_with_a_trait_are_right_while_their_list_changes():
    """Those without the trait must never be named. There are enough cases for a tree of four levels."""
    model = EpidemicModel(outbreak(3, fixed(5), 1, 30_000, 3_000, end=12), rng=1, line_list=True)
    for person in model.agents:
        person.traits["spread"] = 5.0 * (person.unique_id % 5 == 0)
    model.run_model()
    cases = model.line_list().cases().set_index("person")
    infected = cases.dropna(subset="infector")
    infectors = cases.loc[infected["infector"]]
    assert len(infected) > 20_000
    assert (infectors.index % 5 == 0).all()
    assert ((infected["time"].to_numpy() - infectors["time"].to_numpy()) <= 5).all()


class Waiter(abmepi.Person):
    def on_infection(self):
        """The kernel stops for this, and so finds each infector at once."""


def test_putting_off_the_search_for_an_infector_finds_the_same_one():
    varied = outbreak(3, gamma(5, 2), 0.5, 12_000, 100, end=60)
    put_off, at_once = (line_list(varied, seed=1, model=model).to_frame() for model in (None, Waiter))
    assert put_off["infector"].count() > 10_000
    pd.testing.assert_frame_equal(put_off, at_once)


@pytest.mark.parametrize("places", [42, 43, 11_000])
def test_rows_name_the_last_place_whatever_the_width_of_its_number(places):
    towns = {f"T{n}": {"initial": {"S": 1}} for n in range(places - 1)} | {"last": {"initial": {"S": 50, "I": 5}}}
    flows = {"infection": ("S -> I", "9 * S * I / N"), "recovery": ("I -> R", fixed(1))}
    table = line_list(scenario("SIR", flows, 9, places=towns), seed=1).to_frame()
    assert {*table["place"], *table["infector_place"].dropna()} == {"last"}
    assert {*table["state"]} == {"I", "R"}


@pytest.mark.parametrize(
    ("rate", "shares"),
    [
        ("S * (I + 0.5 * A) / N", [100, 100, 0]),
        ("S * (I + 0.25 * A + 0.001 * N) / N * exp(-I / 200)", [100, 50, 20.3]),
        ("S * (1 - exp(-(2 * I + A) / N))", [200, 200, 0]),
    ],
)
def test_infectors_come_from_each_term_in_proportion(rate, shares):
    flows = {"infection": ("S -> E", f"50 * {rate}"), "a": ("E -> A", fixed(99)), "i": ("E -> I", fixed(99), 0.5)}
    table = line_list(scenario("SEIA", flows, initial={"S": 20_000, "I": 100, "A": 200}), seed=1).to_frame()
    infectors = table["infector"][table["transition"] == "infection"].fillna(10**6).to_numpy(int)
    counts = np.bincount(np.searchsorted([20_100, 20_300], infectors), minlength=3)
    shares = np.array(shares) / sum(shares)
    assert counts[shares == 0].sum() == 0
    assert stats.chisquare(counts[shares > 0], counts.sum() * shares[shares > 0]).pvalue > FALSE_ALARM


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:groups.contacts is far")
@pytest.mark.parametrize(
    "force", ["mix(weighted(I, x))", "1 - exp(-mix(weighted(I, x)))", "total(weighted(I, x)) / total(N)"]
)
def test_infectors_come_from_other_groups_and_places_as_contacts_do(force):
    first = {"S": {"child": 4000, "adult": 6000}, "I": {"child": 30, "adult": 10}}
    places = {
        "A": {"initial": first},
        "B": {"initial": first | {"I": {"child": 5, "adult": 40}}},
        "C": {"initial": first},
    }
    keys = {"groups": GROUPS, "commuting": {"away": 0.5, "routes": [("A", "B", 5020)]}, "traits": {"x": gamma(1, 1)}}
    flows = {"infection": ("S -> E", f"200 * S * ({force})"), "onset": ("E -> I", fixed(99))}
    model = EpidemicModel(scenario("SEI", flows, places=places, **keys), rng=1, line_list=True)
    sources = [person for person in model.agents if person.state == "I"]
    model.run_model()
    away = np.array([[0.75, 0.25, 0], [0, 1, 0], [0, 0, 1]])
    there = away.T @ [[4030, 6010], [4005, 6040], [4030, 6010]]
    weights = []
    for person in sources:
        home, group = "ABC".index(person.cell.coordinate), GROUPS["names"].index(person.group)
        meetings = home == 0 if "total" in force else CONTACTS[1, group] * away[0] @ (away[home] / there[:, group])
        weights.append(person.traits["x"] * meetings)
    named = Counter(p.infector for p in model.grid["A"].agents if p.group == "adult" and p.state == "E")
    counts, weights = np.array([named[person] for person in sources]), np.array(weights)
    assert counts.sum() > 5000
    assert counts[weights == 0].sum() == 0
    assert distribution_p_value(np.repeat(range(counts.size), counts), weights / weights.sum()) > FALSE_ALARM


def test_generation_intervals_and_r_follow_from_the_sojourns():
    flows = {
        "infection": ("-> E", "0.2 * I"),
        "onset": ("E -> I", fixed(3)),
        "recovery": ("I -> R", fixed(5)),
    }
    lines = line_list(scenario("EIR", flows, 30, 1, initial={"I": 5000}, infected=["E", "I"]), seed=1)
    assert stats.kstest(lines.generation_intervals(until=20), stats.uniform(3, 5).cdf).pvalue > FALSE_ALARM
    table = lines.reproduction()
    assert table["unfinished"][table["time"] <= 22].sum() == 0 < table["unfinished"][23]
    assert table["cases"][0] == 5000
    early = table[:20]
    assert 2 * stats.norm.sf(abs((early["cases"] * (early["r"] - 1)).sum()) / early["cases"].sum() ** 0.5) > FALSE_ALARM
    with pytest.warns(AbmepiWarning, match="still infected at t = 30"):
        lines.offspring()


def test_which_place_seeded_which():
    places = {name: {"initial": {"S": 2000, "I": 20 * (name == "A")}} for name in "ABC"}
    model = sir(end=80).replace(places=places, travel={"routes": [("A", "B", 0.01), ("B", "C", 0.01)]})
    lines = line_list(model, seed=1)
    seeding, cases = lines.seeding(), lines.cases()
    assert seeding[["origin", "place"]].to_numpy().tolist()[:2] == [["A", "B"], ["B", "C"]]
    for place in "BC":
        assert seeding["cases"][seeding["place"] == place].sum() == (cases["place"] == place).sum() > 1000
        assert seeding["first_time"][seeding["place"] == place].min() == cases["time"][cases["place"] == place].min()


def test_infection_through_water_is_put_down_to_whoever_shed():
    flows = {"infection": ("S -> I", "0.002 * S * W"), "shedding": ("-> W", "I"), "decay": ("W ->", "W")}
    lines = line_list(
        scenario("SIRW", flows | {"recovery": ("I -> R", fixed(1))}, 99, initial={"S": 1000, "I": 20}), seed=1
    )
    cases = lines.cases()
    assert cases["person"].max() <= 1020
    assert cases["infector"].isna().sum() == 20 < len(cases) - 500
    assert set(cases["infector"].dropna()) <= set(cases["person"])


def test_one_persons_rows():
    lines = line_list(busy(), seed=1)
    table, person = (
        lines.to_frame(),
        int(lines.cases().query("person <= 300").sort_values("offspring")["person"].iloc[-1]),
    )
    expected = table[(table["person"] == person) | (table["infector"] == person).fillna(False)]
    assert lines.of(person)[1:].reset_index(drop=True).equals(expected.reset_index(drop=True))
    assert lines.of(person).iloc[0][["transition", "state"]].tolist() == ["(start)", "S"]
    assert lines.of(10**6).empty


def test_a_folder_keeps_users_names_as_text(tmp_path):
    model = sir(end=30).replace(
        places={"=1+1": {"initial": {"S": 200, "I": 5}}, "<b>": {}}, time={"end": 30, "start": "2020-03-01"}
    )
    lines = line_list(model, seed=1)
    assert len(lines.save(tmp_path)) == 7
    table = pd.read_csv(tmp_path / "line-list.csv")
    assert (len(table), table["place"][0], table["date"][0]) == (len(lines.to_frame()), "'=1+1", "2020-03-01")
    assert nx.read_graphml(tmp_path / "tree.graphml").number_of_edges() == table["infector"].count()


def test_what_has_no_line_list_says_so():
    with pytest.raises(InputError, match=r"has no individuals\. Use agents"):
        simulate(sir(), engine="counts").line_list()
    with pytest.raises(InputError, match="line_list=True"):
        EpidemicModel(sir()).line_list()
    with pytest.raises(InputError, match="no cases to speak of"):
        line_list(scenario("AB", {"go": ("A -> B", "A")}, initial={"A": 5})).tree()
    flows = {"infection": ("S -> I", "S * (I - 0.1 * weighted(I, x)) / N")}
    with pytest.raises(InputError, match="does not show who infects"):
        abmepi.line_list(scenario("SI", flows, initial={"S": 5, "I": 1}, traits={"x": fixed(1)}))


def test_someone_infected_whom_an_infection_also_moves_is_its_infector():
    flows = {
        "infection": ("S -> E", "0.2 * S * I / N"),
        "noticed": ("S + I -> E + R", "0.2 * S * I / N"),
        "onset": ("E -> I", "E"),
        "recovery": ("I -> R", "0.05 * I"),
    }
    lines = line_list(scenario("SEIR", flows, 70, initial={"S": 10**6, "I": 500}), seed=1)
    rows = lines.to_frame().query("transition == 'noticed'")
    caught, noticed = rows[rows["state"] == "E"], rows[rows["state"] == "R"]
    assert caught["infector"].tolist() == noticed["person"].tolist()
    assert noticed["infector"].isna().all()
    assert mean_p_value(lines.offspring(until=0), 0.4 / 0.25) > FALSE_ALARM
