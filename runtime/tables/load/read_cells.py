"""Parses one value column for its input, and says what to do about the cells that it cannot take."""

from collections.abc import Mapping, Sequence

import numpy as np

from popspec.dsl.diagnostics import Diagnostic, PopspecError, format_number
from popspec.dsl.plan.labels import read_interval, read_periods
from popspec.dsl.plan.literals import read_number
from popspec.dsl.plan.space import Space
from popspec.runtime.kernels.arrays import Array, Floats, Mask
from popspec.runtime.tables.bindings.filters import CellTest
from popspec.runtime.tables.bindings.model import Binding, relabelling_for
from popspec.runtime.tables.formats.layout.cells import is_figure, is_prose, shape
from popspec.runtime.tables.load.keyed_rows import KeyedRows
from popspec.runtime.tables.load.match_columns import ValueColumn
from popspec.runtime.tables.parse.keys import Keys, read_keys
from popspec.runtime.tables.parse.numbers import BadCells, Values, read_column
from popspec.runtime.tables.table import MAX_QUOTED, brief, first_few, fold, quoted, setting_to_leave_out


class CellsError(PopspecError):
    """The error for some cells of one column, which are on `lines`."""

    lines: Array


def read_numbers(keyed: KeyedRows, column: ValueColumn, space: Space) -> tuple[Floats, Mask]:
    """Return a column's values, with the input's default in its blank cells, and a mask of those cells."""
    spec = column.input
    try:
        values = _read(keyed, column)
        if values.percent and column.scale == 0.01:
            problem = "has a % sign, so `scale` would divide it by 100 twice"
            raise BadCells("bad-value", problem, "remove `scale`", np.flatnonzero(~np.isnan(values.numbers)))
        origin, index = keyed.table.origin(column.index)
        if column.scale == 0.01 and (lines := origin.percentages.get(index)):
            rows = np.flatnonzero(np.isin(origin.kept_lines, lines) & ~np.isnan(values.numbers))
            if rows.size:
                problem = "is shown as a percentage but stored as a fraction, so `scale` would divide it by 100 twice"
                raise BadCells("bad-value", problem, "remove `scale`", rows)
        numbers = _scaled(values.numbers, column.scale)
        blank = np.isnan(numbers) & ~values.marked
        _check_values(keyed, column, numbers, blank, values.marked, space)
    except BadCells as bad:
        raise _cells_error(keyed, column, bad) from None
    return (numbers if spec.default is None or not blank.any() else np.where(blank, spec.default, numbers)), blank


def _read(keyed: KeyedRows, column: ValueColumn) -> Values:
    return read_column(keyed.table, column.index, column.input.kind, keyed.binding.notation, keyed.evidence.get(column))


def read_texts(keyed: KeyedRows, column: ValueColumn, texts: dict[str, int]) -> tuple[Floats, Mask]:
    """Return the position of each cell's words among `texts`, and a mask of the cells that have none."""
    keys = read_keys(keyed.table, column.index)
    absent = {"", *map(str.lower, keyed.binding.notation.missing)}
    words = sorted(label for label in keys.labels if label.lower() not in absent)
    found = {label: texts.setdefault(label, len(texts)) for label in words}
    numbers = np.array([found.get(label, np.nan) for label in keys.labels], np.float64)[keys.codes]
    if (blank := np.isnan(numbers)).any() and column.input.required and column.input.used:
        hint = f"fill it in, or write `optional input {column.input.name}`"
        bad = BadCells("blank-cell", "stands where a value is required", hint, np.flatnonzero(blank))
        raise _cells_error(keyed, column, bad)
    return numbers, blank


def without_nonexistent(keyed: KeyedRows, column: ValueColumn, space: Space) -> KeyedRows:
    """Return the rows without those that have no figure because their area did not exist then, as `existed` says."""
    outside = np.zeros(len(keyed.table), np.bool_)
    for dim in column.input.dims:
        lifetimes = lifetimes_of(keyed.binding, dim, space)
        areas = unmerged_keys(keyed, column, dim)
        for area in lifetimes.keys() & set(areas.labels) if lifetimes else ():
            is_area = areas.codes == areas.labels.index(area)
            outside |= is_area & is_outside(lifetimes[area], years_of(keyed, column, space))
    if not outside.any():
        return keyed
    if column.input.kind == "text":
        keys = read_keys(keyed.table, column.index)
        return keyed.select(~(outside & np.array([not label for label in keys.labels])[keys.codes]))
    try:
        numbers = _read(keyed, column).numbers
    except BadCells as bad:
        raise _cells_error(keyed, column, bad) from None
    return keyed.select(~(outside & np.isnan(numbers)))


