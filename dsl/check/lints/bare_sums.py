"""Finds sums that may add across several parent areas by accident.

With `x` by county, `state_total * x / sum(x)` is right if the data has one state and wrong if it has several. So the
compiler emits a guard, which is tested when the data is bound. It is an error for a bare sum, one with no `by`, `over`
or `to`. It is a warning for a sum that keeps something else, as `sum(x by year)` does. A sum with `over` pools on
purpose.
"""

from collections.abc import Iterator, Mapping, Sequence

from attrs import evolve

from popspec.dsl.builtins import BUILTINS
from popspec.dsl.check.additivity import Additivity
from popspec.dsl.check.types import TermType
from popspec.dsl.diagnostics import Diagnostic
from popspec.dsl.plan.ops import Kind
from popspec.dsl.plan.program import OneMemberGuard
from popspec.dsl.plan.space import Dims
from popspec.dsl.terms import Term, term_components

_NUMERIC_AGGREGATES = [
    name for name, builtin in BUILTINS.items() if builtin.dim_rule == "aggregate" and builtin.gives == "number"
]
_CHOICES = [name for name, builtin in BUILTINS.items() if builtin.category == "choice"]


def bare_sum_guards(analysis: Additivity, op_of: Mapping[int, int]) -> Iterator[OneMemberGuard]:
    """Yield a guard for each place where a sum is combined with a value by a parent that it summed across.

    A sum is tracked while it keeps its own dimensions, and through the products, quotients and choices of one formula.
    A share such as `x / sum(x)` is also tracked through the rule that names it. So the order in which `total / sum(x) *
    x` is written does not matter. A factor that also appears inside the sum, like `effort` in `x * effort / sum(x *
    effort)`, is a weight rather than a total, and needs no guard.
    """
    terms, types = analysis.terms, analysis.types
    sums: dict[int, set[int]] = {}
    factors: dict[int, set[int]] = {}
    for term_id in (term_id for group in term_components(terms) for term_id in reversed(group)):
        term, term_type = terms[term_id], types[term_id]
        args = [arg for _, arg in term.operands()]
        reaching = {total for arg in args for total in sums.get(arg, ())}
        unspread = {total for total in reaching if term_type.dims == types[total].dims}
        sums[term_id], factors[term_id] = set(), {term_id}
        combined: set[int] = set()
        if term.form in _NUMERIC_AGGREGATES and not term.over:
            sums[term_id] = {term_id} if _is_bare(term) or term.form == "sum" else set()
        elif term.form in ("rule", "call"):
            sums[term_id] = unspread | {total for total in reaching if _is_share(terms, types, args[0], total)}
            repeats_a_sum = args[0] in reaching and term_type.dims != types[args[0]].dims
            combined = {term_id} if repeats_a_sum or not types[args[0]].dims else set()
        elif term.form in BUILTINS and BUILTINS[term.form].dim_rule in ("cell", "solve"):
            combined = {factor for arg in args for factor in factors.get(arg, ())}
            if term.form in ("*", "/"):
                factors[term_id], sums[term_id] = combined, reaching
            elif term_type.kind is Kind.NUMBER:
                sums[term_id] = reaching if term.form in _CHOICES else unspread
        for total in sorted(reaching) if combined else ():
            summed = terms[total].args[0]
            weights = {op_of[factor] for factor in factors.get(summed, ())}
            others = [other for other in combined if op_of[other] not in weights]
            if _is_bare(terms[total]):
                others += args if total in args else []
            elif term.form in ("+", "-"):
                are_amounts = all(analysis.scalings[arg].is_amount for arg in args)
                others = [arg for arg in args if are_amounts and _may_be_its_target(analysis, arg, total, term_id)]
            elif term.form != "rule":
                others = [other for other in others if _may_be_its_target(analysis, other, total, term_id)]
            above = {parent for own in types[summed].dims for parent in analysis.space.ancestors(own)}
            pooled = {dim for dim in above if analysis.space.dim_within(types[total].dims, dim) is None}
            for dim in sorted(pooled.intersection(dim for other in others for dim in types[other].dims)):
                yield OneMemberGuard(op_of[term_id], dim, _pooled(terms[total], term, dim, types[summed].dims))


def _is_bare(term: Term) -> bool:
    return not (term.by or term.over or term.to)


def _may_be_its_target(analysis: Additivity, other: int, total: int, user: int) -> bool:
    """Tell whether a value that meets a sum may be an amount to which the summed cells are scaled or compared.

    It is not if it is a rate, or a sum of the same cells. Nor is it if the sum keeps a higher level of the same areas
    and the result is not by the summed areas: that is a county's share of its state.
    """
    space, terms, types = analysis.space, analysis.terms, analysis.types
    source, summed = terms[other], terms[total].args[0]
    while source.form in ("rule", "call"):
        source = terms[source.args[0]]
    is_arithmetic = terms[user].form in ("*", "/", "+", "-")
    if not is_arithmetic or 1 not in analysis.scalings[other].overall or source.args[:1] == (summed,):
        return False
    areas = [dim for dim in types[summed].dims if space[dim].role == "geography"]
    keeps_a_level = any(space.within(dim, top) for dim in areas for top in types[total].dims)
    return bool(areas) and (not keeps_a_level or set(areas) <= set(types[user].dims))


def _is_share(terms: Sequence[Term], types: Sequence[TermType], term_id: int, total: int) -> bool:
    """Tell whether a term is `x / sum(x)`, with no other factor that might be the figure it is scaled to."""
    term, kept = terms[term_id], types[total].dims
    if term.form in ("rule", "call"):
        return True
    if term.form in _CHOICES:
        return any(_is_share(terms, types, arg, total) for arg in term.args if terms[arg].form in ("/", *_CHOICES))
    top, *bottom = term.args or (term_id,)
    scaled = terms[top].form == "*" and any(types[a].dims == kept and not types[a].fixed for a in terms[top].args)
    return term.form == "/" and types[bottom[0]].dims == kept and not scaled


def _pooled(total: Term, user: Term, dim: str, summed: Dims) -> Diagnostic:
    message = f"`{total.span.brief()}` runs over every `{dim}` together, but meets a value by `{dim}`"
    clause = f"to {dim}" if total.to else f"by {', '.join((dim, *total.by))}"
    pooling = ", ".join(other for other in summed if other not in total.by)
    cure = f"`over {pooling}`" if _is_bare(total) else f"add `over {pooling}`"
    diagnostic = total.diagnostic(
        "bare-sum", message, f"write `{clause}` for one figure each, or {cure} to pool on purpose"
    )
    related = (("they meet here", user.span),) if user.context.rule != total.context.rule else ()
    return evolve(diagnostic, related=related + diagnostic.related, severity="error" if _is_bare(total) else "warning")
