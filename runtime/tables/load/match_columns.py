"""Decides, from headers alone, which columns of which tables hold each input and each key."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

from attrs import field, frozen

from popspec.dsl.diagnostics import Diagnostic, format_names, nearest
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import Space
from popspec.runtime.tables.bindings.model import Binding, Relabelling, Value, relabelling_for
from popspec.runtime.tables.bindings.templates import Field, Template
from popspec.runtime.tables.load.given import GivenTable
from popspec.runtime.tables.load.wide_columns import WideColumn, WideTemplate
from popspec.runtime.tables.parse.keys import matcher
from popspec.runtime.tables.table import LazyTable, brief, data_error, fold, quoted


@frozen(eq=False)
class ValueColumn:
    """The column at `index`, which holds values of an input.

    `fixed` holds the keys that are the same for the whole column, such as the year of `BIRTHS2010`. `unmerged` holds
    those keys as they were before the binding's `merge`.
    """

    input: InputSpec
    index: int
    fixed: Mapping[str, str] = field(factory=dict)
    unmerged: Mapping[str, str] = field(factory=dict)
    scale: float = 1.0
    term: int = 0
    """Its place among the columns of a `sum`."""


@frozen(eq=False)
class TableMatch:
    """The columns of one table that a method reads: a template for each key, and the inputs' value columns."""

    table: LazyTable
    binding: Binding
    keys: Mapping[str, Template]
    value_columns: tuple[ValueColumn, ...]
    notes: tuple[Diagnostic, ...]
    templates: tuple[tuple[WideTemplate, Sequence[WideColumn]], ...] = ()
    """Each template in `values`, and the columns that fit it."""
    listed_as: str = ""
    is_foreign: bool = False
    """Whether it feeds no input, and has a key that no input has, as one for a method that this extends may."""

    @property
    def is_geography(self) -> bool:
        return self.binding.geography or self.table.is_called("geography")

    @cached_property
    def uses(self) -> dict[int, list[str]]:
        """What each column is read for: an input, a dimension's key, display names, or a filter."""
        table, binding = self.table, self.binding
        named = [(dim, it) for dim, key in self.keys.items() for it in key.fields]
        named += [(f"{dim} names", it) for dim, name in binding.names.items() for it in name.fields]
        found: list[tuple[str, int | None]] = [(it.input.name, it.index) for it in self.value_columns]
        found += [(use, table.find_any(name)) for use, it in named for name in (it.sliced, it.name)]
        found += [("filters", table.find_any(name)) for it in (*binding.where, *binding.exclude) for name in it]
        found += [(use, table.derived.get(index)) for use, index in found if index is not None]
        uses: dict[int, list[str]] = {}
        for use, index in dict.fromkeys(found):
            if index is not None:
                uses.setdefault(index, []).append(use)
        return uses

    @cached_property
    def ignored(self) -> set[int]:
        return set(map(self.table.require, self.binding.ignore))

    @property
    def spare_figures(self) -> list[int]:
        """The columns of figures that nothing reads, and that the binding does not `ignore`."""
        return sorted(self.table.figures - self.uses.keys() - self.ignored)

    def unread(self) -> list[str]:
        """Return the names of the columns that nothing reads."""
        taken = {*self.uses, *self.ignored}
        return [name for index, name in enumerate(self.table.header) if name and index not in taken]


def match_table(given: GivenTable, space: Space, inputs: Sequence[InputSpec]) -> TableMatch:
    table, binding = given.table, given.binding
    names = [*space.dimensions, *(spec.name for spec in inputs)]
    keys = _keys(table, binding, space, names)
    ignored = set(map(table.require, binding.ignore))
    notes: list[Diagnostic] = []
    templates: list[tuple[WideTemplate, Sequence[WideColumn]]] = []
    columns: list[ValueColumn] = []
    for spec in inputs:
        if binding.values is None:
            index = _value_column(table, spec.name, names)
            columns += [] if index is None or index in ignored else [ValueColumn(spec, index)]
            continue
        values = binding.values.get(spec.name, ())
        listed = {value.column.text: table.require(value.column.text) for value in values if not value.column.fields}
        for value in values:
            if not value.column.fields:
                columns.append(_bound_column(binding, space, spec, value, listed[value.column.text], {}))
                continue
            template = WideTemplate(table, binding, space, spec, value)
            wide = [it for it in template.columns() if not (it.is_loose and it.index in listed.values())]
            candidates = [_bound_column(binding, space, spec, value, it.index, it.keys) for it in wide]
            kept, warnings = _keep_member_columns(table, space, value, candidates)
            columns += kept
            notes += warnings
            templates.append((template, wide))
    if columns and table.refusal:
        raise table.refusal
    input_dims = {dim for spec in inputs for dim in spec.dims}
    own = {space.root(it).name for dim in input_dims for it in (dim, *space.ancestors(dim))}
    is_foreign = not (columns or binding.paths) and any(space.root(dim).name not in own for dim in keys)
    match = TableMatch(
        table, binding, keys, tuple(columns), tuple(notes), tuple(templates), given.listed_as, is_foreign
    )
    for column in columns:
        _check_keys(match, column)
    return match


