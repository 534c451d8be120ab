"""Reads the rows of a matched table: filters them, and translates their keys into the method's labels."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import product

import numpy as np
from attrs import evolve, field, frozen

from popspec.dsl.diagnostics import Diagnostic, did_you_mean, format_names
from popspec.dsl.plan.space import Space
from popspec.runtime.kernels.arrays import Mask
from popspec.runtime.tables import arrow
from popspec.runtime.tables.bindings.filters import matching_rows, unmatched_texts
from popspec.runtime.tables.bindings.model import Binding, Relabelling, relabelling_for
from popspec.runtime.tables.load.match_columns import TableMatch, ValueColumn
from popspec.runtime.tables.load.names.codes import AreaNames
from popspec.runtime.tables.parse.damaged_codes import damaged_labels, diagnose
from popspec.runtime.tables.parse.keys import Keys, matcher, normalise_label
from popspec.runtime.tables.parse.numbers import Evidence
from popspec.runtime.tables.table import LazyTable, Table, brief, data_error, first_few

RESPELT_NUMBER = re.compile(r"-?[0-9]+\.0|[12],[0-9]{3}")
"""Labels such as `5.0` and `2,010`. They are read as whole numbers if all of a column's are like that."""


@frozen(eq=False)
class KeyedRows:
    """A table's filtered rows, with each row's key in each dimension. The value columns are not parsed yet.

    `unmerged` holds the keys as they were before the binding's `merge`, for the dimensions that it applies to. `names`
    holds display names, by dimension and label.
    """

    table: Table
    binding: Binding
    value_columns: tuple[ValueColumn, ...]
    is_geography: bool
    keys: Mapping[str, Keys]
    unmerged: Mapping[str, Keys]
    names: Mapping[str, Mapping[str, str]]
    notes: tuple[Diagnostic, ...]
    columns: Mapping[str, str] = field(factory=dict)
    """The column of each key that has just one, as a binding names it."""
    unknown: Mapping[str, Sequence[str]] = field(factory=dict)
    """The labels that `skip_unknown` left out."""
    loose_names: Mapping[str, str] = field(factory=dict)
    """The areas that `by_name` chose for names whose last words differ from theirs."""
    evidence: Mapping[ValueColumn, Evidence] = field(factory=dict)
    """If these are only some of a table's rows, what all of them show about how to read a column."""

    def describe(self, row: int, column: ValueColumn | None = None) -> str:
        """Return a row's location and keys, as messages give them."""
        keys = {dim: keys.label(row) for dim, keys in self.keys.items()} | dict(column.fixed if column else {})
        named = {dim: f" ({self.names[dim][key]})" for dim, key in keys.items() if key in self.names.get(dim, ())}
        shown = ", ".join(f"{dim}={brief(key)}{named.get(dim, '')}" for dim, key in keys.items())
        location = (self.table.origin(column.index)[0] if column else self.table).location(row)
        return f"{location}: {shown}" if shown else location

    def select(self, keep: Mask, table: Table | None = None) -> "KeyedRows":
        if keep.all():
            return self
        return evolve(
            self,
            table=self.table.keep(keep) if table is None else table,
            keys={name: keys.select(keep) for name, keys in self.keys.items()},
            unmerged={name: keys.select(keep) for name, keys in self.unmerged.items()},
        )

    def keep_labels(self, dim: str, known: Mask) -> "KeyedRows":
        """Return the rows whose key in `dim` is known. `known` is a mask over that key's distinct labels."""
        return self if known.all() else self.select(known[self.keys[dim].codes])

    def keep_members(self, dim: str, members: Collection[str]) -> "KeyedRows":
        """Return the rows whose key in `dim` is one of `members`, with a record of what was left out."""
        known = np.fromiter(map(members.__contains__, self.keys[dim].labels), np.bool_)
        if known.all():
            return self
        keep = known[self.keys[dim].codes]
        unknown = [label for label in self.keys[dim].labels if label not in members]
        others = list(map(brief, unknown))
        kept = self.select(keep, self.table.leave_out(~keep, f"`skip_unknown` ({dim} {format_names(others, 5)})"))
        if not len(kept.table):
            message = f"{self.table.file} has no member of `{dim}`, so `skip_unknown` leaves no rows"
            raise data_error(
                "no-rows",
                message,
                f"it has {format_names(others, 4)}; the members are {format_names(list(members), 4)}",
            )
        return evolve(kept, unknown={**self.unknown, dim: unknown})


