"""Builds the errors for keys that do not match between tables, listing what each side has and the other lacks."""

import re
from collections.abc import Sequence

from attrs import frozen

from popspec.dsl.diagnostics import PopspecError, format_names, nearest
from popspec.dsl.plan.labels import read_interval
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import Dimension
from popspec.runtime.tables.formats.layout.cells import is_code, is_figure
from popspec.runtime.tables.load.keyed_rows import KeyedRows
from popspec.runtime.tables.parse.damaged_codes import damaged_labels, diagnose
from popspec.runtime.tables.table import brief, data_error, first_few, quoted, setting_to_leave_out

_RECODE = "if areas were renamed or absorbed, say so in a binding with `recode` or `merge`; if redrawn, use a crosswalk"


@frozen(eq=False)
class MemberSource:
    """A table, and the members of one dimension that it names."""

    file: str
    labels: Sequence[str]
    column: str | None = None


def _some_labels(labels: Sequence[str]) -> str:
    return format_names([brief(label) for label in labels[:12]] + [""] * (len(labels) - 12), 12)


def neighbours(codes: Sequence[str], others: Sequence[str]) -> list[str]:
    """Return the codes that begin as one of the others does, and so probably lie in the same state or province."""
    starts = {code[:2] for code in others if is_code(code) and len(code) > 3}
    return [code for code in codes if code[:2] in starts and is_code(code) and len(code) > 3]


def lacking_rows_hint(spec: InputSpec, may_be_zero: bool) -> str:
    hint = f"add the rows or, if the figures are unknown, write `optional input {spec.name}`"
    if may_be_zero and spec.kind in ("count", "change", "share", "number"):
        hint += ". A default (`= 0`) is right only if this file leaves out the rows that would be zero"
    return hint


def _filled_in(hint: str, dim: str, column: str | None) -> str:
    return hint.replace("DIM", dim).replace("COLUMN", column or "COLUMN")


def _blank_key_hint(keyed: KeyedRows, dim: str, rows: Sequence[int]) -> str:
    """Filling down is not offered where it would give a total or a heading to the area above it."""
    table, column = keyed.table, quoted(keyed.columns.get(dim, "COLUMN"))
    leave_out = f'`exclude = {{ {column} = "" }}`' if dim in keyed.columns else setting_to_leave_out(table, rows)
    if not table.columns:  # The sample of a large table.
        return f"give it one, or leave it out in a binding: {leave_out}"
    if not any(table.text(it.index, row) for it in keyed.value_columns[:8] for row in rows[:8]):
        return f"the row has no values either; leave it out in a binding: {leave_out}"
    cells = [table.text(it.index, rows[0]) for it in keyed.value_columns[:8]]
    if rows[0] and table.has_layout and not any(map(is_figure, cells)):
        last = table.line(rows[0]) - 1
        return f"the row seems to head figures of another kind, so end the table in a binding: `last_row = {last}`"
    is_total = any(re.match(r"(?i)(grand |sub)?total", cell) for cell in table.cells(rows[0]))
    if rows[0] == 0 or (is_total and 3 * table.count(rows) < table.row_count) or len(keyed.keys) == 1:
        return f"give it one or, if the row is a total or a heading, leave it out in a binding: {leave_out}"
    return f'if a blank means "as above", say in a binding `fill_down = [{column}]`; if the row is a total, {leave_out}'


