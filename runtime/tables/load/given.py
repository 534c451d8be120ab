"""Opens whatever a run was given as its data: folders, bindings, files and tables in Python, alone or together."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from attrs import define, evolve, field, frozen

from popspec.dsl.diagnostics import PopspecError, format_names
from popspec.runtime.tables.bindings.added_columns import joined, with_slices
from popspec.runtime.tables.bindings.model import Binding, BindingFile
from popspec.runtime.tables.bindings.vintages import with_years
from popspec.runtime.tables.formats.dataframes import is_dataframe, open_dataframe, open_value
from popspec.runtime.tables.formats.detect import Opener
from popspec.runtime.tables.formats.folders import (
    OTHER_SUFFIXES,
    PARQUET_SUFFIXES,
    entries,
    is_one_table,
    suffix,
    table_name,
    tables_in,
)
from popspec.runtime.tables.formats.layout.model import Layout
from popspec.runtime.tables.table import LazyTable, Table, data_error, fold, quoted

OTHER_TABLE = "another sheet or member has the binding's columns"
_SPARE = "in a folder, this format is read only for an input that no other table gives"


class DataFrame(Protocol):
    """A pandas, polars or Arrow table."""

    @property
    def columns(self) -> Any: ...


Data: TypeAlias = "str | os.PathLike[str] | DataFrame | Mapping[str, Any] | Sequence[Data] | BindingFile | None"


@frozen(eq=False)
class GivenTable:
    """A table and its binding. `listed_as` names the file or the item, if that was listed, not just its folder."""

    table: LazyTable
    binding: Binding
    listed_as: str = ""
    path: Path | None = None


@define
class Given:
    """Gathers the tables of a run. `wanted` holds the folded names that the method looks for."""

    opener: Opener
    wanted: frozenset[str]
    tables: list[GivenTable] = field(factory=list)
    joined: list[tuple[LazyTable, Table]] = field(factory=list)
    """The files that a `join` reads, with the rows of each that it uses."""
    binding_files: list[BindingFile] = field(factory=list)
    places: list[str] = field(factory=list)
    """Where the data is, for messages."""
    _spare: dict[Path, Binding] = field(factory=dict)
    _passed_over: dict[str, str] = field(factory=dict)

    @property
    def passed_over(self) -> dict[str, str]:
        """Why each file, sheet or member of an archive that is none of the tables was not read."""
        opened = (*(given.table for given in self.tables), *(table for table, _ in self.joined))
        read = {name for it in opened for name in (it.file, f"{it.file}, sheet {it.facts.get('sheet')}")}
        found = self._passed_over | self.opener.passed_over
        return {name: why for name, why in found.items() if name not in read and not self.opener.has_opened(Path(name))}

    def add(self, data: object) -> None:
        if isinstance(data, str | os.PathLike):
            self._add_path(Path(data))
        elif isinstance(data, BindingFile):
            self._add_binding_file(data)
        elif isinstance(data, Mapping):
            for name, item in data.items():
                self._add_named(str(name), item)
        elif isinstance(data, list | tuple):
            for item in data:
                self.add(item)
        elif is_dataframe(data):
            self._add_named("", data)
        elif data is not None:
            hint = (
                'give a folder, a binding, a file, a DataFrame, tables by name ({"births": frame}), or a list of these'
            )
            raise data_error("no-data", f"the data is a {type(data).__name__}", hint)

    def add_spare_files(self, lacking: Collection[str], required: Collection[str]) -> None:
        """Add files of rarer formats that are named for a `lacking` input, or have a column for a `required` one."""
        layout = Layout(expected=self.wanted)
        for path, binding in self._spare.items():
            if fold(table_name(path)) in lacking or (required and _has_column(path, layout, required, self.opener)):
                self.tables += [GivenTable(it, evolve(binding), "", path) for it in self.opener.open(path, layout)]

    def _add_named(self, name: str, item: object) -> None:
        path = Path(item) if isinstance(item, os.PathLike) or (isinstance(item, str) and _is_path(item)) else None
        if path and (_is_binding(path) or (path.is_dir() and not _is_parquet_folder(path))):
            self._add_path(path)
            return
        if path:
            tables = [evolve(it, names=(name,)) for it in self.opener.open(path, Layout(expected=self.wanted))]
        else:
            tables = [open_dataframe(name, item)]
        self.places.append("the tables given")
        listed_as = f"the value `{name}`" if tables[0].facts.get("format") == "value" else str(path or tables[0].file)
        self.tables += [GivenTable(table, Binding(), listed_as, path) for table in tables]

    def _add_path(self, path: Path) -> None:
        self.places.append(str(path))
        if os.path.isdir(path):
            self._add_binding_file(BindingFile(folders=(path,)))
        elif _is_binding(path):
            from popspec.runtime.tables.bindings.reader import read_binding_file

            self._add_binding_file(read_binding_file(path, self.opener.read(path)))
        else:
            self._add_binding_file(BindingFile(files=(path,)))

    def _add_binding_file(self, binding_file: BindingFile) -> None:
        self.binding_files.append(binding_file)
        for binding in binding_file.tables:
            for path in binding.paths:
                self._add_bound(path, binding)
        bound = (path for it in binding_file.tables for path in (*it.paths, *([it.join.path] if it.join else ())))
        taken = set(map(os.path.realpath, bound))
        plain, layout = binding_file.plain, binding_file.plain.layout_for(self.wanted)
        for path in binding_file.files:
            self.tables += [GivenTable(it, evolve(plain), str(path), path) for it in self.opener.open(path, layout)]
        for folder in binding_file.folders:
            for path in self._tables_of(folder, plain, taken):
                self.tables += [GivenTable(it, evolve(plain), "", path) for it in self.opener.open(path, layout)]
        for name, value in binding_file.constants.items():
            self.tables.append(GivenTable(open_value(plain.origin, name, value), Binding()))

    def _add_bound(self, path: Path, binding: Binding) -> None:
        layout = binding.layout_for(self.wanted)
        for table in self._chosen(path, layout):
            if join := binding.join:
                other = self._chosen(join.path, join.layout)[0]
                table, used = joined(table, other, join)
                self.joined.append((other, used))
            table = with_slices(table, binding)
            names = {
                dim: name
                for dim, name in binding.names.items()
                if f"names.{dim}" not in binding.shipped or all(table.find(it.name) is not None for it in name.fields)
            }
            own = with_years(table, binding if names == binding.names else evolve(binding, names=names))
            self.tables.append(GivenTable(table, own, table.file, path))

    def _chosen(self, path: Path, layout: Layout) -> list[LazyTable]:
        """Return the sheet or member that has the binding's columns, or every member that a pattern names."""
        tables = self.opener.open(path, layout)
        groups: dict[str, list[LazyTable]] = {}
        for table in tables:
            groups.setdefault(table.facts.get("member", "") if "*" in (layout.member or "") else "", []).append(table)
        chosen = [_best_table(path, group, layout) for group in groups.values()]
        self._passed_over |= {it.file: OTHER_TABLE for it in tables if it not in chosen}
        return chosen

    def _tables_of(self, folder: Path, plain: Binding, taken: Collection[str]) -> list[Path]:
        if is_one_table(folder):
            return [folder]
        names, layout = self.wanted | {"geography"}, plain.layout_for(self.wanted)
        tables = [path for path in tables_in(folder, names) if not _is_prose(path, layout, self.opener)]
        for path in entries(folder):
            if path not in tables and os.path.realpath(path) not in taken and not _is_binding(path):
                is_spare = suffix(path) in OTHER_SUFFIXES and path.name != "run.json" and path.is_file()
                self._spare |= {path: plain} if is_spare else {}
                why = "it is a folder" if path.is_dir() else _SPARE if is_spare else "it is no table"
                self._passed_over[str(path)] = "it has none of the method's names" if suffix(path) == ".txt" else why
        return [path for path in tables if os.path.realpath(path) not in taken]


