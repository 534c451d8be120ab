"""Finds where two levels that only share a parent are crossed, so that a county meets other states' districts."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from popspec.dsl.builtins import BUILTINS
from popspec.dsl.check.types import TermType
from popspec.dsl.diagnostics import as_warning
from popspec.dsl.graph import components
from popspec.dsl.plan.ops import Kind
from popspec.dsl.plan.program import OneMemberGuard
from popspec.dsl.terms import TermGraph


def crossed_level_guards(
    graph: TermGraph, types: Sequence[TermType], op_of: Mapping[int, int]
) -> Iterator[OneMemberGuard]:
    """Yield a guard on the shared parent wherever such a cross is aggregated, controlled or written out.

    A cross is sound once it meets a table by both levels, such as the part of each county in each district, or once a
    rule states both.
    """
    space = graph.space
    levels = [name for name, dim in space.dimensions.items() if dim.role == "geography"]
    for a, b in combinations(levels, 2):
        parent = next((top for top in space.ancestors(a) if space.within(b, top)), None)
        if parent is None or space.shared_level(a, b):
            continue
        origins = _crossings(graph, types, a, b)
        uses = {root: root for root in graph.published()}
        for term_id, term in enumerate(graph.terms):
            if term.form in BUILTINS and BUILTINS[term.form].dim_rule in ("aggregate", "rank", "control", "regress"):
                both = [arg for _, arg in term.operands() if {a, b} <= set(types[arg].dims)]
                uses |= {term_id: both[0]} if both and all(arg in origins for arg in both) else {}
        for user, crossed in uses.items():
            if crossed in origins:
                message = f"this pairs every `{a}` with every `{b}`, those of another `{parent}` too"
                hint = (
                    f"multiply by a table of the part of each `{a}` in each `{b}`, or go through their `{parent}`; "
                    f"to cross them on purpose, state both in a rule: pairs[{a}, {b}] = ..."
                )
                found = graph.terms[origins[crossed]].diagnostic("crossed-levels", message, hint)
                yield OneMemberGuard(op_of[user], parent, as_warning(found) if user == crossed else found)


def _crossings(graph: TermGraph, types: Sequence[TermType], a: str, b: str) -> dict[int, int]:
    """Return each term that holds an unchecked cross of two levels, with the term at which they met."""
    origins: dict[int, int] = {}
    groups = components(range(len(graph.terms)), lambda term_id: graph.terms[term_id].args)
    for term_id in (term_id for group in groups for term_id in reversed(group)):
        term = graph.terms[term_id]
        if not {a, b} <= set(types[term_id].dims) or {a, b} <= set(term.context.stated or ()):
            continue
        args = [arg for _, arg in term.operands()]
        both = [arg for arg in args if {a, b} <= set(types[arg].dims)]
        compares_labels = any(types[arg].kind is Kind.LABEL for arg in args)
        if both and all(arg in origins for arg in both):
            origins[term_id] = origins[both[0]]
        elif not both and term.form in BUILTINS and BUILTINS[term.form].dim_rule == "cell" and not compares_labels:
            origins[term_id] = term_id
    return origins
