"""`read_runs`, which turns another program's table of runs into an `Ensemble`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from abmepi.runs.axes import OUTSIDE
from abmepi.runs.results import Ensemble
from abmepi.scenario import Scenario
from abmepi.system import lower

if TYPE_CHECKING:
    import pandas as pd

Runs: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Sequence[pd.DataFrame] | Sequence[Mapping[str, Any]]"


def read_runs(
    runs: Runs,
    scenario: Scenario,
    *,
    columns: Mapping[str, str] | None = None,
    step_length: float | None = None,
    where: Mapping[str, str] | None = None,
    **format: str | None,
) -> Ensemble:
    """Read another program's runs of this scenario, for `compare`.

    Args:
        runs: a file or a data frame with a row for each run, time and place; or the result of Mesa's
            `batch_run`; or a list with a DataCollector's frame for each run, of the model or of its agents.
        columns: their headers, where these are not plain, for any of the compartments, the transitions,
            "run", "time", "step", "place", "group", "agent" and "state".
        step_length: the time that one of their steps stands for. By default, the scenario's report step.
        where: keeps the rows that have these values in these columns.
        format: `decimal`, `dates`, `separator`, `encoding` or `sheet`, for a file that is ambiguous.

    Raises:
        InputError: if rows are missing or conflict, or a run stops while something could still happen in it.
    """
    from abmepi.runs.external.grid import on_the_report_grid
    from abmepi.runs.external.rows import as_one_table, read_rows
    from abmepi.tables import read_table
    from abmepi.tables.options import TableOptions

    system, options = lower(scenario), TableOptions.checked(format, where)
    table = read_table(as_one_table(runs), options.format).where(options.where)
    reported, values = on_the_report_grid(read_rows(table, system, columns or {}, step_length), system, table.source)
    source = os.fspath(runs) if isinstance(runs, str | os.PathLike) else ""
    return Ensemble(reported, lower(reported).times, values, OUTSIDE, None, source)
