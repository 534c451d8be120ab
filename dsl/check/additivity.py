"""Works out along which dimensions a sum of each value means something.

It asks what would happen to a cell if a member of a dimension were split into two equal halves. A count would be
halved: its *degree* along that dimension is 1. A rate, or a parent's figure repeated for each child, would stay as it
is: degree 0. Multiplying adds degrees and dividing subtracts them, so `total[state] * x / sum(x by state)` has degree 1
along counties and along states. A value adds up along a dimension if its degree there is 1, and if its overall degree,
for halving every count at once, is 1 too.

Where the meaning of a value is unknown, as for a `number`, several degrees are possible, so each degree is a set. It is
empty for a value that has none, such as a count plus a rate.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, reduce

from attrs import evolve, frozen

from popspec.dsl.builtins import BUILTINS
from popspec.dsl.check.cycles import in_computing_order
from popspec.dsl.check.types import TermType
from popspec.dsl.graph import is_cycle
from popspec.dsl.plan.ops import Kind
from popspec.dsl.plan.space import VERSION_NAMES, Dimension, Dims
from popspec.dsl.terms import Term, TermGraph, term_components

Degrees = frozenset[int]
ZERO, ONE, EITHER, NONE = Degrees({0}), Degrees({1}), Degrees({0, 1}), Degrees()
_ALIASES = ("rule", "call", "replace")
_ROUNDS = 4
"""How often a cycle is gone round, at most, for its degrees to settle."""


def suggested_keyword(dim: Dimension) -> str:
    """Return `alternatives` or `time` if a plain `dim` is named as one of those would be, and else nothing."""
    if dim.role != "category" or dim.origin == "bins":
        return dim.role if dim.holds_versions else ""
    name = dim.name.casefold()
    return next((keyword for keyword, words in VERSION_NAMES.items() if re.fullmatch(words, name)), "")


@frozen
class Scaling:
    """A value's degrees: `overall`, and `along` each of its dimensions and their parents. One left out is 0."""

    overall: Degrees
    along: Mapping[str, Degrees] = {}
    repeated: frozenset[str] = frozenset()
    """The dimensions along which it repeats an amount, or has such a term."""
    constant: bool = False
    """Whether it is made of literals, params and labels alone. Added to a count, it is taken for a count."""
    ratio: bool = False
    """Whether it is plainly a rate: declared so, or one amount divided by another."""

    @property
    def is_amount(self) -> bool:
        return self.overall == ONE

    def degrees(self, dim: str) -> Degrees:
        return self.along.get(dim, ZERO)


_CONSTANT = Scaling(ZERO, constant=True)


@cache
def _add_degrees(a: Degrees, b: Degrees, sign: int) -> Degrees:
    """Return the degrees of a product, or with `sign` -1 a quotient.

    An amount times an unknown is taken for an amount.
    """
    found = Degrees(x + sign * y for x in a for y in b)
    return ONE if 1 in found and 0 not in found else found


def _product(a: Scaling, b: Scaling, sign: int) -> Scaling:
    along = {dim: _add_degrees(a.degrees(dim), b.degrees(dim), sign) for dim in a.along.keys() | b.along.keys()}
    repeated = a.repeated - b.along.keys() | (b.repeated - a.along.keys() if sign > 0 else frozenset())
    of_ratios = (a.ratio or b.ratio) and all(it.ratio or it.constant for it in (a, b))
    ratio = of_ratios or (sign < 0 and a.is_amount and b.is_amount)
    overall = _add_degrees(a.overall, b.overall, sign)
    return Scaling(overall, along, repeated if overall == ONE else frozenset(), a.constant and b.constant, ratio)


def _common(a: Scaling, b: Scaling) -> Scaling:
    """Return the scaling of `a + b`, whose terms must scale alike."""
    if a.constant != b.constant:
        return b if a.constant else a
    along = {dim: a.degrees(dim) & b.degrees(dim) for dim in a.along.keys() | b.along.keys()}
    return Scaling(a.overall & b.overall, along, a.repeated | b.repeated, a.constant, a.ratio and b.ratio)


