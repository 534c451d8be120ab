"""The typing rules: one for each form of term, and one for each `DimRule` of the built-ins."""

from collections.abc import Callable, Sequence
from itertools import product

from attrs import evolve

from popspec.dsl.builtins import BUILTINS, Builtin
from popspec.dsl.check.operands import Operands
from popspec.dsl.check.types import TermType, is_numeric
from popspec.dsl.diagnostics import Diagnostic, Span, did_you_mean, format_names, format_number
from popspec.dsl.plan.labels import read_intervals
from popspec.dsl.plan.literals import whole_number
from popspec.dsl.plan.ops import Kind
from popspec.dsl.plan.space import Dimension, Dims, Space
from popspec.dsl.terms import Term, TermGraph

_KEEPS_FIXED = ("rule", "param", "call", "replace", "with")


def type_of(
    graph: TermGraph, terms: Sequence[Term], types: Sequence[TermType], term_id: int
) -> tuple[TermType, list[Diagnostic]]:
    """Return a term's type and its errors.

    No rule may look past the term's own operands: `Inference` relies on that.
    """
    term, check = terms[term_id], Operands(graph.space, terms, types, term_id)
    if term.form == "input":
        spec = graph.inputs[term.name]
        return TermType(spec.type.kind, spec.dims, reads_data=True), []
    builtin = BUILTINS.get(term.form)
    found = _kind(check, builtin) if builtin else _FORMS[term.form](check)
    dims = _DIM_RULES[builtin.dim_rule](check) if builtin else found.dims
    args = [types[arg] for _, arg in term.operands()]
    plain = builtin.dim_rule == "cell" if builtin else term.form in _KEEPS_FIXED
    fixed = term.form == "literal" or (plain and not dims and all(arg.fixed for arg in args))
    # A param computed from another param stays valid when a `with` replaces that other param with data.
    reads_data = any(arg.reads_data for arg in args[term.form == "replace" :])
    reads_data |= bool(builtin and builtin.category == "random")
    return TermType(found.kind, dims, found.domain, found.texts, fixed, reads_data), check.diagnostics


def arg_kinds(term: Term) -> list[tuple[str, int]]:
    """Return each operand of a built-in, paired with the kind that it must have."""
    builtin = BUILTINS[term.form]
    named = {"to": "number", "unknown": "any", "where": "flag", **builtin.options}
    return [
        (named[role] if role else builtin.takes[min(i, len(builtin.takes) - 1)], arg)
        for i, (role, arg) in enumerate(term.operands())
    ]


def _kind(check: Operands, builtin: Builtin) -> TermType:
    for arg_kind, arg in (operands := arg_kinds(check.term)):
        check.expect(arg_kind, arg)
    alike = [arg for arg_kind, arg in operands if arg_kind == "same"]
    shared = check.common_type(alike) if alike else TermType(None)
    if builtin.gives == "same":
        return shared
    for arg, other in (alike, alike[::-1]) if alike else ():
        if check.terms[arg].form != "literal" or check.terms[other].form == "literal":
            continue
        if shared.is_text and shared.texts is not None:
            check.labels_exist(arg, sorted(check.types[other].texts or ()), f"{check.quote(other)} is never")
        elif shared.kind is Kind.NUMBER and (dim := check.types[other].domain):
            _check_member_key(check, dim, arg)
    return TermType(Kind(builtin.gives))


# Forms


def _literal(check: Operands) -> TermType:
    value = check.term.value
    if isinstance(value, str):
        return TermType(Kind.LABEL, texts=frozenset([value]))
    return TermType(None if value is None else Kind.FLAG if isinstance(value, bool) else Kind.NUMBER)


def _named(check: Operands) -> TermType:
    term = check.term
    (arg_kind, arg), stated = term.operands()[0], term.context.stated
    check.expect(arg_kind, arg)
    term_type = check.types[arg] if not arg_kind else TermType(Kind(arg_kind), check.types[arg].dims)
    return term_type if stated is None else evolve(term_type, dims=check.check_stated(arg, stated, f"`{term.name}`"))


def _param(check: Operands) -> TermType:
    term_type = _named(check)
    if check.types[check.term.args[0]].reads_data:
        message = f"the param `{check.term.name}` is a constant, but its formula reads an input or makes a draw"
        check.report("bad-param", message, "drop the word `param` to make it a rule")
    return evolve(term_type, texts=None)


