"""A method as one graph of terms: names are resolved, and every `define` and part is inlined."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache

from attrs import evolve, frozen

from popspec.dsl.builtins import BUILTINS
from popspec.dsl.diagnostics import Diagnostic, PopspecError, Span, error
from popspec.dsl.graph import Edges, between, components, reachable
from popspec.dsl.plan import limits
from popspec.dsl.plan.invariants import Invariant
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import Dims, Space
from popspec.dsl.plan.tables import PostedTable
from popspec.dsl.syntax import nodes as s


@frozen
class TermContext:
    """A term's enclosing rule, the `define` calls that it was inlined through, and the rule's stated dimensions."""

    rule: str
    calls: tuple[Span, ...] = ()
    stated: Dims | None = None
    check: str = ""
    """The kind of check that the rule is, if it is one."""


@frozen
class Term:
    """`form` is a built-in's name, or one of these:

    literal   `value`                         dim      the labels of dimension `value`
    input     the input named `value`         param    the param named `value`, whose default is the argument
    rule      the argument, named `value`     call     the result of the `define` named `value`
    index     argument 0 at the labels of the others, whose roles are dimensions
    table     one argument for each member, which is its role
    with      argument 0, with each `old` argument changed to the `new` one after it
    replace   argument 0 standing in for argument 1, whose kind and dimensions it takes
    classify  the bracket of dimension `value` in which the argument falls
    unknown   the trial value of a `solve`    error    something already reported

    The `value` of a random draw is the name of its stream of numbers.

    A built-in's roles are "" for a plain argument, else the clause or option. An argument whose role is `VIA` is a
    `classify` term through which the term reaches a computed parent. One whose role is `BRANCH` is the condition of a
    branch outside which a control's result is never read.
    """

    form: str
    span: Span
    context: TermContext
    args: tuple[int, ...] = ()
    roles: tuple[str, ...] = ()
    value: float | bool | str | None = None
    by: Dims = ()
    over: Dims = ()
    to: Dims = ()
    """The parent dimensions in an aggregate's `to` clause. The `to` targets of a control are in `args` instead."""
    kind: str = ""
    """The kind that an input or a rule states, such as `count`."""
    branches: tuple[tuple[str, Dims], ...] = ()
    """For each `BRANCH` argument, the function that tells where the branch is taken, and the groups to test that in."""
    copy_of: int | None = None
    """For a draw that `with` has copied, the first draw, whose random numbers it shares."""

    @property
    def name(self) -> str:
        return str(self.value)

    @property
    def shown(self) -> str:
        """Its name if it has one, and else the start of its formula."""
        return self.name if self.form in ("input", "rule") else self.span.brief(40)

    @property
    def is_draw(self) -> bool:
        return self.form in BUILTINS and BUILTINS[self.form].category == "random"

    def having(self, role: str) -> list[int]:
        return [arg for arg, arg_role in zip(self.args, self.roles, strict=True) if arg_role == role]

    def option(self, role: str) -> int | None:
        return next(iter(self.having(role)), None)

    def operands(self) -> list[tuple[str, int]]:
        """Return the (role, argument) pairs written in the source, without those that the checker adds."""
        roles = self.roles
        while roles and roles[-1] in (VIA, BRANCH):  # They are added at the end.
            roles = roles[:-1]
        return list(zip(roles, self.args, strict=False))

    def diagnostic(self, code: str, message: str, hint: str = "", span: Span | None = None) -> Diagnostic:
        return diagnostic_at(self.context, code, message, span or self.span, hint)


VIA, BRANCH = "(via)", "(branch)"
_CHOICES = dict.fromkeys(("rule", "call", "replace", "index", "min of", "max of"), slice(1))
_CHOICES |= {"min": slice(None), "max": slice(None), "otherwise": slice(2), "override": slice(2), "if": slice(1, 3)}
"""The forms whose cells are those of an operand, and which operands those are."""


def diagnostic_at(context: TermContext, code: str, message: str, span: Span, hint: str = "") -> Diagnostic:
    return Diagnostic(code, message, span, hint, tuple(("in this call", call) for call in reversed(context.calls)))


@frozen
class NamedTerm:
    """A name that the method's user knows: a rule, a param, an output or a check's label."""

    name: str
    term: int
    statement: s.Statement
    kind: str = ""
    call: int | None = None
    """For the check of a `define` or an `override`, the term of the call that it belongs to."""
    invariant: Invariant | None = None


