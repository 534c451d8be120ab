"""Keeps the compiler's work between commands, as Python keeps bytecode. Any of it may be deleted at any time."""

import io
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import attrs

from popspec.grammar import GRAMMAR

T = TypeVar("T")
_DIGEST_BYTES = sha256().digest_size


def cache_folder() -> Path | None:
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "popspec"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder


def cached(name: str, source: str, make: Callable[[], T]) -> T:
    """Return `make()`, or what was kept under `name`, if this very compiler made it from the same `source`."""
    if (folder := cache_folder()) is None:
        return make()
    path = folder / f"compiled-{sha256(name.encode()).hexdigest()[:16]}"

    def digest(content: bytes) -> bytes:
        """It covers the content too, so that a damaged or half-written file is never loaded."""
        return sha256(_compiler_digest() + sha256(source.encode()).digest() + content).digest()

    with suppress(OSError):
        kept = path.read_bytes()
        if kept[:_DIGEST_BYTES] == digest(content := kept[_DIGEST_BYTES:]):
            return cast(T, pickle.loads(content))
    made = make()
    with suppress(OSError):
        _RecordPickler(stream := io.BytesIO()).dump(made)
        path.write_bytes(digest(content := stream.getvalue()) + content)
    return made


class _RecordPickler(pickle.Pickler):
    """Stores a record as a call of its class, which loads in half the time that attrs' own way takes."""

    def reducer_override(self, value: object) -> Any:
        if attrs.has(kind := type(value)) and all(it.init and not it.kw_only for it in attrs.fields(kind)):
            return kind, tuple(getattr(value, it.name) for it in attrs.fields(kind))
        return NotImplemented


@cache
def _compiler_digest() -> bytes:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return sha256(GRAMMAR.encode() + b"".join(path.read_bytes() for path in sources)).digest()
