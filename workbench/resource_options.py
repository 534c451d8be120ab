"""Turns a user's choice of threads, memory and cluster into a run's resources."""

import os
import re
from pathlib import Path
from tempfile import gettempdir
from typing import Any

from popspec.dsl.diagnostics import error
from popspec.runtime.system.memory import PROGRAM_BYTES, megabytes
from popspec.runtime.system.resources import Resources, cores
from popspec.runtime.system.scratch import Scratch

_SIZE = re.compile(r"([0-9]{1,15}(?:\.[0-9]+)?) ?(?:([kmgt])(i?))?b?")
_BYTES_PER_THREAD = 250_000_000
"""Under a memory cap, threads are limited so that each has this much. Its file buffers take a third of that."""


def read_size(size: str | int | None) -> int | None:
    """Return the bytes in `2GB`, `512 MiB` or a plain number."""
    if size is None:
        return None
    if not (found := _SIZE.fullmatch(str(size).strip().lower())):
        raise error("usage", f"`{size}` is not an amount of memory", hint="write it as 2GB or 500MB")
    digits, prefix, binary = found.groups()
    amount = int(float(digits) * (1024 if binary else 1000) ** " kmgt".index(prefix or " "))
    if amount < PROGRAM_BYTES:
        message = f"a limit of `{size}` is below the {megabytes(PROGRAM_BYTES)} that popspec itself takes"
        raise error("too-large", message, hint="give a unit, as in 2GB" if prefix is None else "")
    return amount


def count_threads(threads: int | None) -> int:
    if threads is not None and not (isinstance(threads, int) and threads > 0):
        raise error("usage", f"the number of threads must be 1 or more, not {threads}")
    return threads or cores()


def resources_for(
    threads: int | None, memory: str | int | None, client: Any, scratch: str | os.PathLike[str] | None
) -> Resources:
    cap = read_size(memory)
    folder = Scratch(Path(scratch or gettempdir())) if cap or client else None
    cluster = None
    if client and folder:
        from popspec.runtime.system.cluster import Cluster

        cluster = Cluster(client, folder)
    threads = min(count_threads(threads), max(1, cap // _BYTES_PER_THREAD)) if cap else count_threads(threads)
    return Resources(threads, memory=cap, scratch=folder, cluster=cluster)
