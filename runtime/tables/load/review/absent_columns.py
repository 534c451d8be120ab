"""Warns where a wide table has no column for some member."""

from collections.abc import Iterator, Sequence

from popspec.dsl.diagnostics import Diagnostic, format_names
from popspec.dsl.plan.program import InputSpec
from popspec.runtime.model.tree import Tree
from popspec.runtime.tables.load.keyed_rows import KeyedRows
from popspec.runtime.tables.load.match_columns import TableMatch
from popspec.runtime.tables.load.review.losses import warning
from popspec.runtime.tables.table import first_few


def absent_columns(tables: Sequence[KeyedRows], inputs: Sequence[InputSpec], tree: Tree) -> Iterator[Diagnostic]:
    """Warn where a wide table has no column for a member, which may be there under another spelling."""
    for spec in inputs:
        columns = [column for keyed in tables for column in keyed.value_columns if column.input.name == spec.name]
        for dim in spec.dims if columns and spec.default is not None else ():
            found = {column.fixed.get(dim) for column in columns}
            if None not in found and (lacking := [label for label in tree.axes[dim].labels if label not in found]):
                message = (
                    f"`{spec.name}` has no column for the {dim} {format_names(lacking)}, so it takes its default there"
                )
                hint = "if the file spells that column another way, give `labels` in the binding"
                yield Diagnostic("absent-column", message, spec.span, hint, severity="warning")


def absent_terms(match: TableMatch) -> Iterator[Diagnostic]:
    """Warn where one template of a `sum` lacks a column for members that the others have."""
    sums: list[dict[str, set[str]]] = []
    previous = None
    for template, columns in match.templates:
        if previous != (template.spec.name, template.value.term - 1):
            sums.append({})
        previous = template.spec.name, template.value.term
        indices = {column.index for column in columns}
        read = (it for it in match.value_columns if it.input is template.spec and it.index in indices)
        sums[-1][template.value.column.text] = {", ".join(sorted(map("=".join, it.unmerged.items()))) for it in read}
    for members in sums:
        for text, own in members.items():
            if lacking := sorted(set[str]().union(*members.values()) - own):
                message = (
                    f'{match.table.file} has no column "{text}" for some members, whose `sum` is of the others alone'
                )
                hint = "if the file spells it another way, rename it; if there is none, add a column of zeros"
                yield warning("absent-column", message, hint, first_few(lacking, str))
