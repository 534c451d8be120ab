"""Compares a folder's tables and intervals with another's, or with those that running it again gives."""

import csv
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from popspec.archives.output_values import differ
from popspec.archives.read import Archive
from popspec.dsl.diagnostics import Diagnostic
from popspec.dsl.plan.literals import read_number
from popspec.intervals import Intervals, intervals_of, recorded_draws
from popspec.posting.flat import flat_table
from popspec.posting.layout import lay_out
from popspec.runtime.run import Outcome
from popspec.runtime.simulation.simulate import FailedDraw
from popspec.runtime.tables.write.files import write_csv
from popspec.runtime.tables.write.manifest import Manifest

_SHOWN = 5


def derived_differences(archive: Archive, outcome: Outcome) -> Iterator[Diagnostic]:
    manifest, draws = archive.published.manifest, recorded_draws(archive.published.manifest.record)
    try:
        intervals = intervals_of(archive.compiled, outcome, draws) if draws else None
    except FailedDraw as exc:
        yield from exc.outcome.diagnostics
        return
    for file, lines in _against_a_run(manifest, outcome, intervals):
        yield Diagnostic("differs", f"{archive.published.folder / file} differs from a new run's", members=lines)


def _against_a_run(
    manifest: Manifest, outcome: Outcome, intervals: Intervals | None
) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield each table or file of intervals in a folder that a run does not give, with the first rows that differ."""
    files: dict[str, Iterable[Any]] = {
        f"tables/{name}.csv": [flat_table(lay_out(table, outcome, intervals))]
        for name, table in outcome.bound.plan.tables.items()
    }
    if intervals:
        files |= {f"intervals/{name}.csv": intervals.rows(name) for name in intervals.outputs}
    with TemporaryDirectory() as scratch:
        for file in filter(manifest.has, files):
            write_csv(again := Path(scratch, "again.csv"), files[file])
            rows = islice(_differing_rows(manifest.path(file), again), _SHOWN)
            if lines := tuple("row {:,}: the file has {}, and the run gives {}".format(*row) for row in rows):
                yield file, lines


def unlike_files(old: Manifest, new: Manifest) -> Iterator[tuple[str, str]]:
    """Yield the name of each table or file of intervals in which two folders differ, and how."""
    for file in dict.fromkeys((*new.files, *old.files)):
        if file.startswith(("tables/", "intervals/")) and (name := file.removesuffix(".csv")) != file:
            if old.has(file) != new.has(file):
                yield name, f"only the {'new' if new.has(file) else 'old'} side has it"
            elif old.has(file) and (found := next(_differing_rows(old.path(file), new.path(file)), None)):
                yield name, "its files differ, first in row {:,}, which was {} and is now {}".format(*found)


def unlike_tables(manifest: Manifest, outcome: Outcome) -> Iterator[tuple[str, str]]:
    """Yield the name of each table in which a folder and a plain run differ, and how."""
    for file, lines in () if recorded_draws(manifest.record) else _against_a_run(manifest, outcome, None):
        yield file.removesuffix(".csv"), lines[0]


def _differing_rows(before: Path, after: Path) -> Iterator[tuple[int, str, str]]:
    with (
        before.open(encoding="utf-8-sig", errors="replace", newline="") as old,
        after.open(encoding="utf-8-sig", errors="replace", newline="") as new,
    ):
        for number, (was, now) in enumerate(zip_longest(csv.reader(old), csv.reader(new), fillvalue=list[str]()), 1):
            if was != now and (len(was) != len(now) or not all(map(_agree, was, now))):
                yield number, ",".join(was) or "nothing", ",".join(now) or "nothing"


def _agree(was: str, now: str) -> bool:
    old, new = read_number(was), read_number(now)
    return was == now or (
        old is not None and new is not None and "." in was + now and not differ(np.asarray(old), np.asarray(new))
    )
