"""Shows the inputs of a case as text tables."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from textwrap import fill

import numpy as np

from popspec.dsl.plan.literals import date_text
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import Dims
from popspec.runtime.kernels.arrays import Array, Mask, is_missing
from popspec.runtime.tables.load.members import is_stated
from popspec.runtime.trace.lineage import cells_where
from popspec.testing.harness.case import Case, changed_cells
from popspec.testing.harness.random_cells import plain_value
from popspec.testing.harness.subject import Subject

_ROWS, _VALUE_COLUMNS, _WIDTH = 30, 6, 116
_FEW_INPUTS = 8
"""If a failure rests on more inputs than this, those that are plain or the same in every cell get no column."""


def is_plain(subject: Subject, case: Case, name: str) -> bool:
    """Tell whether an input is as in the real data, or else has the least remarkable value in every cell."""
    return not changed_cells(case.inputs[name], case.baseline.get(name, plain_value(subject.inputs[name]))).any()


def format_cell(spec: InputSpec, value: Array, texts: Sequence[str]) -> str:
    if is_missing(np.asarray(value)):
        return "missing"
    if spec.kind in ("flag", "text"):
        return str(bool(value)).lower() if spec.kind == "flag" else texts[int(value)]
    return date_text(float(value)) if spec.kind == "date" else repr(float(value)).removesuffix(".0")


def format_case(subject: Subject, case: Case, names: Sequence[str], second: Case | None = None) -> str:
    """Return some inputs of a case, with those that have the same keys in one table.

    A `second` case stands beside the first. On the same tree, its changed cells are marked with `*`.
    """
    marked, remarks = dict[str, Mask](), list[str]()
    if second and second.has_tree_of(case):
        marked = {name: changed_cells(second.inputs[name], case.inputs[name]) for name in names}
    if len(names) > _FEW_INPUTS:
        names, remarks = _without_constants(subject, case, names, [name for name in marked if marked[name].any()])
    left = _tables(subject, case, names, marked, False)
    if second and left:
        right = _tables(subject, second, names, marked, True)
        left = _side_by_side([["The first case:"], *left], [["The second case:"], *right])
    blocks = [*left, [line for text in remarks for line in fill(text, _WIDTH, subsequent_indent="    ").splitlines()]]
    return "\n".join("".join(f"  {line}".rstrip() + "\n" for line in block) for block in blocks if block)


def _without_constants(
    subject: Subject, case: Case, names: Sequence[str], kept: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Return the inputs that need a column, and remarks on the others."""
    shown, plain, constants = [], 0, dict[str, list[str]]()
    for name in names:
        values = case.inputs[name]
        if name not in kept and is_plain(subject, case, name):
            plain += 1
        elif name in kept or case.from_real or changed_cells(values, _mode(values)).any():
            shown.append(name)
        else:
            constants.setdefault(format_cell(subject.inputs[name], _mode(values), case.texts), []).append(name)
    remarks = [f"{value} in every cell: {', '.join(alike)}" for value, alike in constants.items()]
    state = (
        "as in the real data" if case.from_real else "plain: blank where a cell may be, and else 1, or 0.5 if a share"
    )
    return shown, remarks + [f"{plain:,} of the {len(names):,} inputs that it rests on are {state}."] * bool(plain)


def _side_by_side(left: Sequence[list[str]], right: Sequence[list[str]]) -> list[list[str]]:
    """Return two runs of blocks as two columns, or one after the other if they are too wide for that."""
    widths = [max(len(line) for block in side for line in block) for side in (left, right)]
    if sum(widths) + 6 > _WIDTH:
        return [*left, *right]
    blocks = (zip_longest(one, other, fillvalue="") for one, other in zip(left, right, strict=True))
    return [[f"{one:<{widths[0] + 6}}{other}" for one, other in block] for block in blocks]


def _tables(
    subject: Subject, case: Case, names: Sequence[str], marked: Mapping[str, Mask], marks: bool
) -> list[list[str]]:
    by_keys: dict[Dims, list[InputSpec]] = {}
    for name in names:
        by_keys.setdefault(subject.inputs[name].dims, []).append(subject.inputs[name])
    return [
        _table(case, specs[start : start + _VALUE_COLUMNS], marked, marks)
        for specs in by_keys.values()
        for start in range(0, len(specs), _VALUE_COLUMNS)
    ]


def _mode(values: Array) -> Array:
    found, counts = np.unique(values, return_counts=True)
    return np.asarray(found[np.argmax(counts)] if values.size else np.nan)


def _rows(case: Case, specs: Sequence[InputSpec], marked: Mapping[str, Mask]) -> tuple[list[list[int]], list[str]]:
    """Return the cells to show, and remarks on the rest. A long table keeps to the rows that stand out."""
    tree, dims, remarks = case.tree, specs[0].dims, []
    wanted = np.ones(tree.shape(dims), bool)
    if wanted.size > _ROWS // 2:
        usual = {it.name: case.baseline[it.name] if case.from_real else _mode(case.inputs[it.name]) for it in specs}
        odd = [changed_cells(case.inputs[name], values) | marked.get(name, False) for name, values in usual.items()]
        wanted = np.any(odd, axis=0)
        wanted.flat[0] |= not wanted.any()
        if case.from_real:
            remarks += [f"the other {np.sum(~wanted):,} rows are as in the real data"]
        else:
            values = ", ".join(f"{it.name} = {format_cell(it, usual[it.name], case.texts)}" for it in specs)
            remarks += [f"in the other {np.sum(~wanted):,} rows, {values}"]
    cells = cells_where(tree, dims, wanted).tolist()
    more = [f"{len(cells) - _ROWS:,} more rows are not shown"] * (len(cells) > _ROWS)
    return cells[:_ROWS], more + remarks * (not wanted.all())


def _table(case: Case, specs: Sequence[InputSpec], marked: Mapping[str, Mask], marks: bool) -> list[str]:
    tree, space, dims = case.tree, case.tree.space, specs[0].dims
    keys = [
        (dim, level)
        for dim in specs[0].keys
        for level in (*reversed(space.ancestors(dim)), dim)
        if level == dim or is_stated(space, dim, level)
    ]

    def text(spec: InputSpec, cell: tuple[int, ...]) -> str:
        value, shown = case.inputs[spec.name][cell], format_cell(spec, case.inputs[spec.name][cell], case.texts)
        if marks:
            return shown + " *" * bool(spec.name in marked and marked[spec.name][cell])
        if spec.name in case.baseline and changed_cells(value, before := case.baseline[spec.name][cell]):
            return f"{shown} (was {format_cell(spec, before, case.texts)})"
        return shown

    cells, remarks = _rows(case, specs, marked)
    rows = [[*(level for _, level in keys), *(spec.name for spec in specs)]]
    for cell in map(tuple, cells):
        labels = [[*tree.axes[top].labels, ""][tree.parents(dim, top)[cell[dims.index(dim)]]] for dim, top in keys]
        rows.append([*labels, *(text(spec, cell) for spec in specs)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [*(" | ".join(map(str.ljust, row, widths)).rstrip() for row in rows), *(f"({it})" for it in remarks)]
