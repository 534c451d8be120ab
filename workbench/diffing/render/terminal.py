"""A diff as lines for a terminal."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from popspec.diffing.findings import Change, Comparison, Wording, is_same
from popspec.diffing.render import common
from popspec.dsl.diagnostics import counted

if TYPE_CHECKING:
    from popspec.diffing.api import Diff

Style = Literal["", "heading", "old", "new", "alarm"]
Line = tuple[Style, str]
_BLANK_LINE: Line = "", ""


def lines(diff: "Diff") -> Iterator[Line]:
    for word, name, title in (("old", diff.old, diff.old_title), ("new", diff.new, diff.new_title)):
        yield "", f"{word}: {name}" + (f" ({title})" if title else "")
    yield _BLANK_LINE
    if diff.has_methods:
        yield "heading", f"{counted(len(diff.changes), 'change') if diff.changes else 'No change'} to the method"
    else:
        yield "", "Compared by their numbers alone. Between archives, diff also says what each change did."
    for change in diff.changes:
        yield from _change(change)
    yield from _section("Revised inputs", [f"{found.name} {common.revision(found)}" for found in diff.revisions])
    yield from _section("Members that differ", [line for found in diff.members for line in common.membership(found)])
    yield from _section("Overrides", list(map(common.override, diff.overrides)))
    unmoved = []
    for output in diff.outputs:
        # Effects may cancel, and are then shown though nothing moved.
        if not is_same(output) or any(it.absolute for it in diff.effects if it.output == output.output):
            yield from _output(diff, output)
        else:
            unmoved.append(output.output)
    yield from _section("Outputs that did not change", [", ".join(unmoved)] if unmoved else [])
    yield from _section("Outputs not compared", [f"{found.output}: {found.reason}" for found in diff.uncompared])
    if diff.checks:
        yield from (_BLANK_LINE, ("heading", "Checks"))
    for check in diff.checks:
        yield "alarm" if check.status == "newly fails" else "", f'  {check.kind} "{check.label}" {common.check(check)}'
        yield from (("", f"      {cell}") for cell in check.fault.members if check.new)
    if diff.sampled:
        yield from (_BLANK_LINE, ("", common.SAMPLED))


def _section(title: str, entries: list[str]) -> list[Line]:
    return [_BLANK_LINE, ("heading", title), *(("", f"  {entry}") for entry in entries)] if entries else []


def _change(change: Change) -> Iterator[Line]:
    name = f'"{change.name}"' if change.sort == "check" else change.name
    what = name if change.sort == "order" else f"{change.sort} {name}"
    was = f", was {change.old_name}" if change.old_name else ""
    wording = change.new or change.old
    yield _BLANK_LINE
    place = f"   ({wording.place.rpartition(':')[0]})" if wording and wording.place else ""
    yield "", f"  {change.kind} {what}{was}{place}"
    if change.kind != "renamed":
        yield from (("old", line) for line in _marked("-", change.old))
        yield from (("new", line) for line in _marked("+", change.new))
    if change.sort != "check":
        yield "", f"    reaches {', '.join(change.affects) or 'no output'}"


def _marked(sign: str, wording: Wording | None) -> Iterator[str]:
    """Yield a statement's lines, each with a row of carets under what changed in it."""
    if wording:
        under = "".join(char if char == "\n" else " ^"[marked] for run, marked in wording.pieces() for char in run)
        for line, carets in zip(wording.text.split("\n"), under.split("\n"), strict=True):
            indent = len(line) - len(line.lstrip())
            yield f"    {sign} {line}"
            if carets[indent:].strip():
                yield f"      {' ' * indent}{carets[indent:].rstrip()}"


def _output(diff: "Diff", output: Comparison) -> Iterator[Line]:
    by = f" by {', '.join(output.keys)}" if output.keys else ""
    yield from _section(f"{output.output}{by}", list(common.outcome(output)))
    yield from _table(common.effects(diff, output))
    for title, table in common.movers(output):
        yield from _table([[title, *table[0][1:]], *table[1:]])


def _table(table: common.Table) -> Iterator[Line]:
    """Words stand to the left of their column, and figures to the right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    yield from [_BLANK_LINE] if table else []
    for row in table:
        cells = zip(row, widths, table[0], strict=True)
        laid = (
            cell.ljust(width) if i == 0 or title == "due to" else cell.rjust(width)
            for i, (cell, width, title) in enumerate(cells)
        )
        yield "", f"  {'  '.join(laid)}".rstrip()
