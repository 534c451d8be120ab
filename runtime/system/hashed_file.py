"""Writes a large file quickly, and takes its SHA-256 on the way."""

import ctypes
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import BinaryIO

_LARGE_WRITE = 2**18
_KEEP_SIZE = 1


class HashedFile:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._hash = file, sha256()
        self.size = 0

    def write(self, data: bytes | memoryview) -> None:
        if len(data) >= _LARGE_WRITE and (reserve := _fallocate()):
            reserve(self._file.fileno(), _KEEP_SIZE, ctypes.c_int64(self.size), ctypes.c_int64(len(data)))
        self.size += self._file.write(data)
        self._hash.update(data)

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()


@contextmanager
def hashed_file(path: Path) -> Iterator[HashedFile]:
    with path.open("wb") as file:
        yield HashedFile(file)


@cache
def _fallocate() -> Callable[..., int] | None:
    """Return Linux's call to reserve room on a disk. A write into that room takes a third of the time.

    Its failure does no harm. `os.posix_fallocate` would instead write to every block of a disk that lacks the call.
    """
    return getattr(ctypes.CDLL(None), "fallocate64", None) if sys.platform == "linux" else None
