"""Drafts a binding. What reads the data without error is written as a setting, and all else as a comment."""

import os
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from attrs import define, field

from popspec.draft_binding import guesses
from popspec.draft_binding.trials import Bench, Column, Outcome, setting
from popspec.dsl.diagnostics import Diagnostic, format_names
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import Space
from popspec.runtime.tables.bindings.shipped import shipped_description, shipped_names, shipped_settings
from popspec.runtime.tables.formats.layout.model import Layout
from popspec.runtime.tables.inspect import TableProfile, profile_file, tables_at
from popspec.runtime.tables.table import brief, fold, quoted

_MAX_SHIPPED_TRIED = 6


@define
class TableDraft:
    """One `[[table]]`. `keys` and `values` hold what has been read; `failed` says why each other line was not."""

    profile: TableProfile
    head: list[str]
    shipped: Mapping[str, Any]
    keys: dict[str, str] = field(factory=dict)
    values: dict[str, Column] = field(factory=dict)
    failed: dict[str, tuple[Column, Diagnostic]] = field(factory=dict)
    warnings: Sequence[Diagnostic] = ()


def draft_binding(space: Space, inputs: Sequence[InputSpec], paths: Sequence[Path], folder: Path) -> str:
    """Return the text of a binding that will lie in `folder`."""
    bench = Bench(space, inputs, folder)
    lines = [
        "# A draft. Each setting has been tried on the data. A line that begins with # is a guess, a gap or a note."
    ]
    found: list[str] = []
    for file in (file for path in paths for file in tables_at(path)):
        draft = _draft_table(file, bench)
        others = [name for name in found if name not in draft.values]
        table = _table_lines(draft, bench, others)
        if others != found and bench.try_lines([*lines, *table], found).error:  # The files have cells in common.
            table = _table_lines(draft, bench, found)
        lines += ["", *table]
        found += [name for name in draft.values if name not in found]
    if found and lines.count("[[table]]") > 1 and (error := bench.try_lines(lines, found).error):
        lines += ["", "# Each table reads alone, but not yet with the others.", *_comment(error)]
    if lacking := [spec.name for spec in inputs if spec.name not in found and spec.required]:
        lines += ["", f"# Still to bind: {', '.join(lacking)}"]
    return "\n".join(lines) + "\n"


def _path(file: Path, folder: Path) -> str:
    """Return a relative path, unless it would climb to the root of the disk."""
    file, folder = (Path(os.path.realpath(file.parent), file.name), Path(os.path.realpath(folder)))
    is_near = file.parts[:2] == folder.parts[:2]
    return (Path(os.path.relpath(file, folder)) if is_near else file).as_posix()


def _draft_table(file: Path, bench: Bench) -> TableDraft:
    names = frozenset(map(fold, [*bench.space.dimensions, *(spec.name for spec in bench.inputs)]))
    tables = profile_file(file, Layout(expected=names), bench.opener)
    best = max(tables, key=lambda table: (len(names.intersection(map(fold, table.header))), table.rows))
    head = ["[[table]]", f"file = {quoted(_path(file, bench.folder))}"]
    choice = [
        f"{part} = {quoted(best.facts[part])}  # among: {brief(', '.join(others), 200)}"
        for part in ("member", "sheet")
        if part in best.facts and len(others := dict.fromkeys(it.facts.get(part, "") for it in tables)) > 1
    ]
    drafts = []
    for like, shipped in _shipped_that_may_fit(tables, bench)[:_MAX_SHIPPED_TRIED]:
        own = [*head, *shipped_description(like), f"like = {quoted(like)}", *(() if "sheet" in shipped else choice)]
        if not bench.try_table(own, {}, {}).error:
            profile = best
            if "header" in shipped:
                profile = profile_file(file, bench.parse(own).tables[0].layout, bench.opener)[0]
            drafts.append(_tried(TableDraft(profile, own, shipped), bench))
            if drafts[-1].values or not drafts[0].failed:
                return drafts[-1]
    if drafts:
        return drafts[0]
    if best.error and best.error.diagnostics[0].code != "no-header":
        raise best.error
    return _tried(TableDraft(best, [*head, *choice], {}), bench)


def _shipped_that_may_fit(tables: Sequence[TableProfile], bench: Bench) -> list[tuple[str, dict[str, Any]]]:
    """Return the shipped bindings whose signs a file shows, those that best suit the method first."""
    shown = {fold(text) for table in tables for text in (*table.header, *table.facts.values())}
    wanted = {dim for spec in bench.inputs for dim in spec.dims}

    def suitability(shipped: Mapping[str, Any]) -> tuple[int, float, int]:
        keys = shipped.get("keys", {})
        fits = sum(1 if dim in bench.space.dimensions else -0.01 if dim == "state" else -0.1 for dim in keys)
        return (
            len(wanted.intersection(keys)),
            fits,
            sum(spec.name in shipped.get("values", ()) for spec in bench.inputs),
        )

    def has_signs(signs: Sequence[str]) -> bool:
        return bool(signs) and all(any(fnmatchcase(text, fold(sign)) for text in shown) for sign in signs)

    fitting = [(name, its) for name in shipped_names() if has_signs((its := shipped_settings(name)).get("signs", ()))]
    return sorted(fitting, key=lambda fit: suitability(fit[1]), reverse=True)


