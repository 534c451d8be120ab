"""Warns of a column of figures that just misses a template, and names a member that no other column gives."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from difflib import SequenceMatcher

from popspec.dsl.diagnostics import Diagnostic, format_names
from popspec.dsl.plan.labels import read_interval, read_intervals
from popspec.runtime.tables.load.match_columns import TableMatch
from popspec.runtime.tables.load.review.losses import warning
from popspec.runtime.tables.load.wide_columns import WideColumn, WideTemplate
from popspec.runtime.tables.parse.keys import normalise_label
from popspec.runtime.tables.table import MAX_SHOWN, brief, quoted

_MAX_EXAMPLES = 50


def near_misses(matches: Sequence[TableMatch]) -> Iterator[Diagnostic]:
    for match in matches:
        taken = {index for other in matches if other.table.file == match.table.file for index in other.uses}
        for template, columns in match.templates:
            text, file = template.value.column.text, match.table.file
            if loose := {column.index: column.keys for column in columns if column.is_loose}:
                titles = format_names([brief(match.table.title(index)) for index in loose])
                message = f'{file}: not of the form "{text}", but read, since the others stop short of it: {titles}'
                yield warning("near-column", message, f"say so in the binding: {_listing(template, loose)}")
            spare = set(match.spare_figures) - taken - {column.index for column in columns}
            missed = {i: keys for dim in template.dims for i, keys in _missed(template, dim, columns, spare)}
            if missed := {index: keys for index, keys in missed.items() if not _is_given(keys, template, matches)}:
                names = [match.table.title(index) for index in missed]
                message = (
                    f'{file}: not read, though nearly of the form "{text}": {format_names(list(map(brief, names)))}'
                )
                hint = f"if it is part of `{template.spec.name}`, list it: {_listing(template, missed)}; "
                hint += f"if not, say `ignore = [{', '.join(map(quoted, names[:MAX_SHOWN]))}]`"
                yield warning("near-column", message, hint)


def _listing(template: WideTemplate, more: Mapping[int, Mapping[str, str]]) -> str:
    value, name = template.value, template.spec.name

    def entry(column: str, members: Mapping[str, str]) -> str:
        keys = ", ".join(f"{dim} = {quoted(label)}" for dim, label in {**members, **value.keys}.items())
        settings = f", keys = {{ {keys} }}" * bool(keys) + f", scale = {value.scale:.15g}" * (value.scale != 1)
        return f"{{ column = {quoted(column)}{settings} }}" if settings else quoted(column)

    entries = [entry(template.table.title(index), more[index]) for index in list(more)[:MAX_SHOWN]]
    if len((template.binding.values or {})[name]) > 1:
        return f"`{', '.join(entries)}` beside the others in `values.{name}`"
    return f"`values.{name} = [{', '.join([entry(value.column.text, {}), *entries])}]`"


def _is_given(keys: Mapping[str, str], template: WideTemplate, matches: Sequence[TableMatch]) -> bool:
    """Tell whether another column of the file gives the input these members."""
    own = (match for match in matches if match.table.file == template.table.file)
    columns = (column for match in own for column in match.value_columns if column.input is template.spec)
    return any(all(_same(it.unmerged.get(dim, ""), label) for dim, label in keys.items()) for it in columns)


def _same(a: str, b: str) -> bool:
    return normalise_label(a) == normalise_label(b)


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold()[:200]


def _is_close(a: str, b: str) -> bool:
    return bool(b) and SequenceMatcher(None, a, b).ratio() >= 0.8


def _missed(
    template: WideTemplate, dim: str, columns: Sequence[WideColumn], spare: Collection[int]
) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield each spare column that seems to be for a member of `dim`, and its keys."""
    if dim in template.binding.labels or dim not in template.space.dimensions:
        return
    table, root = template.table, template.space.root(dim)
    examples = {tuple({**it.keys, dim: ""}.values()): it for it in columns if not it.is_loose}
    for names in (table.header, *table.other_names):
        for column in template.fitting(names, dim):
            is_part = any(template.is_beside(column, it, dim) for it in columns) and root.role != "time"
            if column.index in spare and is_part and not any(template.overlap(column, it, dim) for it in columns):
                yield column.index, dict(column.keys)
        for example in list(examples.values())[:_MAX_EXAMPLES]:
            given = {
                normalise_label(it.keys[dim]) for it in columns if {**it.keys, dim: ""} == {**example.keys, dim: ""}
            }
            for index in sorted(it for it in spare if it < len(names)):
                if label := _member_in(names[index], example, dim, given, root.members, root.role == "time"):
                    yield index, {**example.keys, dim: label}
    if root.members is None and root.role != "time" and len(template.dims) == 1:
        read = list(filter(None, read_intervals([it.keys[dim] for it in columns])))
        for index in sorted(spare) if read else ():
            if label := _end_group(table.title(index), min(read).low, max(it.high for it in read)):
                yield index, {dim: label}
    if root.members is None and root.role != "time" and len(template.dims) == 1 and len(columns) > 2:
        between = [i for i in range(columns[0].index, columns[-1].index) if i not in {it.index for it in columns}]
        for index in between if len(between) <= min(2, len(columns) // 3) else ():
            name = table.title(index)
            if index in spare and not re.search("(?i)total|all|median|mean|[0-9]", name):
                yield index, {dim: name}


def _end_group(name: str, low: float, high: float) -> str | None:
    """Return the member for a column whose whole name is the range just below `low`, or just above `high`."""
    if over := re.fullmatch(r"(?i)(?:over|above|more than|>) ?([0-9]+)\D*", name):
        return f"{high:.15g}+" if high - int(over[1]) in (0, 1) else None
    own = None if name.isdigit() else read_interval(name)
    return name if own and (own.high == low or own.low == high) else None


def _member_in(
    name: str, example: WideColumn, dim: str, given: Collection[str], members: Sequence[str] | None, is_time: bool
) -> str | None:
    """Return the member that a name has in place of an example's, if it is not `given` and the rest is much alike."""
    (start, end), own = example.spans[dim], example.keys[dim]
    before, after = _letters(example.name[:start]), _letters(example.name[end:])
    if own.isdigit():
        for found in re.finditer("[0-9]+", name):
            label = normalise_label(found[0])
            is_member = (label in members if members else True) and (not is_time or len(found[0]) == len(own))
            head, tail = _letters(name[: found.start()]), _letters(name[found.end() :])
            is_bare = bool(members) and not (before or after) and len(head + tail) < 10
            is_alike = (head == before and tail.startswith(after)) or is_bare or _is_close(head + tail, before + after)
            if is_member and label not in given and is_alike:
                return label if is_time or members or not tail[len(after) :] else name[found.start() :]
        return None
    if members is not None:
        absent = [member for member in members if normalise_label(member) not in given][:_MAX_EXAMPLES]
        return next((it for it in absent if _is_close(_letters(name), before + _letters(it) + after)), None)
    stop = len(name) - (len(example.name) - end)
    rest, label = _letters(name[:start] + name[stop:]), name[start:stop].strip()
    is_alike = len(before + after) > 3 and (_is_close(rest, before + after) or sorted(rest) == sorted(before + after))
    return label if start < stop and is_alike and normalise_label(label) not in given else None