def _is_path(text: str) -> bool:
    return os.path.exists(text) or text.lower().endswith(".toml")


def _is_binding(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def _is_parquet_folder(path: Path) -> bool:
    return not (path / "run.json").exists() and (
        is_one_table(path) or all(suffix(it) in (*PARQUET_SUFFIXES, ".txt", "") for it in tables_in(path))
    )


def _headers(path: Path, layout: Layout, opener: Opener, fatal: Collection[str] = ()) -> list[set[str]]:
    """Look at a file that may be no table, without making it part of the run. Errors with `fatal` codes are raised."""
    try:
        return [set(map(fold, table.header)) for table in Opener(opener.resources).open(path, layout)]
    except PopspecError as error:
        if error.diagnostics[0].code in ("not-installed", "cannot-write", *fatal):
            raise
        return []


def _has_column(path: Path, layout: Layout, names: Collection[str], opener: Opener) -> bool:
    return any(header.intersection(names) for header in _headers(path, layout, opener))


def _is_prose(path: Path, layout: Layout, opener: Opener) -> bool:
    """Tell whether a `.txt` file in a folder is notes rather than a table."""
    if suffix(path) != ".txt" or not layout.expected or fold(table_name(path)) in (*layout.expected, "geography"):
        return False
    headers = _headers(path, layout, opener, ["too-large"] if opener.resources.memory else [])
    return all(len(header & layout.expected) < 2 for header in headers)


def best_tables(tables: Sequence[LazyTable], layout: Layout) -> list[LazyTable]:
    """Return the sheets or members that have the most of the names that a binding expects."""

    def score(table: LazyTable) -> tuple[int, bool]:
        names = (name for spelling in (table.header, *table.other_names) for name in spelling)
        return len(layout.expected.intersection(map(fold, names))), bool(table.header)

    most = max(map(score, tables))
    return [table for table in tables if score(table) == most]


def _best_table(path: Path, tables: Sequence[LazyTable], layout: Layout) -> LazyTable:
    best = best_tables(tables, layout)
    if len(best) > 1:
        setting = "member" if len({table.facts.get("member") for table in best}) > 1 else "sheet"
        titles = [table.facts[setting] for table in best]
        message = f"{path} has several {setting}s that could be meant: {format_names(titles)}"
        raise data_error("which-sheet", message, f"name one in the binding: `{setting} = {quoted(titles[0])}`")
    if best[0].refusal:
        raise best[0].refusal
    if not best[0].header:
        raise data_error("no-column", f"{best[0].file} is empty", "export it again")
    return best[0]
