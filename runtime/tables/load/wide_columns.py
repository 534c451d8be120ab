"""Finds the columns of a wide table, whose names contain members: `BIRTHS2010`, `WA_MALE`."""

import re
from collections.abc import Iterator, Mapping, Sequence

from attrs import frozen

from popspec.dsl.diagnostics import did_you_mean
from popspec.dsl.plan.labels import Interval, read_interval, read_periods
from popspec.dsl.plan.literals import whole_number
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import Space
from popspec.runtime.tables.bindings.model import Binding, Value, relabelling_for
from popspec.runtime.tables.bindings.templates import Field
from popspec.runtime.tables.parse.keys import matcher, normalise_label
from popspec.runtime.tables.table import LazyTable, data_error, fold

_LONGEST_NAME = 500
_ANY = ".+?"
_UNIT = re.compile(r"(?i)^[\s_]*(years?|yrs?|months?|weeks?|days?)([\s_]+(old|of[\s_]+age))?(?![a-z])")
_SHORT_UNITS = re.compile("(?i)month|week|day")


@frozen
class WideColumn:
    """A column whose `name` has the label of a member for each of a template's fields, at `spans`."""

    index: int
    name: str
    keys: Mapping[str, str]
    spans: Mapping[str, tuple[int, int]]
    is_loose: bool = False
    """Whether it is read only because its interval continues those of the others, as `85 years and over` does."""


