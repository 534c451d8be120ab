"""Arrays kept on disk, with one file for each range of areas, and the scratch folder that holds them."""

import os
import shutil
import weakref
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from math import prod
from pathlib import Path
from typing import Protocol, cast

import numpy as np
from attrs import frozen

from popspec.dsl.diagnostics import error
from popspec.runtime.kernels.arrays import Array, Codes
from popspec.runtime.system.atomic_folder import workspace
from popspec.runtime.system.sparse import SparseArray


class Sink(Protocol):
    """Takes a value a block at a time, so that it is never whole in memory."""

    def write(self, span: range, values: Array) -> Mapping[Path, str] | None:
        """Write the cells of a range of areas, and return the SHA-256 of any output files that this made.

        Writing a range twice, as after a worker is lost, must be harmless.
        """


class Scratch:
    """A temporary folder inside `parent`, created on first use.

    It is removed when nothing refers to it any more or, if the process is killed, by the next run.
    """

    def __init__(self, parent: Path) -> None:
        self._parent = parent.absolute()
        self._folder: Path | None = None

    def path(self) -> Path:
        """Return a path in the folder that no one else has."""
        if self._folder is None:
            stack = ExitStack()
            weakref.finalize(self, stack.close)
            try:
                self._folder = stack.enter_context(workspace(self._parent))
            except OSError as exc:
                message = f"no scratch folder can be made in {self._parent}: {exc.strerror}"
                raise error("cannot-write", message, hint="name another place with --scratch") from None
        return self._folder / os.urandom(8).hex()

    def array(self, shape: tuple[int, ...], dtype: np.dtype[np.generic], edges: Sequence[int]) -> "DiskArray":
        folder = self.path()
        folder.mkdir()
        array = DiskArray(folder, shape, dtype, tuple(dict.fromkeys(edges)))
        # The array's own finalizer holds the scratch folder, so that the folder outlives it.
        weakref.finalize(array, _discard, folder, self)
        return array


def _discard(folder: Path, _: Scratch) -> None:
    shutil.rmtree(folder, ignore_errors=True)


@frozen(eq=False)
class DiskArray:
    """An array split into chunks at `edges` along its last axis. Each chunk has one writer, so no locks are needed."""

    folder: Path
    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    edges: tuple[int, ...]

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def spans(self) -> list[range]:
        return list(map(range, self.edges, self.edges[1:]))

    def write(self, span: range, values: Array) -> None:
        draft = self.folder / os.urandom(8).hex()
        try:
            with draft.open("wb") as file:
                file.write(np.ascontiguousarray(values, self.dtype).reshape(-1).data)
            draft.replace(self.folder / str(span.start))
        except OSError as exc:
            message = f"the scratch folder in {self.folder.parents[1]} cannot be written: {exc.strerror}"
            raise error("cannot-write", message, hint="make room, or name another place with --scratch") from None

    def chunk(self, span: range) -> Array:
        """Return one chunk as a memory-mapped array, which is unmapped when it is freed."""
        return self._map(self.folder / str(span.start), (*self.shape[:-1], len(span)))

    def _map(self, file: Path, shape: tuple[int, ...]) -> Array:
        """Map a file, and keep this array's folder until it is unmapped: Windows cannot delete a mapped file."""
        mapped = np.memmap(file, self.dtype, "r", shape=shape)
        weakref.finalize(mapped.base, id, self)
        return np.asarray(mapped)

    def __getitem__(self, index: tuple[slice, ...]) -> Array:
        start, stop, _ = index[-1].indices(self.shape[-1])
        parts = [np.empty((*self.shape[:-1], 0), self.dtype)[index]]
        i = bisect_right(self.edges, start) - 1
        while i + 1 < len(self.edges) and self.edges[i] < stop:
            low, high = self.edges[i : i + 2]
            parts.append(self.chunk(range(low, high))[(*index[:-1], slice(max(start - low, 0), stop - low))])
            i += 1
        return np.concatenate(parts, axis=-1)

    def mapped(self) -> Array:
        """Return the whole as an ordinary array, of which only the cells that are read take memory."""
        whole = self.folder / "whole"
        if not whole.exists():
            with whole.open("wb") as file:
                for span in self.spans:
                    for row, cells in enumerate(self.chunk(span).reshape(-1, len(span))):
                        file.seek((row * self.shape[-1] + span.start) * self.dtype.itemsize)
                        file.write(cells.data)
        return self._map(whole, self.shape)


Stored = Array | DiskArray | SparseArray


def select(values: Stored, positions: Sequence[Codes]) -> Array:
    """Return the cells at every combination of some positions along each axis."""
    if not values.size:
        return np.empty([len(index) for index in positions], values.dtype)
    if isinstance(values, DiskArray):
        *leading, areas = positions
        found = np.empty([len(index) for index in positions], values.dtype)
        chunks = np.searchsorted(values.edges, areas, side="right") - 1
        for i in np.unique(chunks).tolist():
            in_chunk, span = np.flatnonzero(chunks == i), range(*values.edges[i : i + 2])
            found[..., _as_slice(in_chunk)] = select(values.chunk(span), [*leading, areas[in_chunk] - span.start])
        return found
    if isinstance(values, SparseArray):
        return values.select(positions)
    # Slices, which copy nothing, are applied first, and then the positions that leave the smallest array.
    selectors, shape = list(map(_as_slice, positions)), values.shape
    for axis in sorted(
        range(len(shape)), key=lambda i: 0 if isinstance(selectors[i], slice) else len(positions[i]) / shape[i]
    ):
        values = values.swapaxes(0, axis)[selectors[axis]].swapaxes(0, axis)
    return values


def _as_slice(positions: Codes) -> Codes | slice:
    return slice(positions[0], positions[-1] + 1) if (np.diff(positions) == 1).all() else positions


class Mapped(Mapping[int, Array]):
    """Values by id as ordinary arrays, wherever they are stored."""

    def __init__(self, stored: Mapping[int, Stored]) -> None:
        self._stored = stored

    def __getitem__(self, op_id: int) -> Array:
        value = self._stored[op_id]
        return value.mapped() if isinstance(value, DiskArray) else cast(Array, value)  # Only inputs are sparse.

    def __contains__(self, op_id: object) -> bool:
        return op_id in self._stored

    def __iter__(self) -> Iterator[int]:
        return iter(self._stored)

    def __len__(self) -> int:
        return len(self._stored)
