"""Transitions' rates as expressions, and the meaning of N, mix() and total() in them."""

from collections.abc import Collection, Mapping

from abmepi.expressions.graph import Expr, apply, fold, name, number, rebuild, substitute, total
from abmepi.expressions.parser import parse
from abmepi.expressions.quantities import couplings_among
from abmepi.scenario.flow import parse_flow
from abmepi.scenario.parameters import by_group, names_in
from abmepi.scenario.schema import Document, key_path
from abmepi.scenario.variables import Variables


def written_rates(document: Document, variables: Variables) -> dict[str, Expr]:
    """Return the rate of each transition that has one, written out. It is 0 in the groups that it is not for."""
    rates, groups = {}, document.groups.names if document.groups else ()
    for label, transition in document.transitions.items():
        if transition.rate is None:
            continue
        key, flow = key_path("transitions", label, "rate"), parse_flow(transition.flow)
        exposed = [*(flow.inputs - flow.outputs or flow.inputs)]
        rate = variables.with_stay(variables.written_out(parse(transition.rate), key), exposed, key)
        # Nobody moves to the group that they are in.
        idle = {transition.to_group} if flow.inputs == flow.outputs else set()
        happens = [group in (transition.groups or groups) and group not in idle for group in groups]
        rates[label] = rate if all(happens) else by_group([*map(number, happens)]) * rate
    return rates


def ageing_rate(document: Document) -> Expr | None:
    """Return the rate per person of moving to the next group, or None if the scenario has no ageing."""
    if document.groups is None or (rates := document.groups.ageing) is None:
        return None
    return by_group([parse(rates.pick(group, index)) for index, group in enumerate(document.groups.names)])


def coupled_functions(has_groups: bool, has_commuting: bool) -> tuple[str, ...]:
    """Return those of the functions mix and total that read other strata."""
    return ("mix", "total") if has_groups else ("mix",) if has_commuting else ()


def rates_of_counts(
    rates: list[Expr],
    compartments: tuple[str, ...],
    coupled: Collection[str] = (),
    sums: Mapping[str, Expr] | None = None,
    not_people: Collection[str] = (),
) -> list[Expr]:
    """Return the rates with N written out as a sum, and with 0 / 0 taken as 0 where the denominator has a count.

    Args:
        coupled: those of the functions "mix" and "total" that read other strata, and so stay as names. The others are
            written out for a stratum by itself, in which mix(I) is I / N.
        sums: the definition of each name that they can take, if those names are not just the compartments.
        not_people: the compartments that N leaves out.
    """
    population = total(name(c) for c in compartments if c not in not_people)
    sums = sums or {c: name(c) for c in compartments}
    definitions, state_names = {"N": population, **sums}, {*compartments, *sums}
    for leaf in couplings_among(names_in(rates)):
        if leaf.function in coupled:
            state_names.add(leaf)
        elif leaf.argument in definitions:
            amount = definitions[leaf.argument] if leaf.weight is None else leaf.weight * definitions[leaf.argument]
            definitions[leaf] = amount / population if leaf.function == "mix" else amount

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "/" and not args[1].names.isdisjoint(state_names):
            return apply("ratio", *args)
        return rebuild(node, args)

    return fold(substitute(rates, definitions), visit)
