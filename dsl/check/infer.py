"""Infers the kind and dimensions of every term. Cycles through `previous` or `solve` iterate to a fixed point."""

from collections.abc import Sequence

from popspec.dsl.check.cycles import in_computing_order
from popspec.dsl.check.type_rules import type_of
from popspec.dsl.check.types import TermType
from popspec.dsl.diagnostics import Diagnostic
from popspec.dsl.graph import is_cycle
from popspec.dsl.terms import Term, TermGraph, term_components


class Inference:
    """Types a method's terms, as often as they are rewritten.

    A term is typed again only if it or an operand changed.
    """

    def __init__(self, graph: TermGraph) -> None:
        self._graph = graph
        self._last: dict[int, tuple[object, tuple[TermType, list[Diagnostic]]]] = {}

    def infer(self, terms: Sequence[Term]) -> tuple[list[TermType], set[int], list[Diagnostic]]:
        """Return each term's type, the ids of the terms that have a type error or read one that has, and the errors."""
        types = [TermType(None)] * len(terms)
        ill_typed = {term_id for term_id, term in enumerate(terms) if term.form == "error"}
        diagnostics: list[Diagnostic] = []

        def edges(term_id: int) -> tuple[int, ...]:
            return terms[term_id].args

        for component in term_components(terms):
            order = in_computing_order(terms, component)
            if is_cycle(component, edges):
                if any(arg in ill_typed for term_id in order for arg in edges(term_id)):
                    ill_typed.update(order)
                    continue
                for _ in range(len(order)):
                    before = [types[term_id] for term_id in order]
                    for term_id in order:
                        types[term_id] = self._type_of(terms, types, term_id)[0]
                    if before == [types[term_id] for term_id in order]:
                        break
            for term_id in order:
                if ill_typed and not ill_typed.isdisjoint((term_id, *edges(term_id))):
                    ill_typed.add(term_id)
                    continue
                types[term_id], found = self._type_of(terms, types, term_id)
                if found:
                    diagnostics.append(found[0])
                    ill_typed.add(term_id)
        return types, ill_typed, diagnostics

    def _type_of(
        self, terms: Sequence[Term], types: Sequence[TermType], term_id: int
    ) -> tuple[TermType, list[Diagnostic]]:
        term, last = terms[term_id], self._last.get(term_id)
        given = term, [(terms[arg], types[arg]) for arg in term.args]
        if last is None or last[0] != given:
            self._last[term_id] = last = given, type_of(self._graph, terms, types, term_id)
        return last[1]
