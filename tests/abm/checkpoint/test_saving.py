"""Saving, resuming and branching."""

import json
import subprocess
import sys
import zipfile
from collections import Counter, defaultdict, deque
from functools import partial
from pathlib import Path

import mesa
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abmepi
from abmepi import EpidemicModel, InputError
from tests.abm.own_models import Vaccinee, Village
from tests.generated import scenarios
from tests.individuals import busy, fixed, outbreak
from tests.structured import GROUPS, town_and_city
from tests.support import sir

ROOT = Path(__file__).parents[3]
POLICIES = [
    {"when": "I > 40", "set": {"beta": "beta / 2"}, "mobility": 0.5},
    {"when": "I < 20", "set": {"beta": "beta"}, "mobility": 1},
    {"at": 2, "every": 4, "flow": "S -> R", "fraction": 0.05},
]


def stepped(model, steps):
    for _ in range(steps):
        model.step()
    return model


def outcome(model):
    model.run_model()
    people = [(p.unique_id, p.cell.coordinate, p.state, dict(p.traits)) for p in model.agents]
    return model.history.tolist(), people, model.steps, model.datacollector.model_vars, model.random.random()


@settings(max_examples=20)
@given(scenarios(closed=False), st.integers(0, 2), st.booleans())
def test_a_branch_is_the_uninterrupted_run(scenario, steps, records):
    model = stepped(EpidemicModel(scenario, rng=1, line_list=records), steps)
    twice = model.branch().branch()
    assert outcome(twice) == outcome(model) == outcome(stepped(EpidemicModel(scenario, rng=1), steps))


def test_a_branch_keeps_a_long_queue_of_sojourns_that_end_together():
    model = stepped(EpidemicModel(outbreak(3, fixed(5), 0.5, 12_000, 4_000, end=20, step=2), rng=1), 2)
    assert outcome(model.branch()) == outcome(model)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [0, 1, 3, 6])
@pytest.mark.parametrize(
    "scenario",
    [busy(events=POLICIES), town_and_city(0.1, groups=GROUPS, events=POLICIES).scaled(0.02)],
    ids=["individuals", "contacts"],
)
def test_a_branch_keeps_events_contacts_and_edits(scenario, steps):
    for edits in (0, 60):
        model = stepped(EpidemicModel(scenario, rng=1), steps)
        for person in model.agents.select(at_most=edits) if edits else ():
            person.state = "I"
        assert outcome(model.branch()) == outcome(model)


def describe(model):
    found = outcome(model)
    own = [
        (p.born, p.caution, [c.unique_id for c in p.contacts], p.infector and p.infector.unique_id)
        for p in model.agents
    ]
    notes = model.first_notes, model.extra.model_vars, model.tally.tolist(), model.threshold
    return json.dumps([found, own, notes, model.line_list().to_frame().to_csv()])


@pytest.mark.slow
def test_a_model_with_its_own_code_resumes_in_another_process(tmp_path):
    model = stepped(Village(busy(), 0.2, rng=1, line_list=True), 5)
    model.save(tmp_path / "village.npz")
    script = "import sys; from tests.abm.checkpoint.test_saving import *; print(describe(Village.load(sys.argv[1])))"
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "village.npz"], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == describe(model) == describe(Village(busy(), 0.2, rng=1, line_list=True))


def test_format_1_opens_whole():
    """The file is of `Village(busy(20), rng=1, line_list=True)` after four steps."""
    with pytest.warns(abmepi.AbmepiWarning, match=r"saved by abmepi 0\.1\.0"):
        model = Village.load(Path(__file__).with_name("stored") / "format-1.npz")
    assert (model.t, model.scenario, model.threshold) == (8, busy(20), 0.5)
    assert model.first_notes is model.notes[model.grid["A"]]
    assert len(model.first_notes) == model.history[:, 0, 4].sum() > 0
    assert Counter(person.state for person in model.agents) == +Counter(
        dict(zip("SEIR", model.history[-1, :, :4].sum(axis=0), strict=True))
    )
    model.run_model()
    assert (model.line_list().to_frame()["transition"] == "infection").sum() == model.history[..., 4].sum()


