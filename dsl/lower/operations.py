"""Lowers checked terms to operations. Names, calls and parts disappear, and broadcasting becomes explicit."""

from collections.abc import Sequence
from typing import Any, cast

from attrs import evolve

from popspec.dsl.builtins import BUILTINS, DimRule
from popspec.dsl.check.computed_parents import classifies
from popspec.dsl.check.type_rules import arg_kinds, kept_dims, regression_dims, table_dimension
from popspec.dsl.check.types import TermType, common
from popspec.dsl.graph import components
from popspec.dsl.lower.emitter import Emitter
from popspec.dsl.plan import ops as o
from popspec.dsl.plan.ops import Kind, Type
from popspec.dsl.plan.program import Site
from popspec.dsl.plan.space import Dims, Nesting, Space
from popspec.dsl.terms import BRANCH, VIA, Term, term_components

NUMBER, FLAG = Type(Kind.NUMBER), Type(Kind.FLAG)


def lower(
    space: Space, terms: Sequence[Term], types: Sequence[TermType], merge: bool
) -> tuple[Emitter, dict[int, int]]:
    """Return the emitter that holds the operations, and a map from each term id to its operation's id."""
    lowering = _Lowering(Emitter(space, merge), terms, types)

    def dependencies(term_id: int) -> Sequence[int]:
        return terms[term_id].args[terms[term_id].form == "previous" :]

    for component in term_components(terms):
        lowering.unfinished = set(component)
        for (term_id,) in components(sorted(component), dependencies) if component[1:] else [component]:
            lowering.enter(term_id)
            lowering.op_of[term_id] = lowering.operation()
        for term_id in component if lowering.unpatched else ():
            lowering.patch_previous(term_id)
    return lowering.out, lowering.op_of