@frozen
class MemberList:
    """A dimension's member list that depends on params. An item is a label, a term id, or two term ids for a range."""

    dim: str
    items: tuple[str | int | tuple[int, int], ...]
    span: Span

    def terms(self) -> list[int]:
        ends = (item if isinstance(item, tuple) else (item,) for item in self.items)
        return [term_id for ids in ends for term_id in ids if isinstance(term_id, int)]


@frozen
class ShownTerm:
    """One item of a table's `show`. `totals` holds the figures that it gives for some totals, in place of sums."""

    term: int
    heading: str
    formats: Mapping[str, int]
    totals: Mapping[str, int]
    span: Span


@frozen
class TableTerms:
    """A `table` block with its names resolved. `dims` holds the dimensions named by each of `rows` and the like."""

    statement: s.TableBlock
    context: TermContext
    dims: Mapping[str, Mapping[str, Span]]
    shown: tuple[ShownTerm, ...]
    filters: tuple[int, ...]
    order: tuple[int, ...]
    notes: tuple[str, ...]

    def terms(self) -> list[int]:
        return [*(i for shown in self.shown for i in (shown.term, *shown.totals.values())), *self.filters, *self.order]


@frozen(eq=False)
class TermGraph:
    space: Space
    terms: tuple[Term, ...]
    inputs: Mapping[str, InputSpec]
    params: tuple[NamedTerm, ...]
    rules: tuple[NamedTerm, ...]
    outputs: tuple[NamedTerm, ...]
    checks: tuple[NamedTerm, ...]
    deferred_members: tuple[MemberList, ...]
    computed_parents: tuple[int, ...]
    arguments: frozenset[int]
    """The rules that stand for those arguments of a `define` that a `with` inside it changes."""
    tables: tuple[TableTerms, ...] = ()
    posted: tuple[PostedTable, ...] = ()
    """The tables, once their layout has been checked."""

    def published(self) -> list[int]:
        """Return the terms of the outputs and of the tables."""
        tables = (*(table.terms() for table in self.tables), *(table.ids() for table in self.posted))
        return [*(output.term for output in self.outputs), *(term_id for ids in tables for term_id in ids)]


def term_components(terms: Sequence[Term]) -> Sequence[Sequence[int]]:
    """Return the terms in groups, each after all that it reads. Only the terms of a cycle share a group."""
    return _components(tuple([term.args for term in terms]))


@lru_cache(1)  # Most passes leave the graph as it was.
def _components(args: tuple[tuple[int, ...], ...]) -> list[list[int]]:
    return list(components(range(len(args)), args.__getitem__))


def is_date(terms: Sequence[Term], term_id: int) -> bool:
    """Tell whether a term picks its cells from an input of the kind `date`."""

    def choices(term_id: int) -> tuple[int, ...]:
        term = terms[term_id]
        return () if term.kind or term.form not in _CHOICES else term.args[_CHOICES[term.form]]

    return any(terms[it].kind == "date" for it in reachable([term_id], choices))


def too_many_terms(span: Span) -> PopspecError:
    message = f"written out in full, this method is past the limit of {limits.TERMS:,} terms"
    return error("limit", message, span, "look for `define`s, parts or `with`s that each use another several times")


def append(terms: list[Term], term: Term) -> int:
    if len(terms) >= limits.TERMS:
        raise too_many_terms(term.span)
    terms.append(term)
    return len(terms) - 1


def substitute(terms: list[Term], roots: Iterable[int], changes: Mapping[int, int], edges: Edges) -> dict[int, int]:
    """Copy the terms through which `roots` depend on the keys of `changes`, so that the copies read the values instead.

    Return the new id of each term that was copied or changed.
    """
    path: Collection[int] = between(roots, changes, edges)
    copied = sorted(term_id for term_id in path if term_id not in changes)
    new_ids = {term_id: changes[term_id] for term_id in path if term_id in changes}
    new_ids |= {term_id: len(terms) + i for i, term_id in enumerate(copied)}
    for term_id in copied:
        append(terms, evolve(terms[term_id], args=tuple(new_ids.get(arg, arg) for arg in terms[term_id].args)))
    return new_ids