def unknown_codes_error(
    keyed: KeyedRows, dim: Dimension, unknown: Sequence[str], members: Sequence[str], sources: Sequence[MemberSource]
) -> PopspecError:
    keys, file = keyed.keys.get(dim.name), keyed.table.file
    shown = first_few(unknown, lambda label: keyed.describe(keys.first_row(label)) if keys else keyed.binding.origin)
    if "" in unknown and keys:
        rows = (keys.codes == keys.labels.index("")).nonzero()[0]
        hint = _blank_key_hint(keyed, dim.name, rows.tolist())
        shown = first_few(rows, keyed.describe, keyed.table.count(rows) if keyed.table.columns else 0)
        return data_error("blank-key", f"{file} has a row with no {dim.name}", hint, shown)
    first = brief(unknown[0])
    if found := diagnose(unknown[0], members, unknown):
        message = f"`{first}` in {file} is not a known {dim.name}: {found[0]}"
        return data_error("damaged-code", message, _filled_in(found[1], dim.name, keyed.columns.get(dim.name)), shown)
    known_in = " or ".join(list(dict.fromkeys(source.file for source in sources))[:3]) or "the data"
    own = set(keys.labels if keys else ())
    if lacking := [member for member in members if member not in own]:
        shown = (*shown, f"in {known_in} but not in {file}: {_some_labels(lacking)}")
    close = nearest(first, lacking[:2000]) if not first.isdigit() else None
    if close and (edges := read_interval(first)) and read_interval(close) not in (None, edges):
        hint = "these are other brackets: give the method's own or, in a binding, add narrower ones up with `merge`"
    elif close:
        hint = f"did you mean `{close}`? Then say in a binding: "
        hint += f"`recode.{dim.name} = {{ {quoted(unknown[0])} = {quoted(close)} }}`"
    elif dim.role == "geography" and neighbours(unknown, lacking):
        hint = _RECODE
    else:
        hint = "correct it or, in a binding, translate it (`recode`, `merge`) "
        hint += f'or leave such rows out (`skip_unknown = ["{dim.name}"]`)'
        if dim.role == "time" and dim.origin == "list":
            hint = f"change the range of `{dim.name}` in the spec, or with `--set` if params give it; else {hint}"
    return data_error("unknown-code", f"{file} has the {dim.name} `{first}`, which is not in {known_in}", hint, shown)


def unmatched_members_error(
    spec: InputSpec,
    files: str,
    dim: Dimension,
    own: Sequence[str],
    lacking: Sequence[str],
    sources: Sequence[MemberSource],
) -> PopspecError:
    """Return the error for a required input that has no row at all for some members."""
    other = next(source for source in sources if lacking[0] in source.labels)
    theirs = set(other.labels)
    shown = [f"in {other.file} but not in {files}: {_some_labels([m for m in lacking if m in theirs])}"]
    if extra := [label for label in own if label not in theirs]:
        shown.append(f"in {files} but not in {other.file}: {_some_labels(extra)}")
    if rest := [member for member in lacking if member not in theirs]:
        shown.append(f"in other tables but not in {files}: {_some_labels(rest)}")
    is_whole_parent = len(neighbours(lacking, own)) < len(neighbours(lacking, lacking)) > 1
    hint = _RECODE if extra else lacking_rows_hint(spec, may_be_zero=not is_whole_parent and dim.role != "time")
    hint += f". {_RECODE.capitalize()}" * (is_whole_parent and not extra)
    if extra and (found := diagnose(extra[0], lacking)):
        shown, hint = [*shown, f"`{brief(extra[0])}`: {found[0]}"], found[1].replace("DIM", dim.name)
    return data_error("absent-cell", f"`{spec.name}` has no data for {dim.name} `{brief(lacking[0])}`", hint, shown)


def reject_damaged_members(dim: Dimension, labels: Sequence[str], sources: Sequence[MemberSource]) -> None:
    """Reject members such as `1005.0`, or `1005` beside `01005`, which can only be damaged codes."""
    if not labels or (len(set(map(len, labels))) == 1 and labels[0].isdigit()):
        return
    bad = damaged_labels(labels, dim.role == "geography")
    padded = {label.lstrip("0") for label in labels if label[:1] == "0" and re.fullmatch("0[0-9]{3,}", label)} - {""}
    bad = bad or [label for label in labels if label in padded and len(label) > 2]
    if bad and (found := diagnose(bad[0], labels)):
        source = next(source for source in sources if bad[0] in source.labels)
        message = f"`{bad[0]}` in {source.file} is a damaged {dim.name}: {found[0]}"
        raise data_error(
            "damaged-code", message, _filled_in(found[1], dim.name, source.column), [f"such codes: {_some_labels(bad)}"]
        )
