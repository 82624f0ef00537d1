"""Keys that come from files or from mobility models, replaced by the inline keys that they stand for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from abmepi.scenario.sources.section import Section, is_path, names_a_file

__all__ = ["expand"]


def expand(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The keys with plain data for each file and model. Anything else is left for the schema to judge.

    Paths are relative to `folder`. The readers load pandas, so each is imported only when a key needs it.
    """
    expanded = dict(keys)
    places = keys.get("places")
    if names_a_file(places):
        from abmepi.scenario.sources.places import read_places

        places = read_places(Section(("places",), places, folder), keys.get("compartments"))
        expanded["places"] = dict(sorted(places.items()))

    for key in ("travel", "commuting"):
        given = keys.get(key)
        if isinstance(given, Mapping) and ("file" in given or "model" in given):
            from abmepi.scenario.sources.routes import with_routes

            expanded[key] = with_routes(Section((key,), given, folder), places)

    groups = keys.get("groups")
    if isinstance(groups, Mapping):
        contacts = groups.get("contacts")
        if "ages" in groups or "bands" in groups or is_path(contacts) or names_a_file(contacts):
            from abmepi.scenario.sources.groups import read_groups

            expanded["groups"] = read_groups(Section(("groups",), groups, folder))

    def with_steps(table: Any, path: tuple[str, ...]) -> Any:
        parameters = table.get("parameters") if isinstance(table, Mapping) else None
        if not isinstance(parameters, Mapping) or not any(map(names_a_file, parameters.values())):
            return table
        from abmepi.scenario.sources.steps import read_steps

        steps = {
            name: read_steps(Section((*path, "parameters", str(name)), value, folder), keys.get("time"))
            for name, value in parameters.items()
            if names_a_file(value)
        }
        return {**table, "parameters": {**parameters, **steps}}

    if isinstance(places, Mapping):
        expanded["places"] = {
            name: with_steps(place, ("places", str(name))) for name, place in expanded["places"].items()
        }
    return dict(with_steps(expanded, ()))
