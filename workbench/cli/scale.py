"""The arguments that say how much of a machine, or of a cluster, a command may use."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from attrs import evolve

if TYPE_CHECKING:
    from popspec.runtime.system.resources import Resources


def add_limits(parser: ArgumentParser) -> None:
    parser.add_argument("--threads", metavar="N", type=int, help="how many cores to use (all)")
    parser.add_argument("--memory", metavar="SIZE", help="stay under this much, such as 2GB, by streaming from disk")


def add_cluster(parser: ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster; `local` starts one here")
    parser.add_argument("--scratch", metavar="DIR", help="where streamed arrays are kept meanwhile (beside --out)")


@contextmanager
def resources(args: Namespace) -> Iterator["Resources"]:
    from popspec.resource_options import count_threads, read_size, resources_for
    from popspec.runtime.system.atomic_folder import staging_parent
    from popspec.runtime.tables.arrow import use_threads

    threads, cap, address = count_threads(args.threads), read_size(args.memory), getattr(args, "scheduler", None)
    scratch = (args.scratch or staging_parent(Path(args.out).resolve())) if "scratch" in args else None
    with ExitStack() as stack:
        client = None
        if address:
            from popspec.runtime.system.cluster import connect

            client = stack.enter_context(connect(address, threads, cap))
        chosen = resources_for(threads, cap, client, scratch)
        use_threads(chosen.threads)
        yield evolve(chosen, may_fork=sys.platform == "linux" and not chosen.cluster)