class _Lowering:
    term: Term
    term_type: TermType

    def __init__(self, out: Emitter, terms: Sequence[Term], types: Sequence[TermType]) -> None:
        self.space = out.space
        self.terms = terms
        self.types = types
        self.out = out
        self.out.classifier = self.classifier
        self.op_of: dict[int, int] = {}
        self.unfinished: set[int] = set()
        self.unpatched: set[int] = set()

    def enter(self, term_id: int) -> None:
        self.term, self.term_type = self.terms[term_id], self.types[term_id]
        self.out.site = Site(self.term.context.rule, self.term.span)

    def classifier(self, nesting: Nesting) -> int:
        vias = self.term.having(VIA)
        return next(self.op_of[via] for via in vias if classifies(self.terms[via], nesting.child, nesting.parent))

    def value(self, arg: int, type: Type, strict: bool = False) -> int:
        """Return the operation for an operand, converted to the kind of `type`."""
        if self.types[arg].kind is None:
            return self.out.broadcast(self.out.constant(type, None), self.types[arg].dims)
        return self.out.convert(self.op_of[arg], type.kind, type.domain, strict)

    def operand(self, arg: int, type: Type, dims: Dims) -> int:
        return self.out.broadcast(self.value(arg, type), dims)

    def option(self, role: str, type: Type, dims: Dims) -> int | None:
        arg = self.term.option(role)
        return None if arg is None else self.operand(arg, type, dims)

    def operation(self) -> int:
        term, type, out = self.term, self.term_type.type, self.out
        match term.form:
            case "literal":
                return out.constant(type, term.value)
            case "dim":
                return out.parents(term.name, term.name)
            case "input":
                return out.emit(o.Input(type, term.name))
            case "unknown":
                return out.emit(o.Unknown(type, len(out.ops)))
            case "rule" | "call" | "replace":
                return self.operand(term.args[0], type, type.dims)
            case "param":
                return out.emit(o.Param(type, self.operand(term.args[0], type, type.dims), term.name))
            case "classify":
                return out.emit(o.Classify(type, self.operand(term.args[0], NUMBER, type.dims)))
            case "index":
                return self.index()
            case "table":
                keys, args = zip(*term.operands(), strict=True)
                values = tuple(out.align(self.value(arg, type), type.dims) for arg in args)
                return out.emit(o.Table(type, table_dimension(self.space, term) or "", keys, values))
        return self.builtin(BUILTINS[term.form].dim_rule)

    def builtin(self, dim_rule: DimRule) -> int:
        match dim_rule:
            case "cell":
                return self.elementwise()
            case "edge":
                return self.edge()
            case "aggregate":
                return self.aggregate()
            case "running":
                return self.cumsum()
            case "rank":
                return self.rank()
            case "shift":
                return self.previous() if self.term.form == "previous" else self.next()
            case "control":
                return self.control()
            case "regress":
                return self.regress()
            case "solve":
                return self.solve()
            case "draw":
                return self.draw()
            case "pick":
                return self.pick()

    def index(self) -> int:
        (_, subject), *picks = self.term.operands()
        dims, out = self.term_type.dims, self.out
        along = tuple(dim for dim, _ in picks)
        value = out.align(self.op_of[subject], self.space.ordered((*dims, *along)))
        labels = [self.value(arg, Type(Kind.LABEL, domain=dim), self.types[arg].fixed) for dim, arg in picks]
        kept = (dim for dim in out.dims(value) if dim not in along)
        codes = tuple(out.align(op_id, dims) for op_id in labels)
        type = out.retyped(value, self.space.ordered((*kept, *(dim for op_id in codes for dim in out.dims(op_id)))))
        return out.broadcast(out.emit(o.Gather(type, value, along, codes, False)), dims)

    def elementwise(self) -> int:
        operands, type = arg_kinds(self.term), self.term_type.type
        alike = [self.types[arg] for arg_kind, arg in operands if arg_kind == "same"]
        shared = common(self.space, alike) or TermType(None)
        types = {"number": NUMBER, "flag": FLAG, "same": shared.type}
        values = [self.value(arg, types.get(arg_kind, self.types[arg].type)) for arg_kind, arg in operands]
        args = tuple(self.out.align(op_id, type.dims) for op_id in values)
        return self.out.emit(o.Elementwise(type, self.term.form, args))

    def edge(self) -> int:
        labels = self.op_of[self.term.args[0]]
        return self.out.emit(o.LabelToNumber(self.term_type.type, labels, cast(Any, self.term.form)))

    def aggregate(self) -> int:
        term, type, out = self.term, self.term_type.type, self.out
        dims = self.space.finest(dim for _, arg in term.operands() for dim in self.types[arg].dims)
        where = self.option("where", FLAG, dims)
        if term.form == "count":
            value = out.broadcast(out.elementwise(Kind.NUMBER, "tally", self.value(term.args[0], FLAG)), dims)
        else:
            value = self.operand(term.args[0], type, dims)
        function = "sum" if term.form in ("count", "mean") else term.form.removesuffix(" of")
        parameter = next((self.operand(arg, NUMBER, type.dims) for arg in term.having("")[1:]), None)
        total = out.reduce(function, value, where, type.dims, parameter)
        if term.form != "mean":
            return total
        cells = out.reduce("sum", out.broadcast(out.constant(NUMBER, 1.0), dims), where, type.dims)
        return out.elementwise(Kind.NUMBER, "mean", total, cells)

    def rank(self) -> int:
        type = self.term_type.type
        value, where = self.operand(self.term.args[0], NUMBER, type.dims), self.option("where", FLAG, type.dims)
        links = self.out.links(
            type.dims, self.space.ordered((*kept_dims(self.space, self.term, type.dims), *self.draws(type.dims)))
        )
        return self.out.emit(o.Rank(type, value, where, links))

    def end_value(self, role: str) -> int:
        """Return what `previous` or `next` gives at the member that has no neighbour."""
        type = self.term_type.type
        given = self.option(role, type, type.dims)
        return self.out.broadcast(self.out.constant(type, None), type.dims) if given is None else given

    def next(self) -> int:
        type, last = self.term_type.type, self.end_value("last")
        return self.out.emit(o.Next(type, self.operand(self.term.args[0], type, type.dims), last, self.term.over[0]))

    def cumsum(self) -> int:
        return self.out.emit(o.CumSum(self.term_type.type, self.value(self.term.args[0], NUMBER), self.term.over[0]))

    def previous(self) -> int:
        type, subject = self.term_type.type, self.term.args[0]
        first = self.end_value("first")
        if subject not in self.unfinished:
            return self.out.emit(o.Previous(type, self.operand(subject, type, type.dims), first, self.term.over[0]))
        op_id = self.out.reserve(o.Previous(type, -1, first, self.term.over[0]))
        self.unpatched.add(op_id)
        return op_id

    def patch_previous(self, term_id: int) -> None:
        """Patch the operand into a `previous` on a cycle, once the rest of the cycle has been lowered."""
        op = self.out.ops[op_id := self.op_of[term_id]]
        if self.terms[term_id].form == "previous" and op_id in self.unpatched and isinstance(op, o.Previous):
            self.enter(term_id)
            self.out.ops[op_id] = evolve(op, value=self.operand(self.term.args[0], op.type, op.dims))
            self.unpatched.remove(op_id)

    def taken(self) -> tuple[int, ...]:
        """Return, for each branch that a control stands in, the number of cells in each group that take it."""
        out, counts = self.out, []
        for condition, (test, groups) in zip(self.term.having(BRANCH), self.term.branches, strict=True):
            tested = self.op_of[condition] if test == "is missing" else self.value(condition, FLAG)
            count = out.elementwise(Kind.NUMBER, test, tested)
            if self.term.form != "regress":
                groups = self.space.ordered((*groups, *self.draws(out.dims(count))))
            count = count if out.dims(count) == groups else out.reduce("sum", count, None, groups)
            counts.append(out.align(count, self.term_type.dims))
        return tuple(counts)

    def control(self) -> int:
        term, type = self.term, self.term_type.type
        seed = self.operand(term.args[0], NUMBER, type.dims)
        totals = [self.value(arg, NUMBER) for arg in term.having("to")]
        draws = self.draws(type.dims)
        totals = [self.out.broadcast(total, self.space.ordered((*self.out.dims(total), *draws))) for total in totals]
        targets = tuple(o.Target(op_id, self.out.links(type.dims, self.out.dims(op_id))) for op_id in totals)
        if term.form == "round to":
            return self.out.emit(o.Round(type, seed, targets, taken=self.taken()))
        options = {
            role: self.option(role, Type(Kind(arg_kind)), type.dims if role in BUILTINS["rake"].cell_options else ())
            for role, arg_kind in BUILTINS["rake"].options.items()
        }
        return self.out.emit(o.Rake(type, seed, targets, **options, taken=self.taken()))

    def regress(self) -> int:
        (column,), observed = regression_dims(self.space, self.types, self.term)
        y, x = self.term.having("")
        type = self.term_type.type
        observed = self.space.ordered((*observed, *self.draws(type.dims)))
        values = self.operand(y, NUMBER, observed), self.operand(x, NUMBER, self.space.ordered((*observed, column)))
        filters = self.option("weight", NUMBER, observed), self.option("where", FLAG, observed)
        links = self.out.links(observed, tuple(dim for dim in type.dims if dim != column))
        partial = self.option("partial", FLAG, ())
        return self.out.emit(o.Regress(type, *values, *filters, column, links, partial, self.taken()))

    def solve(self) -> int:
        roles, type = ("unknown", "", "to", "lower", "upper"), self.term_type.type
        unknown, formula, target, low, high = (self.operand(self.term.having(r)[0], NUMBER, type.dims) for r in roles)
        return self.out.emit(o.Solve(type, unknown, formula, target, low, high))

    def draw(self) -> int:
        type = self.term_type.type
        args = tuple(self.out.align(self.value(arg, NUMBER), type.dims) for arg in self.term.having(""))
        by = type.dims if self.term.copy_of is None else self.types[self.term.copy_of].dims
        return self.out.emit(o.Draw(type, self.term.form, args, self.term.name, None if by == type.dims else by))

    def pick(self) -> int:
        type, out, (dim,) = self.term_type.type, self.out, self.term.over
        value = out.align(self.value(self.term.args[0], NUMBER), self.space.ordered((*type.dims, dim)))
        kept, ones = tuple(other for other in out.dims(value) if other != dim), out.constant(NUMBER, 1.0)
        sums = out.reduce("sum", value, None, kept), out.reduce("sum", out.broadcast(ones, (dim,)), None, ())
        by = self.space.finest((*self.term.by, *self.draws(type.dims)))
        return out.emit(o.Pick(type, value, out.elementwise(Kind.NUMBER, "mean", *sums), dim, by, self.term.name))

    def draws(self, dims: Dims) -> Dims:
        """Return the dimension of the draws, if it is among `dims`. Every sum and control keeps the draws apart."""
        return tuple(dim for dim in self.space.draws if dim in dims)