def read_keyed_rows(match: TableMatch, space: Space, area_names: AreaNames | None = None) -> KeyedRows:
    """`area_names` learns the table's names and parents, and gives codes to its keys that are matched by name."""
    lazy_table, binding = match.table, match.binding
    table, notes = filter_rows(lazy_table, binding)
    dims = [dim for dim in match.keys if dim in space.dimensions]
    columns = {dim: name for dim in dims if (name := match.keys[dim].column)}
    keys, unmerged, names, loose_names = {}, {}, {}, dict[str, str]()
    own: dict[str, Keys] = {}
    for dim in sorted(dims, key=lambda dim: (1 + len(space.ancestors(dim))) * (dim in binding.by_name)):
        written = _labelled(match.keys[dim].read(lazy_table, table), dim, binding, table)
        own[dim] = _recoded(written, dim, binding.recode, space, table)
        if area_names and dim in binding.by_name:
            own[dim], loose = area_names.coded(dim, own[dim], own, table, binding, columns.get(dim))
            written, loose_names = own[dim], loose_names | loose
        keys[dim] = _respell(_recoded(own[dim], dim, binding.merge, space, table), dim, space)
        if relabelling_for(binding.merge, dim, space):
            unmerged[dim] = _respell(own[dim], dim, space)
        _reject_damaged_codes(keys[dim], dim, space, table)
        if dim in binding.names:
            texts = binding.names[dim].read(lazy_table, table)
            names[dim] = _display_names(written, keys[dim], texts)
            if area_names:
                area_names.add_names(dim, _spellings(own[dim], texts))
    if area_names:
        area_names.add_parents(own)
    notes += (*match.notes, *_merge_warnings(match, keys, unmerged))
    keys = {dim: keys[dim] for dim in dims}
    keyed = KeyedRows(
        table, binding, match.value_columns, match.is_geography, keys, unmerged, names, notes, columns, {}, loose_names
    )
    for dim in binding.skip_unknown:
        if dim in keys and (members := space.root(dim).members):
            keyed = keyed.keep_members(dim, dict.fromkeys(members))
    return keyed


def shared_labels(keys: Mapping[str, Keys], earlier: Sequence[KeyedRows]) -> dict[str, Keys]:
    """Return the same keys, but sharing their labels with the `earlier` tables that have them, to save memory."""

    def shared(own: Keys, others: Sequence[Keys]) -> Keys:
        if same := next((other for other in others if other.labels == own.labels), None):
            return Keys(same.labels, own.codes)
        if not others:  # A copy would hide the list from later tables, which would each make theirs anew.
            return own
        spellings = {label: label for label in others[0].labels}
        return Keys(list(map(spellings.get, own.labels, own.labels)), own.codes)

    return {dim: shared(own, [it.keys[dim] for it in earlier if dim in it.keys]) for dim, own in keys.items()}


def filter_rows(lazy_table: LazyTable, binding: Binding) -> tuple[Table, tuple[Diagnostic, ...]]:
    """Return the rows that `where` and `exclude` keep, and a warning for each filter that matches nothing."""
    table = lazy_table.table
    notes = []
    for name in binding.fill_down:
        index = lazy_table.require(name)
        table = _filled_down(table, index, [it for it, source in lazy_table.derived.items() if source == index])
    keep = (
        matching_rows(binding.where, lazy_table, table, binding.notation)
        if binding.where
        else np.ones(len(table), np.bool_)
    )
    kept = table.leave_out(~keep, "`where`") if binding.where else table
    wanted = keep.copy()
    for condition in binding.exclude:
        excluded = matching_rows([condition], lazy_table, table, binding.notation)
        keep &= ~excluded
        if not excluded.any():
            message = f"{binding.origin}: `exclude` on {format_names(list(condition))} matches no row of {table.file}"
            notes.append(Diagnostic("idle-filter", message, hint="check its spelling", severity="warning"))
    for name, text in unmatched_texts((*binding.where, *binding.exclude), lazy_table, table):
        message = f"{binding.origin}: a filter lists `{text}`, which no row of {table.file} has in `{name}`"
        notes.append(Diagnostic("idle-filter", message, hint="check its spelling", severity="warning"))
    if len(table) and not keep.any():
        tested = dict.fromkeys(name for condition in (*binding.where, *binding.exclude) for name in condition)
        present = {name: list(map(brief, Keys.of(table.column(lazy_table.require(name))).labels)) for name in tested}
        message = f"{binding.origin}: `where` and `exclude` leave no row of {table.file}"
        shown = (f"`{name}` holds {format_names(present[name])}" for name in present)
        raise data_error("no-rows", message, members=shown)
    return (kept.leave_out(~keep[wanted], "`exclude`") if binding.exclude else kept), tuple(notes)


def _filled_down(table: Table, index: int, slices: Sequence[int]) -> Table:
    """A blank takes the nearest value above it, but never from a rule or a repeat of the header.

    The columns that are `slices` of this one are filled with it.
    """
    has_value = ~arrow.is_blank(arrow.as_text(table.columns[index]))
    for left_out in table.left_out:
        has_value &= left_out.by_rule | ~np.isin(table.lines, left_out.lines)
    rows = np.arange(len(has_value))
    source = np.maximum.accumulate(np.where(has_value, rows, -1))
    source = np.where(source < 0, rows, source)
    columns, masks = list(table.columns), dict(table.number_masks)
    for filled in (index, *slices):
        columns[filled] = arrow.take(arrow.decoded(columns[filled]), source)
        if filled in masks:
            masks[filled] = masks[filled][source]
    return evolve(table, columns=columns, number_masks=masks)


