"""Lints for formulas that are well typed but are probably mistakes."""

from collections.abc import Iterator, Sequence

from attrs import evolve

from popspec.dsl.builtins import BUILTINS
from popspec.dsl.check.infer import Inference
from popspec.dsl.check.type_rules import kept_dims
from popspec.dsl.check.types import TermType
from popspec.dsl.diagnostics import Diagnostic, format_names
from popspec.dsl.terms import Term, TermGraph


def repeated_totals(graph: TermGraph, terms: Sequence[Term], types: Sequence[TermType]) -> Iterator[Diagnostic]:
    """Warn about `total[county] = sum(x)`, which repeats the grand total for each county rather than grouping it."""
    for term in terms:
        if term.form == "rule" and term.context.stated and (total := terms[term.args[0]]).form in ("sum", "count"):
            along = [dim for dim in term.context.stated if dim in types[total.args[0]].dims]
            if along and not (total.by or total.over or total.to):
                message = f"`{term.name}` is the grand total, repeated for every {format_names(along)}"
                hint = f"write `by {', '.join(along)}` in the sum; or `over {along[0]}, ...`, if that is meant"
                yield evolve(total.diagnostic("repeated-total", message, hint), severity="warning")


def single_weights(graph: TermGraph, terms: Sequence[Term], types: Sequence[TermType]) -> Iterator[Diagnostic]:
    """Warn of `sum(x * w) / sum(w)` where `w` is a single value: its sum counts it once, so this is no mean."""
    for top, bottom in (map(terms.__getitem__, term.args[:2]) for term in terms if term.form == "/"):
        if top.form == bottom.form == "sum" and not any(types[arg].dims for _, arg in bottom.operands()):
            product, weight = terms[top.args[0]], bottom.args[0]
            if product.form == "*" and weight in product.args and (dims := types[top.args[0]].dims):
                message = f"`{terms[weight].shown}` is a single value here, so this sum counts it only once"
                hint = f"for equal weights, state its dimensions, as in w[{', '.join(dims)}] = 1; or use `mean`"
                yield evolve(bottom.diagnostic("single-weight", message, hint), severity="warning")


def unshared_draws(graph: TermGraph, terms: Sequence[Term], types: Sequence[TermType]) -> Iterator[Diagnostic]:
    """Warn of `normal(x, 1 by state)` where `x` is by county: each county draws alone, whatever `by` says."""
    for term in (term for term in terms if term.is_draw and term.form != "pick"):
        own = (dim for _, arg in term.operands() for dim in types[arg].dims)
        for dim, parent in ((dim, it) for dim in own for it in term.by if it in graph.space.ancestors(dim)):
            message = f"`by {parent}` shares nothing here: an operand is by `{dim}`, so each {dim} has its own draw"
            hint = f"to share it, scale a plain draw, as in x + se * normal(0, 1 by {parent}); or else drop the `by`"
            yield evolve(term.diagnostic("unshared-draw", message, hint), severity="warning")


def pooled_what_ifs(graph: TermGraph, terms: Sequence[Term], types: Sequence[TermType]) -> Iterator[Diagnostic]:
    """Reject a sum or control that would add across a dimension introduced only by a `with`, such as scenarios."""
    replacements = {term_id for term_id, term in enumerate(terms) if term.form == "replace"}
    widening = {term_id for term_id in replacements if types[term_id].dims != types[terms[term_id].args[1]].dims}
    if not widening:
        return
    unchanged = [
        evolve(term, form="call", args=term.args[1:2], roles=("",)) if term_id in widening else term
        for term_id, term in enumerate(terms)
    ]
    original_types, ill_typed, _ = Inference(graph).infer(unchanged)
    for term_id, term in enumerate(terms):
        builtin = BUILTINS.get(term.form)
        combines_cells = builtin and builtin.dim_rule in ("aggregate", "control", "regress")
        is_ranked_again = term.form == "rank" and term_id >= len(graph.terms)  # A `with` has copied it.
        if (combines_cells or is_ranked_again) and term_id not in ill_typed and types[term_id].kind:
            subject, groups = term.args[0], [types[it].dims for it in term.having("to") or [term_id]]
            groups = [kept_dims(graph.space, term, types[term_id].dims)] if term.form == "rank" else groups
            added = (dim for dim in types[subject].dims if dim not in original_types[subject].dims)
            if lost := [dim for dim in added if any(dim not in group for group in groups)]:
                message = (
                    f"a `with` makes this vary by {format_names(lost)}, so it would run over every `{lost[0]}` together"
                )
                hint = f'write a `with` for each member, as in y[..., {lost[0]}] = {{"a": x with (...), ...}}'
                causes = (terms[cause_id] for cause_id in sorted(widening) if lost[0] in types[cause_id].dims)
                related = tuple((f"this is by `{lost[0]}`", cause.span) for cause in causes)[:1]
                diagnostic = term.diagnostic("bad-with", message, hint)
                yield evolve(diagnostic, related=related + diagnostic.related)
