"""The folder that a comparison is written to."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING

from abmepi.base.csv_output import write_table
from abmepi.base.files import check_writable, refuse_to_overwrite, write_text
from abmepi.runs import Ensemble
from abmepi.runs.axes import OUTSIDE

if TYPE_CHECKING:
    from abmepi.analysis.comparison.comparison import Comparison

FILES = ("report.html", "comparison.png", "comparison.csv", "ode.csv", "runs.csv", "runs-summary.csv", "summary.json")


def check_folder(folder: Path, source: str = "") -> None:
    for name in FILES:
        check_writable(folder / name)
        if not name.startswith("runs"):
            refuse_to_overwrite(folder / name, source)


def write_folder(comparison: Comparison, folder: Path) -> list[Path]:
    from abmepi.analysis.comparison.report.page import report_page

    check_folder(folder, getattr(comparison.ensemble, "source", ""))
    report, figure, table, ode, runs, spread, summary = (folder / name for name in FILES)
    # The summary goes first and comes back last, so a folder that has one is whole and from one comparison.
    summary.unlink(missing_ok=True)
    comparison.plot(figure)
    write_text(report, report_page(comparison, figure.read_bytes()))
    write_table([comparison.to_frame()], table)
    comparison.solution.to_csv(ode)
    written = [report, figure, table, ode]
    if comparison.ensemble.engine != OUTSIDE:
        kept, stale = (runs, spread) if isinstance(comparison.ensemble, Ensemble) else (spread, runs)
        stale.unlink(missing_ok=True)
        comparison.ensemble.to_csv(kept)
        written.append(kept)
    write_text(summary, json.dumps(comparison.to_dict(), indent=2, ensure_ascii=False) + "\n")
    return [*written, summary]