def _labelled(keys: Keys, dim: str, binding: Binding, table: Table) -> Keys:
    if dim not in binding.labels:
        return keys
    labels = binding.labels[dim]
    keys = keys.map(matcher(list(labels)))
    if others := [label for label in keys.labels if label and label not in labels]:
        message = (
            f"{binding.origin}: `labels.{dim}` does not say what {format_names(list(map(brief, others)))} stands for"
        )
        hint = did_you_mean(others[0], labels, "add it, or leave its rows out with `where` or `exclude`")
        raise data_error(
            "no-label", message, hint, first_few(others, lambda x: f"{table.location(keys.first_row(x))}: {brief(x)}")
        )
    return keys.map(lambda label: labels.get(label, label))


def _recoded(keys: Keys, dim: str, recodes: Relabelling, space: Space, table: Table) -> Keys:
    if not (changes := relabelling_for(recodes, dim, space)):
        return keys
    present, widths = set(keys.labels), set(map(len, keys.labels))
    for old, width in product(changes, widths):
        code = old.zfill(width)
        if old.isdigit() and old not in present and code in present and code not in changes and code != changes[old]:
            message = f"the binding changes the {dim} `{old}`, but {table.file} spells it `{code}`"
            raise data_error("bad-binding", message, f'write it with its zeros: "{code}"')
    spelling = _spelling(keys, dim, space)
    return keys.map(lambda label: changes.get(label, changes.get(spelling(label), label) if spelling else label))


def _merge_warnings(match: TableMatch, keys: Mapping[str, Keys], unmerged: Mapping[str, Keys]) -> Iterator[Diagnostic]:
    """Warn where a merge adds what may be rates or medians."""
    dims = [dim for dim, before in unmerged.items() if len(before.labels) > len(keys[dim].labels)]
    for name in dict.fromkeys(column.input.name for column in match.value_columns if _is_merged_number(column, dims)):
        if match.binding.repeat_policy(name) != "sum":
            message = f"{match.table.file}: `merge` adds up `{name}`, which is wrong if it is a rate or a median"
            hint = f'if it does add up, declare it a `count` or a `change`, or say `repeated.{name} = "sum"`; '
            hint += "if not, bind it apart and `exclude` the old area"
            yield Diagnostic("merged-number", message, hint=hint, severity="warning")


def _is_merged_number(column: ValueColumn, dims: Collection[str]) -> bool:
    return column.input.kind == "number" and any(
        dim in dims or column.unmerged.get(dim) != column.fixed.get(dim) for dim in column.input.dims
    )


def _respell(keys: Keys, dim: str, space: Space) -> Keys:
    return keys.map(spelling) if (spelling := _spelling(keys, dim, space)) else keys


def _spelling(keys: Keys, dim: str, space: Space) -> Callable[[str], str] | None:
    """Return the function that spells some labels as the members that they stand for, or None if they need none."""
    root = space.root(dim)
    if root.members is not None:
        return matcher(root.members)
    if root.role != "geography" and all(map(RESPELT_NUMBER.fullmatch, filter(None, keys.labels))):
        return normalise_label
    return None


def _reject_damaged_codes(keys: Keys, dim: str, space: Space, table: Table) -> None:
    root = space.root(dim)
    bad = damaged_labels(keys.labels, root.role == "geography") if root.members is None else []
    # A code such as 1005.0 is rejected later, when the member that it should have been is known.
    if bad and not bad[0].endswith(".0") and (found := diagnose(bad[0], (), bad)):
        shown = first_few(bad, lambda label: f"{table.location(keys.first_row(label))}: {dim}={label}")
        message = f"`{bad[0]}` in {table.file} is a damaged {dim}: {found[0]}"
        raise data_error("damaged-code", message, found[1].replace("DIM", dim), shown)


def _display_names(written: Keys, keys: Keys, names: Keys) -> dict[str, str]:
    """Return each member's display name. An area that was recoded or merged does not give its name to the other."""
    rows = np.unique(written.codes, return_index=True)[1]
    sides = ([side.labels[code] for code in side.codes[rows].tolist()] for side in (written, keys, names))
    return {key: brief(name, 200) for was, key, name in zip(*sides, strict=True) if name and was == key}


def _spellings(codes: Keys, names: Keys) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for code, name in zip(*(side.tolist() for side in codes.pair(names)[:2]), strict=True):
        if codes.labels[code] and names.labels[name]:
            found.setdefault(codes.labels[code], []).append(names.labels[name])
    return found
