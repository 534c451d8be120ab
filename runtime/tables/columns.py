"""Decides, from headers alone, which columns of which tables hold each input and each key."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

from attrs import field, frozen

from popspec.dsl.diagnostics import did_you_mean, listing, nearest
from popspec.dsl.plan.literals import whole_number
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import Space
from popspec.runtime.tables.binding import Binding, Value
from popspec.runtime.tables.keys import loose, matcher
from popspec.runtime.tables.table import Sheet, brief, fault, fold
from popspec.runtime.tables.templates import Field, Template


@frozen(eq=False)
class Piece:
    """A column that holds cells of an input. `fixed` holds the keys that all of them share."""

    input: InputSpec
    column: int
    fixed: Mapping[str, str] = field(factory=dict)
    scale: float = 1.0


@frozen(eq=False)
class Offer:
    """What one table has for a method."""

    sheet: Sheet
    binding: Binding
    keys: Mapping[str, Template]
    pieces: tuple[Piece, ...]

    @property
    def is_geography(self) -> bool:
        return self.binding.geography or self.sheet.is_called("geography")

    def unread(self) -> list[str]:
        """Return the names of the columns that hold neither keys nor values."""
        read: set[int | None] = {piece.column for piece in self.pieces}
        read |= {self.sheet.find(field.name) for key in self.keys.values() for field in key.fields}
        return [name for index, name in enumerate(self.sheet.header) if name and index not in read]


def offer(sheet: Sheet, binding: Binding, space: Space, inputs: Sequence[InputSpec]) -> Offer:
    names = [*space.dimensions, *(spec.name for spec in inputs)]
    keys = binding.keys
    if keys is None:
        found = {dim: _named(sheet, dim, names) for dim in space.dimensions}
        titles = {dim: sheet.header[index] for dim, index in found.items() if index is not None}
        keys = {dim: Template(f"{{{title}}}", (Field(title),)) for dim, title in titles.items()}
    for dim, key in keys.items():
        if dim not in space.dimensions or key.fields or key.text.isdigit() or space.root(dim).members:
            continue
        if fold(key.text) in map(fold, filter(None, sheet.header)):
            message = f"{binding.origin}: the key `{dim}` would be the text `{key.text}` in every row"
            raise fault("bad-binding", message, f'to read that column, write `{dim} = "{{{key.text}}}"`')
    if binding.values is None:
        columns = ((spec, _value_column(sheet, spec.name, names)) for spec in inputs)
        pieces = [Piece(spec, index) for spec, index in columns if index is not None]
    else:
        bound = ((spec, value) for spec in inputs for value in binding.values.get(spec.name, ()))
        pieces = [piece for spec, value in bound for piece in _bound(sheet, binding, space, spec, value)]
    found_offer = Offer(sheet, binding, keys, tuple(pieces))
    for piece in pieces:
        _check_keys(found_offer, piece)
    return found_offer


def _named(sheet: Sheet, name: str, names: Collection[str]) -> int | None:
    """Return the column of a name. Names that differ only in case must be spelt exactly."""
    index = sheet.find(name)
    if index is not None and sheet.header[index] != name and sum(fold(other) == fold(name) for other in names) > 1:
        return None
    return index


def _value_column(sheet: Sheet, name: str, names: Collection[str]) -> int | None:
    own = _named(sheet, name, names)
    if not sheet.is_called(name) or "value" in names or (name not in sheet.names and set(sheet.names) & set(names)):
        return own
    plain = sheet.find("value")
    if own is not None and plain is not None:
        message = f"`{name}` is found twice: {sheet.file} has both a column `{name}` and a column `value`"
        raise fault("found-twice", message, "rename the one that is not meant")
    return plain if own is None else own


def _bound(sheet: Sheet, binding: Binding, space: Space, spec: InputSpec, value: Value) -> list[Piece]:
    fields = [field.name for field in value.column.fields]
    if not fields:
        return [Piece(spec, sheet.need(value.column.text), value.keys, value.scale)]
    for dim in fields:
        if dim not in (*spec.dims, "*") and not (binding.repeats(spec.name) == "sum" and dim in binding.labels):
            hint = did_you_mean(dim, spec.dims, "braces in `values` hold a dimension; a column's name needs none")
            message = f'{binding.origin}: `{spec.name}` has no dimension `{dim}` to fill in "{value.column.text}"'
            raise fault("bad-binding", message, hint)
    found = [Piece(spec, at, {**keys, **value.keys}, value.scale) for at, keys in _wide(sheet, binding, space, value)]
    if not found:
        close = nearest(re.sub(r"\{.*?\}", "", value.column.text), sheet.header)
        hint = f"it has `{brief(close)}`. " if close else ""
        hint += "If the columns spell members another way, give `labels`"
        raise fault("no-column", f'{sheet.file} has no column of the form "{value.column.text}"', hint)
    return found


def _wide(sheet: Sheet, binding: Binding, space: Space, value: Value) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield each column whose name spells members of the template's dimensions, with those members."""
    dims = [field.name for field in value.column.fields if field.name != "*"]
    listed = {dim: space.root(dim).members for dim in dims if dim in space.dimensions and space.root(dim).members}
    match = {dim: matcher(members or ()) for dim, members in listed.items()}
    labels = {dim: {loose(fold(a)): b for a, b in binding.labels[dim].items()} for dim in dims if dim in binding.labels}
    parts = (_pattern(part, binding, space) for part in value.column.parts)
    pattern = re.compile("".join(parts), re.IGNORECASE)
    taken = set(map(fold, [*binding.columns(), *(space.dimensions if binding.keys is None else ())]))
    for index, name in enumerate(sheet.header):
        if fold(name) in taken or not (found := pattern.fullmatch(name[:300])):
            continue
        keys = {dim: text.strip() for dim, text in zip(dims, found.groups(), strict=True)}
        keys |= {dim: labels[dim].get(loose(fold(keys[dim])), keys[dim]) for dim in labels}
        keys |= {dim: binding.recode[dim].get(keys[dim], keys[dim]) for dim in dims if dim in binding.recode}
        keys |= {dim: match[dim](keys[dim]) for dim in match}
        if all(keys[dim] in (members or ()) for dim, members in listed.items()):
            yield index, keys


