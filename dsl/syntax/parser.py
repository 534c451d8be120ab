"""Parses a spec one statement at a time, so that a syntax error in one statement does not affect the others."""

import re
from functools import cache, lru_cache
from zlib import crc32

from attrs import evolve
from lark import Lark, Token, Tree, UnexpectedInput

from popspec.dsl.diagnostics import Diagnostic, PopspecError, Span, SpecFile, did_you_mean, error, format_names
from popspec.dsl.syntax import nodes as s
from popspec.dsl.syntax.builder import Builder
from popspec.dsl.syntax.disk_cache import cache_folder
from popspec.dsl.syntax.errors import describe_syntax_error, recover
from popspec.dsl.syntax.scanner import RawStatement, scan
from popspec.grammar import GRAMMAR, TABLE_WORDS, UNRESERVED_WORDS

_STEP = re.compile(r"(given|expect)\b")
_UNRESERVED = re.compile(rf"({'|'.join(UNRESERVED_WORDS)})\s")
_CELL = re.compile(r'\s*("[^"]*"|[^|]*?)\s*(\||$)')


@cache
def _lark() -> Lark:
    """Return the parser. Its tables are cached on disk, since building them takes longer than checking a spec."""
    folder = cache_folder()
    cache_file = str(folder / f"parser-{crc32(GRAMMAR.encode()):08x}") if folder else False  # One for each release.
    return Lark(GRAMMAR, parser="lalr", start=["statement", "contextual", "step", "table_line"], cache=cache_file)


@lru_cache(256)
def parse(file: SpecFile, only: str = "") -> tuple[tuple[s.Statement, ...], tuple[Diagnostic, ...]]:
    """Return a file's statements, or those whose start matches the pattern `only`, and the syntax errors.

    A statement with an error is returned as `Broken`. The results are kept, as an editor checks on every keystroke.
    """
    diagnostics: list[Diagnostic] = []
    raw_statements = (raw for raw in scan(file) if re.match(only, raw.span.text))
    return tuple(_statement(raw, None, diagnostics) for raw in raw_statements), tuple(diagnostics)


def tokens(span: Span, start: str) -> list[Token]:
    """Return the tokens of one statement or example step, which must be free of syntax errors."""
    start = _parse(span, start)[0] if _UNRESERVED.match(span.text) else start
    return list(_lark().parse_interactive(span.text, start).iter_parse())


def _statement(raw: RawStatement, parent: s.Statement | None, diagnostics: list[Diagnostic]) -> s.Statement:
    try:
        start = "step" if isinstance(parent, s.Example) and _STEP.match(raw.span.text) else "statement"
        start = "table_line" if isinstance(parent, s.TableBlock) else start
        statement = _line(raw.span, start)
        statement = evolve(statement, doc=raw.doc) if raw.doc else statement
        _check_nesting(statement, parent)
        return _with_block(statement, raw, diagnostics)
    except PopspecError as exc:
        diagnostics += exc.diagnostics
        return recover(raw.span)


def _line(span: Span, start: str) -> s.Statement:
    statement: s.Statement = Builder(span).build(_parse(span, start)[1])
    return statement


def _parse(span: Span, start: str) -> tuple[str, Tree[Token]]:
    """Return the start symbol that fits a line, and its parse tree.

    If none does, the one that got further is blamed.
    """
    errors = []
    for symbol in (start, "contextual") if start == "statement" and _UNRESERVED.match(span.text) else (start,):
        try:
            return symbol, _lark().parse(span.text, symbol)
        except UnexpectedInput as syntax_error:
            errors.append(syntax_error)
    if start == "table_line" and span.text.split()[0] not in (*TABLE_WORDS, "where"):
        hint = did_you_mean(
            span.text.split()[0], TABLE_WORDS, f"its lines begin {format_names([*TABLE_WORDS, 'where'], 9)}"
        )
        raise error("syntax", "a `table` cannot hold this line", span, hint)
    raise PopspecError(describe_syntax_error(span, max(errors, key=lambda found: found.pos_in_stream or 0)))


def _check_nesting(statement: s.Statement, parent: s.Statement | None) -> None:
    span = statement.span
    if isinstance(parent, s.Define):
        if not isinstance(statement, s.Rule | s.Check | s.Return) or getattr(statement, "output", False):
            raise error(
                "misplaced",
                "a `define` holds only rules, checks and a `return`",
                span,
                "move this line out of the block",
            )
    elif isinstance(statement, s.Return):
        raise error("misplaced", "`return` belongs at the end of a `define`", span, "indent it under the `define`")
    elif parent and isinstance(statement, s.Example | s.Extends | s.Include | s.Heading | s.TableBlock):
        raise error(
            "misplaced", "this statement cannot stand inside an `example`", span, "move this line out of the block"
        )


def _with_block(statement: s.Statement, raw: RawStatement, diagnostics: list[Diagnostic]) -> s.Statement:
    if not raw.span.text.endswith(":"):
        return statement
    if not raw.block:
        raise error("misplaced", "nothing follows this `:`", raw.span, "indent the lines that belong to it")
    span = raw.span.through(_last(raw).span)
    if isinstance(statement, s.Given | s.Expect) and statement.grid:
        rows = tuple(_row(row.span) for row in raw.block if row.span.text.strip("|-+: "))
        for row in rows:
            if len(row) != len(rows[0]):
                message = f"this row has {len(row)} cells, but the header has {len(rows[0])}"
                raise error(
                    "misplaced", message, row[0].span.through(row[-1].span), "put `|` between cells; one may be empty"
                )
        if len(rows) < 2:
            raise error("misplaced", "a table needs a header and a row", raw.span)
        return evolve(statement, span=span, grid=evolve(statement.grid, span=span, rows=rows))
    assert isinstance(statement, s.Define | s.Example | s.TableBlock)
    body = tuple(_statement(inner, statement, diagnostics) for inner in raw.block)
    if isinstance(statement, s.Define):
        early = any(isinstance(inner, s.Return) for inner in body[:-1])
        if early or not isinstance(body[-1], s.Return | s.Broken):
            raise error("misplaced", f"`{statement.name.text}` must have one `return`, as its last line", raw.span)
        return evolve(statement, span=span, body=body)
    return evolve(statement, span=span, body=body)


def _last(raw: RawStatement) -> RawStatement:
    return _last(raw.block[-1]) if raw.block else raw


def _row(span: Span) -> tuple[s.Text, ...]:
    cells = []
    for found in _CELL.finditer(span.text):
        cell_span = Span(span.file, span.start + found.start(1), span.start + found.end(1))
        cells.append(s.Text(cell_span, found[1].strip('"')))
        if not found[2]:
            break
    return tuple(cells)