def lifetimes_of(binding: Binding, dim: str, space: Space) -> dict[str, CellTest | None]:
    return {**binding.existed.get(space.root(dim).name, {}), **binding.existed.get(dim, {})}


def is_outside(lifetime: CellTest | None, years: Floats) -> Mask:
    return np.ones(len(years), np.bool_) if lifetime is None else (years < lifetime.low) | (years > lifetime.high)


def unmerged_keys(keyed: KeyedRows, column: ValueColumn, dim: str) -> Keys:
    """Return each row's member of one of a column's dimensions, as it was before any `merge`."""
    return keyed.unmerged.get(dim) or keyed.keys.get(dim) or Keys.constant(column.unmerged[dim], len(keyed.table))


def years_of(keyed: KeyedRows, column: ValueColumn, space: Space) -> Floats:
    """Return the year of each of a column's cells, or NaN if its input has no such dimension."""
    for dim in column.input.dims:
        if space.root(dim).role == "time":
            keys = unmerged_keys(keyed, column, dim)
            return np.asarray(years_in(keys.labels)[keys.codes])
    return np.full(len(keyed.table), np.nan)


def years_in(labels: Sequence[str]) -> Floats:
    return np.floor([read_number(label) or (read_periods([label]) or [np.nan])[0] for label in labels])


def _scaled(numbers: Floats, scale: float) -> Floats:
    if scale == 1:
        return numbers
    with np.errstate(over="ignore"):  # Dividing by 100 is exact where multiplying by 0.01 is not.
        return numbers / (1 / scale) if (1 / scale).is_integer() else numbers * scale


def _check_values(
    keyed: KeyedRows, column: ValueColumn, numbers: Floats, blank: Mask, marked: Mask, space: Space
) -> None:
    spec = column.input
    if (rows := np.flatnonzero(np.isinf(numbers))).size:
        raise BadCells("bad-value", "is too large to be a number", "", rows)
    if not spec.optional and spec.used and (rows := np.flatnonzero(marked)).size:
        hint = f"supply the figure, or write `optional input {spec.name}` and say with `otherwise` what replaces it"
        hint += "" if spec.default is None else ". A default fills only blank cells"
        hint = _merge_hint(keyed, column, int(rows[0]), space) or hint
        raise BadCells("suppressed", "marks a figure that is suppressed or unknown", hint, rows)
    if spec.required and spec.used and (rows := np.flatnonzero(blank)).size:
        hint = _merge_hint(keyed, column, int(rows[0]), space) or _blank_hint(keyed, column, int(rows[0]), space)
        raise BadCells("blank-cell", "stands where a value is required", hint, rows)
    if spec.kind == "count" and (rows := np.flatnonzero(numbers < 0)).size:
        hint = "correct it or, if it can be negative as net migration can, declare the input a `change`"
        if len(np.unique(numbers[rows])) == 1 and set(mark := format_number(numbers[rows[0]] / column.scale)) < set(
            "-189"
        ):
            hint = f"if it marks an unknown figure, say so in a binding: `missing = [{mark}]`. If not, {hint}"
        raise BadCells("bad-value", "is negative, and a `count` is 0 or more", hint, rows)
    if spec.kind == "share" and (rows := np.flatnonzero((numbers < 0) | (numbers > 1))).size:
        hint = "correct it, or declare the input a `rate`"
        is_usual = 2 * keyed.table.count(rows) >= keyed.table.count(np.flatnonzero(numbers > 0))
        if numbers[rows].min() > 1 and numbers[rows].max() <= 100 and is_usual:
            title = quoted(keyed.table.title(column.index)) if not column.fixed else '"..."'
            hint = "for percentages without a sign, bind them: "
            hint += f"`values.{spec.name} = {{ column = {title}, scale = 0.01 }}`"
            if len((keyed.binding.values or {}).get(spec.name, ())) > 1:
                hint = f"for percentages without a sign, add `scale = 0.01` to each entry of `values.{spec.name}`"
        raise BadCells("bad-value", "is not a `share`, which lies from 0 to 1", hint, rows)


