"""The syntax tree. Positions and documentation stay out of equality, so layout never shows in a diff."""

from collections.abc import Iterator

from attrs import field, frozen

from popspec.dsl.diagnostics import Span


@frozen
class Node:
    span: Span = field(eq=False, repr=False)

    def children(self) -> list["Node"]:
        found = []
        for attribute in self.__attrs_attrs__:
            if isinstance(value := getattr(self, attribute.name), Node):
                found.append(value)
            elif value and isinstance(value, tuple):
                found += [item for item in value if isinstance(item, Node)]
        return found


@frozen
class Expr(Node):
    pass


@frozen
class Name(Expr):
    text: str


@frozen
class Number(Expr):
    value: float


@frozen
class Text(Expr):
    value: str


@frozen
class Truth(Expr):
    """`true`, `false` or, as None, `missing`."""

    value: bool | None


@frozen
class Operation(Expr):
    """An operator, under its name among the built-ins."""

    operator: str
    args: tuple[Expr, ...]


@frozen
class NamedArgument(Node):
    name: Name
    value: Expr


@frozen
class Call(Expr):
    function: Name
    args: tuple[Expr, ...]
    to: tuple[Expr, ...]
    by: tuple[Name, ...]
    over: tuple[Name, ...]
    where: Expr | None
    options: tuple[NamedArgument, ...]


@frozen
class Index(Expr):
    value: Expr
    picks: tuple[NamedArgument, ...]


@frozen
class WhatIf(Expr):
    value: Expr
    changes: tuple[NamedArgument, ...]


@frozen
class Table(Expr):
    keys: tuple[str, ...]
    values: tuple[Expr, ...]


@frozen
class Range(Node):
    low: Expr
    high: Expr


@frozen
class Statement(Node):
    doc: str = field(default="", eq=False, kw_only=True)


@frozen
class Heading(Statement):
    """`method` or `vintage`."""

    keyword: str
    text: str


@frozen
class Extends(Statement):
    path: Text


@frozen
class Include(Statement):
    path: Text


@frozen
class Use(Statement):
    path: Text
    alias: Name | None
    bindings: tuple[NamedArgument, ...]


@frozen
class Geography(Statement):
    levels: tuple[Name, ...]


@frozen
class Dim(Statement):
    """With `bins`, `members` holds the edges."""

    name: Name
    keyword: str
    """`dim`, `time` or `alternatives`."""
    optional: bool
    like: Name | None
    child: Name | None
    members: tuple[Expr | Range, ...]
    bins: bool
    by: Expr | None


@frozen
class Value(Statement):
    """A statement that names a value. `dims` is None where none are stated. `may_be_missing` is `optional output`."""

    name: Name
    dims: tuple[Name, ...] | None
    output: bool = field(default=False, kw_only=True)
    may_be_missing: bool = field(default=False, kw_only=True)


@frozen
class Param(Value):
    value: Expr


@frozen
class Input(Value):
    kind: str
    optional: bool
    default: float | bool | None


@frozen
class Rule(Value):
    value: Expr
    kind: str = ""
    """The kind that the rule states, if it states one."""


@frozen
class Export(Statement):
    """`output part.a, part.b`, which makes rules of parts into outputs under their plain names."""

    names: tuple[Name, ...]
    may_be_missing: bool

    def rules(self) -> Iterator[Rule]:
        for name in self.names:
            start = name.span.start + name.span.text.rindex(".") + 1
            plain = Name(Span(name.span.file, start, name.span.end), name.text.rpartition(".")[2])
            span = self.span if len(self.names) == 1 else name.span
            yield Rule(span, plain, None, name, output=True, may_be_missing=self.may_be_missing, doc=self.doc)


@frozen
class Check(Statement):
    """`require`, `check`, `warn`, `property` or `assume`."""

    kind: str
    label: str
    condition: Expr


@frozen
class Parameter(Node):
    name: Name
    default: Expr | None


@frozen
class Return(Statement):
    value: Expr


@frozen
class Define(Statement):
    name: Name
    parameters: tuple[Parameter, ...]
    body: tuple[Statement, ...]


@frozen
class Broken(Statement):
    """A statement that did not parse. It keeps its names, so that their uses are not reported too."""

    keyword: str
    names: tuple[str, ...]


@frozen
class Grid(Node):
    """A table typed into an example. With `across`, the columns after the keys are members of that dimension."""

    rows: tuple[tuple[Text, ...], ...]
    name: Name | None
    across: Name | None


@frozen
class Given(Statement):
    values: tuple[NamedArgument, ...] = ()
    grid: Grid | None = None


@frozen
class Expect(Statement):
    """An `expect` line of an example.

    It holds one of: a `condition`; a `grid` to match within `tolerance`, which may be `relative`; or the text that an
    `expect refusal` or `expect warning` looks for.
    """

    condition: Expr | None = None
    grid: Grid | None = None
    tolerance: float | None = None
    relative: bool = False
    refusal: str | None = None
    warning: str | None = None


@frozen
class Example(Statement):
    label: str
    body: tuple[Statement, ...]


@frozen
class Shown(Node):
    """One item of a table's `show` line."""

    value: Expr
    heading: str
    options: tuple[NamedArgument, ...]


@frozen
class TableLine(Statement):
    keyword: str
    items: tuple[Node, ...]


@frozen
class TableBlock(Statement):
    """A table to be posted. A `Table` is something else: a value written out in braces."""

    name: Name
    title: str
    body: tuple[Statement, ...]


def walk(node: Node) -> Iterator[Node]:
    """Yield a node and all below it."""
    pending = [node]
    while pending:
        yield (node := pending.pop())
        pending += reversed(node.children())


def literal(node: Node) -> float | None:
    """Return the value of a number written out, with or without a minus sign."""
    if isinstance(node, Operation) and node.operator == "negative" and isinstance(node.args[0], Number):
        return -node.args[0].value
    return node.value if isinstance(node, Number) else None
