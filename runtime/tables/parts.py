"""Writes Parquet. A large table is a folder of parts, which are written side by side and whose rows follow on."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import product
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pyarrow as pa
from attrs import evolve, frozen

from popspec.dsl.plan.ops import Kind
from popspec.runtime.bound import Bound
from popspec.runtime.kernels.arrays import Array
from popspec.runtime.resources import Resources
from popspec.runtime.streaming.disk import Write
from popspec.runtime.tables.longform import Chunk, LongForm, output_form

_GROUPS_IN_A_PART = 8
_MOST_OPEN = 32
"""How many files of one output a thread may write at once."""
_SAMPLE = 2**16
_Append = Callable[[LongForm, Chunk], None]


def write_parquet(path: Path, form: LongForm, resources: Resources) -> None:
    groups = form.chunks(resources.block_cells)
    if len(groups) <= _GROUPS_IN_A_PART:
        with _file(path, statistics=True) as append:
            for group in groups:
                append(form, group)
        return
    parts = [groups[start : start + _GROUPS_IN_A_PART] for start in range(0, len(groups), _GROUPS_IN_A_PART)]
    resources.each(f"Writing {form.name}", _write_part, (path.absolute(), form), list(enumerate(parts)))
    drop_drafts(path)


def _write_part(folder: Path, form: LongForm, part: tuple[int, Sequence[Chunk]]) -> None:
    with _part(folder, f"{part[0]:06}") as append:
        for group in part[1]:
            append(form, group)


def drop_drafts(folder: Path) -> None:
    """Remove what a worker had begun when it was lost."""
    for draft in folder.glob(".*"):
        draft.unlink()


def sinkable(bound: Bound) -> dict[int, str]:
    """Return, by id, the large outputs of which a block's cells would be a few runs of rows."""
    tree, outputs, found = bound.tree, bound.plan.outputs, {}
    uses = Counter(output.op for output in outputs.values())
    for name, output in outputs.items():
        type, keys = bound.plan.ops[output.op].type, output.keys
        is_large = tree.cells(keys) > _GROUPS_IN_A_PART * bound.resources.block_cells
        if is_large and type.kind is Kind.NUMBER and uses[output.op] == 1:
            areas = type.dims[-1]
            if tree.axes[areas].in_member_order and tree.cells(keys[: keys.index(areas)]) <= _MOST_OPEN:
                found[output.op] = name
    return found


def sinks_into(folder: Path, bound: Bound) -> dict[int, "PartsSink"]:
    forms = {at: output_form(bound, name, np.empty(())) for at, name in sinkable(bound).items()}
    rows = bound.resources.block_cells
    return {at: PartsSink(folder.absolute() / f"{form.name}.parquet", form, rows) for at, form in forms.items()}


@frozen(eq=False)
class PartsSink:
    """Writes an output's rows as its blocks are made. Each choice of the keys before the areas has its own parts."""

    folder: Path
    form: LongForm
    rows: int

    @contextmanager
    def opened(self) -> Iterator[Write]:
        at, whole = self.form.keys.index(self.form.type.dims[-1]), self.form.everything
        leads = list(product(*([range(member, member + 1) for member in members] for members in whole[:at])))
        files: list[_Append] = []

        def write(span: range, values: Array) -> None:
            form = evolve(self.form, values=values, start=span.start)
            for number, lead in enumerate(leads):
                if number == len(files):
                    files.append(stack.enter_context(_part(self.folder, f"{number:02}-{span.start:09}")))
                for group in form.chunks(self.rows, (*lead, span, *whole[at + 1 :])):
                    files[number](form, group)

        with ExitStack() as stack:
            yield write


@contextmanager
def _part(folder: Path, name: str) -> Iterator[_Append]:
    """A part gets its name when it is whole, so that writing it again, as after the loss of a worker, does no harm."""
    folder.mkdir(exist_ok=True)
    draft = folder / f".{uuid4().hex}"
    with _file(draft, statistics=False) as append:  # They would treble the time.
        yield append
    draft.replace(folder / f"part-{name}.parquet")


@contextmanager
def _file(path: Path, statistics: bool) -> Iterator[_Append]:
    writer = None

    def append(form: LongForm, group: Chunk) -> None:
        nonlocal writer
        table = form.table(group, encoded=True)
        writer = writer or stack.enter_context(_writer(file, form, table, statistics))
        writer.write_table(pa.Table.from_arrays(table.columns, schema=writer.schema))

    with pa.OSFile(bytes(path), "wb") as file, ExitStack() as stack:
        yield append


def _writer(file: Any, form: LongForm, first: Any, statistics: bool) -> Any:
    import pyarrow.parquet

    full = {title for columns in form.columns for title, column in columns.items() if not column.null_count}
    full |= {form.name} if form.complete else set()
    schema = pa.schema([column.with_nullable(column.name not in full) for column in first.schema])
    is_dense = form.type.kind is Kind.NUMBER and not _shrinks(first.columns[-1])
    return pyarrow.parquet.ParquetWriter(
        file,
        schema,
        use_dictionary=[column.name for column in schema if pa.types.is_dictionary(column.type)],
        compression={name: "none" if is_dense and name == form.name else "snappy" for name in schema.names},
        write_statistics=statistics,
        write_batch_size=_SAMPLE,
        store_schema=False,  # So that keys are read back as text, not as categories.
    )


def _shrinks(numbers: Any) -> bool:
    """Tell whether numbers repay compression. Those that are not rounded seldom do, and it takes ten times as long."""
    sample = numbers.chunk(0).buffers()[1][:_SAMPLE]
    return bool(len(pa.compress(sample, "snappy")) < 0.9 * len(sample))