def _replace(check: Operands) -> TermType:
    new, old = check.term.args[:2]
    stated = check.term.context.stated
    dims = check.combine([new, old]) if stated is None else check.check_stated(new, stated, check.quote(old))
    return evolve(check.common_type([new, old]), dims=dims)


def _classify(check: Operands) -> TermType:
    return TermType(Kind.LABEL, _named(check).dims, check.term.name)


def _index(check: Operands) -> TermType:
    (_, value), *picks = check.term.operands()
    for dim, arg in picks:
        check.require_dim(value, dim, check.types[value].dims)
        _check_member_key(check, dim, arg)
    kept = tuple(dim for dim in check.types[value].dims if dim not in dict(picks))
    dims = check.broadcast([kept, *(check.types[arg].dims for _, arg in picks)], check.term.args)
    return evolve(check.types[value], dims=dims)


def _check_member_key(check: Operands, dim: str, arg: int) -> None:
    term_type, members, given = check.types[arg], check.space.root(dim).members, check.terms[arg]
    numbered = is_numeric(check.space, TermType(Kind.LABEL, domain=dim))
    if term_type.kind is Kind.FLAG or (term_type.kind is Kind.NUMBER and not numbered):
        hint = f'name a member in quotes: {dim} = "{members[0] if members else "..."}"'
        check.report("wrong-kind", f"the members of `{dim}` are labels, not {term_type.holds()}", hint, [arg])
    elif isinstance(given.value, float) and members and all(given.value != whole_number(m) for m in members):
        hint = f"its members run from {members[0]} to {members[-1]}"
        check.report("unknown-label", f"`{dim}` has no member {format_number(given.value)}", hint, [arg])
    check.labels_exist(arg, members, f"`{dim}` has no member")


def table_dimension(space: Space, term: Term) -> str | None:
    """Return the dimension that a table's keys are members of: a stated one, or else the only one that fits."""
    keys, stated = {key for key, _ in term.operands()}, term.context.stated or ()
    unlisted = [dim for dim in stated if space.root(dim).members is None]
    for candidates in (
        [dim for dim in stated if keys == set(space.root(dim).members or ())],
        [dim for dim in stated if keys & set(space.root(dim).members or ())],
        [dim for dim, dimension in space.dimensions.items() if keys == set(dimension.members or ())],
        [dim for dim in unlisted if space[dim].role != "geography"] or unlisted,
        stated,
    ):
        if candidates:
            return candidates[0] if len(candidates) == 1 else None
    return None


def _table(check: Operands) -> TermType:
    keys, args = zip(*check.term.operands(), strict=True)
    dim = table_dimension(check.space, check.term)
    if dim is None:
        hint = 'give it a rule of its own that states one: weight[source] = {"pep": 2, "acs": 1}'
        check.report("bad-table", "it is not clear which dimension this table's keys belong to", hint)
        return TermType(None)
    members = check.space.root(dim).members or keys
    for key in (key for key in keys if key not in members):
        check.report("unknown-label", f"`{dim}` has no member `{key}`", did_you_mean(key, members))
    if lacking := [member for member in members if member not in keys]:
        check.report("bad-table", f"this table lacks {format_names(lacking)} of `{dim}`", "give each member once")
    dims = check.combine(args, (dim,))
    if dim not in dims:
        check.report("bad-table", f"a table by `{dim}` cannot hold values by `{check.space.dim_within(dims, dim)}`")
    return evolve(check.common_type(args), dims=dims)


_FORMS: dict[str, Callable[[Operands], TermType]] = {
    "literal": _literal,
    "dim": lambda check: TermType(Kind.LABEL, (check.term.name,), check.term.name),
    "rule": _named,
    "param": _param,
    "call": lambda check: check.types[check.term.args[0]],
    "with": lambda check: check.types[check.term.args[0]],
    "replace": _replace,
    "classify": _classify,
    "index": _index,
    "table": _table,
}

# Dimension rules of the built-ins


def _cell(check: Operands) -> Dims:
    return check.combine([arg for _, arg in check.term.operands()])