def stored_layout(path):
    with np.load(path) as arrays:
        header = json.loads(arrays["abmepi.json"].tobytes())
        return sorted(header), sorted(header["engine"]), {name: arrays[name].dtype for name in arrays}


def test_format_1_is_still_what_is_written(tmp_path):
    """The keys are the names of `ModelState`'s fields, so renaming one of those would change the format."""
    stepped(Village(busy(20), rng=1, line_list=True), 4).save(tmp_path / "model.npz")
    assert stored_layout(tmp_path / "model.npz") == stored_layout(Path(__file__).with_name("stored") / "format-1.npz")


def test_what_ifs_share_the_past_and_not_the_future():
    model = stepped(EpidemicModel(sir(), rng=1), 5)
    stopped = model.branch(scenario=sir().with_parameters(beta=0))
    jabbed = model.branch(scenario=sir(end=50).replace(events=[{"at": 5, "flow": "S -> R", "fraction": 1}]))
    others = [model.branch(rng=seed) for seed in (7, 7, 8)]
    for each in (model, stopped, jabbed, *others):
        each.run_model()
        assert np.array_equal(each.history[:6], model.history[:6])
    assert stopped.count("S") == model.history[5, 0, 0] > model.count("S")
    assert (jabbed.t, jabbed.history[6:, 0, [0, 3]].sum()) == (50, 0)
    assert [np.array_equal(each.history, others[0].history) for each in (model, *others[1:])] == [False, True, False]


def test_a_what_if_keeps_the_sojourns_that_are_under_way():
    model = stepped(EpidemicModel(outbreak(0, fixed(5), None, 1, 10, end=10, step=1), rng=1), 2)
    shorter = model.branch(scenario=outbreak(0, fixed(1), None, 1, 10, end=10, step=1), rng=2)
    next(iter(shorter.agents)).state = "I"
    shorter.run_model()
    assert shorter.history[:7, 0, -1].tolist() == [0, 0, 0, 1, 0, 10, 0]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (sir().replace(compartments=list("SIRD")), "compartments"),
        (sir(step=2), "report times"),
        (sir(end=3), "report times"),
        (sir().scaled(2), "scale"),
        (sir().replace(events=[{"at": 1, "set": {"beta": 0}}]), "would have come before t = 5"),
    ],
)
def test_a_what_if_that_cannot_follow_is_refused(other, message):
    with pytest.raises(InputError, match=message):
        stepped(EpidemicModel(sir(), rng=1), 5).branch(scenario=other)


def test_attributes_come_back_as_they_were():
    model = EpidemicModel(sir(5, 1), rng=1)
    gone, kept = list(model.agents)[:2]
    gone.remove()
    gone.friend, loop = kept, []
    loop.append(loop)
    data = [
        Counter("aab"),
        defaultdict(list, {(1, 2): [None]}),
        deque([1], 3),
        {frozenset("a")},
        np.float32(0.1),
        np.inf,
    ]
    model.data, model.loop, model.gone = data, loop, gone
    copy = model.branch()
    assert repr(copy.data) == repr(data)
    assert copy.loop[0] is copy.loop
    assert (copy.gone.state, copy.gone.friend) == (None, next(iter(copy.agents)))


