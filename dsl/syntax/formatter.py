"""Formats a spec in the standard style. Only spaces, line breaks and the brackets around a formula ever change."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby

from attrs import evolve

from popspec.dsl.diagnostics import PopspecError, Span, SpecFile, error
from popspec.dsl.syntax import nodes as s
from popspec.dsl.syntax.line_breaks import (
    INDENT,
    WIDTH,
    Line,
    Word,
    break_at_brackets,
    fits,
    has_comment,
    outermost,
    split_at_operators,
    tidy,
)
from popspec.dsl.syntax.parser import parse, tokens
from popspec.dsl.syntax.scanner import RawStatement, scan

_OPERANDS = ("WORD", "NUMBER", "DATE", "STRING", "CONSTANT", "CLOSE", "CLOSE_SQUARE", "CLOSE_CURLY", "RPAR", "RSQB")
_LIKE_A_LABEL = re.compile(r"\d+(?:(?:-\d+)+|/\d+/\d+)")
"""Arithmetic such as `15-19` or `4/1/20`, which spaces would make look meant, and so hide from a lint."""
_BLANK = Line()
_COMMENT_SPACING = 2


def format_spec(file: SpecFile) -> str:
    """Return the formatted text, or raise PopspecError if it does not parse."""
    statements, diagnostics = parse(file)
    if diagnostics:
        raise PopspecError(*diagnostics)
    lines = list(_with_comments(file, _format_statements(scan(file), statements, 0)))
    text = "".join(f"{line}\n" for line in _aligned(lines))
    if text != file.text and _meaning(parse(SpecFile(file.name, text))[0]) != _meaning(statements):
        hint = "this is a fault in popspec, not in your file, which is as it was"
        raise error("cannot-format", f"formatting would change what {file.name} means", hint=hint)
    return text


def _meaning(statements: Sequence[s.Statement]) -> tuple[object, ...]:
    nodes = (node for statement in statements for node in s.walk(statement))
    return statements, [node.rows if isinstance(node, s.Grid) else getattr(node, "doc", "") for node in nodes]


def _format_statements(
    raw_statements: Sequence[RawStatement], statements: Sequence[s.Statement], depth: int
) -> Iterator[tuple[Span, list[Line]]]:
    """Yield the original span and the formatted lines of each statement and table row, in file order."""
    for raw, statement in zip(raw_statements, statements, strict=True):
        yield raw.span, _statement(raw.span, statement, depth)
        if isinstance(statement, s.Define | s.Example | s.TableBlock):
            yield from _format_statements(raw.block, statement.body, depth + 1)
        elif isinstance(statement, s.Given | s.Expect) and statement.grid:
            yield from _table(raw.block, statement.grid, depth + 1)


def _statement(span: Span, statement: s.Statement, depth: int) -> list[Line]:
    """Return a statement's lines. Its formula is put in brackets only if it needs them to continue over lines."""
    symbols = {s.Given: "step", s.Expect: "step", s.TableLine: "table_line"}
    words = tidy(_words(span, statement, symbols.get(type(statement), "statement")))
    if (start := _formula_start(words, statement)) is None:
        return break_at_brackets(words, depth)
    head, formula = words[:start], words[start:]
    while formula[0].text == "(" and len(list(outermost(formula))) == 1 and not has_comment(formula):
        formula = [evolve(formula[1], spaced=True), *formula[2:-1]]
    if not fits([*head, *formula], depth) and (len(split_at_operators(formula)) > 1 or formula[-1].text not in ")]}"):
        formula = [Word("("), evolve(formula[0], spaced=False), *formula[1:], Word(")", spaced=False)]
    return break_at_brackets([*head, *formula], depth, start)


def _words(span: Span, statement: s.Statement, start: str) -> list[Word]:
    words: list[Word] = []
    text, end = span.text, 0
    joined = [
        it.span for it in s.walk(statement) if isinstance(it, s.Operation) and _LIKE_A_LABEL.fullmatch(it.span.text)
    ]
    for token in tokens(span, start):
        if token.start_pos == end and words and any(it.start < span.start + end < it.end for it in joined):
            words[-1], end = Word(words[-1].text + token, operand=True, above=words[-1].above), token.end_pos or 0
            continue
        after, *above = (line.strip() for line in text[end : token.start_pos].split("\n"))
        if after:
            words[-1] = evolve(words[-1], after=after)
        words.append(Word(str(token), token.type in _OPERANDS, above=tuple(filter(None, above))))
        end = token.end_pos or 0
    return words