def _edge(check: Operands) -> Dims:
    arg = check.term.args[0]
    domain = check.types[arg].domain
    root = check.space.root(domain) if domain else None
    listed = root.members if root and root.origin == "list" and check.term.form != "width" else None
    if (
        root is None
        or (root.role == "geography" and check.term.form != "width")
        or not all(read_intervals(listed or ()))
    ):
        hint = "declare the dimension with its edges: dim income = bins(0, 25_000, 50_000)"
        check.report("wrong-kind", f"{check.quote(arg)} is not a bracket, so it has no edges", hint, [arg])
    return check.types[arg].dims


def _groups(check: Operands, subject: int, value_dims: Dims, all_dims: Dims) -> Dims:
    """Return the dimensions that an aggregate keeps.

    `value_dims` are those of the aggregated value. `all_dims` also includes those of its filter and weights.
    """
    term, space = check.term, check.space
    for dim in space.finest(term.over):
        check.require_dim(subject, dim, all_dims)
    for dim in check.extra_dims((*term.by, *term.to), all_dims):
        hint = "`by` keeps a value's own dimensions, or their parents"
        check.report(
            "no-such-dimension", f"{check.describe(subject)}, so it cannot be grouped by `{dim}`", hint, [subject]
        )
    if both := [dim for dim in (*term.by, *term.to) if dim in term.over]:
        check.report("bad-call", f"{format_names(both)} cannot be both kept and removed")
    kept = kept_dims(space, term, all_dims)
    if added := [dim for dim in all_dims if dim not in value_dims and dim not in kept]:
        message = f"{check.describe(subject)}, so each of its cells would count once for every {format_names(added)}"
        check.report("repeated-in-sum", message, f"keep {format_names(added)} with `by`, or filter with any(c by ...)")
    for dim in _versions_lost(check, all_dims, (*kept, *term.over)):
        message = f"this would run over every `{dim}` together"
        check.report(
            f"{space[dim].role}-summed",
            message,
            f"keep it with `by ..., {dim}`, or write `over {dim}` to pool on purpose",
        )
    return kept


def _versions_lost(check: Operands, dims: Dims, named: Dims) -> list[str]:
    """Return the periods and alternatives among `dims` that would be pooled without being named."""
    space = check.space
    lost = (dim for dim in dims if not any(space.within(dim, top) for top in named))
    return [dim for dim in lost if must_be_named(space[dim], check.term.span)]


def must_be_named(dim: Dimension, span: Span) -> bool:
    """Tell whether it is an error for the formula at `span` to pool a dimension without naming it.

    A spec that declares a plain `dim`, or builds on a bundled method, may be older than `alternatives`. It gets a
    warning.
    """
    declared = dim.alternatives_in
    return dim.role == "time" or bool(declared and (span.file.is_bundled or not declared.is_bundled))


def _aggregate(check: Operands) -> Dims:
    subject, *parameters = check.term.having("")
    all_dims = _cell(check)
    selects = BUILTINS[check.term.form].evidence == "selected"
    kept = _groups(check, subject, all_dims if selects else check.types[subject].dims, all_dims)
    for arg in parameters:
        if check.extra_dims(check.types[arg].dims, kept):
            message = f"{check.describe(arg)}, but it must be one figure for each group"
            check.report("extra-dimension", message, about=[arg])
        elif isinstance(share := check.terms[arg].value, float) and share > 1:
            check.report("bad-call", f"{check.quote(arg)} is not a share", f"write `{format_number(share)}%`", [arg])
    return kept


def _rank(check: Operands) -> Dims:
    _aggregate(check)
    return _cell(check)


def kept_dims(space: Space, term: Term, dims: Dims) -> Dims:
    """Return the dimensions that the clauses of an aggregate or a rank keep, of a value by `dims`."""
    others = (dim for dim in dims if dim not in term.over and not any(space.within(dim, top) for top in term.to))
    return space.finest((*term.to, *others) if term.to or (term.over and not term.by) else term.by)


def _running(check: Operands) -> Dims:
    dims = check.types[check.term.args[0]].dims
    check.require_dim(check.term.args[0], check.term.over[0], dims)
    return dims


def _shift(check: Operands) -> Dims:
    dims = check.combine([arg for _, arg in check.term.operands()], check.term.over)
    check.require_dim(check.term.args[0], check.term.over[0], dims)
    return dims


