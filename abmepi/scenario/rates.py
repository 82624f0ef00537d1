"""The meaning of N, mix() and total() in a rate, in terms of a stratum's counts."""

from collections.abc import Collection, Mapping

from abmepi.expressions.graph import Expr, apply, fold, name, rebuild, substitute, total
from abmepi.expressions.quantities import Quantity
from abmepi.scenario.parameters import names_in


def couplings(sums: Collection[str]) -> list[Quantity]:
    """Return every mix() and total() through which a rate can read these sums in other strata."""
    return [*(Quantity("mix", c) for c in sums), *(Quantity("total", c) for c in (*sums, "N"))]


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
    for leaf in (n for n in names_in(rates) if isinstance(n, Quantity) and n.function in ("mix", "total")):
        if leaf.function in coupled:
            state_names.add(leaf)
        elif leaf.argument in definitions:
            definitions[leaf] = (
                definitions[leaf.argument] / population if leaf.function == "mix" else definitions[leaf.argument]
            )

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "/" and not args[1].names.isdisjoint(state_names):
            return apply("ratio", *args)
        return rebuild(node, args)

    return fold(substitute(rates, definitions), visit)