def test_what_is_no_data_is_refused_and_the_old_file_is_kept(tmp_path):
    path, model = tmp_path / "model.npz", EpidemicModel(sir(5, 1), rng=1, person_class=Vaccinee)
    model.save(path)
    model.log = [Path()]
    with pytest.raises(InputError, match=r"EpidemicModel\.log: holds a \w*Path"):
        model.save(path)
    del model.log
    mesa.Agent(model)
    with pytest.raises(InputError, match="only people"):
        model.save(path)
    with pytest.raises(InputError, match="needs person_class again"):
        EpidemicModel.load(path)
    with pytest.raises(InputError, match="class Vaccinee, not Person"):
        EpidemicModel.load(path, person_class=abmepi.Person)
    with pytest.raises(InputError, match="of the class EpidemicModel"):
        Village.load(path)
    assert len(EpidemicModel.load(path, person_class=Vaccinee).agents) == 6


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def rewritten(path, change):
    arrays = dict(np.load(path))
    header = json.loads(arrays["abmepi.json"].tobytes())
    change(header, arrays)
    np.savez(path, **arrays | {"abmepi.json": np.frombuffer(json.dumps(header).encode(), np.uint8)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header, arrays: header.update(format=2), "from a newer abmepi"),
        (lambda header, arrays: arrays["members"].fill(10**6), "damaged"),
        (lambda header, arrays: arrays["exits"].fill(0), "damaged"),
        (lambda header, arrays: arrays["heap"]["person"].fill(-5), "damaged"),
        (lambda header, arrays: arrays["picks"].fill(1), "damaged"),
        (lambda header, arrays: arrays["own_streams"].fill(0), "damaged"),
        (lambda header, arrays: arrays["entries"]["target"].fill(256), "damaged"),
        (lambda header, arrays: arrays.pop("traits"), "damaged"),
        (lambda header, arrays: header.pop("seed"), "damaged"),
        (lambda header, arrays: header.pop("persons"), "damaged"),
        (lambda header, arrays: header["engine"].update(drawn=10**6), "damaged"),
        (lambda header, arrays: header["attributes"].update(x=["eval", "1"]), "damaged"),
    ],
)
def test_a_changed_file_is_refused(tmp_path, change, message):
    stepped(EpidemicModel(busy(50), rng=1, line_list=True), 2).save(tmp_path / "model.npz")
    rewritten(tmp_path / "model.npz", change)
    with pytest.raises(InputError, match=message):
        EpidemicModel.load(tmp_path / "model.npz")


def test_loading_runs_no_code_and_notices_damage(tmp_path):
    path, sprung = tmp_path / "model.npz", tmp_path / "sprung"
    EpidemicModel(sir(), rng=1).save(path)
    whole, member = path.read_bytes(), zipfile.ZipFile(path).getinfo("members.npy").header_offset
    rewritten(path, lambda header, arrays: arrays.update(members=np.array([Trap(sprung)])))
    for content in (path.read_bytes(), whole[:-99], whole[: member + 999] + b"\xff" + whole[member + 1000 :], b""):
        path.write_bytes(content)
        with pytest.raises(InputError, match="is damaged"):
            EpidemicModel.load(path)
    assert not sprung.exists()


class Clinic(EpidemicModel):
    """Its constructor makes things at random, and keeps people and cells where they are not saved."""

    not_saved = ("pairs",)

    def __init__(self, scenario, days, **options):
        super().__init__(scenario, **options)
        self.day, people = days.pop(), list(self.agents)
        self.pairs = [self.random.sample(people, 2) for _ in range(300)]
        self.staff = self.agents.select(at_most=100)
        for cell in self.grid:
            cell.beds, cell.properties["visits"] = 5, 0
        self.by_cell = mesa.DataCollector(
            {c.coordinate: lambda _, c=c: sum(p.state == "R" for p in c.agents) for c in self.grid}
        )

    def step(self):
        super().step()
        for first, second in self.pairs:
            if first.state == "I" and second.state == "S":
                second.state = "R"
                second.cell.beds -= 1
        self.grid["all"].properties["visits"] += len(self.staff.select(lambda person: person.state == "I"))
        self.by_cell.collect(self)


@pytest.mark.parametrize("options", [{}, {"rng": 1}, {"rng": np.random.default_rng(1)}])
def test_what_the_constructor_makes_is_made_again_around_the_same_people(options):
    model = stepped(Clinic(sir(), [3], **options), 5)
    copy, reseeded = model.branch(), model.branch(rng=2).branch()
    pairs = [[[person.unique_id for person in pair] for pair in each.pairs] for each in (model, copy, reseeded)]
    assert pairs[0] == pairs[1] == pairs[2]
    assert outcome(copy) == outcome(model)
    assert copy.by_cell.model_vars == model.by_cell.model_vars
    assert copy.grid["all"].own_attributes() == model.grid["all"].own_attributes()


@pytest.mark.parametrize("value", [partial(print, 1), lambda: 0, mesa.DataCollector()])
def test_code_that_the_constructor_would_not_make_is_refused(value):
    model = EpidemicModel(sir(5, 1))
    model.policy = value
    with pytest.raises(InputError, match=r"EpidemicModel\.policy: "):
        model.branch()


