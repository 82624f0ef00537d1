"""Record what a release offers and what it stores, for test_promises.py to hold every later version to.

At a release, run `python tests/released/record.py tests/released/VERSION` and commit that folder.
"""

import importlib
import inspect
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import typer

import abmepi
from abmepi.cli import app

PACKAGES = ["abm", "analysis", "fitting", "line_lists", "runs", "scenario", "system", "tables", "viz"]
DOCUMENTED = ["abmepi", "abmepi.viz", "deterministic"]
BUILT_BY_USERS = ["Scenario", "EpidemicModel", "Person", "RunFolder"]


class Patient(abmepi.Person):
    def on_onset(self):
        self.ill_since = self.model.t


class Ward(abmepi.EpidemicModel):
    person_class = Patient


def scenario():
    """With a little of everything that a saved model has to keep."""
    return abmepi.Scenario(
        compartments=["S", "E", "I", "R"],
        time={"end": 12, "step": 2, "start": "2024-03-01"},
        parameters={"beta": {"steps": [[0, 0.9], [7, 0.5]]}},
        traits={"contacts": {"distribution": "lognormal", "mean": 1, "sd": 0.5}},
        places={"Douala": {"initial": {"S": 50, "I": 6}}, "Kribi": {"initial": {"S": 30}}},
        travel={"routes": [{"from": "Douala", "to": "Kribi", "rate": 0.05}]},
        events=[{"at": 3, "flow": "S -> R", "count": 4}],
        transitions={
            "infection": {"flow": "S -> E", "rate": "beta * S * weighted(I, contacts) / N"},
            "onset": {"flow": "E -> I", "duration": {"distribution": "gamma", "mean": 2, "shape": 2}},
            "recovery": {"flow": "I -> R", "rate": "0.2 * I"},
        },
    )


def signature(function):
    """Each argument as its name, its kind and, if it has one that can be written, its default."""
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default).split(" at 0x")[0]] for p in found]


def members(cls):
    own = [each for each in cls.__mro__ if each.__module__.startswith(("abmepi", "deterministic"))]
    names = {name for each in own for name in (*vars(each), *inspect.get_annotations(each))}
    return sorted(name for name in names if not name.startswith("_"))


def names():
    """{name: its signature}. Of the packages that are exported but not documented, only the names are promised."""
    found = {f"abmepi.{p}.{n}": [] for p in PACKAGES for n in importlib.import_module(f"abmepi.{p}").__all__}
    found["abmepi.testing.assert_agrees"] = signature(abmepi.testing.assert_agrees)
    for module in map(importlib.import_module, DOCUMENTED):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = signature(value) if inspect.isfunction(value) or name in BUILT_BY_USERS else []
            for member in members(value) if inspect.isclass(value) else ():
                method = getattr(value, member, None)
                is_ours = inspect.isroutine(method) and method.__module__.startswith(("abmepi", "deterministic"))
                found[f"{path}.{member}"] = signature(method) if is_ours else []
    return found


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for each in c.params for flag in each.opts if flag[0] == "-") for name, c in commands.items()
    }


def key_paths(value, path=""):
    if isinstance(value, list):
        return {each for item in value for each in key_paths(item, f"{path}[]")}
    items = value.items() if isinstance(value, dict) else ()
    return {each for key, item in items for each in (f"{path}.{key}", *key_paths(item, f"{path}.{key}"))}


def json_keys():
    """Those of summary.json and fit.json."""
    sir = abmepi.load("sir")
    data = pd.DataFrame({"day": [5, 10, 15, 20, 25, 30], "ill": [5, 14, 52, 135, 236, 238]})
    results = {
        "summary.json": abmepi.compare(abmepi.simulate(sir.scaled(1000), runs=40, seed=1, engine="leap")),
        "fit.json": abmepi.fit(sir, data, observe={"ill": "I"}, estimate="beta"),
    }
    return {name: sorted(key_paths(result.to_dict()) - key_paths_of_causes(result)) for name, result in results.items()}


def key_paths_of_causes(result):
    """Which causes there are depends on the runs, and so on the version."""
    return key_paths(result.to_dict().get("causes"), ".causes")


def onsets(model):
    return sorted([person.unique_id, person.ill_since] for person in model.agents if hasattr(person, "ill_since"))


def record(folder):
    folder.mkdir(parents=True)
    scenario().save(folder / "scenario.toml")
    runs = abmepi.save_runs(scenario(), folder / "runs", runs=2, seed=5)
    model = Ward(scenario(), rng=5, line_list=True)
    for _ in range(3):
        model.step()
    model.save(folder / "model.npz")
    facts = {
        "names": names(),
        "flags": flags(),
        "json_keys": json_keys(),
        "ode": np.round(abmepi.solve(scenario()).values[-1], 8).tolist(),
        "runs": runs.to_ensemble().values.tolist(),
        "history": model.history.tolist(),
        "onsets": onsets(model),
        "moves": len(model.line_list().to_frame()),
    }
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in facts.items())
    (folder / "facts.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
