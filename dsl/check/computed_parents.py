"""Adds a dependency from each term that groups by a computed parent to the `classify` term that computes it."""

from collections.abc import Sequence

from attrs import evolve

from popspec.dsl.check.types import TermType
from popspec.dsl.terms import VIA, Term, TermGraph


def link_computed_parents(graph: TermGraph, terms: Sequence[Term], types: Sequence[TermType]) -> list[Term]:
    space, linked = graph.space, list(terms)
    dims_of = [
        frozenset(types[term_id].dims).union(term.by, *[types[arg].dims for _, arg in term.operands()])
        for term_id, term in enumerate(terms)
    ]
    steps = {
        dims: {(s.child, s.parent) for a in dims for b in dims if space.within(a, b) for s in space.path(a, b)}
        for dims in set(dims_of)
    }
    for classifier in graph.computed_parents:
        if terms[classifier].form != "classify":
            continue
        parent, (child,) = terms[classifier].name, terms[classifier].context.stated or ()
        for term_id, term in enumerate(linked):
            crosses = (child, parent) in steps[dims_of[term_id]]
            if crosses and not any(classifies(terms[via], child, parent) for via in term.having(VIA)):
                linked[term_id] = evolve(term, args=(*term.args, classifier), roles=(*term.roles, VIA))
    return linked


def classifies(term: Term, child: str, parent: str) -> bool:
    """Tell whether a `classify` term is the one that assigns the members of `child` to those of `parent`."""
    return term.context.stated == (child,) and term.value == parent
