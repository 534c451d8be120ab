"""Spreads work over threads."""

import sys
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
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


def _finished(work: Callable[[Item], Result], item: Item) -> Future[Result]:
    """Do the work now, and keep any error until the items before it have had their turn to raise one."""
    future = Future[Result]()
    try:
        future.set_result(work(item))
    except Exception as exc:
        future.set_exception(exc)
    return future
