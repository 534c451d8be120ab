"""Spreads work over processes, where its steps are so short that threads would wait on Python's interpreter lock."""

import gc
import math
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from threading import Thread
from typing import Any, Generic, Self, TypeVar

from popspec.dsl.diagnostics import error
from popspec.runtime.system.memory import raise_trim_threshold
from popspec.runtime.system.progress import watching

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_LEAST_WORK = 10_000
"""The work, counted in operations on small arrays, that makes it worth starting one more process."""
_shared: list[Any] = []
"""In a worker, the one object that all its tasks share."""


class Workers(Generic[Shared]):
    """Up to `cores` processes for about so much `work`, each with a copy of `shared`. One alone is this process."""

    def __init__(self, shared: Shared, cores: int, work: float = math.inf) -> None:
        self.shared, self.pool = shared, None
        self.count = 1 if multiprocessing.current_process().daemon else max(1, int(min(cores, work / _LEAST_WORK)))
        raise_trim_threshold(2**24)
        if self.count > 1:
            # A fork needs no imports and no copy of `shared`, but only on Linux do the system's libraries allow it.
            context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
            with suppress(OSError, NotImplementedError):  # Some containers have no semaphores.
                self.pool = ProcessPoolExecutor(self.count, context, _start, (shared,))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.pool:
            self.pool.shutdown(cancel_futures=True)

    def map(self, task: Callable[[Shared, Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield `task(shared, item)` for each item, in order."""
        if not self.pool:
            yield from map(partial(task, self.shared), items)
            return
        try:
            with warnings.catch_warnings():
                # The only other threads are idle ones of Arrow and of the progress bar, which a worker never uses.
                warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
                results = self.pool.map(partial(_run, task), items)
            yield from results
        except BrokenProcessPool:
            hint = "it may have run out of memory: try fewer with --threads"
            raise error("system", "one of popspec's processes was stopped", hint=hint) from None


def _start(shared: object) -> None:
    _shared[:] = [shared]
    gc.freeze()  # Or else each collection would copy the parent's pages.
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # The parent reports an interrupt.
    Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(task: Callable[[Any, Item], Result], item: Item) -> Result:
    with watching(None):
        return task(_shared[0], item)
