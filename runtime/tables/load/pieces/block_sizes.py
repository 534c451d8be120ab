"""Chooses the blocks of areas in which to read large tables, and how many threads a cap on memory has room for."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from attrs import evolve

from popspec.runtime.kernels.arrays import Array, Floats
from popspec.runtime.system.resources import Resources
from popspec.runtime.tables.formats.detect import Opener
from popspec.runtime.tables.load.match_columns import ValueColumn
from popspec.runtime.tables.load.pieces.block_reader import Blocks
from popspec.runtime.tables.load.pieces.parquet_keys import most_cells
from popspec.runtime.tables.load.pieces.text_rows import TextBlocks

_TASKS_PER_THREAD = 4
"""How many blocks each thread should have, so that none waits long for the last."""
_WAITING_SHARE = 0.2
"""The share of a value's memory that it takes while another input is being filled."""


def values_held(table: Blocks, columns: Sequence[ValueColumn]) -> Array:
    """Return the memory that each area's rows take while a block is filled, in units of `BYTES_PER_CELL`."""
    if isinstance(table, TextBlocks):
        return table.work(columns)
    widest = max(Counter(column.input.name for column in columns).values())
    return table.counts * (widest + _WAITING_SHARE * (len(columns) - widest))


def with_room_for(size: int, opener: Opener) -> Resources:
    """Return the resources with no more threads than can each take `size` bytes under the cap."""
    resources, room = opener.resources, opener.room
    if room is None:
        return resources
    return evolve(resources, threads=max(1, min(resources.threads, room // max(1, size))))


def block_edges(large: Sequence[Blocks], work: Floats, held: Floats, resources: Resources) -> list[int]:
    """Return the edges of blocks that share the `work` of the areas, at the starts of pieces where one is near.

    Under a cap, no block of several areas has more of the values that are `held` than a thread has room for.
    """
    before, held_before, areas = np.append(0, np.cumsum(work)), np.append(0, np.cumsum(held)), len(work)
    most = min(resources.part_cells, max(resources.block_cells, before[-1] // (_TASKS_PER_THREAD * resources.threads)))
    starts = np.unique(np.concatenate([[0, areas], *(table.lowest for table in large)]))
    edges = [0]

    def reach(cells: float) -> int:
        limits = (before, cells), (held_before, most_cells(resources))
        ends = (int(np.searchsorted(sums, sums[edges[-1]] + more, side="right")) - 1 for sums, more in limits)
        return max(edges[-1] + 1, min(ends))

    while (edge := edges[-1]) < areas:
        farthest = reach(most)
        start = int(starts[np.searchsorted(starts, farthest, side="right") - 1])
        if 2 * (start - edge) < farthest - edge:  # A piece that is cut is read for each of its blocks.
            later = int(starts[np.searchsorted(starts, farthest)])
            start = later if later <= reach(resources.part_cells) else farthest
        edges.append(start)
    return edges