def test_a_what_if_can_move_an_event_that_is_yet_to_come():
    campaign = sir(beta=0).replace(
        parameters={"beta": 0, "gamma": 0, "day": 20},
        events=[{"at": "day", "flow": "S -> R", "count": 100}, {"at": 10, "set": {"beta": 0}}],
    )
    model = stepped(EpidemicModel(campaign, rng=1), 10)
    assert stepped(model.branch(scenario=campaign.with_parameters(day=10)), 30).count("R") == 100
    with pytest.raises(InputError, match=r"changes when events\[0\] comes"):
        model.branch(scenario=campaign.with_parameters(day=5))
    with pytest.warns(abmepi.AbmepiWarning, match='has set "beta"'):
        model.branch(scenario=campaign.with_parameters(beta=1))
    with pytest.raises(InputError, match=r"changes when events\[0\] comes"):
        stepped(model, 11).branch(scenario=campaign.with_parameters(day=30))


def test_a_what_if_with_other_routes_has_their_neighbours():
    towns = sir().replace(places={"A": {"initial": {"S": 50}}, "B": {}})
    joined = EpidemicModel(towns, rng=1).branch(scenario=towns.replace(travel={"routes": [("A", "B", 9)]}))
    assert [cell.coordinate for cell in joined.grid["A"].neighborhood] == ["B"]
    assert stepped(joined, 5).count("S", "B") == 50


def test_a_what_ifs_event_that_comes_at_once_survives_a_further_branch():
    jabbed = sir().replace(events=[{"at": 5, "flow": "S -> R", "fraction": 1}])
    what_if = stepped(EpidemicModel(sir(), rng=1), 5).branch(scenario=jabbed)
    assert what_if.count("S") > 0
    assert [stepped(each, 1).count("S") for each in (what_if.branch(), what_if.branch(rng=2), what_if)] == [0, 0, 0]


class Linked(EpidemicModel):
    """Its attributes are other names for things that change."""

    def __init__(self, scenario, **options):
        super().__init__(scenario, **options)
        self.table, self.ages = np.zeros((2, 3), order="F"), np.zeros(3, [("age", "i4"), ("risk", "f8")])
        self.row, self.risks = self.table[1, ::-1], self.ages["risk"]
        self.everyone, self.queue = self.agents, self.agents_by_type[abmepi.Person]

    def step(self):
        super().step()
        self.row += [1, 2, len(self.everyone)]
        self.risks += 1
        self.queue.shuffle(inplace=True)
        for person in list(self.queue)[:3]:
            person.remove()


def test_views_and_mesas_own_sets_stay_linked(tmp_path):
    model = stepped(Linked(busy(50), rng=1), 3)
    model.save(tmp_path / "model.npz")
    twins, expected = [model.branch(), Linked.load(tmp_path / "model.npz")], outcome(model)
    for twin in twins:
        assert outcome(twin) == expected
        assert (twin.table.tolist(), twin.ages.tolist()) == (model.table.tolist(), model.ages.tolist())


class Closed(EpidemicModel):
    def __init__(self, scenario, how, **options):
        super().__init__(scenario, **options)
        self.log = log = []
        calls, cells, agents = 0, list(self.grid), self.agents

        def count(_):
            nonlocal calls
            calls += 1
            return calls

        reporters = {
            "shared": lambda _: len(log),
            "own": count,
            "constant": lambda _: len(cells[0].agents) / len(agents),
        }
        self.collector = mesa.DataCollector({"n": reporters[how]})

    def step(self):
        super().step()
        self.collector.collect(self)


def test_a_function_that_keeps_changing_data_is_refused():
    for how in ("shared", "own"):
        with pytest.raises(InputError, match=r"Closed\.collector: keeps data"):
            stepped(Closed(sir(), how, rng=1), 2).branch()
    model = stepped(Closed(busy(50), "constant", rng=1), 2)
    assert stepped(model.branch(), 2).collector.model_vars == stepped(model, 2).collector.model_vars
