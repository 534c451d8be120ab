"""Expands each `x with (a = e)` into a copy of the terms between `x` and `a`, in which `e` replaces `a`."""

from collections.abc import Mapping, Sequence

from attrs import evolve

from popspec.dsl.check.computed_parents import link_computed_parents
from popspec.dsl.check.infer import Inference
from popspec.dsl.diagnostics import Diagnostic
from popspec.dsl.graph import between, reachable
from popspec.dsl.plan.program import EVERY_RUN
from popspec.dsl.terms import NamedTerm, Term, TermGraph, append, substitute, term_components


def expand_what_ifs(
    graph: TermGraph, given: Sequence[Term], inference: Inference
) -> tuple[list[Term], list[NamedTerm], list[Diagnostic]]:
    """Return the terms, and the checks.

    Where an output rests on the copy of a call, the call's checks are copied too.
    """
    terms, checks, diagnostics = list(given), list(graph.checks), list[Diagnostic]()

    def edges(term_id: int) -> tuple[int, ...]:
        return terms[term_id].args

    if not any(term.form == "with" for term in terms):
        return terms, checks, diagnostics

    def link() -> None:
        """Add the dependencies on computed parents, which `with` must follow. Finding them needs inferred types."""
        terms[:] = link_computed_parents(graph, terms, inference.infer(terms)[0])

    if graph.computed_parents:
        link()
    sets_members = {
        term_id: listed.dim for listed in graph.deferred_members for term_id in reachable(listed.terms(), edges)
    }
    under_outputs = reachable(graph.published(), edges)
    for component in term_components(terms):
        # Inner `with`s are expanded first, so that an outer one also changes their copies.
        waiting = [term_id for term_id in sorted(component) if terms[term_id].form == "with"]
        while waiting:
            below = {
                term_id: reachable(terms[term_id].args[:1], edges) if len(component) > 1 else set()
                for term_id in waiting
            }
            ready = next((term_id for term_id in waiting if below[term_id].isdisjoint(waiting)), None)
            term_id = waiting[0] if ready is None else ready
            waiting.remove(term_id)
            if graph.computed_parents and max(reachable(terms[term_id].args[:1], edges)) >= len(given):
                link()  # An inner `with` has added terms.
            if ready is None:
                message = "the value before this `with` depends on the result of it"
                hint = "inside a recurrence, pass the value to a `define` instead; or put the `with` on a later rule"
                diagnostics.append(terms[term_id].diagnostic("cycle", message, hint))
                terms[term_id] = _error_term(terms[term_id])
            else:
                checked = checks if term_id in under_outputs else []
                terms[term_id] = _expand(graph, terms, terms[term_id], checked, sets_members, diagnostics)
    return terms, checks, diagnostics


def _error_term(term: Term) -> Term:
    return Term("error", term.span, term.context)


def _expand(
    graph: TermGraph,
    terms: list[Term],
    term: Term,
    checks: list[NamedTerm],
    sets_members: Mapping[int, str],
    diagnostics: list[Diagnostic],
) -> Term:
    """Return the term that replaces one `with`, and add to `checks` a copy of those whose call it copies.

    A copy of an `override` goes on the record under the rule that has the `with`.

    `sets_members` maps each term that determines a dimension's members to that dimension. Such a term cannot be
    changed.
    """
    subject, changes = term.args[0], {}

    def edges(term_id: int) -> tuple[int, ...]:
        return terms[term_id].args

    below, named = reachable([subject], edges), list(term.having("old"))
    if twice := [terms[old] for old in named if named.count(old) > 1]:
        hint = "change it once; an input is one value, whichever part reads it"
        diagnostics.append(term.diagnostic("bad-with", f"this changes `{twice[0].shown}` twice", hint))
        return _error_term(term)
    for old, new in zip(named, term.having("new"), strict=True):
        # An argument that the subject does not read stands for what was passed: `y with (x = ...)` in `f(y, x)`.
        while old in graph.arguments and old not in below:
            old = terms[old].args[0]
        original = declared = terms[passed := old]
        while passed in graph.arguments:
            declared = terms[passed := declared.args[0]]
        if original.form == "dim":
            message = f"`{original.name}` is a dimension, not an input, param or rule"
            hint = f"to read one member, write x[{original.name} = ...]"
            diagnostics.append(term.diagnostic("bad-with", message, hint))
            return _error_term(term)
        if old in sets_members:
            message = (
                f"`{original.name}` sets the members of `{sets_members[old]}`, which are the same throughout a run"
            )
            diagnostics.append(term.diagnostic("bad-with", message, "run the method again with `--set` instead"))
            return _error_term(term)
        stated = declared.context.stated if declared.form in ("input", "rule") else None
        context = evolve(term.context, stated=stated)
        changes[old] = append(terms, Term("replace", terms[new].span, context, (new, old), ("", ""), original.value))

    if any(terms[term_id].form == "error" for term_id in (*below, *changes)):
        return _error_term(term)
    copied = between([subject], changes, edges)
    calls = copied.difference(changes)
    inside = [check for check in checks if check.call in calls and check.kind in EVERY_RUN]
    new_ids = substitute(terms, [subject, *(check.term for check in inside)], changes, edges)
    for check in (check for check in inside if check.term in new_ids):
        label = f"{term.context.rule}: {check.name}"
        checks.append(evolve(check, name=label, term=new_ids[check.term], call=new_ids[check.call or 0]))
    for copy in (new_ids[term_id] for term_id in calls if terms[term_id].form == "override"):
        terms[copy] = evolve(terms[copy], context=evolve(terms[copy].context, rule=term.context.rule))
    for old, copy in new_ids.items():
        if old not in changes and terms[copy].is_draw and terms[copy].copy_of is None:
            terms[copy] = evolve(terms[copy], copy_of=old)
    for old in changes.keys() - copied:
        name = terms[old].value or terms[old].span.brief()
        reason = "reaches it only through another change in this list" if old in below else "does not depend on it"
        hint = "`with` applies to the name or the brackets just before it"
        diagnostics.append(term.diagnostic("bad-with", f"changing `{name}` has no effect: the value {reason}", hint))
    return Term("call", term.span, term.context, (new_ids.get(subject, subject),), ("",), "with")