def _formula_start(words: Sequence[Word], statement: s.Statement) -> int | None:
    """Return the index of the word that begins a statement's formula, or None if it cannot be put in brackets."""
    match statement:
        case s.Return() | s.Expect(condition=s.Expr()) | s.TableLine(keyword="where" | "order"):
            return 1
        case s.Export():
            return 1 + statement.may_be_missing
        case s.Dim(by=s.Expr()):
            mark = "by"
        case s.Rule() | s.Param() | s.Dim(bins=False, members=(_, _, *_)):
            mark = "="
        case s.Check():
            mark = ":"
        case _:
            return None
    return next(i + 1 for i, _ in outermost(words) if words[i].text == mark)


def _table(raw_statements: Sequence[RawStatement], grid: s.Grid, depth: int) -> Iterator[tuple[Span, list[Line]]]:
    rows = {row[0].span.start: [cell.span.text for cell in row] for row in grid.rows}
    widths = [max(map(len, column)) for column in zip(*rows.values(), strict=True)]
    for raw in raw_statements:
        if cells := rows.get(raw.span.start):
            code = " | ".join(map(str.ljust, cells, widths)).rstrip()
        else:
            code = "-|-".join("-" * width for width in widths) if "-" in raw.span.text else raw.span.text
        yield raw.span, [Line(code, "", depth)]


def _with_comments(file: SpecFile, formatted: Iterable[tuple[Span, list[Line]]]) -> Iterator[Line]:
    """Yield all lines, with the comments and blank lines that stood between statements."""
    end, last = 0, None
    indents: list[int] = []
    for span, lines in chain(formatted, [(Span(file, len(file.text), len(file.text)), [])]):
        depth = lines[0].depth if lines else 0
        skipped = file.text[end : span.start].split("\n")
        if last:
            yield evolve(last, comment=skipped.pop(0).strip())
        indent = _indent_of(skipped.pop()) if lines else 0
        between = list(_comments(skipped, depth, indents))
        if len(indents) > 1 and depth == 0:
            between.insert(max((i + 1 for i, line in enumerate(between) if line.depth), default=0), _BLANK)
        between = [line for blank, run in groupby(between, _BLANK.__eq__) for line in ([_BLANK] if blank else run)]
        first = int(between[:1] == [_BLANK] and depth >= len(indents))
        yield from between[first : -1 if not lines and between[-1:] == [_BLANK] else None]
        yield from lines[:-1]
        end, last = span.end, lines[-1] if lines else None
        indents = [*indents[:depth], indents[depth] if 0 < depth < len(indents) else indent]


def _comments(skipped: Iterable[str], depth: int, indents: Sequence[int]) -> Iterator[Line]:
    """Yield the comment and blank lines between two statements.

    A comment takes the `depth` of the next statement, unless it was indented as part of the block that just ended.
    """
    deepest = len(indents) - 1
    for text in skipped:
        if text.strip():
            while deepest > depth and _indent_of(text) < indents[deepest]:
                deepest -= 1
        yield Line("", text.strip(), max(depth, deepest)) if text.strip() else _BLANK


def _indent_of(text: str) -> int:
    return len(text.expandtabs(4)) - len(text.expandtabs(4).lstrip())


def _aligned(lines: Sequence[Line]) -> Iterator[str]:
    """Yield each line's text, with the trailing comments of adjacent lines aligned in one column where they fit."""
    for _, neighbours in groupby(lines, lambda line: (line.depth, line == _BLANK)):
        group: list[Line] = []
        column = longest = 0
        for line in neighbours:
            if line.code and line.comment:
                if max(column, line.width + _COMMENT_SPACING) + max(longest, len(line.comment)) > WIDTH:
                    yield from (_text(member, column) for member in group)
                    group, column, longest = [], 0, 0
                column, longest = max(column, line.width + _COMMENT_SPACING), max(longest, len(line.comment))
            group.append(line)
        yield from (_text(member, column) for member in group)


def _text(line: Line, column: int) -> str:
    code = INDENT * line.depth + line.code
    return (code.ljust(column) if line.code and line.comment else code) + line.comment
