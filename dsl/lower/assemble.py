"""Lowers a checked method, and assembles its plan."""

from collections.abc import Iterator, Mapping, Sequence
from typing import cast

from attrs import asdict, evolve

from popspec.dsl.check.additivity import Additivity
from popspec.dsl.check.branches import enclosing_branches
from popspec.dsl.check.types import TermType
from popspec.dsl.diagnostics import Diagnostic, PopspecError
from popspec.dsl.graph import reachable
from popspec.dsl.lower.emitter import Emitter
from popspec.dsl.lower.operations import lower
from popspec.dsl.lower.ordering import order
from popspec.dsl.plan.ops import Input, Kind
from popspec.dsl.plan.program import (
    Branch,
    Check,
    CheckKind,
    DeferredMembers,
    Named,
    Output,
    Override,
    Param,
    Plan,
    Site,
)
from popspec.dsl.resolve.modules import Module
from popspec.dsl.syntax import nodes as s
from popspec.dsl.terms import NamedTerm, TermGraph, is_date


def assemble(
    module: Module, graph: TermGraph, types: Sequence[TermType], additivity: Additivity, merge: bool
) -> tuple[Plan, Mapping[int, int]]:
    """Return the plan, which has no guards yet, and the operation of each term. Raises PopspecError."""
    emitter, op_of = lower(graph.space, graph.terms, types, merge)
    checks = tuple(_check(check, emitter, op_of) for check in graph.checks)
    ops, steps, diagnostics = order(graph.space, emitter.ops, [next(iter(sites)) for sites in emitter.sites])
    diagnostics += _conflicting_classifiers(graph, op_of) if merge else ()
    if diagnostics:
        raise PopspecError(*diagnostics)

    def named(found: NamedTerm) -> Named:
        dims, statement = additivity.types[found.term].dims, found.statement
        in_order = graph.terms[found.term].context.stated or graph.space.reading_order(dims)
        keys = tuple(dim for dim in in_order if dim in dims)
        return Named(
            found.name, op_of[found.term], keys, statement.span, statement.doc, additivity.additive(found.term)
        )

    def output(found: NamedTerm) -> Output:
        return Output(**asdict(named(found), recurse=False), optional=cast(s.Value, found.statement).may_be_missing)

    def param(found: NamedTerm) -> Param:
        return Param(**asdict(named(found), recurse=False), has_kind=types[found.term].kind is not None)

    title, vintage = (found.text if (found := module.heading(word)) else "" for word in ("method", "vintage"))
    sites, texts = tuple(map(tuple, emitter.sites)), tuple(emitter.texts)
    plan = Plan(
        *(title, vintage, graph.space, ops, steps, sites, texts, graph.inputs),
        params={found.name: param(found) for found in graph.params},
        rules={found.name: named(found) for found in graph.rules},
        outputs={found.name: output(found) for found in graph.outputs},
        checks=checks,
        deferred_members=tuple(
            DeferredMembers(listed.dim, tuple(_item(item, op_of) for item in listed.items), listed.span)
            for listed in graph.deferred_members
        ),
        tables={table.name: table.renumbered(op_of) for table in graph.posted},
        overrides=_overrides(graph, types, op_of, graph.published()),
        table_overrides={table.name: _overrides(graph, types, op_of, list(table.ids())) for table in graph.posted},
    )
    read = {op.name for op_id in plan.needed(plan.results()) if isinstance(op := plan.ops[op_id], Input)}
    return evolve(plan, inputs={name: evolve(spec, used=name in read) for name, spec in plan.inputs.items()}), op_of


def _conflicting_classifiers(graph: TermGraph, op_of: Mapping[int, int]) -> Iterator[Diagnostic]:
    first: dict[object, int] = {}
    for term_id in graph.computed_parents:
        term = graph.terms[term_id]
        if op_of[first.setdefault((term.name, term.context.stated), term_id)] != op_of[term_id]:
            message = f"`{term.name}` is computed from one value here, and from another in a different part"
            hint = "dimensions are shared by name: bind both to one value"
            yield term.diagnostic("dimension-conflict", message, hint)


def _item(item: str | int | tuple[int, int], op_of: Mapping[int, int]) -> str | int | tuple[int, int]:
    if isinstance(item, tuple):
        return op_of[item[0]], op_of[item[1]]
    return item if isinstance(item, str) else op_of[item]


def _check(check: NamedTerm, emitter: Emitter, op_of: Mapping[int, int]) -> Check:
    statement, condition = cast(s.Check, check.statement), op_of[check.term]
    emitter.site = Site(check.name, statement.condition.span)
    failures = emitter.reduce("sum", emitter.elementwise(Kind.NUMBER, "fails", condition), None, ())
    invariant = check.invariant and evolve(check.invariant, value=op_of[check.invariant.value])
    return Check(cast(CheckKind, check.kind), check.name, condition, failures, statement.span, statement.doc, invariant)


def _overrides(
    graph: TermGraph, types: Sequence[TermType], op_of: Mapping[int, int], roots: Sequence[int]
) -> tuple[Override, ...]:
    """Return each `override` on which some roots rest, with the branches through which they all read it."""
    terms, space = graph.terms, graph.space
    written = {term_id for term_id, term in enumerate(terms) if term.form == "override"}

    def edges(term_id: int) -> tuple[int, ...]:
        """What a `with` replaces is not read."""
        return terms[term_id].args[:1] if terms[term_id].form == "replace" else terms[term_id].args

    def is_drawn(condition: int) -> bool:
        return any(terms[term_id].is_draw for term_id in reachable([condition], edges))

    if not (read := written and written & reachable(roots, edges)):
        return ()
    enclosing = enclosing_branches(space, terms, types, roots)

    def override(term_id: int) -> Override:
        term, branches = terms[term_id], []
        for (test, condition), dims in enclosing[term_id].items():
            if not is_drawn(condition):  # Some draws may take a branch that the run itself does not.
                branches.append(Branch(test, op_of[condition], space.finest(dims)))
        return Override(term.context.rule, op_of[term_id], term.span, tuple(branches), is_date(terms, term_id))

    return tuple(map(override, sorted(read)))
