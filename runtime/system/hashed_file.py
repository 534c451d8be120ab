"""Writes a file, and takes its SHA-256 on the way."""

from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import BinaryIO

_SLICE = 2**18
"""How many bytes are written at once: few enough to stay in the cache after hashing.

Linux also gives a larger write huge pages, which are slow to obtain on a virtual machine.
"""


class HashedFile:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._hash = file, sha256()
        self.size = 0

    def write(self, data: bytes | memoryview) -> None:
        for start in range(0, len(data), _SLICE):
            self._hash.update(part := data[start : start + _SLICE])
            self.size += self._file.write(part)

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()


@contextmanager
def hashed_file(path: Path) -> Iterator[HashedFile]:
    with path.open("wb") as file:
        yield HashedFile(file)
