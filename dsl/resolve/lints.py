"""Lints that need only the statements: text that parses, but not as its writer meant."""

import re
from collections.abc import Iterator

from popspec.dsl.diagnostics import Diagnostic, as_warning
from popspec.dsl.resolve.modules import Module
from popspec.dsl.resolve.part_lints import lint_parts
from popspec.dsl.resolve.unused import mentions
from popspec.dsl.syntax import nodes as s
from popspec.grammar import STATEMENT_WORDS

_DATE = re.compile(r"(\d{1,2})([/-])(\d{1,2})\2(\d{4}|\d\d)|(\d{4})/(\d{1,2})/(\d{1,2})")
_DASH_OR_SLASH = re.compile(r"\d\s*[-/]\s*\d")


def lint_module(module: Module) -> Iterator[Diagnostic]:
    """Yield what is found in a module and in the users' files that it brings in."""
    modules = [module]
    for each in modules:
        modules += [other for other in each.imports.values() if other not in modules and not other.file.is_bundled]
        own = [statement for statement in each.statements.values() if not statement.span.file.is_bundled]
        for statement in own:
            if _DASH_OR_SLASH.search(statement.span.text):
                yield from _not_arithmetic(statement)
        yield from _idle_statements(each, own)
        yield from lint_parts(each)


def _not_arithmetic(statement: s.Statement) -> Iterator[Diagnostic]:
    """Find dates and ranges that would be read as divisions and subtractions."""
    nodes = list(s.walk(statement))
    as_members = {id(member) for node in nodes for member in _member_formulas(node)}
    for node in nodes:
        if not isinstance(node, s.Operation) or node.operator not in ("/", "-"):
            continue
        text = "".join(node.span.text.split())
        if found := _DATE.fullmatch(text):
            yield from _date(node, found)
        elif (found := re.fullmatch(r"(\d[\d_]*)-(\d[\d_]*)", text)) and (result := int(found[1]) - int(found[2])) < 0:
            message = f"`{node.span.text}` looks like a range, but is a subtraction that gives {result}"
            hint = f'put a label in quotes, "{text}"; a range of numbers is {found[1]}..{found[2]}'
            if isinstance(statement, s.Dim) and id(node) in as_members:
                yield Diagnostic("ambiguous", message, node.span, hint)
            elif id(node) in as_members or text == node.span.text:
                yield as_warning(Diagnostic("ambiguous", message, node.span, hint))
        elif found and re.fullmatch(r"(19|20)\d\d-\d\d", node.span.text):
            message = f"`{text}` looks like a month or a fiscal year, but is a subtraction that gives {result}"
            hint = f'put a label in quotes, "{text}"; give a date its day; or write spaces round a minus sign'
            yield as_warning(Diagnostic("ambiguous", message, node.span, hint))


def _date(node: s.Node, found: re.Match[str]) -> Iterator[Diagnostic]:
    """With a year of four digits, the arithmetic cannot have been meant. With two it may, so that only warns."""
    month, day, year = map(int, (found[1], found[3], found[4]) if found[1] else (found[6], found[7], found[5]))
    month, day = (day, month) if month > 12 else (month, day)
    if 1 <= month <= 12 and 1 <= day <= 31:
        message = f"`{node.span.text}` looks like a date, but would be worked out as arithmetic"
        hint = f"write a date as year-month-day, such as {year + 2000 * (year < 100)}-{month:02}-{day:02}"
        if 1800 <= year <= 2200:
            yield Diagnostic("ambiguous", message, node.span, hint)
        elif year < 100 and found[0] == node.span.text:
            yield as_warning(Diagnostic("ambiguous", message, node.span, hint))


def _member_formulas(node: s.Node) -> tuple[s.Node, ...]:
    """Return the parts of a node that may stand for a member."""
    match node:
        case s.Dim():
            return node.members
        case s.Index():
            return tuple(pick.value for pick in node.picks)
        case s.Operation(operator="==" | "!="):
            return node.args
    return ()


def _idle_statements(module: Module, own: list[s.Statement]) -> Iterator[Diagnostic]:
    """Find rules, params and `define`s that nothing reads, where their name shows that they were meant to act."""
    suspects: dict[tuple[str, str], Diagnostic] = {}
    for statement in own:
        if isinstance(statement, s.Rule) and not statement.output:
            word, _, rest = statement.name.text.partition(" ")
            if rest and word.lower() in STATEMENT_WORDS:
                message = f"this is a rule named `{statement.name.text}`, which nothing uses"
                hint = f"a keyword is written in small letters: {word.lower()} {rest}"
                suspects["value", statement.name.text] = Diagnostic("unused", message, statement.name.span, hint)
        if isinstance(statement, s.Rule | s.Param | s.Define) and (hint := _override_hint(module, statement)):
            key = "define" if isinstance(statement, s.Define) else "value", statement.name.text
            message = f"`{key[1]}` overrides nothing, and no rule uses it"
            suspects |= (
                {} if key in module.included else {key: Diagnostic("unused", message, statement.name.span, hint)}
            )
    readers = (found for found in module.statements.values() if suspects and not isinstance(found, s.Example))
    is_library = not any(isinstance(found, s.Value) and found.output for found in module.statements.values())
    read = {key for reader in readers for key in mentions(reader)}
    yield from (
        as_warning(found)
        for key, found in suspects.items()
        if key not in read and not (is_library and key[0] == "define")
    )


def _override_hint(module: Module, statement: s.Rule | s.Param | s.Define) -> str:
    """If a file that the module uses has something of the same name, return how to change that."""
    name = statement.name.text
    for (kind, alias), other in module.imports.items():
        if isinstance(statement, s.Define):
            if ("define", name) in other.statements:
                return (
                    f"`{other.file.name}` keeps its own: to replace it, `extends` that file in another, and `use` that"
                )
        elif kind == "part" and isinstance(other.statements.get(("value", name)), s.Param | s.Input):
            if not isinstance(statement, s.Rule) or not (statement.output or f"{alias}." in statement.span.text):
                return f"give it to the part: use ... as {alias} with ({name} = {name})"
        elif isinstance(statement, s.Rule):
            continue
        elif ("value", name) in other.statements:
            return f"`{other.file.name}` keeps its own: to change it, `extends` that file in another, and `use` that"
        else:
            for found in other.statements.values():
                if isinstance(found, s.Define) and any(p.default and p.name.text == name for p in found.parameters):
                    return f"pass it in the call: {found.name.text}(..., {name} = {name})"
    return ""
