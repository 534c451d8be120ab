"""Reads a large file on every core. Most of the time goes to the system finding fresh pages, which cores can share."""

import io
from pathlib import Path

from popspec.runtime.system.resources import Resources

_PIECE = 2**24


def read_bytes(path: Path, threads: int) -> bytes:
    if threads == 1 or (size := path.stat().st_size) <= _PIECE:
        return path.read_bytes()
    contents = io.BytesIO(bytes(size))  # It lends its bytes to be filled, and gives them back, without a copy.

    def read_piece(start: int) -> int:
        with path.open("rb") as file, contents.getbuffer() as whole:
            file.seek(start)
            return file.readinto(whole[start : start + _PIECE])

    counts = Resources(threads).each(f"Reading {path.name}", read_piece, (), range(0, size, _PIECE))
    return contents.getvalue() if sum(counts) == size == path.stat().st_size else path.read_bytes()