def _pattern(part: str | Field, binding: Binding, space: Space) -> str:
    if isinstance(part, str):
        return _literal(part)
    return ".*?" if part.name == "*" else f"({_spellings(part.name, binding, space)})"


def _literal(text: str) -> str:
    return r"[\s_]+".join(map(re.escape, re.split(r"[\s_]+", text)))


def _spellings(dim: str, binding: Binding, space: Space) -> str:
    """Return a pattern for the ways in which a column's name may spell a member."""
    known = list(binding.labels[dim]) if dim in binding.labels else space.root(dim).members
    if known is None:
        return "[0-9]+" if space.root(dim).role == "time" else ".+?"
    if dim not in binding.labels:
        known = [*known, *binding.recode.get(dim, ())]
        if all(whole_number(label) is not None for label in known):
            return "-?[0-9]+"
    return "|".join("0*" * label.isdigit() + _literal(label) for label in sorted(known, key=len, reverse=True))


def _check_keys(found: Offer, piece: Piece) -> None:
    spec, sheet, binding = piece.input, found.sheet, found.binding
    for dim in piece.fixed.keys() & found.keys.keys():
        raise fault("bad-binding", f"{binding.origin}: `{dim}` is given twice, in `keys` and in `values.{spec.name}`")
    for dim in spec.keys:
        if dim in found.keys or dim in piece.fixed:
            continue
        if binding.keys is not None:
            close = nearest(dim, [*binding.keys, *piece.fixed])
            hint = f"is `{close}` a slip for it?" if close else f'add `{dim} = "{{COLUMN}}"`, or a constant, to `keys`'
            raise fault("no-key", f"{binding.origin}: `{spec.name}` needs a key for `{dim}`", hint)
        spare = [brief(name) for name in found.unread()]
        hint = f'rename its column, or say in a binding: `keys = {{ {dim} = "{{{nearest(dim, spare) or "COLUMN"}}}" }}`'
        others = [f"its other columns are {listing(spare)}"] if spare else []
        raise fault("no-key", f"{sheet.file} has `{spec.name}`, but no key column `{dim}`", hint, others)
