"""Holds back signals during work that must not be left half done."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def deferred(*signals: int) -> Iterator[None]:
    """Defer some signals until the block ends."""
    caught: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [number for number in signals if is_main and signal.getsignal(number) is not None]
    handlers = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for caught_number in caught:
            signal.raise_signal(caught_number)