@frozen(eq=False)
class WideTemplate:
    """A template in `values`, such as `BIRTHS{year}`, applied to one table."""

    table: LazyTable
    binding: Binding
    space: Space
    spec: InputSpec
    value: Value

    @property
    def dims(self) -> list[str]:
        return [field.name for field in self.value.column.fields if field.name != "*"]

    def columns(self) -> list[WideColumn]:
        """Return the columns that fit, in the first spelling of the header in which any do."""
        self._check_dimensions()
        for names in (self.table.header, *self.table.other_names):
            found = list(self.fitting(names))
            for dim in self.dims:
                found += self._loosely_fitting(names, dim, found)
            if found:
                return sorted(found, key=lambda column: column.index)
        return []

    def fitting(self, names: Sequence[str], loose: str | None = None) -> Iterator[WideColumn]:
        """Yield the columns that fit. The field `loose` takes any text, with or without the unit that follows it."""
        binding, table, pattern = self.binding, self.table, self._pattern(loose)
        labels = {d: {normalise_label(fold(a)): b for a, b in binding.labels.get(d, {}).items()} for d in self.dims}
        # If the pattern accepts any text as a member, skip the columns that have another use, such as the keys.
        others = [*binding.columns(), *(self.space.dimensions if binding.keys is None else ())]
        others += [name for pair in binding.join.on.items() for name in pair] if binding.join else []
        others = others if f"({_ANY})" in pattern.pattern else []
        taken = set(map(fold, others))
        skipped: set[int | None] = {*table.derived, *table.derived.values(), *map(table.require, binding.ignore)}
        skipped |= {table.find(name) for name in others if name.startswith("#") and name[1:].isdigit()}
        for index, name in enumerate(names):
            if index in skipped or fold(name) in taken or len(name) >= _LONGEST_NAME:
                continue
            if found := pattern.fullmatch(name):
                texts = zip(self.dims, map(str.strip, found.groups()), strict=True)
                keys = {dim: labels[dim].get(normalise_label(fold(text)), text) for dim, text in texts}
                yield WideColumn(index, name, keys, {dim: found.span(i) for i, dim in enumerate(self.dims, 1)})

    def _loosely_fitting(self, names: Sequence[str], dim: str, found: Sequence[WideColumn]) -> list[WideColumn]:
        """Return more columns whose labels mean a member, though they are not spelt as the template has it."""
        if dim not in self.space.dimensions:
            return []
        root, taken = self.space.root(dim), {column.index for column in found}
        others = [column for column in self.fitting(names, dim) if column.index not in taken]
        renamed = {
            **relabelling_for(self.binding.recode, dim, self.space),
            **relabelling_for(self.binding.merge, dim, self.space),
        }
        if dim in self.binding.labels:
            spelt = set(map(fold, self.binding.labels[dim]))
            return [it for it in others if fold(it.name[slice(*it.spans[dim])]) in spelt]
        if root.role == "time":
            is_period = [it for it in others if read_periods([it.keys[dim]]) and re.search("[0-9]{4}", it.keys[dim])]
            return [] if found or root.members else is_period
        stated = [it for it in others if it.keys[dim] in renamed]
        others = [it for it in others if it not in stated and self._interval(it, dim)]
        if root.members is None:
            return [*stated, *self._continuing(dim, found, others)]
        member = matcher(root.members)
        covered = [{**it.keys, dim: member(renamed.get(it.keys[dim], it.keys[dim]))} for it in (*found, *stated)]
        named = (it for it in others if member(it.keys[dim]) in root.members)
        return [*stated, *(it for it in named if {**it.keys, dim: member(it.keys[dim])} not in covered)]

    def _interval(self, column: WideColumn, dim: str) -> Interval | None:
        units = set(_SHORT_UNITS.findall(column.keys[dim].lower()))
        return (
            read_interval(column.keys[dim]) if all(unit in self.value.column.text.lower() for unit in units) else None
        )

    def _continuing(self, dim: str, found: Sequence[WideColumn], others: Sequence[WideColumn]) -> Iterator[WideColumn]:
        """Yield the columns whose intervals overlap no other's, so that they are parts and not subtotals."""
        beyond = [column for column in others if any(self.is_beside(column, it, dim) for it in found)]
        beyond = [column for column in beyond if not any(self.overlap(column, it, dim) for it in found)]
        for column in beyond:
            if not any(self.overlap(column, it, dim) for it in beyond if it is not column):
                yield WideColumn(column.index, column.name, column.keys, column.spans, is_loose=True)

    def is_beside(self, a: WideColumn, b: WideColumn, dim: str) -> bool:
        """Tell whether two columns are intervals of a dimension, and have the same members of any others."""
        return {**a.keys, dim: ""} == {**b.keys, dim: ""} and all(read_interval(it.keys[dim]) for it in (a, b))

    def overlap(self, a: WideColumn, b: WideColumn, dim: str) -> bool:
        first, second = read_interval(a.keys[dim]), read_interval(b.keys[dim])
        return bool(
            self.is_beside(a, b, dim) and first and second and first.low < second.high and second.low < first.high
        )

    def _check_dimensions(self) -> None:
        binding, spec = self.binding, self.spec
        for dim in self.dims:
            if dim not in spec.dims and not (binding.repeat_policy(spec.name) == "sum" and dim in binding.labels):
                hint = did_you_mean(dim, spec.dims, "braces in `values` hold a dimension; a column's name needs none")
                message = f'`{spec.name}` has no dimension `{dim}` to fill in "{self.value.column.text}"'
                raise data_error("bad-binding", f"{binding.origin}: {message}", hint)

    def _pattern(self, loose: str | None) -> re.Pattern[str]:
        pieces, parts = [], self.value.column.parts
        for before, part in zip(("", *parts), parts, strict=False):
            if isinstance(part, str):
                pieces.append(
                    _literal(_UNIT.sub("", part) if isinstance(before, Field) and before.name == loose else part)
                )
            else:
                pieces.append(
                    ".*?" if part.name == "*" else f"({_ANY if part.name == loose else self._spellings(part.name)})"
                )
        return re.compile("".join(pieces), re.IGNORECASE)

    def _spellings(self, dim: str) -> str:
        """Return a pattern for the ways in which a column's name may spell a member."""
        binding, space = self.binding, self.space
        known = list(binding.labels[dim]) if dim in binding.labels else space.root(dim).members
        if known is None:  # POPESTIMATE042020 is for April 2020, not for the year 42020.
            return "[1-9][0-9]*|0[0-9]?" if space.root(dim).role == "time" else _ANY
        if dim not in binding.labels:
            others = [*relabelling_for(binding.recode, dim, space), *relabelling_for(binding.merge, dim, space)]
            if all(whole_number(label) is not None for label in known):
                return "|".join([r"-?[0-9]+\+?", *map(_literal, others)])
            known = [*known, *others]
        return "|".join("0*" * label.isdigit() + _literal(label) for label in sorted(known, key=len, reverse=True))


def _literal(text: str) -> str:
    return r"[\s_]+".join(map(re.escape, re.split(r"[\s_]+", text)))
