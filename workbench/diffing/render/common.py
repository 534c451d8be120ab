"""The sentences and tables that the terminal and the Markdown note share."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from popspec.diffing.effects.shapley import MOST_EXACT
from popspec.diffing.findings import (
    CheckResult,
    Comparison,
    Effect,
    Membership,
    Mover,
    OverrideChange,
    Revision,
    Share,
    Summary,
)
from popspec.dsl.diagnostics import counted

if TYPE_CHECKING:
    from popspec.diffing.api import Diff

Table = list[list[str]]
"""A header, then rows."""
SAMPLED = (
    f"More than {MOST_EXACT} effects interact, so those marked ~ are estimates from sampled orders, "
    "drawn with a fixed seed. They still add up to the difference in every cell."
)
_SHOWN, _PERIODS = 5, 10


def amount(value: float, signed: bool = False) -> str:
    """Return a figure to two decimals, or to four significant digits if it is below 10. Float noise is 0."""
    if abs(value) < 1e-9:
        return "0"
    sign = "+" if signed else ""
    return f"{value:{sign}.4g}" if abs(value) < 10 else f"{value:{sign},.2f}".removesuffix(".00")


def percent(value: float | None) -> str:
    if value is None:
        return ""
    if abs(value) >= 0.01 or not value:
        return f"{value:+,.2f}%"
    return f"{value:+.1g}%" if abs(value) >= 0.001 else "under 0.001%"


def net(effect: Effect | Share) -> float:
    """Return an effect's sum, or 0 if it only moves people between cells and float error is all that is left."""
    total, absolute = effect.total or 0.0, effect.absolute or 0.0
    return total if abs(total) > 1e-9 * absolute else 0.0


def movement(old: float, new: float) -> str:
    """Return what became of a figure, as in `went from 10 to 11 (+1, +10.00%)`."""
    if abs(difference := new - old) <= 1e-12 * abs(new):
        return f"stayed at {amount(new)}"
    share = f", {percent(100 * difference / abs(old))}" if old else ""
    return f"went from {amount(old)} to {amount(new)} ({amount(difference, True)}{share})"


