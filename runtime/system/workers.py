"""Spreads work over processes, where its steps are so short that threads would wait on Python's interpreter lock."""

import gc
import math
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from threading import Thread
from typing import Any, Generic, Self, TypeVar

from popspec.dsl.diagnostics import error
from popspec.runtime.system.memory import raise_trim_threshold
from popspec.runtime.system.progress import watching
from popspec.runtime.system.signals import deferred

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_LEAST_WORK = 10_000
"""The work, counted in operations on small arrays, that makes it worth starting one more process."""
_LAST_FEW = 6
_shared: list[Any] = []
"""In a worker, the one object that all its tasks share."""


class Workers(Generic[Shared]):
    """Up to `cores` processes for about so much `work`, each with a copy of `shared`.

    If one is enough, or the system will not start them, there is no `pool` and this process does the work.
    """

    def __init__(self, shared: Shared, cores: int, work: float = math.inf) -> None:
        self.shared, self.pool = shared, None
        self.count = 1 if multiprocessing.current_process().daemon else max(1, int(min(cores, work / _LEAST_WORK)))
        raise_trim_threshold(2**24)
        if self.count > 1:
            is_interruptible = signal.getsignal(signal.SIGINT) != signal.SIG_IGN
            try:
                with deferred(signal.SIGINT):  # Python loses an interrupt that comes as it forks.
                    self.pool = _started_pool(self.count, shared, is_interruptible)
            except KeyboardInterrupt:
                self.__exit__()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.pool:
            with deferred(signal.SIGINT):
                self.pool.shutdown(cancel_futures=True)

    def map(
        self, task: Callable[[Shared, Item], Result], items: Iterable[Item], sizes: Sequence[int] = ()
    ) -> Iterator[Result]:
        """Yield `task(shared, item)` for each item, in order.

        Given their `sizes`, the last few items are begun largest first, so that the processes finish together.
        """
        if not self.pool:
            yield from map(partial(task, self.shared), items)
            return
        queue, last_few = list(enumerate(items)), slice(-_LAST_FEW * self.count, None)
        if sizes:
            queue[last_few] = sorted(queue[last_few], key=lambda entry: -sizes[entry[0]])
        try:
            futures = {number: self.pool.submit(_run, task, item) for number, item in queue}
            for number in range(len(queue)):
                yield futures.pop(number).result()
        except BrokenProcessPool:
            hint = "it may have run out of memory: try fewer with --threads"
            raise error("system", "one of popspec's processes was stopped", hint=hint) from None


def _started_pool(count: int, *arguments: Any) -> ProcessPoolExecutor | None:
    # A fork needs no imports and no copy of what is shared, but only on Linux do the system's libraries allow it.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = set(multiprocessing.active_children())
    try:
        pool = ProcessPoolExecutor(count, context, _start, arguments)
        with warnings.catch_warnings():
            # The only other threads are idle ones of Arrow and of the progress bar, which a worker never uses.
            warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
            pool.submit(int)  # The first task makes it fork.
    except (OSError, RuntimeError):  # The system has no semaphores, or a limit on files or processes.
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
            process.join()
            process.close()
        return None
    return pool


def _start(shared: object, is_interruptible: bool) -> None:
    _shared[:] = [shared]
    gc.freeze()  # Or else each collection would copy the parent's pages.
    signal.signal(signal.SIGINT, signal.SIG_DFL if is_interruptible else signal.SIG_IGN)  # The parent reports it.
    Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(task: Callable[[Any, Item], Result], item: Item) -> Result:
    with watching(None):
        return task(_shared[0], item)
