"""The check that each formula of a scenario uses only names that it may."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from abmepi.base.errors import InputError, check_among, quote, suggest
from abmepi.expressions.graph import Expr, walk
from abmepi.expressions.parser import is_date, parse
from abmepi.expressions.quantities import COUPLINGS, couplings_among, weighted_in
from abmepi.scenario.individuals import distribution_formulas
from abmepi.scenario.parameters import formulas
from abmepi.scenario.schema import Document, Intervention, Place, key_path


def interventions_in(document: Document) -> Iterator[tuple[str, Intervention]]:
    """Yield each intervention with its key, those of the variants too."""
    for index, intervention in enumerate(document.events):
        yield f"events[{index}]", intervention
    for label, variant in document.variants.items():
        for index, intervention in enumerate(variant.events):
            yield key_path("variants", label, "events", index), intervention


def formulas_of_counts(document: Document) -> Iterator[tuple[str, Expr]]:
    """Yield each formula that may read the counts, with its key."""
    for label, formula in document.variables.items():
        yield key_path("variables", label), parse(formula)
    for label, transition in document.transitions.items():
        yield key_path("transitions", label, "rate"), parse(transition.rate or 0)
    for key, intervention in interventions_in(document):
        yield f"{key}.when", parse(intervention.when or 0)


def formulas_of_time(document: Document, places: Mapping[str, Place]) -> Iterator[tuple[str, Expr]]:
    """Yield each formula that may read only parameters and t, with its key. Plain numbers may be left out."""
    tables: list[tuple[tuple[str, ...], Mapping[str, object]]] = [
        ((), document.parameters),
        *((("places", label), place.parameters) for label, place in places.items()),
        *((("variants", label), variant.parameters) for label, variant in document.variants.items()),
    ]
    for path, table in tables:
        for label, definition in table.items():
            used = [each for each in formulas(definition) if each.op != "number"]  # type: ignore[arg-type]
            yield from ((key_path(*path, "parameters", label), each) for each in used)
    written: list[tuple[str, object]] = [*distribution_formulas(document)]
    rates = enumerate(document.travel.routes.amounts)
    written += [(f"travel.routes[{index}].rate", rate) for index, rate in rates if isinstance(rate, str)]
    if document.commuting is not None:
        written.append(("commuting.away", document.commuting.away))
    if (groups := document.groups) is not None:
        written += [(key_path("groups", "settings", n, "factor"), each.factor) for n, each in groups.settings.items()]
        written += [("groups.ageing", rate) for rate in (groups.ageing.values if groups.ageing else ())]
    for key, each in interventions_in(document):
        fields = ("fraction", "count", "mobility", "until", "lasts", "delay")
        written += [(f"{key}.{field}", getattr(each, field)) for field in fields]
        written += [(f"{key}.at", time) for time in each.at]
        for field in ("set", "multiply"):
            written += [(f"{key}.{field}.{label}", value) for label, value in (getattr(each, field) or {}).items()]
    yield from ((key, parse(text)) for key, text in written if isinstance(text, str))


def check_formula(
    key: str, formula: Expr, document: Document, parameters: Collection[str], *, may_use_counts: bool
) -> None:
    """Refuse a name that is undefined, or that the formula at `key` may not read."""
    counts = (*document.compartments, "N", *document.variables)
    for name in sorted(formula.names):
        if name in parameters or name == "t" or is_date(name):
            continue
        if name in document.traits:
            raise InputError(
                f"{key}: the trait {quote(name)} differs from person to person. "
                f"A rate can use its sum over a compartment, as in weighted({document.compartments[0]}, {name})."
            )
        if weighted := weighted_in(name):
            check_among(key, [weighted.argument], document.compartments, "compartment")
            check_among(key, [weighted.trait], document.traits, "trait")
        elif name not in counts:
            known = [*parameters, "t", *(counts if may_use_counts else ())]
            hint = "A formula cannot read a transition. Name its rate under [variables], and use that in both."
            raise InputError(
                f"{key}: {quote(name)} is not defined. {hint if name in document.transitions else suggest(name, known)}"
            )
        if not may_use_counts:
            raise InputError(f"{key}: may use only parameters and t, not {quote(name)}. {_advice(key, name, document)}")
    if not may_use_counts and (calls := [node.op for node in walk([formula]) if node.op in COUPLINGS]):
        raise InputError(f"{key}: may use only parameters and t, not {calls[0]}().")


def _advice(key: str, name: str, document: Document) -> str:
    """Return what to do about a count or a variable in a formula that cannot read one."""
    if name in document.variables:
        return "That is a variable. If it reads no count, move it to [parameters]."
    if "parameters." in key:
        return "An expression of counts goes under [variables], and rates can then use it by name."
    return "Counts of people belong in a transition's rate, a condition or [variables]."


def check_couplings(key: str, names: Iterable[str], document: Document) -> None:
    """Refuse a mix() that has no contacts to go by, and what a condition cannot read. `names` are written out."""
    mixes = [leaf for leaf in couplings_among(names) if leaf.function == "mix"]
    if key.endswith("].when") and (refused := [*mixes, *filter(None, map(weighted_in, sorted(names)))]):
        raise InputError(f"{key}: cannot use {refused[0].changed(note='', setting=0)}. Use counts, N and total().")
    if mixes and document.groups is not None and not document.groups.all_settings:
        count = mixes[0].argument
        raise InputError(
            f"{key}: mix({count}) needs groups.contacts. For even mixing, write total({count}) / total(N)."
        )
