"""Warns where figures that were given seem to be lost, or come from where a reader of the file would not see them."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from popspec.dsl.diagnostics import Diagnostic, counted, format_names, nearest
from popspec.dsl.plan.labels import are_digits
from popspec.dsl.plan.program import InputSpec
from popspec.runtime.model.tree import Tree
from popspec.runtime.tables import arrow
from popspec.runtime.tables.formats.detect import AMONG_PARTS
from popspec.runtime.tables.formats.layout.header import ABOVE_THE_HEADER
from popspec.runtime.tables.load.key_mismatch import neighbours
from popspec.runtime.tables.load.keyed_rows import KeyedRows
from popspec.runtime.tables.load.match_columns import TableMatch, ValueColumn
from popspec.runtime.tables.table import Table, brief, first_few, format_line_ranges, quoted

_MOST_SIDE_BY_SIDE = 5_000
"""Tables are pasted side by side by hand, so none with more rows than this is searched for it."""


def warning(code: str, message: str, hint: str, members: Sequence[str] = ()) -> Diagnostic:
    return Diagnostic(code, message, hint=hint, members=tuple(members), severity="warning")


def idle_tables(
    matches: Sequence[TableMatch], read: Collection[TableMatch], lacking: Sequence[InputSpec]
) -> Iterator[Diagnostic]:
    """Warn of a table that was listed and feeds no input, and of figures that may be those of a `lacking` input."""
    busy = {match.listed_as for match in matches if not _is_idle(match, match in read)}
    warned: set[str] = set()
    for match in matches:
        if match.listed_as and match.listed_as not in busy | warned:
            warned.add(match.listed_as)
            yield _idle_warning(match, lacking)
    taken = {(match.table.file, index) for match in matches for index in match.uses if match in read}
    for spec in (spec for spec in lacking if spec.optional and spec.dims):
        for match in (
            it for it in matches if it.binding.values is None and not it.is_foreign and it.listed_as not in warned
        ):
            spare = [index for index in match.spare_figures if (match.table.file, index) not in taken]
            has_keys = set(spec.dims) <= match.keys.keys() if match.value_columns else spec.dims[-1] in match.keys
            if spare and has_keys and not match.is_geography and _is_no_finer(match, spec):
                titles = [brief(match.table.title(index)) for index in spare]
                message = (
                    f"`{spec.name}` has no data, and nothing reads {format_names(titles, 4)} in {match.table.file}"
                )
                hint = f"if one is meant, name it `{spec.name}`; if not, say in a binding `ignore = {_listed(titles)}`"
                yield Diagnostic("no-input", message, spec.span, hint, severity="warning")
                break


def _listed(texts: Sequence[str]) -> str:
    return f"[{', '.join(map(quoted, texts[:12]))}{', ...' * (len(texts) > 12)}]"


def _is_no_finer(match: TableMatch, spec: InputSpec) -> bool:
    return not match.value_columns or any(set(it.input.dims) == set(spec.dims) for it in match.value_columns)


def _is_idle(match: TableMatch, is_read: bool) -> bool:
    """A table that gives only members or parents is idle if it has figures too."""
    binding = match.binding
    if (
        match.value_columns
        or match.is_geography
        or match.is_foreign
        or binding.values == {}
        or (is_read and binding.names)
    ):
        return False
    return not is_read or bool(binding.values or match.spare_figures)


def _idle_warning(match: TableMatch, lacking: Sequence[InputSpec]) -> Diagnostic:
    table, binding = match.table, match.binding
    if table.facts.get("format") == "value":
        return warning("idle-table", f"{match.listed_as} feeds no input", "check its name; a param is set in `params`")
    titles = [brief(table.title(index)) for index in match.spare_figures]
    names = [spec.name for spec in lacking if set(spec.dims[-1:]) <= match.keys.keys()] or [it.name for it in lacking]
    shown = [f"its columns of figures: {format_names(titles)}"] if titles else []
    if binding.values:
        shown = [f"its `values` name {format_names(list(binding.values))}, and the method takes none of those from it"]
    shown += [f"no table gives {format_names(names)}"] if names else []
    hint = "if it is not meant for this method, say `values = {}`" if binding.paths else "leave it out"
    if names and titles:
        column = titles[0] if len(titles) == 1 else nearest(names[0], titles) or "COLUMN"
        name = names[0] if len(names) == 1 else nearest(column, names) or "INPUT"
        hint = f"name its input in a binding, as in `values = {{ {name} = {quoted(column)} }}`; or, {hint}"
    return warning("idle-table", f"{match.listed_as} feeds no input", hint, shown)


def empty_inputs(
    inputs: Sequence[InputSpec], tables: Sequence[KeyedRows], known: Mapping[str, bool]
) -> Iterator[Diagnostic]:
    """Warn of an optional input whose columns hold no value at all."""
    for spec in inputs:
        files = [it.table.file for it in tables if any(column.input.name == spec.name for column in it.value_columns)]
        if spec.optional and spec.used and files and not known[spec.name]:
            message = f"`{spec.name}` has no data at all: {files[0]} has a column for it, with no value in any row"
            hint = "see that it is the right column and the right rows; if there is none to give, remove the column"
            yield Diagnostic("empty-input", message, spec.span, hint, severity="warning")


def unseen_cells(match: TableMatch, keyed: KeyedRows) -> Iterator[Diagnostic]:
    """Warn of values from a hidden sheet or a merged cell, and of figures that were taken for titles."""
    table, filled_down = keyed.table, set(map(match.table.find, match.binding.fill_down))
    by_file: dict[str, list[ValueColumn]] = {}
    for column in keyed.value_columns:
        by_file.setdefault(table.origin(column.index)[0].file, []).append(column)
    for columns in by_file.values():
        origin = table.origin(columns[0].index)[0]
        names = list(dict.fromkeys(column.input.name for column in columns))
        if origin.hidden_sheet:
            hint = f"delete the sheet or, if it is meant, name it in a binding: `sheet = {quoted(origin.hidden_sheet)}`"
            yield warning("hidden-sheet", f"{format_names(names)} comes from a hidden sheet: {origin.file}", hint)
        for name in names if origin.merged else ():
            indices = {it.index for it in columns if it.input.name == name} - filled_down
            yield from _merged_cells(name, origin, {table.origin(index)[1] for index in indices})
    for rows in table.left_out:
        if rows.why == ABOVE_THE_HEADER:
            header = match.table.header_rows[0]
            message = f"{table.file}: rows like data stand above the header, and are not read: "
            message += format_line_ranges(rows.lines)
            hint = (
                f"move them below the header or, if they are no part of the table, say in a binding `header = {header}`"
            )
            yield warning("above-header", message, hint, rows.texts[:3])


def _merged_cells(name: str, table: Table, indices: set[int]) -> Iterator[Diagnostic]:
    lines = set(table.kept_lines.tolist())
    spanning = (cell for cell in table.merged if any(index in cell.columns for index in indices))
    if cells := [cell.name for cell in spanning if not lines.isdisjoint(cell.lines)]:
        message = f"`{name}` in {table.file} comes from merged cells, one value for several: {format_names(cells)}"
        hint = "unmerge them, and give each cell its own value; `fill_down` in a binding repeats it in every row"
        yield warning("merged-cell", message, hint)


def idle_row_numbers(keyed: KeyedRows) -> Iterator[Diagnostic]:
    """Warn of rows given by number in a format of records. They may count the rows of the file it was made from."""
    binding, layout = keyed.binding, keyed.binding.layout
    first_row = None if binding.like else layout.first_row  # A shipped binding's is for the publisher's own file.
    given = {"first_row": first_row, "last_row": layout.last_row, "skip_rows": layout.skip_rows}
    if not keyed.table.has_layout and (names := [name for name, rows in given.items() if rows]):
        message = f"{binding.origin}: every row of {keyed.table.file} is read, in spite of {format_names(names)}"
        hint = "rows go by number only in text, JSON and workbooks; use `where` or `exclude` in its place"
        yield warning("idle-setting", message, hint)


def stray_parts(passed_over: Mapping[str, str]) -> Iterator[Diagnostic]:
    if files := [file for file, why in passed_over.items() if why == AMONG_PARTS]:
        message = (
            f"{counted(len(files), 'table')} among Parquet parts, empty or in another format, cannot be read with them"
        )
        yield warning("stray-part", message, "write each as Parquet, or move it away", first_few(files, str))


def skipped_spellings(keyed: KeyedRows, tree: Tree) -> Iterator[Diagnostic]:
    """Warn where `skip_unknown` leaves out a code that, but for its leading zeros, is a member with no row."""
    for dim, skipped in keyed.unknown.items():
        lacking = {label.lstrip("0"): label for label in set(tree.axes[dim].labels).difference(keyed.keys[dim].labels)}
        if lost := [label for label in skipped if label.isdigit() and label.lstrip("0") in lacking]:
            member = lacking[lost[0].lstrip("0")]
            message = f"`skip_unknown` leaves out the {dim} {format_names(lost, 4)} from {keyed.table.file}, "
            message += f"though `{lost[0]}` may be `{member}`, which has no row"
            key = quoted(f"{{{keyed.columns.get(dim, 'COLUMN')}:0{len(member)}}}")
            yield warning("damaged-code", message, f"if so, pad it in `keys`: `{dim} = {key}`; if not, `exclude` it")


def redrawn_areas(tables: Sequence[KeyedRows], inputs: Sequence[InputSpec], tree: Tree) -> Iterator[Diagnostic]:
    """Warn where `skip_unknown` drops areas while their neighbours get no rows, as after a change of boundaries."""
    for keyed, (dim, skipped) in ((it, item) for it in tables for item in it.unknown.items()):
        fed = {column.input.name for column in keyed.value_columns}
        for spec in (it for it in inputs if it.name in fed and dim in it.dims and not it.required):
            providers = (it for it in tables if dim in it.keys and any(c.input is spec for c in it.value_columns))
            present = {label for it in providers for label in it.keys[dim].labels}
            lacking = [label for label in tree.axes[dim].labels if label not in present]
            dropped = skipped
            if dim not in keyed.binding.by_name:
                dropped, lacking = neighbours(skipped, lacking), neighbours(lacking, skipped)
            if lacking and dropped and tree.space.root(dim).role == "geography":
                instead = "is missing" if spec.optional else "takes its default"
                message = f"`{spec.name}` {instead} for the {dim} {format_names(lacking, 4)}, while `skip_unknown` "
                message += f"leaves out {format_names([brief(label) for label in dropped], 4)} from {keyed.table.file}"
                hint = "if they were renamed or redrawn, use `recode`, `merge` or a crosswalk; if not, `exclude` those"
                yield warning("redrawn-areas", message, hint)


def second_keys(match: TableMatch, keyed: KeyedRows, tree: Tree) -> Iterator[Diagnostic]:
    """Warn of two tables side by side: an unread column that lists the areas again, in another order."""
    table, last = keyed.table, max((it.index for it in keyed.value_columns), default=0)
    if not table.has_layout or table.weights is not None or not 1 < len(table) <= _MOST_SIDE_BY_SIDE:
        return
    unread = sorted(set(range(last)) - match.uses.keys() - match.ignored) if table.columns else []
    areas = {dim: keys for dim, keys in keyed.keys.items() if tree.space[dim].role == "geography"}
    for dim, keys in (it for it in areas.items() if len(it[1].labels) == len(table)):
        for index in unread if not are_digits(keys.labels) or min(map(len, keys.labels)) > 3 else ():  # Not ranks.
            cells = [cell.strip() for cell in arrow.as_text(table.column(index)).to_pylist()]
            members, listed = set(keys.labels), [cell for cell in cells if cell]
            strays = [row for row, cell in enumerate(cells) if cell in members and cell != keys.label(row)]
            if strays and len(set(listed)) == len(listed) and 2 * len(members.intersection(listed)) > len(cells):
                title = table.title(index)
                message = f"{table.file}: `{title}` lists each {dim} again, in another order, so this may be two tables"
                hint = "if so, bind each in a [[table]] with its own key; if not, "
                hint += f"say `ignore = [{quoted(match.table.reference(index))}]`"
                yield warning("second-key", message, hint)