def _tried(draft: TableDraft, bench: Bench) -> TableDraft:
    """Fill in the keys and values that read: all together if they can, and else each that can."""
    table, space = draft.profile, bench.space
    if table.error:
        return draft
    keys = {dim: key for dim in space.dimensions if (key := guesses.key(dim, table, space, draft.shipped))}
    values = {it.name: value for it in bench.inputs if (value := guesses.value(it, table, space, keys, draft.shipped))}
    wide = {dim for value in values.values() for dim in guesses.dimensions_in(value)}
    keys = {dim: key for dim, key in keys.items() if dim not in wide}

    def attempt(keys: Mapping[str, str], values: Mapping[str, Any]) -> Outcome:
        return bench.try_table(draft.head, keys, values)

    if not (outcome := attempt(keys, values)).error:
        draft.keys, draft.values = keys, values
    else:
        for dim, key in keys.items():
            if error := attempt({**draft.keys, dim: key}, {}).error:
                draft.failed[dim] = key, error
            else:
                draft.keys[dim] = key
        for name, value in values.items():
            if error := attempt(draft.keys, {**draft.values, name: value}).error:
                draft.failed[name] = value, error
            else:
                draft.values[name] = value
        outcome = attempt(draft.keys, draft.values)
    draft.warnings = outcome.warnings
    return draft


def _comment(problem: Diagnostic) -> list[str]:
    texts = (problem.message, *problem.members[:2], *[f"hint: {problem.hint}"] * bool(problem.hint))
    return [f"#   {brief(text, 400)}" for text in texts]


def _failures(draft: TableDraft, names: Sequence[str]) -> Iterator[str]:
    for name in (name for name in names if name in draft.failed):
        text, error = draft.failed[name]
        yield f"# {setting(name, text)}"
        yield from _comment(error)


def _may_hold(shipped: Mapping[str, Any], spec: InputSpec, space: Space) -> bool:
    """A shipped binding's table holds no input of other areas than its own."""
    areas = [dim for dim in spec.dims if space.root(dim).role == "geography"]
    return "keys" not in shipped or all(dim in shipped["keys"] for dim in areas)


def _table_lines(draft: TableDraft, bench: Bench, found: Sequence[str]) -> list[str]:
    table, space, keys = draft.profile, bench.space, draft.keys
    if table.error:
        return [f"# {line}" for line in (*draft.head, "header = false")] + _comment(table.error.diagnostics[0])
    lines = [*draft.head, *guesses.total_rows(table, keys if not draft.shipped else {})]
    for warning in draft.warnings:
        lines += ["# A run will warn:", *_comment(warning)]

    tried = [
        *draft.values.values(),
        *(text for name, (text, _) in draft.failed.items() if name not in space.dimensions),
    ]
    taken = {*map(str, tried), *(key.strip("{}") for key in keys.values())}
    inputs = [spec for spec in bench.inputs if _may_hold(draft.shipped, spec, space)]
    others = [spec for spec in inputs if spec.name not in (*found, *draft.values, *draft.failed)]
    guessed = {spec.name: guesses.likely_value(spec, table, space, keys, taken) for spec in others}
    wanted = [spec for spec in inputs if spec.name in (*draft.values, *draft.failed) or not tried]
    wide = {dim for value in (*tried, *guessed.values()) for dim in guesses.dimensions_in(value)}
    lines += ["", "[table.keys]", *map(setting, keys, keys.values()), *_failures(draft, list(space.dimensions))]
    for dim in dict.fromkeys(dim for spec in wanted for dim in spec.keys):
        if dim not in (*keys, *draft.failed, *wide):
            lines.append(guesses.likely_key(dim, table, space))
    if not draft.shipped:
        lines += guesses.compound_keys(table, space, keys | {dim: str(key) for dim, (key, _) in draft.failed.items()})

    lines += ["", "[table.values]"]
    for name, value in draft.values.items():
        lines.append(
            f"# {setting(name, value)}  # an earlier file has it too" if name in found else setting(name, value)
        )
    lines += _failures(draft, [spec.name for spec in bench.inputs])
    lines += [f"# {setting(name, guess)}" for name, guess in guessed.items()]
    if guesses.UNKNOWN in guessed.values():
        unused = [brief(it.name, 40) for it in table.columns if it.kind == "numbers" and it.name not in taken]
        lines += [f"# Its columns of numbers: {format_names(unused, 8)}"] if unused else []
    return lines
