"""Adds to a table the columns that its binding makes: slices of its lines, and those of a file that is joined to it."""

import re
from functools import partial, reduce
from operator import add

import numpy as np
import pyarrow.compute as pc
from attrs import evolve

from popspec.dsl.diagnostics import format_names
from popspec.runtime.tables import arrow
from popspec.runtime.tables.bindings.model import Binding, Join
from popspec.runtime.tables.parse.keys import Keys, locate, positions_of, read_keys
from popspec.runtime.tables.table import LazyTable, Table, brief, data_error, fold, setting_to_leave_out

_SLICE = re.compile(r"(.+)\[(-?[0-9]{1,5})?:(-?[0-9]{1,5})?\]")


def with_slices(table: LazyTable, binding: Binding) -> LazyTable:
    """Return a table with a column for each slice, such as `#1[14:22]`, that its binding names."""
    as_written = table.facts.get("format") == "fixed width"
    for name in dict.fromkeys((*binding.columns(with_slices=as_written), *binding.fill_down)):
        if (found := _SLICE.fullmatch(name)) and table.find(name) is None:
            source = table.require(found[1].strip())
            start, stop = int(found[2] or 0), None if found[3] is None else int(found[3])
            table = table.with_columns([name], partial(_sliced, name, source, start, stop, as_written), source)
    return table


def _sliced(name: str, source: int, start: int, stop: int | None, as_written: bool, table: Table) -> Table:
    texts = arrow.as_text(table.columns[source])
    whole = texts if as_written else pc.utf8_trim_whitespace(texts)
    cells = pc.utf8_slice_codeunits(whole, start, 2**30 if stop is None else stop)
    own = cells if table.kept is None else arrow.take(cells, table.kept)
    if (rows := np.flatnonzero(arrow.matches(own, r"^ *[0-9.]+ +[0-9.]+ *$"))).size:
        message = f"{table.location(rows[0])}: `{name}` takes in parts of two figures: `{own[int(rows[0])]}`"
        hint = "a slice counts from 0: columns 15 to 22 of a codebook are [14:22]"
        raise data_error("bad-binding", message, hint)
    if stop is not None and 0 <= start < stop:
        is_short = arrow.to_numpy(pc.utf8_length(own)) < stop - start
        is_flush_right = is_short.mean() < 0.5 if len(own) else False
        is_cut = is_short & arrow.matches(own, r"^ *-?[0-9.]+$")
        if is_flush_right and is_cut.any() and not arrow.matches(own, r"\S +$").any():
            rows = np.flatnonzero(is_cut)
            message = f"{table.location(rows[0])} ends inside `{name}`, so `{own[int(rows[0])]}` may be cut short"
            hint = f"get the file again or, if the row is no record, say {setting_to_leave_out(table, rows.tolist())}"
            raise data_error("ragged-row", message, hint)
    columns = [pc.replace_substring(cells, "\u200b", "")]
    origins = {0: table.joined[source]} if source in table.joined else {}
    return Table(table.file, (name,), columns, table.lines, joined=origins)


def joined(table: LazyTable, other: LazyTable, join: Join) -> tuple[LazyTable, Table]:
    """Return a table with the columns that only `other` has, and `other` with a record of its rows that match none.

    Each row of the table must match just one of `other`, since a blank would take an input's default.
    """
    left, right = table.table, other.table
    ours, theirs = _keys(table, left, list(join.on)), _keys(other, right, list(join.on.values()))
    if len(theirs.labels) < len(right):
        twice = np.flatnonzero(theirs.codes == np.argmax(np.bincount(theirs.codes)))
        message = f"{other.file} cannot be joined: rows {right.line(twice[0])} and {right.line(twice[1])} are alike"
        raise data_error("repeated-key", f"{message} in {format_names(list(join.on.values()))}", "add a column to `on`")
    codes = locate(ours.labels, positions_of(theirs.labels))[ours.codes]
    if (unmatched := np.flatnonzero(codes < 0)).size:
        message = f"{left.location(unmatched[0])}: no row of {other.file} has `{brief(ours.label(unmatched[0]))}`"
        cure = setting_to_leave_out(left, unmatched.tolist()) if left.has_layout else "remove them from the file"
        hint = f"see that the files belong together. To do without such rows: {cure}"
        raise data_error("unknown-code", f"{message} in {format_names(list(join.on.values()))}", hint)
    rows = np.argsort(theirs.codes)[codes]
    source = rows if right.kept is None else right.kept[rows]
    if left.kept is not None:  # A row that is left out repeats the one above, so `fill_down` takes nothing new from it.
        above = left.kept.searchsorted(np.arange(len(left.lines)), side="right") - 1
        source = source[np.maximum(above, 0)] if len(source) else np.zeros(len(above), np.intp)
    taken = set(map(fold, table.header))
    indices = [index for index, name in enumerate(other.header) if name and fold(name) not in taken]

    def columns(_: Table) -> Table:
        masks = {new: right.number_masks[old][source] for new, old in enumerate(indices) if old in right.number_masks}
        found = [arrow.take(arrow.decoded(right.columns[index]), source) for index in indices]
        origin = evolve(right, lines=right.lines[source], number_masks={}, left_out=(), kept=None)
        origins = {new: (origin, old) for new, old in enumerate(indices)}
        return Table(other.file, (), found, left.lines, number_masks=masks, joined=origins)

    unused = np.bincount(rows, minlength=len(right)) == 0
    names = [other.header[index] for index in indices]
    return table.with_columns(names, columns), right.leave_out(unused, "`join`")


def _keys(lazy_table: LazyTable, table: Table, names: list[str]) -> Keys:
    parts = [read_keys(table, lazy_table.require(name)) for name in names]
    return reduce(add, (part.map(lambda label: f"{label}\n") for part in parts))
