"""What a run may use: cores, memory, a disk and a cluster. No result depends on any of it, to the last bit."""

import os
import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial
from math import prod
from operator import call
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from attrs import evolve, field, frozen

from popspec.runtime.kernels.arrays import Array
from popspec.runtime.system import progress
from popspec.runtime.system.memory import pooled, raise_trim_threshold, release_pool, shared_with_forks
from popspec.runtime.system.scratch import Scratch
from popspec.runtime.system.threads import in_threads

if TYPE_CHECKING:
    from popspec.runtime.system.cluster import Cluster

Item = TypeVar("Item")
Result = TypeVar("Result")
BLOCKS_IN_A_PART = 4
_MANY_STEPS, _CELLS_PER_STEP = 500, 4_000


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@frozen
class Resources:
    """With a `scratch` folder, large arrays are kept there, unless the whole run fits in `memory` bytes."""

    threads: int = field(factory=cores)
    block_cells: int = 500_000
    """The size of the largest value in a block, which should fit in the processor's cache."""
    memory: int | None = None
    scratch: Scratch | None = None
    cluster: "Cluster | None" = None
    sizes_only: bool = False
    """Whether the run is only being planned, so that the values of large tables need not be read."""
    may_fork: bool = False
    """Whether processes may be forked. That is not safe inside a user's program, nor on systems other than Linux."""
    forks: bool = False
    """Whether the cores are used by forked processes, in place of threads."""

    @property
    def part_cells(self) -> int:
        """How many cells of a large table a thread reads or writes at once."""
        usual = BLOCKS_IN_A_PART * self.block_cells
        return usual if self.memory is None else max(1, min(usual, self.memory // (400 * self.threads)))

    def for_stage(self, steps: int, stored_cells: int) -> "Resources":
        """Return the resources for so many array operations, which fill arrays of so many cells.

        Threads share many operations badly. But memory that processes share is slow to fill, as its pages are small.
        """
        is_worthwhile = steps >= _MANY_STEPS and stored_cells <= _CELLS_PER_STEP * steps
        return evolve(self, forks=self.may_fork and self.threads > 1 and is_worthwhile)

    def empty(self, shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> Array:
        """Allocate an array. Under a memory limit the pool is not used, because it holds on to freed pages."""
        if self.forks:
            return shared_with_forks(shape, dtype)
        if self.memory is not None or prod(shape) <= self.block_cells:
            return np.empty(shape, dtype)
        return pooled(shape, dtype)

    def each(
        self,
        description: str,
        work: Callable[..., Result],
        shared: tuple[Any, ...],
        items: Sequence[Item],
        sizes: Sequence[int] = (),
    ) -> list[Result]:
        """Return `work(*shared, item)` for each item. If several raise, the error of the earliest item is raised.

        The items' `sizes`, in any unit, help forked processes to share them evenly.
        """
        with closing(self.results(work, shared, items, sizes)) as results:
            return progress.tracked(results, description, len(items))

    def results(
        self,
        work: Callable[..., Result],
        shared: tuple[Any, ...],
        items: Sequence[Item],
        sizes: Sequence[int] = (),
        ahead: int = sys.maxsize,
    ) -> Generator[Result, None, None]:
        """Yield in turn what `each` returns. Threads begin no more than `ahead` items beyond those yielded."""
        raise_trim_threshold(min(16 * self.part_cells, 2**25 - 2**16))
        if self.cluster:
            yield from self.cluster.map(work, shared, items)
            return
        threads = max(1, min(self.threads, len(items)))
        if self.forks and threads > 1:
            from popspec.runtime.system.workers import Workers

            release_pool()  # A process takes longer to fork, and to end, the more pages it has.
            with Workers(partial(work, *shared), threads) as workers:
                if workers.pool:
                    yield from workers.map(call, items, sizes)
                    return
        yield from in_threads(partial(work, *shared), items, threads, ahead)
