"""Cuts a large table into a folder of part files, written in parallel and named in the order of their rows."""

from collections import Counter
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from uuid import uuid4

import numpy as np
from attrs import evolve, frozen

from popspec.dsl.plan.ops import Kind
from popspec.runtime.kernels.arrays import Array
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.system.resources import Resources
from popspec.runtime.tables.write.long_form import Chunk, LongForm, output_form
from popspec.runtime.tables.write.parquet.file import write_file

_GROUPS_IN_A_PART = 8
_MAX_RUNS = 4
"""A block is written as a part for each run of its rows, so more runs would make parts too small."""


def write_parquet(path: Path, form: LongForm, resources: Resources) -> dict[Path, str]:
    """Write a table as one file or a folder of parts, and return the SHA-256 of each file."""
    groups = form.chunks(resources.block_cells)
    if is_one_file(form, resources):
        return {path: write_file(path, form, groups)}
    starts = enumerate(range(0, len(groups), _GROUPS_IN_A_PART))
    parts = [(f"{number:06}", groups[start : start + _GROUPS_IN_A_PART]) for number, start in starts]
    return dict(resources.each(f"Writing {form.name}", _write_part, (path.absolute(), form), parts))


def is_one_file(form: LongForm, resources: Resources) -> bool:
    return len(form.chunks(resources.block_cells)) <= _GROUPS_IN_A_PART


def drop_drafts(folder: Path) -> None:
    """Remove the temporary files left by a worker that died while writing."""
    for draft in folder.glob(".*"):
        draft.unlink()


def sinkable(bound: BoundPlan) -> dict[int, str]:
    """Return the names, by operation id, of the large outputs that can be written block by block.

    The cells of one block must form only a few ranges of consecutive rows in the output.
    """
    tree, outputs, found = bound.tree, bound.plan.outputs, {}
    uses = Counter(output.op for output in outputs.values())
    for name, output in outputs.items():
        type, keys = bound.plan.ops[output.op].type, output.keys
        is_large = tree.cells(keys) > _GROUPS_IN_A_PART * bound.resources.block_cells
        if is_large and type.kind is Kind.NUMBER and uses[output.op] == 1:
            areas = type.dims[-1]
            if tree.axes[areas].in_member_order and tree.cells(keys[: keys.index(areas)]) <= _MAX_RUNS:
                found[output.op] = name
    return found


def sinks_into(folder: Path, bound: BoundPlan) -> dict[int, "PartsSink"]:
    sinks, nothing, resources = {}, np.empty(()), bound.resources
    for op_id, name in sinkable(bound).items():
        # `output_form` broadcasts the placeholder, which would then be pickled at full size for each worker.
        form = evolve(output_form(bound, name, nothing), values=nothing)
        path = folder.absolute() / f"{name}.parquet"
        sinks[op_id] = PartsSink(path, form, resources.part_cells)
    return sinks


@frozen(eq=False)
class PartsSink:
    """Writes an output's rows as its blocks are computed.

    A block gives one part file for each combination of the keys that come before the areas.
    """

    folder: Path
    form: LongForm
    rows: int

    def write(self, span: range, values: Array) -> dict[Path, str]:
        form, whole = evolve(self.form, values=values, start=span.start), self.form.everything
        area_key, parts = form.keys.index(form.type.dims[-1]), []
        for number, lead in enumerate(product(*whole[:area_key])):
            run = (*(range(member, member + 1) for member in lead), span, *whole[area_key + 1 :])
            parts.append((f"{number}-{span.start:09}", form.chunks(self.rows, run)))
        return dict(_write_part(self.folder, form, part) for part in parts)


def _write_part(folder: Path, form: LongForm, part: tuple[str, Sequence[Chunk]]) -> tuple[Path, str]:
    """Write a part under a temporary name and then rename it, so that a task can safely be retried."""
    folder.mkdir(exist_ok=True)
    draft = folder / f".{uuid4().hex}"
    digest = write_file(draft, form, part[1])
    return draft.replace(folder / f"part-{part[0]}.parquet"), digest
