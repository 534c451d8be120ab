"""Warns of members that are probably not what they seem: total rows, and codes that are spelt oddly."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import reduce
from math import prod

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popspec.dsl.diagnostics import Diagnostic, counted, format_names
from popspec.dsl.plan.labels import are_digits
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import Dims, Space
from popspec.runtime.kernels.arrays import Array, Codes, Floats, has_missing
from popspec.runtime.model.tree import Axis, Tree
from popspec.runtime.tables import arrow
from popspec.runtime.tables.formats.layout.cells import is_prose
from popspec.runtime.tables.load.fill_arrays import MemberLookup
from popspec.runtime.tables.load.keyed_rows import KeyedRows
from popspec.runtime.tables.load.members import MemberSet
from popspec.runtime.tables.load.review.levels import totals_among_parts
from popspec.runtime.tables.parse.keys import normalise_label
from popspec.runtime.tables.table import Table, brief, first_few, quoted

_MANY_MEMBERS = 10_000
_TOTALS = frozenset(
    spell(name)
    for name in ("total", "totals", "grand total", "all ages", "all races", "both sexes")
    for spell in (str.title, str.capitalize, str.upper, str)
)
_WHOLES = ("all", "both")


def suspicious_members(tree: Tree) -> Iterator[Diagnostic]:
    for name, dim in tree.space.dimensions.items():
        labels = tree.axes[name].labels
        if dim.origin != "data" or len(labels) < 2:
            continue
        if not are_digits(labels) or (dim.role != "geography" and len(labels) < _MANY_MEMBERS):
            is_short = dim.role != "category" and len(labels) < _MANY_MEMBERS
            if notes := [brief(label) for label in labels if is_short and (label == name or is_prose(label))]:
                message = f"`{name}` has members that read like notes or headings: {format_names(notes, 3)}"
                hint = "if they are, leave their rows out with `skip_rows` or `exclude` in a binding"
                yield Diagnostic("note-as-member", message, hint=hint, severity="warning")
            plain = list(map(_spelling if len(labels) < _MANY_MEMBERS else str.casefold, labels))
            spellings = Counter(plain)
            if similar := [label for label, spelling in zip(labels, plain, strict=True) if spellings[spelling] > 1]:
                ways = "letter case, spacing, zeros, width or a final full stop"
                message = f"`{name}` has members that differ only in {ways}: {format_names(similar)}"
                hint = "if they are one, spell them alike or list the members in the spec"
                yield Diagnostic("twin-members", message, hint=hint, severity="warning")
        elif (
            dim.role == "geography" and len(widths := set(map(len, labels))) == 2 and 3 < min(widths) == max(widths) - 1
        ):
            short = [label for label in labels if len(label) == min(widths)]
            if not any(label.startswith("0") for label in labels):
                message = f"{name} codes such as `{short[0]}` are shorter than the rest: a spreadsheet may have "
                message += f"dropped their leading zeros, as in `0{short[0]}`"
                hint = f'if so, pad them in a binding: `keys = {{ {name} = "{{COLUMN:0{max(widths)}}}" }}`'
                yield Diagnostic("damaged-code", message, hint=hint, severity="warning")


def summed_totals(keyed: KeyedRows, read: Collection[int]) -> Iterator[Diagnostic]:
    """Warn where `repeated = "sum"` adds rows called `Total` to the other rows of a key that the input lacks.

    The columns that are not `read` are searched too, if the table is in memory.
    """
    table = keyed.table
    summed = [it.input for it in keyed.value_columns if keyed.binding.repeat_policy(it.input.name) == "sum"]
    for dim, keys in keyed.keys.items():
        if (spec := next((it for it in summed if dim not in it.dims), None)) and len(keys.labels) > 2:
            for label in (it for it in keys.labels if it in _TOTALS or it.casefold() in _WHOLES):
                yield _summed_total(table, spec, dim, keyed.columns.get(dim, "COLUMN"), label)
    for index, column in enumerate(table.columns) if summed and table.weights is None else ():
        is_text = getattr(column.type, "value_type", column.type) == pa.string()
        if is_text and index not in read:
            cells, title = pc.unique(table.column(index)), table.title(index)
            totals = cells.filter(pc.is_in(pc.utf8_lower(cells), arrow.from_texts([*_TOTALS, *_WHOLES]))).to_pylist()
            if totals and len(cells) > 2:
                yield _summed_total(table, summed[0], f"`{title}`", title, totals[0])


def _summed_total(table: Table, spec: InputSpec, over: str, column: str, label: str) -> Diagnostic:
    message = f"{table.file}: `{spec.name}` is summed over {over}, with the rows called `{label}`"
    rule = f"exclude = {{ {quoted(column)} = {quoted(label)} }}"
    hint = f"if they are totals they are counted twice: leave them out with `{rule}`"
    return Diagnostic("total-row", message, hint=hint, severity="warning")


def _spelling(label: str) -> str:
    """Return a form that two labels share if they were probably meant to be one."""
    return normalise_label(unicodedata.normalize("NFKC", label).removesuffix("."))


def margins(array: Array, dims: Dims, space: Space, first_area: int) -> dict[str, Floats]:
    """Return a weighted marginal sum for each dimension whose members come from the data.

    The weights are irregular, so a member whose margin is the sum of the others' is almost surely their total in every
    cell. `first_area` is the position at which this block begins on the last axis.
    """
    weights = margin_weights(array.shape, first_area)
    cells, found = np.nan_to_num(array) if has_missing(array) else array, {}
    for axis, dim in enumerate(dims):  # Each turn sums one more of the leading axes away.
        rows = cells.reshape(array.shape[axis], prod(array.shape[axis + 1 :]))
        if space.root(dim).origin == "data":
            later = reduce(np.multiply.outer, weights[axis + 1 :], np.ones(()))
            found[dim] = np.einsum("ij,j->i", rows, later.ravel())
        cells = np.einsum("ij,i->j", rows, weights[axis])
    return found


def margin_weights(shape: Sequence[int], first_area: int) -> list[Floats]:
    return [2 + np.sin(np.arange(size) + first_area * (axis == len(shape))) for axis, size in enumerate(shape, 1)]


def total_rows(
    inputs: Sequence[InputSpec],
    arrays: Mapping[str, Array | Mapping[str, Floats]],
    tree: Tree,
    members_of: MemberLookup,
) -> Iterator[Diagnostic]:
    """Warn of members that look like totals. For a streamed input, `arrays` holds its `margins` instead."""
    for name, dim in tree.space.dimensions.items():
        fewest = 2 if dim.role == "geography" else 3  # One category beside its total is often there for a ratio.
        if tree.space.root(name).origin != "data" or dim.role == "time" or tree.size(name) < fewest:
            continue
        # Prefer counts, then required inputs: rates do not add up, and other inputs may lack the total row.
        having = [
            s
            for s in inputs
            if name in s.dims and s.name in arrays and s.kind in ("count", "change", "number", "share")
        ]
        best = max(((spec.kind == "count", spec.required) for spec in having), default=None)
        chosen = [spec for spec in having if (spec.kind == "count", spec.required) == best]
        views = [_view_3d(arrays[spec.name], spec.dims, name) for spec in chosen]
        axis = tree.axes[name]
        hint = "if so it is counted twice: remove the row, or leave it out with `where` or `exclude` in a binding"
        with np.errstate(all="ignore"):
            sums = [view.sum(axis=(0, 2)) for view in views]
            sums = [np.nansum(v, axis=(0, 2)) if np.isnan(m).any() else m for v, m in zip(views, sums, strict=True)]
            found = _totals(views, sums, name, tree) if views else []
            is_amount = bool(chosen) and chosen[0].kind in ("count", "number")
            levels = _totals_at_levels(sums, members_of(name), axis) if is_amount else []
        if len(levels) > len(found):
            message = (
                f"{name} `{axis.show(levels[0])}` and {counted(len(levels) - 1, 'other')} are sums of other rows of "
                f"{format_names([spec.name for spec in chosen], 4)}: they are probably total rows, at several levels"
            )
            hint = "if so they are counted again: keep one level, with `where` or `exclude` in a binding"
            yield Diagnostic("total-row", message, None, hint, members=first_few(levels, axis.show), severity="warning")
        elif found:
            message = (
                f"{name} `{axis.show(found[0])}` equals the sum of the others beside it in every cell of "
                f"{format_names([spec.name for spec in chosen], 4)}: it is probably a total row"
            )
            members = first_few(found if len(found) > 1 else [], axis.show)
            yield Diagnostic("total-row", message, None, hint, members=members, severity="warning")
        elif views and (called := _TOTALS.intersection(axis.labels)):
            message = f"{name} `{min(called)}` is named like a total row"
            message += ", though it is not the sum of the others" * (tree.size(name) > 2)
            yield Diagnostic("total-row", message, None, hint, severity="warning")


def _view_3d(values: Floats | Mapping[str, Floats], dims: Dims, dim: str) -> Floats:
    """Return a view with three axes, of which the dimension is the second."""
    array, axis = (values[dim], 0) if isinstance(values, Mapping) else (values, dims.index(dim))
    return array.reshape(int(np.prod(array.shape[:axis])), array.shape[axis], -1 if array.size else 0)


def _totals_at_levels(sums: Sequence[Floats], members: MemberSet, axis: Axis) -> list[int]:
    """Search the members in the order of their rows, which is that in which a table first named them."""
    order = axis.order
    listed = next((it.labels for it in members.sources if len(it.labels) == len(members.labels)), members.labels)
    if len(listed) < 10 * _MANY_MEMBERS and listed != members.labels and (found := members.locate(listed)).min() >= 0:
        order = order[found]
    return [int(order[row]) for row in totals_among_parts([its[order] for its in sums])]


def _totals(views: Sequence[Floats], sums: Sequence[Floats], dim: str, tree: Tree) -> list[int]:
    found, filled = set(), np.logical_or.reduce([margin != 0 for margin in sums])
    for groups, eligible in _groupings(dim, tree):
        likely = np.flatnonzero(eligible & filled & (groups >= 0))
        for margin in sums:
            if likely.size:
                whole = np.bincount(groups + 1, margin)[groups[likely] + 1]
                likely = likely[np.isclose(2 * margin[likely], whole, rtol=1e-9, atol=0)]
        if likely.size:
            likely = likely[np.bincount(groups + 1, filled)[groups[likely] + 1] > 2]
        found |= {i for i in likely[:200].tolist() if _is_total(views, i, groups == groups[i])}
    return sorted(found, key=lambda i: tree.axes[dim].rank[i])


def _is_total(views: Sequence[Floats], i: int, group: Array) -> bool:
    sums = (np.nansum(view[:, group], axis=1) for view in views)
    return all(np.allclose(2 * np.nan_to_num(v[:, i]), s, rtol=1e-9, atol=0) for v, s in zip(views, sums, strict=True))


def _groupings(dim: str, tree: Tree) -> Iterator[tuple[Codes, Array]]:
    """Yield ways to group the members: each member's group, and a mask of those that could be their group's total."""
    everyone = np.ones(tree.size(dim), np.bool_)
    yield np.zeros(tree.size(dim), np.intp), everyone
    for parent in tree.space.ancestors(dim):
        if (dim, parent) in tree.links:
            yield tree.links[dim, parent], everyone
    labels = tree.axes[dim].labels
    if len(labels[0]) < 16 and are_digits(labels) and max(map(len, labels)) < 16:
        # A code such as 01000 may stand for all that begin with 01, though no level above is declared.
        codes = arrow.to_floats(arrow.from_texts(labels)).astype(np.intp)
        for zeros in (3, 5, 6):
            if (eligible := codes % 10**zeros == 0).any():
                yield np.unique(codes // 10**zeros, return_inverse=True)[1], eligible
