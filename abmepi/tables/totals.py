"""Finding rows that are totals of others, which a sum of all the rows would count twice."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abmepi.base.errors import InputError, quote, warn
from abmepi.tables.names import TOTAL_NAMES, listed, loose
from abmepi.tables.table import Table

# Among rows that are to be added up, these stand for all the others too.
_NAMES_OF_ALL = TOTAL_NAMES | {
    *("all", "allages", "allage", "allgroups", "00+", "0+", "a00+", "both", "bothsexes", "overall", "world", "global"),
    *("alle", "tous", "ensemble", "todos", "todas"),
}
_FEWEST_VALUES, _FEWEST_FOR_A_SUBTOTAL = 3, 6  # distinct ones; fewer can agree by chance
_MOST_LABELS = 1_000  # among which subtotals are sought
_NEARLY = 0.1  # a total may also hold cases of unknown age or place


def check_addable(rows: Table, keys: list[int], values: NDArray[np.float64], times: NDArray[np.intp]) -> None:
    """Refuse to sum rows if a label in a key column is a total, by its name or by its values.

    `values` is [row, column], and the rows with the same code in `times` are summed.
    """
    for position in keys:
        codes, labels = pd.factorize(rows.text(position))
        if len(labels) < 2:
            continue
        if "cumul" in loose(rows.columns[position]):
            example = quote(f"{rows.columns[position]}={labels[0]}")
            raise InputError(f"{rows.source}: --add-rows would add running totals to counts. Give --where {example}.")
        sums = np.zeros((len(labels), times.max() + 1, values.shape[1]))
        np.add.at(sums, (codes, times), values)
        sums = sums.reshape(len(labels), -1)
        sums = sums[:, ~np.isnan(sums).any(axis=0)]
        largest = int(sums.sum(axis=1).argmax())
        found = next(((code, "is a total") for code, label in enumerate(labels) if loose(label) in _NAMES_OF_ALL), None)
        found = found or _parent(rows, position, keys, [*labels])
        if found is None and _is_total(sums, largest, 1e-3):
            found = largest, "has the sum of the other rows"
        if found is None and (subtotal := _subtotal(sums)):
            found = subtotal[0], f"has the sum of {listed(labels[subtotal[1]], 4)}"
        if found is not None:
            raise rows.fault(
                int(np.argmax(codes == found[0])),
                rows.columns[position],
                f"{quote(labels[found[0]])} {found[1]}, so --add-rows would count those twice. Pick it with "
                f"--where {quote(f'{rows.columns[position]}={labels[found[0]]}')}, or remove it.",
            )
        if _is_total(sums, largest, _NEARLY):
            warn(
                f"{rows.source}: {quote(labels[largest])} is close to the sum of the other rows. If it is their "
                "total, --add-rows counts everything twice: pick it with --where."
            )


def _parent(rows: Table, position: int, keys: list[int], labels: list[str]) -> tuple[int, str] | None:
    """Return a label under which another column files other rows and not its own, as a continent does countries."""
    own = rows.text(position)
    for other in (key for key in keys if key != position):
        theirs = rows.text(other)
        unfiled = {*own[theirs == ""]} & {*theirs} - {""}
        if unfiled:
            return labels.index(min(unfiled)), f"is also the {quote(rows.columns[other])} of other rows"
    return None


def _is_total(sums: NDArray[np.float64], label: int, tolerance: float) -> bool:
    """Return whether a label's values are, nine times in ten, the sum of two or more others."""
    own, others = sums[label], np.delete(sums, label, axis=0)
    agrees = np.abs(own - others.sum(axis=0)) <= tolerance * np.abs(own)
    has_evidence = np.unique(own[own != 0]).size >= _FEWEST_VALUES and others.any(axis=1).sum() > 1
    return bool(has_evidence and agrees[own != 0].mean() >= 0.9)


def _subtotal(sums: NDArray[np.float64]) -> tuple[int, NDArray[np.intp]] | None:
    """Return a label that is exactly the sum of two or more that follow one another, and those labels."""
    used = np.flatnonzero(sums.any(axis=1))
    if not 2 < used.size <= _MOST_LABELS:
        return None
    # Rows that are equal have the same projection, so one number stands for each.
    projected = sums[used] @ np.random.default_rng(0).uniform(1, 2, sums.shape[1])
    running = np.append(0, projected.cumsum())
    for own, label in enumerate(used):
        ends = np.searchsorted(running, running + projected[own] * (1 - 1e-9)).clip(max=used.size)
        for first in np.flatnonzero(np.abs(running[ends] - running - projected[own]) <= 1e-9 * projected[own]):
            members = used[first : ends[first]]
            is_sum = members.size > 1 and np.allclose(sums[members].sum(axis=0), sums[label], rtol=1e-9, atol=0)
            if is_sum and np.unique(sums[label]).size >= _FEWEST_FOR_A_SUBTOTAL:
                return int(label), members
    return None
