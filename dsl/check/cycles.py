"""Finds rules that depend on themselves other than through `previous` or `solve`."""

from collections.abc import Sequence

from attrs import evolve

from popspec.dsl.diagnostics import Diagnostic
from popspec.dsl.graph import components, is_cycle
from popspec.dsl.terms import Term, term_components

_RECURSIVE_ROLES = {"previous": ("",), "solve": ("", "to", "unknown")}


def needed_first(term: Term) -> list[int]:
    """Return the arguments that must be computed before a term.

    That is all of them, except those of `previous` and `solve` through which a term may legally depend on itself.
    """
    recursive_roles = _RECURSIVE_ROLES.get(term.form, ())
    return [arg for role, arg in zip(term.roles, term.args, strict=True) if role not in recursive_roles]


def in_computing_order(terms: Sequence[Term], component: Sequence[int]) -> Sequence[int]:
    """Return the terms of one component, each after those that are `needed_first`."""
    if len(component) == 1:
        return component
    return [term_id for group in components(sorted(component), lambda i: needed_first(terms[i])) for term_id in group]


def break_cycles(terms: Sequence[Term]) -> tuple[list[Term], list[Diagnostic]]:
    """Replace the terms on each illegal cycle with error terms. Return the terms, and a diagnostic for each cycle."""
    acyclic, diagnostics = list(terms), []

    def edges(term_id: int) -> list[int]:
        return needed_first(terms[term_id])

    on_any_cycle = (group for group in term_components(terms) if is_cycle(group, lambda i: terms[i].args))
    for component in components(sorted(term_id for group in on_any_cycle for term_id in group), edges):
        if is_cycle(component, edges):
            inside, route, term_id = set(component), dict[int, None](), min(component)
            while term_id not in route:
                route[term_id] = None
                term_id = next(arg for arg in edges(term_id) if arg in inside)
            cycle = [terms[step] for step in list(route)[list(route).index(term_id) :]]
            diagnostics.append(
                _cycle_error([term for term in cycle if term.form in ("rule", "param", "classify")] or cycle)
            )
            for term_id in component:
                acyclic[term_id] = Term("error", terms[term_id].span, terms[term_id].context)
    return acyclic, diagnostics


def _cycle_error(cycle: list[Term]) -> Diagnostic:
    names = [f"`{term.value or term.span.brief()}`" for term in cycle]
    steps = [
        (f"{name} needs {after}", term.span)
        for term, name, after in zip(cycle, names, [*names[1:], names[0]], strict=True)
    ]
    hint = "for an earlier value use `previous(x over year)`; to adjust a value, give the result a new name"
    route = f", through {', '.join(names[1:9])}" if len(names) > 1 else ""
    return evolve(cycle[0].diagnostic("cycle", f"{names[0]} depends on itself{route}", hint), related=tuple(steps[1:9]))
