"""Checks that the kinds, labels and dimensions of a term's operands are compatible."""

from collections.abc import Sequence
from itertools import combinations

from attrs import evolve

from popspec.dsl.check.types import TermType, common, describe_dims, is_numeric
from popspec.dsl.diagnostics import Diagnostic, did_you_mean, format_names
from popspec.dsl.plan import limits
from popspec.dsl.plan.ops import Kind
from popspec.dsl.plan.space import Dims, Space
from popspec.dsl.terms import Term

_NAMED = ("input", "param", "rule")


class Operands:
    """The checks on the operands of one term.

    Each check records its error and continues with a best guess, because types inside a cycle are incomplete until
    inference converges.
    """

    def __init__(self, space: Space, terms: Sequence[Term], types: Sequence[TermType], term_id: int) -> None:
        self.space = space
        self.terms = terms
        self.types = types
        self.term = terms[term_id]
        self.diagnostics: list[Diagnostic] = []

    def quote(self, arg: int) -> str:
        term = self.terms[arg]
        return f"`{term.name if term.form in _NAMED and term.value else term.span.brief(40)}`"

    def describe(self, arg: int) -> str:
        return f"{self.quote(arg)} is {describe_dims(self.space, self.types[arg].dims)}"

    def report(self, code: str, message: str, hint: str = "", about: Sequence[int] = ()) -> None:
        """Record an error.

        It points at the one operand that it is `about`, or else at the whole term. The declarations of named operands
        are added as related locations.
        """
        inside = [self.terms[arg].span for arg in about if self.term.span.holds(self.terms[arg].span)]
        found = self.term.diagnostic(code, message, hint, inside[0] if len(about) == len(inside) == 1 else None)
        named = [arg for arg in about if self.terms[arg].form in _NAMED]
        declared = tuple((f"{self.quote(arg)} is declared here", self.terms[arg].span) for arg in named)
        self.diagnostics.append(evolve(found, related=declared + found.related))

    def expect(self, arg_kind: str, arg: int) -> None:
        term_type = self.types[arg]
        if arg_kind == "flag" and term_type.kind not in (None, Kind.FLAG):
            message = f"{self.quote(arg)} holds {term_type.holds()}, where true or false is needed"
            self.report("wrong-kind", message, "compare it with something, as in `x > 0`", [arg])
        elif arg_kind == "text" and term_type.kind not in (None, Kind.LABEL):
            message = f"{self.quote(arg)} holds {term_type.holds()}, where text is needed"
            self.report("wrong-kind", message, "write it in quotes, or declare the input as `text`", [arg])
        elif arg_kind == "number" and not is_numeric(self.space, term_type):
            hint = "labels can be compared with `==` and `!=`"
            if term_type.kind is Kind.FLAG:
                hint = "write `(if c then 1 else 0)`, or count true cells with `count(c)`"
            elif term_type.domain and self.space.root(term_type.domain).origin == "bins":
                hint = f"a bracket's edges are `lower({term_type.domain})` and `upper({term_type.domain})`"
            message = f"{self.quote(arg)} holds {term_type.holds()}, where a number is needed"
            self.report("wrong-kind", message, hint, [arg])

    def common_type(self, args: Sequence[int]) -> TermType:
        """Return the one kind that several operands share."""
        shared = common(self.space, [self.types[arg] for arg in args])
        if shared is None:
            held = " but ".join(dict.fromkeys(f"{self.quote(arg)} holds {self.types[arg].holds()}" for arg in args[:4]))
            hint = 'a label is written in quotes, as in `county == "01001"`; a bracket\'s edge is `lower(age)`'
            if any(self.types[arg].kind is Kind.FLAG for arg in args):
                hint = "a flag is `true` or `false`; for a number write `(if c then 1 else 0)`"
            self.report("wrong-kind", f"these do not mix: {held}", hint, args[:4])
            return TermType(None)
        if shared.domain:
            for arg in args:
                self.labels_exist(arg, self.space.root(shared.domain).members, f"`{shared.domain}` has no member")
        return shared

    def labels_exist(self, arg: int, members: Sequence[str] | None, complaint: str) -> None:
        for label in sorted(self.types[arg].texts or ()):
            if members is not None and label not in members:
                hint = did_you_mean(label, members, f"there are {format_names(members)}")
                self.report("unknown-label", f"{complaint} `{label}`", hint, [arg])

    def combine(self, args: Sequence[int], extra: Dims = ()) -> Dims:
        """Return the dimensions of the result when the operands are broadcast against one another."""
        return self.broadcast([*(self.types[arg].dims for arg in args), extra], args)

    def broadcast(self, sets: Sequence[Dims], args: Sequence[int]) -> Dims:
        distinct = {dims for dims in sets if dims}
        if len(distinct) == 1:
            return self.space.ordered(distinct.pop())
        dims = self.space.finest(dim for operand_dims in distinct for dim in operand_dims)
        crossed = [*distinct, self.term.context.stated or ()]
        for a, b in combinations(dims, 2):
            if (level := self.space.shared_level(a, b)) and not any(a in both and b in both for both in crossed):
                message = f"a value by `{a}` cannot be combined with one by `{b}`: the two only overlap, in `{level}`"
                hint = f"share one of them out by `{level}` first, then sum to the level that you want"
                self.report("overlap", message, hint, [arg for arg in args if {a, b} & set(self.types[arg].dims)][:2])
        if len(dims) > limits.DIMENSIONS:
            self.report("limit", f"this value is past the limit of {limits.DIMENSIONS} dimensions")
        return dims

    def extra_dims(self, dims: Dims, allowed: Dims) -> list[str]:
        """Return the `dims` that are neither among `allowed` nor a parent of one that is."""
        return [dim for dim in dims if self.space.dim_within(allowed, dim) is None]

    def check_stated(self, arg: int, stated: Dims, name: str) -> Dims:
        """Check that an operand has no dimensions beyond the `stated` ones, and return those in axis order."""
        dims = self.space.finest(stated)
        if extra := self.extra_dims(self.types[arg].dims, dims):
            wanted = describe_dims(self.space, dims)
            message = f"{name} must be {wanted}, but its formula also varies by {format_names(extra)}"
            hint = f"sum over {format_names(extra)}, pick one member, or add it to the stated dimensions"
            if all(self.space.root(dim).holds_versions for dim in extra):
                hint = f"add {format_names(extra)} to the stated dimensions, or pick one member"
            self.report("extra-dimension", message, hint, [arg] if self.terms[arg].form in _NAMED else [])
        return dims

    def require_dim(self, arg: int, dim: str, dims: Dims) -> None:
        """Check that `dim` is one of an operand's `dims`, and not merely a parent of one."""
        if dim not in dims:
            below = self.space.dim_within(dims, dim)
            hint = f"`{dim}` is a parent of its `{below}`: name `{below}`, or first sum by `{dim}`" if below else ""
            hint = hint or "to repeat a value along a dimension, state it in a rule: y[..., d] = x"
            self.report("no-such-dimension", f"{self.describe(arg)}, not by `{dim}`", hint, [arg])
