"""Runs tasks on `dask.distributed`, which schedules them and reruns those of a worker that is lost."""

import asyncio
import logging
import pickle
import signal
import sys
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.metadata import version
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

from popspec.dsl.diagnostics import PopspecError, error
from popspec.runtime.system.memory import set_worker_thresholds
from popspec.runtime.system.scratch import Scratch
from popspec.runtime.system.signals import deferred

Result = TypeVar("Result")
_CONNECT_TIMEOUT = 10
_FIRST_WORKER_TIMEOUT = 60
_LOST_WORKER_TIMEOUT = 20
"""Seconds to wait, once the last worker is lost, for Dask to start another."""
_LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
"""Only this machine can reach a local cluster, and two of them share no port."""


@contextmanager
def connect(address: str, workers: int, memory: int | None) -> Iterator[Any]:
    """Yield a client of the scheduler at an address or, for `local`, of worker processes on this machine."""
    try:
        from distributed import Client, LocalCluster
        from distributed.utils import silence_logging_cmgr
    except ImportError:
        hint = "install popspec with its `dask` extra"
        raise error("no-dask", "--scheduler needs Dask, which is not installed", hint=hint) from None
    with ExitStack() as stack:
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))  # Dask logs a lost connection with tracebacks.
        target: Any = address
        if address == "local":
            options = {**_LOCAL, "silence_logs": logging.CRITICAL}
            with _sigint_blocked():
                local = LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit=memory or "auto", **options)  # type: ignore[no-untyped-call]
                target = stack.enter_context(local)
        try:
            if address != "local":  # A client cannot even be made for a scheduler of a distant version.
                _check_dask("the scheduler", asyncio.run(_scheduler_versions(address)))
            client = stack.enter_context(Client(target, timeout=_CONNECT_TIMEOUT, set_as_default=False))  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as exc:
            hint = "give the address that `dask scheduler` printed, such as tcp://HOST:8786, or `local`"
            raise error("no-cluster", f"no scheduler answers at `{address}`: {exc}", hint=hint) from None
        try:
            yield client
        finally:
            with deferred(signal.SIGINT):  # A second Ctrl-C would leave Dask to time out.
                stack.close()


async def _scheduler_versions(address: str) -> Any:
    from distributed import Security, rpc

    security = Security().get_connection_args("client")  # type: ignore[no-untyped-call]
    async with rpc(address, timeout=_CONNECT_TIMEOUT, connection_args=security) as scheduler:  # type: ignore[no-untyped-call]
        return await scheduler.versions()


def _check_dask(who: str, versions: Mapping[str, Any]) -> None:
    """Refuse another version of Dask. It may not understand this one's tasks, and then they wait for ever."""
    if (theirs := versions["packages"].get("distributed")) != (ours := version("distributed")):
        message = f"{who} has Dask {theirs}, and this machine has Dask {ours}"
        raise error("no-cluster", message, hint="install the same version on every machine")


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    """Block SIGINT, so that threads and processes started meanwhile do not each print a traceback on Ctrl-C."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # As it starts, it would let the signal through again.
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


class Cluster:
    """Values shared by all tasks are passed through the scratch folder, so that a new worker can reload them."""

    def __init__(self, client: Any, scratch: Scratch) -> None:
        self._client = client
        self._scratch = scratch
        self._shared: dict[int, tuple[object, Any]] = {}
        self._check_workers()

    def _check_workers(self) -> None:
        self._wait_for_worker(_FIRST_WORKER_TIMEOUT, "the scheduler has no workers", "start one: dask worker ADDRESS")
        versions = self._client.get_versions()
        _check_dask("the scheduler", versions["scheduler"])
        for worker, theirs in versions["workers"].items():
            _check_dask(f"the worker {worker}", theirs)
        probe = self._scratch.path()
        probe.touch()
        for worker, found in self._client.run(_probe_worker, str(probe), on_error="return").items():
            if not isinstance(found, tuple) or found[0] != version("popspec"):
                message = f"the worker {worker} does not have popspec {version('popspec')}"
                raise error("no-cluster", message, hint="install the same version on every machine")
            if not found[1]:
                hint = "every machine needs the data, --out and --scratch under the same paths, on a shared disk"
                raise error("no-cluster", f"the worker {worker} cannot see {probe.parents[1]}", hint=hint)

    def _wait_for_worker(self, seconds: float, message: str, hint: str) -> None:
        try:
            self._client.wait_for_workers(1, timeout=seconds)
        except TimeoutError:
            raise error("no-cluster", message, hint=hint) from None

    def _result(self, future: Any) -> Any:
        """Wait for a task, for as long as there is a worker that could run it."""
        seconds = 1
        while True:
            try:
                return future.result(timeout=seconds)
            except TimeoutError:
                if future.status == "error":
                    return future.result()
            if future.done():  # Its result is slow to fetch, or has just been lost with its worker.
                seconds *= 2
            elif not self._client.nthreads():
                message = f"the last worker was lost, and no other came in {_LOST_WORKER_TIMEOUT} seconds"
                hint = "its log says why: it may have run out of memory, or had another version of Dask"
                self._wait_for_worker(_LOST_WORKER_TIMEOUT, message, hint)

    def _share(self, value: object) -> tuple[object, Any]:
        if id(value) in self._shared:
            return self._shared[id(value)]
        path = self._scratch.path()
        path.write_bytes(pickle.dumps(value))
        return value, self._client.submit(_load, str(path))

    def map(
        self, work: Callable[..., Result], shared: tuple[Any, ...], items: Sequence[object]
    ) -> Generator[Result, None, None]:
        from distributed import KilledWorker

        self._shared = {id(value): self._share(value) for value in shared}
        sent = [self._shared[id(value)][1] for value in shared]
        submit, name = partial(self._client.submit, _run_task, work), work.__name__.strip("_")
        with warnings.catch_warnings():  # A task may bring a million areas' codes, which no user can change.
            warnings.filterwarnings("ignore", "Sending large graph")
            pending = deque(submit(pickle.dumps(item), *sent, key=f"{name}-{uuid4().hex}") for item in items)
        try:
            while pending:
                result = self._result(pending[0])
                pending.popleft()
                if isinstance(result, PopspecError):
                    raise result
                yield result
        except KilledWorker:
            hint = "give the workers more memory; `popspec plan --data` shows what a block needs"
            raise error("no-cluster", "one partition ended every worker that tried it", hint=hint) from None
        except Exception as exc:
            if self._client.status == "running" and not isinstance(exc, CancelledError):
                raise
            raise error("no-cluster", "the scheduler was lost, or cancelled the run", hint="its log says why") from None
        finally:
            if self._client.status == "running":
                self._client.cancel(list(pending))


def _probe_worker(probe: str) -> tuple[str, bool]:
    return version("popspec"), Path(probe).exists()


def _load(path: str) -> list[object]:
    """Load a shared value on a worker. It is wrapped in a list so that Dask does not interpret it."""
    set_worker_thresholds()
    return [pickle.loads(Path(path).read_bytes())]


def _run_task(work: Callable[..., Result], item: bytes, *shared: list[object]) -> Result | PopspecError:
    """Run one task. A PopspecError is returned rather than raised, since Dask would log it with a traceback."""
    try:
        return work(*(value for (value,) in shared), pickle.loads(item))
    except PopspecError as exc:
        return exc
