"""Finds the controls whose result is read only in a branch, so that they need not be met where it is not taken."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache

from attrs import evolve

from popspec.dsl.builtins import BUILTINS
from popspec.dsl.check.cycles import in_computing_order
from popspec.dsl.check.types import TermType
from popspec.dsl.graph import reachable
from popspec.dsl.plan.space import Dims, Space
from popspec.dsl.terms import BRANCH, VIA, Term, TermGraph, term_components

Branches = Mapping[tuple[str, int], frozenset[str]]
"""The branches that every use of a term is in, each as a test and the term that it is applied to.

With each go the dimensions along which a cell of the term is read only by cells of the branch with the same member.
"""


def mark_branches(graph: TermGraph, terms: Sequence[Term], types: Sequence[TermType]) -> list[Term]:
    """Return the terms, with the conditions of those branches added to each control."""
    marked = list(terms)
    if not any(map(_can_refuse, terms)):
        return marked
    roots = (*graph.published(), *(check.term for check in graph.checks))
    for term_id, branches in enclosing_branches(graph.space, terms, types, roots).items():
        if branches and _can_refuse(term := terms[term_id]):
            marked[term_id] = evolve(
                term,
                args=(*term.args, *(condition for _, condition in branches)),
                roles=(*term.roles, *[BRANCH] * len(branches)),
                branches=tuple((test, graph.space.finest(dims)) for (test, _), dims in branches.items()),
            )
    return marked


def _can_refuse(term: Term) -> bool:
    return term.form in BUILTINS and BUILTINS[term.form].dim_rule in ("control", "regress")


def _with_parents(space: Space, dims: Dims) -> frozenset[str]:
    """Return some dimensions, and the parents that every member of them is sure to have before the run."""
    paths = ((top, space.path(dim, top)) for dim in dims for top in (dim, *space.ancestors(dim)))
    return frozenset(top for top, path in paths if not any(step.optional or step.source == "value" for step in path))


def _groups(space: Space, dims: Dims, reader: Dims) -> frozenset[str]:
    """Return the levels by which a value's cells can be grouped so that each cell of a reader reads just one group.

    A reader by county and by zone has no one state.
    """
    return frozenset(top for top in _with_parents(space, dims) if sum(space.within(dim, top) for dim in reader) < 2)


def _aligned_dims(space: Space, term: Term, dims: Dims, types: Sequence[TermType]) -> frozenset[str]:
    """Return the dimensions along which a cell of a term reads only cells of its operands that have the same member."""
    rule = BUILTINS[term.form].dim_rule if term.form in BUILTINS else term.form
    read = space.finest((*dims, *(dim for _, arg in term.operands() for dim in types[arg].dims)))
    if rule == "control":
        return frozenset.intersection(*(_groups(space, types[target].dims, read) for target in term.having("to")))
    is_aligned = rule in ("cell", "aggregate", "rule", "call", "replace", "table")
    return _groups(space, dims, read) if is_aligned else frozenset()


def _branches_by_first_operand(space: Space, term: Term, dims: Dims, types: Sequence[TermType]) -> bool:
    """An `otherwise` also takes its fallback in a cell that lacks the parent by which its first operand goes."""
    if term.form == "otherwise":
        return _with_parents(space, dims).issuperset(types[term.args[0]].dims)
    return term.form == "if"


def enclosing_branches(
    space: Space, terms: Sequence[Term], types: Sequence[TermType], roots: Iterable[int]
) -> dict[int, Branches]:
    """Return the branches of each term on which some roots rest."""
    found: dict[int, Branches] = {root: {} for root in roots}
    found |= {arg: {} for term in terms if term.form in ("previous", "solve") for arg in term.args}
    in_order = [term_id for group in term_components(terms) for term_id in in_computing_order(terms, group)]

    @cache
    def behind(condition: int) -> set[int]:
        return reachable([condition], lambda term_id: terms[term_id].args)

    for term_id in filter(found.__contains__, reversed(in_order)):
        term, inherited = terms[term_id], found[term_id]
        if inherited:
            kept = _aligned_dims(space, term, types[term_id].dims, types)
            # A control cannot wait for a condition that is made from its own results, as in a recurrence.
            waits = {key for key in inherited if _can_refuse(term) and term_id in behind(key[1])}
            found[term_id] = inherited = {key: dims & kept for key, dims in inherited.items() if key not in waits}
        for i, (role, arg) in enumerate(zip(term.roles, term.args, strict=True)):
            branches = {} if role == VIA else dict(inherited)
            if i and not role and _branches_by_first_operand(space, term, types[term_id].dims, types):
                side = "is missing" if term.form == "otherwise" else "is true" if i == 1 else "is false"
                branches[side, term.args[0]] = _groups(space, types[term.args[0]].dims, types[term_id].dims)
            others = found.get(arg, branches)
            found[arg] = {key: dims & others[key] for key, dims in branches.items() if key in others}
    return found
