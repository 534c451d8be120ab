"""Warns where the whole of a count goes to each of several cells, which counts the same people more than once."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from popspec.dsl.check.additivity import Additivity
from popspec.dsl.diagnostics import Diagnostic, as_warning, format_names
from popspec.dsl.graph import reachable
from popspec.dsl.plan.space import Dims
from popspec.dsl.syntax import nodes as s
from popspec.dsl.terms import Term, TermGraph

_AMOUNTS = ("count", "change")
_COUNTED_OPERANDS = {"+": 2, "-": 2, "override": 2, "otherwise": 1}
"""A fallback is left out, since it is often a typical figure that is meant for each cell."""


def repeated_counts(graph: TermGraph, analysis: Additivity) -> Iterator[Diagnostic]:
    for term_id, term in enumerate(analysis.terms):
        if term.form in _COUNTED_OPERANDS:
            yield from _in_operands(analysis, term, analysis.types[term_id].dims)
        elif term.form in ("previous", "next") and not term.context.check:
            yield from _in_entrants(analysis, term)
    yield from _in_arguments(graph, analysis)


def _in_operands(analysis: Additivity, term: Term, dims: Dims) -> Iterator[Diagnostic]:
    """Find an input that is added or given to cells by more dimensions than its own."""
    terms, space = analysis.terms, analysis.space
    edges = partial(_addends, terms, through_rules=term.form == "+" and not term.context.check)
    for arg in term.args[: _COUNTED_OPERANDS[term.form]]:
        lacking = (dim for dim in dims if dim not in analysis.types[arg].dims and not space[dim].holds_versions)
        if along := _of_several_members(analysis, lacking):
            added = (terms[it] for it in sorted(reachable([arg], edges)))
            if read := next((it for it in added if it.form == "input" and it.kind in _AMOUNTS), None):
                rule = f"{read.kind if read is terms[arg] else 'change'} = {terms[arg].shown}"
                yield _warning(analysis, term, f"`{read.name}`", along, dims, rule)


def _addends(terms: Sequence[Term], term_id: int, through_rules: bool) -> tuple[int, ...]:
    """Return the terms whose cells a term passes on whole. A subtraction often compares, so it looks at inputs only."""
    term = terms[term_id]
    if through_rules and term.form in ("+", "-", "rule") and term.kind in ("", *_AMOUNTS):
        return tuple(arg for _, arg in term.operands())
    return term.args[:1] if term.form in ("index", "otherwise", "negative") else ()


def _in_entrants(analysis: Additivity, term: Term) -> Iterator[Diagnostic]:
    """Find a `first` or `last`, such as a cohort's births, that is an amount and lacks another dimension."""
    types = analysis.types
    dims = tuple(dim for dim in types[term.args[0]].dims if dim not in term.over)
    for end in (*term.having("first"), *term.having("last")):
        source = analysis.source(end)
        is_shared_out = source.form in ("*", "/") and any(types[arg].fixed for arg in source.args)
        if analysis.scalings[end].is_amount and not is_shared_out:
            lacking = analysis.partitions - analysis.versions - analysis.scope(types[end].dims)
            if along := _of_several_members(analysis, (dim for dim in dims if dim in lacking)):
                shown = analysis.terms[end].shown
                yield _warning(analysis, term, f"`{shown}`", along, dims, f"count = {shown}")


def _in_arguments(graph: TermGraph, analysis: Additivity) -> Iterator[Diagnostic]:
    """Find a `with` that gives a count its parent's amount, which each child then takes whole."""
    terms = analysis.terms
    given = {rule.term: terms[rule.term].kind for rule in graph.rules if isinstance(rule.statement, s.Input)}
    given |= {term_id: terms[term.args[1]].kind for term_id, term in enumerate(terms) if term.form == "replace"}
    for term_id, kind in given.items():
        term, dims = terms[term_id], analysis.types[term_id].dims
        repeated = analysis.spread(term.args[0], dims).repeated if kind in _AMOUNTS else frozenset()
        if not term.context.check and (along := [dim for dim in dims if dim in repeated]):
            rule = f"{kind} = {terms[term.args[0]].shown}"
            yield _warning(analysis, term, f"what `{term.name}` is given", along, dims, rule)


def _of_several_members(analysis: Additivity, dims: Iterable[str]) -> list[str]:
    return [dim for dim in dims if len(analysis.space.root(dim).members or ()) != 1]


def _warning(analysis: Additivity, term: Term, what: str, along: Sequence[str], dims: Dims, rule: str) -> Diagnostic:
    message = f"the whole of {what} is counted again for every {format_names(along)}"
    stated = ", ".join(analysis.space.reading_order(dims))
    hint = f"share it out first; or, if that is meant, state it in a rule: each[{stated}]: {rule}"
    return as_warning(term.diagnostic("repeated-count", message, hint))