def some(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def revision(found: Revision) -> str:
    cells = f"differs in {found.changed:,} of {counted(found.cells, 'cell')}"
    if found.net is None:
        return f"{cells}, by at most {amount(found.largest)}" if found.largest else cells
    period = ", ".join(f"{dim}={label}" for dim, label in found.period.items())
    return f"{cells}, by {amount(found.net, True)} in all" + (f" for {period}" if period else "")


def membership(found: Membership) -> Iterator[str]:
    for how, labels in (("only old", found.only_old), ("only new", found.only_new), ("in another parent", found.moved)):
        if labels:
            yield f"{found.dimension}, {how}: {some(labels)}"


def override(found: OverrideChange) -> str:
    from popspec.runtime.trace.overrides import in_words

    was, now = (side and in_words(side.estimate, side.override, side.reason) for side in (found.old, found.new))
    subject = ", ".join(filter(None, (found.place, found.rule)))
    status = {"added": "new", "removed": "withdrawn", "changed": "changed", "kept": "as before"}[found.kind]
    return f"{subject} ({status}): {now or was}" + f" (before: {was})" * (found.kind == "changed")


def outcome(found: Comparison) -> Iterator[str]:
    summary, cells = found.summary, f"{found.changed:,} of {counted(found.cells, 'cell')} changed"
    if not found.changed:
        yield f"no change in {counted(found.cells, 'cell')}{'' if found.is_whole else ' that both sides have'}"
    elif len(summary.figures) != 1:
        yield cells
    else:
        (figure,), is_flag = summary.figures, found.kind == "flag"
        if not figure.where or (summary.is_everything and summary.summed_over):
            what = "true cells" if is_flag else "the sum of all" if found.keys else "it"
            yield f"{cells}; {what} {movement(figure.old, figure.new)}"
        else:
            what = "true cells" if is_flag else "the total" if summary.summed_over else "it"
            yield from (f"{figure.where}: {what} {movement(figure.old, figure.new)}", cells)
    if summary.is_partial:
        own = f"; each side's own total {movement(*summary.own)}" if summary.own else ""
        yield f"sums take in only the cells that both sides have, grouped as on the new side{own}"
    if summary.blank:
        yield f"sums leave out {counted(summary.blank, 'cell')} with no value on either side"
    for count, how in (
        (found.became_known, "had no value and now have one"),
        (found.became_missing, "are now missing"),
    ):
        if count:
            yield f"not compared: cells that {how}: {count:,}"


def shares(summary: Summary) -> list[Share]:
    """Return the effects, the largest first, or none if none moves a cell of the summary."""
    found = sorted(summary.effects, key=lambda it: -(abs(it.largest) if it.absolute is None else it.absolute))
    return found if any(it.cells for it in found) else []


def effects(diff: "Diff", found: Comparison) -> Table:
    """Return each effect's sums or, where the cells do not add up, how many it moves and by how much at most."""
    rows = []
    for it in shares(found.summary) if len(found.summary.figures) < 2 else ():  # Several totals each list their own.
        if it.absolute is not None:
            figures = {"net": amount(net(it), True), "absolute": amount(it.absolute)}
        else:
            figures = {"cells": f"{it.cells:,}"} | ({} if found.kind == "label" else {"most": amount(it.largest, True)})
        rows.append([f"{it.change}{' ~' * it.sampled}", *figures.values()])
    where = found.summary.where if not found.summary.is_everything and len(found.summary.figures) != 1 else ""
    return [[f"effect at {where}" if where else "effect", *figures], *rows] if rows else []


def listed(found: Comparison) -> Iterator[tuple[str, Sequence[Mover]]]:
    """Yield the lists of figures that are worth showing, each with which it is."""
    summary, movers = found.summary, found.summary.movers
    if len(summary.figures) > 1 and found.changed:
        yield "totals", summary.figures
    if any(it.difference for it in summary.periods if it.at != summary.figures[0].at):
        yield "periods", summary.periods[-_PERIODS:]
    if by_amount := movers.by_amount[:_SHOWN]:
        yield "amount", by_amount
    if any(mover not in by_amount for mover in movers.by_percent[:_SHOWN]):
        yield "percent", movers.by_percent[:_SHOWN]


def movers(found: Comparison) -> Iterator[tuple[str, Table]]:
    """Yield each table of figures with its title."""
    summed, totalled = (
        f", summed over {', '.join(dims)}" if dims else ""
        for dims in (found.summary.movers.summed_over, found.summary.summed_over)
    )
    titles = {"totals": f"Totals{totalled}", "periods": "By period"}
    titles |= {"amount": f"Moved most{summed}", "percent": f"Moved most in percent{summed}"}
    for which, figures in listed(found):
        table = [["where", "old", "new", "change", "percent", "due to"], *map(_mover, figures)]
        yield titles[which], table if any(it.parts for it in figures) else [row[:-1] for row in table]


def largest_parts(mover: Mover, cause: Callable[[str], str] = str) -> str:
    parts = [
        f"{cause(name)} {amount(part, True)}" for name, part in sorted(mover.parts.items(), key=lambda p: -abs(p[1]))
    ]
    return "; ".join(parts[:3] + ["..."] * (len(parts) > 3))


def figures_of(mover: Mover) -> list[str]:
    return [amount(mover.old), amount(mover.new), amount(mover.difference, True), percent(mover.percent)]


def _mover(mover: Mover) -> list[str]:
    return [mover.where, *figures_of(mover), largest_parts(mover)]


def check(found: CheckResult) -> str:
    if found.old and found.new:
        return f"still fails, in {counted(found.new, 'cell')} against {found.old:,}"
    if found.new:
        return f"newly fails, in {counted(found.new, 'cell')}"
    return f"{found.status}; it failed in {counted(found.old or 0, 'cell')}"
