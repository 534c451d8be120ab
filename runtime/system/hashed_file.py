"""Writes a file, and takes its SHA-256 on the way."""

from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import BinaryIO

Bytes = bytes | memoryview
_HASHED_AT_ONCE = 2**20
"""Few enough bytes to be still in the cache when they are written."""
_WRITTEN_AT_ONCE = 2**18
"""Linux gives a longer write larger pages, which are slow to obtain on a virtual machine."""


class HashedFile:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._hash = file, sha256()
        self.size = 0

    def write(self, data: Bytes) -> None:
        for part in _slices(data, _HASHED_AT_ONCE):
            self._hash.update(part)
            self.size += sum(map(self._file.write, _slices(part, _WRITTEN_AT_ONCE)))

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()


def _slices(data: Bytes, size: int) -> Iterator[Bytes]:
    # Not through `memoryview(data)`: that of a buffer which Arrow has compressed runs past its end.
    return (data[start : start + size] for start in range(0, len(data), size))


@contextmanager
def hashed_file(path: Path) -> Iterator[HashedFile]:
    with path.open("wb") as file:
        yield HashedFile(file)
