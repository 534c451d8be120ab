"""Finds and replaces the names in a statement, and gives it a form in which order and layout do not count."""

from collections.abc import Callable, Collection, Hashable
from difflib import SequenceMatcher
from typing import Any, Literal, TypeVar

from attrs import evolve, fields

from popspec.dsl.syntax import nodes as s

Role = Literal["value", "dim", "define"]
"""What a name is looked up among. A `value` that no statement gives is a dimension."""
Rename = Callable[[Role, str], str]
N = TypeVar("N", bound=s.Node)

PLACEHOLDER = "?"
"""A name that begins with this equals any other that does."""
_ROLES: dict[str, Role] = {
    **dict.fromkeys(("dims", "levels", "like", "child", "over", "picks"), "dim"),
    "function": "define",
    "changes": "value",
}
_UNORDERED = ("dims", "by", "over", "options", "picks", "changes", "body")


def rewritten(node: N, rename: Rename, local: Collection[str] = ()) -> N:
    """Return a statement with each name that it reads replaced. Those that it declares stay."""
    if isinstance(node, s.Name):
        return node if node.text in local else evolve(node, text=rename("value", node.text))
    if isinstance(node, s.Define):
        local = locals_of(node)

    def replaced(field: str, item: Any) -> Any:
        if isinstance(node, s.Define) and isinstance(item, s.Parameter):  # In `f(k = k)`, the default is the file's.
            return rewritten(item, rename, [it.name.text for it in node.parameters[: node.parameters.index(item)]])
        role = "dim" if field == "by" and isinstance(node, s.Call) else _ROLES.get(field)
        if isinstance(item, s.NamedArgument) and role:
            return evolve(item, name=replaced(field, item.name), value=rewritten(item.value, rename, local))
        if isinstance(item, s.Name) and role:
            return item if item.text in local and role != "define" else evolve(item, text=rename(role, item.text))
        return rewritten(item, rename, local) if isinstance(item, s.Node) and field not in ("name", "alias") else item

    changes: dict[str, Any] = {}
    for field in fields(type(node)):
        value = getattr(node, field.name)
        is_tuple = isinstance(value, tuple)
        changes[field.name] = tuple(replaced(field.name, i) for i in value) if is_tuple else replaced(field.name, value)
    return type(node)(**changes)


def locals_of(define: s.Define) -> set[str]:
    return {found.name.text for found in (*define.parameters, *define.body) if isinstance(found, s.Parameter | s.Rule)}


def names_in(node: s.Node) -> list[tuple[Role, str]]:
    found: dict[tuple[Role, str], None] = {}

    def note(role: Role, text: str) -> str:
        found[role, text] = None
        return text

    rewritten(node, note)
    return list(found)


def canonical_form(node: object) -> Hashable:
    """Return a hashable form of a statement that ignores layout, insignificant order, and the path of a `use`."""
    if isinstance(node, tuple):
        return tuple(map(canonical_form, node))
    if isinstance(node, s.Name):
        return PLACEHOLDER if node.text.startswith(PLACEHOLDER) else node.text
    if isinstance(node, s.Table):
        return frozenset(zip(node.keys, map(canonical_form, node.values), strict=True))
    if isinstance(node, s.TableBlock):  # Only the order among lines of one sort counts.
        lines = sorted((line for line in node.body if isinstance(line, s.TableLine)), key=lambda line: line.keyword)
        return "table", node.title, tuple((line.keyword, canonical_form(it)) for line in lines for it in line.items)
    if not isinstance(node, s.Node):
        return node
    parts: list[Hashable] = [type(node).__name__]
    for field in fields(type(node)):
        if field.eq and field.name != "path":
            value = getattr(node, field.name)
            unordered = field.name in _UNORDERED and isinstance(value, tuple)
            parts.append((len(value), frozenset(map(canonical_form, value))) if unordered else canonical_form(value))
    return tuple(parts)


def likeness(a: s.Node, b: s.Node) -> float:
    """Return how alike the formulas or members of two statements are, from 0 to 1.

    It is 0 for two that read mostly different values, however alike in form, as `sum(births)` and `sum(deaths)` are.
    """
    ours, theirs = ({text for role, text in names_in(node) if role == "value"} for node in (a, b))
    if 2 * len(ours & theirs) < len(ours | theirs):
        return 0.0
    before, after = _words(a), _words(b)
    return SequenceMatcher(None, before, after, autojunk=False).ratio() if before and after else 0.0


def _words(statement: s.Node) -> list[Hashable]:
    """Return the operators, names and constants of a statement's formulas."""
    formulas = (child for child in statement.children() if child is not getattr(statement, "name", None))
    stated = getattr(statement, "dims", None) or ()
    return [
        node.operator if isinstance(node, s.Operation) else canonical_form(node)
        for formula in formulas
        if not any(formula is dim for dim in stated)
        for node in s.walk(formula)
        if isinstance(node, s.Operation | s.Name | s.Number | s.Text | s.Truth)
    ]
