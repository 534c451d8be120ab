"""Two methods, and what each change between them did, as one page."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

from attrs import frozen

from popspec.diffing.findings import Comparison, is_altered, is_same
from popspec.diffing.render import common
from popspec.diffing.sides import Vintage
from popspec.dsl.compiler import Compiled
from popspec.dsl.diagnostics import Diagnostic, error
from popspec.dsl.plan.ops import Kind
from popspec.dsl.syntax import nodes as s
from popspec.reporting.methodology.content import own_vintage, title_of
from popspec.reporting.pages import filled, render, room_in

if TYPE_CHECKING:
    from popspec.diffing.api import Diff
    from popspec.diffing.effects.contributions import Contributions
    from popspec.reporting.page_data import Source

_FIGURES_SHARE = 0.85
"""How much of a page's room the figures may take. A map has the rest."""


@frozen
class Side:
    """What the page says of one side: its spec, and its data as it was given and by the SHA-256 of each file."""

    name: str
    title: str
    vintage: str
    data: str
    files: Mapping[str, str]


@frozen
class Pair:
    """A statement as each side writes it, or "" on a side that lacks it."""

    old: str
    new: str
    differs: bool


def notebook_html(diff: "Diff") -> str:
    return render("notebook.html", diff=diff, common=common)


def diff_page(
    diff: "Diff",
    *,
    map: Path | None = None,
    map_key: str | None = None,
    warn: Callable[[Sequence[Diagnostic]], None] = lambda _: None,
) -> str:
    """Return the page. `warn` is given any warning on the map."""
    compared = diff._compared  # noqa: SLF001
    methods = compared.edits.compiled if compared.edits else ()
    files = compared.measured.files if compared.measured else ({}, {})
    sides = [_side(*its) for its in zip(compared.sides, compared.data, files, strict=True)]
    pairs = list(_pairs(*methods)) if methods else []
    document = partial(render, "diff.html", diff=diff, sides=sides, pairs=pairs, common=common)
    html = document(notices=diff.warnings)
    if not compared.measured or not diff.outputs:
        if map:
            raise error("usage", "no figures were compared, so there is nothing to map", hint="give --data")
        return html

    from popspec.reporting.map_shapes import drawn_map
    from popspec.reporting.page_data import PageData, joined_tree

    outputs = [compared.measured.contributions[it.output] for it in diff.outputs]
    docs = {name: it.doc for name, it in methods[1].plan_or_raise().outputs.items()} if methods else {}
    sources = [_source(diff, *pair, docs.get(pair[1].name, "")) for pair in zip(diff.outputs, outputs, strict=True)]
    tree, room = joined_tree([it.sides[1].tree for it in outputs]), room_in(html)
    page, at = PageData(tree, sources, {}), {dim: label for it in diff.outputs for dim, label in it.summary.at.items()}
    level = next((level for level in page.levels if level in at), None)
    entries = page.outputs(int(room * _FIGURES_SHARE))
    if level and not page.is_whole:
        page = PageData(tree, sources, {level: at[level]})
        entries = page.outputs(int(room * _FIGURES_SHARE))
    page.pack.room += int(room * (1 - _FIGURES_SHARE))
    drawn, warnings = drawn_map(page, map, map_key)
    warn(warnings)
    html = document(notices=(*diff.warnings, *warnings)) if warnings else html
    start = {dim: label for dim, label in at.items() if dim not in page.levels and not page.is_latest(dim, label)}
    start |= {"in": f"{level}:{at[level]}"} if level else {}
    data = {"outputs": entries, "map": drawn, "start": start}
    return filled(html, data | {"dims": page.dims, "pack": page.pack.finished()})


def _side(side: Vintage, data: str, files: Mapping[str, str]) -> Side:
    if side.has_method:
        return Side(side.name, title_of(side.compiled.module), own_vintage(side.compiled.module), data, files)
    assert side.published
    return Side(side.name, side.published.title, side.published.vintage, data, files)


def _source(diff: "Diff", comparison: Comparison, output: "Contributions", doc: str) -> "Source":
    import numpy as np

    from popspec.reporting.page_data import Source

    changes = {"change": output.end - output.start} | {f"part {i}": part for i, part in enumerate(output.values)}
    if not output.complete:
        changes = {name: np.where(output.known, values, np.nan) for name, values in changes.items()}
    shape = output.tree.shape(output.type.dims)
    series = {name: values.reshape(shape) for name, values in {"old": output.old, "new": output.new, **changes}.items()}
    extra = {
        "parts": [{"name": row.name, "sampled": row.sampled, **_cause(diff, row.name)} for row in output.rows],
        "unshared": _unshared(output),
        "regrouped": _regrouped(output),
        "rank": int(is_altered(comparison)),
        "remark": " (no change)" if is_same(comparison) else "",
    }

    def adds_up(dim: str, level: str | None) -> bool:
        space = output.tree.space
        crossed = (other for other in (dim, *space.ancestors(dim)) if not (level and space.within(level, other)))
        return output.type.kind is not Kind.LABEL and output.additive.issuperset(crossed)

    return Source(output.name, doc, output.keys, output.type, output.tree, series, adds_up, [*output.texts], extra)


def _unshared(output: "Contributions") -> dict[str, Counter[str]]:
    """Count, by dimension, the members that only one side has: in all under "", and in each area such as `state:02`."""
    counts: dict[str, Counter[str]] = {}
    for tree, (dim, shared) in product((side.tree for side in output.sides), output.axes.items()):
        if own := [i for i, label in enumerate(tree.axes[dim].labels) if label not in shared.position]:
            above = ((up, codes[own]) for (child, up), codes in tree.links.items() if child == dim)
            areas = (f"{up}:{tree.axes[up].labels[i]}" for up, parents in above for i in parents if i >= 0)
            counts.setdefault(dim, Counter()).update([*[""] * len(own), *areas])
    return counts


def _regrouped(output: "Contributions") -> Counter[str]:
    """Count the areas that entered or left each area, such as `state:02`, between the sides."""
    from popspec.diffing.effects.coalition_data import parents_by_label

    counts = Counter[str]()
    for dim, up in (pair for pair in output.tree.links if pair[0] in output.axes):
        was, now = (parents_by_label(side.tree, dim, up) for side in output.sides)
        moves = ((was[label], now[label]) for label in was if now.get(label, was[label]) != was[label])
        counts.update(f"{up}:{parent}" for move in moves for parent in move if parent is not None)
    return counts


def _cause(diff: "Diff", effect: str) -> dict[str, str]:
    """Return `what` an effect is due to, and the id of the entry `to` which its name leads."""
    for i, change in enumerate(diff.changes):
        if change.name == effect and change.sort != "check":
            return {"what": f"{change.sort} {change.kind}", "to": f"change-{i}"}
    is_revision = any(revision.name == effect for revision in diff.revisions)
    return {"what": "data revised" if is_revision else "", "to": "data-changes" if is_revision else "changes"}


def _pairs(old: Compiled, new: Compiled) -> Iterator[Pair]:
    """Yield the statements in the new side's order, each that was removed after the one that it followed."""
    before, after = old.module.statements, new.module.statements
    keys, position = list(after), 0
    for key in before:
        if key not in after:
            keys.insert(position, key)
        position = keys.index(key) + 1
    for key in keys:
        sides = before.get(key), after.get(key)
        if not any(isinstance(side, s.Example) for side in sides):
            was, now = (side.span.text if side else "" for side in sides)
            yield Pair(was, now, sides[0] != sides[1])
