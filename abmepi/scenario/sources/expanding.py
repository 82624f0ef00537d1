"""Keys that come from files or from mobility models, replaced by the inline keys that they stand for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from abmepi.scenario.sources.section import Section, names_a_file, refers_to_a_file


def expand(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return the keys with inline data in place of each file and mobility model. The schema checks the rest.

    Paths are relative to `folder`. The readers load pandas, so each is imported only when a key needs it.
    """
    expanded = dict(keys)
    places = keys.get("places")
    if names_a_file(places):
        from abmepi.scenario.sources.places import read_places

        places = read_places(Section(("places",), places, folder), keys.get("compartments"))
        expanded["places"] = dict(sorted(places.items()))

    for key in ("travel", "commuting"):
        if isinstance(given := keys.get(key), Mapping) and ("file" in given or "model" in given):
            from abmepi.scenario.sources.routes import with_routes

            expanded[key] = with_routes(Section((key,), given, folder), places)

    if isinstance(groups := keys.get("groups"), Mapping) and (
        "ages" in groups or "bands" in groups or refers_to_a_file(groups.get("contacts"))
    ):
        from abmepi.scenario.sources.groups import read_groups

        expanded["groups"] = read_groups(Section(("groups",), groups, folder))

    def with_steps(value: Any, *path: str) -> Any:
        """Return parameters, or one parameter's values by group, with steps in place of each file."""
        if not isinstance(value, Mapping):
            return value
        if path[-1] != "parameters" and names_a_file(value):
            from abmepi.scenario.sources.steps import read_steps

            return read_steps(Section(path, value, folder), keys.get("time"))
        return {key: with_steps(item, *path, str(key)) for key, item in value.items()}

    def with_own_steps(table: Any, *path: str) -> Any:
        if not isinstance(table, Mapping) or "parameters" not in table:
            return table
        return {**table, "parameters": with_steps(table["parameters"], *path, "parameters")}

    for key in ("places", "variants"):
        if isinstance(tables := expanded.get(key), Mapping):
            expanded[key] = {name: with_own_steps(table, key, str(name)) for name, table in tables.items()}
    return dict(with_own_steps(expanded))
