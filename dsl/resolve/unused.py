"""Finds statements that nothing uses, where that shows a mistake."""

from collections.abc import Collection, Iterator, Mapping
from typing import Literal

from popspec.dsl.diagnostics import Diagnostic, did_you_mean
from popspec.dsl.syntax import nodes as s

Key = tuple[str, str]


def unused_additions(statements: Mapping[Key, s.Statement], inherited: Collection[Key]) -> Iterator[Diagnostic]:
    """Report each name that an extending spec adds but never uses. It is probably a misspelt override."""
    if any(map(_is_broken, statements.values())):
        return
    unused = {
        key: statement
        for key, statement in statements.items()
        if key not in inherited and isinstance(statement, s.Value | s.Define | s.Dim)
        if not getattr(statement, "output", False)
    }
    # A `define` or a `dim` may be there for another file, so what it reads counts as used.
    frontier = [found for key, found in statements.items() if key[0] != "value" or key not in unused]
    while frontier and unused:
        frontier += [unused.pop(key) for key in mentions(frontier.pop()) if key in unused]
    for (kind, name), statement in unused.items():
        known = [other for other_kind, other in sorted(inherited) if other_kind == kind]
        hint = did_you_mean(name, known, "use it, make it an `output`, or remove it" if kind == "value" else "")
        if hint:
            message = f"`{name}` replaces nothing in the spec that this extends, and nothing uses it"
            severity: Literal["error", "warning"] = "error" if kind == "value" else "warning"
            yield Diagnostic("unused", message, statement.name.span, hint, severity=severity)


def _is_broken(statement: s.Statement) -> bool:
    return isinstance(statement, s.Broken) or any(map(_is_broken, getattr(statement, "body", ())))


def mentions(node: s.Node) -> Iterator[Key]:
    """Yield the keys of the statements that a node may refer to.

    The names of options, of a `define`'s parameters and of a part's inputs are not references.
    """
    local: set[str] = set()
    if isinstance(node, s.Define):
        for parameter in node.parameters:
            yield from mentions(parameter.default) if parameter.default else ()
        local = {inner.name.text for inner in (*node.parameters, *node.body) if isinstance(inner, s.Parameter | s.Rule)}
    skipped: set[int] = set()
    for inner in s.walk(node):
        if isinstance(inner, s.Value | s.Define | s.Dim | s.TableBlock):
            skipped.add(id(inner.name))
        elif isinstance(inner, s.Use):
            skipped.update(id(name) for name in (inner.alias, *(binding.name for binding in inner.bindings)))
        elif isinstance(inner, s.Call):
            skipped.update(id(name) for name in (inner.function, *(option.name for option in inner.options)))
            yield "define", inner.function.text
        elif isinstance(inner, s.Name) and id(inner) not in skipped and inner.text not in local:
            yield from (("value", inner.text), ("dim", inner.text))
