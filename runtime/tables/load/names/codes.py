"""Gives codes to the keys that a binding matches `by_name`."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from attrs import define, field

from popspec.dsl.diagnostics import PopspecError, counted
from popspec.dsl.plan.space import Space
from popspec.runtime.kernels.arrays import Array
from popspec.runtime.tables.bindings.model import Binding, relabelling_for
from popspec.runtime.tables.load.names.gazetteer import Area, Candidates, Gazetteer
from popspec.runtime.tables.parse.keys import Keys
from popspec.runtime.tables.table import MAX_SHOWN, Table, brief, data_error, first_few, quoted


@define
class AreaNames:
    """The names and parents of areas, as the tables that have been read give them."""

    space: Space
    _names: dict[str, dict[str, list[str]]] = field(factory=dict)
    _parents: dict[str, dict[str, dict[str, str]]] = field(factory=dict)

    def add_names(self, dim: str, names: Mapping[str, Sequence[str]]) -> None:
        if dim in self.space.dimensions:
            known = self._names.setdefault(self.space.root(dim).name, {})
            for code, spellings in names.items():
                known[code] = list(dict.fromkeys([*known.get(code, ()), *spellings]))

    def add_parents(self, keys: Mapping[str, Keys]) -> None:
        for child, own in keys.items():
            known = self._parents.setdefault(self.space.root(child).name, {})
            for parent in keys.keys() & set(self.space.ancestors(child)):
                for a, b in zip(*(side.tolist() for side in own.pair(keys[parent])[:2]), strict=True):
                    if label := keys[parent].labels[b]:
                        known.setdefault(own.labels[a], {})[self.space.root(parent).name] = label

    def _ancestors(self, dim: str, code: str) -> dict[str, str]:
        direct = self._parents.get(dim, {}).get(code, {})
        above = (self._ancestors(parent, label) for parent, label in direct.items() if parent != dim)
        return {name: label for found in above for name, label in found.items()} | direct

    def _areas(self, dim: str) -> Iterator[Area]:
        for code, names in self._names.get(dim, {}).items():
            parents = self._ancestors(dim, code)
            above = [name for it, label in parents.items() for name in self._names.get(it, {}).get(label, ())]
            yield from [Area(code, names, parents, above)] if names else ()

    def coded(
        self, dim: str, texts: Keys, others: Mapping[str, Keys], table: Table, binding: Binding, column: str | None
    ) -> tuple[Keys, dict[str, str]]:
        """Return the codes for a column of names, and the area that each name was taken for though spelt otherwise.

        `others` holds the row's other keys, of which its parents narrow the search.
        """
        gazetteer = Gazetteer(list(self._areas(self.space.root(dim).name)), texts.labels)
        if not gazetteer.areas:
            message = f"{binding.origin}: `by_name` needs the names of each {dim}, and no other table gives them"
            raise data_error(
                "bad-binding", message, f'add `names.{dim} = "{{COLUMN}}"` to a table that has their codes'
            )
        parents = {self.space.root(it).name: others[it] for it in self.space.ancestors(dim) if it in others}
        stacked = np.stack([texts.codes, *(keys.codes for keys in parents.values())])
        _, rows, inverse = np.unique(stacked, axis=1, return_index=True, return_inverse=True)
        codes = {area.code for area in gazetteer.areas}
        given = {"", *codes, *relabelling_for(binding.recode, dim, self.space).values()}
        found = {
            row: gazetteer.find(text, {it: keys.label(row) for it, keys in parents.items() if keys.label(row)})
            for row in sorted(rows.tolist())
            if (text := texts.label(row)) not in given
        }
        claims, found = found, _without_second_claims(found)
        if beaten := {row: it.areas[0] for row, it in claims.items() if len(it.areas) == 1 and not found[row].areas}:
            within = self.space.within
            rest = [keys.codes for it, keys in others.items() if not (within(it, dim) or within(dim, it))]
            _reject_other_spellings(dim, texts, table, beaten, found, rows[inverse.reshape(-1)], rest)
        if vague := [row for row, it in found.items() if len(it.areas) > 1]:
            raise _ambiguous_error(dim, texts, table, {row: found[row].areas for row in vague})
        unknown = [row for row, it in found.items() if not it.areas]
        if unknown and dim not in binding.skip_unknown:
            free = codes - {area.code for it in found.values() for area in it.areas}
            raise _unknown_error(dim, texts, table, unknown, gazetteer, free, column)
        labels = [
            it.areas[0].code if (it := found.get(row)) and it.areas else texts.label(row) for row in rows.tolist()
        ]
        loose = {texts.label(row): str(it.areas[0]) for row, it in found.items() if it.areas and it.closeness}
        return Keys(labels, inverse.reshape(-1)).relabel(labels), loose


def _without_second_claims(found: Mapping[int, Candidates]) -> dict[int, Candidates]:
    """Take from each name the areas that another fits better: beside `Utah County`, `Utah` is something else."""
    best: dict[str, int] = {}
    for it in found.values():
        if len(it.areas) == 1:
            best[it.areas[0].code] = min(it.closeness, best.get(it.areas[0].code, it.closeness))
    return {
        row: Candidates([area for area in it.areas if best.get(area.code, it.closeness) >= it.closeness], it.closeness)
        for row, it in found.items()
    }


def _reject_other_spellings(
    dim: str,
    texts: Keys,
    table: Table,
    beaten: Mapping[int, Area],
    found: Mapping[int, Candidates],
    first_rows: Array,
    other_keys: Sequence[Array],
) -> None:
    """Refuse a name that lost its area to a better one, if the two never have the same `other_keys`, such as a year.

    `first_rows` holds, for each row, the first with its name.
    """
    taken, own = set[tuple[object, ...]](), {row: list[tuple[object, ...]]() for row in beaten}
    for row, *keys in np.unique(np.stack([first_rows, *other_keys]), axis=1).T.tolist():
        if row in beaten:
            own[row].append((beaten[row].code, *keys))
        elif row in found:
            taken.update((area.code, *keys) for area in found[row].areas)
    for row, area in beaten.items():
        if taken.isdisjoint(own[row]):
            text = texts.label(row)
            message = f"{table.file}, row {table.line(row)}: `{brief(text)}` may be another spelling of {area}"
            hint = f"if so, say in a binding: `recode.{dim} = {{ {quoted(text)} = {quoted(area.code)} }}`"
            raise data_error("ambiguous-name", message, f"{hint}; if not, `exclude` its rows")


def _ambiguous_error(dim: str, texts: Keys, table: Table, vague: Mapping[int, Sequence[Area]]) -> PopspecError:
    def show(row: int) -> str:
        return f"row {table.line(row)}: `{brief(texts.label(row))}` may be {', '.join(first_few(vague[row], str))}"

    row = next(iter(vague))
    message = f"{table.file}: `{brief(texts.label(row))}` is the name of more than one {dim}"
    hint = "give the parent, after the name or as a key of its own; or say which is meant, in a binding: "
    hint += f'`recode.{dim} = {{ {quoted(texts.label(row))} = "CODE" }}`'
    return data_error("ambiguous-name", message, hint, first_few(list(vague), show))


def _unknown_error(
    dim: str, texts: Keys, table: Table, rows: Sequence[int], gazetteer: Gazetteer, free: set[str], column: str | None
) -> PopspecError:
    def show(row: int) -> str:
        close = gazetteer.nearest(texts.label(row), free or {area.code for area in gazetteer.areas})
        return (
            f"row {table.line(row)}: `{brief(texts.label(row))}`"
            + f"; nearest: {', '.join(map(str, close))}" * bool(close)
        )

    text = texts.label(rows[0])
    if close := gazetteer.nearest(text, free):
        hint = (
            f"if it is {close[0]}, say so in a binding: `recode.{dim} = {{ {quoted(text)} = {quoted(close[0].code)} }}`"
        )
        if "," in text and not close[0].parent_names:
            hint = f"to check what follows the name, give `names` for the parents too. Or {hint}"
    elif column is not None and len(rows) <= MAX_SHOWN:
        listed = ", ".join(quoted(texts.label(row)) for row in rows)
        hint = (
            f"if it is a total or another kind of area, leave it out: `exclude = {{ {quoted(column)} = [{listed}] }}`"
        )
    else:
        hint = f'if they are other kinds of area, or lie elsewhere, leave them out: `skip_unknown = ["{dim}"]`'
    if not close:
        hint += (
            f'; if it is an area that has no name here, give its code: `recode.{dim} = {{ {quoted(text)} = "CODE" }}`'
        )
    more = f", nor {counted(len(rows) - 1, 'other')}" * (len(rows) > 1)
    return data_error(
        "unknown-name", f"{table.file}: no {dim} is named `{brief(text)}`{more}", hint, first_few(rows, show)
    )
