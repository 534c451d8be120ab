"""Guards against formulas that are well formed but seldom mean what they say."""

from collections.abc import Iterator, Mapping, Sequence

from attrs import evolve

from popspec.dsl.builtins import BUILTINS
from popspec.dsl.diagnostics import Diagnostic, listing
from popspec.dsl.graph import components
from popspec.dsl.plan.ops import Kind
from popspec.dsl.plan.program import Pooling
from popspec.dsl.shapes import Shape
from popspec.dsl.terms import Method, Term

_POOLING = ("sum", "count", "mean", "median", "min of", "max of")


def repeated_counts(method: Method, terms: Sequence[Term], shapes: Sequence[Shape]) -> Iterator[Diagnostic]:
    """Warn where a count is added to each of several cells, which counts the same people more than once."""
    for term, shape in zip(terms, shapes, strict=True):
        for arg in term.args if term.form in ("+", "-") else ():
            if terms[arg].form == "input" and method.inputs[name := terms[arg].name].kind == "count":
                along = [d for d in shape.dims if d not in shapes[arg].dims and method.space[d].role != "time"]
                if along:
                    message = f"the whole of `{name}` is counted again for every {listing(along)}"
                    hint = (
                        f"share it out first; or, if that is meant, state it in a rule: each[..., {along[0]}] = {name}"
                    )
                    yield evolve(term.fault("repeated-count", message, hint), severity="warning")


def poolings(method: Method, shapes: Sequence[Shape], op_of: Mapping[int, int]) -> tuple[Pooling, ...]:
    """Return the parents that must have one member, because a bare sum across them meets a value by them.

    A sum is followed while it stays a single value, and through the products and quotients of one formula; a share of
    it keeps the mark under a name as well. So the order in which `total / sum(x) * x` is written does not matter.
    """
    terms = method.terms
    sums: dict[int, set[int]] = {}
    levels: dict[int, set[str]] = {}
    found: list[Pooling] = []
    for at in (at for group in components(range(len(terms)), lambda at: terms[at].args) for at in reversed(group)):
        term, shape = terms[at], shapes[at]
        args = [arg for _, arg in term.operands()]
        sums[at], levels[at] = set(), set(shape.dims)
        if term.form in _POOLING and not (term.by or term.over or term.to):
            sums[at] = {at}
        elif term.form in ("rule", "call") and (not shape.dims or _is_share(terms, shapes, args[0])):
            sums[at] = sums.get(args[0], set())
        elif term.form in BUILTINS and BUILTINS[term.form].shaping == "cell":
            met = set[int]().union(*(sums.get(arg, ()) for arg in args))
            by = set[str]().union(*(levels.get(arg, ()) for arg in args))
            for bare in met:
                for dim in sorted(by):
                    if any(dim in method.space.ancestors(own) for own in shapes[terms[bare].args[0]].dims):
                        found.append(Pooling(op_of[at], dim, _pooled(terms[bare], term, dim, shapes)))
            if term.form in ("*", "/") or (shape.kind is Kind.NUMBER and not shape.dims):
                sums[at], levels[at] = met, by
    return tuple(found)


def _is_share(terms: Sequence[Term], shapes: Sequence[Shape], at: int) -> bool:
    """Tell whether a term is `x / sum(x)`, with no other single value that might be the total it is scaled to."""
    if terms[at].form in ("rule", "call"):
        return True
    top, *bottom = terms[at].args or (at,)
    scaled = terms[top].form == "*" and any(not shapes[a].dims and not shapes[a].fixed for a in terms[top].args)
    return terms[at].form == "/" and not shapes[bottom[0]].dims and not scaled


def _pooled(bare: Term, user: Term, dim: str, shapes: Sequence[Shape]) -> Diagnostic:
    message = f"`{bare.span.brief()}` runs over every `{dim}` together, but meets a value by `{dim}`"
    hint = f"write `by {dim}` for one figure each, or `over {', '.join(shapes[bare.args[0]].dims)}` to pool on purpose"
    fault = bare.fault("bare-sum", message, hint)
    elsewhere = user.place.rule != bare.place.rule
    return evolve(fault, related=((("they meet here", user.span),) if elsewhere else ()) + fault.related)
