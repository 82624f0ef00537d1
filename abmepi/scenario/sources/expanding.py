"""Keys that come from files or from mobility models, replaced by the inline keys that they stand for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from abmepi.scenario.sources.section import Section, names_a_file, refers_to_a_file
from abmepi.scenario.sources.time_table import with_end_as_time
from abmepi.scenario.values import spells_a_date


def expand(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return the keys with inline data in place of each file and mobility model. The schema checks the rest.

    Paths are relative to `folder`. The readers load pandas, so each is imported only when a key needs it.
    """
    expanded = dict(keys)
    if isinstance(time := keys.get("time"), Mapping) and spells_a_date(time.get("end")):
        time = expanded["time"] = with_end_as_time(time)
    places = keys.get("places")
    if names_a_file(places):
        from abmepi.scenario.sources.places import read_places

        places = read_places(Section(("places",), places, folder), keys.get("compartments"))
        expanded["places"] = dict(sorted(places.items()))

    for key in ("travel", "commuting"):
        if isinstance(given := keys.get(key), Mapping) and ("file" in given or "model" in given):
            from abmepi.scenario.sources.routes import with_routes

            expanded[key] = with_routes(Section((key,), given, folder), places)

    if isinstance(groups := keys.get("groups"), Mapping) and _needs_reading(groups):
        from abmepi.scenario.sources.groups import read_groups

        expanded["groups"] = read_groups(Section(("groups",), groups, folder), time)

    def with_series(value: Any, *path: str) -> Any:
        """Return parameters, or one parameter's values by group, with a series in place of each file."""
        if not isinstance(value, Mapping):
            return value
        if path[-1] != "parameters" and names_a_file(value):
            from abmepi.scenario.sources.series import read_time_series

            return read_time_series(Section(path, value, folder), time)
        return {key: with_series(item, *path, str(key)) for key, item in value.items()}

    def with_own_series(table: Any, *path: str) -> Any:
        if not isinstance(table, Mapping) or "parameters" not in table:
            return table
        return {**table, "parameters": with_series(table["parameters"], *path, "parameters")}

    for key in ("places", "variants"):
        if isinstance(tables := expanded.get(key), Mapping):
            expanded[key] = {name: with_own_series(table, key, str(name)) for name, table in tables.items()}
    return dict(with_own_series(expanded))


def _needs_reading(groups: Mapping[str, Any]) -> bool:
    """Return whether `[groups]` has age bands, or names a file."""
    settings = groups["settings"].values() if isinstance(groups.get("settings"), Mapping) else ()
    tables = [table for table in (groups, *settings) if isinstance(table, Mapping)]
    has_bands = "ages" in groups or "bands" in groups or groups.get("ageing") is True
    return has_bands or any(refers_to_a_file(table.get("contacts")) for table in tables)