def _merge_hint(keyed: KeyedRows, column: ValueColumn, row: int, space: Space) -> str:
    for dim in column.input.dims:
        merges = relabelling_for(keyed.binding.merge, dim, space)
        if merges and (area := unmerged_keys(keyed, column, dim).label(row)) in (*merges, *merges.values()):
            siblings = [it for it in keyed.value_columns if it.input is column.input]
            return existed_hint(dim, area, [(keyed, it) for it in siblings], space)
    return ""


def existed_hint(dim: str, area: str, columns: Sequence[tuple[KeyedRows, ValueColumn]], space: Space) -> str:
    """Return the advice for a merged area that lacks figures, with the years in which it has them."""
    known, unknown = [np.empty(0)], [np.empty(0)]
    for keyed, column in columns:
        if area in (areas := unmerged_keys(keyed, column, dim)).labels:
            rows = np.flatnonzero(areas.codes == areas.labels.index(area))[:1000]
            has = np.array([any(map(str.isdigit, keyed.table.text(column.index, row))) for row in rows.tolist()])
            years = years_of(keyed, column, space)[rows]
            known, unknown = [*known, years[has]], [*unknown, years[~has]]
    had, lacked = np.concatenate(known), np.concatenate(unknown)
    span = "false"
    if had.size and not np.isnan(had).any():
        ends = [f"from = {had.min():.0f}"] * bool((lacked < had.min()).any())
        ends += [f"to = {had.max():.0f}"] * bool((lacked > had.max()).any())
        if not ends:
            return f"supply the figure: `{area}` has others before and after it"
        span = f"{{ {', '.join(ends)} }}"
    return f"if `{area}` did not exist then, say so beside the `merge`: `existed.{dim} = {{ {quoted(area)} = {span} }}`"


def _blank_hint(keyed: KeyedRows, column: ValueColumn, row: int, space: Space) -> str:
    spec, table = column.input, keyed.table
    origin, index = table.origin(column.index)
    for cell in origin.merged:
        if origin.line(row) in cell.lines and index in cell.columns:
            return f"it is part of the merged cell {cell.name}: unmerge that, and give each cell its own value"
    hint = f"fill it in or, if the figure is unknown, write `optional input {spec.name}`"
    if any(space.root(dim).role == "time" for dim in spec.dims):
        return f"{hint}. If the area did not exist then, `merge` it with those that took its place, or `exclude` it"
    is_sparse = any(map(is_figure, (table.text(it.index, row) for it in keyed.value_columns)))
    return f"{hint}. Give it a default only if this file leaves its zeros blank" if is_sparse else hint


def _cells_error(keyed: KeyedRows, column: ValueColumn, bad: BadCells) -> PopspecError:
    spec, table = column.input, keyed.table

    def show(row: int) -> str:
        text = table.text(column.index, row)
        return f"`{brief(text)}`" if text else "a blank"

    hint = bad.hint
    strays = [row for row in bad.rows[:MAX_QUOTED].tolist() if _is_no_record(keyed, column, row)]
    if 0 < len(strays) < len(table):
        hint = f"row {table.line(strays[0])} is like a heading or a note. If so, leave it out in a binding: "
        hint += setting_to_leave_out(table, strays)
    texts = first_few(bad.rows, lambda row: f"{keyed.describe(row, column)}: {show(row)}", table.count(bad.rows))
    message = f"`{spec.name}` in {table.origin(column.index)[0].file}: {show(bad.rows[0])} {bad.problem}"
    error = CellsError(Diagnostic(bad.code, message, spec.span, hint, members=texts))
    error.lines = table.kept_lines[bad.rows]
    return error


def _is_no_record(keyed: KeyedRows, column: ValueColumn, row: int) -> bool:
    """Tell whether a row has no figures, and a key that is unlike the others of its column."""
    table = keyed.table
    if any(is_figure(table.text(it.index, row)) for it in keyed.value_columns[:MAX_QUOTED]):
        return False
    return fold(table.text(column.index, row)) == fold(table.title(column.index)) or _has_odd_key(keyed.keys, row)


def _has_odd_key(keys: Mapping[str, Keys], row: int) -> bool:
    for own in keys.values():
        label, sample = own.label(row), own.labels[:200]
        with_digits = sum(any(map(str.isdigit, other)) for other in sample)
        codes = sum(shape(other) != "text" for other in sample)
        is_words = len(label.split()) > 1 or label.endswith(":")
        is_unlike = 2 * codes > len(sample) or (2 * with_digits > len(sample) and not any(map(str.isdigit, label)))
        if is_prose(label) or (is_words and is_unlike and shape(label) == "text" and not read_interval(label)):
            return True
    return False