def _control(check: Operands) -> Dims:
    term, space = check.term, check.space
    seed, targets = term.args[0], term.having("to")
    versions = (dim for target in targets for dim in check.types[target].dims if space[dim].holds_versions)
    dims = space.finest((*check.types[seed].dims, *versions))
    for role, arg in term.operands()[1:]:
        arg_dims = check.types[arg].dims
        if role not in ("to", *BUILTINS[term.form].cell_options) and arg_dims:
            check.report("extra-dimension", f"`{role}` takes a single value, but {check.describe(arg)}", about=[arg])
        elif extra := check.extra_dims(arg_dims, dims):
            stated = f"seed[..., {extra[0]}] = ..."
            hint = f"sum it over {format_names(extra)}, or state the seed's dimensions in a rule: {stated}"
            check.report("extra-dimension", f"{check.describe(arg)}, but {check.describe(seed)}", hint, [arg, seed])
        for dim in _versions_lost(check, dims, arg_dims) if role == "to" else ():
            message = f"the target {check.quote(arg)} is not by `{dim}`, so it would control every `{dim}` together"
            check.report(f"{space[dim].role}-summed", message, f"give each its own total: t[..., {dim}] = ...", [arg])
    signed = any(check.terms[arg].value is True for arg in term.having("signed"))
    if signed and (len(targets) > 1 or {"lower", "upper"} & set(term.roles)):
        check.report("bad-call", "a `signed` rake takes one target and no bounds")
    return dims


def regression_dims(space: Space, types: Sequence[TermType], term: Term) -> tuple[list[str], Dims]:
    """Return the dimensions that `x` has and `y` lacks, and those of the observations."""
    y, x = (types[arg].dims for arg in term.having(""))
    columns = [dim for dim in x if space.dim_within(y, dim) is None and dim not in space.draws]
    others = (dim for arg in (*term.having("weight"), *term.having("where")) for dim in types[arg].dims)
    return columns, space.finest((*y, *others))


def _regress(check: Operands) -> Dims:
    y, x = check.term.having("")
    columns, observed = regression_dims(check.space, check.types, check.term)
    _cell(check)
    for arg in (arg for arg in check.term.having("partial") if check.types[arg].dims):
        check.report("extra-dimension", f"`partial` takes a single value, but {check.describe(arg)}", about=[arg])
    if len(columns) != 1 or columns[0] in observed:
        hint = 'stack the predictors along a dimension: x[county, term] = {"constant": 1, "births": births}'
        message = (
            f"the predictors need one dimension that the rest lack, but {check.describe(x)} and {check.describe(y)}"
        )
        check.report("bad-regression", message, hint, [x, y])
    return check.space.ordered((*_groups(check, y, check.types[y].dims, observed), *columns))


def _solve(check: Operands) -> Dims:
    args, stated = [arg for role, arg in check.term.operands() if role != "unknown"], check.term.context.stated
    if stated is None:
        return check.combine(args)
    return [check.check_stated(arg, stated, "the solution") for arg in args][-1]


def _draw(check: Operands) -> Dims:
    return check.combine([arg for _, arg in check.term.operands()], check.space.finest(check.term.by))


def _pick(check: Operands) -> Dims:
    subject, (dim,) = check.term.args[0], check.term.over
    check.require_dim(subject, dim, check.types[subject].dims)
    if clash := [other for other in check.term.by if check.space.within(dim, other) or check.space.within(other, dim)]:
        check.report(
            "bad-call", f"`{clash[0]}` cannot be both kept and removed", f"declare another: dim past like {dim}"
        )
    kept = tuple(other for other in check.types[subject].dims if other != dim)
    for child, parent in product(kept, check.term.by):
        if check.space.within(child, parent) and any(it.source == "value" for it in check.space.path(child, parent)):
            message = f"a `pick` of a value by `{child}` cannot go by `{parent}`, which is computed"
            check.report("bad-call", message, f"pick a value that is not by `{child}`, and then apply it")
    return check.broadcast([kept, check.space.finest(check.term.by)], [subject])


_DIM_RULES: dict[str, Callable[[Operands], Dims]] = {
    "cell": _cell,
    "edge": _edge,
    "aggregate": _aggregate,
    "rank": _rank,
    "running": _running,
    "shift": _shift,
    "control": _control,
    "regress": _regress,
    "solve": _solve,
    "draw": _draw,
    "pick": _pick,
}
