"""Finds what each name in a spec refers to. It works on the syntax alone, so also while a spec has errors."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Literal

from attrs import field, frozen

from popspec.dsl.diagnostics import Span
from popspec.dsl.resolve.modules import Module
from popspec.dsl.syntax import nodes as s
from popspec.dsl.syntax.parser import parse

Sort = Literal["value", "dimension", "define", "part", "local"]


@frozen
class Symbol:
    """A declared name. `span` is where the name stands in `statement`, its declaration."""

    sort: Sort
    name: str
    span: Span
    statement: s.Statement = field(eq=False)


@frozen
class Mention:
    """A place where a symbol is named. `full` is its name in the whole method, such as `parts.ndm`."""

    span: Span
    symbol: Symbol
    full: str


Symbols = Mapping[str, Symbol]


def declared(statements: Iterable[s.Statement]) -> Iterator[Symbol]:
    for statement in statements:
        match statement:
            case s.Geography(levels=levels):
                yield from (Symbol("dimension", level.text, level.span, statement) for level in levels)
            case s.Dim(name=name):
                yield Symbol("dimension", name.text, name.span, statement)
            case s.Value(name=name):
                yield Symbol("value", name.text, name.span, statement)
            case s.Define(name=name):
                yield Symbol("define", name.text, name.span, statement)
            case s.Use(alias=s.Name() as name):
                yield Symbol("part", name.text, name.span, statement)


def local_symbols(block: s.Statement) -> list[Symbol]:
    """Return the symbols that only a `define` or an `example` can see."""
    if isinstance(block, s.Define):
        names = [(p.name, block) for p in block.parameters]
        rules = [(rule.name, rule) for rule in block.body if isinstance(rule, s.Rule)]
        return [Symbol("local", name.text, name.span, statement) for name, statement in (*names, *rules)]
    return list(declared(block.body)) if isinstance(block, s.Example) else []


class SymbolTable:
    """The symbols that one module can see. `made` holds the tables of the modules that have been met already."""

    def __init__(self, module: Module, made: dict[Module, "SymbolTable"] | None = None) -> None:
        made = {} if made is None else made
        made[module] = self
        self.module = module
        self.own = list(declared(module.statements.values()))
        self.imported = {key: made.get(it) or SymbolTable(it, made) for key, it in module.imports.items()}
        self.parts = {name: names for (sort, name), names in self.imported.items() if sort == "part"}

    def of(self, sort: Sort) -> dict[str, Symbol]:
        return {symbol.name: symbol for symbol in reversed(self.own) if symbol.sort == sort}

    @cached_property
    def dimensions(self) -> Symbols:
        return {name: s for part in self.parts.values() for name, s in part.dimensions.items()} | self.of("dimension")

    @cached_property
    def values(self) -> Symbols:
        inner = {f"{alias}.{name}": s for alias, part in self.parts.items() for name, s in part.values.items()}
        return inner | self.of("value")

    @cached_property
    def defines(self) -> Symbols:
        found: dict[str, Symbol] = {}
        for (sort, alias), names in self.imported.items():
            found |= {f"{alias}.{n}": s for n, s in names.defines.items()} if sort == "part" else names.of("define")
        return found | self.of("define")

    @cached_property
    def statements(self) -> tuple[s.Statement, ...]:
        """The statements written in this file, including duplicates and leaving out those that it inherits."""
        return parse(self.module.file)[0]

    def mentions(self) -> list[Mention]:
        return [found for statement in self.statements for found in self.mentions_in(statement)]

    def mentions_in(self, statement: s.Statement) -> Iterator[Mention]:
        local = {symbol.name: symbol for symbol in local_symbols(statement)}
        yield from (Mention(symbol.span, symbol, symbol.name) for symbol in declared([statement]))
        named = {symbol.span for symbol in declared([statement])}
        yield from (found for found in self._in_node(statement, local) if found.span not in named)

    def _in_node(self, node: s.Node, local: Symbols) -> Iterator[Mention]:
        rest: Iterable[s.Node] = node.children()
        match node:
            case s.Name(text=text):
                yield from self._qualified_mentions(node.span, text, local, self.values, self.dimensions)
            case s.Call(function=function, options=options):
                yield from self._qualified_mentions(function.span, function.text, self.defines)
                called = self.defines.get(function.text)
                yield from _argument_mentions(options, local_symbols(called.statement) if called else ())
                rest = [_argument_value(child) for child in rest if child is not function]
            case s.Use(alias=alias, bindings=bindings):
                part = self.parts.get(alias.text) if alias else None
                yield from _argument_mentions(bindings, part.own if part else (), f"{alias.text}." if alias else "")
                rest = [binding.value for binding in bindings]
            case s.Parameter(name=name, default=default) if default:  # In `f(k = k)`, the default is the file's `k`.
                yield from self._in_node(default, {text: it for text, it in local.items() if text != name.text})
                rest = [name]
            case s.TableBlock(body=body):
                rest = body
            case s.Shown(options=options):
                for name in (option.name for option in options):
                    yield from self._qualified_mentions(name.span, name.text, self.dimensions)
                rest = [_argument_value(child) for child in rest]
            case s.Grid(rows=(header, *_)):
                titles = (cell for cell in header if node.across is None or cell.value in {*self.dimensions, *local})
                rest = [*rest, *(s.Name(_unquoted(cell), cell.value) for cell in titles)]
            case s.Given(values=bindings):
                # A part's unbound input is data under its plain name.
                inputs = {s.name: s for s in self.values.values() if _is_input(s)}
                for name in (binding.name for binding in bindings):
                    yield from self._qualified_mentions(name.span, name.text, local, self.values, inputs)
                rest = [_argument_value(child) for child in rest]
        for child in rest:
            yield from self._in_node(child, local)

    def _qualified_mentions(self, span: Span, text: str, *scopes: Symbols) -> Iterator[Mention]:
        """Yield a mention for each component of a dotted name such as `parts.ndm`."""
        symbol = next((scope[text] for scope in scopes if text in scope), None)
        *aliases, _ = span.text.split(".")
        names, start = self, span.start
        for written in aliases:
            alias = " ".join(written.split())
            if alias not in names.parts:
                return
            yield Mention(Span(span.file, start, start + len(written.rstrip())), names.of("part")[alias], alias)
            names, start = names.parts[alias], start + len(written) + 1
        if symbol:
            yield Mention(Span(span.file, start, span.end), symbol, text)


def _argument_mentions(
    bindings: Iterable[s.NamedArgument], symbols: Iterable[Symbol], prefix: str = ""
) -> Iterator[Mention]:
    known = {symbol.name: symbol for symbol in symbols}
    names = (binding.name for binding in bindings if binding.name.text in known)
    return (Mention(name.span, known[name.text], prefix + name.text) for name in names)


def _argument_value(node: s.Node) -> s.Node:
    return node.value if isinstance(node, s.NamedArgument) else node


def _is_input(symbol: Symbol) -> bool:
    return isinstance(symbol.statement, s.Input)


def _unquoted(cell: s.Text) -> Span:
    quote = int(cell.span.text.startswith('"'))
    return Span(cell.span.file, cell.span.start + quote, cell.span.end - quote)
