"""Warns of sums that mean nothing: of rates, of repeated amounts, or across versions of the same people."""

from collections.abc import Iterator

from popspec.dsl.check.additivity import ONE, ZERO, Additivity, suggested_keyword
from popspec.dsl.check.type_rules import must_be_named
from popspec.dsl.diagnostics import Diagnostic, as_warning, format_names
from popspec.dsl.graph import reachable
from popspec.dsl.plan.space import Dimension
from popspec.dsl.terms import Term

_PASS_ON = ("rule", "call", "replace", "index")


def meaningless_sums(analysis: Additivity) -> Iterator[Diagnostic]:
    """A sum that is divided, as for a mean, or whose rule states a kind, is taken to be meant."""
    terms = analysis.terms
    meant = {arg for term in terms if term.form == "/" for arg in term.args}
    pending = [term.args[0] for term in terms if term.form == "rule" and term.kind]
    while pending:
        meant.add(term_id := pending.pop())
        pending += terms[term_id].args if terms[term_id].form not in ("rule", "param") else ()
    meant = reachable(meant, lambda it: terms[it].args[:1] if terms[it].form in ("rule", "call") else ())
    for term_id, term in enumerate(terms):
        if term.form == "sum" and term_id not in meant and not term.context.check:
            yield from map(as_warning, _bad_sum(analysis, term, term_id))


def _bad_sum(analysis: Additivity, term: Term, term_id: int) -> Iterator[Diagnostic]:
    space, types, subject = analysis.space, analysis.types, term.args[0]
    scaling, source = analysis.scalings[subject], analysis.terms[subject]
    removed = [dim for dim in types[subject].dims if dim not in types[term_id].dims]
    filtered = {dim for where in term.having("where") for dim in types[where].dims}
    name = f"`{source.shown}`"
    if_meant = "if the sum is meant, state its rule's kind, as in `y: number = ...`"
    while source.form in _PASS_ON and not source.kind:
        source = analysis.terms[source.args[0]]
    areas = [dim for dim in removed if space.root(dim).role == "geography" and scaling.degrees(dim) == ZERO]
    if repeated := [dim for dim in removed if dim in scaling.repeated and dim not in filtered]:
        message = f"{name} repeats an amount for every {format_names(repeated)}, so this sum counts it many times"
        yield term.diagnostic("repeated-sum", message, f"sum the amount where it is not repeated; {if_meant}")
    elif along := removed if source.kind == "rate" else areas if scaling.ratio else []:
        noun = "rate" if source.kind == "rate" else "ratio"
        message = f"{name} is a {noun}, which does not add up across {format_names(along)}"
        cure = "multiply it by its base first" if source.kind == "rate" else "sum its top and its bottom, then divide"
        declared = "" if source.kind == "rate" else "; if it divides by a rate, declare that input a `rate`"
        yield term.diagnostic("rate-summed", message, f"{cure}{declared}; {if_meant}")
    elif rate := _apportioned_rate(analysis, subject, term_id):
        message = f"`{rate.shown}` is a rate, but is shared out among the pieces of each area as if it were an amount"
        yield term.diagnostic("rate-summed", message, f"move its top and its bottom, then divide; {if_meant}")


def _apportioned_rate(analysis: Additivity, subject: int, total: int) -> Term | None:
    """Return the rate in `sum(rate * w / sum(w by tract) by zip)`. A mean would divide by the sum by `zip` instead."""
    terms, scaling, kept = analysis.terms, analysis.scalings[subject], analysis.scope(analysis.types[total].dims)
    areas = {dim: degrees for dim, degrees in scaling.along.items() if analysis.space.root(dim).role == "geography"}
    sources = {dim for dim, degrees in areas.items() if degrees == ZERO and dim not in kept}
    if scaling.overall != ZERO or not sources or all(areas.get(dim) != ONE for dim in kept):
        return None
    factors = reachable([subject], lambda it: terms[it].args if terms[it].form in ("*", "/", "rule", "call") else ())
    rates = (it for it in sorted(factors) if terms[it].kind == "rate" and sources.intersection(analysis.types[it].dims))
    return next((terms[it] for it in rates), None)


def pooled_versions(analysis: Additivity) -> Iterator[Diagnostic]:
    """Warn where a sum or a control silently pools a dimension that seems to hold alternatives or periods."""
    space, types = analysis.space, analysis.types
    suggested = {
        name: suggested_keyword(space.root(name) if space.root(name).holds_versions else dim)
        for name, dim in space.dimensions.items()
    }
    keywords = {name: keyword for name, keyword in suggested.items() if keyword}
    for term_id, term in enumerate(analysis.terms) if keywords else ():
        if term.form in ("sum", "rake", "round to") and not analysis.scalings[term.args[0]].constant:
            for kept in (types[total].dims for total in term.having("to") or [term_id]):
                for dim in types[term.args[0]].dims:
                    if dim not in keywords or dim in kept or any(space.within(dim, top) for top in term.over):
                        continue
                    # Months may add up to their year, but scenarios do not add up to their family.
                    keeps_parent = any(space.within(dim, top) for top in kept)
                    if keywords[dim] == "alternatives" if keeps_parent else not must_be_named(space[dim], term.span):
                        yield _pooled_version(term, space[dim], keywords[dim])


def _pooled_version(term: Term, dimension: Dimension, keyword: str) -> Diagnostic:
    dim, is_declared = dimension.name, dimension.like or must_be_named(dimension, term.span)
    message = f"this adds up every `{dim}`, which seem to be versions of the same figures and not parts of a total"
    keep = f"keep `{dim}`, or add `over {dim}` if they do add up" if term.form == "sum" else "give a target for each"
    hint = keep if is_declared else f"declare it as `{keyword} {dim}`, and {keep}"
    return as_warning(term.diagnostic(f"{keyword}-summed", message, hint))
