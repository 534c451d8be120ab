"""How much memory there is, and all tuning of the allocators."""

import mmap
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from math import prod
from pathlib import Path

import numpy as np

from popspec.dsl.diagnostics import Diagnostic, PopspecError, Span
from popspec.runtime.kernels.arrays import Array

PROGRAM_BYTES = 200_000_000
"""What Python takes with popspec's libraries, and the buffers with which it reads and writes."""
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory() -> int:
    """Return the bytes of memory in this machine, or in its container if that has fewer."""
    import psutil

    sizes = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            sizes.append(int(Path(path).read_text()))
    return min(sizes)


def megabytes(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB" if size >= 1e6 else "under 1 MB"


def ensure_fits(what: str, shape: Sequence[int], itemsize: int, span: Span | None, could_stream: bool = False) -> None:
    """Raise an error for an array that would take over half of memory, leaving no room to compute with it.

    `could_stream` says that the run has no cap on memory, under which the array might be kept on disk.
    """
    cells = prod(map(int, shape))
    if cells * itemsize > memory() // 2:
        message = (
            f"{what} would have {' × '.join(f'{size:,}' for size in shape)} = {cells:,} cells and take "
            f"{cells * itemsize / 1e9:,.1f} GB, past the limit of {memory() / 2e9:,.1f} GB (half this machine's memory)"
        )
        hint = "if most cells are empty, as with flows between areas, list the pairs as one dimension"
        hint += "; or use --memory" if could_stream else ""
        raise PopspecError(Diagnostic("too-large", message, span, hint))


def pooled(shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> Array:
    """Return an empty array from Arrow's pool, whose default allocator reuses freed pages without zeroing them.

    The command on Linux gives the pool the system's allocator instead: see `__main__`.
    """
    import pyarrow as pa

    return np.frombuffer(pa.allocate_buffer(prod(shape) * dtype.itemsize), dtype).reshape(shape)


def shared_with_forks(shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> Array:
    """Return an empty array that processes forked from this one can fill."""
    return np.frombuffer(mmap.mmap(-1, max(1, prod(shape) * dtype.itemsize)), dtype, prod(shape)).reshape(shape)


def release_pool() -> None:
    """Return Arrow's freed memory to the system. Otherwise Arrow keeps it, and numpy cannot use it."""
    import pyarrow as pa

    pa.default_memory_pool().release_unused()


@cache
def raise_trim_threshold(size: int) -> None:
    """Stop glibc from returning each block's arrays to the system, by allocating and freeing `size` bytes once.

    glibc adapts its threshold: it keeps up to twice the largest allocation that has been freed.
    """
    np.empty(size, np.uint8)


def set_worker_thresholds() -> None:
    """Make glibc keep freed memory in a Dask worker, where taking it again for each array would double a block's time.

    Dask fixes the trim threshold, which turns off the adaptation that `raise_trim_threshold` relies on.
    """
    import ctypes

    trim_threshold, mmap_threshold = -1, -3
    if sys.platform == "linux" and (tune := getattr(ctypes.CDLL(None), "mallopt", None)):
        tune(trim_threshold, 2**26)
        tune(mmap_threshold, 2**25)
