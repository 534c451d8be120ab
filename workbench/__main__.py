"""The `popspec` process."""

import gc
import os
import signal
import sys


def _interrupt_again(ignored: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that arrives while a finalizer runs, so send it again once that is over."""
    if issubclass(ignored.exc_type, KeyboardInterrupt):
        from _thread import interrupt_main
        from threading import Timer

        timer = Timer(0.05, interrupt_main)
        timer.daemon = True
        timer.start()
    else:
        sys.__unraisablehook__(ignored)


def main() -> int:
    sys.unraisablehook = _interrupt_again
    if sys.argv[1:2] in (["check"], ["run"], ["explain"]):  # Until they have data, they make no garbage worth finding.
        gc.disable()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # popspec does without BLAS, whose idle threads would spin.
    if sys.platform == "linux":  # With one allocator, numpy can use the memory that Arrow frees.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    from popspec import cli

    stops: list[int] = []

    def stop(number: int, _: object) -> None:
        stops.append(number)
        signal.raise_signal(signal.SIGINT)

    if (
        signal.getsignal(signal.SIGINT) is signal.default_int_handler
        and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    ):
        signal.signal(signal.SIGTERM, stop)  # A scheduler's request to stop cleans up as Ctrl-C does.
    status = cli.main()
    gc.freeze()  # Or else Python searches everything for garbage as it exits.
    return 128 + stops[0] if stops else status


if __name__ == "__main__":
    raise SystemExit(main())