def _keys(table: LazyTable, binding: Binding, space: Space, names: Collection[str]) -> Mapping[str, Template]:
    keys = binding.keys
    if keys is None:
        found = {dim: _named(table, dim, names) for dim in space.dimensions}
        titles = {dim: table.reference(index) for dim, index in found.items() if index is not None}
        keys = {dim: Template(f"{{{title}}}", (Field(title),)) for dim, title in titles.items()}
    for dim, key in keys.items():
        if dim not in space.dimensions or key.fields or key.text.isdigit() or space.root(dim).members:
            continue
        if fold(key.text) in map(fold, filter(None, table.header)):
            message = f"{binding.origin}: the key `{dim}` would be the text `{key.text}` in every row"
            raise data_error("bad-binding", message, f'to read that column, write `{dim} = "{{{key.text}}}"`')
    return keys


def _named(table: LazyTable, name: str, names: Collection[str]) -> int | None:
    """Return the index of the column with a name. If two of `names` differ only in case, the spelling must be exact."""
    index = table.find(name)
    if index is not None and table.header[index] != name and sum(fold(other) == fold(name) for other in names) > 1:
        return None
    return index


def _value_column(table: LazyTable, name: str, names: Collection[str]) -> int | None:
    own = _named(table, name, names)
    if not table.is_called(name) or "value" in names or (name not in table.names and set(table.names) & set(names)):
        return own
    plain = table.find("value")
    if own is not None and plain is not None:
        message = f"`{name}` is found twice: {table.file} has both a column `{name}` and a column `value`"
        raise data_error("found-twice", message, "rename the one that is not meant")
    return plain if own is None else own


def _bound_column(
    binding: Binding, space: Space, spec: InputSpec, value: Value, index: int, keys: Mapping[str, str]
) -> ValueColumn:
    keys = {**keys, **value.keys}
    unmerged = {dim: _relabelled(dim, key, binding.recode, space) for dim, key in keys.items()}
    fixed = {dim: _relabelled(dim, key, binding.merge, space) for dim, key in unmerged.items()}
    fixed, unmerged = ({dim: _listed_spelling(dim, side[dim], space) for dim in side} for side in (fixed, unmerged))
    return ValueColumn(spec, index, fixed, unmerged, value.scale, value.term)


def _relabelled(dim: str, label: str, relabelling: Relabelling, space: Space) -> str:
    changes = relabelling_for(relabelling, dim, space)
    return changes.get(label, changes.get(_listed_spelling(dim, label, space), label)) if changes else label


def _listed_spelling(dim: str, label: str, space: Space) -> str:
    members = space.root(dim).members if dim in space.dimensions else None
    return label if members is None or label in members else matcher(members)(label)


def _keep_member_columns(
    table: LazyTable, space: Space, value: Value, columns: list[ValueColumn]
) -> tuple[list[ValueColumn], list[Diagnostic]]:
    """Return the columns of a wide table that name members, and a warning about the rest unless they are years."""
    dims = [field.name for field in value.column.fields if field.name in space.dimensions]
    listed = {dim: set(members) for dim in dims if (members := space.root(dim).members)}
    outside = {column: [dim for dim in listed if column.fixed[dim] not in listed[dim]] for column in columns}
    kept = [column for column in columns if not outside[column]]
    if not kept:
        close = (
            table.header[columns[0].index] if columns else nearest(re.sub("{.*?}", "", value.column.text), table.header)
        )
        hint = f"it has `{brief(close)}`. " if close else ""
        hint += "If the columns spell members another way, give `labels`"
        raise data_error(
            "no-column", f'{table.file} has no column of the form "{value.column.text}" for a member', hint
        )
    unread = [
        table.header[c.index] for c, dims in outside.items() if dims and all(space[d].role != "time" for d in dims)
    ]
    message = f'{table.file}: not read, though of the form "{value.column.text}": {format_names(unread)}'
    hint = "they name no member; in the binding, add them to one with `merge`, or list them under `ignore`"
    return kept, [Diagnostic("unread-column", message, hint=hint, severity="warning")] if unread else []


def _check_keys(match: TableMatch, column: ValueColumn) -> None:
    spec, table, binding = column.input, match.table, match.binding
    for dim in column.fixed.keys() & match.keys.keys():
        raise data_error(
            "bad-binding", f"{binding.origin}: `{dim}` is given twice, in `keys` and in `values.{spec.name}`"
        )
    for dim in spec.keys:
        if dim in match.keys or dim in column.fixed:
            continue
        if binding.keys is not None:
            close = nearest(dim, [*binding.keys, *column.fixed])
            hint = f"is `{close}` a slip for it?" if close else f'add `{dim} = "{{COLUMN}}"`, or a constant, to `keys`'
            raise data_error("no-key", f"{binding.origin}: `{spec.name}` needs a key for `{dim}`", hint)
        unused = [brief(name) for name in match.unread()]
        words = [name for name in unused if table.find_any(name) not in table.figures]
        guess = nearest(dim, unused) or (words[0] if len(words) == 1 and len(spec.keys) == 1 else "COLUMN")
        keys = {**{name: key.text for name, key in match.keys.items()}, dim: f"{{{guess}}}"}
        listed = ", ".join(f"{name} = {quoted(key)}" for name, key in keys.items())
        hint = f"rename its column, or say in a binding: `keys = {{ {listed} }}`"
        others = [f"its other columns are {format_names(unused)}"] if unused else []
        raise data_error("no-key", f"{table.file} has `{spec.name}`, but no key column `{dim}`", hint, others)
