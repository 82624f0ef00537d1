"""Write the table of what each engine and analysis supports into architecture.md, from their declarations."""

import re
from pathlib import Path

from abmepi.analysis.comparison.causes.explaining import GAP_CAUSES
from abmepi.analysis.theory.support import EQUILIBRIA, PERIODIC_THRESHOLD, THRESHOLD
from abmepi.lowering.features import Feature
from abmepi.ode.linear_noise import LINEAR_NOISE
from abmepi.ode.solver import MEAN_FIELD
from abmepi.runs.registry import ENGINES

PAGE = Path(__file__).with_name("architecture.md")
METHODS = (MEAN_FIELD, LINEAR_NOISE, THRESHOLD, PERIODIC_THRESHOLD, EQUILIBRIA, GAP_CAUSES)


def _row(name: str, supports: frozenset[Feature], approximates: frozenset[Feature] = frozenset()) -> list[str]:
    return [name, *("partly" if each in approximates else "yes" if each in supports else "–" for each in Feature)]


def with_table(page: str) -> str:
    """Return the page with the table between its two markers."""
    rows = [["", *(each.value for each in Feature)], ["---"] * (1 + len(Feature))]
    rows += [_row(f"`{name}`", engine.supports) for name, engine in ENGINES.items()]
    rows += [_row(method.name, method.supports, method.approximates) for method in METHODS]
    before, _, after = re.split(r"<!-- support table: (?:start|end) -->", page)
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return f"{before}<!-- support table: start -->\n\n{table}\n<!-- support table: end -->{after}"


if __name__ == "__main__":
    PAGE.write_text(with_table(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
