"""Writes a file, and takes its SHA-256 on the way."""

from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import BinaryIO


class HashedFile:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._hash = file, sha256()
        self.size = 0

    def write(self, data: bytes | memoryview) -> None:
        self.size += self._file.write(data)
        self._hash.update(data)

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()


@contextmanager
def hashed_file(path: Path) -> Iterator[HashedFile]:
    with path.open("wb") as file:
        yield HashedFile(file)
