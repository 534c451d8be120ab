"""A diff as a note for the public: what became of the estimates, and why.

It says nothing of checks, files or how effects are worked out, and gives no figure of an input, which may be private,
unless it is an override.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import filterfalse
from typing import TYPE_CHECKING

from popspec.diffing.findings import Change, Comparison, Membership, Mover, is_same
from popspec.diffing.render import common
from popspec.dsl.diagnostics import counted

if TYPE_CHECKING:
    from popspec.diffing.api import Diff

_MARKUP = re.compile(r"[\\`*\[\]<>|&~#]|(?<![^\W_])_|_(?![^\W_])|^[-+](?=\s)|(?<=^\d)\.(?=\s)")
_TITLES = {
    "totals": "Totals",
    "periods": "By period",
    "amount": "The largest changes",
    "percent": "The largest changes in percent",
}


def as_markdown(diff: "Diff", changes: Sequence[Change]) -> str:
    """`changes` holds those of the diff's changes that concern the public, as it should see them."""
    return "\n\n".join(filter(None, _blocks(diff, changes))) + "\n"


def _plain(text: str) -> str:
    """Return users' text so that it is never read as markup."""
    return _MARKUP.sub(r"\\\g<0>", " ".join(text.split()))


def _blocks(diff: "Diff", changes: Sequence[Change]) -> Iterator[str]:
    heading = "Methodology changes" if changes or not diff.has_data else "Revisions"
    yield f"# {heading}: {_plain(diff.new_title)}" if diff.new_title else f"# {heading}"
    are_titled = diff.old_title and diff.new_title and diff.old_title != diff.new_title
    old, new = (diff.old_title, diff.new_title) if are_titled else ("the previous estimates", "the new estimates")
    method = f"The method has {counted(len(changes), 'change') if changes else 'not changed'}."
    yield f"This note compares {_plain(new)} with {_plain(old)}. {method if diff.has_methods else ''}".strip()
    yield "## The estimates" if diff.outputs else ""
    for output in filterfalse(is_same, diff.outputs):
        yield from _output(output, partial(_cause, diff))
    if unmoved := [output.output for output in diff.outputs if is_same(output)]:
        yield f"There is no change in {_plain(', '.join(unmoved))}."
    yield "## Changes to the method" if changes else ""
    for change in changes:
        yield from _change(change)
    revised = (f"{it.name}: {it.changed:,} of {counted(it.cells, 'figure')}." for it in diff.revisions if it.affects)
    yield _list("Overrides", list(map(common.override, diff.overrides)))
    yield _list("Revised data", list(revised))
    yield _list("Areas, periods and categories", [line for found in diff.members for line in _membership(found)])
    yield _list("Not compared", [f"{found.output}: {found.reason}." for found in diff.uncompared])


def _cause(diff: "Diff", effect: str) -> str:
    """Name an effect for the public. What was added only to serve a changed statement is left out."""
    names, revised = effect.split(" + "), {found.name for found in diff.revisions}
    changed = {change.name for change in diff.changes if change.kind == "changed"}
    helpers = {change.name for change in diff.changes} - changed if changed.intersection(names) else set()
    return " and ".join(
        f"change to {name}" if name in changed else f"revised {name}" if name in revised else name
        for name in names
        if name not in helpers
    )


def _list(title: str, entries: list[str]) -> str:
    return f"## {title}\n\n" + "\n".join(f"- {_plain(entry)}" for entry in entries) if entries else ""


def _membership(found: Membership) -> Iterator[str]:
    for how, labels in (("Added", found.only_new), ("Dropped", found.only_old), ("Regrouped", found.moved)):
        if labels:
            yield f"{how}: {found.dimension} {common.some(labels)}."


def _change(change: Change) -> Iterator[str]:
    sort = {"order": "", "param": "parameter", "setting": "parameter", "define": "function"}.get(
        change.sort, change.sort
    )
    yield f"### {change.kind.capitalize()} {sort}".strip() + f": {_plain(change.name)}"
    yield from map(_plain, change.new.doc.split("\n\n")) if change.new else ()
    if change.old_name:
        yield f"It was called {_plain(change.old_name)}{', and is otherwise the same' * (change.kind == 'renamed')}."
    if change.kind == "renamed":
        return
    sides = (("-", change.old), ("+", change.new))
    code = "\n".join(f"{sign} {line}" for sign, side in sides if side for line in side.text.split("\n"))
    yield f"```diff\n{code}\n```"
    if change.old and change.new and len(change.old.marks) == len(change.new.marks) == 1:
        was, now = (next(run for run, marked in side.pieces() if marked) for side in (change.old, change.new))
        yield f"**{_plain(was)}** becomes **{_plain(now)}**."
    if change.sort != "table":
        yield f"It bears on {_plain(', '.join(change.affects).replace('tables/', 'the table '))}."


def _output(output: Comparison, cause: Callable[[str], str]) -> Iterator[str]:
    yield f"### {_plain(output.output)}"
    yield " ".join(_sentences(output))
    shares = [it for it in common.shares(output.summary) if it.total is not None and it.cells]
    if any(map(common.net, shares)):
        rows = [[cause(it.change), "about " * it.sampled + common.amount(common.net(it), True)] for it in shares]
        yield _table([["Due to", "Change"], *rows])
        yield "Where several causes act together, they share what they add together." if len(shares) > 1 else ""
    for which, figures in common.listed(output):
        summed = output.summary.summed_over if which == "totals" else output.summary.movers.summed_over
        yield _TITLES[which] + (
            f", adding up every {_plain(', '.join(summed))}:" if summed and which != "periods" else ":"
        )
        yield _figures(figures, cause)


def _sentences(output: Comparison) -> Iterator[str]:
    summary = output.summary
    if len(summary.figures) == 1:
        (figure,) = summary.figures
        what = "number that qualify" if output.kind == "flag" else "total" if summary.summed_over else "estimate"
        start = f"For {_plain(figure.place)}, the" if figure.place else "The"
        yield f"{start} {what} {common.movement(figure.old, figure.new)}."
    if summary.is_partial:
        yield "Sums take in only what both sets of estimates cover."
    if summary.own:
        yield f"With all that each covers, the total {common.movement(*summary.own)}."
    if summary.blank:
        yield f"Sums leave out {counted(summary.blank, 'case')} with no figure in either set of estimates."
    if output.changed and (output.keys or not summary.figures):
        yield f"In all, {output.changed:,} of {counted(output.cells, 'figure')} changed."
    if not output.changed and not output.is_whole:
        yield f"There is no change in the {counted(output.cells, 'figure')} that both sets of estimates have."
    if output.became_known:
        yield f"There is now a figure in {counted(output.became_known, 'case')} that had none."
    if output.became_missing:
        yield f"There is no longer a figure in {counted(output.became_missing, 'case')}."


def _figures(figures: Sequence[Mover], cause: Callable[[str], str]) -> str:
    rows = [[it.place, *common.figures_of(it), common.largest_parts(it, cause)] for it in figures]
    table = [["For", "Previous", "New", "Change", "Percent", "Due to"], *rows]
    return _table(table if any(it.parts for it in figures) else [row[:-1] for row in table])


def _table(table: common.Table) -> str:
    header, *rows = table
    rule = ["---" if title in ("For", "Due to") else "---:" for title in header]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *([*map(_plain, row)] for row in rows)))
