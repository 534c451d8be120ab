"""Spreads work over threads."""

import sys
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import islice
from operator import call
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int, ahead: int = sys.maxsize
) -> Generator[Result, None, None]:
    """Yield `work(item)` for each item, in order, with no more than `ahead` items begun and not yet yielded.

    The calling thread is one of the `threads`: it takes an item whenever the next result is not ready. If it only
    waited, it would interrupt the others each time that it woke.
    """
    if threads == 1:
        yield from map(work, items)
        return
    pool, pending = ThreadPoolExecutor(threads - 1), list[tuple[Item, Future[Result]]]()
    submitted = ((item, pool.submit(work, item)) for item in items)
    try:
        pending += islice(submitted, ahead)
        while pending:
            for number, (item, future) in enumerate(pending):
                if pending[0][1].done():
                    break
                if future.cancel():
                    pending[number] = item, _finished(work, item)
            yield pending.pop(0)[1].result()
            pending += islice(submitted, 1)
    finally:
        pool.shutdown(cancel_futures=True)


class Background:
    """Does work ahead of need, on all of the `threads` but the caller's. With one thread it does the work at once."""

    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None

    def begin(self, work: Callable[[], Result]) -> Callable[[], Result]:
        """Return a function that gives the result or raises the error. If no thread has begun the work, it does it."""
        future = self._pool.submit(work) if self._pool else _finished(call, work)
        return cache(lambda: work() if future.cancel() else future.result())

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


def _finished(work: Callable[[Item], Result], item: Item) -> Future[Result]:
    """Do the work now, and keep any error until the items before it have had their turn to raise one."""
    future = Future[Result]()
    try:
        future.set_result(work(item))
    except Exception as exc:
        future.set_exception(exc)
    return future