class Additivity:
    """The scaling of every term of a method."""

    def __init__(self, graph: TermGraph, terms: Sequence[Term], types: Sequence[TermType]) -> None:
        self.space, self.terms, self.types = graph.space, terms, types
        self._scopes: dict[Dims, frozenset[str]] = {}
        counted = (spec.dims for spec in graph.inputs.values() if spec.kind in ("count", "change"))
        self.partitions = {dim for dims in counted for dim in self.scope(dims)}
        """The dimensions that are known to divide something up."""
        for name in self.space.dimensions:
            if self.space.root(name).role == "geography" or self.space.root(name).origin == "bins":
                self.partitions.update(self.scope((name,)))
        self.versions = {name for name in self.space.dimensions if suggested_keyword(self.space.root(name))}
        """The dimensions that hold, or seem to hold, versions of the same figures: the method picks or averages them.
        """
        for term in terms:
            if term.form in ("first", "last", "mean", "median") and self.types[term.args[0]].kind is Kind.NUMBER:
                listed = (dim for dim in term.over if self.space.root(dim).role == "category")
                self.versions.update(dim for dim in listed if self.space.root(dim).origin != "bins")
        self.scalings = [_CONSTANT] * len(terms)
        for component in term_components(terms):
            if is_cycle(component, lambda term_id: terms[term_id].args):
                self._settle(component)
            else:
                self.scalings[component[0]] = self._scaling(component[0])

    def additive(self, term_id: int) -> frozenset[str]:
        """Return the dimensions of a term, and their parents, across which it adds up. Flags add up to a tally."""
        scaling, term_type = self.scalings[term_id], self.types[term_id]
        dims = self.scope(term_type.dims) - self.versions
        if term_type.kind is Kind.FLAG:
            return dims & self.partitions
        if not scaling.is_amount:
            return frozenset()
        possible = {dim for dim in self.partitions if scaling.degrees(dim) == EITHER}
        return frozenset(dim for dim in dims - scaling.repeated if scaling.degrees(dim) == ONE or dim in possible)

    def spread(self, term_id: int, dims: Dims) -> Scaling:
        """Return a term's scaling once it is repeated along those of `dims` that it lacks."""
        scaling, own = self.scalings[term_id], self.types[term_id].dims
        lacking = {dim for dim in dims if dim not in own and not self.space[dim].holds_versions}
        return evolve(scaling, repeated=scaling.repeated | lacking) if lacking and scaling.is_amount else scaling

    def scope(self, dims: Dims) -> frozenset[str]:
        """Return some dimensions with their parents, leaving out periods and alternatives, which never add."""
        if dims not in self._scopes:
            above = (other for dim in dims for other in (dim, *self.space.ancestors(dim)))
            self._scopes[dims] = frozenset(dim for dim in above if not self.space[dim].holds_versions)
        return self._scopes[dims]

    def _uniform(self, dims: Dims, overall: Degrees, along: Degrees) -> Scaling:
        return Scaling(overall, dict.fromkeys(self.scope(dims), along))

    def _settle(self, component: Sequence[int]) -> None:
        order = in_computing_order(self.terms, component)
        for _ in range(_ROUNDS):
            before = [self.scalings[term_id] for term_id in order]
            for term_id in order:
                self.scalings[term_id] = self._scaling(term_id)
            if before == [self.scalings[term_id] for term_id in order]:
                return

    def _scaling(self, term_id: int) -> Scaling:
        term, dims = self.terms[term_id], self.types[term_id].dims
        if self.types[term_id].kind is not Kind.NUMBER or term.form in ("literal", "dim"):
            return _CONSTANT
        match term.kind or term.form:
            case "count" | "change" if term.kind:
                return self._uniform(dims, ONE, ONE)
            case "rate" | "date":
                return evolve(self._uniform(dims, ZERO, ZERO), ratio=term.kind == "rate")
            case "share":
                return self._uniform(dims, ZERO, EITHER)
            case "number" | "unknown" | "solve" | "regress":
                return self._uniform(dims, EITHER, EITHER)
            case "param":
                return evolve(self._uniform(dims, ZERO, EITHER), constant=True)
            case "rule" | "call" | "replace":
                return self.spread(term.args[0], dims)
            case "index":
                return self._index(term, dims)
            case "table":
                return self._choice([arg for _, arg in term.operands()], dims, dims)
        return self._builtin(term_id)

    def _builtin(self, term_id: int) -> Scaling:
        term, dims = self.terms[term_id], self.types[term_id].dims
        builtin, args = BUILTINS[term.form], term.having("")
        match builtin.dim_rule:
            case "cell":
                return self._elementwise(term_id)
            case "edge":
                return _CONSTANT
            case "aggregate":
                return self._aggregate(term, dims)
            case "running":
                running = self.scalings[args[0]]
                return evolve(running, along={**running.along, **dict.fromkeys(self.scope(term.over), NONE)})
            case "shift":
                return self._choice([arg for _, arg in term.operands()], dims, term.over)
            case "control":
                return self._control(term, dims)
            case "draw":  # It scales as its centre does.
                centre = self.spread(args[0], dims)
                return _common(centre, self.spread(args[1], dims)) if term.form == "uniform" else centre
            case "pick":
                picked = self.scalings[args[0]]
                return evolve(picked, along={dim: picked.degrees(dim) for dim in self.scope(dims)})
            case "rank" | "regress" | "solve":
                return self._uniform(dims, NONE, NONE)

    def _elementwise(self, term_id: int) -> Scaling:
        term, dims = self.terms[term_id], self.types[term_id].dims
        args, category = term.having(""), BUILTINS[term.form].category
        scalings = [self.scalings[arg] for arg in args]
        if term.form in ("*", "/"):
            return self._monomial(term_id)
        if term.form == "if":
            return self._choice(args[1:], dims, self.types[args[0]].dims)
        if category == "arithmetic":
            total = reduce(_common, (self.spread(arg, dims) for arg in args))
            adds_a_literal = any(self.terms[arg].form == "literal" and self.terms[arg].value for arg in args)
            # `1 + growth` shows that `growth`, whose meaning was unknown, is a rate.
            return self._uniform(dims, ZERO, ZERO) if total.overall == EITHER and adds_a_literal else total
        caps = args[-1:] if term.form == "clamp" else args if term.form == "min" else []
        if any(self.terms[cap].form == "literal" and self.terms[cap].value == 1 for cap in caps):
            # Whatever is capped at 1 is a share.
            return evolve(self._uniform(dims, ZERO, ZERO), ratio=any(scaling.ratio for scaling in scalings))
        if category == "bound":  # A parent's figure that serves as a limit is no term of the result.
            own = args[:1] if term.form == "clamp" else args
            whole = [self.scalings[arg] for arg in own if self.types[arg].dims == dims]
            return reduce(_common, scalings if all(scaling.constant for scaling in whole) else whole)
        if category == "choice":
            return self._choice(args, dims, ())
        # Any other function of rates is a rate, and of anything else has no degree.
        if all(0 in scaling.overall for scaling in scalings):
            along = {dim: ZERO if all(0 in it.degrees(dim) for it in scalings) else NONE for dim in self.scope(dims)}
            return Scaling(ZERO, along, constant=all(scaling.constant for scaling in scalings))
        return self._uniform(dims, NONE, NONE)

    def _choice(self, args: Sequence[int], dims: Dims, chosen_along: Dims) -> Scaling:
        """Return the scaling of a value that takes each cell from one of `args`, by its members of `chosen_along`.

        Births may fill the youngest age without being by age. But a parent's figure given to a child is still repeated.
        """
        areas = [dim for dim in chosen_along if self.space.root(dim).role == "geography"]
        free = self.scope(chosen_along) - self.scope(tuple(areas))
        options = []
        for arg in args:
            scaling, lacking = self.scalings[arg], free - self.scope(self.types[arg].dims)
            options.append(evolve(scaling, along={**scaling.along, **dict.fromkeys(lacking, EITHER)}))
        chosen = reduce(_common, options)
        along = {dim: chosen.degrees(dim) for dim in self.scope(dims)}
        return evolve(chosen, along=along, repeated=chosen.repeated - set(chosen_along))

    def _index(self, term: Term, dims: Dims) -> Scaling:
        (_, subject), *picks = term.operands()
        scaling = self.scalings[subject]
        along = {dim: scaling.along.get(dim, EITHER) for dim in self.scope(dims)}
        for picked, label in picks:
            if len(label_dims := self.types[label].dims) == 1 and label_dims[0] not in self.types[subject].dims:
                along |= dict.fromkeys(
                    self.scope(label_dims), scaling.degrees(picked) if self.terms[label].form == "dim" else EITHER
                )
        return evolve(scaling, along=along, repeated=scaling.repeated & set(dims))

    def _aggregate(self, term: Term, dims: Dims) -> Scaling:
        scaling, kept = self.scalings[term.args[0]], self.scope(dims)
        removed = [dim for dim in self.types[term.args[0]].dims if dim not in dims]
        joins_areas = any(self.space.root(dim).role == "geography" for dim in removed)
        if term.form in ("sum", "count") and scaling.constant:
            if not joins_areas:
                return evolve(self._uniform(dims, ZERO, EITHER), constant=term.form == "sum")
            return Scaling(ONE, {dim: ONE if dim in self.scope(tuple(removed)) else EITHER for dim in kept})
        if term.form == "sum":
            if scaling.repeated.intersection(removed) or NONE in map(scaling.degrees, removed):
                return self._uniform(dims, NONE, NONE)
        elif scaling.overall != ZERO and (joins_areas or not BUILTINS[term.form].linear):
            return self._uniform(dims, NONE, NONE)
        along = {dim: scaling.along.get(dim, EITHER) for dim in kept}
        if term.form != "sum":  # The mean of a parent's children does not add up to anything.
            along |= dict.fromkeys(kept & self.scope(tuple(removed)), ZERO)
        return evolve(scaling, along=along, repeated=scaling.repeated & set(dims))

    def _control(self, term: Term, dims: Dims) -> Scaling:
        """A control shares out its targets, so whatever its seed was, the result adds up to them."""
        seed, targets = self.scalings[term.args[0]], term.having("to")
        known = [self.scalings[target].overall for target in targets if not self.scalings[target].constant]
        overall = reduce(Degrees.intersection, known, EITHER)
        if any(self.terms[target].value == 1 for target in targets):
            overall = ZERO
        elif overall == EITHER and seed.is_amount:
            overall = ONE
        along = dict.fromkeys(self.scope(dims), ONE)
        for dim in along:
            if all(dim in self.scope(self.types[target].dims) for target in targets):
                by_target = reduce(Degrees.union, (self.scalings[target].degrees(dim) for target in targets))
                along[dim] = by_target & seed.degrees(dim) or by_target
        return Scaling(overall, along)

    def _monomial(self, term_id: int) -> Scaling:
        """Return the scaling of a chain of `*` and `/`. In it, `w / sum(w)` is a share, whatever `w` is."""
        factors, found = self._factors(term_id), list[tuple[Scaling, int]]()
        for divisor in [factor for factor, sign in factors if sign < 0]:
            if (total := self.source(divisor)).form == "sum" and (divisor, -1) in factors:
                weight = total.args[0]
                if (rest := self._without(factors, [*self._factors(weight), (divisor, -1)])) is not None:
                    kept = self.scope(self.types[divisor].dims)
                    along = {dim: ZERO if dim in kept else ONE for dim in self.scope(self.types[weight].dims)}
                    factors, found = rest, [*found, (Scaling(ZERO, along, ratio=True), 1)]
        found += [(self.scalings[factor], sign) for factor, sign in factors]
        return reduce(lambda so_far, factor: _product(so_far, *factor), found, _CONSTANT)

    def source(self, term_id: int) -> Term:
        """Return the formula that a name stands for."""
        term = self.terms[term_id]
        while term.form in _ALIASES:
            term = self.terms[term.args[0]]
        return term

    def _factors(self, term_id: int, sign: int = 1) -> list[tuple[int, int]]:
        """Return the factors of a product, each with 1, or with -1 if it divides."""
        term = self.terms[term_id]
        if term.form == "rule" and not term.kind and term.context.stated is None:
            body = self.terms[term.args[0]]
            if body.form == "/" and self.source(body.args[1]).form == "sum":  # A named factor, `total / sum(w)`.
                return [(body.args[0], sign), (body.args[1], -sign)]
        if term.form not in ("*", "/"):
            return [(term_id, sign)]
        return self._factors(term.args[0], sign) + self._factors(term.args[1], sign if term.form == "*" else -sign)

    def _without(self, factors: list[tuple[int, int]], some: Iterable[tuple[int, int]]) -> list[tuple[int, int]] | None:
        """Return `factors` less `some`, or None if it lacks one. Formulas that are written alike count as the same."""

        def key(factor: tuple[int, int]) -> tuple[object, int]:
            term = self.terms[factor[0]]
            return factor[0] if term.form in (*_ALIASES, "input", "param") else term.span.text, factor[1]

        wanted, rest = Counter(map(key, some)), []
        for factor in factors:
            if wanted[key(factor)]:
                wanted[key(factor)] -= 1
            else:
                rest.append(factor)
        return None if wanted.total() else rest
